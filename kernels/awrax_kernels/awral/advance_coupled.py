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

from awrax_kernels._tuning import tuned_within
from awrax_kernels.awral.advance import BLOCK_AXIS, Common, Program, recorded, so_far, unpack
from awrax_kernels.awral.atmosphere import Weather
from awrax_kernels.awral.cell import Cell, make_cell
from awrax_kernels.awral.cells import step_cells
from awrax_kernels.awral.coupling import (
    Layout,
    flow_between_cells,
    join,
    lateral_terms,
    whole_layout,
    with_inflows,
    within_stages,
)
from awrax_kernels.awral.grid import Grid
from awrax_kernels.awral.state import State, state_from_names
from awrax_kernels.awral.sun import season
from awrax_kernels.awral.variables import STATES, in_use

BY_BLOCK, BY_DAY_AND_BLOCK = PartitionSpec(BLOCK_AXIS), PartitionSpec(None, BLOCK_AXIS)
JOINED_OUTPUTS = ("lateral_flow", "boundary_flow")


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

    return tuned_within(spread, partial(advance_coupled, program, mesh is not None), (5,))


class Joining(NamedTuple):
    """The cells' side of lateral flow, for a caller that steps them and moves the water itself."""

    begin: Callable[..., Any]
    terms: Callable[..., Any]
    finish: Callable[..., Any]


@cache
def compiled_joining(program: Program) -> Joining:
    """Lanes are flat here, and states are `(states, lanes)`."""
    names = list(in_use(STATES, program.physics))

    def state_of(rows: Array) -> State:
        return state_from_names(dict(zip(names, rows, strict=True)))

    def begin(common: Common, grid: Grid, fields: Array, carry: Array) -> Any:
        """What the others need of the cells, then each `Network`, the state, and the totals."""
        unpacked = unpack(program, common, fields, carry)
        cells, maps, state, totals = jax.tree.map(jnp.ravel, unpacked)
        aquifers = within_stages(join(cells, maps, grid, whole_layout(grid)), program.stages)
        aquifer = cells.aquifer._replace(heights=(), area_per_metre=())
        cells = cells._replace(aquifer=aquifer, grass=None, trees=None, ground=None)
        networks = [each.network for each in aquifers]
        return (cells, aquifers), networks, jnp.stack(jax.tree.leaves(state)), totals

    def terms(joined: Any, before: Array, after: Array) -> list[tuple[Array, Array, Array]]:
        cells, aquifers = joined
        return lateral_terms(cells, aquifers, state_of(before), state_of(after))

    def finish(
        joined: Any, volumes: list[Array], after: Array, own: Any, totals: Any, continues: Array
    ) -> tuple[dict[int, Array], list[Array]]:
        """The rows of `after` that lateral flow changes, and each output's total so far."""
        (cells, aquifers), unjoined = joined, state_of(after)
        final, named = with_inflows(cells, aquifers, volumes, unjoined, own, program.physics)
        pairs = enumerate(zip(jax.tree.leaves(final), jax.tree.leaves(unjoined), strict=True))
        moved = {row: store for row, (store, was) in pairs if store is not was}
        return moved, so_far(program, named, totals, continues)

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
) -> tuple[Array, tuple[Array, ...]]:
    """As `advance`, but days and slots are the first axis of the forcing and the outputs."""
    physics, (count, _, width) = program.physics, carry.shape
    seasons = season(common.day_of_year, physics, carry.dtype)
    cells, maps, state, totals = unpack(program, common, fields, carry)
    layout = _blocked_layout(grid, count, width, sharded)
    aquifers = within_stages(join(cells, maps, grid, layout), program.stages)

    # A day reads every cell's constants from memory, so those that all share are left as numbers.
    shared = _shared_constants(program, common, fields)

    def run_day(day: Array, running: Any) -> Any:
        before, *record = running
        today = partial(lax.dynamic_index_in_dim, index=day, keepdims=False)
        date = jax.tree.map(today, seasons)

        def run_block(block: tuple[Cell, State, Array]) -> tuple[State, dict[str, Array]]:
            cells, state, number = block
            cells = jax.tree.map(
                lambda own, one: own if one.ndim else jnp.full_like(own, one), cells, shared
            )
            own = (
                lax.dynamic_slice(each, (day, number, 0 * day), (1, 1, width)) for each in forcing
            )
            weather = Weather(**{k: v.ravel() for k, v in zip(program.forcing, own, strict=True)})
            state, named = step_cells(cells, state, weather, date, physics)
            return state, {name: named[name] for name in program.outputs if name in named}

        after, own = lax.map(run_block, (cells, before, jnp.arange(count, dtype=day.dtype)))
        after, named = flow_between_cells(
            cells, aquifers, program.stages, layout, before, after, own, physics
        )
        return after, *recorded(program, common, day, named, *record)

    empty = tuple(jnp.zeros((program.slots, count, width), carry.dtype) for _ in program.outputs)
    state, totals, written = lax.fori_loop(
        jnp.zeros_like(days), days, run_day, (state, totals, empty)
    )
    return jnp.stack([*jax.tree.leaves(state), *totals], axis=1), written


def _shared_constants(program: Program, common: Common, fields: Array) -> Cell:
    """A cell in which whatever follows from shared parameters alone has no axis."""
    rows = fields[0, :, :1]
    named = dict(zip(program.shared, common.parameters, strict=True))
    named |= dict(zip(program.fields, rows, strict=False))
    curve = {
        "height": rows[len(program.fields) :],
        "hypsometric_percentile": common.percentiles[:, jnp.newaxis],
    }
    return make_cell(named, named | curve, program.physics)


def _blocked_layout(grid: Grid, count: int, width: int, sharded: bool) -> Layout:
    if sharded:
        first = lax.axis_index(BLOCK_AXIS) * count * width
        grid = grid._replace(place=lax.dynamic_slice_in_dim(grid.place, first, count * width))
    flat = whole_layout(grid)

    def to_map(values: Array) -> Array:
        return flat.to_map((lax.all_gather(values, BLOCK_AXIS) if sharded else values).ravel())

    return Layout(to_map, lambda values: flat.to_cells(values).reshape(count, width))
