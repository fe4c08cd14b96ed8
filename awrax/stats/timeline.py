"""The days that each step of an output covers, in any calendar.

A date is held as the number YYYYMMDD. Such numbers sort as dates do, and moving one by whole years
needs no calendar. A month may be said to end on its 31st, whatever its length.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import cftime
import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log

YEAR, MONTH = 10_000, 100
STEPS = {"daily": 1, "monthly": MONTH, "annual": YEAR}
STANDARD = "proleptic_gregorian"
_EPOCH = "days since 1970-01-01"
_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366}
_DATE = re.compile(r"(\d{4})(?:-(0[1-9]|1[0-2])(?:-(0[1-9]|[12]\d|3[01]))?)?")

GivenPeriod = str | int | tuple[Any, Any] | slice | None


class Span(NamedTuple):
    """From one date to another, both included."""

    first: int
    last: int

    def moved(self, years: int) -> "Span":
        return Span(self.first + years * YEAR, self.last + years * YEAR)


def spelled(date: int) -> str:
    return f"{date // YEAR:04}-{date // MONTH % 100:02}-{date % MONTH:02}"


def parse_span(given: GivenPeriod, kind: str) -> Span:
    """A year, month or day, or two of them as a pair, a slice or `FIRST:LAST`."""
    ends: Any = (given.start, given.stop) if isinstance(given, slice) else given
    if not isinstance(ends, tuple | list):
        ends = re.split(r"[:/]|(?<=^\d{4})-(?=\d{4}$)", str(ends))
    found = [_DATE.fullmatch(str(end).strip()[:10]) for end in ends]
    if len(found) not in (1, 2) or not found[0] or not found[-1]:
        raise AwraxError(
            f"{kind} {given!r} is not understood; write it as 2010, 2010-06, 1991:2020 or "
            "2010-06-01:2010-08-31"
        )
    (year, month, day), (last_year, last_month, last_day) = found[0].groups(), found[-1].groups()
    span = Span(
        int(year + (month or "01") + (day or "01")),
        int(last_year + (last_month or "12") + (last_day or "31")),
    )
    if span.first > span.last:
        raise AwraxError(f"{kind} {given!r} ends before it starts")
    return span


@dataclass(frozen=True)
class Timeline:
    """Steps that follow one another without a gap."""

    frequency: str
    calendar: str
    edges: np.ndarray
    """Each step's first day, and then the day after the last. Days count from 1970-01-01."""

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __getitem__(self, steps: slice) -> Self:
        start, stop, _ = steps.indices(len(self))
        return type(self)(self.frequency, self.calendar, self.edges[start : stop + 1])

    def __str__(self) -> str:
        first, last = spelled(self.starts[0]), spelled(self.ends[-1])
        return first if first == last else f"{first} to {last}"

    @cached_property
    def starts(self) -> np.ndarray:
        """The dates of `edges`."""
        return _dates(self.edges, self.calendar)

    @cached_property
    def ends(self) -> np.ndarray:
        """The last date before each of `edges`."""
        return _dates(self.edges - 1, self.calendar)

    @property
    def days(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def days_a_year(self) -> float:
        return _DAYS_A_YEAR.get(self.calendar, 365.25)

    @property
    def whole(self) -> np.ndarray:
        """Whether each step covers all of its month or year."""
        size = STEPS[self.frequency]
        on_boundary = self.starts // size != self.ends // size
        return on_boundary[:-1] & on_boundary[1:]

    def covers(self, span: Span) -> bool:
        return bool(self.ends[0] < span.first and span.last < self.starts[-1])

    def steps_in(self, span: Span) -> slice:
        """The steps that have a day in a span."""
        start = int(np.searchsorted(self.ends[1:], span.first))
        return slice(start, max(start, int(np.searchsorted(self.starts[:-1], span.last, "right"))))

    def cuts_a_step(self, span: Span) -> bool:
        steps = self.steps_in(span)
        return bool(self.starts[steps.start] < span.first or self.ends[steps.stop] > span.last)

    def coarsened(self, frequency: str) -> tuple[Self, np.ndarray]:
        """Longer steps, and which of them holds each of these."""
        labels = self.starts[:-1] // STEPS[frequency]
        _, firsts, holder = np.unique(labels, return_index=True, return_inverse=True)
        return type(self)(frequency, self.calendar, self.edges[[*firsts, -1]]), holder

    def coordinates(self) -> dict[str, Any]:
        """Each step's first day, and its number of days."""
        days = self.edges[:-1]
        if self.calendar == STANDARD:
            time = days.astype("datetime64[D]").astype("datetime64[s]")
        else:
            time = cftime.num2date(days, _EPOCH, self.calendar)
        return {"time": time, "days": ("time", self.days, {"long_name": "Days covered"})}

    def drawn_edges(self) -> np.ndarray:
        """`edges` for a plot's axis. A model's year is stretched over the real one."""
        if self.calendar not in _DAYS_A_YEAR:
            return self.edges.astype("datetime64[D]").astype("datetime64[s]")
        years, day = np.divmod(self.edges, _DAYS_A_YEAR[self.calendar])
        start, end = (
            (years + later).astype("datetime64[Y]").astype("datetime64[s]") for later in (0, 1)
        )
        return start + (end - start) * (day / self.days_a_year)


def timeline_of(dataset: xr.Dataset, label: str) -> Timeline:
    """From the time bounds or, without them, from the stamps."""
    stamps = dataset["time"].values
    calendar = STANDARD if stamps.dtype.kind == "M" else getattr(stamps[0], "calendar", None)
    if not calendar:
        raise AwraxError(f"{label}: time does not hold dates")
    days = _day_numbers(stamps, calendar)
    dates = _dates(days, calendar)
    # A run's own word comes first, so that a day from each month does not pass for its total.
    if (frequency := str(dataset.attrs.get("frequency"))) not in STEPS:
        step = np.diff(days).min() if len(days) > 1 else 1
        frequency = "daily" if step < 28 else "monthly" if step < 360 else "annual"

    if "time_bounds" in dataset.variables:
        bounds = dataset["time_bounds"].transpose("time", ...).values
        first, after = _day_numbers(bounds, calendar).T
    elif frequency == "daily":
        first, after = days, days + 1
    else:
        log.warning("%s: has no time_bounds, so every %s step is taken as whole", label, frequency)
        months = 12 * (dates // YEAR) + (dates // MONTH % 100 - 1) * (frequency == "monthly")
        first, after = (
            _first_days(months + later, calendar)
            for later in (0, 1 if frequency == "monthly" else 12)
        )
    if (broken := first[1:] != after[:-1]).any():
        before, following = map(spelled, dates[broken.argmax() :][:2])
        raise AwraxError(
            f"{label}: time goes from {before} to {following}; its {frequency} steps must follow "
            "one another without a gap"
        )
    return Timeline(frequency, calendar, np.append(first, after[-1]))


def _day_numbers(stamps: np.ndarray, calendar: str) -> np.ndarray:
    if stamps.dtype.kind == "M":
        return stamps.astype("datetime64[D]").astype(int)
    return np.floor(cftime.date2num(stamps, _EPOCH, calendar)).astype(int)


def _first_days(months: np.ndarray, calendar: str) -> np.ndarray:
    stamps = [cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar) for m in months.tolist()]
    return _day_numbers(np.array(stamps), calendar)


def _dates(days: np.ndarray, calendar: str) -> np.ndarray:
    stamps = cftime.num2date(days, _EPOCH, calendar)
    return np.array([each.year * YEAR + each.month * MONTH + each.day for each in stamps])
