"""Catchments as named polygons."""

from typing import Any

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError, optional_module
from awrax.inputs.grids.domain import LUMPED
from awrax.inputs.grids.region import read_polygons

POLYGON_SUFFIXES = (".geojson", ".json", ".shp", ".gpkg")

Outlines = dict[str, Any]
"""Each catchment's polygon, in degrees."""


def read_outlines(
    location: str, id_names: tuple[str, ...], key: str, crs: str | None = None
) -> Outlines:
    """Polygons by the first of `id_names` that they have. `key` is the setting that names it."""
    shapely = optional_module("shapely", "geo")
    shapes, fields = read_polygons(location, crs)
    by_case = {name.lower(): values for name, values in fields.items()}
    if not (known := [name.lower() for name in id_names if name.lower() in by_case]):
        raise AwraxError(f"{location}: set {key} to one of: {', '.join(fields)}")
    parts: dict[str, list[Any]] = {}
    for number, (name, shape) in enumerate(zip(by_case[known[0]], shapes, strict=True), 1):
        if name is None or name != name or not shape.area:
            raise AwraxError(f"{location}: polygon {number} has no {known[0]}, or no area")
        if shape.bounds[2] - shape.bounds[0] > 180:  # it crosses the date line
            shape = shapely.transform(shape, lambda x, y: (x % 360, y), interleaved=False)
        whole = isinstance(name, float) and name.is_integer()
        parts.setdefault(str(int(name) if whole else name), []).append(shape)
    return {name: shapely.union_all(each) for name, each in parts.items()}


def centres(outlines: Outlines) -> xr.Dataset:
    """Their ids, with a latitude and longitude for each."""
    longitude, latitude = np.array([each.centroid.coords[0] for each in outlines.values()]).T
    places = {"latitude": (LUMPED, latitude), "longitude": (LUMPED, longitude)}
    return xr.Dataset(coords={"catchment": list(outlines), **places})


def as_sites(outlines: Outlines) -> xr.DataArray:
    """With the coordinates that weather at points has: ids, places and areas."""
    shapely, pyproj = (optional_module(name, "geo") for name in ("shapely", "pyproj"))
    shapes = shapely.orient_polygons(shapely.segmentize(list(outlines.values()), 0.1))
    ellipsoid = pyproj.Geod(ellps="WGS84")
    areas = [ellipsoid.geometry_area_perimeter(each)[0] / 1e6 for each in shapes]
    return centres(outlines).assign_coords(area=(LUMPED, areas, {"units": "km2"}))["catchment"]
