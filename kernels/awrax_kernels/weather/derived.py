"""Estimate the weather that a record lacks from what it has. FAO-56 is Allen et al. (1998)."""

from collections.abc import Collection
from math import log

import jax.numpy as jnp
from jax import Array

from awrax_kernels._numerics import TINY, greater, lesser
from awrax_kernels.weather.atmosphere import Weather, saturation_vapour_pressure
from awrax_kernels.weather.meteorology import Meteorology
from awrax_kernels.weather.sun import Angle, Season, daylight

CLEAR_SKY_SHARE = 0.8  # of the radiation at the top of the atmosphere, in equation 59
HARGREAVES = 0.16  # K-1/2, FAO-56's value for inland places
WIND_AT_2_M = 4.87 / log(67.8 * 10 - 5.42)  # of that at 10 m; FAO-56, equation 47
TYPICAL_WIND = 2.0  # m s-1, FAO-56's value for where there is no record
TYPICAL_TEMPERATURE = 15.0  # degC
# The mean of tmax - tmin in 62 CAMELS-US catchments, and its ratio to the mean share of the
# sunlight that reaches the ground there.
TYPICAL_RANGE = 12.0  # K
RANGE_PER_TRANSMISSION = 23.0  # K
# Where the sun gives less than this, its measurement says little about cloud.
TWILIGHT = 0.5  # MJ m-2 d-1

EXTREMES = ("tmax", "tmin")

Derivations = dict[str, tuple[str, ...]]
"""Each variable that is not had in the usual way, and its sources: none for a typical value."""


def has_temperature(given: Collection[str]) -> bool:
    """Whether both extremes are given or can be estimated."""
    return "tmean" in given or all(name in given for name in EXTREMES)


def lacking_forcing(physics: Meteorology, given: Collection[str]) -> list[str]:
    """The variables that a run needs, and that are neither given nor can be estimated."""
    lacking = [] if "precip" in given else ["precip"]
    if not has_temperature(given) and ("pet" not in given or physics.needs_temperature):
        lacking += [name for name in EXTREMES if name not in given]
    if physics.mapped_wind == "none" and not {"wind", "wind10", "pet"} & {*given}:
        lacking.append("wind")
    return lacking


def derivations(physics: Meteorology, given: Collection[str]) -> Derivations:
    """What `completed` does that bears on a run with these variables."""

    def among(*names: str) -> tuple[str, ...]:
        return tuple(name for name in names if name in given)

    found: Derivations = {"e0": ("pet",)} if "pet" in given else {}
    sources = among("tmean", *EXTREMES) if among(*EXTREMES) else among("tmean", "solar")
    for name in EXTREMES:
        if not has_temperature(given):
            found[name] = ()
        elif name not in given:
            found[name] = sources
    if "solar" not in given and ("pet" not in given or physics.needs_solar):
        found["solar"] = EXTREMES
    if "vp" not in given and (moisture := among("dewpoint", "humidity")):
        found["vp"] = moisture[:1]
    if "wind" not in given and ("wind10" in given or physics.mapped_wind == "none"):
        found["wind"] = among("wind10")
    return found


def completed(weather: Weather, season: Season, latitude: Angle, physics: Meteorology) -> Weather:
    """The day's weather with `solar`, `tmax` and `tmin`, and any `wind` and `vp` that follow.

    Only what is absent is computed, so complete weather adds nothing to the compiled program.
    """
    tmax, tmin = _extremes(weather, season, latitude)
    solar, wind = weather.solar, weather.wind
    if solar is None:
        solar = solar_from_range(jnp.abs(tmax - tmin), daylight(latitude, season)[1])
    if wind is None and weather.wind10 is not None:
        wind = WIND_AT_2_M * weather.wind10
    elif wind is None and physics.mapped_wind == "none":
        wind = jnp.full_like(weather.precip, TYPICAL_WIND)
    vp = _vapour_pressure(weather, tmax, tmin)
    return weather._replace(solar=solar, tmax=tmax, tmin=tmin, wind=wind, vp=vp)


def solar_from_range(temperature_range: Array, clear_sky: Array) -> Array:
    """Hargreaves and Samani (1982; FAO-56, equation 50), up to a clear sky's (MJ m-2 d-1)."""
    transmission = HARGREAVES * jnp.sqrt(greater(temperature_range, TINY))
    return clear_sky * lesser(transmission / CLEAR_SKY_SHARE, 1.0)


def range_from_solar(solar: Array, clear_sky: Array) -> Array:
    """The range of temperature (K): wide under a clear sky, and typical in polar night."""
    widest = RANGE_PER_TRANSMISSION * CLEAR_SKY_SHARE
    sunlight = lesser(greater(solar, 0.0), clear_sky)
    return (widest * sunlight + TYPICAL_RANGE * TWILIGHT) / (clear_sky + TWILIGHT)


def _extremes(weather: Weather, season: Season, latitude: Angle) -> tuple[Array, Array]:
    tmax, tmin, mean = weather.tmax, weather.tmin, weather.tmean
    if tmax is not None and tmin is not None:
        return tmax, tmin
    if mean is None:  # with a given pet, only the ventilation of the canopy is left to need it
        mean = jnp.full_like(weather.precip, TYPICAL_TEMPERATURE)
    elif tmax is not None:
        return tmax, 2 * mean - tmax
    elif tmin is not None:
        return 2 * mean - tmin, tmin
    elif weather.solar is not None:
        half = range_from_solar(weather.solar, daylight(latitude, season)[1]) / 2
        return mean + half, mean - half
    return mean + TYPICAL_RANGE / 2, mean - TYPICAL_RANGE / 2


def _vapour_pressure(weather: Weather, tmax: Array, tmin: Array) -> Array | None:
    """In Pa. Humidity is of saturation at the mean temperature, as in ASCE-EWRI (2005).

    FAO-56's equation 19 averages saturation at the extremes, which makes the air too moist.
    """
    if weather.vp is not None:
        return weather.vp
    if weather.dewpoint is not None:
        return saturation_vapour_pressure(weather.dewpoint)
    if weather.humidity is None:
        return None
    return lesser(weather.humidity / 100, 1.0) * saturation_vapour_pressure((tmax + tmin) / 2)
