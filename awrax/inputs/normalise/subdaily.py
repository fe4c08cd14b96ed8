"""Make sub-daily values daily: plan which steps make each day, and say what was done."""

from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np
import xarray as xr

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import files_text, listed, log
from awrax.inputs.advice import mending
from awrax.inputs.formats.raw import STAMPED_AT, TABLE, ZONE, Opened
from awrax.inputs.grids.lazy import Field, array_of, chunks_of, closing
from awrax.inputs.grids.time_axis import calendar_of
from awrax.inputs.normalise.clock import (
    DAY,
    HOUR,
    INTO_STEP,
    clock_changes,
    clock_text,
    is_hour_ending,
    issued_at,
    likely_place,
    repeating,
    seconds_of,
    usual_step,
)
from awrax.inputs.normalise.idle_keys import KeyUse
from awrax.inputs.normalise.running_totals import AMOUNTS, Restarts, restarts_in
from awrax.inputs.normalise.steps import Days, Rule, Steps
from awrax.inputs.units import conversion_for, is_amount, unit_of
from awrax.settings.inputs.section import Inputs
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.variables import EXCHANGES, FORCING

_EXTREMES = {"tmax": np.maximum, "tmin": np.minimum}
_SUMMABLE = *AMOUNTS, *EXCHANGES
# A day's mean or maximum would hide these from the check of its range.
_HIDDEN_MARKS = (-99, -999, -9999, -99999, -32767, -32768)


