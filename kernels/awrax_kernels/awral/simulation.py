"""`simulate`: the differentiable run, over many cells and days."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from awrax_kernels._scan import scan_cells
from awrax_kernels._tuning import tuned_jit
from awrax_kernels.awral.arguments import (
    Values,
    as_arrays,
    float_type,
    pick,
    refuse_unknown,
    require_shapes,
)
from awrax_kernels.awral.atmosphere import Weather
from awrax_kernels.awral.cell import Cell
from awrax_kernels.awral.cells import make_cells, step_cells
from awrax_kernels.awral.coupling import (
    TRANSMISSIVITIES,
    fastest_rates,
    flow_between_cells,
    join,
    whole_layout,
    within_stages,
)
from awrax_kernels.awral.derived import lacking_forcing
from awrax_kernels.awral.grid import Grid
from awrax_kernels.awral.lateral import stages_for
from awrax_kernels.awral.parameters import PARAMETERS, defaults_in_use
from awrax_kernels.awral.physics import PROCESSES, Physics, physics_named
from awrax_kernels.awral.state import (
    State,
    default_state,
    named_state,
    or_default,
    state_from_names,
)
from awrax_kernels.awral.step import step
from awrax_kernels.awral.sun import Season, season
from awrax_kernels.awral.variables import (
    EXCHANGES,
    FORCING,
    OUTPUTS,
    Variable,
    has_daily_wind,
    in_use,
    needs_elevation,
    required_landscape,
)

# The others follow from the arguments.
CHOSEN_OPTIONS = ("snow", "lag", "confined", "elevation", "natural_log", *PROCESSES)
MOST_STAGES = 128


class Simulation(NamedTuple):
    """What `simulate` returns."""

    outputs: dict[str, Array]
    """The outputs asked for, each `(days, cells)`."""
    state: dict[str, Array]
    """The stores at the end of the last day, each `(cells,)`."""


def simulate(
    parameters: Values,
    landscape: Values,
    forcing: Values,
    day_of_year: ArrayLike,
    *,
    state: Values | None = None,
    physics: str = "v5",
    outputs: Sequence[str] = ("qtot", "etot"),
    options: Collection[str] = (),
    grid: Grid | None = None,
    stages: int | None = None,
) -> Simulation:
    """Run AWRA-L. Names and units are those of docs/reference/variables.md.

    It is differentiable in parameters, landscape, forcing and state, in both modes. Reverse mode
    stores a number of states that grows as the square root of the days.

    Args:
        parameters: Scalars or `(cells,)` fields. Any left out take their defaults.
        landscape: Scalars or `(cells,)` maps, `latitude` among them, and `height` of shape
            `(points, cells)` over `hypsometric_percentile`, which runs from 0 to 100.
            `slope` is a fraction for "v5" and "v6", and percent for "report".
        forcing: `(days, cells)` arrays. Their dtype is that of the run. Each optional one that is
            given, such as `wind`, `lai` or `pumping`, is used. `precip` is needed, with `pet` or
            a temperature. Other weather is estimated where it is absent.
        day_of_year: `(days,)`, from 1 to 366, or `(days, cells)` if each has its own dates.
        state: The stores before the first day. By default, or where NaN, `initial_state`.
        physics: "v5", "v6" or "report".
        outputs: The names of the daily outputs to keep.
        options: Any of "snow", "lag", "confined", "elevation" for air pressure, the names
            that `model.processes` takes, and "natural_log" for edition 1's reading of equation 1
            in "report".
        grid: From `make_grid`. It turns on lateral flow, which reads the landscape's
            transmissivities and any `fixed_head`.
        stages: Of a day's lateral flow. By default as many as the aquifers need, which cannot be
            found where their properties are traced.
    """
    refuse_unknown("forcing", forcing, FORCING)
    switches = _switches(physics, options, forcing, grid is not None)
    _require_in_use("output", outputs, OUTPUTS, switches)
    pick("forcing", forcing, lacking_forcing(switches, forcing))
    dtype = float_type(forcing)
    weather = as_arrays(forcing, dtype)
    shape = weather["precip"].shape
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"precip has shape {shape}; expected (days, cells), with one or more each")
    require_shapes(weather, shape)
    require_shapes({"day_of_year": jnp.asarray(day_of_year)}, shape[:1], *[shape] * (grid is None))

    names = required_landscape(switches, has_daily_wind(forcing))
    if "elevation" in landscape and needs_elevation(switches, outputs):
        names.append("elevation")
    maps = pick("landscape", landscape, names)
    cells = _cells(parameters, maps, shape[1], switches, dtype)
    start = default_state(cells, switches)
    if state is not None:
        usual = named_state(start, switches)
        stores = as_arrays(pick("state", {"f_tree": jnp.nan, **state}, usual), dtype)
        require_shapes(stores, (), shape[1:])
        given = state_from_names({k: jnp.broadcast_to(v, shape[1:]) for k, v in stores.items()})
        start = or_default(given, cells, switches)

    arguments = cells, start, Weather(**weather), season(day_of_year, switches, dtype)
    if grid is None:
        end, kept = _runner(switches, tuple(outputs))(*arguments)
        return Simulation(kept, named_state(end, switches))

    names = [*TRANSMISSIVITIES[: 1 + ("confined" in options)], *{"fixed_head"} & set(landscape)]
    layers = as_arrays(pick("landscape", landscape, names), dtype)
    require_shapes(layers, (), shape[1:])
    require_shapes({"the grid's land": grid.place}, shape[1:])
    if stages is None:
        counts = _stages_needed(parameters, landscape, grid, switches)
    elif stages < 1:
        raise ValueError(f"stages is {stages}; expected 1 or more")
    else:
        counts = (stages,) * (1 + ("confined" in options))
    end, kept = _coupled_runner(switches, tuple(outputs), counts)(layers, grid, *arguments)
    return Simulation(kept, named_state(end, switches))


def initial_state(
    parameters: Values, landscape: Values, *, physics: str = "v5", options: Collection[str] = ()
) -> dict[str, Array]:
    """The report's starting state: soils half full, 100 mm of groundwater and an LAI of 2."""
    switches = _switches(physics, options, (), "drawdown_limit" in parameters)
    maps = pick("landscape", landscape, required_landscape(switches, daily_wind=True))
    per_cell = [value for name, value in maps.items() if name != "hypsometric_percentile"]
    shapes = [jnp.shape(value) for value in (*per_cell, *parameters.values())]
    curve = jnp.shape(maps["hypsometric_percentile"])
    if jnp.shape(maps["height"]) == curve:
        shapes.remove(curve)
    count = max((shape[-1] for shape in shapes if shape), default=1)
    cells = _cells(parameters, maps, count, switches, float_type(maps))
    return named_state(default_state(cells, switches), switches)


