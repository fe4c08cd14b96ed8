"""The step of a series of observations: days, months, or years that start in any month."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from awrax.inputs.vocabulary import MONTHS

FEWEST_STAMPS = 3


class Step(NamedTuple):
    name: str = "daily"
    """Or `monthly`, or `annual`."""
    first_month: int = 1
    """Of a year, from 1 for January."""

    def __str__(self) -> str:
        first, last = (MONTHS[self.first_month - back].title() for back in (1, 2))
        return self.name + f" ({first} to {last})" * (self.months == 12)

    @property
    def months(self) -> int:
        """In one period."""
        return {"daily": 0, "monthly": 1, "annual": 12}[self.name]

    @property
    def period(self) -> str:
        return {"daily": "day", "monthly": "month", "annual": "year"}[self.name]

    def bounds(self, days: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The first day of the period that holds each day, and that of the next, from 1970."""
        days = np.asarray(days, int)
        if not self.months:
            return days, days + 1
        month = days.astype("datetime64[D]").astype("datetime64[M]").astype(int)
        first = month - (month + 1 - self.first_month) % self.months
        edges = np.array([first, first + self.months]).astype("datetime64[M]")
        starts, stops = edges.astype("datetime64[D]").astype(int)
        return starts, stops

    def means(self, values: np.ndarray, days: range) -> pd.DataFrame:
        """Of `(days, sites)`, by each period's first day. One that lacks any day is NaN."""
        starts, stops = self.bounds(days)
        firsts, rows = np.unique(starts, return_index=True)
        means = np.add.reduceat(values, rows, dtype=float) / (stops - starts)[rows, np.newaxis]
        means[(firsts < days.start) | (stops[rows] > days.stop)] = np.nan
        return pd.DataFrame(means, firsts)

    def spread(self, frame: pd.DataFrame, days: ArrayLike) -> pd.DataFrame:
        """Means by stamp, with each on those of some days that lie in its period."""
        if self.months:
            frame = frame.groupby(self.bounds(frame.index)[0]).first()
        return frame.reindex(self.bounds(days)[0]).set_axis(np.asarray(days))

    def whole(self, values: np.ndarray, days: range) -> np.ndarray:
        """`(days, sites)`, with NaN throughout each period that lacks any day."""
        if not self.months:
            return values
        return np.where(self.means(values, days).loc[self.bounds(days)[0]].isna(), np.nan, values)


DAILY, MONTHLY = Step(), Step("monthly")


def step_of(series: pd.Series, first_month: int | None) -> Step:
    """By the stamps, in order, of its rows. With a row for every day it is daily, however empty."""
    stamps = series.index.to_numpy()
    if are_months(stamps):  # a monthly table may have an annual column
        return _years(series.dropna().index.to_numpy(), first_month) or MONTHLY
    return _years(stamps, first_month) or DAILY


def are_months(stamps: np.ndarray) -> bool:
    """Whether all are first, middle or last days, and some are of months that follow each other."""
    if len(stamps) < FEWEST_STAMPS:
        return False
    starts = MONTHLY.bounds(stamps)[0]
    day = stamps - starts + 1
    in_step = day.max() == 1 or day.min() >= 28 or (day.min() >= 14 and day.max() <= 17)
    return bool(in_step and 28 <= np.diff(starts).min() <= 31)


def _years(stamps: np.ndarray, first_month: int | None) -> Step | None:
    """Years start on their stamps or end on them. Stamps in midyear are of calendar years."""
    if len(stamps) < FEWEST_STAMPS or not 364 <= np.diff(stamps).min() <= 367:
        return None
    dates = pd.DatetimeIndex(stamps.astype("datetime64[D]"))
    if first_month:
        step = Step("annual", first_month)
        return step if np.diff(step.bounds(stamps)[0]).all() else None
    for edges in dates, dates + pd.Timedelta(days=1):
        if edges.is_month_start.all() and edges.month.nunique() == 1:
            return Step("annual", int(edges.month[0]))
    return Step("annual") if (abs(dates.day_of_year - 183) <= 17).all() else None
