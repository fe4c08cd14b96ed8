"""The projection that a file or a config names."""

import json
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from awrax.base.errors import blaming, optional_module
from awrax.inputs.grids.domain import axis_values
from awrax.inputs.units import conversion_for
from awrax_kernels.core.variables import Variable

DEGREES = "EPSG:4326"
_MARKS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
_PLACE_UNITS = {"latitude": "north", "longitude": "east"}


def named_projection(array: xr.DataArray) -> str | None:
    """An array's own CF grid mapping, as `projection` takes it."""
    marked = {str(k): each.attrs for k, each in array.coords.items() if _MARKS & set(each.attrs)}
    named = str((array.encoding | array.attrs).get("grid_mapping"))
    if not (mapping := marked.get(named) or next(iter(marked.values()), None)):
        return None
    return json.dumps({key: np.asarray(value).tolist() for key, value in mapping.items()})


def projection(text: str, label: str) -> Any:
    """A `pyproj.CRS`, from its code or definition, or from a grid mapping as JSON."""
    with blaming(label, "the projection is not understood"):
        return _parsed(text)


@lru_cache(maxsize=16)
def _parsed(text: str) -> Any:
    crs = optional_module("pyproj", "geo").CRS
    is_mapping = text.startswith("{") and _MARKS & set(json.loads(text))
    return crs.from_cf(json.loads(text)) if is_mapping else crs.from_user_input(text)


def to_degrees(crs: Any) -> Any:
    """A `pyproj.Transformer` from `(x, y)` to `(longitude, latitude)`."""
    return optional_module("pyproj", "geo").Transformer.from_crs(crs, DEGREES, always_xy=True)


def place_coordinate(array: xr.DataArray, axis: str) -> xr.DataArray | None:
    """An array's `latitude` or `longitude`, under that name or known by its unit."""
    if axis in array.coords:
        return array[axis]
    units = {f"degree{plural}_{_PLACE_UNITS[axis]}" for plural in ("", "s")}
    return next((each for each in array.coords.values() if each.attrs.get("units") in units), None)


def in_units_of(crs: Any, axis: xr.DataArray, label: str) -> np.ndarray:
    values = axis_values(axis, label)
    if crs.is_projected and "units" in axis.attrs:  # such as km
        metres = conversion_for(axis, Variable(str(axis.name), "m", ""), label).apply(values)
        return np.asarray(metres / crs.axis_info[0].unit_conversion_factor)
    return values
