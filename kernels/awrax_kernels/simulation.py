"""The differentiable run of any model, over many cells and days."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from awrax_kernels.core.arguments import (
    Values,
    as_arrays,
    float_type,
    pick,
    refuse_unknown,
    require_shapes,
)
from awrax_kernels.core.cells import Prepared, per_cell, prepare_cells, started
from awrax_kernels.core.lanes import run_cells, stepper
from awrax_kernels.core.model import LandModel, Named
from awrax_kernels.core.rollout import rollout_in_segments, sharded_like
from awrax_kernels.core.variables import Variable, table
from awrax_kernels.lateral.coupling import (
    LATERAL_PARAMETERS,
    TRANSMISSIVITIES,
    fastest_rates,
    join,
    whole_map,
    with_lateral_flow,
)
from awrax_kernels.lateral.flow import MOST_STAGES, stages_for
from awrax_kernels.lateral.grid import LATERAL_OUTPUTS, Grid
from awrax_kernels.routing.variables import RIVER_PARAMETERS
from awrax_kernels.weather.derived import lacking_forcing
from awrax_kernels.weather.sun import Season, season
from awrax_kernels.weather.variables import FORCING


class Simulation(NamedTuple):
    """What `simulate` returns."""

    outputs: dict[str, Array]
    """The outputs asked for, each `(days, cells)`."""
    state: dict[str, Array]
    """The stores at the end of the last day, each `(cells,)`."""


class Inputs(NamedTuple):
    """Checked arrays of one dtype."""

    parameters: Named
    maps: Named
    state: Named
    """The stores that are given, which are NaN for a cold start."""
    forcing: Named
    seasons: Season

    def prepared(self, model: LandModel) -> tuple[Prepared, Named]:
        """The cells and their first state, for a loop over days that is not generated whole."""
        fixed, count = model.with_weights(None), self.forcing["precip"].shape[1]
        cells = _prepare_cells(fixed, self.parameters | self.maps, count)
        return cells, sharded_like(_started(fixed, cells, self.state), (self, model.weights))


def simulate(
    model: LandModel,
    parameters: Values,
    landscape: Values,
    forcing: Values,
    day_of_year: ArrayLike,
    *,
    state: Values | None = None,
    outputs: Sequence[str] = ("qtot", "etot"),
    grid: Grid | None = None,
    stages: int | None = None,
) -> Simulation:
    """Run any model. The other arguments are those of `awrax_kernels.awral.simulate`."""
    model, parameters, forcing = with_daily_parameters(model, parameters, forcing)
    inputs = checked(
        model, parameters, landscape, forcing, day_of_year, state, outputs, grid is None
    )
    fixed, weights = model.with_weights(None), model.weights
    if grid is None:
        end, kept = _apart(fixed, tuple(outputs), weights, inputs)
    else:
        cells, start = inputs.prepared(model)
        layers, counts = _aquifers(model, parameters, landscape, inputs, cells, grid, stages)
        days = inputs.forcing, inputs.seasons
        end, kept = _together(
            fixed, tuple(outputs), counts, weights, cells, layers, grid, start, days
        )
    return Simulation(kept, {name: end[name] for name in model.stores})


def make_step(
    model: LandModel,
    parameters: Values,
    landscape: Values,
    forcing: Values,
    *,
    state: Values | None,
    outputs: Sequence[str],
    grid: Grid | None = None,
    stages: int | None = None,
) -> tuple[Callable[[Named, Values], tuple[Named, Named]], Named]:
    """`step(state, today)` for all cells, and the first state.

    `today` has a day of `forcing`, `day_of_year`, and any parameters that vary in time.
    """
    model, parameters, forcing = with_daily_parameters(model, parameters, forcing)
    model, first = replace(model, varies=True), {k: jnp.asarray(v[:1]) for k, v in forcing.items()}  # type: ignore[index]
    inputs = checked(model, parameters, landscape, first, jnp.ones(1, int), state, outputs, False)
    cells, start = inputs.prepared(model)
    layers, counts = _aquifers(model, parameters, landscape, inputs, cells, grid, stages)
    run_day, like = jax.jit(_day(model, outputs, cells, layers, grid, counts)), cells.latitude.sin

    def step(state: Named, today: Values) -> tuple[Named, Named]:
        given = pick("today", today, [*first, "day_of_year"]) | dict(today)
        date = season(given.pop("day_of_year"), model.meteorology, like.dtype)
        _require_daily(model, given, grid is not None)
        values = {
            k: jnp.broadcast_to(v, like.shape) for k, v in as_arrays(given, like.dtype).items()
        }
        return run_day(pick("state", state, model.stores), (values, date))

    return step, start


def with_daily_parameters(
    model: LandModel, parameters: Values, forcing: Values
) -> tuple[LandModel, Values, Values]:
    """Move parameters that vary in time to the forcing. A cold start takes their first day."""
    daily: dict[str, Any] = {k: v for k, v in parameters.items() if jnp.ndim(v) == 2}
    if not daily:
        return model, parameters, forcing
    first = {name: values[0] for name, values in daily.items()}
    return replace(model, varies=True), {**parameters, **first}, {**forcing, **daily}


def _require_daily(model: LandModel, names: Collection[str], lateral: bool) -> None:
    refuse_unknown("forcing", names, [*FORCING, *(model.parameters if model.varies else ())])
    if fixed := [name for name in names if name in steady_parameters(lateral)]:
        raise ValueError(f"{fixed[0]} cannot vary in time, since it joins the cells")


def steady_parameters(lateral: bool) -> list[str]:
    """Those that rivers and lateral flow read once, before the first day."""
    return [*RIVER_PARAMETERS, *LATERAL_PARAMETERS * lateral]


def checked(
    model: LandModel,
    parameters: Values,
    landscape: Values,
    forcing: Values,
    day_of_year: ArrayLike,
    state: Values | None,
    outputs: Collection[str],
    own_dates: bool,
) -> Inputs:
    """Raise `ValueError` for a wrong name or shape. With `own_dates`, cells' dates may differ."""
    _require_daily(model, forcing, False)
    _require_in_use("output", outputs, model.OUTPUTS, model.outputs)
    pick("forcing", forcing, lacking_forcing(model.meteorology, forcing))
    dtype = float_type(forcing)
    weather = as_arrays(forcing, dtype)
    shape = weather["precip"].shape
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"precip has shape {shape}; expected (days, cells), with one or more each")
    require_shapes(weather, shape)
    require_shapes({"day_of_year": jnp.asarray(day_of_year)}, shape[:1], *[shape] * own_dates)

    maps = pick("landscape", landscape, model.maps_read(landscape, forcing, outputs))
    values, stores = _values(model, parameters, maps, shape[1], dtype), {}
    if state is not None:
        optional = ["f_tree", *(store.name for each in model.networks for store in each.stores)]
        given = {**dict.fromkeys(optional, jnp.nan), **state}
        stores = as_arrays(pick("state", given, model.stores), dtype)
        require_shapes(stores, (), shape[1:])
    return Inputs(*values, stores, weather, season(day_of_year, model.meteorology, dtype))


