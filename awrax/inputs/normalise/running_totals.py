"""Tell running totals from each step's own amounts, and find when they start again.

ERA5-Land's run on from 00:00 UTC and ERA5's do not, yet the two have the same names and
attributes, and some copies of ERA5-Land have been differenced. So the values decide.
"""

from collections.abc import Callable
from functools import partial
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from awrax.inputs.normalise.clock import DAY, HOUR
from awrax.inputs.normalise.steps import Steps

FLOWS = "streamflow", "qtot"
AMOUNTS = "precip", "pet", "solar", "et", *FLOWS
NOISE = 0.01  # mm or MJ m-2: what packing may leave between equal totals
ENOUGH = 24  # steps that follow a total above zero
LEAST_GAIN = 20  # mm: daily values that rise by less are taken as they stand
LONGEST_RISE = 250  # days: no season rises for longer
SAMPLE_SIDE = 48
FORECAST_LOOK = 128  # steps
LOOK_VALUES = 2**22  # decoded for one look, or three days where that is more
LONGEST_LOOK, LONGEST_SEARCH = 60, 400  # days; a search is limited only for daily values


class Restarts(NamedTuple):
    """Totals start again every `period` seconds, at `phase`. With no period, wherever they fall."""

    period: int = 0
    phase: int = 0
    from_zero: bool = False
    """Whether the record opens with nothing gathered."""
    is_forecast: bool = False
    """Whether the file itself says that the total runs from a forecast's start."""

    def at(self, seconds: np.ndarray) -> np.ndarray:
        """Whether each of a record's stamps is known to be the first of a new total."""
        fresh = (seconds - self.phase) % max(self.period, 1) + (not self.period) == 0
        fresh[0] |= self.from_zero
        return np.asarray(fresh)

    def place(self, step: int) -> str | None:
        """Where in its step a value is stamped, if the restarts show that."""
        if step == DAY or (self.period and step <= HOUR and not self.phase % self.period):
            return "start"  # nobody restarts a total just before midnight
        return "end" if self.period and self.phase % self.period == step else None


class _Changes(NamedTuple):
    """How each value differs from the one before, summed for each time of day."""

    wet: np.ndarray
    """Values that follow one above zero."""
    falls: np.ndarray
    rises: np.ndarray
    holds: np.ndarray
    bends: np.ndarray
    """Rises that differ from the rise before."""
    gained: np.ndarray
    slipped: np.ndarray
    """The sums, at a mean place, of the rises and of the falls too small to be restarts."""


def restarts_in(
    steps: Steps, seconds: np.ndarray, step: int, name: str, is_running: bool, issued: int | None
) -> Restarts | None:
    """From a lattice of the files' places. The config may say that it `is_running`.

    A forecast's accumulation needs less proof, since it may have few wet steps. It was `issued`
    at that second.
    """
    space = {dim: size for dim, size in steps.fields[0].variable.sizes.items() if dim != "time"}
    lattice = {dim: slice(0, size, ceil(size / SAMPLE_SIDE)) for dim, size in space.items()}
    read = partial(steps.read, space=lattice)
    if issued is not None and step < DAY:
        change = np.diff(read(range(min(len(seconds), FORECAST_LOOK))), axis=0)
        # A differenced copy keeps the attributes, but falls about as far as it rises.
        if -10 * change[change < 0].sum() < change[change > 0].sum():
            from_zero = seconds[0] <= issued + step or _opens_at_zero(read)
            return Restarts(from_zero=bool(from_zero), is_forecast=True)
    found = find_restarts(read, seconds, step, prod(space.values()), name)
    if not (found or is_running):
        return None
    return (found or Restarts())._replace(from_zero=_opens_at_zero(read))


def _opens_at_zero(read: Callable[[range], np.ndarray]) -> bool:
    return bool(np.fmax.reduce(read(range(1)), None) == 0)


