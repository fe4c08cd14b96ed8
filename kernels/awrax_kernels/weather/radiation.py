"""Albedo, net radiation and Penman's potential evaporation (equations 42, 48-52)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from awrax_kernels._numerics import greater
from awrax_kernels.weather.atmosphere import Air, Weather, describe_air
from awrax_kernels.weather.derived import completed
from awrax_kernels.weather.meteorology import REPORT
from awrax_kernels.weather.sun import Angle, Season

GRASS_ALBEDO = 0.23


class Surface(NamedTuple):
    """How one HRU reflects sunlight."""

    canopy_albedo: Array
    wet_soil_albedo: Array
    dry_soil_albedo: Array
    darkening_rate: Array
    """1 / w0ref in equation 52."""


def albedo(surface: Surface, cover: Array, top_wetness: Array) -> Array:
    """Equations 50 and 52."""
    dryness = jnp.exp(-top_wetness * surface.darkening_rate)
    soil = surface.wet_soil_albedo + (surface.dry_soil_albedo - surface.wet_soil_albedo) * dryness
    return soil + cover * (surface.canopy_albedo - soil)


def potential_evaporation(air: Air, albedo: Array) -> Array:
    """Equations 42, 48 and 49 (mm d-1), or else the given rate, floored at zero."""
    if air.given_evaporation is not None:
        return greater(air.given_evaporation, 0.0)
    net_radiation = (1 - albedo) * air.solar + air.net_longwave
    return greater(air.evaporation_per_energy * net_radiation + air.drying_power, 0.0)


def grass_evaporation(weather: Weather, date: Season, latitude: Angle, wind: Array | None) -> Array:
    """A day's given potential evaporation, or else the report's over grass (mm d-1)."""
    if weather.pet is not None:
        return greater(weather.pet, 0.0)
    air = describe_air(completed(weather, date, latitude, REPORT), date, latitude, wind, REPORT)
    return potential_evaporation(air, jnp.asarray(GRASS_ALBEDO, weather.precip.dtype))
