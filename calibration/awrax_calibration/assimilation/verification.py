"""Scores of forecasts that have a spread, and simple baselines for them."""

import numpy as np


def crps(members: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of each forecast. Members are the first axis."""
    count = len(members)
    weights = (2 * np.arange(count) + 1 - count) / count**2
    spread = np.tensordot(weights, np.sort(members, axis=0), 1)
    return np.asarray(np.abs(members - observed).mean(axis=0) - spread)


def rank_counts(members: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """How often the observation has each rank, from `(members, cases)`. Ties are shared evenly."""
    below, up_to = (members < observed).sum(axis=0), (members <= observed).sum(axis=0)
    share, bins = 1 / (up_to - below + 1), len(members) + 2
    steps = np.bincount(below, share, bins) - np.bincount(up_to + 1, share, bins)
    return np.cumsum(steps)[:-1]


def persistence(observed: np.ndarray, lead: int) -> np.ndarray:
    """For each day, the last value that was known `lead` days before. Days are the first axis."""
    day = np.arange(len(observed))[:, np.newaxis]
    last = np.maximum.accumulate(np.where(np.isnan(observed), 0, day))
    known = np.take_along_axis(observed, last, axis=0)
    return np.vstack([np.full((lead, observed.shape[1]), np.nan), known])[: len(observed)]


def autoregressive(open_loop: np.ndarray, observed: np.ndarray, lead: int) -> np.ndarray:
    """The open loop, plus its last error times that error's autocorrelation at this lead.

    The autocorrelation is that of these very days, which flatters it a little.
    """
    error = observed - open_loop
    last = persistence(error, lead)
    both = ~np.isnan(error + last)
    count = np.maximum(both.sum(axis=0), 1)
    now, then = (np.where(both, each, 0) for each in (error, last))
    now, then = (both * (each - each.sum(axis=0) / count) for each in (now, then))
    norm = np.sqrt((now**2).sum(axis=0) * (then**2).sum(axis=0))
    correlation = (now * then).sum(axis=0) / np.where(norm > 0, norm, np.inf)
    return np.asarray(np.maximum(open_loop + correlation * np.nan_to_num(last), 0))
