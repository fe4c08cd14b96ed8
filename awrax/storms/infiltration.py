"""Fit laws of infiltration in every cell of a grid."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.engine.batches import over_cases
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.grids.domain import Domain
from awrax.inputs.grids.ranges import infeasible, read_layer, require_feasible
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.settings.config import Config
from awrax.storms.cases import catchment_of, storms_of
from awrax.storms.gridded_rain import find_rain, index_rain, sum_rain
from awrax.storms.index import read_index, spread_of
from awrax.storms.scoring import reference_fields
from awrax_kernels.subgrid import (
    Topography,
    fit_power_law,
    fit_reference_precipitation,
    storm_response,
)
from awrax_kernels.subgrid.catchment import antecedent_state
from awrax_kernels.subgrid.parameters import PARAMETERS
from awrax_kernels.watertable.rain import storms_from

# Coarser than for one catchment. benchmarks/subgrid.py measures what that costs in accuracy.
NODES = 48
LAW_CLASSES = 12
PREF_CLASSES = 24
_BATCH = 64
MAPPED = (
    "porosity", "air_entry", "pore_index", "conductivity_cv", "decay", "mean_depth",
    "wet_day_rain", "storm_hours", "index_spread",
)  # fmt: skip
_SKIP_ADVICE = '; correct it, or leave such cells out with inputs.invalid_cells = "skip"'


class Cells(NamedTuple):
    """Land cells, and the parameters that vary among them."""

    domain: Domain
    maps: dict[str, np.ndarray]
    title: str = ""


def cells_of(
    config: Config, domain: Domain, conductivity: xr.DataArray, label: str, shown: bool
) -> Cells:
    """The cells that have a conductivity, with the values of `subgrid.maps` there."""
    if config.settings.subgrid.conductivity is not None:
        log.warning("subgrid.conductivity is not used: each cell has its own k0sat")
    values = read_layer(domain, conductivity, PARAMETERS["conductivity"], label)
    land = ~np.isnan(values)
    domain, layers = domain.keep(land), {"conductivity": (label, values[land])}
    if not domain.size:
        raise AwraxError(f"{label}: k0sat has no value in any cell of the region")
    if config.settings.subgrid.maps:
        layers |= _read_maps(config.locate(config.settings.subgrid.maps), domain)
    if config.settings.subgrid.wet_day_rain == "forcing":
        if "wet_day_rain" in layers:
            raise config.error("subgrid.wet_day_rain", "is also in subgrid.maps; keep one")
        layers["wet_day_rain"] = "inputs.forcing", _wet_day_rain(config, domain, shown)
    valid = np.ones(domain.size, bool)
    for name, (source, values) in layers.items():
        if config.settings.inputs.invalid_cells == "error":
            require_feasible(values, PARAMETERS[name], domain, source, _SKIP_ADVICE)
        valid &= ~infeasible(values, PARAMETERS[name])
        if not valid.any():
            raise AwraxError(f"{source}: no cell is left that has a possible {name}")
    if not valid.all():
        log.warning("left out %d cells with missing or impossible values", (~valid).sum())
    return Cells(domain.keep(valid), {name: values[valid] for name, (_, values) in layers.items()})


def _read_maps(location: str, domain: Domain) -> dict[str, tuple[str, np.ndarray]]:
    with open_gridded(location) as opened:
        maps = with_standard_axes(opened)
        if not (names := [name for name in MAPPED if name in maps]):
            raise AwraxError(f"{location}: holds none of {', '.join(MAPPED)}")
        if unused := [str(name) for name in maps if name not in names and maps[name].ndim]:
            log.warning("%s: subgrid does not use %s", location, ", ".join(unused))
        return {n: (location, read_layer(domain, maps[n], PARAMETERS[n], location)) for n in names}


def _wet_day_rain(config: Config, domain: Domain, shown: bool) -> np.ndarray:
    """The mean rain of each cell's wet days. A cell with no wet day takes the least allowed."""
    sources, days = index_rain(config, find_rain(config, None), domain)
    gaps, threads = "precip" in config.settings.inputs.fill, config.settings.compute.threads
    sums = sum_rain(sources, days, domain, gaps, threads or CPU_COUNT, shown)
    mean = np.maximum(storms_from(sums, "wet_days")[1], PARAMETERS["wet_day_rain"].low)
    return np.where(sums.days > 0, mean, np.nan)


def fit_cells(
    config: Config, cells: Cells, dem: xr.DataArray | None, power_law: bool, shown: bool
) -> tuple[dict[str, np.ndarray], str]:
    """Each cell's reference precipitation and, if asked, its power law. Also the index's source."""
    settings = config.settings.subgrid
    topography, source = read_index(config, dem, cells.domain)
    edges, areas = map(np.asarray, topography)
    spread = np.broadcast_to(spread_of(topography), cells.domain.size)
    cases = dict(cells.maps)
    if "index_spread" in cases:
        if spread.min() < 0.01:
            raise config.error("subgrid.maps", "index_spread cannot stretch a uniform index")
        cases["stretch"], spread = cases["index_spread"] / spread, cases["index_spread"]
    if areas.ndim == 2:
        cases["areas"] = areas
    storms = storms_of(settings.storms)

    def fit_cell(own: Mapping[str, Any]) -> dict[str, jax.Array]:
        index = Topography(edges * own.get("stretch", 1.0), own.get("areas", areas))
        catchment = catchment_of(settings, index, own)
        rain = own.get("wet_day_rain", settings.wet_day_rain)
        hours = own.get("storm_hours", settings.storm_hours)
        fit = fit_reference_precipitation(catchment, rain, hours, PREF_CLASSES, NODES)
        found = reference_fields(fit) | {"pref_fits": fit.converged}
        if not power_law:
            return found
        responses = jax.vmap(lambda storm: storm_response(catchment, storm, LAW_CLASSES, NODES))(
            storms
        )
        law = fit_power_law(responses)
        fitted = law.parameters._asdict() | {"r_squared": law.r_squared}
        deficit, saturated = antecedent_state(catchment, PREF_CLASSES)
        found |= {"deficit": deficit, "saturated_area": saturated}
        return found | {k: jnp.where(law.converged, v, np.nan) for k, v in fitted.items()}

    log.info("Fitting the point model in %s cells", f"{cells.domain.size:,}")
    with jax.enable_x64(False):
        run = over_cases(fit_cell, _BATCH, "Cells", shown, config.settings.compute.threads)
        return run(cases) | {"index_spread": spread.astype(np.float32)}, source
