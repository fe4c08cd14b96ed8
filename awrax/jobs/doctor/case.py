"""A synthetic year in a few cells, and what the Bureau's v5 program computes for it."""

from typing import NamedTuple

import numpy as np

from awrax_kernels.awral import default_parameters

CELLS, DAYS = 4, 365
# `python -m benchmarks.kernel --shipped LIBRARY` checks these against that program.
TOTALS = {
    "qtot": (32.7592, 193.5033, 582.412, 1193.7702),
    "etot": (661.9093, 1041.8043, 992.7524, 662.2157),
}
"""In mm, for each cell."""
FLOW_PER_RAIN = 3400.4
"""The slope of all cells' total flow in a multiplier on rain (mm), by central differences."""


class Case(NamedTuple):
    """The arguments of `simulate`."""

    parameters: dict[str, float]
    landscape: dict[str, np.ndarray]
    forcing: dict[str, np.ndarray]
    day_of_year: np.ndarray


def reference_case(dtype: str) -> Case:
    """From a dry plain to a wet forest."""
    ranges = {
        "latitude": (-18, -42), "f_tree": (0.1, 0.9), "lai_max": (1, 5), "hveg_dr": (5, 35),
        "slope": (0.01, 0.2), "s0fracAWC": (0.08, 0.14), "ssfracAWC": (0.07, 0.13),
        "k0sat": (60, 400), "kssat": (30, 150), "kdsat": (10, 60), "ne": (0.1, 0.3),
        "k_gw": (0.005, 0.05), "meanPET": (6, 3), "windspeed": (3.5, 2), "pref": (80, 150),
    }  # fmt: skip
    landscape = {name: np.linspace(*ends, CELLS) for name, ends in ranges.items()}
    landscape["hypsometric_percentile"] = percentiles = np.linspace(0, 100, 20)
    landscape["height"] = np.outer(percentiles, np.linspace(0.2, 3, CELLS))
    day, wetness = np.arange(1, DAYS + 1), np.linspace(0, 1, CELLS)
    summer, storm = (np.cos(2 * np.pi * day / length)[:, np.newaxis] for length in (DAYS, 8.3))
    forcing = {
        "precip": (8 + 30 * wetness) * (1.2 + summer) * np.maximum(storm, 0) ** 8,
        "solar": 19 + 7 * summer - 4 * storm - 3 * wetness,
        "tmax": 31 + 6 * summer - 2 * storm - 12 * wetness,
        "tmin": 17 + 5 * summer + 2 * storm - 10 * wetness,
    }
    maps, weather = ({k: v.astype(dtype) for k, v in each.items()} for each in (landscape, forcing))
    return Case(default_parameters("v5"), maps, weather, day)
