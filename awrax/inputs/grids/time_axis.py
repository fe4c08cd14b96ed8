"""Read a file's time axis: its calendar, and the day that each value belongs to."""

from collections.abc import Iterator
from itertools import pairwise

import cftime
import numpy as np
import xarray as xr

from awrax.base.calendars import STANDARD, Calendar, calendar_named
from awrax.base.errors import AwraxError

_EPOCH = cftime.datetime(1970, 1, 1).toordinal()


def calendar_of(array: xr.DataArray | xr.Dataset, label: str) -> Calendar:
    """The calendar of a time axis. Refuse one that does not hold dates."""
    stamps = np.atleast_1d(array["time"].values)
    if stamps.dtype.kind == "M" and stamps.size and not np.isnat(stamps).any():
        return STANDARD
    if stamps.size and (calendar := calendar_named(getattr(stamps[0], "calendar", ""))):
        return calendar
    raise AwraxError(
        f"{label}: time does not hold dates; it needs units like 'days since 1900-01-01'"
    )


def day_numbers(array: xr.DataArray, label: str, calendar: Calendar = STANDARD) -> np.ndarray:
    """The day of each stamp, whatever its hour. Refuse any calendar but the given one."""
    if (own := calendar_of(array, label)) != calendar:
        raise AwraxError(
            f"{label}: time has the {own.name!r} calendar, and this job is on the "
            f"{calendar.name!r} one (only `awrax run` follows a climate model's, that of its "
            "forcing); convert it with xarray's convert_calendar"
        )
    stamps = np.atleast_1d(array["time"].values)
    if stamps.dtype.kind == "M":
        return stamps.astype("datetime64[D]").astype(int)
    if calendar == STANDARD:  # by count, so that the days run on through the reform of 1582
        return np.array([stamp.toordinal() for stamp in stamps]) - _EPOCH
    years, months, days = np.array([(each.year, each.month, each.day) for each in stamps]).T
    return calendar.month_start(12 * (years - 1970) + months - 1) + days - 1


def time_bounds(dataset: xr.Dataset) -> xr.Variable | None:
    """The `(time, 2)` dates between which each value holds, if the file has them."""
    if "time" not in dataset.indexes:
        return None
    time = dataset["time"]
    bounds = dataset.variables.get(time.attrs.get("bounds") or time.encoding.get("bounds"))
    if bounds is None or bounds.shape != (time.size, 2) or not time.size:
        return None
    return bounds if bounds.dtype.kind == time.dtype.kind and time.dtype.kind in "MO" else None


def starts_of_closed_periods(dataset: xr.Dataset) -> np.ndarray | None:
    """Where each stamp is the midnight that ends its time bounds, the starts of those bounds."""
    if (bounds := time_bounds(dataset)) is None or (time := dataset["time"]).dt.hour.any():
        return None
    starts, ends = bounds.values.T
    return starts if ((ends == time.values) & (starts < ends)).all() else None


def rising_days(array: xr.DataArray, label: str, calendar: Calendar) -> np.ndarray:
    """`day_numbers`, where none repeats and none is out of order."""
    days = day_numbers(array, label, calendar)
    steps = np.diff(days)
    if (steps < 1).any():
        at = int(np.argmax(steps < 1))
        day, times = days[at + 1], len(set(array["time"].values[days == days[at + 1]]))
        if steps[at] < 0:
            fault = "is out of order"
        elif times > 1:
            fault = f"has {times} values, where other days have one; keep to one step"
        else:
            fault = "appears twice; the forcing must be daily"
        raise AwraxError(f"{label}: {array.name}: {calendar.text(day)} {fault}")
    return days


def consecutive_days(
    array: xr.DataArray, label: str, calendar: Calendar, must_be_daily: bool
) -> Iterator[tuple[range, int]]:
    """Each unbroken run of days, with its position on the time axis."""
    days = rising_days(array, label, calendar)
    steps = np.diff(days)
    if must_be_daily and len(days) > 2 and steps.min() > 1:
        raise AwraxError(f"{label}: {array.name} is not daily: its steps are {steps.min()} days")
    for first, stop in pairwise([0, *(np.flatnonzero(steps > 1) + 1), len(days)]):
        yield range(days[first], days[stop - 1] + 1), int(first)


def days_of(array: xr.DataArray, label: str) -> np.ndarray:
    """The dates of a time axis, whatever the hour of its stamps."""
    return day_numbers(array, label).astype("datetime64[D]")
