"""The forward-only run that streaming uses, for one lane. Every back end is built from it.

Shapes are fixed, and one compiled program serves every tile and every stretch of time, so results
cannot depend on how a run is cut up.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from awrax_kernels._loop import Loop, Recipe
from awrax_kernels.core.cells import Prepared, prepare_cell, started, step_cell
from awrax_kernels.core.lanes import recipe_for, season_of
from awrax_kernels.core.model import LandModel, Named
from awrax_kernels.weather.sun import season_table

DATES = 5
"""A day's `Season`, and whether it continues a total."""


class Program(NamedTuple):
    """What is fixed at compile time."""

    model: LandModel
    shared: tuple[str, ...]
    """The name of each value that all cells share. A vector's is repeated."""
    fields: tuple[str, ...]
    """The same for the maps and parameters that vary by cell."""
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
        return len(self.model.stores) + self.totals * len(self.outputs)

    def values(self, shared: Array, fields: Array) -> Named:
        """The rows of both arrays, by name."""
        return {
            name: rows[at : at + names.count(name)] if name in self.model.VECTORS else rows[at]
            for names, rows in ((self.shared, shared), (self.fields, fields))
            for name in dict.fromkeys(names)
            for at in [names.index(name)]
        }

    def split(self, carry: Any) -> tuple[Named, list[Array]]:
        """The stores by name, and the totals."""
        rows, stores = [carry[row] for row in range(len(carry))], self.model.stores
        return dict(zip(stores, rows, strict=False)), rows[len(stores) :]

    def joined(self, state: Named, totals: Sequence[Array]) -> list[Array]:
        """The inverse of `split`."""
        return [*(state[name] for name in self.model.stores), *list(totals) * self.totals]

    def so_far(self, outputs: Named, totals: list[Array], continues: Array) -> list[Array]:
        """Each output's total over its period, up to today."""
        values = [outputs[name] for name in self.outputs]
        if not self.totals:
            return values
        return [jnp.where(continues != 0, t, 0) + v for t, v in zip(totals, values, strict=True)]


def packed(
    model: LandModel,
    parameters: Any,
    maps: Any,
    forcing: tuple[str, ...],
    outputs: tuple[str, ...],
    slots: int,
) -> tuple[Program, np.ndarray, np.ndarray]:
    """For daily outputs, from the arguments of `simulate`. With it go its `shared` and `fields`."""
    parts: list[list[tuple[str, Any]]] = [[], []]
    for name, values in {**parameters, **maps}.items():
        rows = values if name in model.VECTORS else [values]
        parts[np.ndim(rows[0])] += [(name, row) for row in rows]
    (shared, uniform), (fields, rows) = (zip(*each, strict=True) for each in parts)
    program = Program(model, shared, fields, forcing, outputs, slots, False)
    return program, np.array(uniform, rows[-1].dtype), np.array(rows, rows[-1].dtype)


def dates_of(program: Program, day_of_year: np.ndarray, continues: np.ndarray) -> np.ndarray:
    """`(days, DATES)`."""
    seasons = season_table(program.model.meteorology)[day_of_year.astype(int) - 1]
    return np.column_stack([seasons, continues])


def advance_recipe(program: Program, dtype: np.dtype) -> Recipe:
    return recipe_for(program.model, advance_loop, program, dtype)


def advance_loop(program: Program, dtype: np.dtype) -> Loop:
    """A lane has its fields and its carry. A store that is NaN takes its cold start."""
    model = program.model

    def begin(shared: Array, fields: Array, carry: Array) -> tuple[Prepared, list[Array]]:
        cell = prepare_cell(model, program.values(shared, fields))
        state, totals = program.split(carry)
        return cell, program.joined(started(model, cell, state), totals)

    def day(cell: Prepared, carry: Any, date: Any, inputs: Any) -> tuple[list[Array], list[Array]]:
        state, totals = program.split(carry)
        forcing = dict(zip(program.forcing, inputs, strict=True))
        state, found = step_cell(model, cell, state, forcing, season_of(date))
        values = program.so_far(found, totals, date[-1])
        return program.joined(state, values), values

    own = len(program.fields), program.carry_rows
    series = len(program.forcing), len(program.outputs)
    return Loop(begin, day, dtype, len(program.shared), own, program.carry_rows, DATES, *series)
