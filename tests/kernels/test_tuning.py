from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

from awrax_kernels import _rewrite, _tuning, simulation, tuned_jit
from awrax_kernels._rewrite import rewrite_for_cpu
from awrax_kernels.awral import simulate
from awrax_kernels.awral.physics import PROCESSES
from awrax_kernels.gr4j import GR4J
from tests.cases import random_case

RAIN = np.random.default_rng(0).random((50, 32), "float32")


def reservoir(rate, rain):
    def day(store, rain):
        store = store + rain
        return store * (1 - rate), jnp.where(store > 1, store * rate, 0)

    return jax.lax.scan(day, jnp.zeros(32), rain)[1]


def by_hand(rate, rain):
    store, flows = 0, []
    for today in rain:
        store = store + today
        flows.append(np.where(store > 1, store * rate, 0))
        store = store * (1 - rate)
    return np.array(flows)


@pytest.mark.filterwarnings("error")
def test_a_simple_loop_is_compiled_whole_and_stays_right():
    np.testing.assert_allclose(tuned_jit(reservoir)(0.3, RAIN), by_hand(0.3, RAIN), rtol=1e-5)
    assert "xla_cpu_small_call" in jax.jit(rewrite_for_cpu(reservoir)).lower(0.3, RAIN).as_text()


