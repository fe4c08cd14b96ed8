"""The physics options: static switches on the one cell step."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from awrax_kernels.awral.processes import PROCESSES
from awrax_kernels.weather.meteorology import Meteorology

NEED_TEMPERATURE = ("snow", "snow_bands", "seasons", "snow_energy")
# What is off unless asked for, and the config key that asks.
OPTIONS = {
    "snow": "model.snow",
    "lag": "model.lag",
    "elevation": '"elevation" in model.observed',
    "f_tree": '"f_tree" in model.observed',
    "confined": "groundwater.confined",
    "lateral": "groundwater.lateral",
    "exchanges": "groundwater.fields or groundwater.points",
    "routing": "a network in [routing]",
    "river_losses": "routing.losses",
    "natural_log": "model.edition = 1",
    **{name: f'"{name}" in model.processes' for name in PROCESSES},
}


@dataclass(frozen=True, kw_only=True)
class Physics(Meteorology):
    """Where the Bureau's programs and the report (Viney et al. 2015) differ."""

    name: str
    slope_unit: float
    """Percent in one unit of the slope map: 100 where it is a fraction."""
    uptake_reserve: float
    """Water that roots leave in a layer (mm), in equations 68 and 69."""
    least_maximum_lai: float
    """The floor in equation 77."""
    mean_conductivity: bool
    """The upper layers drain at the geometric mean of their conductivity and the next."""
    capped_layers: bool
    """A soil layer never holds more than its capacity."""
    mapped_deep_capacity: bool
    """Deep capacity comes from its own map, not from equation 4."""
    mapped_reference_precipitation: bool
    """Reference precipitation comes from a map, not from equation 1."""
    grass_taps_groundwater: bool
    """Equation 71 also applies to the shallow-rooted HRU."""
    groundwater_overdraft: bool
    """Evaporation may take the groundwater store below zero."""
    options: tuple[str, ...] = ()
    """The entries of `OPTIONS` that are on."""


_V5 = Physics(
    name="v5",
    slope_unit=100.0,
    tmax_weight=0.75,
    wind_factor=0.536,
    mapped_wind="daytime",
    perihelion_day=3,
    fitted_psychrometric_share=True,
    uptake_reserve=0.01,
    least_maximum_lai=1 / 360,
    mean_conductivity=True,
    capped_layers=False,
    mapped_deep_capacity=False,
    mapped_reference_precipitation=True,
    grass_taps_groundwater=True,
    groundwater_overdraft=True,
)

PHYSICS = {
    "v5": _V5,
    "v6": replace(
        _V5, name="v6", mean_conductivity=False, mapped_wind="none", mapped_deep_capacity=True
    ),
    "report": Physics(
        name="report",
        slope_unit=1.0,
        uptake_reserve=0.0,
        least_maximum_lai=0.00278,
        mean_conductivity=True,
        capped_layers=True,
        mapped_deep_capacity=False,
        mapped_reference_precipitation=False,
        grass_taps_groundwater=False,
        groundwater_overdraft=False,
    ),
}


def physics_named(name: str, options: Collection[str] = ()) -> Physics:
    """The switches of one physics, with some of `OPTIONS` on."""
    if name not in PHYSICS:
        raise ValueError(f"unknown physics {name!r}; choose from {', '.join(PHYSICS)}")
    on = tuple(k for k in OPTIONS if k in options)
    cold = any(k in options for k in NEED_TEMPERATURE)
    return replace(PHYSICS[name], options=on, needs_temperature=cold, needs_solar="snow" in on)
