"""The sun's path: day length and clear-sky radiation (equations 55-59)."""

from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from awrax_kernels._numerics import arccos_and_sine
from awrax_kernels.weather.meteorology import Meteorology


class Angle(NamedTuple):
    """A latitude or a declination, by its trigonometric functions."""

    sin: Array
    cos: Array
    tan: Array


class Season(NamedTuple):
    """What the date alone decides, for every cell."""

    declination: Angle
    intensity: Array
    """94.5 r / pi in equation 59 (MJ m-2 d-1)."""


def latitude_angle(degrees: Array) -> Angle:
    """A cell's latitude, kept off the poles, where the tangent has no value."""
    radians = jnp.radians(jnp.clip(degrees, -89.999, 89.999))
    return Angle(jnp.sin(radians), jnp.cos(radians), jnp.tan(radians))


@cache
def season_table(physics: Meteorology) -> np.ndarray:
    """Equations 55, 56 and 58: a row for each of days 1 to 366, with the leaves of its `Season`.

    They are tabulated in float64, so a date gives the same bits in every run.
    """
    day = np.arange(1, 367)
    phase = 2 * np.pi * (day - 1) / 365
    declination = (
        0.006918
        - 0.399912 * np.cos(phase) + 0.070257 * np.sin(phase)
        - 0.006758 * np.cos(2 * phase) + 0.000907 * np.sin(2 * phase)
        - 0.002697 * np.cos(3 * phase) + 0.00148 * np.sin(3 * phase)
    )  # fmt: skip
    distance = 1 + 0.033 * np.cos(2 * np.pi * (day - physics.perihelion_day) / 365)
    columns = np.sin(declination), np.cos(declination), np.tan(declination), 94.5 * distance / np.pi
    return np.column_stack(columns)


def season(day_of_year: ArrayLike, physics: Meteorology, dtype: DTypeLike) -> Season:
    columns = season_table(physics).T
    row = jnp.asarray(day_of_year).astype(jnp.int32) - 1
    sin, cos, tan, intensity = (jnp.asarray(column, dtype)[row] for column in columns)
    return Season(Angle(sin, cos, tan), intensity)


def daylight(latitude: Angle, season: Season) -> tuple[Array, Array]:
    """The daylight fraction of the day, and clear-sky radiation in MJ m-2 d-1 (57, 59)."""
    declination = season.declination
    sunset, sin_sunset = arccos_and_sine(-latitude.tan * declination.tan)
    clear_sky = season.intensity * (
        sunset * declination.sin * latitude.sin + declination.cos * latitude.cos * sin_sunset
    )
    return sunset / jnp.pi, clear_sky