@pytest.mark.filterwarnings("error")
def test_a_loop_with_a_reduction_is_left_to_xla():
    def totals(rain):
        return jax.lax.map(lambda day: jnp.sort(day)[16:].sum(), rain)

    np.testing.assert_allclose(tuned_jit(totals)(RAIN), np.sort(RAIN)[:, 16:].sum(1), rtol=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_rejected_option_is_left_out_alone(monkeypatch):
    usual = dict(_tuning.CPU_OPTIONS)
    monkeypatch.setitem(_tuning.CPU_OPTIONS, "xla_no_such_option", 1)
    assert _tuning.known_options(_tuning.CPU_OPTIONS) == usual
    flows = tuned_jit(reservoir)(0.3, RAIN)
    np.testing.assert_allclose(flows, by_hand(0.3, RAIN), rtol=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_fault_in_the_function_is_raised_as_it_is():
    with pytest.raises(TypeError, match="incompatible shapes"):
        tuned_jit(reservoir)(0.3, RAIN[:, :5])


def test_it_can_be_differentiated_from_outside():
    slope = jax.grad(lambda rate: tuned_jit(reservoir)(rate, RAIN)[-1].sum())(0.01)
    rain = RAIN.astype(float)
    expected = (by_hand(0.01 + 1e-6, rain) - by_hand(0.01 - 1e-6, rain))[-1].sum() / 2e-6
    assert slope == pytest.approx(expected, rel=1e-3)


def test_a_loop_may_have_an_input_that_it_does_not_use():
    def powers(values, idle, count):
        def double(_, running):
            return (2 * running, idle + running)[0]

        return jax.lax.fori_loop(0, count, double, values)

    np.testing.assert_array_equal(tuned_jit(powers)(np.ones(16), np.ones(160)[:16], 3), 8)
    closed_over = tuned_jit(lambda rate: reservoir(rate, RAIN))
    np.testing.assert_allclose(closed_over(0.3), reservoir(0.3, RAIN), rtol=1e-5)


def spill(run, rate, rain=RAIN):
    return (run(rate, rain) ** 2).mean()


RATES = np.array([0.1, 0.3], np.float32)
TRANSFORMED = {
    "jvp": lambda run: jax.jvp(lambda r: run(r, RAIN), (0.3,), (1.0,)),
    "vmap of grad": lambda run: jax.vmap(jax.grad(partial(spill, run)))(RATES),
    "grad of vmap": lambda run: jax.grad(lambda r: jax.vmap(partial(spill, run))(r).sum())(RATES),
    "grad in rain": lambda run: jax.grad(partial(spill, run, 0.3))(RAIN),
    "hessian": lambda run: jax.hessian(partial(spill, run))(0.3),
    "grad of grad": lambda run: jax.grad(jax.grad(partial(spill, run)))(0.3),
    "grad of scan": lambda run: jax.grad(
        lambda r: jax.lax.scan(lambda r, _: (r + 0.1 * spill(run, r), None), r, length=3)[0]
    )(0.3),
    "grad of checkpoint": lambda run: jax.grad(jax.checkpoint(partial(spill, run)))(0.3),
    "linear_transpose": lambda run: jax.linear_transpose(
        jax.linearize(partial(spill, run), 0.3)[1], 0.3
    )(1.0),
}


@pytest.mark.parametrize("name", TRANSFORMED)
def test_a_transformed_call_is_tuned_and_gives_what_plain_jax_does(name):
    tuned, plain = (partial(TRANSFORMED[name], run) for run in (tuned_jit(reservoir), reservoir))
    assert "xla_cpu_small_call" in jax.jit(tuned).lower().as_text()
    close = partial(np.testing.assert_allclose, rtol=2e-4, atol=1e-8)
    jax.tree.map(close, jax.jit(tuned)(), jax.jit(plain)())


def test_a_tuned_function_may_close_over_what_is_differentiated():
    def total(rate, jit):
        return jit(lambda rain: reservoir(rate, rain))(rate * RAIN).sum()

    expected = float(jax.grad(total)(0.3, jax.jit))
    assert jax.grad(total)(0.3, tuned_jit) == pytest.approx(expected, rel=1e-4)


def flow_of(case):
    return simulate(*case, options=["snow", "lag", *PROCESSES]).outputs["qtot"].sum()


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.parametrize("gradient", [False, True])
@pytest.mark.parametrize("batched", [False, True])
def test_under_plain_jit_every_loop_of_simulate_is_one_function(gradient, batched):
    """A primitive that `_rewrite.py` does not list would leave its loop ten times slower."""
    case = random_case(0, cells=16, days=70)

    def function(parameters):
        return flow_of(case._replace(parameters=parameters))

    function, given = jax.grad(function) if gradient else function, {"Ssmax_scale": RATES[0]}
    if batched:
        function, given = jax.vmap(function), {"Ssmax_scale": RATES}
    traced = jax.jit(function).trace(given)
    assert "xla_cpu_small_call" in traced.lower().as_text()
    loops = list(loops_of(traced.jaxpr.jaxpr, False))
    assert len(loops) >= 1 + gradient
    assert all(loops)


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.parametrize("keys", [{"kind": "gru", "width": 3}, {"width": 32, "depth": 2}])
def test_a_loop_with_a_small_network_is_one_function_with_the_plain_gradient(keys, monkeypatch):
    random, model = np.random.default_rng(0), GR4J().with_networks({"baseflow": keys})
    forcing = {k: random.exponential(4, (20, 130)).astype("f4") for k in ("precip", "pet")}
    weights = random.normal(0, 0.2, model.weights.size).astype("f4")

    def gradient():
        def flow(weights):
            inputs = {}, {}, forcing, np.ones(20)
            return simulation.simulate(model.with_weights(weights), *inputs)[0]["qtot"].std()

        simulation._runner.cache_clear()
        return jax.jit(jax.grad(flow))

    tuned = gradient()
    assert ("xla_cpu_small_call" in tuned.lower(weights).as_text()) == (keys["width"] == 3)
    found = tuned(weights)
    monkeypatch.setattr(_tuning, "_tuning", lambda: None)
    np.testing.assert_allclose(found, gradient()(weights), rtol=1e-3, atol=1e-7)
    simulation._runner.cache_clear()


def loops_of(jaxpr, within):
    """For each loop over days, whether it will be compiled whole."""
    for equation in jaxpr.eqns:
        if equation.primitive.name == _rewrite.TUNED_CALL:
            inner = _rewrite._pruned(_rewrite._flattened(equation.params["jaxpr"])).jaxpr
            yield from loops_of(inner, True)
        elif equation.primitive.name == "scan" and equation.params["length"] == 24:  # a third of 70
            yield (
                within
                and {k.primitive.name for k in _rewrite._equations(equation)} <= _rewrite._SIMPLE
            )
        else:
            for inner in jaxprs_in_params(equation.params):
                yield from loops_of(inner, within)


@pytest.mark.slow
@pytest.mark.newest
def test_xla_keeps_a_marked_loop_as_one_function():
    text = jax.jit(flow_of).lower(random_case(0, cells=16, days=70)).compile().as_text()
    entry = text[text.index("\nENTRY") :]
    assert 'xla_cpu_small_call="true"' in text
    assert entry.count(" while(") <= 1  # over segments of days
