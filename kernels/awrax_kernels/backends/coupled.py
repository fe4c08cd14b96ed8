"""`advance` with lateral flow: all cells take each day together.

Each device steps its own blocks. It then gathers the heads of all, and finds the whole map's flow.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from awrax_kernels._tuning import tuned_jit
from awrax_kernels.backends.lane import Program
from awrax_kernels.backends.xla import BLOCK_AXIS, Common, begin_blocks
from awrax_kernels.core.cells import Prepared, prepare_cell, step_cells
from awrax_kernels.core.lanes import season_of
from awrax_kernels.core.model import Named
from awrax_kernels.core.rollout import on_day, rollout_into
from awrax_kernels.lateral.coupling import (
    Gridding,
    Joined,
    join,
    lateral_terms,
    whole_map,
    with_inflows,
    with_lateral_flow,
)
from awrax_kernels.lateral.grid import AQUIFER_MAPS, Grid

BY_BLOCK, BY_DAY_AND_BLOCK = PartitionSpec(BLOCK_AXIS), PartitionSpec(None, BLOCK_AXIS)


@cache
def compiled_coupled(program: Program, mesh: Mesh | None) -> Callable[..., Any]:
    """`advance_coupled`, compiled, with its carry donated and its blocks spread over a mesh."""

    def spread(function: Callable[..., Any]) -> Callable[..., Any]:
        if mesh is None:
            return function
        whole = PartitionSpec()
        return jax.shard_map(
            function,
            mesh=mesh,
            in_specs=(whole, whole, whole, BY_BLOCK, BY_DAY_AND_BLOCK, BY_BLOCK),
            out_specs=(BY_BLOCK, BY_DAY_AND_BLOCK),
            check_vma=False,
        )

    return tuned_jit(
        spread(partial(advance_coupled, program, mesh is not None)), donate_argnums=(5,)
    )


class Joining(NamedTuple):
    """The cells' side of lateral flow, for a caller that steps them and moves the water itself."""

    begin: Callable[..., Any]
    terms: Callable[..., Any]
    finish: Callable[..., Any]


@cache
def compiled_joining(program: Program) -> Joining:
    """Lanes are flat here, and states are `(states, lanes)`."""
    model = program.model

    def begin(common: Common, grid: Grid, fields: Array, carry: Array) -> Any:
        """The joined aquifers, the state, and the totals."""
        begun = *begin_blocks(program, common, fields, carry), _maps(program, fields)
        cells, rows, maps = jax.tree.map(jnp.ravel, begun)
        joined = join(model, cells, maps, grid, whole_map(grid), program.stages)
        return joined, jnp.stack(rows[: len(model.stores)]), rows[len(model.stores) :]

    def terms(joined: Joined, before: Array, after: Array) -> list[tuple[Array, Array, Array]]:
        return lateral_terms(joined, program.split(before)[0], program.split(after)[0])

    def finish(
        joined: Joined, volumes: list[Array], after: Array, own: Any, totals: Any, continues: Array
    ) -> tuple[dict[int, Array], list[Array]]:
        """The rows of `after` that lateral flow changes, and each output's total so far."""
        final, named = with_inflows(model, joined, volumes, program.split(after)[0], own)
        moved = {list(model.stores).index(k): final[k] for k in joined.aquifers.head_per_mm}
        return moved, program.so_far(named, totals, continues)

    return Joining(jax.jit(begin), jax.jit(terms), jax.jit(finish))


def advance_coupled(
    program: Program,
    sharded: bool,
    common: Common,
    grid: Grid,
    days: Array,
    fields: Array,
    forcing: tuple[Array, ...],
    carry: Array,
) -> tuple[Array, list[Array]]:
    """As `advance`, but days and slots are the first axis of the forcing and the outputs."""
    model, (count, _, width), dates = program.model, carry.shape, list(common.dates.T)
    cells, start = begin_blocks(program, common, fields, carry)
    gridding = _blocked_map(grid, count, width, sharded)
    joined = join(model, cells, _maps(program, fields), grid, gridding, program.stages)

    # A day reads every cell's constants from memory, so those that all share are left as numbers.
    values = program.values(common.shared, fields[0, :, :1])
    shared = prepare_cell(model, values | {k: values[k].reshape(-1, 1) for k in model.VECTORS})

    def run_day(rows: list[Array], day: Array) -> Any:
        (before, totals), date = program.split(rows), on_day(dates, day)

        def run_block(block: tuple[Prepared, Named, Array]) -> tuple[Named, Named]:
            cells, state, number = block
            cells = jax.tree.map(
                lambda own, one: own if one.ndim else jnp.full_like(own, one), cells, shared
            )
            own = (lax.dynamic_slice(v, (day, number, 0 * day), (1, 1, width)) for v in forcing)
            weather = {k: v.ravel() for k, v in zip(program.forcing, own, strict=True)}
            state, named = step_cells(model, cells, state, weather, season_of(date))
            return state, {name: named[name] for name in program.outputs if name in named}

        after, own = lax.map(run_block, (cells, before, jnp.arange(count, dtype=day.dtype)))
        after, named = with_lateral_flow(
            model, joined, program.stages, gridding, before, after, own
        )
        found = program.so_far(named, totals, date[-1])
        return program.joined(after, found), found

    empty = [jnp.zeros((program.slots, count, width), carry.dtype) for _ in program.outputs]
    rows, written = rollout_into(run_day, start, days, common.slot, empty)
    return jnp.stack(rows, axis=1), written


def _maps(program: Program, fields: Array) -> Named:
    return {k: fields[:, row] for row, k in enumerate(program.fields) if k in AQUIFER_MAPS}


def _blocked_map(grid: Grid, count: int, width: int, sharded: bool) -> Gridding:
    if sharded:
        first = lax.axis_index(BLOCK_AXIS) * count * width
        grid = grid._replace(place=lax.dynamic_slice_in_dim(grid.place, first, count * width))
    flat = whole_map(grid)

    def to_map(values: Array) -> Array:
        return flat.to_map((lax.all_gather(values, BLOCK_AXIS) if sharded else values).ravel())

    return Gridding(to_map, lambda values: flat.to_cells(values).reshape(count, width))
