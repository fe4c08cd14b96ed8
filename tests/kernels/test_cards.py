"""The GPU's kernels with no GPU: run on this processor, and compiled for real cards."""

import csv
import os
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from awrax_kernels import _kept, _kernels, simulation
from awrax_kernels._generated import checks, gpu, library, loops
from awrax_kernels._kernels import FUSED_KERNEL
from awrax_kernels.awral import simulate
from awrax_kernels.awral.physics import PHYSICS
from awrax_kernels.backends.fused import advance_fused, compiled_fused
from awrax_kernels.backends.xla import Blocks, advance
from awrax_kernels.models import MODELS
from benchmarks.gpu import CASES, inputs_of
from tests.cases import ROOT, reference_case
from tests.kernels.loops import RAIN, by_hand, emulated_card, reservoir
from tests.kernels.test_generated import streamed

pytestmark = pytest.mark.machine_code
CUDA = ROOT / ".venv/cuda"
# Bytes that a thread may spill, in `run`, `simulate` and the backward kernel.
MOST_SPILLED = {
    "v5": (0, 0, 1500),
    "v5, pretrained-1": (0, 0, 2900),
    "v5, every process": (0, 250, 2900),
    "v5, float64": (300, 500, 4700),
}


@pytest.fixture
def on_card(unchecked_fast_paths, monkeypatch, tmp_path):
    """Make an emulated card JAX's usual device."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(_kernels, "on_cpu", lambda: False)
    jax.clear_caches()
    yield lambda platform: monkeypatch.setattr(
        FUSED_KERNEL, "_outcome", ((library, emulated_card(platform)), "on")
    )
    jax.clear_caches()


@pytest.fixture(scope="module")
def call():
    """Several blocks of threads, and 61 of a call's 64 days. With them, the Bureau's results."""
    case, expected = reference_case("v5", "float32")
    program, common, blocks, carry = streamed(case.days(slice(64)), PHYSICS["v5"], ("qtot",), "f4")
    cells = np.arange(150) % carry.shape[-1]
    fields, forcing, carry = jax.tree.map(lambda a: a[None, :, cells], (*blocks[1:], carry))
    blocks = Blocks(np.array([61], np.int32), fields, forcing)
    return program, (common, blocks, carry), expected["qtot"][:61, cells]


def test_the_first_check_passes(on_card):
    library.check_fused(emulated_card("cpu"))
    assert len(list(_kept.cache_folder("checks").iterdir())) == 1


def test_a_run_gives_the_bureaus_flow(on_card, call):
    on_card("cpu")
    program, arguments, expected = call
    compiled = jax.jit(partial(advance_fused, program)).lower(*arguments)
    assert "stablehlo.while" not in compiled.as_text()
    _, (flow,) = compiled.compile()(*arguments)
    np.testing.assert_allclose(flow[0, :61], expected, rtol=1e-4, atol=1e-3)


@pytest.mark.slow
def test_a_run_adds_up_periods_as_xla_does(on_card, call):
    on_card("cpu")
    program, (common, blocks, carry), _ = call
    program, day = program._replace(totals=True, slots=3), np.arange(64, dtype=np.int32)
    dates = np.column_stack([common.dates[:, :-1], (day + 5) % 30 > 0])
    common = common._replace(slot=(day + 5) // 30, dates=dates)
    arguments = common, blocks, jnp.concatenate([carry, jnp.ones_like(carry[:, :1])], axis=1)
    found, expected = (jax.jit(partial(k, program))(*arguments) for k in (advance_fused, advance))
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-4, atol=1e-3), found, expected)


def test_with_no_kernel_xla_gives_the_bureaus_flow(on_card, call, monkeypatch):
    program, arguments, expected = call
    monkeypatch.setitem(sys.modules, "awrax_kernels._generated.gpu", None)
    with pytest.warns(UserWarning, match="fused GPU kernel: .*Error") as warned:
        _, (flow,) = compiled_fused.__wrapped__(program, None)(*arguments)
    assert len(warned) == 1
    np.testing.assert_allclose(flow[0, :61], expected, rtol=1e-4, atol=1e-3)


@pytest.mark.slow
def test_a_gradient_through_several_segments_is_the_cpus(request):
    case = reference_case("v5", "float32")[0].days(slice(70))

    def gradient():
        return jax.jit(jax.grad(lambda p: simulate(p, *case[1:])[0]["qtot"].var()))(case.parameters)

    expected = gradient()
    request.getfixturevalue("on_card")("cpu")
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-3, atol=1e-7), gradient(), expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["v5, every process", "gr4j", "sacramento"])
def test_each_models_kernels_pass_their_comparison_with_plain_jax(on_card, monkeypatch, name):
    on_card("cuda")
    model, compared, agrees = CASES[name][0] if name in CASES else MODELS[name], [], checks._agrees
    monkeypatch.setattr(checks, "_agrees", lambda a, b: compared.append(b) or agrees(a, b))
    _, *inputs = inputs_of(model, 4, 3, "float32")
    if name in MODELS:
        inputs[1] = dict.fromkeys(["precip", "pet"], inputs[1]["solar"])

    def flow(parameters):
        return simulation.simulate(model, parameters, *inputs).outputs["qtot"].sum()

    jax.eval_shape(jax.grad(flow), model.defaults)
    assert len(compared) == 8  # three results, their changes, and two gradients
    for each in compared:
        assert np.isfinite(each).mean() > 0.9
        assert np.abs(each[np.isfinite(each)]).max() > checks.TOLERANCE


@pytest.mark.parametrize("direction", ["forward", "tangent", "backward"])
def test_a_kernel_that_disagrees_is_dropped_with_a_warning(on_card, monkeypatch, direction):
    on_card("cuda")
    write = getattr(loops, direction)

    def faulty(*args):
        written = write(*args)
        return written._replace(text=written.text.replace("fcmp ogt", "fcmp olt"))

    monkeypatch.setattr(loops, direction, faulty)
    with pytest.warns(UserWarning, match="fused GPU kernel: .*wrong numbers"):
        found = jax.grad(lambda rate: reservoir(rate).sum())(0.3)
    np.testing.assert_allclose(found, jax.grad(lambda r: by_hand(r, xp=jnp).sum())(0.3), rtol=1e-4)


def test_for_cuda_a_gradient_is_two_launches_and_no_loop(on_card, monkeypatch):
    """With any version of JAX, and no CUDA compiler."""
    monkeypatch.setattr(library, "_once", lambda *_: None)
    monkeypatch.setattr(FUSED_KERNEL, "_outcome", ((library, gpu), "on"))
    traced = jax.jit(jax.grad(lambda rate: reservoir(rate).var())).trace(0.3)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert (text.count(gpu.CUSTOM_CALL), text.count("stablehlo.while")) == (2, 0)


def test_beside_a_card_arrays_on_the_cpu_take_the_plain_loop(on_card):
    on_card("cuda")
    run = jax.jit(jax.value_and_grad(lambda rate: reservoir(rate).sum()))
    assert "callback" not in run.lower(0.3).as_text()
    expected = jax.value_and_grad(lambda rate: by_hand(rate, RAIN, xp=jnp).sum())(0.3)
    np.testing.assert_allclose(run(0.3), expected, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(not CUDA.is_dir(), reason="`make .venv/cuda` installs XLA's CUDA compiler")
def test_on_an_a100_and_an_h100_each_direction_is_one_launch_that_spills_little():
    environment = os.environ | {"PYTHONPATH": str(CUDA)}
    command = sys.executable, "-W", "error::UserWarning", "-m", "benchmarks.cards"
    said = subprocess.check_output(command, env=environment, cwd=ROOT, text=True)
    rows = list(csv.DictReader(said.splitlines(), delimiter="\t"))
    assert len(rows) == 2 * 3 * len(MOST_SPILLED)
    for row in rows:
        program = ["run", "simulate", "gradient"].index(row["program"])
        assert (int(row["launches"]), int(row["loops"])) == (1 + (program == 2), 0), row
        assert int(row["spilled"]) <= MOST_SPILLED[row["case"]][program], row


@pytest.mark.slow
def test_the_benchmark_needs_only_the_lower_packages():
    script = """
import runpy, sys
sys.modules.update(dict.fromkeys(["awrax", "tests", "xarray", "pandas", "zarr", "dask"]))
runpy.run_module("benchmarks.gpu", run_name="__main__")
"""
    command = sys.executable, "-c", script, "--cells=16", "--days=8"
    said = subprocess.check_output(command, cwd=ROOT, text=True)
    assert all(f"v5, {name}: fused" in said for name in ("forward", "gradient"))
