"""A streamed run as XLA compiles it, for any device."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from awrax_kernels._tuning import tuned_jit
from awrax_kernels.backends.lane import Program, advance_loop
from awrax_kernels.core.cells import Prepared
from awrax_kernels.core.rollout import on_day, rollout_into

BLOCK_AXIS = "blocks"


class Common(NamedTuple):
    """What all blocks of cells share."""

    shared: Any
    dates: Any
    """`(days, DATES)`."""
    slot: Any
    """`(days,)`: the output row of each day."""


class Blocks(NamedTuple):
    """The inputs of each block of cells."""

    days: Any
    """`(blocks,)`: how many days to run, and 0 for a block that is only padding."""
    fields: Any
    """`(blocks, fields, width)`."""
    forcing: Any
    """One `(blocks, days, width)` array for each forcing variable."""


@cache
def compiled_advance(program: Program, mesh: Mesh | None = None) -> Callable[..., Any]:
    """`advance`, compiled, with its carry donated and its blocks spread over a mesh."""
    return tuned_jit(spread(partial(advance, program), mesh), donate_argnums=(2,))


def spread(function: Callable[..., Any], mesh: Mesh | None) -> Callable[..., Any]:
    """Give each device of a mesh an equal share of the blocks."""
    if mesh is None:
        return function
    split = PartitionSpec(BLOCK_AXIS)
    specs = PartitionSpec(), split, split
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)


def advance(
    program: Program, common: Common, blocks: Blocks, carry: Array
) -> tuple[Array, list[Array]]:
    """Run each block of `(blocks, rows, width)` for its days.

    Returns the new carry, and one `(blocks, slots, width)` array for each output.
    """
    day = jax.vmap(advance_loop(program, carry.dtype).day, (0, 0, None, 0))
    dates = list(common.dates.T)

    def run_block(block: tuple[Prepared, list[Array], Array, Any]) -> Any:
        cells, start, days, forcing = block
        empty = [jnp.zeros((program.slots, carry.shape[-1]), carry.dtype) for _ in program.outputs]
        return rollout_into(
            lambda rows, n: day(cells, rows, *on_day((dates, forcing), n)),
            start,
            days,
            common.slot,
            empty,
        )

    begun = begin_blocks(program, common, blocks.fields, carry)
    rows, written = lax.map(run_block, (*begun, blocks.days, blocks.forcing))
    return jnp.stack(rows, axis=1), written


def begin_blocks(
    program: Program, common: Common, fields: Array, carry: Array
) -> tuple[Prepared, list[Array]]:
    """The cells and the rows of their carry, each `(blocks, width)`."""
    begin = jax.vmap(advance_loop(program, carry.dtype).begin, (None, -1, -1))
    return jax.vmap(begin, (None, 0, 0))(common.shared, fields, carry)
