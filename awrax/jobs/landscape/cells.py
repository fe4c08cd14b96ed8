"""Choose the cells of a new landscape, and the ground that each one covers."""

from collections.abc import Mapping
from contextlib import ExitStack
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import xarray as xr

from awrax.base.errors import AwraxError, optional_module
from awrax.inputs.formats.locations import is_netcdf
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.formats.raw import Found
from awrax.inputs.formats.tables import read_table
from awrax.inputs.grids.domain import GRID, LUMPED, SAME_PLACE, Domain, domain_of
from awrax.inputs.grids.outlines import POLYGON_SUFFIXES, centres, read_outlines
from awrax.inputs.grids.region import limit_to_region, read_polygons
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.rasters.raster import Raster, open_raster
from awrax.inputs.vocabulary import ID_NAMES
from awrax.jobs.landscape.opening import open_source
from awrax.jobs.landscape.sources.tables import id_column, place_column
from awrax.settings.config import Config

BYTES_PER_CANDIDATE = 100  # a cell before [region] has been applied
BYTES_PER_CELL = 1500  # every layer, its copies, and the run that gives mean PET


class Cells(NamedTuple):
    """A domain, with the extent of its cells."""

    domain: Domain
    steps: tuple[float, ...] = ()
    """A grid's cell size in degrees of latitude and longitude."""
    outlines: dict[str, Any] | None = None
    """Each catchment's polygon, in degrees."""

    def keep(self, chosen: np.ndarray) -> "Cells":
        return self._replace(domain=self.domain.keep(chosen))


def takes_cells_from_forcing(config: Config) -> bool:
    settings = config.settings.landscape
    return not (settings.cell_size or settings.grid or settings.catchments)


def takes_extent_from_raster(config: Config) -> bool:
    region = config.settings.region
    return bool(config.settings.landscape.cell_size and not (region.box or region.polygon))


def choose_cells(
    config: Config, forcing: Found | None, arrays: Mapping[str, xr.DataArray]
) -> Cells:
    """The cells within `[region]`, land or not."""
    settings, outlines = config.settings.landscape, None
    if settings.cell_size:
        label = f"{config.label}: landscape.cell_size"
        axes = _tiling(config, settings.cell_size, arrays)
    elif settings.grid:
        label = config.locate(settings.grid)
        axes = _axes_of(label, config.settings.inputs.crs)
    elif settings.catchments:
        label = config.locate(settings.catchments)
        if Path(label).suffix.lower() in POLYGON_SUFFIXES:
            names = (settings.id_field,) if settings.id_field else tuple(ID_NAMES)
            outlines = read_outlines(label, names, "landscape.id_field", config.settings.inputs.crs)
            axes = centres(outlines)
        else:
            axes = _listed_catchments(config, label, settings.id_field)
    else:
        assert forcing
        label, axes = forcing["precip"][0].label, forcing["precip"][0].array.coords.to_dataset()
        if "catchment" not in axes.dims and not set(GRID) <= set(axes.dims):
            raise AwraxError(
                f"{label}: is not on a grid of latitudes and longitudes, so it cannot give the "
                "cells; set landscape.cell_size, landscape.grid or landscape.catchments"
            )
    if "catchment" not in axes.dims:
        _require_room(config, prod(axes.sizes.get(dim, 1) for dim in GRID))
    domain = domain_of(axes, label)
    steps = _steps(domain, settings.cell_size, label) if domain.dims == GRID else ()
    return Cells(limit_to_region(domain, config), steps, outlines)


def _require_room(config: Config, cells: int, size: int = BYTES_PER_CANDIDATE) -> None:
    memory = config.settings.compute.memory or psutil.virtual_memory().available
    if cells * size > memory:
        raise config.error(
            "landscape",
            f"{cells:,} cells need about {cells * size / 2**30:,.1f} GiB, which is more than "
            "is free; use larger cells or a smaller region",
        )


def require_room_for_layers(config: Config, cells: Cells) -> None:
    _require_room(config, prod(cells.domain.shape), BYTES_PER_CELL)


