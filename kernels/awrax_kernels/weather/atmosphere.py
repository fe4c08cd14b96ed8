"""Weather terms that both HRUs share: longwave radiation and Penman's terms (42-47, 53, 54)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from awrax_kernels._numerics import greater, lesser
from awrax_kernels.weather.meteorology import Meteorology
from awrax_kernels.weather.sun import Angle, Season, daylight

AIR_PRESSURE = 97500.0  # Pa
STEFAN_BOLTZMANN = 5.67e-8 * 0.0864  # MJ m-2 d-1 K-4
LEAST_SOLAR = 0.1  # MJ m-2 d-1
# Floors for polar night, where equation 54 and the daytime wind divide by zero.
LEAST_CLEAR_SKY = 1e-4  # MJ m-2 d-1
LEAST_DAYLIGHT = 1e-3
LEAST_VAPOUR_PRESSURE = 1e-3  # Pa


class Weather(NamedTuple):
    """One day's forcing for one cell, under the names and in the units of `FORCING`."""

    precip: Array
    solar: Array | None = None
    tmax: Array | None = None
    tmin: Array | None = None
    wind: Array | None = None
    vp: Array | None = None
    lai: Array | None = None
    fpar: Array | None = None
    albedo: Array | None = None
    f_tree: Array | None = None
    pumping: Array | None = None
    pumping_confined: Array | None = None
    river_loss: Array | None = None
    overbank: Array | None = None
    pet: Array | None = None
    tmean: Array | None = None
    wind10: Array | None = None
    dewpoint: Array | None = None
    humidity: Array | None = None


class Air(NamedTuple):
    """The day's atmosphere, as the surface meets it."""

    solar: Array
    """Incoming shortwave radiation (MJ m-2 d-1)."""
    net_longwave: Array
    """Downwelling less upwelling (MJ m-2 d-1)."""
    evaporation_per_energy: Array
    """Weight of net radiation in Penman's equation (mm per MJ m-2)."""
    drying_power: Array
    """Aerodynamic term of Penman's equation (mm d-1)."""
    ventilation: Array
    """Wind speed times gamma / (gamma + Delta), as 62 and 77 use them (m s-1)."""
    given_evaporation: Array | None = None
    """Potential evaporation that takes the place of Penman's (mm d-1)."""


def saturation_vapour_pressure(temperature: Array) -> Array:
    """Equations 43 and 44, from degrees Celsius to Pa."""
    return 610.8 * jnp.exp(17.27 * temperature / (237.3 + temperature))


def mean_temperature(weather: Weather) -> Array:
    """Halfway between the day's extremes (degC)."""
    assert weather.tmax is not None
    assert weather.tmin is not None
    return (weather.tmax + weather.tmin) / 2


def pressure_at(elevation: Array) -> Array:
    """The standard atmosphere at 20 degC (FAO-56, equation 7), from metres to Pa."""
    return 101300 * (1 - 0.0065 * elevation / 293) ** 5.26


def net_longwave(temperature: Array, vapour_pressure: Array, clearness: Array) -> Array:
    """Equation 54 less equation 53 (MJ m-2 d-1); `clearness` is Kd / Kd0."""
    kelvin = temperature + 273.15
    clear_sky_emissivity = 0.65 * jnp.exp(0.14 * jnp.log(vapour_pressure / kelvin))
    return -STEFAN_BOLTZMANN * kelvin**4 * (1 - clear_sky_emissivity) * (1.35 * clearness - 0.35)


def wind_speed(
    weather: Weather, mapped: Array | None, daylight: Array, physics: Meteorology
) -> Array:
    """The daily wind where there is one, else the mapped mean (m s-1)."""
    if weather.wind is not None:
        return weather.wind
    assert mapped is not None
    if physics.mapped_wind == "as given":
        return mapped
    return mapped * (1 - 0.25 * (1 - daylight)) / greater(daylight, LEAST_DAYLIGHT)


def describe_air(
    weather: Weather,
    season: Season,
    latitude: Angle,
    mapped_wind: Array | None,
    physics: Meteorology,
    pressure: Array | None = None,
) -> Air:
    """Everything in the energy balance that does not depend on the surface."""
    assert weather.tmax is not None
    assert weather.tmin is not None
    assert weather.solar is not None
    tmax, tmin = greater(weather.tmax, weather.tmin), lesser(weather.tmin, weather.tmax)
    temperature = physics.tmax_weight * tmax + (1 - physics.tmax_weight) * tmin
    solar = greater(weather.solar, LEAST_SOLAR)
    daylight_fraction, clear_sky = daylight(latitude, season)
    wind = wind_speed(weather, mapped_wind, daylight_fraction, physics)

    air_pressure = AIR_PRESSURE if pressure is None else pressure
    saturated = saturation_vapour_pressure(temperature)
    if weather.vp is None:
        actual = saturation_vapour_pressure(tmin)
    else:
        actual = greater(weather.vp, LEAST_VAPOUR_PRESSURE)
    slope = 4217.457 * saturated / (240.97 + temperature) ** 2  # 45
    latent_heat = 2.501 - 0.002361 * temperature  # 46
    psychrometric = 0.000646 * air_pressure * (1 + 0.000946 * temperature)  # 47
    penman_scale = 1 / (latent_heat * (slope + psychrometric))
    deficit_kpa = (saturated - actual) / 1000

    if physics.fitted_psychrometric_share:
        warmth = (temperature / 187) ** 2 + temperature / 107 + 1
        fitted = 0.0014 * warmth * (6.36 * air_pressure + actual)
        psychrometric_share = fitted / (saturated + fitted)
    else:
        psychrometric_share = psychrometric / (psychrometric + slope)

    clearness = solar / greater(clear_sky, LEAST_CLEAR_SKY)
    wind_function = 6.43 * (1 + physics.wind_factor * wind)
    return Air(
        solar=solar,
        net_longwave=net_longwave(temperature, actual, clearness),
        evaporation_per_energy=slope * penman_scale,
        drying_power=psychrometric * deficit_kpa * wind_function * penman_scale,
        ventilation=psychrometric_share * wind,
        given_evaporation=weather.pet,
    )
