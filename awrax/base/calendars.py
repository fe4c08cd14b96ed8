"""The calendars that a run can step through. In each, days and months count from January 1970."""

from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any

import cftime
import numpy as np
from numpy.typing import ArrayLike

_COMMON = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_LEAP = (31, 29, *_COMMON[2:])
# The lengths of the months from January 1970, until they repeat.
_CYCLES = {
    "noleap": _COMMON,
    "all_leap": _LEAP,
    "360_day": (30,) * 12,
    "julian": (*_COMMON, *_COMMON, *_LEAP, *_COMMON),
}
_SOLAR_YEAR = 365  # days, in the model's equations for the sun


@dataclass(frozen=True)
class Calendar:
    """The real calendar, or a climate model's, by its CF name."""

    name: str = "standard"

    def month_of(self, days: ArrayLike) -> np.ndarray:
        """The month that holds each day."""
        if self == STANDARD:
            return np.asarray(days).astype("datetime64[D]").astype("datetime64[M]").astype(int)
        starts = _month_starts(self.name)
        cycles, within = np.divmod(days, starts[-1])
        return cycles * (len(starts) - 1) + np.searchsorted(starts, within, "right") - 1

    def month_start(self, months: ArrayLike) -> np.ndarray:
        """The first day of each month."""
        if self == STANDARD:
            return np.asarray(months).astype("datetime64[M]").astype("datetime64[D]").astype(int)
        starts = _month_starts(self.name)
        cycles, within = np.divmod(months, len(starts) - 1)
        return cycles * starts[-1] + starts[within]

    def solar_day(self, days: np.ndarray) -> np.ndarray:
        """The day of a real year, from 1 to 366, on which the sun stands as it does on each day."""
        elapsed = days - self.month_start(self.month_of(days) // 12 * 12)
        if self.name in ("360_day", "all_leap"):
            elapsed = (elapsed + 0.5) * _SOLAR_YEAR // sum(_CYCLES[self.name])
        return elapsed.astype(np.int32) + 1

    def first_from(self, dates: date | np.datetime64 | np.ndarray) -> np.ndarray:
        """The day of each real date or, where this calendar lacks it, the next one."""
        days = np.array(dates, "datetime64[D]").astype(int)
        months = STANDARD.month_of(days)
        same = self.month_start(months) + days - STANDARD.month_start(months)
        return np.minimum(same, self.month_start(months + 1))

    def last_until(self, end: date) -> int:
        """The day of a real date, where the last of a month stands for the last of that month."""
        return int(self.first_from(np.datetime64(end, "D") + np.timedelta64(1, "D"))) - 1

    def years_after(self, day: int, years: int) -> int:
        """The same date in another year, or the last of its month where there is none."""
        month = self.month_of(day)
        same = self.month_start(month + 12 * years) + day - self.month_start(month)
        return int(min(same, self.month_start(month + 12 * years + 1) - 1))

    def text(self, day: int) -> str:
        """As YYYY-MM-DD."""
        month = int(self.month_of(day))
        year, of_month = 1970 + month // 12, day - self.month_start(month) + 1
        return f"{year:04d}-{month % 12 + 1:02d}-{of_month:02d}"

    def span(self, days: range) -> str:
        """The first and last of some days, in words."""
        return f"{self.text(days.start)} to {self.text(days.stop - 1)}"

    def stamps(self, days: ArrayLike) -> Any:
        """The values of a time coordinate."""
        if self == STANDARD:
            return np.asarray(days).astype("datetime64[D]")
        return cftime.num2date(days, "days since 1970-01-01", self.name)


STANDARD = Calendar()


def calendar_named(name: str) -> Calendar | None:
    """From the name that cftime gives it."""
    if name in ("standard", "proleptic_gregorian"):
        return STANDARD
    return Calendar(name) if name in _CYCLES else None


@cache
def _month_starts(name: str) -> np.ndarray:
    return np.cumsum([0, *_CYCLES[name]])
