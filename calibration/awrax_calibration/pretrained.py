"""A mapping from climate, and whatever else is known of a place, to every parameter.

It gives its parameters for one fixed landscape, `REFERENCE`, so that they mean the same anywhere.
What a user knows of the land reaches the model through the predictors. Tree cover alone goes
straight to the cell step, so that clearing trees changes the trees and not the soil.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from awrax_calibration.climate import CLIMATE
from awrax_calibration.knots import Knots
from awrax_calibration.networks import Networks, logits
from awrax_calibration.space import Bounded

REFERENCE = {
    "lai_max": 4.0,
    "hveg_dr": 15.0,
    "slope": 0.05,
    "s0fracAWC": 0.1,
    "ssfracAWC": 0.1,
    "k0sat": 100.0,
    "kssat": 100.0,
    "kdsat": 100.0,
    "ne": 0.1,
    "k_gw": 0.01,
    "meanPET": 4.0,
    "windspeed": 2.0,
    "pref": 100.0,
}
"""As `v5` takes them."""
REFERENCE_HEIGHTS, REFERENCE_PERCENTILES = (0.0, 50.0), (0.0, 100.0)
TREES = "f_tree"
"""The mapping's last result: its estimate, for where there is no measurement."""
LAND = ("area", "slope", "elevation", "ssfracAWC", "kssat")
"""What a set that lists none knows of the land. Nothing is ever added here."""
PLACE = ("latitude", "longitude")
_MAY_LACK = ("temperature", "daily_range")
_CELLS_AT_ONCE = 128  # so that every member's layers stay in cache
FIRST_PROCESSES = (
    "corrections", "wet_area", "flow_paths", "losses", "snow_bands", "seasons", "no_overdraft",
)  # fmt: skip
"""Those of a set that lists none, and a neural mapping's default. Nothing is ever added here."""


def transformed(predictors: Mapping[str, Any], names: Sequence[str]) -> np.ndarray:
    """`(..., predictors)`, each on a scale along which places are spread about evenly."""

    def even(name: str) -> np.ndarray:
        values = np.asarray(predictors.get(name, np.nan), float)
        if name in ("rain", "demand", "aridity", "storm_depth", "area", "kssat"):
            return np.asarray(np.log(np.maximum(values, 1e-3)))
        if name in ("elevation", "snow_share"):
            return np.asarray(np.sqrt(np.maximum(values, 0)))
        return np.asarray(np.log(values + 0.3)) if name == "slope" else values

    return np.stack(np.broadcast_arrays(*map(even, names)), axis=-1)


def kind_of_weather(given: Collection[str]) -> np.ndarray:
    """Marks for the variables that change what potential evaporation means."""
    return np.array(["solar" in given and "pet" not in given, "pet" in given], float)


def features(standard: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """What the networks see: standardised predictors, marks for unknown ones, and the weather."""
    may_lack = [*map(list(CLIMATE).index, _MAY_LACK), *range(len(CLIMATE), standard.shape[-1])]
    unknown = np.isnan(standard[..., may_lack])
    kind = np.broadcast_to(kind, (*standard.shape[:-1], kind.shape[-1]))
    return np.concatenate([np.nan_to_num(standard), unknown, kind], axis=-1)


def with_traits(seen: Any, bumps: Any, regional: Any, xp: Any) -> Any:
    """`(members, cells, inputs)`. Traits fade to nothing far from every knot, or with no place."""
    if regional is None:
        return seen
    bumps = xp.nan_to_num(bumps)
    traits = bumps / xp.sqrt(1 + (bumps**2).sum(axis=-1, keepdims=True)) @ regional
    return xp.concatenate([xp.broadcast_to(seen, (len(traits), *seen.shape)), traits], axis=-1)


class Pretrained(NamedTuple):
    """Several networks, its *members*, each of which saw most of the rivers."""

    free: tuple[Bounded, ...]
    fixed: dict[str, float]
    networks: Networks
    centre: np.ndarray
    scale: np.ndarray
    """The mean and standard deviation of each `transformed` predictor."""
    lowest: np.ndarray
    highest: np.ndarray
    """Each predictor's range in training, in its own unit."""
    processes: tuple[str, ...] = FIRST_PROCESSES
    """What it was trained with, beside snow and lag."""
    land: tuple[str, ...] = LAND
    knots: Knots | None = None
    regional: Any = None
    """`(members, knots, traits)`: what each knot tells the networks of the land around it."""
    credit: str = ""
    """To those who made the data."""

    @property
    def predictors(self) -> tuple[str, ...]:
        return (*CLIMATE, *self.land)

    def standardised(self, predictors: Mapping[str, Any]) -> np.ndarray:
        """Held within the range of training, so that nothing is extrapolated."""
        names = self.predictors
        low, high = (
            transformed(dict(zip(names, each, strict=True)), names)
            for each in (self.lowest, self.highest)
        )
        within = transformed(predictors, names).clip(low, high)
        return np.asarray((within - self.centre) / self.scale)

    def inputs(self, predictors: Mapping[str, np.ndarray], weather: Collection[str]) -> np.ndarray:
        """What the networks see: `(cells, inputs)`, or that for each member."""
        seen = features(self.standardised(predictors), kind_of_weather(weather))
        place = (np.broadcast_to(predictors.get(name, np.nan), len(seen)) for name in PLACE)
        return np.asarray(
            with_traits(seen, self.knots and self.knots.bumps(*place), self.regional, np)
        )

    def values(
        self, predictors: Mapping[str, np.ndarray], weather: Collection[str], apart: bool = False
    ) -> dict[str, np.ndarray]:
        """Each of `free` as `(1, cells)` from the members' consensus, or a row each if `apart`."""
        count = len(predictors["rain"])
        given = {name: np.broadcast_to(values, count) for name, values in predictors.items()}
        found = np.empty((len(self.free), len(self.networks[0].bias) if apart else 1, count))
        for cells in (slice(at, at + _CELLS_AT_ONCE) for at in range(0, count, _CELLS_AT_ONCE)):
            seen = self.inputs({name: values[cells] for name, values in given.items()}, weather)
            each = logits(self.networks, seen, np)
            each = each if apart else each.mean(axis=0, keepdims=True)
            # Single precision hides the last bits of the products, which vary with the cells.
            positions = (0.5 + 0.5 * np.tanh(each / 2)).astype(np.float32)
            found[..., cells] = np.moveaxis(positions, -1, 0)
        return {k.name: k.within(row) for k, row in zip(self.free, found, strict=True)}
