"""Tell running totals from each step's own amounts.

ERA5-Land's run on from 00:00 UTC and ERA5's do not, yet the two have the same names and
attributes, and some copies of ERA5-Land have been differenced. So the values decide.
"""

from collections.abc import Hashable, Mapping
from math import ceil, prod
from typing import Literal

import numpy as np

from awrax.inputs.weather.datasets.clock import DAY
from awrax.inputs.weather.datasets.steps import Steps

Running = Literal["daily", "endless"]
"""Whether totals start again after each 00:00 of the file's clock, or never."""
NOISE = 0.01  # mm or MJ m-2: what packing may leave between equal totals
ENOUGH_RISES = 24  # steps in which totals rose somewhere, while none fell anywhere
SAMPLE_SIDE = 48
LOOK_VALUES = 2**22  # decoded for one look, or three days where that is more


def running_kind(
    steps: Steps, seconds: np.ndarray, step: int, space: Mapping[Hashable, int]
) -> Running | None:
    """Read on until the answer is plain, which a few wet or sunny days make it."""
    sample = {dim: slice(0, n, ceil(n / SAMPLE_SIDE)) for dim, n in space.items()}
    length = int(np.clip(LOOK_VALUES // prod(space.values()), 3 * DAY // step, 60 * DAY // step))
    rises, restarted, carried, held = 0, False, False, False
    for start in range(0, len(seconds) - 1, length):
        rows = range(start, min(start + length + 1, len(seconds)))
        values = steps.read(rows, sample).reshape(len(rows), -1)
        change, times = np.diff(values, axis=0), seconds[rows.start : rows.stop]
        same_day = np.diff((times - 1) // DAY) == 0
        if (change[same_day] < -NOISE).any():
            return None
        # Amounts that are level through each day, and stamped at their start, change at 00:00.
        inside = same_day & (times[1:] % DAY != 0)
        rises += int((change[inside] > NOISE).any(axis=1).sum())
        restarted |= bool((change[~same_day] < -NOISE).any())
        carried |= bool((values[:-1][~same_day] > NOISE).any())
        held |= bool(((np.abs(change) <= NOISE) & (values[1:] > NOISE))[same_day].any())
        if rises >= ENOUGH_RISES and carried:
            break
    # In a few long steps, sunshine's own amounts may only rise, but they never stay level.
    if not rises or (step >= DAY // 4 and not held):
        return None
    return "endless" if carried and not restarted else "daily"
