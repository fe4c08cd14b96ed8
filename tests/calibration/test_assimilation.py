"""Both methods against the exact Kalman solution, and the adjoint of AWRA-L's window."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space

from awrax_calibration.assimilation import ensemble, variational
from awrax_calibration.assimilation.augmented import Augmentation
from awrax_calibration.assimilation.operators import KINDS
from awrax_calibration.assimilation.rescaling import Rescaling
from awrax_calibration.assimilation.system import Footprints, Observed, System, Weighted, Window
from awrax_calibration.assimilation.water_balance import (
    Errors,
    Estimate,
    StoreErrors,
    water_balance_system,
)
from awrax_calibration.quantiles import matched
from awrax_kernels import tuned_jit
from awrax_kernels.core.cells import prepare_cells, started
from awrax_kernels.models import MODELS
from awrax_kernels.weather.sun import season
from tests.cases import random_case

pytestmark = pytest.mark.usefixtures("x64")

DAYS, CELLS = 6, 3
MIXING = np.array([[0.8, 0.0], [0.15, 0.95]])  # two reservoirs in series
STARTING, DAILY = np.array([[2.0, 0.0], [1.0, 3.0]]), np.array([[0.5], [0.0]])
SHARES = np.array([0.5, 0.3, 0.2])
RANDOM = np.random.default_rng(0)
FIRST, RAIN = RANDOM.normal(10, 1, (2, CELLS)), RANDOM.exponential(2, (DAYS, CELLS))
UPPER = np.where(RANDOM.random((DAYS, CELLS)) < 0.7, RANDOM.normal(9, 2, (DAYS, CELLS)), np.nan)
UPPER_ERRORS, MEAN_LOWER = RANDOM.uniform(0.5, 2, UPPER.shape), 14.0


def _step(state, rain, shocks):
    after = MIXING @ jnp.stack(state) + DAILY @ shocks + jnp.stack([rain, 0 * rain])
    return tuple(after), {"increment": 0 * rain}, tuple(after)


RESERVOIRS = System(
    disturb=lambda state, shocks: (tuple(jnp.stack(state) + STARTING @ shocks), 0 * state[0]),
    step=_step,
    settle=lambda _, proposal: (proposal, 0 * proposal[0], {}),
    starting_shocks=2,
    daily_shocks=1,
)


def linear_window(shared):
    """Each cell's upper store by day, and perhaps the lower one's mean over cells and days."""
    ones, everywhere = (
        np.ones(DAYS),
        Weighted(np.tile(np.arange(CELLS)[:, None], CELLS), np.ones((CELLS, CELLS))),
    )
    upper = Observed(UPPER, UPPER_ERRORS, ones, 0 * ones, None, everywhere if shared else None)
    if not shared:
        return Window(RAIN, ones > 0, (upper, upper._replace(values=np.nan * UPPER)), None)
    values = np.where(np.arange(DAYS) == DAYS - 1, MEAN_LOWER, np.nan)[:, None]
    footprint = Footprints(np.zeros(CELLS, int), np.arange(CELLS), SHARES)
    reach = Weighted(np.zeros((1, CELLS), int), np.ones((1, CELLS)))
    return Window(
        RAIN,
        ones > 0,
        (upper, Observed(values, 0 * values + 0.3, ones / DAYS, ones, footprint, reach)),
        None,
    )


def kalman(shared):
    """The textbook filter, on both stores and the lower one's running mean."""
    carry = np.block([[MIXING, np.zeros((2, 1))], [MIXING[1:] / DAYS, np.ones((1, 1))]])
    model, noise, root = (
        np.kron(m, np.eye(CELLS)) for m in (carry, [*DAILY, [0]], [*STARTING, [0, 0]])
    )
    mean, covariance = np.append(FIRST, np.zeros(CELLS)), root @ root.T
    for day in range(DAYS):
        mean = model @ mean + np.pad(RAIN[day], (0, 2 * CELLS))
        covariance = model @ covariance @ model.T + noise @ noise.T
        seen = ~np.isnan(UPPER[day])
        rows, values, errors = (
            np.eye(CELLS, 3 * CELLS)[seen],
            UPPER[day, seen],
            UPPER_ERRORS[day, seen],
        )
        if shared and day == DAYS - 1:
            rows = np.vstack([rows, np.pad(SHARES, (2 * CELLS, 0))])
            values, errors = np.append(values, MEAN_LOWER), np.append(errors, 0.3)
        gain = covariance @ rows.T @ np.linalg.inv(rows @ covariance @ rows.T + np.diag(errors**2))
        mean, covariance = (
            mean + gain @ (values - rows @ mean),
            covariance - gain @ rows @ covariance,
        )
    return mean[: 2 * CELLS], covariance[: 2 * CELLS, : 2 * CELLS]


