"""Kriging between gauges, on synthetic rivers whose errors are known."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from awrax_calibration.assimilation import interpolation
from awrax_calibration.assimilation.interpolation import Catchments, interpolated
from awrax_calibration.assimilation.system import Weighted

GAUGES, SEGMENTS, DAYS = np.arange(8), 12, 6
# Each gauge is on a river of its own, and the last segment lies below the first gauge.
REACH = Weighted(np.zeros((1, SEGMENTS), int), np.zeros((1, SEGMENTS)))
REACH.index[0, GAUGES], REACH.weight[0, [*GAUGES, -1]] = GAUGES, 1


def rivers(seed):
    random = np.random.default_rng(seed)
    depth = random.uniform(0.1, 1, SEGMENTS)
    depth[-1] = depth[0] / 4
    catchments = Catchments(random.uniform(0, 150, (SEGMENTS, 3)), depth)
    return catchments, *(random.uniform(0.5, 4, (3, DAYS, SEGMENTS)) / depth)


@given(st.integers(0, 2**32 - 1))
def test_it_is_the_posterior_mean_on_the_days_gauges_and_the_filter_at_a_gauge(seed):
    catchments, free, filtered, truth = rivers(seed)
    readings = truth[:, GAUGES].copy()
    readings[1, 2], readings[2, :4] = np.nan, np.nan
    found = interpolated(catchments, free, filtered, GAUGES, readings, REACH)
    np.testing.assert_allclose(found[0, GAUGES], filtered[0, GAUGES])
    np.testing.assert_array_equal(found[2], filtered[2])  # too few gauges

    (centre, depth), read = catchments, np.delete(GAUGES, 2)
    model, seen = (4 * (each[1] * depth + 0.02) ** 0.25 for each in (free, truth))
    contrast = model.clip(model[read].min(), model[read].max()) - model[read].mean()
    distance = np.linalg.norm(centre[:, None] - centre, axis=-1)
    prior = np.exp(-distance / interpolation.LENGTH) + np.outer(contrast, contrast)
    noise = interpolation.NUGGET * np.eye(len(read))
    mean = (
        model + prior[:, read] @ np.linalg.inv(prior[read][:, read] + noise) @ (seen - model)[read]
    )
    kriged = ((mean / 4) ** 4 - 0.02) / depth
    np.testing.assert_allclose(found[1, [2, 8, 9, 10]], kriged[[2, 8, 9, 10]], rtol=1e-9)
    np.testing.assert_allclose(found[1, -1], filtered[1, -1] / 4 + 3 * kriged[-1] / 4, rtol=1e-9)


def test_an_error_that_all_rivers_share_is_found_where_there_is_no_gauge():
    catchments, free, *_ = rivers(0)
    found = interpolated(catchments, free, free, GAUGES, 2 * free[:, GAUGES], REACH)
    np.testing.assert_allclose(found[:, 8:11], 2 * free[:, 8:11], rtol=0.15)
