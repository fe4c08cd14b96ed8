"""The generated loops, against NumPy's functions and against XLA's run of the same step."""

import numpy as np
import pytest
from jax import lax

from awrax_kernels._loop import Loop
from awrax_kernels.awral import simulate
from awrax_kernels.awral.model import Awral
from awrax_kernels.awral.physics import PHYSICS, PROCESSES, physics_named
from awrax_kernels.backends.lane import advance_loop, dates_of, packed
from awrax_kernels.backends.xla import Blocks, Common
from tests.cases import random_case
from tests.kernels.loops import kernel_of, plain_path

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
    kernel_of(loop)(nothing, nothing, nothing, [values[np.newaxis]], [found])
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
@pytest.mark.parametrize("power", [0, 1, 2, 3, -1, 0.5])
def test_powers_of_zero_and_of_negative_numbers(power):
    bases = np.float32([-2, -0.5, 2, *[0] * (power >= 0)])
    with np.errstate(invalid="ignore"):
        expected = bases ** np.float32(power)
    found = applied(lambda base: lax.pow(base, np.float32(power)), bases)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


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
    kernel = kernel_of(advance_loop(program, carry.dtype))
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
    with plain_path():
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