@pytest.mark.slow
@pytest.mark.parametrize("shared", [False, True])
def test_4dvar_gives_the_kalman_mean(shared):
    window, prior = jax.tree.map(jnp.asarray, linear_window(shared)), np.zeros((2 + DAYS, CELLS))
    found = jax.jit(lambda: variational.analyse(RESERVOIRS, window, tuple(FIRST), prior, 60))()
    final = variational.forecast(RESERVOIRS, window, tuple(FIRST), found.controls).state
    np.testing.assert_allclose(np.ravel(final), kalman(shared)[0], rtol=0, atol=1e-6)


@pytest.mark.parametrize("shared", [False, True])
def test_the_filter_gives_the_kalman_mean_and_covariance(shared):
    # Orthogonal shocks have exactly the covariance that random ones only approach.
    members = (2 + DAYS) * CELLS + 1
    shocks = (null_space(np.ones((1, members))) * np.sqrt(members - 1)).reshape(members, -1, CELLS)
    window = jax.tree.map(jnp.asarray, linear_window(shared))

    @jax.jit
    def run(relaxation):
        states, _ = ensemble.disturbed(RESERVOIRS, window, tuple(FIRST), shocks[:, :2])
        daily = shocks[:, 2:, None].swapaxes(0, 1)
        return jnp.hstack(
            ensemble.run_filter(RESERVOIRS, window, states, daily, (1e6, 1e6), relaxation).states
        )

    (mean, covariance), final = kalman(shared), run(0.0)
    np.testing.assert_allclose(final.mean(axis=0), mean, rtol=0, atol=1e-10)
    np.testing.assert_allclose(np.cov(final.T), covariance, rtol=0, atol=1e-10)
    assert (run(0.5).std(axis=0) > 1.02 * final.std(axis=0)).all()


