"""A config as a checked hillslope with its climate."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import Self

import numpy as np
import pandas as pd
from jax import Array

from awrax.base.progress import log
from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.jobs.hillslope.reconstruction import FITTED, MONTH_DAYS, seasonal_climate
from awrax.settings.config import Config
from awrax.settings.hillslope import Hillslope
from awrax.settings.idle import readers_of
from awrax_kernels.hillslope import Parameters, State, Weather, depth_to_water, initial_state
from awrax_kernels.hillslope.continuation import Continuation
from awrax_kernels.hillslope.model import vadose_depth
from awrax_kernels.hillslope.parameters import PARAMETERS

FEWEST_CELLS, MOST_CELLS = 4, 1000
MM = 1000.0  # in a metre
_OUTLET_KEYS = {"head": ("river_level", "river_conductance"), "gradient": ("outlet_gradient",)}
_RISING = (
    ("residual_moisture", "wilting_moisture", "stress_moisture", "porosity"),
    ("specific_yield", "porosity"),
)


@dataclass(frozen=True)
class Study:
    config: Config
    continuation: Continuation
    cells: int
    positions: np.ndarray
    reconstructed: tuple[str, ...]
    """The parts of the climate that are synthetic."""
    warnings: list[str] = field(default_factory=list)

    @property
    def settings(self) -> Hillslope:
        return self.config.settings.hillslope

    @property
    def climate(self) -> Weather:
        return self.continuation.climate

    @property
    def name(self) -> str:
        """The parameter that varies."""
        return self.continuation.name

    @property
    def value(self) -> float:
        """Its configured value."""
        return getattr(self.continuation.parameters, self.name)

    @cached_property
    def parameters(self) -> Parameters:
        return self.continuation.at(self.value)

    def without_feedback(self) -> Self:
        off = self.parameters._replace(feedback=0.0)
        return replace(self, continuation=replace(self.continuation, parameters=off))

    def depth(self, value: float, state: State) -> np.ndarray:
        """Depth to water in each cell (m)."""
        return np.asarray(depth_to_water(self.continuation.at(value), state))

    def at_positions(self, value: float, profiles: np.ndarray | Array) -> np.ndarray:
        """From `(..., cells)` to `(..., positions)`."""
        centres = (np.arange(self.cells) + 0.5) * self.continuation.at(value).length / self.cells
        cells = np.arange(self.cells)
        places = np.interp(self.positions, centres, cells)
        return np.asarray(profiles) @ np.maximum(1 - np.abs(cells[:, None] - places), 0)

    def warn(self, message: str) -> None:
        log.warning(message)
        self.warnings.append(message)


def as_weather(months: Mapping[str, np.ndarray], days: np.ndarray = MONTH_DAYS) -> Weather:
    """A usual year's monthly totals (mm) and LAI, in the kernel's units."""
    rain, pet = (months[name] / MM / days for name in ("rain", "pet"))
    return Weather(days, rain, pet, months["lai"], rain)


def open_study(config: Config, record: pd.DataFrame | None) -> Study:
    """Check everything that can be checked before any long work."""
    settings = config.settings.hillslope
    for section in ("inputs", "region", "spinup", *["period"] * (record is None)):
        changed = getattr(config.settings, section).model_dump(exclude_defaults=True)
        of_tables = [key for key in changed if "hillslope" in readers_of(("inputs", key))]
        if keys := [key for key in changed if key not in of_tables]:
            unless = " without hillslope.weather" * (section == "period")
            raise config.error(f"{section}.{next(iter(keys))}", f"is not used by hillslope{unless}")
    parameters = _parameters(config)
    _require_sound(config, "hillslope.parameters", parameters)
    months, reconstructed = _climate(config, record)
    name = settings.diagram.parameter
    continuation = Continuation(parameters, as_weather(months), name, *_range(config, parameters))

    cells = ceil(min(parameters.length / settings.spacing, 1e9) - 1e-9)
    if not FEWEST_CELLS <= cells <= MOST_CELLS:
        problem = f"gives {cells} cells; there must be {FEWEST_CELLS} to {MOST_CELLS}"
        raise config.error("hillslope.spacing", problem)
    shortest = continuation.at(continuation.low).length
    positions = np.unique(settings.positions or [shortest / 8, shortest / 2])
    if positions[0] < 0 or positions[-1] > shortest:
        raise config.error("hillslope.positions", f"must be from 0 to {shortest:g} m")
    if settings.starts:
        _require_below_surface(config, parameters, cells, max(settings.starts))
    return Study(config, continuation, cells, positions, reconstructed)


def _require_below_surface(config: Config, p: Parameters, cells: int, fullness: float) -> None:
    """Smoothing ends the soil store before the water table is quite at the surface."""
    if not np.min(vadose_depth(p, initial_state(p, cells, fullness))) > 0:
        problem = f"{fullness:g} leaves no soil above the water table; use a lower start"
        raise config.error("hillslope.starts", problem)


def _parameters(config: Config) -> Parameters:
    settings = config.settings.hillslope
    (unused,) = (keys for outlet, keys in _OUTLET_KEYS.items() if outlet != settings.outlet)
    problem = f'has no effect with outlet = "{settings.outlet}"'
    if changed := set(unused) & set(settings.parameters.model_dump(exclude_defaults=True)):
        raise config.error(f"hillslope.parameters.{min(changed)}", problem)
    if settings.diagram.parameter in unused:
        raise config.error("hillslope.diagram.parameter", problem)
    values = settings.parameters.model_dump() | dict.fromkeys(unused, 0.0)
    return Parameters(**values, feedback=float(settings.feedback))


def _range(config: Config, parameters: Parameters) -> tuple[float, float]:
    diagram, key = config.settings.hillslope.diagram, "hillslope.diagram.range"
    name, value = diagram.parameter, getattr(parameters, diagram.parameter)
    if not diagram.range and name != "ks":
        raise config.error(key, f"is required for {name}, as [lowest, highest]")
    low, high = diagram.range or (value / 10, value * 4)
    if not (low <= value <= high and low < high):
        raise config.error(key, f"must run upward, and hold the configured {name} of {value:g}")
    for end in (low, high):
        if infeasible(np.array(end), PARAMETERS[name]):
            raise config.error(key, complaint(PARAMETERS[name], end))
        _require_sound(config, key, parameters._replace(**{name: end}))
    return low, high


def _require_sound(config: Config, key: str, p: Parameters) -> None:
    for names in _RISING:
        if (np.diff([getattr(p, name) for name in names]) <= 0).any():
            found = ", ".join(f"{name} {getattr(p, name):g}" for name in names)
            raise config.error(key, f"these must rise in order: {found}")
    distance = np.linspace(0, p.length, 1001)
    closing = p.bed_slope - p.surface_slope + (p.bed_curvature - p.surface_curvature) * distance
    if (outcrop := closing * distance >= p.surface_height).any():
        place = distance[outcrop][0]
        raise config.error(key, f"the bed reaches the surface {place:g} m from the outlet")
    if abs(p.width_growth) * p.length > 10:
        raise config.error(key, "width_growth times length must be from -10 to 10")
    if p.river_level >= p.surface_height:
        raise config.error(key, "river_level must be below surface_height")


def _climate(
    config: Config, record: pd.DataFrame | None
) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    written = config.settings.hillslope.climate.model_dump(exclude_none=True)
    given = {name: np.array(values) for name, values in written.items()}
    for name in [] if record is None else sorted({"rain", "pet"} - set(given)):
        assert record is not None
        rates = (record[name] / record.index.days_in_month).groupby(record.index.month).mean()
        if len(rates) < 12:
            problem = "is required, since the weather is too short to give a usual year"
            raise config.error(f"hillslope.climate.{name}", problem)
        given[name] = rates.to_numpy() * MONTH_DAYS
    synthetic = seasonal_climate(**FITTED)
    months = synthetic | given
    for name, least in (("rain", 20), ("pet", 100)):
        if (total := months[name].sum()) < least:
            problem = f"is {total:g} mm a year; give each month's total in mm, not its daily mean"
            raise config.error(f"hillslope.climate.{name}", problem)
    return months, tuple(n for n in months if np.allclose(months[n], synthetic[n], rtol=1e-3))
