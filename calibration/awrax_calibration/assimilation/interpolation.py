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
LEAST_GAUGES = 5  # on a day; with fewer, one odd river would set the errors of all
SEGMENTS_AT_ONCE = 2048


class Catchments(NamedTuple):
    """The land above each segment of a river."""

    centre: np.ndarray
    """`(segments, 3)` in km."""
    depth: np.ndarray
    """The mm/d of one m3/s, or 0 where there is no land."""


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
    (centre, depth), found, read = catchments, filtered.copy(), ~np.isnan(readings)
    if not len(days := np.flatnonzero(read.sum(axis=1) >= LEAST_GAUGES)):
        return found
    read, modelled = read[days], _transformed(open_loop[days] * depth)
    errors = np.where(read, _transformed(readings[days] * depth[gauges]) - modelled[:, gauges], 0)
    modelled_less_mean = modelled - modelled[:, gauges].mean(axis=1, keepdims=True, where=read)
    own = read * modelled_less_mean[:, gauges]
    # The error that follows the model's contrasts is not carried beyond those of the gauges.
    contrast = modelled_less_mean.clip(own.min(axis=1)[:, None], own.max(axis=1)[:, None])
    covariance = _correlation(centre[gauges], centre[gauges]) * (read[:, None] & read[..., None])
    covariance += CONTRAST * own[:, None] * own[..., None]
    weights = np.linalg.solve(covariance + NUGGET * np.eye(len(gauges)), errors[..., None])[..., 0]
    slope = CONTRAST * (weights * own).sum(axis=1, keepdims=True)

    segments = np.flatnonzero(depth > 0)
    for some in np.split(segments, range(SEGMENTS_AT_ONCE, len(segments), SEGMENTS_AT_ONCE)):
        level = np.einsum("dg,gs->ds", weights, _correlation(centre[gauges], centre[some]))
        kriged = _restored(modelled[:, some] + level + slope * contrast[:, some])

        index, place = reach.index[:, some], np.ix_(days, some)
        ratio = depth[gauges[index]] / depth[some]
        shared = (reach.weight[:, some] > 0) * np.minimum(ratio, 1 / ratio.clip(1))
        share = (shared * read[:, index]).max(axis=1, initial=0)
        found[place] = share * filtered[place] + (1 - share) * kriged / depth[some]
    return found


def _correlation(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(-cdist(one, other) / LENGTH))


def _transformed(flow: np.ndarray) -> np.ndarray:
    return np.asarray((flow.astype(float).clip(0) + LOW_FLOW) ** POWER / POWER)


def _restored(values: np.ndarray) -> np.ndarray:
    return np.asarray(((POWER * values).clip(0) ** (1 / POWER) - LOW_FLOW).clip(0))
