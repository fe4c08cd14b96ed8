"""Days, months or years: the periods that outputs are reported for."""

from dataclasses import dataclass

import numpy as np

from awrax.base.calendars import STANDARD, Calendar

_MONTHS = {"monthly": 1, "annual": 12}
SHORTEST_PERIOD = {"daily": 1, "monthly": 28, "annual": 365}


@dataclass(frozen=True)
class Periods:
    """The calendar periods that a run touches. Days count from 1970-01-01."""

    frequency: str
    days: range
    calendar: Calendar = STANDARD

    def index(self, days: np.ndarray | int) -> np.ndarray:
        """The period that holds each day, counted from the run's first."""
        return self._number(days) - self._number(self.days.start)

    @property
    def count(self) -> int:
        return int(self.index(self.days[-1])) + 1

    def first_days(self, index: np.ndarray) -> np.ndarray:
        """Each period's first day in the calendar, which is its label."""
        periods = index + self._number(self.days.start)
        if self.frequency == "daily":
            return periods
        return self.calendar.month_start(periods * _MONTHS[self.frequency])

    def bounds(self, index: np.ndarray) -> np.ndarray:
        """`(periods, 2)`: the first day that the run covers of each, and the day after its last."""
        edges = np.stack([self.first_days(index), self.first_days(index + 1)], axis=-1)
        return np.clip(edges, self.days.start, self.days.stop)

    def finished_in(self, epoch: range) -> range:
        """The periods that end within some days. The end of the run ends its last period."""
        stop = self.count if epoch.stop == self.days.stop else int(self.index(epoch.stop))
        return range(int(self.index(epoch.start)), stop)

    def _number(self, days: np.ndarray | int) -> np.ndarray:
        if self.frequency == "daily":
            return np.asarray(days)
        return self.calendar.month_of(days) // _MONTHS[self.frequency]


def day_of_year(days: np.ndarray) -> np.ndarray:
    """From 1 to 366, in the standard calendar."""
    return STANDARD.solar_day(days.astype(int))


def month_index(days: range, calendar: Calendar = STANDARD) -> np.ndarray:
    """From 0 for January to 11."""
    return calendar.month_of(np.array(days, int)) % 12