def _tiling(config: Config, size: float, arrays: Mapping[str, xr.DataArray]) -> xr.Dataset:
    region = config.settings.region
    if box := region.box:
        west, south, north = box.west, box.south, box.north
        east = box.east if box.east >= west else box.east + 360
    elif region.polygon:
        shapes = read_polygons(config.locate(region.polygon), config.settings.inputs.crs)[0]
        west, south, east, north = optional_module("shapely", "geo").total_bounds(shapes)
        west, south = size * np.floor(np.array([west, south]) / size + 1e-9)
    else:
        bounds = _raster_bounds(config, arrays) / size
        west, south, east, north = (
            size * np.r_[np.floor(bounds[:2] + 1e-6), np.ceil(bounds[2:] - 1e-6)]
        )
    latitude, longitude = (
        (low + size * np.arange(0.5, (high - low) / size)).round(10)
        for low, high in ((south, north), (west, min(east, west + 360)))
    )
    if not (len(latitude) and len(longitude)):
        raise config.error("landscape.cell_size", f"{size:g} degrees is larger than the region")
    return xr.Dataset(coords={"latitude": latitude[::-1], "longitude": longitude})


def _raster_bounds(config: Config, arrays: Mapping[str, xr.DataArray]) -> np.ndarray:
    """West, south, east and north of the mask, or else of the DEM, or else of the first raster."""
    settings = config.settings.landscape
    sources = {"mask": settings.mask, "dem": None} | dict(settings.layers)
    for name, source in ((k, v) for k, v in sources.items() if v and v.file):
        with ExitStack() as stack:
            raster = open_source(config, name, source, arrays.get(name), stack).content
            if isinstance(raster, Raster):
                lattice = np.meshgrid(*(np.linspace(0, size, 65) for size in raster.shape))
                latitude, longitude = raster.to_degrees(*lattice)
                longitude = longitude % 360 if 180 < np.ptp(longitude) < 359 else longitude
                places = np.array([longitude.ravel(), latitude.ravel()])
                return np.r_[places.min(axis=1), places.max(axis=1)]
    raise config.error("landscape.cell_size", "needs region.box, region.polygon or a raster")


def _axes_of(location: str, usual_crs: str | None) -> xr.Dataset:
    if is_netcdf(location):
        with open_gridded(location) as dataset:
            return with_standard_axes(dataset).coords.to_dataset().load()
    with open_raster(location, usual_crs=usual_crs) as raster:
        at, (rows, columns) = raster.transform, raster.shape
        if not raster.crs.is_geographic or at.b or at.d:
            raise AwraxError(f"{location}: is not a latitude-longitude grid; use cell_size")
    latitude, longitude = at.f + at.e * np.arange(0.5, rows), at.c + at.a * np.arange(0.5, columns)
    return xr.Dataset(coords={"latitude": latitude.round(10), "longitude": longitude.round(10)})


def _steps(domain: Domain, known: float | None, label: str) -> tuple[float, ...]:
    """An axis with a single cell takes the other's step."""
    steps = []
    for dim in GRID:
        axis = np.unwrap(domain.coords[dim].values, period=360)
        step = (axis[-1] - axis[0]) / max(len(axis) - 1, 1)
        if np.abs(axis - axis[0] - step * np.arange(len(axis))).max() > 2 * SAME_PLACE:
            raise AwraxError(f"{label}: {dim} is not evenly spaced, as a landscape's must be")
        steps.append(known or abs(float(step)))
    if not any(steps):
        raise AwraxError(f"{label}: has one cell, of unknown size; use landscape.cell_size")
    return tuple(step or max(steps) for step in steps)


def _listed_catchments(config: Config, location: str, id_field: str | None) -> xr.Dataset:
    table = read_table(config, location)
    coords: dict[str, Any] = {"catchment": table.texts(id_column(table, id_field))}
    for dim in GRID:
        try:
            header = place_column(table, dim)
        except AwraxError:
            if dim == "latitude":
                raise
            continue
        values = table.numbers(header)
        table.refuse(header, ~(abs(values) <= (90 if dim == "latitude" else 360)), "is not degrees")
        coords[dim] = LUMPED, values
    return xr.Dataset(coords=coords)
