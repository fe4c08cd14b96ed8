"""Each fast path checks itself, and whatever goes wrong with one costs only speed."""

import subprocess
import sys
import warnings

import jax
import numpy as np
import pytest

from awrax_kernels import _fast_path, _rewrite, _tuned_call, _tuning, tuned_jit
from awrax_kernels._fast_path import SWITCH, FastPath
from awrax_kernels.hillslope import _compile
from tests.kernels.test_tuning import RAIN, RATES, by_hand, reservoir, spill

pytestmark = pytest.mark.usefixtures("unchecked_fast_paths")


def assert_right_under_every_transformation():
    run, rain = tuned_jit(reservoir), RAIN.astype(float)
    np.testing.assert_allclose(run(0.3, RAIN), by_hand(0.3, RAIN), rtol=1e-5)
    found = jax.jit(jax.vmap(jax.grad(lambda rate: spill(run, rate))))(RATES)
    changes = [spill(by_hand, r + 1e-7, rain) - spill(by_hand, r - 1e-7, rain) for r in (0.1, 0.3)]
    np.testing.assert_allclose(found, np.divide(changes, 2e-7), rtol=1e-3)


def refuse(*_, **__):
    raise TypeError("JAX has changed\nand says so at length")


FAULTS = {
    "import": lambda patch: patch.setitem(sys.modules, "awrax_kernels._tuned_call", None),
    "a rule": lambda patch: patch.setitem(_tuned_call.pe.dce_rules, _tuned_call._call, refuse),
    "the rewriting": lambda patch: patch.setattr(_rewrite, "_flattened", refuse),
    "wrong numbers": lambda patch: patch.setattr(
        _tuned_call, "rewrite_for_cpu", lambda f: lambda *a: [2 * each for each in f(*a)]
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_the_tuning_gives_one_warning_and_the_right_numbers(monkeypatch, fault):
    FAULTS[fault](monkeypatch)
    with pytest.warns(UserWarning, match=f"tuned loops.*{SWITCH}=off") as caught:
        assert_right_under_every_transformation()
    assert len(caught) == 1
    assert "\n" not in str(caught[0].message)
    assert _tuning.TUNED_LOOPS.status().startswith("failed (")


def test_a_program_that_cannot_be_tuned_within_the_users_jit_is_left_plain(monkeypatch):
    assert _tuning.TUNED_LOOPS.status() == "on"
    monkeypatch.setattr(_rewrite, "_flattened", refuse)
    with pytest.warns(UserWarning, match="JAX has changed"):
        found = jax.jit(tuned_jit(reservoir))(0.3, RAIN)
    np.testing.assert_allclose(found, by_hand(0.3, RAIN), rtol=1e-5)


def test_the_first_use_may_be_deep_within_the_users_transformations():
    gradient = jax.jit(jax.vmap(jax.grad(lambda rate: spill(tuned_jit(reservoir), rate))))
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        assert "xla_cpu_small_call" in gradient.lower(RATES.astype(float)).as_text()
    assert _tuning.TUNED_LOOPS.status() == "on"


@pytest.mark.filterwarnings("error")
def test_the_switch_turns_them_off_with_no_warning(monkeypatch):
    monkeypatch.setenv(SWITCH, "off")
    assert "small_call" not in jax.jit(tuned_jit(reservoir)).lower(0.3, RAIN).as_text()
    assert_right_under_every_transformation()
    assert FastPath("any", pytest.fail).status() == f"off, by {SWITCH}"
    assert not _compile.cpu_options()


def test_a_switch_that_is_neither_on_nor_off_says_so(monkeypatch):
    monkeypatch.setenv(SWITCH, "of")
    with pytest.warns(UserWarning, match="=of has no effect"):
        assert FastPath("any", lambda: "loaded").get() == "loaded"


def test_several_failures_give_one_warning_and_each_keeps_its_cause():
    paths = FastPath("one", refuse), FastPath("two", lambda: 1 / 0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert [path.get() for path in paths * 2] == [None] * 4
    assert len(caught) == 1
    assert "ZeroDivisionError" in paths[1].status()
    assert set(_fast_path.failures) == {"one", "two"}


def test_an_unknown_option_of_the_hillslope_leaves_the_others(monkeypatch):
    monkeypatch.setitem(_compile.OPTIONS, "xla_no_such_option", 1)
    kept = _compile.cpu_options()
    assert kept["xla_backend_optimization_level"] == 1
    assert "xla_no_such_option" not in kept


def test_importing_and_naming_the_models_loads_no_fast_path():
    script = """
import pkgutil, sys, awrax, awrax.bmi, awrax_calibration, awrax_kernels
for each in pkgutil.walk_packages(awrax_kernels.__path__, "awrax_kernels."):
    if "._" not in each.name:
        __import__(each.name)
awrax.run, awrax.calibrate, awrax.assimilate, awrax.sensitivity
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "awrax_kernels.awral.simulation" in loaded
    for part in "llvmlite", "pallas.triton", "._generated.", "._rewrite", "kernels._tuned_call":
        assert part not in loaded
