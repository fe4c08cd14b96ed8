"""A model's days as a `Loop` with a lane for each cell, which generated kernels can run."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from awrax_kernels._kernels import run_loop
from awrax_kernels._loop import Loop, Recipe
from awrax_kernels.core.cells import Prepared, prepare_cell, started, step_cell
from awrax_kernels.core.model import LandModel, Named
from awrax_kernels.weather.sun import Angle, Season

SEASON = 4  # values
Step = Callable[[Named, Named, Season], tuple[Named, Named]]


class Rows(NamedTuple):
    """How a pytree of each cell's values lies in the rows of one array."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    dtypes: tuple[np.dtype, ...]

    @classmethod
    def of(cls, tree: Any, like: Array) -> tuple[Self, Array]:
        """With it goes the array. Cells are the last axis of each leaf, and of `like`."""
        (leaves, structure), count = jax.tree.flatten(tree), like.shape[-1]
        kinds = tuple(each.shape[:-1] for each in leaves), tuple(each.dtype for each in leaves)
        rows = [each.reshape(-1, count).astype(like.dtype) for each in leaves]
        return cls(structure, *kinds), jnp.concatenate(rows or [jnp.zeros((1, count), like.dtype)])

    @property
    def height(self) -> int:
        return max(1, sum(map(prod, self.shapes)))

    def tree(self, rows: Array) -> Any:
        """That of one cell."""
        leaves, first = [], 0
        for shape, dtype in zip(self.shapes, self.dtypes, strict=True):
            own = rows[first : first + prod(shape)].reshape(shape) if shape else rows[first]
            is_float = jnp.issubdtype(dtype, jnp.floating)
            leaves.append(own if is_float else own.astype(jax.dtypes.canonicalize_dtype(dtype)))
            first += prod(shape)
        return jax.tree.unflatten(self.structure, leaves)


def run_cells(
    model: LandModel,
    parameters: Named,
    maps: Named,
    state: Named,
    forcing: Named,
    seasons: Season,
    outputs: Sequence[str],
) -> tuple[Named, Named]:
    """The last state, and outputs for each day. A store that is NaN takes its cold start.

    Cells are the last axis of everything, but `seasons` may be `(days,)`.
    """
    # They are apart, so that a gradient in the parameters finds none in the maps.
    kinds, rows = zip(*(Rows.of(k, forcing["precip"]) for k in (parameters, maps)), strict=True)
    return _run(model, kinds, rows, state, forcing, seasons, outputs)


def stepper(model: LandModel, cells: Prepared, outputs: Sequence[str]) -> Step:
    """`step(state, forcing, season)`: `step_cells` with some outputs, for a loop over days."""
    like = cells.latitude.sin
    kind, rows = Rows.of(cells, like)

    def step(state: Named, forcing: Named, season: Season) -> tuple[Named, Named]:
        day, date = jax.tree.map(lambda k: jnp.broadcast_to(k, (1, *like.shape)), (forcing, season))
        state, found = _run(model, (kind,), (rows,), state, day, date, outputs)
        return state, {name: each[0] for name, each in found.items()}

    return step


def _run(
    model: LandModel,
    kinds: tuple[Rows, ...],
    rows: tuple[Array, ...],
    state: Named,
    forcing: Named,
    seasons: Season,
    outputs: Sequence[str],
) -> tuple[Named, Named]:
    (days, _), dtype, names = forcing["precip"].shape, rows[0].dtype, tuple(sorted(forcing))
    own_dates, columns = seasons.intensity.ndim > 1, jax.tree.leaves(seasons)
    dates = jnp.zeros((days, 0), dtype) if own_dates else jnp.stack(columns, axis=1)
    weights, outputs = jnp.asarray(model.weights, dtype), tuple(sorted({*outputs}))
    what = model.with_weights(None), len(weights), kinds, names, outputs, own_dates, dtype
    start = jnp.stack([jnp.broadcast_to(state[k], rows[0].shape[1:]) for k in model.stores])
    arrays = dates, weights, *rows, start, *(forcing[k] for k in names), *columns * own_dates
    last, *found = run_loop(recipe_for(model, cell_loop, *what), [k.astype(dtype) for k in arrays])
    return dict(zip(model.stores, last, strict=True)), dict(zip(outputs, found, strict=True))


def recipe_for(model: LandModel, make: Callable[..., Loop], *args: Any) -> Recipe:
    """That of a loop which runs a model."""
    is_ours = type(model).__module__.startswith("awrax_kernels.")
    return Recipe(make, args, is_ours, is_ours and not model.networks)


def cell_loop(
    model: LandModel,
    weights: int,
    kinds: tuple[Rows, ...],
    forcing: tuple[str, ...],
    outputs: tuple[str, ...],
    own_dates: bool,
    dtype: np.dtype,
) -> Loop:
    """Lanes share the weights. Each has its `Prepared` or its parameters and maps, then stores."""

    def begin(weights: Array, *own: Array) -> tuple[Any, list[Array]]:
        cell, *maps = (kind.tree(rows) for kind, rows in zip(kinds, own, strict=False))
        state = {name: own[-1][row] for row, name in enumerate(model.stores)}
        if maps:
            cell = prepare_cell(model, cell | maps[0])
            state = started(model, cell, state)
        return (cell, weights), [state[name] for name in model.stores]

    def day(fixed: Any, carry: Any, date: Any, inputs: Any) -> tuple[list[Array], list[Array]]:
        (cell, weights), state = fixed, dict(zip(model.stores, carry, strict=True))
        today, season = (
            dict(zip(forcing, inputs, strict=False)),
            season_of(date or inputs[-SEASON:]),
        )
        state, found = step_cell(model.with_weights(weights), cell, state, today, season)
        after, kept = [state[k] for k in model.stores], [found[k] for k in outputs]
        return jax.tree.map(lambda each: jnp.asarray(each, dtype), (after, kept))

    own, stores = tuple(each.height for each in kinds), len(model.stores)
    series = SEASON * (not own_dates), len(forcing) + SEASON * own_dates, len(outputs)
    return Loop(begin, day, dtype, weights, (*own, stores), stores, *series)


def season_of(date: Sequence[Array]) -> Season:
    return Season(Angle(*date[:3]), date[3])
