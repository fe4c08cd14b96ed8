"""Histograms of the topographic index: from a distribution, a table or a DEM."""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from awrax.base.errors import AwraxError, optional_module
from awrax.base.progress import log
from awrax.inputs.formats.tables import read_table
from awrax.inputs.grids.domain import GRID, Domain
from awrax.inputs.grids.geometry import cells_holding
from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.inputs.rasters.raster import Raster, open_raster, raster_of
from awrax.inputs.rasters.terrain import slope
from awrax.inputs.units import conversion_from
from awrax.settings.config import Config
from awrax_kernels.core.variables import Variable
from awrax_kernels.subgrid import Topography

BINS = 96
MOST_PIXELS = 25_000_000  # flow is routed over the whole DEM at once
FEWEST_PIXELS = 25
LEAST_SLOPE = 1e-3  # m m-1: the index is infinite on flat ground
_TAIL = 1e-4  # of a distribution, left off each end
_INDEX = Variable("index", "1", "Topographic index", -10, 50)
_ELEVATION = Variable("elevation", "m", "Elevation", -500, 9000)
_INDEX_COLUMNS = "index", "topographic_index", "twi", "wetness_index", "atb", "cti"
_AREA_COLUMNS = "area", "fraction", "area_fraction", "share", "weight", "count", "frequency"


class Histograms(NamedTuple):
    topography: Topography
    """Its areas are `(bins,)`, or `(cells, bins)` where each cell has its own."""
    source: str


def read_index(
    config: Config, dem: xr.DataArray | None, domain: Domain | None = None
) -> Histograms:
    """The histogram that `[subgrid.index]` asks for. A DEM gives each cell of a grid its own."""
    index, usual = config.settings.subgrid.index, config.settings.inputs.crs
    if dem is not None or index.dem:
        opened = (
            open_raster(
                config.locate(str(index.dem)), index.variable, index.crs, _ELEVATION.name, usual
            )
            if dem is None
            else nullcontext(raster_of(dem, "dem", index.crs, usual))
        )
        with opened as raster:
            return Histograms(_from_dem(raster, domain), f"the DEM {index.dem or ''}".strip())
    if index.table:
        return Histograms(
            _from_table(config, config.locate(index.table)), f"the table {index.table}"
        )
    source = f"a gamma distribution with spread {index.spread:g} and skew {index.skew:g}"
    return Histograms(gamma_topography(index.spread, index.skew), source)


def gamma_topography(spread: float, skew: float) -> Topography:
    """A shifted gamma distribution about 0."""
    shape = stats.pearson3(skew)
    edges = np.linspace(shape.ppf(_TAIL), shape.isf(_TAIL), BINS + 1)
    return Topography(spread * edges, np.diff(shape.cdf(edges)))


def spread_of(topography: Topography) -> np.ndarray:
    """The standard deviation of each histogram."""
    edges, areas = map(np.asarray, topography)
    middles, total = (edges[1:] + edges[:-1]) / 2, areas.sum(axis=-1)
    return np.sqrt(np.maximum(areas @ middles**2 / total - (areas @ middles / total) ** 2, 0))


def topographic_index(raster: Raster) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's `ln(a / tan(slope))` with `a` in metres, and its area. NaN marks no data."""
    elevation = _elevations(raster)
    known = np.isfinite(elevation)
    window = [slice(0, size) for size in raster.shape]
    width, height, skew = raster.pixel_size(*window)
    area = width * height * np.sqrt(1 - skew**2)
    tangent = slope(np.pad(elevation, 1, constant_values=np.nan), raster, *window) / 100
    log.info("Routing flow over %s pixels", f"{known.sum():,}")
    flow = optional_module("pyflwdir", "geo").from_dem(np.where(known, elevation, -9999.0))
    per_contour = flow.accuflux(area) / np.sqrt(area)
    return np.where(known, np.log(per_contour / np.fmax(tangent, LEAST_SLOPE)), np.nan), area


def _elevations(raster: Raster) -> np.ndarray:
    if (pixels := raster.shape[0] * raster.shape[1]) > MOST_PIXELS:
        raise AwraxError(
            f"{raster.label}: has {pixels:,} pixels, and flow is routed over at most "
            f"{MOST_PIXELS:,}; clip it, or map index_spread in subgrid.maps"
        )
    if raster.bands != 1:
        raise AwraxError(f"{raster.label}: has {raster.bands} bands, and a DEM has one")
    stored = raster.read(slice(0, raster.shape[0]), slice(0, raster.shape[1]))
    elevation = conversion_from(raster.units, _ELEVATION, f"{raster.label}: elevation").apply(
        stored
    )
    values = elevation[~np.isnan(elevation)]
    if (wrong := values[infeasible(values, _ELEVATION)]).size:
        raise AwraxError(
            f"{raster.label}: {complaint(_ELEVATION, wrong[0])}; if that marks no data, declare it"
        )
    if values.size < FEWEST_PIXELS or not np.ptp(values):
        raise AwraxError(f"{raster.label}: needs {FEWEST_PIXELS} or more elevations, not all equal")
    return elevation


def _from_dem(raster: Raster, domain: Domain | None) -> Topography:
    index, area = topographic_index(raster)
    rows, columns = np.nonzero(np.isfinite(index))
    index, area = index[rows, columns], area[rows, columns]
    if domain is None or domain.dims != GRID or domain.shape == (1, 1):
        return _histogram(index, area)
    cells = cells_holding(domain, *raster.to_degrees(rows + 0.5, columns + 0.5), raster.label)
    inside = cells >= 0
    counts = np.bincount(cells[inside], minlength=domain.size)
    if counts.min() < FEWEST_PIXELS:
        raise AwraxError(
            f"{raster.label}: has {counts.min()} elevations in the cell at "
            f"{domain.describe(int(counts.argmin()))}, and each cell needs {FEWEST_PIXELS}; "
            "use a DEM that covers the cells finely, or limit them with [region]"
        )
    edges = np.asarray(_histogram(index[inside], area[inside]).edges)
    bins = np.arange(domain.size + 1), edges
    areas = np.histogram2d(cells[inside], index[inside], bins, weights=area[inside])[0]
    return Topography(edges, areas)


def _from_table(config: Config, location: str) -> Topography:
    table = read_table(config, location)
    name, area_name = table.column(*_INDEX_COLUMNS), table.column(*_AREA_COLUMNS)
    index, area = table.numbers(name), table.numbers(area_name)
    table.refuse(
        name, infeasible(index, _INDEX), f"is not an index from {_INDEX.low} to {_INDEX.high}"
    )
    table.refuse(area_name, ~(area >= 0), "is not an area of 0 or more")
    if not area.any():
        raise AwraxError(f"{location}: every area is 0")
    steps = np.diff(area[np.argsort(index)])
    if len(area) > 3 and area.max() in (1, 100) and ((steps > 0).all() or (steps < 0).all()):
        log.warning("%s: the areas look cumulative, and are read as each class's own", location)
    return _histogram(index[area > 0], area[area > 0])


def _histogram(index: np.ndarray, area: np.ndarray) -> Topography:
    # The least and greatest values lie in the middles of the end bins.
    half = max(np.ptp(index) / (BINS - 1), 1e-3) / 2
    edges = index.min() + half * (2 * np.arange(BINS + 1) - 1)
    return Topography(edges, np.histogram(index, edges, weights=area / area.sum())[0])
