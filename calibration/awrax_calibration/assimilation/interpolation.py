"""Carry the open loop's errors at gauges to the rivers between them, by kriging.

A few dozen members cannot tell how the errors of two tributaries go together, so the filter alone
does little for a stream with no gauge above or below it. A fixed covariance does better there.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from awrax_calibration.assimilation.streamflow import LOW_FLOW
from awrax_calibration.assimilation.system import Weighted

# Chosen by cross-validation among 35 gauges on the Delaware.
LENGTH = 300.0  # km, between the centres of two catchments, over which their errors part
NUGGET = 0.2  # the variance that is a gauge's own, over that which is shared
CONTRAST = 1.0  # likewise that of the error that follows the model's differences between rivers
POWER = 0.25
SEGMENTS_AT_ONCE = 2048


class Catchments(NamedTuple):
    """The land above each segment of a river."""

    centre: np.ndarray
    """`(segments, 3)` in km."""
    depth: np.ndarray
    """The mm/d of one m3/s, or 0 where there is no land."""
    basin: np.ndarray
    """A number that is the same for all that drain to one outlet."""


def interpolated(
    catchments: Catchments,
    open_loop: np.ndarray,
    filtered: np.ndarray,
    gauges: np.ndarray,
    readings: np.ndarray,
    reach: Weighted,
) -> np.ndarray:
    """The analysis, in m3/s over `(days, segments)`, as are the `open_loop` and the filter's.

    `gauges` are the segments of `(days, gauges)` readings, and `reach` has the gauges above and
    below each segment. The filter's flow counts by the share of water that one of those measures.
    """
    (centre, depth, basin), found = catchments, filtered.copy()
    modelled = _transformed(open_loop * depth)
    for number in np.unique(basin[gauges]):
        own = basin[gauges] == number
        at, read = gauges[own], ~np.isnan(readings[:, own])
        errors = np.where(read, _transformed(readings[:, own] * depth[at]) - modelled[:, at], 0)
        mean = (read * modelled[:, at]).sum(axis=1) / read.sum(axis=1).clip(1)
        contrast = modelled[:, at] - mean[:, np.newaxis]
        covariance = np.exp(-cdist(centre[at], centre[at]) / LENGTH)
        covariance = covariance + CONTRAST * contrast[:, np.newaxis] * contrast[..., np.newaxis]
        covariance = covariance * read[:, np.newaxis] * read[..., np.newaxis]
        weights = np.linalg.solve(covariance + NUGGET * np.eye(len(at)), errors[..., np.newaxis])
        slope = CONTRAST * (weights[..., 0] * contrast).sum(axis=1, keepdims=True)

        segments = np.flatnonzero((basin == number) & (depth > 0))
        for some in np.split(segments, range(SEGMENTS_AT_ONCE, len(segments), SEGMENTS_AT_ONCE)):
            near = np.exp(-cdist(centre[at], centre[some]) / LENGTH)
            # The slope is not carried beyond the range of the gauges' own flows.
            span = (f(read * contrast, axis=1, keepdims=True) for f in (np.min, np.max))
            change = np.einsum("dg,gs->ds", weights[..., 0], near)
            change += slope * (modelled[:, some] - mean[:, np.newaxis]).clip(*span)
            kriged = _restored(modelled[:, some] + change) / depth[some]

            index = reach.index[:, some]
            ratio = depth[gauges[index]] / depth[some]
            shared = (reach.weight[:, some] > 0) * np.minimum(ratio, 1 / ratio.clip(1))
            share = (shared * ~np.isnan(readings)[:, index]).max(axis=1, initial=0)
            share[~read.any(axis=1)] = 1
            found[:, some] = share * filtered[:, some] + (1 - share) * kriged
    return found


def _transformed(flow: np.ndarray) -> np.ndarray:
    return np.asarray((flow.astype(float).clip(0) + LOW_FLOW) ** POWER / POWER)


def _restored(values: np.ndarray) -> np.ndarray:
    return np.asarray(((POWER * values).clip(0) ** (1 / POWER) - LOW_FLOW).clip(0))
