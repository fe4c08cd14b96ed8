"""A degree-day snow store. The report has none, and names that as its one general limit."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from awrax_kernels._numerics import lesser
from awrax_kernels.awral.atmosphere import Weather


class Snowpack(NamedTuple):
    """A cell's snow parameters, in the units of `PARAMETERS`."""

    snow_temperature: Array
    temperature_spread: Array
    half_cover_depth: Array
    melt_temperature: Array
    melt_factor: Array
    solar_melt_factor: Array


class SnowDay(NamedTuple):
    """The store at the end of the day, and what entered and left it (mm)."""

    store: Array
    snowfall: Array
    melt: Array


def update_snow(pack: Snowpack, store: Array, weather: Weather) -> SnowDay:
    """Add snowfall, then melt the covered part of the cell.

    Temperature varies within a cell and a day, so both thresholds are rounded. That also gives
    them gradients.
    """
    assert weather.tmax is not None
    assert weather.tmin is not None
    assert weather.solar is not None
    temperature = (weather.tmax + weather.tmin) / 2
    frozen = (1 - jnp.tanh((temperature - pack.snow_temperature) / pack.temperature_spread)) / 2
    snowfall = frozen * weather.precip
    store = store + snowfall

    warmth = temperature - pack.melt_temperature
    rounding = jnp.log(1 + jnp.exp(-2 * jnp.abs(warmth) / pack.temperature_spread))
    degree_days = (warmth + jnp.abs(warmth) + pack.temperature_spread * rounding) / 2
    sunlight = jnp.where(weather.solar > 0, weather.solar, 0)
    cover = store / (store + pack.half_cover_depth)
    melt = lesser(
        cover * (pack.melt_factor + pack.solar_melt_factor * sunlight) * degree_days, store
    )
    return SnowDay(store - melt, snowfall, melt)
