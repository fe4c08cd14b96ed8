"""Scores against hydroeval, NumPy and pandas, and their gradients against finite differences."""

import hydroeval
import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads

from awrax_calibration import bias, correlation, f_score, kge, nse, percentile_objective

DAYS = pd.date_range("2001-01-20", periods=800)
MONTH = np.asarray(12 * (DAYS.year - 2001) + DAYS.month - 1)
pytestmark = pytest.mark.usefixtures("x64")


def gappy_pair(seed):
    random = np.random.default_rng(seed)
    observed = random.gamma(0.7, 3, len(DAYS)) * (1.2 + np.sin(np.arange(len(DAYS)) / 58))
    simulated = observed * random.lognormal(random.normal(0, 0.3), 0.5, len(DAYS))
    observed[random.random(len(DAYS)) < 0.4] = np.nan
    return simulated, observed


def monthly(simulated, observed, how):
    months = pd.DataFrame({"s": simulated, "o": observed}, DAYS).dropna().resample("MS")
    return months.agg(how)[months.size() >= 15].to_numpy().T


@given(seed=st.integers(0, 10_000))
def test_scores_agree_with_hydroeval(seed):
    pair = gappy_pair(seed)
    efficiency, r, _, volume = hydroeval.evaluator(hydroeval.kge, *pair).ravel()
    expected = [hydroeval.evaluator(hydroeval.nse, *pair).item(), efficiency, r, volume - 1]
    with jax.enable_x64(True):
        found = [float(score(*pair)) for score in (nse, kge, correlation, bias)]
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_f_follows_equations_83_to_87(seed):
    names = "streamflow", "et", "soil_moisture"
    flow, et, soil = pairs = [gappy_pair(3 * seed + offset) for offset in range(3)]
    both = sum(hydroeval.evaluator(hydroeval.nse, *p).item() for p in (flow, monthly(*flow, "sum")))
    penalty = 5 * abs(np.log(1 - hydroeval.evaluator(hydroeval.pbias, *flow).item() / 100)) ** 2.5
    r_et = np.corrcoef(monthly(*et, "mean"))[0, 1]
    r_soil = pd.Series(soil[0]).corr(pd.Series(soil[1]))
    simulated, observed = (dict(zip(names, side, strict=True)) for side in zip(*pairs, strict=True))
    for unseen, skill in {
        ("et", "soil_moisture"): both / 2,
        ("soil_moisture",): 0.4 * both + 0.2 * r_et,
        ("et",): 0.4 * both + 0.2 * r_soil,
        (): 0.35 * both + 0.15 * (r_et + r_soil),
    }.items():
        absent = {name: values for name, values in observed.items() if name not in unseen}
        empty = observed | dict.fromkeys(unseen, np.full(len(DAYS), np.nan))
        for given_ in absent, empty:
            assert float(f_score(simulated, given_, MONTH)) == pytest.approx(skill - penalty)


@pytest.mark.parametrize("count", [1, 2, 5, 29])
def test_the_objective_is_the_mean_of_four_percentiles(count):
    scores = np.random.default_rng(count).normal(size=(3, count + 2))
    scores[:, [0, -1]] = np.nan
    expected = np.nanpercentile(scores, [25, 50, 75, 100], axis=1).mean(axis=0)
    np.testing.assert_allclose(percentile_objective(scores), expected)


def test_smoothing_spreads_the_gradient():
    scores = np.random.default_rng(0).normal(size=100)
    exact, smooth = (jax.grad(percentile_objective)(scores, width) for width in (0.0, 0.1))
    assert np.count_nonzero(exact) <= 7 < 60 < np.count_nonzero(smooth)
    np.testing.assert_allclose([exact.sum(), smooth.sum()], 1)


def full_f(simulated, observed):
    names = "streamflow", "et", "soil_moisture"
    return f_score(dict.fromkeys(names, simulated), dict.fromkeys(names, observed), MONTH)


@pytest.mark.slow
@pytest.mark.parametrize("score", [nse, kge, correlation, bias, full_f])
def test_gradients_match_finite_differences_and_survive_the_edges(score):
    simulated, observed = gappy_pair(0)
    check_grads(lambda values: score(values, observed), (simulated,), order=1)
    gradient = jax.jit(jax.grad(score))
    assert not gradient(simulated, observed)[np.isnan(observed)].any()
    perfect = np.nan_to_num(observed)
    for pair in (0 * simulated, observed), (perfect, observed), (simulated, np.nan * observed):
        assert np.isfinite(gradient(*pair)).all()
    assert np.isnan(score(simulated, np.nan * observed))
