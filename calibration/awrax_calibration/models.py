"""The models that can be calibrated, behind one function that gives what is observed."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from awrax_kernels import gr4j
from awrax_kernels.awral import bounds, simulate, soil
from awrax_kernels.awral.atmosphere import Weather, describe_air
from awrax_kernels.awral.derived import completed
from awrax_kernels.awral.parameters import PARAMETERS, defaults_in_use
from awrax_kernels.awral.physics import PHYSICS, Physics
from awrax_kernels.awral.radiation import potential_evaporation
from awrax_kernels.awral.simulation import chosen_options
from awrax_kernels.awral.sun import Angle, Season, latitude_angle, season
from awrax_kernels.awral.variables import Variable, in_use

GR4J = "gr4j"
TARGETS = ("streamflow", "et", "soil_moisture")
GRASS_ALBEDO = 0.23
_LAYERS = {"s0": soil.TOP_DEPTH, "ss": soil.SHALLOW_DEPTH, "sd": soil.DEEP_DEPTH}

Named = Mapping[str, Array]


class Model(NamedTuple):
    """What calibration needs to know of a model's parameters."""

    parameters: Mapping[str, Variable]
    defaults: Mapping[str, float]
    bounds: Mapping[str, tuple[float, float]]
    usually_free: tuple[str, ...]
    targets: tuple[str, ...]


def model_named(name: str, physics: Physics) -> Model:
    """`gr4j`, or else AWRA-L with this physics."""
    if name == GR4J:
        return Model(gr4j.PARAMETERS, gr4j.DEFAULTS, gr4j.BOUNDS, tuple(gr4j.BOUNDS), TARGETS[:1])
    limits, free = bounds.calibration_bounds(physics), bounds.usually_free(physics)
    return Model(in_use(PARAMETERS, physics), defaults_in_use(physics), limits, free, TARGETS)


def soil_shares(depth: float) -> dict[str, float]:
    """The share of each soil layer that lies above a depth (m)."""
    shares, remaining = {}, 1000 * depth
    for layer, thickness in _LAYERS.items():
        if remaining > 0:
            shares[layer], remaining = min(remaining / thickness, 1), remaining - thickness
    return shares


def run_model(
    name: str,
    physics: Physics,
    targets: tuple[str, ...],
    soil_depth: float,
    parameters: Named,
    maps: Named,
    state: Named,
    forcing: Named,
    day_of_year: Array,
) -> tuple[dict[str, Array], Named]:
    """Each target as `(days, cells)`, and the final state. A NaN in `state` is the default.

    Soil moisture is the water (mm) above `soil_depth` (m), each layer weighted by its overlap.
    """
    if name == GR4J:
        demand = _demand(maps, forcing, day_of_year)
        return {"streamflow": gr4j.gr4j(parameters, forcing["precip"], demand)}, state

    sources = {
        "streamflow": {"qtot": 1.0},
        "et": {"etot": 1.0},
        "soil_moisture": soil_shares(soil_depth),
    }
    outputs = [output for target in targets for output in sources[target]]
    run = simulate(
        parameters,
        maps,
        forcing,
        day_of_year,
        state=state,
        physics=name,
        outputs=outputs,
        options=chosen_options(physics),
    )
    series = {t: sum(share * run.outputs[k] for k, share in sources[t].items()) for t in targets}
    return jax.tree.map(jnp.asarray, series), run.state


def grass_evaporation(weather: Weather, date: Season, latitude: Angle, wind: Array | None) -> Array:
    """A day's given potential evaporation, or else the report's over grass (mm d-1)."""
    physics = PHYSICS["report"]
    air = describe_air(completed(weather, date, latitude, physics), date, latitude, wind, physics)
    return potential_evaporation(air, jnp.asarray(GRASS_ALBEDO, weather.precip.dtype))


def _demand(maps: Named, forcing: Named, day_of_year: Array) -> Array:
    """What GR4J takes as an input."""
    if "pet" in forcing:
        return jnp.maximum(forcing["pet"], 0)
    seasons = season(day_of_year, PHYSICS["report"], forcing["precip"].dtype)
    place = latitude_angle(maps["latitude"]), maps.get("windspeed")
    return jax.vmap(lambda day, date: grass_evaporation(day, date, *place))(
        Weather(**forcing), seasons
    )
