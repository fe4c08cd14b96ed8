"""The correction and scores of forecasts, on synthetic rivers whose errors are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from awrax_calibration.assimilation import correction, forecast_network, verification
from awrax_calibration.assimilation.rescaling import Rescaling

SEEDS = st.integers(0, 2**32 - 1)
HORIZON = 7


def rivers(seed, days, gaps=0.05):
    """A model that is a day early and gives too little, and the truth with 10% noise."""
    random = np.random.default_rng(seed)
    shape = days + HORIZON, 3
    rain = random.exponential(10, shape) * (random.random(shape) < 0.3)
    model = signal.lfilter([0.1], [1, -0.7], rain, 0) + 0.2
    truth = (1.4 * np.roll(model, 1, axis=0) * random.lognormal(0, 0.1, shape))[:days]
    flow = np.stack([model[lead:][:days] for lead in range(1, HORIZON + 1)], axis=1)
    taken = np.where(random.random(truth.shape) < gaps, np.nan, truth)
    return correction.Issued(flow, model[:days], taken, rain, np.arange(len(rain)) % 365), truth


@pytest.mark.parametrize("gaps", [0.05, 0.8])
def test_the_correction_finds_a_delay_and_a_bias_and_its_intervals_hold(gaps):
    issued, truth = rivers(0, 6000, gaps)
    fitted = correction.fitted(issued.first(4000))
    for lead in 1, 7:
        flow, quantiles = (
            e[..., 4000:-lead, :] for e in correction.corrected(issued, fitted, lead)
        )
        outcome = truth[4000 + lead :]
        assert np.mean((flow - outcome) ** 2) < 0.08 * outcome.var()
        assert np.mean((issued.flow[4000:-lead, lead - 1] - outcome) ** 2) > 0.4 * outcome.var()
        assert flow.mean() == pytest.approx(outcome.mean(), rel=0.02)
        assert 0.85 < np.mean((quantiles[0] <= outcome) & (outcome <= quantiles[-1])) < 0.95


@given(SEEDS, st.integers(0, 59), st.sampled_from([0.0, 0.5, 1.0]))
def test_a_corrected_forecast_is_ordered_and_owes_nothing_to_later_readings(seed, day, gaps):
    issued, _ = rivers(seed, 60, gaps)
    other = issued._replace(taken=np.vstack([issued.taken[:day], rivers(1, 60)[0].taken[day:]]))
    usual = correction.usual(HORIZON, 3)
    (flow, quantiles), (flow_after, quantiles_after) = (
        correction.corrected(each, usual, 3) for each in (issued, other)
    )
    assert np.array_equal(flow[:day], flow_after[:day])
    assert np.array_equal(quantiles[:, :day], quantiles_after[:, :day])
    assert (np.diff(quantiles, axis=0, prepend=0) >= 0).all()
    if gaps == 1:  # a river with no gauge keeps the model's forecast
        np.testing.assert_array_equal(flow, issued.flow[:, 2])


def beside(issued):
    free = np.vstack([issued.background, issued.flow[-1]])
    return forecast_network.Modelled(free, np.full_like(free, 12))


def test_with_no_fit_the_network_finds_a_delay_and_a_bias():
    issued, truth = rivers(0, 1000)
    flow = forecast_network.improved(issued, beside(issued))[0].flow
    for lead in 1, 7:
        outcome = truth[365 + lead :]
        own, model = (np.mean((k[365:-lead, lead - 1] - outcome) ** 2) for k in (flow, issued.flow))
        assert own < model / 3


@given(SEEDS, st.integers(0, 59), st.sampled_from([0.0, 0.5, 1.0]), st.sampled_from([0, 1, 500]))
def test_the_network_is_finite_and_owes_nothing_to_later_readings(seed, day, gaps, scale):
    issued, _ = rivers(seed, 60, gaps)
    issued = issued._replace(taken=scale * issued.taken)  # a dry river, or the wrong unit
    other = issued._replace(taken=np.vstack([issued.taken[:day], rivers(1, 60)[0].taken[day:]]))
    flow, after = (forecast_network.improved(k, beside(issued))[0].flow for k in (issued, other))
    np.testing.assert_allclose(flow[:day], after[:day], rtol=1e-5, atol=1e-6)
    assert (flow >= 0).all()
    assert np.isfinite(flow).all()
    if gaps == 1:
        np.testing.assert_array_equal(flow, issued.flow)


@given(SEEDS)
def test_crps_and_ranks_agree_with_scipy(seed):
    random = np.random.default_rng(seed)
    members, observed = random.gamma(2, 1, (19, 30)), random.gamma(2, 1.5, 30)
    distances = [stats.energy_distance(m, [o]) for m, o in zip(members.T, observed, strict=True)]
    np.testing.assert_allclose(verification.crps(members, observed), np.square(distances) / 2)
    ranks = stats.rankdata(np.vstack([observed, members]), axis=0)[0].astype(int) - 1
    counts = verification.rank_counts(members, observed)
    np.testing.assert_allclose(counts, np.bincount(ranks, minlength=20), atol=1e-12)


def test_a_dry_river_shares_its_rank_among_the_dry_members():
    counts = verification.rank_counts(np.array([[0.0], [0.0], [1.0]]), np.zeros(1))
    np.testing.assert_allclose(counts, [1 / 3, 1 / 3, 1 / 3, 0], atol=1e-12)


@pytest.mark.parametrize("lead", [1, 3])
def test_the_baselines_have_the_skill_that_theory_gives_on_a_markov_error(lead):
    error = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(50_000, 1)), 0)
    observed, kept = 50 + error, 0.8**lead
    for forecast, left in (
        (verification.autoregressive(0 * error + 50, observed, lead), 1 - kept**2),
        (verification.persistence(observed, lead), 2 * (1 - kept)),
    ):
        assert np.nanmean((forecast - observed) ** 2) / error.var() == pytest.approx(left, rel=0.03)


def test_a_guarded_record_does_not_pull_down_where_the_model_is_wet():
    random = np.random.default_rng(0)
    modelled = random.gamma(2, 2, (3000, 2))
    observed = modelled + random.normal(0, [4, 0.1], modelled.shape)
    fitted = Rescaling.fitted("cdf", observed, modelled, 1.0).guarded(observed, modelled)
    matched, wet = fitted.apply(observed), modelled[:, 0] > 6
    values, errors = fitted.weighed(matched, np.full(modelled.shape, 0.5), modelled)
    assert (matched - modelled)[wet, 0].mean() < -1.5
    assert abs((values - modelled)[wet, 0].mean()) < 0.2
    assert errors[:, 0].mean() > 1.5
    assert (errors[:, 1] == 0.5).all()  # a good record keeps its stated error
