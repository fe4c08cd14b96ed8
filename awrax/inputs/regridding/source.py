"""Where the cells of a weather file lie on the Earth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError, blaming
from awrax.inputs.grids.domain import GRID, axis_values
from awrax.inputs.grids.projection import (
    in_units_of,
    named_projection,
    place_coordinate,
    projection,
)
from awrax.inputs.regridding.agreement import SHIFTS, require_agreement, require_same_handedness
from awrax.inputs.regridding.edges import axis_edges, degree_edges, edges_between
from awrax.settings.inputs.regridding import RegriddingKeys

_NAMES = {
    "y": ("y", "yc", "rlat", "northing", "projection_y_coordinate", "grid_latitude"),
    "x": ("x", "xc", "rlon", "easting", "projection_x_coordinate", "grid_longitude"),
}


@dataclass(frozen=True, eq=False)
class SourceGrid:
    dims: tuple[str, str]
    y: np.ndarray
    x: np.ndarray
    """The edges of rows and of columns, or for a curvilinear grid every corner."""
    crs: Any = None
    """The `pyproj.CRS` that those are in. Without one they are degrees."""
    order: np.ndarray | None = None
    """The file's position of each column, where its longitudes are out of order."""
    keys: tuple[str, ...] = ()
    """Those of `[inputs]` that placed it."""
    doubt: str = ""
    """A warning about its place."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y) - 1, self.x.shape[-1] - 1

    @property
    def follows_degrees(self) -> bool:
        """Whether its rows and columns are parallels and meridians."""
        return self.crs is None and self.y.ndim == 1

    def describe(self) -> str:
        if self.y.ndim > 1:
            return "a curvilinear grid of {} x {} cells".format(*self.shape)
        size = " x ".join(f"{np.median(np.abs(np.diff(each))):.6g}" for each in (self.y, self.x))
        if self.crs is None:
            return f"cells of {size} degrees"
        if self.crs.is_geographic:
            return f"rotated cells of {size} degrees"
        unnamed = self.crs.name in ("undefined", "unknown")
        name = self.crs.coordinate_operation.method_name if unnamed else self.crs.name
        return f"cells of {size} {self.crs.axis_info[0].unit_name}s in {name}"


def source_grid(array: xr.DataArray, label: str, keys: RegriddingKeys) -> SourceGrid | None:
    """None for an array that is not a map, or that nothing places."""
    if "catchment" in array.dims:
        return None
    latitude, longitude = (_place(array, axis) for axis in GRID)
    places = None if latitude is None or longitude is None else (latitude, longitude)
    if places and places[0].ndim == places[1].ndim == 1 and places[0].dims != places[1].dims:
        return _regular(*places, label)
    if places and not (places[0].ndim == 2 and set(places[0].dims) == set(places[1].dims)):
        places = None
    y, x = (_axis(array, letter) for letter in "yx")
    own = named_projection(array)
    stated = ("cell_position",) * bool(keys.cell_position)
    if y is None or x is None:
        return _curvilinear(*places, label, ()) if places else None
    if places and keys.cell_position == "lat_lon":
        return _curvilinear(*places, label, stated)
    if text := own or keys.crs:
        crs = projection(text, label if own else "inputs.crs")
        return _projected(y, x, crs, places, label, keys, ("crs",) * (not own))
    if not places or keys.cell_position:
        raise AwraxError(
            f"{label}: {array.name} is on a projected grid ({y.name}, {x.name}), and names no "
            'projection; give it, as inputs.crs = "EPSG:3035"'
        )
    require_same_handedness(y, x, *places, label)
    return _curvilinear(*places, label, ())


def _place(array: xr.DataArray, axis: str) -> xr.DataArray | None:
    found = place_coordinate(array, axis)
    return found if found is None else found.isel(time=0, drop=True, missing_dims="ignore")


def _axis(array: xr.DataArray, letter: str) -> xr.DataArray | None:
    for dim in (each for each in array.dims if each in array.coords):
        attrs, values = array[dim].attrs, array[dim].values
        said = {str(each).lower() for each in (dim, attrs.get("axis"), attrs.get("standard_name"))}
        counts = values.dtype.kind in "iuf" and len(values) > 1 and values[0] in (0, 1)
        counts = counts and (np.diff(values) == 1).all() and "units" not in attrs
        if said & set(_NAMES[letter]) and not counts:
            return array[dim]
    return None


def _regular(
    latitude: xr.DataArray, longitude: xr.DataArray, label: str, keys: tuple[str, ...] = ()
) -> SourceGrid:
    y, x = axis_values(latitude, label), axis_values(longitude, label)
    order = _eastward_order(x)
    moves = np.diff(x[order] % 360) % 360
    if len(moves) > 1 and moves.max() > 5 * np.median(moves):
        raise AwraxError(f"{label}: its longitudes jump by {moves.max():.4g}; fill the gap")
    dims = str(latitude.dims[0]), str(longitude.dims[0])
    return SourceGrid(dims, *degree_edges(y, x[order], label), order=order, keys=keys)


def _eastward_order(longitude: np.ndarray) -> np.ndarray:
    """From the widest gap, so that a region cut across a global file's seam is whole again.

    A last column that repeats the first is left out.
    """
    turned, order = np.unique((longitude % 360).round(9), return_index=True)
    gaps = np.diff(turned, prepend=turned[-1] - 360)
    return np.roll(order, -int(gaps.argmax()))


def _projected(
    y: xr.DataArray,
    x: xr.DataArray,
    crs: Any,
    places: tuple[xr.DataArray, xr.DataArray] | None,
    label: str,
    keys: RegriddingKeys,
    used: tuple[str, ...],
) -> SourceGrid:
    if crs.is_geographic and not crs.is_derived:
        return _regular(y, x, label, used)
    edges = axis_edges(in_units_of(crs, y, label), in_units_of(crs, x, label), label)
    # A raster states its own extent.
    position = None if y.attrs.get("cell_position") else keys.cell_position
    if position in SHIFTS:
        pairs = zip(edges, SHIFTS[position], strict=True)
        down, along = (each + shift * np.abs(np.diff(each)).mean() for each, shift in pairs)
        edges, used = (down, along), (*used, "cell_position")
    dims = str(y.name), str(x.name)
    doubt = require_agreement(edges, dims, crs, *places, position, label) if places else ""
    return SourceGrid(dims, *edges, crs, keys=used, doubt=doubt)


def _curvilinear(
    latitude: xr.DataArray, longitude: xr.DataArray, label: str, keys: tuple[str, ...]
) -> SourceGrid:
    """Corners lie amid four centres, in space, where no longitude wraps."""
    with blaming(label, "its latitudes and longitudes cannot be read"):
        y, x = (
            each.transpose(*latitude.dims).values.astype(float) for each in (latitude, longitude)
        )
    if min(y.shape) < 2 or not (np.abs(y) <= 90).all() or not (np.abs(x) <= 720).all():
        raise AwraxError(
            f"{label}: needs a latitude and longitude in every cell, and two rows and columns"
        )
    y, x = np.radians(y), np.radians(x)
    a, b, up = (
        edges_between(edges_between(each).T).T
        for each in (np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y))
    )
    corners = np.degrees([np.arctan2(up, np.hypot(a, b)), np.arctan2(b, a)])
    dims = str(latitude.dims[0]), str(latitude.dims[1])
    return SourceGrid(dims, corners[0], corners[1], keys=keys)
