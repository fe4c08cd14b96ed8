import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from awrax_kernels.hillslope import (
    Parameters,
    State,
    annual_cycle,
    floquet_multipliers,
    initial_state,
    simulate,
)
from awrax_kernels.hillslope.continuation import Continuation, ConvergenceError
from awrax_kernels.hillslope.geometry import geometry
from awrax_kernels.hillslope.model import rates
from tests.kernels.hillslope.compiling import unoptimised

CELLS = 40  # as in the command's tests, which share the compiled programs
PAPER = Parameters(ks=0.5)
TIGHT = 1e-7


def last(states):
    return State(*(np.asarray(each)[-1] for each in states))


@pytest.mark.slow
def test_a_run_matches_scipy(climate):
    @unoptimised
    def change(vector, weather):
        return rates(PAPER, geometry(PAPER, CELLS), weather, State(*vector.reshape(2, -1)))[0]

    start = jax.device_get(initial_state(PAPER, CELLS, 0.97))
    vector = np.ravel(start)
    for month in zip(*climate, strict=True):
        vector = solve_ivp(
            lambda _, y, weather: np.ravel(change(y, weather)),
            (0, month[0]),
            vector,
            "LSODA",
            args=(type(climate)(*month),),
            rtol=1e-8,
            atol=1e-10,
        ).y[:, -1]
    for tolerance in (1e-4, TIGHT):
        run = simulate(PAPER, climate, start, tolerance)
        np.testing.assert_allclose(np.ravel(last(run.states)), vector, rtol=30 * tolerance)
        assert np.abs(run.balance_error).max() < tolerance


def test_a_cycle_repeats_and_departures_shrink_by_the_floquet_multiplier(climate):
    def year(vector):
        return np.ravel(last(simulate(PAPER, climate, State(*vector.reshape(2, -1)), TIGHT).states))

    cycle = annual_cycle(PAPER, climate, initial_state(PAPER, CELLS, 0.98), 1)
    start = np.ravel(last(cycle.states))
    np.testing.assert_allclose(end := year(start), start, rtol=2e-4)
    departure = np.repeat([0.0, 1.0], CELLS)
    for _ in range(30):  # the power method
        departure = (year(start + 1e-5 * departure / np.linalg.norm(departure)) - end) / 1e-5
    largest = np.asarray(floquet_multipliers(PAPER, climate, cycle.states))[0]
    assert np.linalg.norm(departure) == pytest.approx(largest, rel=1e-3)


def test_solvers_that_fail_say_so(climate):
    flooded = jax.device_get(initial_state(PAPER, CELLS, 1.1))
    run = simulate(PAPER, climate, flooded, 1e-4)
    assert not np.any(run.converged)
    assert np.isnan(run.states.groundwater).all()
    assert not annual_cycle(PAPER, climate, flooded, 1).converged
    nonsense = State(*(np.tile(each, (36, 1)) for each in flooded))
    with pytest.raises(ConvergenceError, match=r"past ks = 0\.5"):
        next(Continuation(PAPER, climate, "ks", 0.1, 1.0).follow(0.5, nonsense, True))


@pytest.mark.slow
def test_the_gradient_of_a_cycle_matches_finite_differences(climate):
    """A run's gradient is slow to compile, so `benchmarks.hillslope --gradients` checks that."""
    start = initial_state(PAPER, CELLS, 0.98)

    def scaled(factors):
        ks, rain, depth = factors
        p = Parameters(ks=ks / 2, rain_scale=rain, half_lai_depth=2 * depth)
        return annual_cycle(p, climate, start, 1).states.groundwater[-1, 5]

    differences = [
        (scaled((1 + step).tolist()) - scaled((1 - step).tolist())) / 2e-4
        for step in 1e-4 * np.eye(3)
    ]
    np.testing.assert_allclose(unoptimised(jax.grad(scaled))(np.ones(3)), differences, rtol=1e-3)
