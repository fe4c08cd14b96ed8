"""A learned mapping as it is stored, and as it is applied to any cells."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import log
from awrax.inputs.parameters.predictors import Predictors
from awrax_calibration.networks import Layer, Networks, own_networks, positions_of
from awrax_calibration.quantiles import matched
from awrax_calibration.space import Bounded
from awrax_kernels.core.networks import Flattened

LEVELS = np.linspace(0, 1, 21)
_SCALE = np.sqrt(12) * (LEVELS - 0.5)  # ranks, with a mean of 0 and a variance of 1


class Learned(NamedTuple):
    """Each predictor enters as its rank among the training cells, so nothing is extrapolated."""

    quantiles: dict[str, np.ndarray]
    free: tuple[Bounded, ...]
    networks: Networks
    own: Flattened | None = None
    """The layout of a network of the user's own."""

    @classmethod
    def untrained(cls, predictors: Predictors, free: tuple[Bounded, ...]) -> Self:
        """A mapping from those of the predictors that vary."""
        known = {name: values[~np.isnan(values)] for name, values in predictors.items()}
        return cls(
            {k: np.quantile(v, LEVELS) for k, v in known.items() if len(v) and np.ptp(v)}, free, ()
        )

    def ranks(self, predictors: Predictors, label: str) -> np.ndarray:
        """`(cells, predictors)`. A gap takes the middle rank."""
        if absent := [name for name in self.quantiles if name not in predictors]:
            raise AwraxError(
                f"{label}: the mapping needs {absent[0]}, which these inputs lack; "
                "see inputs.attributes and inputs.landscape"
            )
        values = np.transpose([predictors[name] for name in self.quantiles])
        for name, gaps in zip(self.quantiles, np.isnan(values).sum(axis=0), strict=True):
            if gaps:
                log.warning("%s is missing in %d cells, which take its median", name, gaps)
        source = np.transpose(list(self.quantiles.values()))
        return np.nan_to_num(
            matched(values, source, np.broadcast_to(_SCALE[:, np.newaxis], source.shape))
        )

    def fields(self, predictors: Predictors, label: str) -> dict[str, np.ndarray]:
        """Each free parameter, `(cells,)`."""
        ranks = self.ranks(predictors, label)
        with blaming(label, "its mapping is damaged"):
            positions = positions_of(self.networks, ranks, self.own)
            return {
                each.name: each.within(own)
                for each, own in zip(self.free, positions.T, strict=True)
            }

    def to_json(self) -> dict[str, Any]:
        return {
            "quantiles": {name: values.tolist() for name, values in self.quantiles.items()},
            "bounds": {each.name: [each.low, each.high] for each in self.free},
            "layers": [
                {k: v.tolist() for k, v in layer._asdict().items()} for layer in self.networks
            ],
            **({"module": self.own.shapes} if self.own else {}),
        }

    @classmethod
    def from_json(cls, content: Any, label: str, make: Callable[..., Any] | None = None) -> Self:
        """`make` gives the network, if it is the user's own."""
        own = None
        with blaming(label, "its mapping is damaged"):
            if shapes := list(map(tuple, content.get("module", ()))):
                sizes = len(content["quantiles"]), len(content["bounds"])
                own = own_networks(make, *sizes)[0] if make else None
                if not own or own.shapes != shapes:
                    raise AwraxError(
                        f"{label}: was trained with a mapping of your own, whose weights have the "
                        f"shapes {shapes}; from Python, give the same calibration.mapping"
                    )
            return cls(
                {
                    k: np.array(v, float).reshape(len(LEVELS))
                    for k, v in content["quantiles"].items()
                },
                tuple(Bounded(name, *map(float, pair)) for name, pair in content["bounds"].items()),
                tuple(
                    Layer(**{k: np.array(v, float) for k, v in each.items()})
                    for each in content["layers"]
                ),
                own,
            )
