"""`advance` for NVIDIA GPUs, with one launch for all of a call's days."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from awrax_kernels._fast_path import FastPath
from awrax_kernels._tuning import jit_or_plain
from awrax_kernels.backends.lane import Program, advance_loop
from awrax_kernels.backends.xla import Blocks, Common, advance, spread


def _load() -> Callable[..., Any]:
    from awrax_kernels._generated import gpu

    gpu.check()
    return advance_fused


FUSED_KERNEL = FastPath("fused GPU kernel", _load)


@cache
def compiled_fused(program: Program, mesh: Mesh | None) -> Callable[..., Any]:
    """`advance`, compiled for a GPU, and fused where the device can run that."""

    def fused() -> Callable[..., Any] | None:
        function = FUSED_KERNEL.get() if program.is_scalar else None
        return spread(partial(function, program), mesh) if function else None

    plain = spread(partial(advance, program), mesh)
    return jit_or_plain(FUSED_KERNEL, fused, plain, donate_argnums=(2,))


def advance_fused(
    program: Program, common: Common, blocks: Blocks, carry: Array, interpret: bool = False
) -> tuple[Array, list[Array]]:
    """`advance` for a single block of cells, as one Pallas kernel."""
    from awrax_kernels._generated.gpu import run_loop

    loop, (shared, dates, slots) = advance_loop(program, carry.dtype), common
    (days, fields, forcing), start = jax.tree.map(lambda each: each.squeeze(0), (blocks, carry))
    last, written = run_loop(
        loop, shared, (fields, start), days, dates, slots, forcing, program.slots, interpret
    )
    return last[jnp.newaxis], [each[jnp.newaxis] for each in written]
