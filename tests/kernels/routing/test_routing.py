"""The river kernel, against analytic solutions, a plain loop over reaches, and conservation."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads
from scipy import stats

from awrax_kernels.routing import Channels, Lakes, make_network, route
from awrax_kernels.routing.lakes import sill
from awrax_kernels.routing.network import accumulate, find_loop

pytestmark = pytest.mark.usefixtures("x64")
DAY, REACHES, DAYS = 86_400, 60, 30
routed = jax.jit(route, static_argnames="steps_per_day")


def random_tree(random, count, reach=4):
    """Each reach flows to one of the few before it, and then they are shuffled."""
    below = np.arange(count) - random.integers(1, reach + 1, count)
    number = random.permutation(count)
    downstream = np.empty(count, int)
    downstream[number] = np.where(below < 0, -1, number[below])
    return downstream


DOWNSTREAM = random_tree(np.random.default_rng(0), REACHES)
NETWORK = make_network(DOWNSTREAM)
LAKES = Lakes(
    np.array([3, 17]), np.array([0, 2e6]), np.array([0, 4.0]), np.array([sill(10, 1e6), 0])
)


def random_case(seed):
    """Reaches from no length to 1,000 km, with spiky inflow, losses and demands that go unmet."""
    random = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), REACHES))

    length = spread(1, 1e6) * (random.random(REACHES) > 0.1)
    channels = Channels(length, spread(0.05, 5), spread(1, 1e6), spread(1e-5, 0.05))
    inflow = random.gamma(0.2, 30, (DAYS, REACHES)) * (random.random((DAYS, 1)) > 0.5)
    return channels, inflow, spread(0.1, 50) * (random.random(REACHES) > 0.7)


@pytest.mark.parametrize(
    ("celerity", "diffusivity", "length", "steps", "error"),
    [(1, 2000, 2000, 24, 0.005), (0.7, 3000, 2000, 24, 0.015), (1.5, 10_000, 25_000, 4, 0.015)],
)
def test_a_wave_in_a_uniform_channel_is_hayamis(celerity, diffusivity, length, steps, error):
    count, days = 400_000 // length, np.arange(40)
    wave = 100 * np.exp(-(((days - 6) / 1.5) ** 2))
    network = make_network(np.r_[1:count, -1])
    channels = Channels(length, celerity, diffusivity)
    inflow = np.outer(wave, np.arange(count) == 0)
    found = routed(network, channels, inflow, steps_per_day=steps)[1].discharge[:, -1]

    # The diffusive wave's response is an inverse Gaussian, here between daily means.
    mean, shape = 400_000 / celerity / DAY, 400_000**2 / (2 * diffusivity) / DAY
    times = np.arange(0.0005, 40, 0.001)
    density = stats.invgauss.pdf(times, mean / shape, scale=shape)
    response = np.maximum(1 - np.abs(times - days[:, np.newaxis]), 0) @ density * 0.001
    exact = np.convolve(wave, response)[: len(days)]
    assert np.abs(found - exact).max() < error * exact.max()
    assert days @ found / found.sum() - days @ wave / wave.sum() == pytest.approx(mean, rel=1e-3)


@given(st.integers(0, 2**32))
def test_volume_is_conserved_and_nothing_is_negative(seed):
    channels, inflow, demand = random_case(seed)
    storage, flows = routed(NETWORK, channels, inflow, lakes=LAKES, demand=demand)
    left = flows.discharge[:, DOWNSTREAM < 0].sum() + flows.lost.sum() + flows.withdrawn.sum()
    assert left + storage.sum() / DAY == pytest.approx(inflow.sum(), rel=1e-12)
    assert min(each.min() for each in (storage, *flows)) >= 0
    assert (flows.withdrawn <= demand * (1 + 1e-12)).all()


@given(st.integers(0, 2**32))
def test_it_equals_the_textbook_scheme_taken_reach_by_reach(seed):
    (length, celerity, diffusivity, loss), inflow, demand = random_case(seed)
    found = routed(NETWORK, Channels(length, celerity, diffusivity, loss), inflow, demand=demand)[1]

    step = DAY / 4
    k = np.maximum(length, 1e-9) / celerity
    x = 0.5 - diffusivity / (celerity * np.maximum(length, 1e-9))
    x = np.minimum(x, np.minimum(step / (2 * k), 1 - step / (2 * k)))
    c0, c1, c2 = np.array([step / 2 - k * x, step / 2 + k * x, k * (1 - x) - step / 2]) / (
        k * (1 - x) + step / 2
    )
    before, outflow, expected = np.zeros(REACHES), np.zeros(REACHES), np.zeros((DAYS, REACHES))
    order = np.argsort(accumulate(DOWNSTREAM, np.ones(REACHES)))
    for day in np.repeat(range(DAYS), 4):
        now = np.append(inflow[day], 0)
        for n in order:
            outflow[n] = c0[n] * now[n] + c1[n] * before[n] + c2[n] * outflow[n]
            onward = max(outflow[n] * np.exp(-loss[n] * length[n] / 1000) - demand[n], 0)
            now[DOWNSTREAM[n]] += onward
            expected[day, n] += onward / 4
        before = now[:-1]
    np.testing.assert_allclose(found.discharge, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
def test_gradients_match_finite_differences_and_are_finite_in_a_dry_river():
    channels, inflow, demand = random_case(1)
    weights = np.random.default_rng(2).random(inflow.shape)

    @jax.jit
    def total(scales, inflow):
        scaled = Channels(*(each * scale for each, scale in zip(channels, scales, strict=False)))
        lakes = Lakes(LAKES.reach, *(each * scales[4, :2] for each in LAKES[1:]))
        flows = route(NETWORK, scaled, inflow, lakes=lakes, demand=demand * scales[5])[1]
        return (weights * flows.discharge).sum()

    scales = np.ones((6, REACHES))
    check_grads(total, (scales, inflow + 0.1), 1, ["rev"], atol=0, rtol=1e-5, eps=1e-7)
    dry = jax.grad(total, (0, 1))(scales, 0 * inflow)
    assert all(np.isfinite(each).all() for each in dry)


def test_a_lake_drains_as_a_weir_and_a_reservoir_fills_and_spills():
    lakes = Lakes(np.arange(2), [0, 100 * DAY], [0, 2.0], [outlet := sill(5, 4e6), 0])
    inflow = np.tile([0, 12.0], (20, 1))
    _, flows = routed(
        make_network([-1, -1]), Channels(0, 1, 0), inflow, lakes=lakes, storage=[8e6, 0]
    )
    held = (8e6**-0.5 + outlet * DAY * np.arange(21) / 2) ** -2
    np.testing.assert_allclose(flows.discharge[:, 0], -np.diff(held) / DAY)
    np.testing.assert_allclose(flows.discharge[1:9, 1], 2)  # it gains 10 a day, and holds 100
    np.testing.assert_allclose(flows.discharge[11:, 1], 12)


@pytest.mark.parametrize("reach", [1, 3, 1000])
def test_rounds_grow_with_the_logarithm_of_any_network(reach):
    network = make_network(random_tree(np.random.default_rng(0), 100_000, reach))
    assert len(network.rounds) <= 30
    assert sorted(network.order) == list(range(100_000))


def test_loops_and_unknown_reaches_are_refused():
    assert sorted(find_loop(np.array([1, 2, 3, 1, -1, 0]))) == [1, 2, 3]
    with pytest.raises(ValueError, match=r"\[0\] flow in a loop"):
        make_network([0, -1])
    with pytest.raises(ValueError, match="below 2"):
        make_network([2, -1])
