"""One backward Euler step of the columns and the aquifer, as one system of equations.

The paper alternates between the two. That is unstable at long steps wherever the soil stores more
than the specific yield, so here they are solved together.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from awrax_kernels._darcy import linearise
from awrax_kernels.floodplain.aquifer import Aquifer, flows
from awrax_kernels.floodplain.column import (
    Column,
    Exposure,
    Fluxes,
    after_spilling,
    fluxes,
    stored_water,
)


class Transect(NamedTuple):
    """A line across the floodplain, at right angles to the river."""

    aquifer: Aquifer
    sites: Array
    """Indices of the nodes whose columns are reported."""
    columns: Column | None = None
    """Along a leading axis: a column for each node, or one, which stands at the first site and
    recharges the whole transect. With none, the aquifer is uncoupled."""


class State(NamedTuple):
    """The aquifer and the soil columns at one time."""

    water_table: Array
    """Elevation at each node (m)."""
    head: Array | None
    """Pressure head in each cell of each column (m). If the first is positive, it is the pond."""


class Step(NamedTuple):
    """Everything that decides the state at the end of a step."""

    transect: Transect
    before: State
    days: Array
    stage: Array
    rain: Array
    demand: Array
    held: Array
    """Whether the water table is kept where it is."""


def under_columns(transect: Transect, at_nodes: Array) -> Array:
    """The value beneath each column."""
    return at_nodes[transect.sites[:1]] if _has_one_column(transect) else at_nodes


def _has_one_column(transect: Transect) -> bool:
    assert transect.columns is not None
    return len(transect.columns.surface) == 1


def _over_columns(function: Callable, step: Step, state: State) -> tuple:
    transect = step.transect
    now, before = (under_columns(transect, each.water_table) for each in (state, step.before))
    return jax.vmap(function, (None, 0, 0, 0, 0, 0))(
        step, transect.columns, state.head, now, step.before.head, before
    )


@jax.jit  # traced once for its many uses
def _column_imbalance(
    step: Step, column: Column, head: Array, table: Array, head_before: Array, table_before: Array
) -> tuple[Array, Fluxes]:
    """Each cell's gain in storage less its inflow (m). `head` is from before the pond spills."""
    kept = after_spilling(column, head, step.stage)
    rates = fluxes(column, kept, table, Exposure(step.rain, step.demand, step.stage, table_before))
    gain = stored_water(column, kept) + (head - kept) - stored_water(column, head_before)
    return gain - step.days * rates.gain, rates


def _aquifer_imbalance(step: Step, water_table: Array, recharge: Array) -> Array:
    """Equation 11, times the specific yield and the step (m). A28's source is `recharge`."""
    aquifer = step.transect.aquifer
    inflow = flows(aquifer, water_table, step.stage).gain + recharge
    gain = aquifer.specific_yield * (water_table - step.before.water_table)
    return gain - jnp.where(step.held, 0.0, step.days * inflow)


def imbalance(step: Step, state: State) -> tuple[State, Fluxes | None]:
    """The water that is unaccounted for at each node and in each cell, and the columns' fluxes."""
    if state.head is None:
        return State(_aquifer_imbalance(step, state.water_table, jnp.zeros(())), None), None
    in_cells, rates = _over_columns(_column_imbalance, step, state)
    return State(_aquifer_imbalance(step, state.water_table, rates.recharge), in_cells), rates


def _linearise_column(
    step: Step, column: Column, head: Array, table: Array, *before: Array
) -> tuple:
    """A column's Jacobian, and how recharge follows its last head and the water table."""
    _, matrix = linearise(lambda at: _column_imbalance(step, column, at, table, *before)[0], head)

    def recharge(nudges: Array) -> Array:
        nudged = head + nudges[0], table + nudges[1]
        return _column_imbalance(step, column, *nudged, *before)[1].recharge

    return matrix, *jax.jacfwd(recharge)(jnp.zeros(2))


def solve_linear(step: Step, state: State, right: State) -> State:
    """Divide by the Jacobian of `imbalance`, eliminating the columns first."""
    _, lateral = linearise(
        lambda at: _aquifer_imbalance(step, at, jnp.zeros(())), state.water_table
    )
    if right.head is None:
        return State(lateral.solve(right.water_table)[0], None)

    vertical, by_head, by_table = _over_columns(_linearise_column, step, state)
    pull = jnp.zeros_like(vertical.diagonal).at[:, -1].set(-step.days * by_table)
    # Two solves, so that this stays linear in `right` and can be transposed.
    (at_fixed_table,), (per_rise,) = vertical.solve(right.head), vertical.solve(pull)
    days = jnp.where(step.held, 0.0, step.days)
    known = right.water_table + days * by_head * at_fixed_table[:, -1]
    soil_storage = -days * (by_table + by_head * per_rise[:, -1])

    if _has_one_column(step.transect):  # Sherman and Morrison's formula
        (alone,), (spread,) = (
            lateral.solve(known),
            lateral.solve(soil_storage * jnp.ones(len(known))),
        )
        site = step.transect.sites[0]
        rise = alone - spread * alone[site] / (1 + spread[site])
    else:
        (rise,) = lateral._replace(diagonal=lateral.diagonal + soil_storage).solve(known)
    return State(rise, at_fixed_table + per_rise * under_columns(step.transect, rise)[:, None])