def chosen_options(physics: Physics) -> list[str]:
    """The `options` with which `simulate` runs this physics."""
    return [name for name in physics.options if name in CHOSEN_OPTIONS]


def _switches(
    name: str, options: Collection[str], forcing: Collection[str], lateral: bool
) -> Physics:
    options = [options] if isinstance(options, str) else options
    refuse_unknown("option", options, CHOSEN_OPTIONS)
    if "pumping_confined" in forcing and "confined" not in options:
        raise ValueError("pumping_confined needs the option 'confined'")
    if "snow_bands" in options and "snow" not in options:
        raise ValueError("the option 'snow_bands' needs the option 'snow'")
    implied = {
        "lateral": lateral,
        "f_tree": "f_tree" in forcing,
        "exchanges": any(name in EXCHANGES for name in forcing),
    }
    return physics_named(name, [*options, *(option for option, on in implied.items() if on)])


def _require_in_use(
    kind: str, given: Collection[str], table: Mapping[str, Variable], physics: Physics
) -> None:
    refuse_unknown(kind, given, table)
    if idle := [table[name] for name in given if name not in in_use(table, physics)]:
        raise ValueError(f"{kind} {idle[0].name} exists only with {' or '.join(idle[0].needs)}")


def _cells(
    parameters: Values, maps: Values, count: int, physics: Physics, dtype: DTypeLike
) -> Cell:
    _require_in_use("parameter", parameters, PARAMETERS, physics)
    values = as_arrays({**defaults_in_use(physics), **parameters}, dtype)
    layers = as_arrays(maps, dtype)
    points = layers["hypsometric_percentile"].size
    curve = {name: layers.pop(name) for name in ("height", "hypsometric_percentile")}
    require_shapes(values | layers, (), (count,))
    require_shapes(curve, (points,), (points, count))
    return _make_cells(values, layers | curve, count, physics)


_make_cells = jax.jit(make_cells, static_argnames=("count", "physics"))


def _stages_needed(
    parameters: Values, landscape: Values, grid: Grid, physics: Physics
) -> tuple[int, ...]:
    try:
        rates = fastest_rates(
            {**defaults_in_use(physics), **landscape, **parameters}, grid, physics
        )
    except jax.errors.TracerArrayConversionError:
        raise ValueError("give `stages` where the aquifers' properties are traced") from None
    return tuple(min(stages_for(rate.max()), MOST_STAGES) for rate in rates)


@cache
def _runner(physics: Physics, outputs: tuple[str, ...]) -> Callable[..., Any]:
    def day(cells: Cell, state: State, weather: Weather, season: Season) -> tuple[State, Any]:
        state, everything = step_cells(cells, state, weather, season, physics)
        return state, {name: everything[name] for name in outputs}

    def own_day(cells: Cell, state: State, today: tuple[Weather, Season], _: Any) -> Any:
        state, everything = jax.vmap(partial(step, physics=physics))(cells, state, *today)
        return state, {name: everything[name] for name in outputs}

    def run(cells: Cell, start: State, weather: Weather, seasons: Season) -> Any:
        if jax.tree.leaves(seasons)[0].ndim > 1:
            return scan_cells(own_day, cells, start, (weather, seasons), ())
        return scan_cells(day, cells, start, weather, seasons)

    return tuned_jit(run)


@cache
def _coupled_runner(
    physics: Physics, outputs: tuple[str, ...], stages: tuple[int, ...]
) -> Callable[..., Any]:
    def run(
        layers: dict[str, Array],
        grid: Grid,
        cells: Cell,
        start: State,
        weather: Weather,
        seasons: Season,
    ) -> Any:
        layout = whole_layout(grid)
        aquifers = within_stages(join(cells, layers, grid, layout), stages)

        def day(cells: Cell, before: State, weather: Weather, season: Season) -> tuple[State, Any]:
            after, own = step_cells(cells, before, weather, season, physics)
            after, everything = flow_between_cells(
                cells, aquifers, stages, layout, before, after, own, physics
            )
            return after, {name: everything[name] for name in outputs}

        return scan_cells(day, cells, start, weather, seasons, together=True)

    return tuned_jit(run)
