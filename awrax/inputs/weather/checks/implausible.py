"""Judge a sample of weather against the sun and the seasons. Nothing is read here."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from awrax_kernels._kept import kept, source_of
from awrax_kernels.awral.physics import physics_named
from awrax_kernels.weather.sun import daylight, latitude_angle, season, season_table

CLEAR_SKY_SHARE = 0.8  # of the sunlight at the top of the atmosphere, in equation 59
LEEWAY = 1.05  # since estimates of clear days overshoot
TWILIGHT = 1.0  # MJ m-2 d-1, allowed for twilight and for a rounded latitude
DIMMEST = 0.3  # of the top of the atmosphere, which in kWh comes to 0.28
SUNNY = 10  # MJ m-2 d-1 at the top of the atmosphere, under which a dim day shows nothing
SEASONAL = 15  # degrees of latitude, within which the monsoon may make summer the cool season
WARMTH_LAG = 30  # days by which temperature follows the sun
FEWEST_DAYS = 10
_LATITUDES = np.linspace(-90, 90, 361, dtype=np.float32)


class Sample(NamedTuple):
    """Some days of one variable."""

    values: np.ndarray
    """`(days, cells)`, with NaN for gaps."""
    days: np.ndarray
    day_of_year: np.ndarray
    latitude: np.ndarray

    def years(self) -> Iterator["Sample"]:
        """The whole, and then each 365 days, since one year's file may be the only wrong one."""
        yield self
        year = (self.days - self.days[0]) // 365
        for rows in (year == each for each in np.unique(year) if year[-1]):
            yield Sample(self.values[rows], self.days[rows], self.day_of_year[rows], self.latitude)


class Finding(NamedTuple):
    cells: np.ndarray
    """Whether each is at fault."""
    days: np.ndarray
    """For each, a day that shows it."""
    sizes: np.ndarray
    """For each, the figure to quote."""


def top_of_atmosphere(day_of_year: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """`(days, cells)` in MJ m-2 d-1, to the nearest half degree."""
    column = np.rint((latitude - _LATITUDES[0]) / np.diff(_LATITUDES[:2])).astype(int)
    return _sun()[0][np.ix_(day_of_year - 1, column)] / CLEAR_SKY_SHARE


def too_bright(solar: Sample) -> Finding:
    """Radiation above the top of the atmosphere on over a tenth of days, which is the figure."""
    top = top_of_atmosphere(solar.day_of_year, solar.latitude)
    above = solar.values > LEEWAY * top + TWILIGHT
    count = above.sum(0)
    share = count / np.maximum(np.isfinite(solar.values).sum(0), 1)
    return Finding((count > 1) & (share > 0.1), solar.days[above.argmax(0)], share)


def too_dim(solar: Sample) -> Finding:
    """No day has much of the sunlight at the top of the atmosphere. The figure is the best."""
    top = top_of_atmosphere(solar.day_of_year, solar.latitude)
    judged = (top > SUNNY) & np.isfinite(solar.values)
    best = np.where(judged, solar.values / np.maximum(top, SUNNY), 0).max(0)
    dim = (judged.sum(0) >= FEWEST_DAYS) & (best < DIMMEST) & (np.ptp(solar.days) >= 27)
    return Finding(dim, solar.days[judged.argmax(0)], best)


def out_of_season(tmax: Sample) -> Finding:
    """Temperature that falls as the sun climbs. The figure is the latitude."""
    seen = np.isfinite(tmax.values)
    count = seen.sum(0)
    declination = _sun()[1][(tmax.day_of_year - 1 - WARMTH_LAG) % 365]
    sun, warmth = (
        np.where(seen, each - np.where(seen, each, 0).sum(0) / np.maximum(count, 1), 0)
        for each in (np.outer(declination, np.sign(tmax.latitude)), tmax.values.astype(float))
    )
    contrary = (sun * warmth).sum(0) < -0.4 * np.sqrt((sun**2).sum(0) * (warmth**2).sum(0))
    both_seasons = (np.ptp(sun, axis=0) > 0.7 * np.ptp(_sun()[1])) & (np.ptp(warmth, axis=0) > 3)
    judged = both_seasons & (count >= FEWEST_DAYS) & (np.abs(tmax.latitude) >= SEASONAL)
    return Finding(judged & contrary, tmax.days[seen.argmax(0)], tmax.latitude)


@cache
def _sun() -> tuple[np.ndarray, np.ndarray]:
    """Clear-sky radiation by day and latitude, and the sine of each day's declination."""
    physics, days = physics_named("report"), np.arange(1, 367)

    @jax.jit  # one small program, whatever the size of the sample
    def clear_sky(latitudes: Array) -> Array:
        return daylight(latitude_angle(latitudes), season(days[:, None], physics, np.float32))[1]

    description = f"clear sky {source_of('awrax_kernels')} {_LATITUDES.tolist()}"
    table = kept("tables", description, lambda: np.asarray(clear_sky(_LATITUDES), "<f4").tobytes())
    return np.frombuffer(table, "<f4").reshape(len(days), -1), season_table(physics)[:, 0]