def made_daily(
    declared: Variable, pieces: Sequence[Opened], is_running: bool | None, use: KeyUse
) -> list[Opened] | None:
    """One variable's files, which share their places. None for days that are no running total."""
    name, inputs = declared.name, use.inputs
    pieces, seconds, zone = _in_order(pieces)
    step, (label, first, *_) = min(usual_step(seconds), DAY), pieces[0]
    what, is_table = f"{label}: {first.name}", TABLE in first.attrs
    calendar = calendar_of(first, label)
    changes = clock_changes(seconds, step) * (calendar == STANDARD and ZONE not in first.coords)
    _require_order(pieces, seconds, step, changes)
    steps = _steps_of(declared, pieces)
    summed, restarts = step == DAY or _are_amounts(declared, pieces), None
    if is_running and not (summed and name in _SUMMABLE):
        raise no_total(pieces[0])
    if (summed or name == "precip") and is_running is not False:
        is_accumulated = first.attrs.get("GRIB_stepType") == "accum"
        issued = issued_at(first) if is_accumulated else None
        issued = issued if issued == issued_at(pieces[-1].array) else None
        with blaming(label, f"{first.name} cannot be read"):
            restarts = restarts_in(steps, seconds, step, name, bool(is_running), issued)
        if close := closing(each.close for each in pieces):
            close()
    if restarts and not is_running:
        _warn_of_total(what, restarts, summed)
    restarts = restarts if summed else None
    if step == DAY and not restarts:
        return None
    if summed and not restarts and step > HOUR and is_hour_ending(first.name) and not is_table:
        raise _sampled(what, declared, first, step, inputs)
    ahead = 0.0 if inputs.utc_offset is None or np.isnan(zone) else inputs.utc_offset - zone
    dawn = round(HOUR * (inputs.day_start - ahead)) * (step < DAY)
    if step < DAY:
        use.effects |= {"day_start", "stamped_at"} | (set() if np.isnan(zone) else {"utc_offset"})
    if restarts:
        asked = is_table and inputs.stamped_at
        place, why = restarts.place(step) or asked or "end", "as such totals are"
    elif inputs.stamped_at and (summed or name in FORCING):
        place, why = inputs.stamped_at, "by inputs.stamped_at"
    else:
        place, why = first.attrs.get(STAMPED_AT) or likely_place(seconds, step, dawn, is_table)
    starts = seconds - round(step * INTO_STEP[place])
    days, firsts, counts = np.unique(
        (starts + step // 2 - dawn) // DAY, return_index=True, return_counts=True
    )
    # A day is whole if its steps are evenly spaced. A mean's spacing may change over time.
    apart = np.diff(seconds, prepend=seconds[0]) - changes
    spacing = DAY / np.maximum(counts + np.add.reduceat(changes, firsts) / step, 1)
    known = apart == np.repeat(spacing, counts)
    known[firsts] = ((apart == step) | restarts.at(seconds))[firsts] if restarts else True
    if is_table:
        known &= ~np.isnan(steps.read(range(len(seconds)), {"catchment": slice(None)})).all(axis=1)
    whole = np.logical_and.reduceat(known, firsts) & (spacing <= max(step, HOUR * (not summed)))
    if not whole.any():
        if is_table and steps.edges[1] > 1:
            what = f"{repeating(label, first, seconds[: steps.edges[1]] // DAY)}, and"
        raise AwraxError(
            f"{what} has no whole day of {step / HOUR:g} h steps from {clock_text(dawn)}"
        )
    opens, how = int(starts[firsts[whole][0]]), _EXTREMES.get(name, np.add)
    log.info(
        "%s: daily %s is the %s of its %g h steps%s, from %s on the file's clock; each is "
        "stamped at its %s, %s",
        what, name, "sum" if summed else how.__name__.replace("add", "mean"), step / HOUR,
        ", taken from running totals" * bool(restarts), clock_text(opens), place, why,
    )  # fmt: skip
    if (opens - dawn) % DAY and not is_table and step < DAY:
        times = map(clock_text, (dawn, opens))
        log.warning("%s: no step starts at %s, so its days start at %s", what, *times)
    if changes.any():
        log.warning(
            "%s: its clock follows daylight saving, so some days have 23 or 25 hours", label
        )
    kept = _kept(what, days, whole, calendar, is_table)
    means = DAY / spacing if name in ("precip", "solar", "pet") else counts
    divisors = np.where(whole, 1 if summed or name in _EXTREMES else means, np.nan)
    fresh = np.flatnonzero(restarts.at(seconds)) if restarts else None
    by_falls = bool(restarts and not restarts.period)
    rule = Rule(how, firsts[kept], counts[kept], divisors[kept], fresh, by_falls)
    return list(_by_file(declared, pieces, steps, rule, calendar.stamps(days[kept])))


def _warn_of_total(what: str, restarts: Restarts, is_summed: bool) -> None:
    if not is_summed:
        log.warning(
            "%s: is read as a rate, by its unit, yet grows as a running total does; if it is one, "
            'say precip.unit = "mm" in [inputs.variables], or its own unit of depth', what,
        )  # fmt: skip
    elif restarts.period < DAY and not restarts.is_forecast:
        again = f"every {restarts.period / HOUR:g} h" if restarts.period else "wherever it falls"
        log.warning(
            "%s: is taken as a running total that starts again %s, from zero; if it is none, give "
            "it running_total = false in the config's variables", what, again,
        )  # fmt: skip


def no_total(piece: Opened) -> AwraxError:
    return AwraxError(
        f"{piece.label}: {piece.array.name} is no series of amounts, such as mm, so it cannot be "
        "a running_total; leave that key out, or state its unit"
    )


def _steps_of(declared: Variable, pieces: Sequence[Opened]) -> Steps:
    fields = [
        Field(k.array.variable, conversion_for(k.array, declared, k.label), _HIDDEN_MARKS)
        for k in pieces
    ]
    edges = np.cumsum([0, *(each.array.sizes["time"] for each in pieces)])
    return Steps(fields, edges, min(chunks_of(pieces[0].array).get("time", 1), int(edges[1])))


def _in_order(pieces: Sequence[Opened]) -> tuple[list[Opened], np.ndarray, float]:
    """With their times in standard time, and its hours ahead of UTC or NaN."""
    if len({calendar_of(each.array, each.label) for each in pieces}) > 1:
        raise AwraxError(f"{files_text(k.label for k in pieces)}: are on different calendars")
    pieces = sorted(pieces, key=lambda each: each.array["time"].values[0])
    is_table = TABLE in pieces[0].array.attrs
    for at, array in enumerate(each.array for each in pieces if is_table):
        utc = seconds_of(array["time"].values, "") - HOUR * np.nan_to_num(array.coords.get(ZONE, 0))
        # A table may open with the last row of the one before.
        is_shared = at and array["time"].values[0] == pieces[at - 1].array["time"].values[-1]
        rows = np.argsort(utc, kind="stable")[int(is_shared) :]
        pieces[at] = pieces[at]._replace(array=array.isel(time=rows))
    times = [seconds_of(each.array["time"].values, each.label) for each in pieces]
    zones = (each.array.coords.get(ZONE, np.nan if is_table else 0.0) for each in pieces)
    ahead = np.concatenate(list(map(np.broadcast_to, zones, map(len, times))))
    summer = np.round(HOUR * np.nan_to_num(ahead - ahead.min())).astype(int)
    return pieces, np.concatenate(times) - summer, float(ahead.min())


def _require_order(
    pieces: list[Opened], seconds: np.ndarray, step: int, changes: np.ndarray
) -> None:
    """In a table, a repeated row only spoils its day."""
    owners = np.repeat(np.arange(len(pieces)), [each.array.sizes["time"] for each in pieces])
    is_lenient = (np.diff(owners) == 0) & (TABLE in pieces[0].array.attrs)
    back = (np.diff(seconds) - changes[1:] <= 0) & ~is_lenient
    if back.any() or DAY % step:
        at = int(back.argmax()) + 1
        (label, array, *_), before = pieces[owners[at]], pieces[owners[at - 1]].label
        day, within = divmod(int(seconds[at]), DAY)
        if not back.any():
            fault = f"breaks its step of {step / HOUR:g} h; steps must be even, and divide the day"
        elif owners[at] == owners[at - 1]:
            fault = "is repeated or out of order"
        else:
            fault = f"is within the times of {before}; give each time once"
        when = f"{calendar_of(array, label).text(day)} {clock_text(within)}"
        raise AwraxError(f"{label}: {array.name}: {when} {fault}")


def _by_file(
    declared: Variable, pieces: Sequence[Opened], steps: Steps, rule: Rule, stamps: np.ndarray
) -> Iterator[Opened]:
    """A day goes to the file that has its noon. Each holds only the files that its days touch."""
    owners = np.searchsorted(steps.edges, rule.firsts + rule.counts // 2, "right") - 1
    for owner in np.unique(owners):
        own, array = owners == owner, pieces[owner].array
        days = rule._replace(
            firsts=rule.firsts[own], counts=rule.counts[own], divisors=rule.divisors[own]
        )
        first = max(days.firsts[0] - (rule.fresh is not None), 0)
        last = days.firsts[-1] + days.counts[-1] - 1
        low, high = np.searchsorted(steps.edges, [first, last], "right") - 1
        near = Steps(steps.fields[low : high + 1], steps.edges[low : high + 2], steps.chunk)
        space = {dim: size for dim, size in array.sizes.items() if dim != "time"}
        attrs = {k: v for k, v in array.attrs.items() if k in ("grid_mapping", TABLE)}
        variable = Days(near, days, space).as_variable(
            attrs | {"units": declared.unit},
            chunks_of(array) | {"time": ceil(steps.chunk / days.counts[0])},
        )
        places = array.coords.to_dataset().drop_dims("time").assign_coords(time=stamps[own])
        close = closing(each.close for each in pieces[low : high + 1])
        yield pieces[owner]._replace(
            array=array_of(variable, places.coords, array.name), close=close
        )


def _are_amounts(declared: Variable, pieces: Sequence[Opened]) -> bool:
    """Whether steps are summed. Only a unit tells an hour's amount from a rate."""
    name, kinds = declared.name, {}
    for label, array, *_ in pieces if name in _SUMMABLE else ():
        if not unit_of(array) and TABLE not in array.attrs and name != "streamflow":
            raise AwraxError(
                f"{label}: {array.name} is sub-daily and has no unit, so it may be amounts or "
                "rates; give it a 'units' attribute, such as 'mm' or 'kg m-2 s-1'"
                + f", or state it in [inputs.variables], as {name}.unit"
                * (name in FORCING)
            )
        kinds[is_amount(unit_of(array)) if unit_of(array) else name != "streamflow"] = label
    if len(kinds) > 1:
        raise AwraxError(f"{kinds[True]}: {name} is an amount, and in {kinds[False]} it is a rate")
    return True in kinds


def _sampled(
    what: str, declared: Variable, array: xr.DataArray, step: int, inputs: Inputs
) -> AwraxError:
    unit, hours = unit_of(array), f"{step / HOUR:g}"
    lines = mending(inputs.variables, declared.name, f'unit = "{unit}/h"')
    return AwraxError(
        f"{what} comes every {hours} h, and its product's amounts are for one hour each, so their "
        f"sum would fall short. Get every hour, or take these as a sample:{lines}  "
        f'# or "{unit}/({hours} h)" if each is the total of {hours} h'
    )


def _kept(
    what: str, days: np.ndarray, whole: np.ndarray, calendar: Calendar, is_table: bool
) -> np.ndarray:
    """A table keeps a row for a day that is a gap."""
    first, last = days[whole][[0, -1]]
    inside = (first <= days) & (days <= last)
    if gaps := list(map(calendar.text, days[inside & ~whole])):
        log.warning(
            "%s: %d incomplete days that lack some of their steps are gaps: %s",
            what, len(gaps), listed(gaps),
        )  # fmt: skip
    if not inside.all():
        span = calendar.span(range(first, last + 1))
        log.warning("%s: incomplete days at its ends are left out, which leaves %s", what, span)
    return np.asarray(inside if is_table else whole)
