"""`advance` for NVIDIA GPUs, with one launch for all of a call's days."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from awrax_kernels._kernels import fused_loop
from awrax_kernels._tuning import tuned_jit
from awrax_kernels.backends.lane import Program, advance_recipe
from awrax_kernels.backends.xla import Blocks, Common, advance, spread


@cache
def compiled_fused(program: Program, mesh: Mesh | None) -> Callable[..., Any]:
    """`advance_fused`, compiled, with its carry donated and its blocks spread over a mesh."""
    return tuned_jit(spread(partial(advance_fused, program), mesh), donate_argnums=(2,))


def advance_fused(
    program: Program, common: Common, blocks: Blocks, carry: Array
) -> tuple[Array, list[Array]]:
    """`advance` for a single block of cells, as one kernel where the device can run that."""
    if not (fused := fused_loop(advance_recipe(program, carry.dtype))):
        return advance(program, common, blocks, carry)
    (days, fields, forcing), start = jax.tree.map(lambda each: each.squeeze(0), (blocks, carry))
    arrays = [common.dates, common.shared, fields, start, *forcing]
    last, *written = fused.advance(arrays, days, common.slot, program.slots)
    return last[jnp.newaxis], [each[jnp.newaxis] for each in written]