def find_restarts(
    read: Callable[[range], np.ndarray], seconds: np.ndarray, step: int, size: int, name: str
) -> Restarts | None:
    """None for amounts. Reading a step decodes `size` values."""
    is_smooth = name in FLOWS or (step == DAY and name != "precip")  # it may rise for days
    seconds = seconds[:LONGEST_SEARCH] if step == DAY else seconds
    length = int(np.clip(LOOK_VALUES // size, 3 * DAY // step, LONGEST_LOOK * DAY // step))
    totals, seen = _Changes(*np.zeros((len(_Changes._fields), DAY // step))), 0
    for start in range(0, len(seconds) - 1, length):
        rows = range(start, min(start + length + 1, len(seconds)))
        values, times = read(rows).reshape(len(rows), -1), seconds[start : rows.stop]
        own = _changes(values, np.diff(times) == step, is_smooth)
        for total, each in zip(totals, own, strict=True):
            np.add.at(total, times[1:] % DAY // step, each)
        seen += int(np.count_nonzero(own.wet))
        falls_often = np.count_nonzero(own.falls) > 2 and 5 * totals.falls.sum() > totals.wet.sum()
        if falls_often if step == DAY else seen >= 3 * ENOUGH:
            break
    if is_smooth and step == DAY:
        return Restarts() if _only_grows(totals, seen) else None
    restarts = _judged(totals, step, int(seconds[0] % step), seen >= ENOUGH)
    is_brief = seconds[rows.stop - 1] - seconds[0] < 14 * DAY if len(seconds) > 1 else True
    return None if is_smooth and restarts and not restarts.period and is_brief else restarts


def _changes(values: np.ndarray, is_next: np.ndarray, is_smooth: bool) -> _Changes:
    """For each step of `(steps, places)` but the first."""
    change = np.where(is_next[:, np.newaxis], np.diff(values, axis=0), np.nan)
    noise = 1e-5 * np.fmax.reduce(values, None) if is_smooth else NOISE
    wet, falls, rises = (values[:-1] > noise) & ~np.isnan(change), change < -noise, change > noise
    size = np.nan_to_num(np.abs(change)) / max(1, np.isfinite(values).any(axis=0).sum())
    slips = falls & (values[1:] >= values[:-1] / 2)
    bends = rises & np.roll(rises, 1, 0) & (np.abs(size - np.roll(size, 1, 0)) > size / 100)
    kinds = wet, falls, rises, wet & ~falls & ~rises, bends, size * rises, size * slips
    return _Changes(*(each.sum(axis=1) for each in kinds))


def _only_grows(changes: _Changes, days: int) -> bool:
    """Whether days rise unevenly, and either drop to start again or rise past any season."""
    _, falls, rises, _, bends, gained, slipped = map(np.sum, changes)
    is_long = days >= LONGEST_RISE or (days >= ENOUGH and falls > 0 and not slipped)
    return bool(is_long and 10 * falls < rises < 4 * bends and 100 * slipped < gained)


def _judged(changes: _Changes, step: int, offset: int, is_enough: bool) -> Restarts | None:
    wet, falls, rises, holds, _, gained, slipped = changes
    slots = np.arange(len(wet))
    first = slots[falls > 0][0] if falls.any() else 1 % len(wet)
    period = np.gcd.reduce([len(wet), *(slots[falls > 0] - first)])
    fresh = ((slots - first) % period == 0) & (period > 1)
    # Amounts that are level through each day change only around its midnight.
    rises_within = rises[~fresh & (slots > 0)].sum() if step < DAY else rises.sum()
    # In a few long steps, sunshine's own amounts may only rise, but they never stay level.
    is_held = holds[~fresh].any()
    if not rises_within or (step >= DAY // 4 and not is_held):
        return None
    is_from_midnight, is_sure = (period, first) == (len(wet), 1), is_enough and is_held
    if period > 1 and 2 * falls.sum() >= wet[fresh].sum() and (is_from_midnight or is_sure):
        return Restarts(int(period * step), int(first * step + offset))
    is_rare = is_sure and 5 * falls.sum() < wet.sum() and 2 * falls.sum() < rises_within
    # Means that are held for a month, or that follow the seasons, slip about as far as they gain.
    is_rare = is_rare and 10 * slipped.sum() < gained.sum()
    if step == DAY:
        least = LEAST_GAIN if 20 * rises_within > wet.sum() else 5 * LEAST_GAIN  # as if monthly
        return Restarts() if is_rare and rises_within >= 5 and gained.sum() >= least else None
    return Restarts() if is_rare or not falls.any() else None
