"""A loop over lanes and days, as one Pallas kernel: a thread takes its lane through every day."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental import pallas
from jax.experimental.pallas import triton

from awrax_kernels._generated import sample
from awrax_kernels._loop import Loop

THREADS = 128  # in a block: four warps


def run_loop(
    loop: Loop,
    uniform: Array,
    own: Sequence[Array],
    days: Array,
    dates: Array,
    slots: Array,
    inputs: Sequence[Array],
    rows: int,
    interpret: bool = False,
) -> tuple[Array, list[Array]]:
    """The last carry, and outputs of so many `rows`, of which those in no slot are left unset.

    Lanes are the last axis, and a multiple of `THREADS`. `interpret` runs it on any device.
    """
    constants, carry = jax.vmap(loop.begin, (None, *[-1] * len(own)))(uniform, *own)
    leaves, structure = jax.tree.flatten(constants)
    lanes, day = len(carry[0]), jax.vmap(loop.day, (0, 0, None, 0))

    def kernel(days: Any, dates: Any, slots: Any, fixed: Any, first: Any, *series: Any) -> None:
        read, (last, *written) = series[: loop.inputs], series[loop.inputs :]
        constants = jax.tree.unflatten(structure, [fixed[row] for row in range(len(leaves))])

        def run_day(number: Array, carry: list[Array]) -> list[Array]:
            date = [dates[number, column] for column in range(loop.dates)]
            carry, outputs = day(constants, carry, date, [each[number] for each in read])
            for target, values in zip(written, outputs, strict=True):
                target[slots[number]] = values
            return list(carry)

        start = [first[row] for row in range(loop.carried)]
        for row, values in enumerate(lax.fori_loop(jnp.int32(0), days[0], run_day, start)):
            last[row] = values

    def by_lanes(array: Any) -> pallas.BlockSpec:
        return pallas.BlockSpec((array.shape[0], THREADS), lambda block: (0 * block, block))

    shared, split = (days.reshape(1), dates, slots), (jnp.stack(leaves), jnp.stack(carry), *inputs)
    heights = loop.carried, *[rows] * loop.outputs
    results = [jax.ShapeDtypeStruct((height, lanes), loop.dtype) for height in heights]
    last, *outputs = pallas.pallas_call(
        kernel,
        results,
        grid=(lanes // THREADS,),
        in_specs=[*[pallas.BlockSpec()] * len(shared), *map(by_lanes, split)],
        out_specs=list(map(by_lanes, results)),
        compiler_params=triton.CompilerParams(num_warps=THREADS // 32, num_stages=1),
        interpret=interpret,
    )(*shared, *split)
    return last, outputs


def check(interpret: bool = False) -> None:
    """Raise unless a small loop on this device gives NumPy's numbers."""

    @jax.jit
    def run(uniform: Array, own: Array, dates: Array, slots: Array, rain: Array) -> Any:
        given = uniform, [own], jnp.int32(len(rain)), dates, slots, [rain]
        last, (output,) = run_loop(sample.sample_loop(), *given, len(rain), interpret)
        return last, output

    sample.check(run)
