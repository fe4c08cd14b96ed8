"""A mapping from climate, and whatever else is known of a place, to every parameter.

It gives its parameters for one fixed landscape, `REFERENCE`, so that they mean the same anywhere.
What a user knows of the land reaches the model through the predictors. Tree cover alone goes
straight to the cell step, so that clearing trees changes the trees and not the soil.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from awrax_calibration.climate import CLIMATE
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
PREDICTORS = (*CLIMATE, *LAND)
_MAY_LACK = ("temperature", "daily_range", *LAND)
_KINDS_OF_WEATHER = ("solar", "pet")
FEATURES = len(PREDICTORS) + len(_MAY_LACK) + len(_KINDS_OF_WEATHER)
_CELLS_AT_ONCE = 128  # so that every member's layers stay in cache
FIRST_PROCESSES = (
    "corrections", "wet_area", "flow_paths", "losses", "snow_bands", "seasons", "no_overdraft",
)  # fmt: skip
"""Those of a set that lists none, and a neural mapping's default. Nothing is ever added here."""


def transformed(predictors: Mapping[str, Any]) -> np.ndarray:
    """`(..., predictors)`, each on a scale along which places are spread about evenly."""

    def even(name: str) -> np.ndarray:
        values = np.asarray(predictors.get(name, np.nan), float)
        if name in ("rain", "demand", "aridity", "storm_depth", "area", "kssat"):
            return np.asarray(np.log(np.maximum(values, 1e-3)))
        if name in ("elevation", "snow_share"):
            return np.asarray(np.sqrt(np.maximum(values, 0)))
        return np.asarray(np.log(values + 0.3)) if name == "slope" else values

    return np.stack(np.broadcast_arrays(*map(even, PREDICTORS)), axis=-1)


def kind_of_weather(given: Collection[str]) -> np.ndarray:
    """Marks for the variables that change what potential evaporation means."""
    return np.array(["solar" in given and "pet" not in given, "pet" in given], float)


def features(standard: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """What the networks see: standardised predictors, marks for unknown ones, and the weather."""
    unknown = np.isnan(standard[..., [PREDICTORS.index(name) for name in _MAY_LACK]])
    kind = np.broadcast_to(kind, (*standard.shape[:-1], len(_KINDS_OF_WEATHER)))
    return np.concatenate([np.nan_to_num(standard), unknown, kind], axis=-1)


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

    def standardised(self, predictors: Mapping[str, Any]) -> np.ndarray:
        """Held within the range of training, so that nothing is extrapolated."""
        low, high = (
            transformed(dict(zip(PREDICTORS, each, strict=True)))
            for each in (self.lowest, self.highest)
        )
        return np.asarray((transformed(predictors).clip(low, high) - self.centre) / self.scale)

    def values(
        self, predictors: Mapping[str, np.ndarray], weather: Collection[str], apart: bool = False
    ) -> dict[str, np.ndarray]:
        """Each of `free` as `(1, cells)` from the members' consensus, or a row each if `apart`."""
        seen = features(self.standardised(predictors), kind_of_weather(weather))
        found = np.empty((len(self.free), len(self.networks[0].bias) if apart else 1, len(seen)))
        for first in range(0, len(seen), _CELLS_AT_ONCE):
            each = logits(self.networks, seen[first : first + _CELLS_AT_ONCE], np)
            each = each if apart else each.mean(axis=0, keepdims=True)
            # Single precision hides the last bits of the products, which vary with the cells.
            positions = (0.5 + 0.5 * np.tanh(each / 2)).astype(np.float32)
            found[..., first : first + _CELLS_AT_ONCE] = np.moveaxis(positions, -1, 0)
        return {k.name: k.within(row) for k, row in zip(self.free, found, strict=True)}
