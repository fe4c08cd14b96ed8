"""Open a GeoTIFF or netCDF raster in any projection, and read it window by window."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError, blaming, optional_module
from awrax.inputs.formats.geotiffs.stacks import raster_map
from awrax.inputs.formats.locations import is_netcdf, refuse_archive
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.grids.domain import GRID
from awrax.inputs.grids.projection import DEGREES, in_units_of, named_projection, projection
from awrax.inputs.names import LOOSE, recognise
from awrax.inputs.normalise.axes import with_grid_mapping, with_standard_axes
from awrax_kernels.core.variables import unknown_name

_GDAL_UNITS = {"us survey foot": "US_survey_foot"}
_LATTICE = 17  # pixel sizes are exact at this many points along a window, and linear between


class PixelSize(NamedTuple):
    """True distances on the ground, whatever the projection's own scale there."""

    width: np.ndarray
    """Metres from one column to the next."""
    height: np.ndarray
    """Metres from one row to the next."""
    skew: np.ndarray
    """The cosine of the angle between rows and columns: 0 where they are square."""


@dataclass(frozen=True)
class Raster:
    """An open raster. Positions count pixels from its first corner, so centres end in a half."""

    label: str
    shape: tuple[int, int]
    bands: int
    """Bands, or steps along a netCDF variable's third dimension."""
    transform: Any
    """An `affine.Affine` from `(column, row)` to the projection's `(x, y)`."""
    crs: Any
    """A `pyproj.CRS`."""
    units: str
    """As the file gives them, or empty."""
    _read: Callable[[int, slice, slice], np.ndarray]

    def read(self, rows: slice, columns: slice, band: int = 0) -> np.ndarray:
        """A window in float64, after the file's scale and offset.

        It is NaN where there is no data, which includes any part beyond the raster's edges.
        """
        window = rows, columns
        values = np.full([each.stop - each.start for each in window], np.nan)
        inside = [
            slice(max(each.start, 0), min(each.stop, size))
            for each, size in zip(window, self.shape, strict=True)
        ]
        if all(part.start < part.stop for part in inside):
            place = tuple(
                slice(part.start - each.start, part.stop - each.start)
                for part, each in zip(inside, window, strict=True)
            )
            with blaming(self.label, "cannot be read"):
                values[place] = self._read(band, *inside)
        return values

    def to_degrees(self, row: Any, column: Any) -> tuple[np.ndarray, np.ndarray]:
        """The latitude and longitude of positions."""
        longitude, latitude = self._projection.transform(
            *_apply(self.transform, column, row), direction="INVERSE"
        )
        return latitude, longitude

    def to_pixels(self, latitude: Any, longitude: Any) -> tuple[np.ndarray, np.ndarray]:
        """The row and column of places. They are not finite where the projection has none."""
        x, y = self._projection.transform(*np.broadcast_arrays(longitude, latitude))
        with np.errstate(invalid="ignore"):
            if self.crs.is_geographic:
                west = self.transform.c + min(self.transform.a * self.shape[1], 0)
                x = west + (x - west) % 360
            column, row = _apply(~self.transform, x, y)
        return row, column

    def pixel_size(self, rows: slice, columns: slice) -> PixelSize:
        """The size of each pixel of a window, on the WGS 84 ellipsoid."""
        geod = optional_module("pyproj", "geo").Geod(ellps="WGS84")
        centres = [np.arange(each.start, each.stop) + 0.5 for each in (rows, columns)]
        knots = [np.linspace(at[0], at[-1], min(len(at), _LATTICE)) for at in centres]
        row, column = np.meshgrid(knots[0], knots[1], indexing="ij")

        def across(down: float, along: float) -> tuple[np.ndarray, np.ndarray]:
            start = self.to_degrees(row - down, column - along)
            end = self.to_degrees(row + down, column + along)
            bearing, _, metres = geod.inv(*start[::-1], *end[::-1])
            return np.radians(bearing), metres / (2 * (down + along))

        (first, width), (second, height) = across(0, 0.01), across(0.01, 0)
        sizes = np.array([width, height, np.cos(first - second)])
        return PixelSize(*interpolated(sizes, knots, centres))

    @cached_property
    def _projection(self) -> Any:
        pyproj = optional_module("pyproj", "geo")
        with blaming(self.label, "has a projection that cannot be related to degrees"):
            return pyproj.Transformer.from_crs(DEGREES, self.crs, always_xy=True)


def interpolated(
    known: np.ndarray, knots: list[np.ndarray], wanted: list[np.ndarray]
) -> np.ndarray:
    """Bilinear over the last two axes, from one lattice to another."""
    down, along = (
        np.stack([np.interp(at, given, unit) for unit in np.eye(len(given))])
        for at, given in zip(wanted, knots, strict=True)
    )
    return down.T @ known @ along


