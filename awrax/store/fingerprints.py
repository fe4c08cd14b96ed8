"""One number for each day of an input, by which a job that resumes notices that it has changed.

The number is a weighted sum over cells, and not a hash. So tiles add up in any order, and the
rounding of another processor or release is not taken for a change.
"""

import numpy as np
import pandas as pd

from awrax.inputs.job import Job

TOLERANCE = 3e-5  # of an input's largest fingerprint
UNCHECKED = "an earlier release began it, so a change in the weather that it read is not noticed"

Fingerprints = dict[str, np.ndarray]
"""For each input, `(2, days)`: the day numbers, and their sums."""


def weighted_sums(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """`(days,)` from `(days, members, cells)`. A gap adds nothing, and a zero does."""
    members = np.arange(values.shape[1], dtype=np.uint64)[:, np.newaxis]
    weights = _scattered((members << 32) + cells.astype(np.uint64)).astype(values.dtype)
    # BLAS would start threads of its own.
    with np.errstate(all="ignore"):
        sums = np.einsum("dmc,mc->d", values, weights) + weights.sum()
        if (gappy := ~np.isfinite(sums)).any():
            known = np.nan_to_num(values[gappy] + 1, nan=0, posinf=0, neginf=0)
            sums[gappy] = np.einsum("dmc,mc->d", known, weights)
    return np.asarray(sums, float)


def _scattered(numbers: np.ndarray) -> np.ndarray:
    """A fixed weight for each number, of either sign, and between 1 and 2 in size."""
    mixed = numbers + 1
    for factor in 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB:
        mixed *= np.uint64(factor)
        mixed ^= mixed >> 31
    share = mixed.view(np.int64) / 2**63
    return np.asarray(share + np.sign(share))


def of_inflows(job: Job, stop: int) -> Fingerprints:
    """Those of any measured inflows, before a day."""
    if not job.network or job.rivers.measured.empty:
        return {}
    return {"routing.inflows": of_table(job.rivers.measured.loc[: stop - 1])}


def of_table(table: pd.DataFrame) -> np.ndarray:
    """From a row for each day number."""
    sums = weighted_sums(table.to_numpy(float)[:, np.newaxis], np.arange(table.shape[1]))
    return np.array([table.index, sums], np.float32)


def added(*parts: np.ndarray) -> np.ndarray:
    """The fingerprints of some groups of cells, as one."""
    days, sums = np.hstack(parts)
    days, which = np.unique(days, return_inverse=True)
    return np.array([days, np.bincount(which, sums)])


def joined(first: np.ndarray | None, second: np.ndarray) -> np.ndarray:
    """The days of both, with the first's sums where they share one."""
    second = second.astype(np.float32)
    if first is None:
        return second
    return np.hstack([first, second[:, ~np.isin(second[0].astype(int), first[0].astype(int))]])


def changed_days(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Those that both have, and on which they differ, in rising order."""
    days, old, new = np.intersect1d(before[0], now[0], return_indices=True)
    limit = TOLERANCE * np.abs(before[1]).max(initial=0)
    return days[np.abs(before[1, old] - now[1, new]) > limit].astype(int)
