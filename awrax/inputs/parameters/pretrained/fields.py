"""A pretrained set's parameters on a run's cells, and warnings where it is out of its depth."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from awrax.base.progress import log
from awrax.inputs.landscape.maps import Landscape
from awrax.inputs.parameters.pretrained.climate import Climate
from awrax.inputs.parameters.pretrained.shipped import shipped
from awrax.inputs.parameters.pretrained.survey import Known, with_soil
from awrax.settings.config import Config
from awrax_calibration.climate import CLIMATE
from awrax_calibration.pretrained import PREDICTORS, TREES, Pretrained, transformed
from awrax_kernels.weather.derived import has_temperature

# The predictors that mark out the climates of training, and how far past those is still near.
WATCHED = ("rain", "demand", "aridity", "temperature", "snow_share", "storm_depth")
MARGIN = 0.25  # standard deviations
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
    mapping, predictors = shipped(config.pretrained), climate.values | with_soil(known)
    _warn_of_strange_places(config.pretrained, mapping, land, predictors, weather)
    values = mapping.values(predictors, weather)
    trees = np.where(np.isnan(known[TREES]), values[TREES][0], known[TREES])
    if config.settings.model.spread:
        values = mapping.values(predictors, weather, apart=True)
    del values[TREES]
    fixed = {name: np.array([[value]]) for name, value in mapping.fixed.items()}
    return Mapped(land._replace(maps=land.maps | {TREES: trees}), fixed | values)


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

    beyond = np.abs(
        (transformed(predictors) - mapping.centre) / mapping.scale
        - mapping.standardised(predictors)
    )
    beyond = np.nan_to_num(beyond) * np.isin(PREDICTORS, WATCHED)
    if (outside := beyond.max(axis=1) > MARGIN).any():
        cell = int(outside.argmax())
        column = int(beyond[cell].argmax())
        declared = CLIMATE[PREDICTORS[column]]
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