@contextmanager
def open_raster(
    location: str,
    variable: str | None = None,
    crs: str | None = None,
    wanted: str = "",
    usual_crs: str | None = None,
) -> Iterator[Raster]:
    """Open a local netCDF file or zarr store, or a GeoTIFF or any other raster that GDAL reads.

    Args:
        variable: The netCDF variable. By default the one named `wanted`, or else the only map.
        crs: The projection, in place of the file's own.
        usual_crs: The projection of a file that names none.
    """
    if not Path(location).exists():
        raise AwraxError(f"{location}: no such file")
    if is_netcdf(location):
        with open_gridded(location) as dataset:
            yield raster_of(
                choose_variable(dataset, variable, wanted, location), location, crs, usual_crs
            )
        return
    refuse_archive(location)
    if variable:
        raise AwraxError(f"{location}: is not netCDF, so it has no variable {variable!r}")
    rasterio = optional_module("rasterio", "geo")
    with blaming(location, "cannot be read as a raster"), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        file = rasterio.open(Path(location))

    def read(band: int, rows: slice, columns: slice) -> np.ndarray:
        window = rasterio.windows.Window.from_slices(rows, columns)
        stored = file.read(band + 1, window=window, masked=True).astype(float).filled(np.nan)
        return stored * file.scales[band] + file.offsets[band]

    # GDAL would otherwise keep blocks up to a twentieth of the machine's memory.
    with file, rasterio.Env(GDAL_CACHEMAX=128 * 2**20):
        if file.transform.is_identity or file.transform.is_degenerate or not file.count:
            raise AwraxError(f"{location}: does not say where its pixels lie")
        own = _projection_of(crs or (file.crs and file.crs.to_wkt()) or usual_crs, location)
        units = file.units[0] or file.tags(1).get("units") or file.tags().get("units", "")
        units = _GDAL_UNITS.get(units.lower(), units)
        yield Raster(location, file.shape, file.count, file.transform, own, units, read)


def read_map(location: str, wanted: str) -> xr.DataArray:
    """A netCDF file's map or a raster's first band, whole and with its coordinates."""
    if Path(location).exists() and not is_netcdf(location):
        return raster_map(location)
    with open_gridded(location) as dataset:
        return choose_variable(with_standard_axes(dataset), None, wanted, location).load()


def choose_variable(
    dataset: xr.Dataset, variable: str | None, wanted: str, label: str
) -> xr.DataArray:
    """The variable that is named, or else the one known as `wanted`, or else the only map."""
    dataset = with_grid_mapping(dataset)
    names = list(map(str, dataset.data_vars))
    if variable:
        if variable not in names:
            raise AwraxError(f"{label}: {unknown_name('variable', variable, names)}")
        return dataset[variable]
    if found := recognise(dataset, [wanted], label):
        return found[wanted]
    bounds = {each.attrs.get("bounds") for each in dataset.variables.values()}
    maps = [name for name in names if dataset[name].ndim > 1 and name not in bounds]
    if maps[1:] and (found := recognise(dataset, [wanted], label, LOOSE)):
        return found[wanted]
    if len(maps) != 1:
        raise AwraxError(f"{label}: name the variable to read, from: {', '.join(names)}")
    return dataset[maps[0]]


def raster_of(
    array: xr.DataArray, label: str, crs: str | None = None, usual_crs: str | None = None
) -> Raster:
    """An array over evenly spaced latitude and longitude, or y and x with a CF grid mapping."""
    if array.dtype.kind not in "fiub":
        raise AwraxError(f"{label}: {array.name} does not hold numbers")
    array = with_standard_axes(array.to_dataset(name="values"))["values"]
    y, x = _map_axes(array, label)
    crs = crs or (DEGREES if (y, x) == GRID else named_projection(array)) or usual_crs
    own = _projection_of(crs, label)
    (top, down), (left, along) = (_edge_and_step(array[dim], own, label) for dim in (y, x))
    array = array.isel({dim: 0 for dim in array.dims if array.sizes[dim] == 1})
    others = [dim for dim in array.dims if dim not in (y, x)]
    if len(others) > 1:
        raise AwraxError(f"{label}: has dimensions {others} besides those of a map; keep only one")

    def read(band: int, rows: slice, columns: slice) -> np.ndarray:
        window = array.variable.isel({y: rows, x: columns} | dict.fromkeys(others, band))
        return window.compute().transpose(y, x).values

    shape, bands = (array.sizes[y], array.sizes[x]), array.sizes[others[0]] if others else 1
    transform = optional_module("affine", "geo").Affine(along, 0, left, 0, down, top)
    return Raster(label, shape, bands, transform, own, array.attrs.get("units", ""), read)


def _map_axes(array: xr.DataArray, label: str) -> tuple[str, str]:
    def find(letter: str, *names: str) -> str:
        for dim in map(str, array.dims):
            marked = array[dim].attrs.get("axis", dim).lower() == letter
            if dim in array.coords and (marked or dim.lower() in names):
                return dim
        raise AwraxError(f"{label}: needs latitude and longitude, or y and x, as coordinates")

    return find("y", "latitude", "northing", "rlat"), find("x", "longitude", "easting", "rlon")


def _edge_and_step(axis: xr.DataArray, crs: Any, label: str) -> tuple[float, float]:
    values = in_units_of(crs, axis, label)
    step = (values[-1] - values[0]) / max(len(values) - 1, 1)
    if (
        not step
        or np.abs(values - values[0] - step * np.arange(len(values))).max() > abs(step) / 10
    ):
        raise AwraxError(f"{label}: {axis.name} needs two or more evenly spaced values")
    return values[0] - step / 2, step


def _projection_of(crs: str | None, label: str) -> Any:
    if not crs:
        raise AwraxError(f'{label}: names no projection; set inputs.crs, such as "EPSG:3577"')
    return projection(crs, label)


def _apply(transform: Any, u: Any, v: Any) -> tuple[Any, Any]:
    a, b, c, d, e, f = transform[:6]
    return a * u + b * v + c, d * u + e * v + f
