"""The forward-only run that streaming uses: fixed shapes, any number of days, period totals.

One compiled program serves every tile and every stretch of time, so results cannot depend on how
a run is cut up.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from awrax_kernels._tuning import tuned_within
from awrax_kernels.awral.atmosphere import Weather
from awrax_kernels.awral.cell import Cell
from awrax_kernels.awral.cells import make_cells, step_cells
from awrax_kernels.awral.parameters import PARAMETERS
from awrax_kernels.awral.physics import Physics
from awrax_kernels.awral.state import State, or_default, state_from_names
from awrax_kernels.awral.sun import season
from awrax_kernels.awral.variables import STATES, in_use

BLOCK_AXIS = "blocks"


class Program(NamedTuple):
    """What is fixed at compile time."""

    physics: Physics
    shared: tuple[str, ...]
    """Names of the parameters that have one value for all cells."""
    fields: tuple[str, ...]
    """Names of the maps and parameters that vary by cell, without `height`."""
    forcing: tuple[str, ...]
    outputs: tuple[str, ...]
    slots: int
    """Rows of output: the most periods that one call can touch."""
    totals: bool
    """Whether outputs add up over periods longer than a day."""
    stages: tuple[int, ...] = ()
    """Of each aquifer's lateral flow."""

    @property
    def carry_rows(self) -> int:
        """The states, and then a running total for each output that is summed over a period."""
        return len(in_use(STATES, self.physics)) + self.totals * len(self.outputs)


class Common(NamedTuple):
    """What all blocks of cells share."""

    parameters: Any
    """`(shared,)`."""
    percentiles: Any
    """`(points,)`."""
    day_of_year: Any
    """`(days,)`."""
    slot: Any
    """`(days,)`: the output row of each day."""
    continues: Any
    """`(days,)`: whether each day adds to the total of the day before."""


class Blocks(NamedTuple):
    """The inputs of each block of cells."""

    days: Any
    """`(blocks,)`: how many days to run, and 0 for a block that is only padding."""
    fields: Any
    """`(blocks, fields + points, width)`: the fields, and then the heights."""
    forcing: Any
    """One `(blocks, days, width)` array for each forcing variable."""


@cache
def compiled_advance(program: Program, mesh: Mesh | None = None) -> Callable[..., Any]:
    """`advance`, compiled, with its carry donated and its blocks spread over a mesh."""
    return tuned_within(partial(spread, mesh=mesh), partial(advance, program), donate_argnums=(2,))


def spread(function: Callable[..., Any], mesh: Mesh | None) -> Callable[..., Any]:
    """Give each device of a mesh an equal share of the blocks."""
    if mesh is None:
        return function
    split = PartitionSpec(BLOCK_AXIS)
    specs = PartitionSpec(), split, split
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)


def advance(
    program: Program, common: Common, blocks: Blocks, carry: Array
) -> tuple[Array, tuple[Array, ...]]:
    """Run each block for its days.

    `carry` is `(blocks, rows, width)`: the states, and then any totals of the open period. A cell
    whose states are NaN starts from the default state. Returns the new carry, and one
    `(blocks, slots, width)` array for each output.
    """
    physics, width = program.physics, carry.shape[-1]
    seasons = season(common.day_of_year, physics, carry.dtype)
    cells, _, state, totals = unpack(program, common, blocks.fields, carry)

    def run_block(block: tuple[Cell, State, list[Array], Array, Any]) -> Any:
        cells, state, totals, days, forcing = block

        def run_day(day: Array, running: Any) -> Any:
            state, *record = running
            today = partial(lax.dynamic_index_in_dim, index=day, keepdims=False)
            weather = Weather(**dict(zip(program.forcing, map(today, forcing), strict=True)))
            state, named = step_cells(cells, state, weather, jax.tree.map(today, seasons), physics)
            return state, *recorded(program, common, day, named, *record)

        empty = tuple(jnp.zeros((program.slots, width), carry.dtype) for _ in program.outputs)
        return lax.fori_loop(jnp.zeros_like(days), days, run_day, (state, totals, empty))

    state, totals, written = lax.map(
        run_block,
        (cells, state, totals, blocks.days, blocks.forcing),
    )
    return jnp.stack([*jax.tree.leaves(state), *totals], axis=1), written


def cells_from_rows(
    program: Program, shared: Array, percentiles: Array, rows: Array
) -> tuple[Cell, dict[str, Array]]:
    """The cells of `(fields + points, cells)`, and their fields by name."""
    varied = dict(zip(program.fields, rows, strict=False))
    named = dict(zip(program.shared, shared, strict=True)) | varied
    parameters = {name: named.pop(name) for name in in_use(PARAMETERS, program.physics)}
    curve = {"height": rows[len(program.fields) :], "hypsometric_percentile": percentiles}
    return make_cells(parameters, named | curve, rows.shape[-1], program.physics), varied


def unpack(
    program: Program, common: Common, fields: Array, carry: Array
) -> tuple[Cell, dict[str, Array], State, list[Array]]:
    """The cells, their fields by name, their state and their totals, each `(blocks, width)`."""
    count, _, width = carry.shape
    rows = jnp.moveaxis(fields, 1, 0).reshape(-1, count * width)
    cells, varied = cells_from_rows(program, common.parameters, common.percentiles, rows)
    cells, varied = jax.tree.map(lambda leaf: leaf.reshape(count, width), (cells, varied))

    carried, names = list(jnp.moveaxis(carry, 1, 0)), in_use(STATES, program.physics)
    state = state_from_names(dict(zip(names, carried, strict=False)))
    return cells, varied, or_default(state, cells, program.physics), carried[len(names) :]


def recorded(
    program: Program,
    common: Common,
    day: Array,
    outputs: dict[str, Array],
    totals: list[Array],
    written: tuple[Array, ...],
) -> tuple[list[Array], tuple[Array, ...]]:
    """Add a day's outputs to the totals of its period, and write those in the period's slot."""
    today = partial(lax.dynamic_index_in_dim, index=day, keepdims=False)
    values = so_far(program, outputs, totals, today(common.continues))
    write = partial(lax.dynamic_update_index_in_dim, index=today(common.slot), axis=0)
    return values if program.totals else totals, tuple(map(write, written, values))


def so_far(
    program: Program, outputs: dict[str, Array], totals: list[Array], continues: Array
) -> list[Array]:
    """Each output's total over its period, up to today."""
    values = [outputs[name] for name in program.outputs]
    if not program.totals:
        return values
    return [jnp.where(continues, t, 0) + v for t, v in zip(totals, values, strict=True)]
