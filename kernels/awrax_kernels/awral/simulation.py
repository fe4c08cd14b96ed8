"""`simulate`: AWRA-L's differentiable run, over many cells and days."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax.typing import ArrayLike

from awrax_kernels import simulation
from awrax_kernels.awral.model import Awral
from awrax_kernels.awral.physics import PROCESSES, physics_named
from awrax_kernels.awral.processes import BUILDS_ON
from awrax_kernels.core.arguments import Values, float_type, pick, refuse_unknown
from awrax_kernels.core.cells import started
from awrax_kernels.core.model import LandModel, Named
from awrax_kernels.lateral.grid import Grid
from awrax_kernels.simulation import Simulation
from awrax_kernels.weather.variables import EXCHANGES

# The others follow from the arguments.
CHOSEN_OPTIONS = ("snow", "lag", "confined", "elevation", "natural_log", *PROCESSES)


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
    networks: Mapping[str, Any] | None = None,
) -> Simulation:
    """Run AWRA-L. Names and units are those of docs/reference/variables.md.

    It is differentiable in parameters, landscape, forcing and state, in both modes. Reverse mode
    stores a number of states that grows as the square root of the days, once they fill 16 MiB.

    Args:
        parameters: Scalars, `(cells,)` fields or `(days, cells)` series. Any left out take their
            defaults.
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
        networks: By process, an equinox module that corrects it, or a table with the keys of
            `model.networks`. The run is differentiable in their weights.
    """
    model = awral_for(physics, options, forcing, grid is not None).with_networks(networks or {})
    inputs = parameters, landscape, forcing, day_of_year
    return simulation.simulate(
        model, *inputs, state=state, outputs=outputs, grid=grid, stages=stages
    )


def initial_state(
    parameters: Values, landscape: Values, *, physics: str = "v5", options: Collection[str] = ()
) -> Named:
    """The report's starting state: soils half full, 100 mm of groundwater and an LAI of 2."""
    model = awral_for(physics, options, (), "drawdown_limit" in parameters)
    maps = pick("landscape", landscape, model.maps_read((), ["wind"], ()))
    per_cell = [value for name, value in maps.items() if name != "hypsometric_percentile"]
    shapes = [jnp.shape(value) for value in (*per_cell, *parameters.values())]
    curve = jnp.shape(maps["hypsometric_percentile"])
    if jnp.shape(maps["height"]) == curve:
        shapes.remove(curve)
    count = max((shape[-1] for shape in shapes if shape), default=1)
    return started(model, simulation.cells_of(model, parameters, maps, count, float_type(maps)), {})


def chosen_options(model: LandModel) -> list[str]:
    """The `options` with which `simulate` runs this model."""
    return [name for name in model.options if name in CHOSEN_OPTIONS]


def awral_for(
    name: str, options: Collection[str], forcing: Collection[str], lateral: bool
) -> Awral:
    options = [options] if isinstance(options, str) else options
    refuse_unknown("option", options, CHOSEN_OPTIONS)
    if "pumping_confined" in forcing and "confined" not in options:
        raise ValueError("pumping_confined needs the option 'confined'")
    for option, base in ((k, v) for k, v in BUILDS_ON.items() if k in options and v not in options):
        raise ValueError(f"the option {option!r} needs the option {base!r}")
    implied = {
        "lateral": lateral,
        "f_tree": "f_tree" in forcing,
        "exchanges": any(name in EXCHANGES for name in forcing),
    }
    on = physics_named(name, [*options, *filter(implied.get, implied)]).options
    return Awral(on, name)
