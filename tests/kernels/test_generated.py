"""The generated loops, against NumPy's functions and against XLA's run of the same step."""

import sys
from functools import partial
from importlib import import_module

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.sharding import AbstractDevice, AbstractMesh, use_abstract_mesh

from awrax_kernels._generated import cpu
from awrax_kernels._loop import Loop
from awrax_kernels.awral import default_parameters, simulate
from awrax_kernels.awral.model import Awral
from awrax_kernels.awral.physics import PHYSICS, PROCESSES, physics_named
from awrax_kernels.backends.fused import advance_fused, compiled_fused
from awrax_kernels.backends.lane import advance_loop, dates_of, packed
from awrax_kernels.backends.xla import Blocks, Common, advance
from awrax_kernels.models import MODELS
from tests.cases import random_case, reference_case

FUNCTIONS = {
    "exp": (lax.exp, np.exp, (-80, 80)),
    "expm1": (lax.expm1, np.expm1, (-20, 20)),
    "tanh": (lax.tanh, np.tanh, (-30, 30)),
    "logistic": (lax.logistic, lambda x: 1 / (1 + np.exp(-x)), (-40, 40)),
    "log": (lax.log, np.log, (0, 1e6)),
    "log1p": (lax.log1p, np.log1p, (-0.99, 9)),
    "sin": (lax.sin, np.sin, (-3, 3)),
    "cos": (lax.cos, np.cos, (-1.57, 1.57)),
    "tan": (lax.tan, np.tan, (-1.57, 1.57)),
    "acos": (lax.acos, np.arccos, (-1, 1)),
    "pow": (lambda x: (1 + x) ** 5.26, lambda x: (1 + x) ** x.dtype.type(5.26), (-0.3, 0.1)),
}
EVERYTHING = ("snow", "lag", "elevation", *PROCESSES)


def applied(function, values):
    loop = Loop(lambda _, own: ((), [function(own[0])]), lambda _, c, *__: (c, []), values.dtype,
                0, (1,), 1, 0, 0, 0)  # fmt: skip
    found, nothing = np.empty((1, len(values)), values.dtype), np.empty(0, values.dtype)
    cpu.Kernel(cpu.generate(loop))(nothing, nothing, nothing, [values[np.newaxis]], [found])
    return found[0]


@pytest.mark.machine_code
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_right_to_its_last_digits_and_passes_nan_on(name, dtype):
    ours, numpys, span = FUNCTIONS[name]
    random = np.random.default_rng(0)
    values = random.uniform(*span, 4001) * np.r_[np.ones(2000), 10 ** random.uniform(-9, 0, 2001)]
    values = np.r_[values, np.nan].astype(dtype)
    expected = numpys(values.astype(np.longdouble))
    np.testing.assert_allclose(applied(ours, values), expected, rtol=6 * np.finfo(dtype).eps)


@pytest.mark.machine_code
def test_the_ends_of_the_ranges():
    edges = np.array([0, -1, np.inf, -np.inf, 1e30, -1e30], np.float32)
    with np.errstate(all="ignore"):
        for name in "log", "tanh":
            ours, numpys, _ = FUNCTIONS[name]
            np.testing.assert_allclose(applied(ours, edges), numpys(edges), rtol=1e-6)
    assert applied(lax.exp, edges)[[0, 3, 5]].tolist() == [1, 0, 0]


@pytest.mark.machine_code
def test_a_primitive_with_no_translation_is_named():
    with pytest.raises(NotImplementedError, match="erf"):
        applied(lax.erf, np.ones(16, np.float32))


def streamed(case, physics, outputs, dtype):
    """The arguments of `advance`, with every parameter as a field."""
    parameters, maps, forcing, days = case
    model, (length, cells) = Awral(physics.options, physics.name), forcing["precip"].shape
    named = {k: np.broadcast_to(v, cells) for k, v in (model.defaults | parameters).items()}
    program, shared, fields = packed(model, named, maps, tuple(forcing), outputs, length)
    slots = np.arange(length, dtype=np.int32)
    common = Common(shared.astype(dtype), dates_of(program, days, slots < 0).astype(dtype), slots)
    weather = tuple(each.astype(dtype) for each in forcing.values())
    carry = np.full((program.carry_rows, cells), np.nan, dtype)
    return program, common, Blocks(np.int32(length), fields.astype(dtype), weather), carry


def on_the_cpu(program, common, blocks, carry, lanes=(slice(None),)):
    kernel = cpu.Kernel(cpu.generate(advance_loop(program, carry.dtype)))
    for own in lanes:
        read = [each[:, own] for each in (blocks.fields, carry, *blocks.forcing)]
        found = np.empty((len(program.outputs), *read[-1].shape), carry.dtype)
        kernel(
            *common,
            read,
            [np.empty_like(read[1], order="C"), *found],
        )
        yield found


@pytest.mark.machine_code
@pytest.mark.parametrize(
    ("name", "options"), [("v6", ()), pytest.param("report", EVERYTHING, marks=pytest.mark.slow)]
)
def test_machine_code_agrees_with_xla_at_the_edges_of_every_input(name, options, x64):
    case, outputs = random_case(1, extreme=True, daily_wind=True), ("qtot", "etot", "storage")
    (found,) = on_the_cpu(*streamed(case, physics_named(name, options), outputs, "float64"))
    expected = simulate(*case, physics=name, options=options, outputs=outputs).outputs
    np.testing.assert_allclose(found, [expected[each] for each in outputs], rtol=1e-8, atol=1e-8)