def cells_of(
    model: LandModel, parameters: Values, maps: Values, count: int, dtype: DTypeLike
) -> Prepared:
    parameters, maps = _values(model, parameters, maps, count, dtype)
    return _prepare_cells(model.with_weights(None), parameters | maps, count)


def _values(
    model: LandModel, parameters: Values, maps: Values, count: int, dtype: DTypeLike
) -> tuple[Named, Named]:
    """Parameters that are left out take their defaults."""
    _require_in_use("parameter", parameters, model.PARAMETERS, model.parameters)
    values = as_arrays({**model.defaults, **parameters, **maps}, dtype)
    require_shapes({k: v for k, v in values.items() if k not in model.VECTORS}, (), (count,))
    if model.VECTORS:
        points = values[model.VECTORS[-1]].size
        require_shapes({k: values[k] for k in model.VECTORS}, (points,), (points, count))
    return {k: v for k, v in values.items() if k not in maps}, {k: values[k] for k in maps}


_prepare_cells = jax.jit(prepare_cells, static_argnums=(0, 2))
_started = jax.jit(started, static_argnums=0)


def _require_in_use(
    kind: str, given: Collection[str], declared: Sequence[Variable], used: Collection[str]
) -> None:
    known = table(*declared)
    refuse_unknown(kind, given, dict.fromkeys([*known, *used]))
    if idle := [known[name] for name in given if name not in used]:
        raise ValueError(f"{kind} {idle[0].name} exists only with {' or '.join(idle[0].needs)}")


