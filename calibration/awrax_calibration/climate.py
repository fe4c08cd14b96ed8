"""A place's climate in a few numbers, from its daily weather, a stretch of days at a time."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from awrax_kernels import tuned_jit
from awrax_kernels._loop import Loop
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.atmosphere import Weather, mean_temperature
from awrax_kernels.weather.derived import EXTREMES, TYPICAL_WIND, completed, has_temperature
from awrax_kernels.weather.meteorology import REPORT
from awrax_kernels.weather.radiation import grass_evaporation
from awrax_kernels.weather.sun import Angle, Season, latitude_angle, season_table

WET_DAY = 1.0  # mm
SNOW_TEMPERATURE = 1.0  # degC
JUNE_SOLSTICE = 172
_LEAST = 0.01  # mm d-1, so that a rainless record has ratios

CLIMATE = {
    each.name: each
    for each in (
        Variable("rain", "mm d-1", "Mean precipitation"),
        Variable("demand", "mm d-1", "Mean potential evaporation"),
        Variable("aridity", "1", "Potential evaporation over precipitation"),
        Variable("summer_rain", "1", "Swing of precipitation towards midsummer"),
        Variable("autumn_rain", "1", "Swing of precipitation towards autumn"),
        Variable("summer_demand", "1", "Swing of potential evaporation towards midsummer"),
        Variable("wet_days", "1", "Share of days with over 1 mm"),
        Variable("storm_depth", "mm", "Depth of the day on which the average drop falls"),
        Variable("persistence", "1", "Correlation of one day's precipitation with the next"),
        Variable("clearing", "1", "Rise of potential evaporation from before rain to after it"),
        Variable("temperature", "degC", "Mean air temperature"),
        Variable("temperature_swing", "K", "Amplitude of its yearly cycle"),
        Variable("snow_share", "1", "Share of precipitation on days below 1 degC"),
        Variable("daily_range", "K", "Mean of tmax less tmin"),
    )
}


class Sums(NamedTuple):
    """Over the days so far, each `(cells,)`. `_cos` and `_sin` are weighted by the time of year."""

    days: Array
    rain: Array
    rain_cos: Array
    rain_sin: Array
    rain_squared: Array
    rain_after_rain: Array
    wet_days: Array
    snow: Array
    demand: Array
    demand_cos: Array
    clearing: Array
    temperature: Array
    temperature_cos: Array
    temperature_sin: Array
    daily_range: Array
    last_rain: Array
    last_demand: Array

    @classmethod
    def empty(cls, cells: int) -> "Sums":
        return cls._make(np.zeros((len(cls._fields), cells), np.float32))


def dates_of(day_of_year: np.ndarray) -> np.ndarray:
    """`(days, 6)`: the leaves of each day's `Season`, and the cosine and sine of its phase."""
    phase = 2 * np.pi * (day_of_year - JUNE_SOLSTICE) / 365.25
    seasons = season_table(REPORT)[day_of_year.astype(int) - 1]
    return np.column_stack([seasons, np.cos(phase), np.sin(phase)]).astype(np.float32)


def add_days(
    sums: Sums, weather: Mapping[str, Any], day_of_year: np.ndarray, latitude: Any
) -> Sums:
    """Add `(days, cells)` weather, one day after another, but for days with no `precip`."""
    return _add_days(sums, Weather(**weather), list(dates_of(day_of_year).T), latitude)


@tuned_jit
def _add_days(sums: Sums, weather: Weather, dates: list[Array], latitude: Array) -> Sums:
    angle = latitude_angle(latitude)
    return lax.scan(lambda sums, day: (_add(sums, angle, *day), None), sums, (weather, dates))[0]


def summing_loop(forcing: tuple[str, ...]) -> Loop:
    """`add_days` for one lane, which starts from its latitude and then its sums."""

    def begin(_: Array, own: Array) -> tuple[Angle, list[Array]]:
        return latitude_angle(own[0]), [own[row] for row in range(1, len(own))]

    def day(angle: Angle, sums: list[Array], date: list[Array], given: list[Array]) -> Any:
        weather = Weather(**dict(zip(forcing, given, strict=True)))
        return list(_add(Sums(*sums), angle, weather, date)), []

    rows = len(Sums._fields)
    return Loop(begin, day, np.dtype("float32"), 0, (1 + rows,), rows, 6, len(forcing), 0)


def _add(sums: Sums, angle: Angle, given: Weather, dates: list[Array]) -> Sums:
    *declination, intensity, cos, sin = dates
    date = Season(Angle(*declination), intensity)
    day = completed(given, date, angle, REPORT)
    assert day.tmax is not None
    assert day.tmin is not None
    rain, temperature = day.precip, mean_temperature(day)
    demand = grass_evaporation(day, date, angle, jnp.float32(TYPICAL_WIND))
    gains = Sums(
        days=jnp.ones_like(rain),
        rain=rain,
        rain_cos=rain * cos,
        rain_sin=rain * sin,
        rain_squared=rain**2,
        rain_after_rain=rain * sums.last_rain,
        wet_days=(rain > WET_DAY).astype(rain.dtype),
        snow=jnp.where(temperature < SNOW_TEMPERATURE, rain, 0),
        demand=demand,
        demand_cos=demand * cos,
        clearing=sums.last_rain * demand - rain * sums.last_demand,
        temperature=temperature,
        temperature_cos=temperature * cos,
        temperature_sin=temperature * sin,
        daily_range=jnp.abs(day.tmax - day.tmin),
        last_rain=rain,
        last_demand=demand,
    )
    added = jax.tree.map(jnp.add, sums, gains)._replace(last_rain=rain, last_demand=demand)
    return jax.tree.map(lambda new, old: jnp.where(rain >= 0, new, old), added, sums)


def climate_of(sums: Sums, latitude: np.ndarray, given: Collection[str]) -> dict[str, np.ndarray]:
    """Each of `CLIMATE`, or NaN where the `given` weather cannot tell it."""
    days = np.maximum(np.asarray(sums.days, float), 1)
    mean = Sums._make(np.asarray(each, float) / days for each in sums)
    rain, demand = np.maximum(mean.rain, _LEAST), np.maximum(mean.demand, _LEAST)
    # Summer changes sides at the equator, and fades towards it so that no map has a seam.
    side = np.clip(latitude / 10, -1, 1)
    warm = 1.0 if has_temperature(given) else np.nan
    ranged = 1.0 if all(name in given for name in EXTREMES) else np.nan
    found = {
        "rain": rain,
        "demand": demand,
        "aridity": demand / rain,
        "summer_rain": 2 * side * mean.rain_cos / rain,
        "autumn_rain": 2 * side * mean.rain_sin / rain,
        "summer_demand": 2 * side * mean.demand_cos / demand,
        "wet_days": mean.wet_days,
        "storm_depth": np.maximum(mean.rain_squared / rain, _LEAST),
        "persistence": (mean.rain_after_rain - rain**2)
        / np.maximum(mean.rain_squared - rain**2, _LEAST),
        "clearing": mean.clearing / (rain * demand),
        "temperature": warm * mean.temperature,
        "temperature_swing": warm * 2 * np.hypot(mean.temperature_cos, mean.temperature_sin),
        "snow_share": warm * mean.snow / rain,
        "daily_range": ranged * mean.daily_range,
    }
    return {name: np.asarray(found[name], np.float32) for name in CLIMATE}
