"""What is learned, and how."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from awrax_calibration.pretrained import (
    REFERENCE,
    REFERENCE_HEIGHTS,
    REFERENCE_PERCENTILES,
    TREES,
    Pretrained,
)
from awrax_calibration.space import Bounded
from awrax_kernels.core.model import LandModel
from awrax_kernels.simulation import simulate

OUTPUTS = {"streamflow": "qtot", "et": "etot", "recharge": "dd"}


class Learned(NamedTuple):
    """A model with the parameters that the networks give it. The last is `TREES`."""

    model: LandModel
    free: tuple[Bounded, ...]
    first: tuple[float, ...]
    fixed: tuple[tuple[str, float], ...]
    without_temperature: tuple[tuple[str, float], ...]
    """Values that take out what a run with no temperature leaves off."""

    def untrained(self, land: tuple[str, ...]) -> Pretrained:
        """A set with no networks, and no knowledge of its predictors' ranges."""
        processes = tuple(name for name in self.model.options if name not in ("snow", "lag"))
        none = np.zeros(0)
        return Pretrained(self.free, dict(self.fixed), (), none, none, none, none, processes, land)

    def held(self, has_temperature: bool) -> np.ndarray:
        """`(free,)`: NaN for each parameter that is left to the networks."""
        values = {} if has_temperature else dict(self.without_temperature)
        return np.array([values.get(each.name, np.nan) for each in self.free], np.float32)

    def run(
        self, values: Any, latitude: Any, stores: Any, weather: Mapping[str, Any], days: Any
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """From `(free, lanes)` and `(stores, lanes)`, each target's series and the last stores."""
        parameters = dict(zip((each.name for each in self.free), values, strict=True))
        land = REFERENCE | {
            "height": np.array(REFERENCE_HEIGHTS),
            "hypsometric_percentile": np.array(REFERENCE_PERCENTILES),
            TREES: parameters.pop(TREES),
            "latitude": latitude,
        }
        state = dict(zip(self.model.stores, stores, strict=True))
        series, end = simulate(
            self.model, parameters | dict(self.fixed), land, weather, days,
            state=state, outputs=[*OUTPUTS.values()],
        )  # fmt: skip
        return {target: series[name] for target, name in OUTPUTS.items()}, end


class Design(NamedTuple):
    """Cross-validation chose the defaults."""

    land: tuple[str, ...]
    steps: int
    regional_km: float
    loss: Callable[[Any, Any], Any] | None = None
    """Of a gauge's simulated and observed flow, in place of the usual blend."""
    seed: int = 0
    hidden: tuple[int, ...] = (64, 64)
    traits: int = 8
    lanes: int = 112
    """Stretches in a step, beside those that are run again with a change."""
    step_size: float = 0.008
    weight_penalty: float = 4e-4
    trait_penalty: float = 5e-4
    noise: float = 0.2
    """Standard deviations added to the predictors, so that no river can be recognised."""
    least_gain: float = 0.5
    """Clearing trees must raise flow by this share of what Zhang's curves give."""
