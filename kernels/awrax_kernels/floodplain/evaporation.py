"""Penman-Monteith evapotranspiration from daily station weather (Appendix B)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from awrax_kernels._numerics import TINY, arccos_and_sine, greater
from awrax_kernels.weather.atmosphere import saturation_vapour_pressure
from awrax_kernels.weather.sun import latitude_angle

SEA_LEVEL_PRESSURE = 101.325  # kPa
SOLAR_CONSTANT = 0.0820 * 1440  # MJ m-2 d-1
STEFAN_BOLTZMANN = 4.903e-9  # MJ m-2 d-1 K-4
AIR_HEAT_CAPACITY = 1e-3  # MJ kg-1 K-1
SECONDS_IN_DAY = 86_400


class Weather(NamedTuple):
    """A station's daily record."""

    day_of_year: ArrayLike
    tmax: Array
    """(degC), as are `tmin` and `dewpoint`."""
    tmin: Array
    dewpoint: Array
    wind: Array
    """(m s-1)"""
    pressure: Array | None = None
    """At the station (kPa). By default, that of a standard atmosphere at its elevation."""


class Canopy(NamedTuple):
    """By default the paper's grassland, with a leaf conductance in mm s-1 for its "50 m/s"."""

    albedo: float = 0.107
    leaf_area_index: float = 1.65
    leaf_conductance: float = 0.005
    """(m s-1)"""
    shelter: float = 0.5
    displacement: float = 0.2
    """(m), as are `roughness` and `wind_height`."""
    roughness: float = 0.04
    wind_height: float = 2.6


def extraterrestrial_radiation(day_of_year: ArrayLike, latitude: ArrayLike) -> Array:
    """B3 to B6 (MJ m-2 d-1), for a latitude in degrees."""
    phase, place = (
        2 * jnp.pi * jnp.asarray(day_of_year) / 365,
        latitude_angle(jnp.asarray(latitude)),
    )
    declination = 0.409 * jnp.sin(phase - 1.39)
    sunset, sin_sunset = arccos_and_sine(-place.tan * jnp.tan(declination))
    path = sunset * place.sin * jnp.sin(declination) + place.cos * jnp.cos(declination) * sin_sunset
    return SOLAR_CONSTANT / jnp.pi * (1 + 0.033 * jnp.cos(phase)) * path


def penman_monteith(
    weather: Weather, latitude: ArrayLike, elevation: ArrayLike, canopy: Canopy
) -> Array:
    """B1 (mm d-1), with no dew. Vapour pressures are in kPa."""
    tmax, tmin, pressure = weather.tmax, weather.tmin, weather.pressure
    if pressure is None:
        pressure = SEA_LEVEL_PRESSURE * (1 - 0.0065 * jnp.asarray(elevation) / 293) ** 5.26
    mean = (tmax + tmin) / 2
    saturated = (saturation_vapour_pressure(tmax) + saturation_vapour_pressure(tmin)) / 2000  # B17
    actual = saturation_vapour_pressure(weather.dewpoint) / 1000

    transmitted = 0.17 * jnp.sqrt(pressure / SEA_LEVEL_PRESSURE * greater(tmax - tmin, TINY))  # B7
    clearness = jnp.clip(transmitted / (0.75 + 2e-5 * elevation), 0.3, 1)  # B10
    sunshine = transmitted * extraterrestrial_radiation(weather.day_of_year, latitude)
    emitted = STEFAN_BOLTZMANN * ((tmax + 273.16) ** 4 + (tmin + 273.16) ** 4) / 2
    longwave_loss = emitted * (0.34 - 0.14 * jnp.sqrt(actual)) * (1.35 * clearness - 0.35)  # B11
    radiation = (1 - canopy.albedo) * sunshine - longwave_loss

    slope = 2508.3 / (mean + 237.3) ** 2 * jnp.exp(17.3 * mean / (mean + 237.3))  # B2
    latent_heat = 2.5 - 2.36e-3 * mean  # B12
    psychrometric = AIR_HEAT_CAPACITY * pressure / (0.622 * latent_heat)  # B13
    density = 1000 * pressure / (287.058 * (mean + 273.15))  # B15
    profile = jnp.log((canopy.wind_height - canopy.displacement) / canopy.roughness)
    air = weather.wind / (6.25 * profile**2)  # B19
    leaves = canopy.shelter * canopy.leaf_area_index * canopy.leaf_conductance  # B20

    # B13 and B14 reduce B1's second term to this.
    drying = density * AIR_HEAT_CAPACITY * air * SECONDS_IN_DAY * (saturated - actual)
    resistance = slope + psychrometric * (1 + air / greater(jnp.asarray(leaves), TINY))
    return greater((slope * radiation + drying) / (latent_heat * resistance), 0.0)
