"""Stand-in days for records that have only totals of weather. They describe no real day.

Each month is one that nearby stations recorded at that time of year, scaled to the totals.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from awrax_calibration.knots import on_globe
from awrax_calibration.pretraining.records import Observed, Series
from awrax_kernels.weather.derived import EXTREMES

NEAREST, BLENDS, CANDIDATES = 8, 12, 6
LAPSE_RATE = 0.0065  # K m-1
LONGEST_MONTH = 31


class Donors(NamedTuple):
    """Daily `precip`, `tmax` and `tmin`, each `(days, stations)`, over a year or more."""

    known: Series
    dates: np.ndarray
    weather: Series

    def km_from(self, places: Series) -> np.ndarray:
        """`(places, stations)`."""
        ends = (on_globe(each["latitude"], each["longitude"]) for each in (places, self.known))
        return np.asarray(cdist(*ends))


def stand_in_days(
    donors: Donors, known: Series, dates: np.ndarray, totals: dict[str, Observed]
) -> Series:
    """`(days, places)` of `precip`, `tmax`, `tmin`, and any `pet` or `solar` among the totals."""
    shared, found = _Calendar(donors.dates, dates), []
    elevation = known.get("elevation", np.nan * known["latitude"])
    for place, km in enumerate(donors.km_from(known)):
        random = np.random.default_rng([place, len(dates)])
        own = {k: v._replace(values=v.values[:, place]) for k, v in totals.items()}
        blends = _blends(donors, km, elevation[place], random)
        found.append(_matched(_borrowed(blends, shared, own["precip"], random), own, dates))
    return {name: np.array([each[name] for each in found], np.float32).T for name in found[0]}


def stand_in_temperatures(
    donors: Donors, known: Series, dates: np.ndarray, weather: Series
) -> Series:
    """For real daily rain and PET. In each month, the wetter days take those of the wetter."""
    month = np.unique(dates.astype("M8[M]"), return_inverse=True)[1]
    totals = np.array([_means(each, month) for each in np.nan_to_num(weather["precip"].T)]).T
    made = stand_in_days(donors, known, dates, {"precip": Observed("month", month, totals)})
    months = np.broadcast_to(month[:, np.newaxis], made["precip"].shape)
    ours = np.lexsort([-weather["pet"], weather["precip"], months], axis=0)
    theirs = np.lexsort([made["tmin"] - made["tmax"], made["precip"], months], axis=0)
    order = np.take_along_axis(theirs, ours.argsort(axis=0), 0)
    return {name: np.take_along_axis(made[name], order, 0) for name in EXTREMES}


class _Calendar:
    """Which of the donors' months may stand in for each of a record's."""

    def __init__(self, theirs: np.ndarray, ours: np.ndarray) -> None:
        months, first, days = np.unique(
            theirs.astype("M8[M]"), return_index=True, return_counts=True
        )
        whole = days >= 28
        self.rows = first[whole, np.newaxis] + np.arange(LONGEST_MONTH) % days[whole, np.newaxis]
        self.of_year = months[whole].astype(int) % 12
        wanted, self.month = np.unique(ours.astype("M8[M]"), return_inverse=True)
        self.wanted, self.day = wanted.astype(int) % 12, (ours - wanted[self.month]).astype(int)

    def drawn(self, random: np.random.Generator) -> np.ndarray:
        """`(candidates, months)`. Half are from the month before or after, for variety."""
        shape = CANDIDATES, len(self.wanted)
        of_year = (self.wanted + random.choice([-1, 0, 0, 1], shape)) % 12
        order, counts = np.argsort(self.of_year), np.bincount(self.of_year)
        return np.asarray(
            order[(counts.cumsum() - counts)[of_year] + random.integers(counts[of_year])]
        )


def _blends(
    donors: Donors, km: np.ndarray, elevation: float, random: np.random.Generator
) -> Series:
    """`(blends, days)`: random means of near stations, since rain on an area is smoother."""
    near, found = np.argsort(km)[:NEAREST], {}
    weights = random.lognormal(0, 1.5, (BLENDS, len(near))) / (km[near] + 20) ** 2
    below = np.nan_to_num(elevation - donors.known["elevation"][near])
    for name, every in donors.weather.items():
        values = every[:, near].T - LAPSE_RATE * below[:, np.newaxis] * (name in EXTREMES)
        seen = weights @ np.isfinite(values)
        blend = weights @ np.nan_to_num(values) / np.where(seen > 0, seen, np.nan)
        found[name] = np.where(seen > 0, blend, np.nanmedian(blend))
    return found


def _borrowed(
    blends: Series, calendar: _Calendar, rain: Observed, random: np.random.Generator
) -> Series:
    """For each period, the candidate whose rain needs the least scaling."""
    months = calendar.drawn(random)
    blend = random.integers(BLENDS, size=months.shape)
    by_month = {name: values[:, calendar.rows] for name, values in blends.items()}
    period = np.empty(len(calendar.wanted), int)
    period[calendar.month] = rain.period
    means = np.array([_means(each, period) for each in by_month["precip"].mean(2)[blend, months]])
    misses = abs(np.log((means + 0.05) / (rain.values[: means.shape[1]] + 0.05)))
    best = np.nan_to_num(misses).argmin(axis=0)[period], np.arange(len(period))
    chosen = blend[best][calendar.month], months[best][calendar.month], calendar.day
    for name in EXTREMES:  # each keeps the season of the month that it stands in for
        own = by_month[name].mean(axis=(0, 2))
        usual = _means(own, calendar.of_year)[calendar.wanted[calendar.month]]
        by_month[name] = by_month[name][chosen] - own[chosen[1]] + usual
    return by_month | {"precip": by_month["precip"][chosen]}


def _matched(days: Series, totals: dict[str, Observed], dates: np.ndarray) -> Series:
    """With each period's mean as given. A period with none takes the mean for its time of year."""
    brightness = np.sqrt(np.maximum(days["tmax"] - days["tmin"], 1))  # as Hargreaves has it
    for name, (step, period, values) in totals.items():
        wanted, of_year = values[period], dates.astype("M8[M]").astype(int) % 12 * (step == "month")
        seen = np.isfinite(wanted)
        usual = _means(wanted[seen], of_year[seen], 12, wanted[seen].mean())
        wanted = np.where(seen, wanted, usual[of_year])
        if name == "tmean":
            shift = wanted - _means((days["tmax"] + days["tmin"]) / 2, period)[period]
            days = days | {k: days[k] + shift for k in EXTREMES}
        else:
            shape = days.get(name, brightness)
            shape = np.where(_means(shape, period)[period] > 0, shape, 1)
            days[name] = shape * wanted / _means(shape, period)[period]
    return days


def _means(values: np.ndarray, period: np.ndarray, count: int = 0, empty: float = 0) -> np.ndarray:
    days = np.bincount(period, minlength=count)
    return np.where(days, np.bincount(period, values, count) / np.maximum(days, 1), empty)
