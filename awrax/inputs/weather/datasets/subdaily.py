"""Make sub-daily files daily: plan which steps make each day, and say what was done."""

from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np

from awrax.base.calendars import Calendar
from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import log
from awrax.inputs.grids.lazy import Field, array_of, chunks_of, closing
from awrax.inputs.grids.packing import MARKS
from awrax.inputs.grids.time_axis import calendar_of
from awrax.inputs.units import conversion_for, is_amount
from awrax.inputs.weather.datasets.clock import (
    DAY,
    HOUR,
    INTO_STEP,
    clock_text,
    is_hour_ending,
    seconds_of,
    stamp_place,
    step_of,
)
from awrax.inputs.weather.datasets.pieces import Piece
from awrax.inputs.weather.datasets.running_totals import running_kind
from awrax.inputs.weather.datasets.steps import Days, Rule, Steps
from awrax.settings.inputs.section import Inputs
from awrax_kernels.weather.variables import FORCING

_EXTREMES = {"tmax": np.maximum, "tmin": np.minimum}
# A day's mean or maximum would hide these from the check of its range.
_HIDDEN_MARKS = tuple(mark for mark in MARKS if mark in (-99, -999, -9999) or mark < -9999)


def made_daily(name: str, pieces: Sequence[Piece], inputs: Inputs, says: bool) -> list[Piece]:
    """One variable's files, which share their places. A day that lacks a step is left out."""
    times = {id(each): seconds_of(each.array["time"].values, each.file.label) for each in pieces}
    pieces = sorted(pieces, key=lambda each: times[id(each)][0])
    seconds = np.concatenate([times[id(each)] for each in pieces])
    lengths = [each.array.sizes["time"] for each in pieces]
    step = step_of(seconds, np.repeat(np.arange(len(pieces)), lengths), pieces)
    first, calendar = pieces[0], _calendar(pieces)
    label = f"{first.file.label}: {first.array.name}"
    steps = Steps(
        [_field(name, each) for each in pieces],
        np.cumsum([0, *lengths]),
        min(chunks_of(first.array).get("time", 1), lengths[0]),
    )
    space = {dim: size for dim, size in first.array.sizes.items() if dim != "time"}

    summed, running = _are_amounts(name, pieces), None
    if summed:
        with blaming(first.file.label, f"{first.array.name} cannot be read"):
            running = running_kind(steps, seconds, step, space)
        if close := closing(each.close for each in pieces):
            close()
    if summed and not running and step > HOUR and is_hour_ending(first):
        raise _sampled(name, first, step)
    dawn = round(HOUR * (inputs.day_start - (inputs.utc_offset or 0)))
    if running:
        place, why = "end", "as running totals are"
    elif inputs.stamped_at:
        place, why = inputs.stamped_at, "by inputs.stamped_at"
    else:
        place, why = stamp_place(first, seconds, step, dawn)
    starts = seconds - round(step * INTO_STEP[place])

    known = np.ones(len(starts), bool)
    if running:  # a difference needs the step before it
        known = np.append(False, np.diff(starts) == step)
        known |= (starts % DAY == 0) & (running == "daily")
    day = (starts + step // 2 - dawn) // DAY
    days, firsts = np.unique(day, return_index=True)
    whole = np.add.reduceat(known.astype(int), firsts) == DAY // step
    if not whole.any():
        raise AwraxError(
            f"{label} has no whole day of {step / HOUR:g} h steps from {clock_text(dawn)}"
        )
    opens = int(starts[firsts[whole][0]])
    restart = -opens % DAY // step
    rule = Rule(
        _EXTREMES.get(name, np.add),
        DAY // step,
        1 if summed or name in _EXTREMES else DAY // step,
        range(restart, restart + (running == "daily")) if running else None,
    )
    if says:
        how = "sum" if summed else rule.combine.__name__ if name in _EXTREMES else "mean"
        log.info(
            "%s: daily %s is the %s of its %g h steps%s, from %s on the file's clock; each is "
            "stamped at its %s, %s",
            label, name, how, step / HOUR, ", taken from running totals" * bool(running),
            clock_text(opens), place, why,
        )  # fmt: skip
        if (opens - dawn) % DAY:
            log.warning(
                "%s: no step starts at %s, so its days start at %s",
                *(label, clock_text(dawn), clock_text(opens)),
            )
    _say_incomplete(label, days, whole, calendar, says)
    return list(_by_file(name, pieces, steps, rule, calendar.stamps(days[whole]), firsts[whole]))


def _by_file(
    name: str,
    pieces: Sequence[Piece],
    steps: Steps,
    rule: Rule,
    stamps: np.ndarray,
    firsts: np.ndarray,
) -> Iterator[Piece]:
    """A day goes to the file that has its noon. Each holds only the files that its days touch."""
    owners = np.searchsorted(steps.edges, firsts + rule.steps // 2, "right") - 1
    for owner in np.unique(owners):
        own, (file, array, _) = owners == owner, pieces[owner]
        rows = (
            max(firsts[own][0] - (rule.restarts is not None), 0),
            firsts[own][-1] + rule.steps - 1,
        )
        low, high = np.searchsorted(steps.edges, rows, "right") - 1
        near = Steps(steps.fields[low : high + 1], steps.edges[low : high + 2], steps.chunk)
        space = {dim: size for dim, size in array.sizes.items() if dim != "time"}
        attrs = {k: v for k, v in array.attrs.items() if k == "grid_mapping"}
        variable = Days(near, firsts[own], rule, space).as_variable(
            attrs | {"units": FORCING[name].unit},
            chunks_of(array) | {"time": ceil(steps.chunk / rule.steps)},
        )
        places = array.coords.to_dataset().drop_dims("time").assign_coords(time=stamps[own])
        close = closing(each.close for each in pieces[low : high + 1])
        yield Piece(file, array_of(variable, places.coords, array.name), close)


def _field(name: str, piece: Piece) -> Field:
    conversion = conversion_for(piece.array, FORCING[name], piece.file.label)
    return Field(piece.array.variable, conversion, _HIDDEN_MARKS)


def _calendar(pieces: Sequence[Piece]) -> Calendar:
    calendars = {calendar_of(each.array, each.file.label): each.file.label for each in pieces}
    if len(calendars) > 1:
        raise AwraxError(f"{' and '.join(calendars.values())}: are on different calendars")
    return next(iter(calendars))


def _are_amounts(name: str, pieces: Sequence[Piece]) -> bool:
    """Whether steps are summed. Only a unit tells an hour's amount from a rate."""
    declared, kinds = FORCING[name], {}
    for file, array, _ in pieces if declared.unit.endswith(" d-1") else ():
        if not (unit := str(array.attrs.get("units", "")).strip()):
            amount = declared.unit.removesuffix(" d-1")
            raise AwraxError(
                f"{file.label}: {array.name} is sub-daily and has no unit, so it may be amounts or "
                f'rates. For the amount in each step:\n[inputs.variables]\n{name} = {{ name = "'
                f'{array.name}", unit = "{amount}" }}'
            )
        kinds[is_amount(unit, declared)] = file.label
    if len(kinds) > 1:
        raise AwraxError(f"{kinds[True]}: {name} is an amount, and in {kinds[False]} it is a rate")
    return True in kinds


def _sampled(name: str, piece: Piece, step: int) -> AwraxError:
    unit, hours = piece.array.attrs["units"], f"{step / HOUR:g}"
    return AwraxError(
        f"{piece.file.label}: {piece.array.name} comes every {hours} h, and its product's amounts "
        "are for one hour each, so their sum would fall short. Get every hour, or take these as a "
        f'sample:\n[inputs.variables]\n{name} = {{ unit = "{unit}/h" }}  # or "{unit}/({hours} h)" '
        f"if each is the total of {hours} h"
    )


def _say_incomplete(
    label: str, days: np.ndarray, whole: np.ndarray, calendar: Calendar, says: bool
) -> None:
    kept = days[whole]
    inside = (kept[0] < days) & (days < kept[-1])
    if len(gaps := days[inside & ~whole]):
        dates = ", ".join(map(calendar.text, gaps[:5])) + ", ..." * (len(gaps) > 5)
        log.warning("%s: days that lack some of their steps are gaps: %s", label, dates)
    if says and not whole[~inside].all():
        span = calendar.span(range(kept[0], kept[-1] + 1))
        log.warning("%s: incomplete days at its ends are left out, which leaves %s", label, span)
