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
from awrax_kernels.awral.advance import Blocks, Common, Program, advance, spread
from awrax_kernels.awral.lane import advance_loop
from awrax_kernels.awral.sun import season


def _load() -> Callable[..., Any]:
    from awrax_kernels._generated import gpu

    gpu.check()
    return advance_fused


FUSED_KERNEL = FastPath("fused GPU kernel", _load)


@cache
def compiled_fused(program: Program, mesh: Mesh | None) -> Callable[..., Any]:
    """`advance`, compiled for a GPU, and fused where the device can run that."""

    def fused() -> Callable[..., Any] | None:
        function = FUSED_KERNEL.get()
        return spread(partial(function, program), mesh) if function else None

    plain = spread(partial(advance, program), mesh)
    return jit_or_plain(FUSED_KERNEL, fused, plain, donate_argnums=(2,))


def advance_fused(
    program: Program, common: Common, blocks: Blocks, carry: Array, interpret: bool = False
) -> tuple[Array, tuple[Array, ...]]:
    """`advance` for a single block of cells, as one Pallas kernel."""
    from awrax_kernels._generated.gpu import run_loop

    loop = advance_loop(program, carry.dtype, len(common.percentiles))
    seasons = jax.tree.leaves(season(common.day_of_year, program.physics, carry.dtype))
    dates = jnp.column_stack([*seasons, common.continues.astype(carry.dtype)])
    uniform = jnp.concatenate([common.parameters, common.percentiles])
    (days, fields, forcing), start = jax.tree.map(lambda each: each.squeeze(0), (blocks, carry))
    last, written = run_loop(
        loop, uniform, (fields, start), days, dates, common.slot, forcing, program.slots, interpret
    )
    return last[jnp.newaxis], tuple(each[jnp.newaxis] for each in written)