def _aquifers(
    model: LandModel,
    parameters: Values,
    landscape: Values,
    inputs: Inputs,
    cells: Prepared,
    grid: Grid | None,
    stages: int | None,
) -> tuple[Named, tuple[int, ...]]:
    """The layers that lateral flow reads, and each aquifer's stages."""
    if grid is None:
        return {}, ()
    _require_daily(model, inputs.forcing, True)
    rain, count = inputs.forcing["precip"], len(model.aquifers(cells.cell).head_per_mm)
    names = [*TRANSMISSIVITIES[:count], *{"fixed_head"} & set(landscape)]
    layers = as_arrays(pick("landscape", landscape, names), rain.dtype)
    require_shapes(layers, (), rain.shape[1:])
    require_shapes({"the grid's land": grid.place}, rain.shape[1:])
    if stages is not None:
        if stages < 1:
            raise ValueError(f"stages is {stages}; expected 1 or more")
        return layers, (stages,) * count
    try:
        rates = fastest_rates({**model.defaults, **landscape, **parameters}, grid, count)
    except jax.errors.TracerArrayConversionError:
        raise ValueError("give `stages` where the aquifers' properties are traced") from None
    return layers, tuple(min(stages_for(rate.max()), MOST_STAGES) for rate in rates)


def _day(
    model: LandModel,
    outputs: Sequence[str],
    cells: Prepared,
    layers: Named,
    grid: Grid | None,
    stages: tuple[int, ...],
) -> Callable[..., tuple[Named, Named]]:
    """`day(state, (forcing, season))` for all cells, with any lateral flow."""
    joined = grid and join(model, cells, layers, grid, whole_map(grid), stages)
    step = stepper(model, cells, [name for name in outputs if name not in LATERAL_OUTPUTS])

    def day(before: Named, today: tuple[Named, Season]) -> tuple[Named, Named]:
        after, found = step(before, *today)
        if grid and joined:
            after, found = with_lateral_flow(
                model, joined, stages, whole_map(grid), before, after, found
            )
        return after, {name: found[name] for name in outputs}

    return day


@partial(jax.jit, static_argnums=(0, 1))
def _apart(
    model: LandModel, outputs: tuple[str, ...], weights: Array, inputs: Inputs
) -> tuple[Named, Named]:
    """Each cell goes through all of its days alone."""
    *values, state, forcing, seasons = inputs
    parameters, maps = (per_cell(model, each, forcing["precip"].shape[1]) for each in values)
    state = dict.fromkeys(model.stores, jnp.full((), jnp.nan, weights.dtype)) | state
    return run_cells(
        model.with_weights(weights), parameters, maps, state, forcing, seasons, outputs
    )


@partial(jax.jit, static_argnums=(0, 1, 2))
def _together(
    model: LandModel,
    outputs: tuple[str, ...],
    stages: tuple[int, ...],
    weights: Array,
    cells: Prepared,
    layers: Named,
    grid: Grid,
    start: Named,
    days: tuple[Named, Season],
) -> tuple[Named, Named]:
    """All cells finish a day before any starts the next."""
    day = _day(model.with_weights(weights), outputs, cells, layers, grid, stages)
    return rollout_in_segments(day, start, days)
