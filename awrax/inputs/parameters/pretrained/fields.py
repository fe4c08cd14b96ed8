"""A pretrained set's parameters on a run's cells, and warnings where it is out of its depth."""

from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from awrax.base.progress import log
from awrax.inputs.landscape.maps import Landscape
from awrax.inputs.parameters.pretrained.climate import Climate
from awrax.inputs.parameters.pretrained.survey import Known, with_soil
from awrax.settings.config import Config
from awrax_calibration.climate import CLIMATE
from awrax_calibration.pretrained import PLACE, TREES, Pretrained, transformed
from awrax_kernels.weather.derived import has_temperature

# The predictors that mark out the climates of training, and how far past those is still near.
WATCHED = ("rain", "demand", "aridity", "temperature", "snow_share", "storm_depth")
MARGIN = 0.25  # standard deviations
CELLS_PER_TASK = 8192
LARGE_AREA = 40_000  # km2
SNOWY_LATITUDE, SNOWY_ELEVATION = 42, 1500  # degrees and m


class Mapped(NamedTuple):
    landscape: Landscape
    """With tree cover in every cell."""
    parameters: dict[str, np.ndarray]
    """Each `(members, cells)`, or `(1, 1)`."""


def mapped(
    config: Config, land: Landscape, climate: Climate, known: Known, weather: Collection[str]
) -> Mapped:
    mapping, predictors = config.pretrained_set, climate.values | with_soil(known)
    predictors |= {k: land.domain.per_cell(k) for k in PLACE if k in land.domain.coords}
    _warn_of_strange_places(config.pretrained, mapping, land, predictors, weather)
    values = _on_every_core(config, partial(mapping.values, weather=weather), predictors)
    trees = np.where(np.isnan(known[TREES]), values[TREES][0], known[TREES])
    if config.settings.model.spread:
        values = _on_every_core(
            config, partial(mapping.values, weather=weather, apart=True), predictors
        )
    del values[TREES]
    fixed = {name: np.array([[value]]) for name, value in mapping.fixed.items()}
    return Mapped(land._replace(maps=land.maps | {TREES: trees}), fixed | values)


def _on_every_core(config: Config, function: Callable[[Known], Known], given: Known) -> Known:
    """A function of each cell's values alone."""
    cells = len(given["rain"])
    if cells <= CELLS_PER_TASK:
        return function(given)
    cuts = (slice(first, first + CELLS_PER_TASK) for first in range(0, cells, CELLS_PER_TASK))
    threads = config.settings.compute.threads or CPU_COUNT
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        parts = list(pool.map(function, ({k: v[cut] for k, v in given.items()} for cut in cuts)))
    return {name: np.hstack([part.pop(name) for part in parts]) for name in list(parts[0])}


def beyond_training(mapping: Pretrained, predictors: Known) -> np.ndarray:
    """`(cells, predictors)`: how far each of `WATCHED` is past its range, if by over `MARGIN`."""
    standard = (transformed(predictors, mapping.predictors) - mapping.centre) / mapping.scale
    beyond = np.abs(standard - mapping.standardised(predictors))
    return np.where((beyond > MARGIN) & np.isin(mapping.predictors, WATCHED), beyond, 0)


def _warn_of_strange_places(
    name: str,
    mapping: Pretrained,
    land: Landscape,
    predictors: dict[str, np.ndarray],
    weather: Collection[str],
) -> None:
    domain = land.domain

    def some(chosen: np.ndarray) -> str:
        first = domain.describe(int(chosen.argmax()))
        return (
            first
            if domain.size == 1
            else f"{chosen.sum():,} of {domain.size:,} places, such as {first},"
        )

    beyond = beyond_training(mapping, predictors)
    if (outside := beyond.max(axis=1) > 0).any():
        cell = int(outside.argmax())
        column = int(beyond[cell].argmax())
        declared = CLIMATE[mapping.predictors[column]]
        log.warning(
            "the climate of %s lies outside those that %s was trained on (%s: %.3g%s, against %.3g "
            "to %.3g), so check the flow against a gauge",
            some(outside), name, declared.description.lower(), predictors[declared.name][cell],
            f" {declared.unit}".removesuffix(" 1"), mapping.lowest[column], mapping.highest[column],
        )  # fmt: skip
    if (large := predictors["area"] > LARGE_AREA).any():
        log.warning(
            "the area of %s is over %s km2, more than %s was trained on, so floods will come "
            "too soon; split it into parts", some(large), f"{LARGE_AREA:,}", name,
        )  # fmt: skip
    cold = (np.abs(land.maps["latitude"]) > SNOWY_LATITUDE) | (
        predictors["elevation"] > SNOWY_ELEVATION
    )
    if cold.any() and not has_temperature(weather):
        log.warning(
            "the rain of %s may fall as snow, which needs a temperature in the forcing", some(cold)
        )
