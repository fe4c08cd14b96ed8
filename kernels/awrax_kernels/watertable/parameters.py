"""The parameters of the stochastic water table, declared once."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from awrax_kernels._ranges import require_in_range
from awrax_kernels._textures import (
    RESIDUAL_WATER,
    TEXTURES,
    pedotransfer,
    residual_water,
    total_porosity,
)
from awrax_kernels.core.arguments import refuse_unknown
from awrax_kernels.core.variables import Variable

MM_PER_M = 1000.0
NEGLIGIBLE_FLOW = 0.05  # of transpiration: the conductivity that defines field capacity
# Figure 7's two lateral conductances are each its soil's conductivity over this length.
DRAINAGE_LENGTH = 400.0  # m

Number = Array | float


class MoistureProfile(NamedTuple):
    """The mean saturation of the low-moisture zone, for some depths (m) of its base."""

    depth: Array
    saturation: Array


class Parameters(NamedTuple):
    """One site. `PARAMETERS` gives the units. Depths are positive downward."""

    porosity: Number
    air_entry: Number
    pore_index: Number
    conductivity: Number
    residual: Number
    storm_rate: Number
    storm_depth: Number
    interception: Number
    transpiration: Number
    root_depth: Number
    external_depth: Number
    lateral_conductance: Number
    moisture: MoistureProfile | None = None
    """In place of the profile that `recharge` derives."""


PARAMETERS = {
    each.name: each
    for each in (
        Variable("porosity", "1", "Effective porosity, n", 0.01, 1),
        Variable("air_entry", "mm", "Air-entry suction, -psi_s", 1, 10_000),
        Variable("pore_index", "1", "Pore-size index, m", 0.01, 5),
        Variable("conductivity", "mm d-1", "Saturated conductivity, k_s", 0.01, 4e5),
        Variable("residual", "1", "Residual water content", 0, 0.5),
        Variable("storm_rate", "d-1", "Storms in a day, lambda", 0, 100),
        Variable("storm_depth", "mm", "Mean depth of a storm, alpha", 0.1, 1000),
        Variable("interception", "mm", "Canopy storage that a storm fills first, delta", 0, 50),
        Variable("transpiration", "mm d-1", "Potential transpiration, T_p", 0, 30),
        Variable("root_depth", "m", "Mean depth of the roots, b", 0.01, 20),
        Variable("external_depth", "m", "Depth of the nearby water body's level, -y_0", -20, 200),
        Variable("lateral_conductance", "d-1", "Lateral flow per unit of head, k_l", 1e-8, 1),
    )
}

FIGURE_7 = {
    "storm_rate": 0.3,
    "storm_depth": 20.0,
    "interception": 0.0,
    "transpiration": 5.0,
    "root_depth": 0.3,
    "external_depth": 2.0,
}


def soil_of_class(texture: str) -> dict[str, Number]:
    """The soil's parameters, for one of `TEXTURES`."""
    return TEXTURES[texture]._asdict() | {"residual": RESIDUAL_WATER[texture]}


@jax.jit
def soil_of_mixture(sand: Number, clay: Number) -> dict[str, Array]:
    """The soil's parameters, from its percentages of sand and clay."""
    residual = residual_water(sand, clay, total_porosity(sand, clay))
    return pedotransfer(sand, clay)._asdict() | {"residual": residual}


def usual_conductance(conductivity: Number) -> Number:
    """The lateral conductance (1/d) of a soil in Figure 7's setting."""
    return conductivity / (DRAINAGE_LENGTH * MM_PER_M)


def make_parameters(texture: str = "loamy sand", **changes: Number) -> Parameters:
    """A texture class in the setting of the paper's Figure 7, with some values changed."""
    refuse_unknown("texture", [texture], TEXTURES)
    refuse_unknown("parameter", changes, Parameters._fields)
    values: dict[str, Any] = soil_of_class(texture) | FIGURE_7 | changes
    values.setdefault("lateral_conductance", usual_conductance(values["conductivity"]))
    require_possible(site := Parameters(**values))
    return site


def lacks_field_capacity(conductivity: ArrayLike, transpiration: ArrayLike) -> np.ndarray:
    """Where equation 2 would put field capacity at or above saturation."""
    return np.asarray(conductivity) <= NEGLIGIBLE_FLOW * np.asarray(transpiration)


def require_possible(site: Parameters) -> None:
    """Raise a ValueError that names an impossible value. Traced values cannot be checked."""
    for name, declared in PARAMETERS.items():
        require_in_range(declared, getattr(site, name))
    pair = site.conductivity, site.transpiration
    traced = any(isinstance(each, jax.core.Tracer) for each in pair)
    if not traced and lacks_field_capacity(*map(np.asarray, pair)).any():
        raise ValueError(
            f"conductivity must be over {NEGLIGIBLE_FLOW:.0%} of transpiration, "
            "or the soil has no field capacity"
        )
