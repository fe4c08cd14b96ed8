"""Tell running totals from each step's own amounts, and find when they start again.

ERA5-Land's run on from 00:00 UTC and ERA5's do not, yet the two have the same names and
attributes, and some copies of ERA5-Land have been differenced. So the values decide.
"""

from collections.abc import Hashable, Mapping
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from awrax.inputs.normalise.clock import DAY
from awrax.inputs.normalise.steps import Steps

NOISE = 0.01  # mm or MJ m-2: what packing may leave between equal totals
ENOUGH = 24  # steps that follow a total above zero
SAMPLE_SIDE = 48
LOOK_VALUES = 2**22  # decoded for one look, or three days where that is more


class Restarts(NamedTuple):
    """Totals start again every `period` seconds, at `phase`. With no period, wherever they fall."""

    period: int = 0
    phase: int = 0

    def at(self, seconds: np.ndarray) -> np.ndarray:
        """Whether each stamp is the first of a new total."""
        return (seconds - self.phase) % max(self.period, 1) + (not self.period) == 0


def find_restarts(
    steps: Steps, seconds: np.ndarray, step: int, space: Mapping[Hashable, int], is_smooth: bool
) -> Restarts | None:
    """None for amounts. Flow `is_smooth`: its own amounts may rise or stay level for days."""
    sample = {dim: slice(0, n, ceil(n / SAMPLE_SIDE)) for dim, n in space.items()}
    length = int(np.clip(LOOK_VALUES // prod(space.values()), 3 * DAY // step, 60 * DAY // step))
    counts, seen = np.zeros((4, DAY // step)), 0  # by the time of day
    for start in range(0, len(seconds) - 1, length):
        rows = range(start, min(start + length + 1, len(seconds)))
        values, times = steps.read(rows, sample).reshape(len(rows), -1), seconds[start : rows.stop]
        change = np.where(np.diff(times)[:, np.newaxis] == step, np.diff(values, axis=0), np.nan)
        noise = 1e-5 * np.fmax.reduce(values, None) if is_smooth else NOISE
        wet = (values[:-1] > noise) & ~np.isnan(change)
        kinds = wet, change < -noise, change > noise, wet & (np.abs(change) <= noise)
        for row, kind in zip(counts, kinds, strict=True):
            np.add.at(row, times[1:] % DAY // step, kind.sum(axis=1))
        if (seen := seen + int(wet.any(axis=1).sum())) >= 3 * ENOUGH:
            break
    restarts = _judged(counts, step, int(seconds[0] % step), seen >= ENOUGH)
    is_brief = seconds[rows.stop - 1] - seconds[0] < 14 * DAY if len(seconds) > 1 else True
    return None if is_smooth and restarts and not restarts.period and is_brief else restarts


def _judged(counts: np.ndarray, step: int, offset: int, is_enough: bool) -> Restarts | None:
    wet, falls, rises, holds = counts
    slots = np.arange(len(wet))
    first = slots[falls > 0][0] if falls.any() else 1 % len(wet)
    period = np.gcd.reduce([len(wet), *(slots[falls > 0] - first)])
    fresh = (slots - first) % period == 0
    # Amounts that are level through each day change only around its midnight.
    rises_within = rises[~fresh & (slots > 0)].sum() if step < DAY else rises.sum()
    # In a few long steps, sunshine's own amounts may only rise, but they never stay level.
    is_held = holds[~fresh].any() if period > 1 else holds.any()
    if not rises_within or (step >= DAY // 4 and not is_held):
        return None
    is_from_midnight = (period, first) == (len(wet), 1)
    if (
        period > 1
        and 2 * falls.sum() >= wet[fresh].sum()
        and (is_from_midnight or (is_enough and is_held))
    ):
        return Restarts(int(period * step), int(first * step + offset))
    is_rare = (
        is_enough and is_held and 5 * falls.sum() < wet.sum() and 2 * falls.sum() < rises_within
    )
    return Restarts() if is_rare or (step < DAY and not falls.any()) else None
