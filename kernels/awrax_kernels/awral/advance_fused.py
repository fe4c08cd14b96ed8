"""`advance` for NVIDIA GPUs, with one launch for all of a call's days."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from awrax_kernels._tuning import jit_or_plain
from awrax_kernels.awral.advance import Blocks, Common, Program, advance, spread
from awrax_kernels.awral.lane import advance_loop
from awrax_kernels.awral.sun import season


@cache
def compiled_fused(program: Program, mesh: Mesh | None) -> Callable[..., Any]:
    """As `compiled_advance`. Where the device cannot compile it, it warns and is that."""
    fused, plain = (spread(partial(each, program), mesh) for each in (advance_fused, advance))
    return jit_or_plain(fused, plain, donate_argnums=(2,))


def advance_fused(
    program: Program, common: Common, blocks: Blocks, carry: Array, interpret: bool = False
) -> tuple[Array, tuple[Array, ...]]:
    """For one block."""
    from awrax_kernels._generated.gpu import run_loop  # Pallas is slow to import

    loop = advance_loop(program, carry.dtype, len(common.percentiles))
    seasons = jax.tree.leaves(season(common.day_of_year, program.physics, carry.dtype))
    dates = jnp.column_stack([*seasons, common.continues.astype(carry.dtype)])
    uniform = jnp.concatenate([common.parameters, common.percentiles])
    (days, fields, forcing), start = jax.tree.map(lambda each: each.squeeze(0), (blocks, carry))
    last, written = run_loop(
        loop, uniform, (fields, start), days, dates, common.slot, forcing, program.slots, interpret
    )
    return last[jnp.newaxis], tuple(each[jnp.newaxis] for each in written)
