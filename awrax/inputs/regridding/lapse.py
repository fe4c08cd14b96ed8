"""The elevation that regridded temperatures belong to, before a lapse rate moves them."""

from typing import NamedTuple

import numpy as np

from awrax.base.errors import AwraxError
from awrax.inputs.grids.domain import Domain
from awrax.inputs.rasters.raster import read_map
from awrax.inputs.regridding.source import SourceGrid, source_grid
from awrax.inputs.regridding.target import Target, target_of
from awrax.inputs.regridding.weights import Weights, weights_for
from awrax.inputs.units import conversion_for
from awrax.settings.config import Config
from awrax_kernels.awral.variables import OPTIONAL_LANDSCAPE

TEMPERATURES = ("tmax", "tmin", "tmean", "dewpoint")
GRAVITY = 9.80665  # m s-2, for a geopotential such as ERA5's
_GEOPOTENTIAL = ("m**2 s**-2", "m2 s-2", "m2/s2", "m^2/s^2")


class Terrain(NamedTuple):
    """Elevations in metres."""

    own: np.ndarray
    """Of the run's cells."""
    whole: tuple[Domain, np.ndarray] | None = None
    """Of the whole landscape, where the run is a part of it."""


def rise_above_source(
    config: Config, source: SourceGrid, target: Target, weights: Weights, terrain: Terrain
) -> np.ndarray:
    """How far each cell lies above the source cells that cover it, in metres."""
    if location := config.settings.inputs.forcing_elevation:
        return np.asarray(terrain.own - _given(config, config.locate(location), target, weights))
    if target.polygons:
        raise config.error(
            "inputs.lapse_rate",
            "lumped catchments do not show how high the weather's cells are; give a map of that "
            "in inputs.forcing_elevation",
        )
    domain, elevation = terrain.whole or (target.domain, terrain.own)
    whole = target_of(config, domain)
    every = weights_for(source, whole) if terrain.whole else weights
    cell = np.searchsorted(domain.places, every.place)
    areas = np.diff(np.sin(np.radians(whole.sides[0])))[domain.cells[0], 0]
    areas = every.share * (areas * np.diff(whole.sides[1])[domain.cells[1], 0])[cell]
    sources, which = np.unique(every.sources, return_inverse=True)
    means = np.bincount(which, areas * elevation[cell]) / np.bincount(which, areas)
    heights = means[np.searchsorted(sources, weights.sources)]
    return np.asarray(terrain.own - mean_by_area(weights, heights, target))


def mean_by_area(weights: Weights, values: np.ndarray, target: Target) -> np.ndarray:
    known, places = ~np.isnan(values), target.domain.places
    with np.errstate(invalid="ignore"):
        totals = weights.total(np.where(known, values, 0), places)
        return np.asarray(totals / weights.total(known, places))


def _given(config: Config, location: str, target: Target, weathers: Weights) -> np.ndarray:
    array = read_map(location, "elevation")
    if not (grid := source_grid(array, location, config.settings.inputs)):
        raise AwraxError(f"{location}: {array.name} is not a map; it needs the weather's grid")
    array = array.isel({dim: 0 for dim in array.dims if dim not in grid.dims})
    weights = weights_for(grid, target)
    # Only on the same cells do the shares agree, in whatever order the files have them.
    ours, theirs = (each.total(each.share, target.domain.places) for each in (weights, weathers))
    if not np.allclose(ours, theirs, rtol=0.05):
        raise AwraxError(
            f"{location}: is not on the grid of the temperatures; inputs.forcing_elevation needs "
            "the elevation of the weather's own cells"
        )
    values = array.transpose(*grid.dims).values[weights.row, weights.column].astype(float)
    declared = OPTIONAL_LANDSCAPE["elevation"]
    if array.attrs.get("units") in _GEOPOTENTIAL:
        values = values / GRAVITY
    else:
        values = conversion_for(array, declared, location).apply(values)
    values[(values < declared.low) | (values > declared.high)] = np.nan
    if (lacking := np.isnan(heights := mean_by_area(weights, values, target))).any():
        place = target.domain.describe(int(lacking.argmax()))
        raise AwraxError(f"{location}: has no possible elevation at {place}; fill its gaps")
    return heights