@pytest.mark.machine_code
def test_a_lane_has_the_same_bits_wherever_it_lies():
    arguments = streamed(random_case(2, cells=53), PHYSICS["v5"], ("qtot", "sd"), "float32")
    cuts = slice(None), slice(7, 8), slice(3, 18), slice(5, 42), slice(None, None, -3)
    whole, *parts = on_the_cpu(*arguments, cuts)
    assert np.isfinite(whole).all()
    for own, part in zip(cuts[1:], parts, strict=True):
        np.testing.assert_array_equal(part, whole[..., own])


@pytest.fixture
def gpu():
    pytest.importorskip("jax.experimental.pallas.triton", reason="JAX 0.12.2 removed Triton")
    return import_module("awrax_kernels._generated.gpu")


def test_the_gpus_own_check_passes_when_it_is_interpreted_and_sees_a_fault(gpu, monkeypatch):
    gpu.check(interpret=True)
    loop = gpu.sample.sample_loop()
    wrong = loop._replace(begin=lambda rate, own: loop.begin(1.01 * rate, own))
    monkeypatch.setattr(gpu.sample, "sample_loop", lambda: wrong)
    with pytest.raises(ArithmeticError):
        gpu.check(interpret=True)


@pytest.fixture(scope="module")
def gpu_call():
    """Two blocks of threads, and 61 of a call's 64 days. With them, the Bureau's results."""
    case, expected = reference_case("v5", "float32")
    program, common, blocks, carry = streamed(case.days(slice(64)), PHYSICS["v5"], ("qtot",), "f4")
    cells = np.arange(256) % carry.shape[-1]
    fields, forcing, carry = jax.tree.map(lambda a: a[None, :, cells], (*blocks[1:], carry))
    blocks = Blocks(np.array([61], np.int32), fields, forcing)
    return program, (common, blocks, carry), expected["qtot"][:61, cells]


@pytest.mark.slow
def test_the_gpu_kernel_gives_the_bureaus_flow_when_it_is_interpreted(gpu, gpu_call):
    program, arguments, expected = gpu_call
    _, (flow,) = jax.jit(partial(advance_fused, program, interpret=True))(*arguments)
    np.testing.assert_allclose(flow[0, :61], expected, rtol=1e-4, atol=1e-3)


@pytest.mark.slow
def test_the_gpu_kernel_adds_up_periods_as_xla_does(gpu, gpu_call):
    program, (common, blocks, carry), _ = gpu_call
    program, day = program._replace(totals=True, slots=3), np.arange(64, dtype=np.int32)
    dates = np.column_stack([common.dates[:, :-1], (day + 5) % 30 > 0])
    common = common._replace(slot=(day + 5) // 30, dates=dates)
    arguments = common, blocks, jnp.concatenate([carry, jnp.ones_like(carry[:, :1])], axis=1)
    found = jax.jit(partial(advance_fused, program, interpret=True))(*arguments)
    expected = jax.jit(partial(advance, program))(*arguments)
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-4, atol=1e-3), found, expected)


def test_with_no_gpu_kernel_xla_gives_the_bureaus_flow(gpu_call, unchecked_fast_paths, monkeypatch):
    program, arguments, expected = gpu_call
    monkeypatch.setitem(sys.modules, "awrax_kernels._generated.gpu", None)
    monkeypatch.delattr("awrax_kernels._generated.gpu", raising=False)
    with pytest.warns(UserWarning, match="fused GPU kernel: .*Error") as warned:
        _, (flow,) = compiled_fused.__wrapped__(program, None)(*arguments)
    assert len(warned) == 1
    np.testing.assert_allclose(flow[0, :61], expected, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("options", [(), EVERYTHING])
def test_for_cuda_all_the_days_are_one_launch(gpu, options, dtype):
    case = random_case(0, cells=128, days=4)._replace(parameters=default_parameters())
    program, common, *own = streamed(case, physics_named("v5", options), ("qtot",), dtype)
    card = AbstractMesh(
        (), (), abstract_device=AbstractDevice("NVIDIA H100 80GB HBM3", None, "cuda")
    )
    with jax.enable_x64(dtype == "float64"), use_abstract_mesh(card):
        arguments = common, *jax.tree.map(lambda each: each[np.newaxis], own)
        traced = jax.jit(partial(advance_fused, program)).trace(*arguments)
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert text.count("custom_call @__gpu$xla.gpu.triton") == 1
    assert "stablehlo.while" not in text


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gr4j", "sacramento"])
def test_the_gpu_kernel_of_another_model_is_right_when_it_is_interpreted(gpu, name):
    model, random = MODELS[name], np.random.default_rng(0)
    forcing = {k: random.exponential(5, (16, 128)).astype("f4") for k in ("precip", "pet")}
    maps, days = {"latitude": np.zeros(128, "f4")}, np.arange(16, dtype=np.int32)
    program, shared, fields = packed(model, model.defaults, maps, tuple(forcing), ("qtot",), 16)
    common = Common(shared, dates_of(program, days + 1, days < 0).astype("f4"), days)
    blocks = Blocks(np.int32([16]), fields[None], tuple(v[None] for v in forcing.values()))
    arguments = common, blocks, np.full((1, program.carry_rows, 128), np.nan, "f4")
    found = jax.jit(partial(advance_fused, program, interpret=True))(*arguments)
    expected = jax.jit(partial(advance, program))(*arguments)
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-4, atol=1e-4), found, expected)
    jax.jit(partial(advance_fused, program)).trace(*arguments).lower(lowering_platforms=("cuda",))
