"""Inputs that come less often than daily: which days each stands for, and its daily values."""

from collections.abc import Mapping

import numpy as np

from awrax.base.calendars import STANDARD, Calendar
from awrax.inputs.grids.ranges import infeasible
from awrax_kernels.core.variables import Variable


def composite_periods(stamps: np.ndarray, calendar: Calendar = STANDARD) -> dict[int, range]:
    """The days that each of some rising day numbers stands for.

    Monthly and yearly stamps stand for their calendar month or year, as does a lone one for its
    year. Any other is the first day of its period.
    """
    step = int(np.median(np.diff(stamps))) if len(stamps) > 1 else 365
    if step >= 360 or 28 <= step <= 31:
        months = 12 if step >= 360 else 1
        first = calendar.month_of(stamps) // months * months
        starts, stops = calendar.month_start(first), calendar.month_start(first + months)
        if len(set(starts)) == len(stamps):
            return dict(zip(stamps.tolist(), map(range, starts, stops), strict=True))
    following = np.append(stamps[1:], stamps[-1] + step)
    stops = np.where(following - stamps < 1.5 * step, following, stamps + step)
    return dict(zip(stamps.tolist(), map(range, stamps, stops), strict=True))


def daily_values(
    composites: Mapping[range, np.ndarray],
    days: range,
    interpolated: Variable | None,
    into: np.ndarray,
) -> None:
    """Fill the days that the composites cover.

    An `interpolated` variable runs straight from middle to middle. It stays level towards a
    neighbour that is missing or impossible, and any other variable always does.
    """
    ending, starting = ({getattr(p, end): p for p in composites} for end in ("stop", "start"))
    for period, own in composites.items():
        for day in range(max(period.start, days.start), min(period.stop, days.stop)):
            offset = day - _middle(period)
            other = ending.get(period.start) if offset < 0 else starting.get(period.stop)
            into[day - days.start] = own
            if interpolated and other:
                towards = np.where(
                    infeasible(composites[other], interpolated), own, composites[other]
                )
                into[day - days.start] += (
                    offset / (_middle(other) - _middle(period)) * (towards - own)
                )


def _middle(period: range) -> float:
    return (period.start + period.stop - 1) / 2
