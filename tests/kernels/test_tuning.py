import jax
import jax.numpy as jnp
import numpy as np
import pytest

from awrax_kernels import _tuning, tuned_jit
from tests.kernels.loops import RAIN, by_hand

pytestmark = pytest.mark.filterwarnings("error")


def spill(rate, rain):
    return by_hand(rate, rain, xp=jnp)


def test_a_rejected_option_is_left_out_alone(monkeypatch):
    usual = dict(_tuning.CPU_OPTIONS)
    monkeypatch.setitem(_tuning.CPU_OPTIONS, "xla_no_such_option", 1)
    assert _tuning.known_options(_tuning.CPU_OPTIONS) == usual
    np.testing.assert_allclose(tuned_jit(spill)(0.3, RAIN), by_hand(0.3), rtol=1e-5)


def test_a_loop_may_close_over_an_input_or_have_one_that_it_does_not_use():
    def powers(values, idle, count):
        def double(_, running):
            return (2 * running, idle + running)[0]

        return jax.lax.fori_loop(0, count, double, values)

    np.testing.assert_array_equal(tuned_jit(powers)(np.ones(16), np.ones(160)[:16], 3), 8)
    closed_over = tuned_jit(lambda rate: spill(rate, RAIN))
    np.testing.assert_allclose(closed_over(0.3), spill(0.3, RAIN), rtol=1e-5)


def test_a_fault_in_the_function_is_raised_as_it_is():
    with pytest.raises(TypeError, match="incompatible shapes"):
        tuned_jit(spill)(np.ones(5), RAIN)


def test_it_can_be_differentiated_from_outside():
    slope = jax.grad(lambda rate: tuned_jit(spill)(rate, RAIN)[-1].sum())(0.01)
    rain = RAIN.astype(float)
    expected = (by_hand(0.01 + 1e-6, rain) - by_hand(0.01 - 1e-6, rain))[-1].sum() / 2e-6
    assert slope == pytest.approx(expected, rel=1e-3)


def test_it_can_be_compiled_within_a_function_that_gives_it_nothing_traced():
    found = jax.jit(lambda scale: scale * tuned_jit(spill)(0.3, RAIN))(2.0)
    np.testing.assert_allclose(found, 2 * by_hand(0.3), rtol=1e-5)


@pytest.mark.parametrize("scale", [lambda rate: rate, lambda _: 0.3])
def test_a_tuned_function_may_close_over_what_is_differentiated(scale):
    def total(rate, jit):
        return jit(lambda rain: spill(rate, rain))(scale(rate) * RAIN).sum()

    expected = float(jax.grad(total)(0.3, jax.jit))
    assert jax.grad(total)(0.3, tuned_jit) == pytest.approx(expected, rel=1e-4)
