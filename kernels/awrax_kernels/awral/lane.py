"""`advance` for one lane, from which a whole loop is generated."""

from typing import Any

import jax
import numpy as np
from jax import Array

from awrax_kernels._loop import Loop
from awrax_kernels.awral.advance import Program, so_far
from awrax_kernels.awral.atmosphere import Weather
from awrax_kernels.awral.cell import Cell, make_cell
from awrax_kernels.awral.state import State, or_default, state_from_names
from awrax_kernels.awral.step import step
from awrax_kernels.awral.sun import Angle, Season, season_table
from awrax_kernels.awral.variables import STATES, in_use

DATES = 5
"""A day's `Season`, and whether it continues a total."""


def dates_of(program: Program, day_of_year: np.ndarray, continues: np.ndarray) -> np.ndarray:
    """`(days, DATES)`."""
    return np.column_stack([season_table(program.physics)[day_of_year.astype(int) - 1], continues])


def advance_loop(program: Program, dtype: np.dtype, points: int) -> Loop:
    """Lanes share the parameters and then the percentiles. Each has its fields and its carry."""

    def begin(uniform: Array, fields: Array, carry: Array) -> tuple[Cell, list[Array]]:
        cell, rows = _cell_of(program, uniform, fields), _unstacked(carry)
        state = jax.tree.leaves(or_default(_state(program, rows), cell, program.physics))
        return cell, [*state, *rows[len(state) :]]

    def day(*args: Any) -> tuple[list[Array], list[Array]]:
        return lane_day(program, *args)

    own = len(program.fields) + points, program.carry_rows
    uniform, series = len(program.shared) + points, (len(program.forcing), len(program.outputs))
    return Loop(begin, day, dtype, uniform, own, program.carry_rows, DATES, *series)


def _cell_of(program: Program, uniform: Array, fields: Array) -> Cell:
    named = dict(zip(program.shared, _unstacked(uniform), strict=False))
    named |= dict(zip(program.fields, _unstacked(fields), strict=False))
    named["height"] = fields[len(program.fields) :]
    named["hypsometric_percentile"] = uniform[len(program.shared) :]
    return make_cell(named, named, program.physics)


def lane_day(
    program: Program, cell: Cell, carry: list[Array], date: list[Array], forcing: list[Array]
) -> tuple[list[Array], list[Array]]:
    """The carry after a day, and each output's total so far."""
    *declination, intensity, continues = date
    weather = Weather(**dict(zip(program.forcing, forcing, strict=True)))
    season = Season(Angle(*declination), intensity)
    state, named = step(cell, _state(program, carry), weather, season, program.physics)
    stores = jax.tree.leaves(state)
    values = so_far(program, named, carry[len(stores) :], continues != 0)
    return [*stores, *values * program.totals], values


def _state(program: Program, carry: list[Array]) -> State:
    return state_from_names(dict(zip(in_use(STATES, program.physics), carry, strict=False)))


def _unstacked(rows: Array) -> list[Array]:
    return [rows[number] for number in range(len(rows))]
