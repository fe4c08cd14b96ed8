"""A degree-day snow store. The report has none, and names that as its one general limit."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from awrax_kernels._numerics import lesser
from awrax_kernels.awral.seasons import colder_than
from awrax_kernels.weather.atmosphere import Weather, mean_temperature

SHIELDING_DEPTH = 20.0  # mm, at which snow has half of its effect on evaporation


class Snowpack(NamedTuple):
    """A cell's snow parameters, in the units of `PARAMETERS`."""

    snow_temperature: Array
    temperature_spread: Array
    half_cover_depth: Array
    melt_temperature: Array
    melt_factor: Array
    solar_melt_factor: Array
    band_cooling: Array | None = None
    rain_melt_factor: Array | None = None


class SnowDay(NamedTuple):
    """The store at the end of the day, and what entered and left it (mm)."""

    store: Array
    snowfall: Array
    melt: Array


def update_snow(
    pack: Snowpack,
    store: Array,
    weather: Weather,
    warmer: Array | None = None,
) -> SnowDay:
    """Add snowfall, then melt the covered part of the cell, or of a band that is `warmer` (K).

    Temperature varies within a cell and a day, so both thresholds are rounded. That also gives
    them gradients.
    """
    assert weather.solar is not None
    temperature = mean_temperature(weather)
    if warmer is not None:
        temperature += warmer
    frozen = colder_than(pack.snow_temperature, temperature, pack.temperature_spread)
    snowfall = frozen * weather.precip
    store = store + snowfall

    warmth = temperature - pack.melt_temperature
    rounding = jnp.log(1 + jnp.exp(-2 * jnp.abs(warmth) / pack.temperature_spread))
    degree_days = (warmth + jnp.abs(warmth) + pack.temperature_spread * rounding) / 2
    sunlight = jnp.where(weather.solar > 0, weather.solar, 0)
    cover = store / (store + pack.half_cover_depth)
    factor = pack.melt_factor + pack.solar_melt_factor * sunlight
    if pack.rain_melt_factor is not None:
        factor += pack.rain_melt_factor * weather.precip
    # With no snow the two limits tie, and the steeper one would make gradients grow day by day.
    all_melts = factor * degree_days >= store + pack.half_cover_depth
    melt = jnp.where(all_melts, store, lesser(cover * factor * degree_days, store))
    return SnowDay(store - melt, snowfall, melt)


def exposed_share(shield: Array, store: Array) -> Array:
    """Of potential evaporation, what snow leaves."""
    return 1 - shield * store / (store + SHIELDING_DEPTH)


def update_bands(
    pack: Snowpack, store: Array, outer: tuple[Array, ...], weather: Weather
) -> tuple[SnowDay, tuple[Array, ...]]:
    """Three bands of equal area. Return the cell's day, and the snow of the `outer` two.

    The middle band holds the rest of `store`, so that whatever changes `store` stays in balance.
    """
    if pack.band_cooling is None:
        return update_snow(pack, store, weather), ()
    low = lesser(outer[0], store)
    high = lesser(outer[1], store - low)
    bands = (low, pack.band_cooling), (store - low - high, None), (high, -pack.band_cooling)
    days = [update_snow(pack, 3 * held, weather, warmer) for held, warmer in bands]
    whole = SnowDay(*((a + b + c) / 3 for a, b, c in zip(*days, strict=True)))
    return whole, (days[0].store / 3, days[2].store / 3)