def test_an_analysis_of_ones_own_gives_the_kalman_mean_and_covariance():
    def transform(members, innovations, precision, key):  # the ETKF of Bishop et al. (2001)
        freedom, spread = len(members) - 1, innovations.mean(axis=0) - innovations
        values, vectors = jnp.linalg.eigh(
            freedom * jnp.eye(len(members)) + spread * precision @ spread.T
        )
        mean = vectors / values @ vectors.T @ (spread * precision) @ innovations.mean(axis=0)
        weights = mean + vectors * jnp.sqrt(freedom / values) @ vectors.T
        return members.mean(axis=0) + weights @ (members - members.mean(axis=0))

    members = (2 + DAYS) * CELLS + 1
    shocks = (null_space(np.ones((1, members))) * np.sqrt(members - 1)).reshape(members, -1, CELLS)
    window, daily = (
        jax.tree.map(jnp.asarray, linear_window(True)),
        shocks[:, 2:, None].swapaxes(0, 1),
    )

    @jax.jit
    def run(key):
        states, _ = ensemble.disturbed(RESERVOIRS, window, tuple(FIRST), shocks[:, :2])
        own = {"analysis": transform, "key": key}
        return ensemble.run_filter(RESERVOIRS, window, states, daily, (1e6, 1e6), 0.5, **own).states

    (mean, covariance), final = kalman(True), np.hstack(run(jax.random.key(0)))
    np.testing.assert_allclose(final.mean(axis=0), mean, rtol=0, atol=1e-9)
    np.testing.assert_allclose(np.cov(final.T), covariance, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_the_adjoint_passes_the_dot_product_and_taylor_tests():
    days, cells, model = 20, 16, MODELS["v5"]
    parameters, landscape, forcing, dates = random_case(7, cells, days)
    built = jax.jit(prepare_cells, static_argnums=(0, 2))(model, parameters | landscape, cells)
    errors = Errors(StoreErrors(0.05, 0.05, 0.02, 0.2, 10, 0), 0.5, 1.0, 0.05, 0.3, 0.1, False)
    system = water_balance_system(
        model, built, errors, (), Augmentation(tuple(each.operator for each in KINDS.values()))
    )
    random, ones = np.random.default_rng(1), np.ones(days)
    observed = Observed(
        random.uniform(0, 20, (days, cells)),
        np.full((days, cells), 30.0),
        ones,
        0 * ones,
        None,
        None,
    )
    window = Window(
        (forcing, season(dates, model.meteorology, float)),
        ones > 0,
        (observed,) * len(KINDS),
        None,
    )
    start = Estimate(started(model, built, {}), np.zeros(cells), {})
    controls, direction = random.normal(
        0, 1, (2, system.starting_shocks + days * system.daily_shocks, cells)
    )

    def predicted(controls):
        return jnp.stack(variational.forecast(system, window, start, controls).predicted)

    both_ways = tuned_jit(lambda at: jax.jvp(predicted, (at,), (direction,)))
    values, tangent = jax.device_get(both_ways(controls))
    cost = tuned_jit(
        jax.value_and_grad(lambda at: variational.cost(system, window, start, 0 * at, at).sum())
    )
    value, gradient = jax.device_get(cost(controls))
    # The gradient of the observations' term is the adjoint, applied to the weighted misfits.
    misfits = (values - observed.values) / observed.errors**2
    assert np.vdot(gradient - controls, direction) == pytest.approx(
        np.vdot(misfits, tangent), rel=1e-11
    )
    left = [
        float(cost(controls + h * direction)[0]) - value - h * np.vdot(gradient, direction)
        for h in (1e-4, 1e-5)
    ]
    assert left[0] / left[1] == pytest.approx(100, rel=0.05)


@given(st.integers(0, 2**32 - 1))
def test_rescaling_undoes_a_distortion(seed):
    random = np.random.default_rng(seed)
    modelled = random.gamma(4, 3, (400, 3))
    gaps = np.where(random.random(modelled.shape) < [0.3, 0.6, 0.999], np.nan, 0)
    for method, observed, tolerance in (
        ("mean", modelled / 10 - 70, 1e-9),
        ("mean-variance", modelled / 37 + 2, 1e-9),
        ("cdf", np.log(modelled), 0.03),
    ):
        fitted = Rescaling.fitted(method, observed + gaps, modelled, unit_scale=10.0)
        error = np.abs(fitted.apply(observed + gaps) - modelled)
        assert np.isnan(error[:, :2]).sum() == np.isnan(gaps[:, :2]).sum()
        assert np.nanmedian(error[:, :2]) < tolerance
        assert np.isnan(error[:, 2]).all() or (gaps[:, 2] == 0).sum() >= 3


def test_tied_quantiles_take_their_middle_and_nothing_is_extrapolated():
    levels = np.linspace(0, 1, 21)
    source = np.maximum(levels - 0.6, 0)[:, None]
    found = matched(np.array([[-1.0], [0.0], [0.21], [9.0], [np.nan]]), source, levels[:, None])
    np.testing.assert_allclose(found[:, 0], [0, 0.3, 0.81, 1, np.nan], atol=0.026)
