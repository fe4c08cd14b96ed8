"""Each fast path checks itself, and whatever goes wrong with one costs only speed."""

import subprocess
import sys
import warnings

import jax
import numpy as np
import pytest

from awrax_kernels import _fast_path, _kernels
from awrax_kernels._fast_path import SWITCH, FastPath
from awrax_kernels._generated import fused, handler, linear, loops
from awrax_kernels._kernels import CPU_GRADIENTS
from awrax_kernels.hillslope import _compile
from tests.kernels.loops import RAIN, RATES, by_hand, reservoir


@pytest.fixture(autouse=True)
def as_at_first(unchecked_fast_paths, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    _kernels._fused.cache_clear()
    yield
    _kernels._fused.cache_clear()


def assert_right_under_every_transformation():
    np.testing.assert_allclose(reservoir(0.3), by_hand(0.3), rtol=1e-5)
    found, rain = (
        jax.jit(jax.vmap(jax.grad(lambda r: reservoir(r).sum())))(RATES),
        RAIN.astype(float),
    )
    changes = [(by_hand(r + 1e-7, rain) - by_hand(r - 1e-7, rain)).sum() for r in (0.1, 0.3)]
    np.testing.assert_allclose(found, np.divide(changes, 2e-7), rtol=1e-3)


def refuse(*_, **__):
    raise TypeError("JAX has changed\nand says so at length")


FAULTS = {
    "import": lambda patch: patch.setitem(sys.modules, "awrax_kernels._generated.library", None),
    "a rule": lambda patch: patch.setattr(linear.lax, "custom_linear_solve", refuse),
    "a version that XLA refuses": lambda patch: patch.setattr(handler, "API_VERSION", (99, 0)),
    "a wrong gradient": lambda patch: patch.setattr(
        fused.Fused, "pull", lambda *a, pull=fused.Fused.pull: [2 * each for each in pull(*a)]
    ),
}


@pytest.mark.machine_code
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_the_generator_gives_one_warning_and_the_right_numbers(monkeypatch, fault):
    FAULTS[fault](monkeypatch)
    with pytest.warns(UserWarning, match=f"generated CPU gradients.*{SWITCH}=off") as caught:
        assert_right_under_every_transformation()
    assert len(caught) == 1
    assert "\n" not in str(caught[0].message)
    assert CPU_GRADIENTS.status().startswith("failed (")


@pytest.mark.machine_code
@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_a_loop_that_cannot_be_generated_within_the_users_jit_is_left_plain(monkeypatch, direction):
    assert CPU_GRADIENTS.status() == "on"
    monkeypatch.setattr(loops, direction, refuse)
    with pytest.warns(UserWarning, match="JAX has changed"):
        assert_right_under_every_transformation()


@pytest.mark.machine_code
def test_the_first_use_may_be_deep_within_the_users_transformations():
    gradient = jax.jit(jax.vmap(jax.grad(lambda rate: reservoir(rate, RAIN.astype(float)).sum())))
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        assert "@awrax_" in gradient.lower(RATES.astype(float)).as_text()
    assert CPU_GRADIENTS.status() == "on"


@pytest.mark.filterwarnings("error")
def test_the_switch_turns_them_off_with_no_warning(monkeypatch):
    monkeypatch.setenv(SWITCH, "off")
    assert "custom_call" not in jax.jit(lambda rate: reservoir(rate)).lower(0.3).as_text()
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
    for part in "llvmlite", "._generated.":
        assert part not in loaded
