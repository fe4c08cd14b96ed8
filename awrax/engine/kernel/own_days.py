"""Run each site over its own days, as if it were alone."""

from itertools import pairwise

import numpy as np

from awrax.base.calendars import Calendar
from awrax.base.periods import Periods
from awrax.engine.kernel.calls import CallShape, Lanes, advance_lanes
from awrax.inputs.weather.own_days import Spans, inside
from awrax_kernels.backends.lane import Program
from awrax_kernels.core.variables import Variable

_UNUSED = 10.0  # a value that needs no repair


def without_other_days(
    declared: Variable, values: np.ndarray, days: range, spans: Spans
) -> np.ndarray:
    """`(days, members, cells)`, with a harmless value on the days that a cell is not run."""
    filler = values.dtype.type(np.clip(_UNUSED, declared.low, declared.high))
    return np.where(inside(spans, days)[:, np.newaxis], values, filler)


def advance_own_days(
    spans: Spans | None,
    program: Program,
    shape: CallShape,
    shared: np.ndarray,
    lanes: Lanes,
    days: range,
    period: np.ndarray,
    calendar: Calendar,
) -> tuple[np.ndarray, np.ndarray]:
    """As `advance_lanes`, but a lane's carry stands still outside its cell's span.

    Its totals there are not to be used.
    """
    fixed = program, shape, shared
    if spans is None:
        return advance_lanes(*fixed, lanes, days, period, calendar)
    carry, count = lanes.carry.copy(), lanes.carry.shape[-1]
    first, stop = np.tile(spans, count // spans.shape[1]).clip(days.start, days.stop) - days.start
    totals = np.zeros((len(program.outputs), period[-1] - period[1] + 1, count), carry.dtype)
    if program.totals:  # a record may have ended earlier in the period that is still open
        totals[:, 0] = carry[program._replace(totals=False).carry_rows :]
    for start, end in pairwise(np.unique([first, stop]).tolist()):
        if len(own := np.flatnonzero((first <= start) & (end <= stop))):
            weather = [each[start:end, own % each.shape[-1]] for each in lanes.forcing]
            running = Lanes(lanes.fields[:, own], weather, carry[:, own])
            rows = slice(period[start + 1] - period[1], period[end] - period[1] + 1)
            carry[:, own], totals[:, rows, own] = advance_lanes(
                *fixed, running, days[start:end], period[start : end + 1], calendar
            )
    return carry, totals


def own_lengths(spans: Spans, periods: Periods, finished: range) -> np.ndarray:
    """`(periods, cells)`: the days that each cell is run in each period, or NaN for none."""
    edges = periods.bounds(np.array(finished))[..., np.newaxis].clip(*spans)
    lengths = edges[:, 1] - edges[:, 0]
    return np.where(lengths > 0, lengths, np.nan)
