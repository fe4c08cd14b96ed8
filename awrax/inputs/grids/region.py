"""Limit a domain to a box, points, polygons or named catchments."""

from pathlib import Path
from typing import Any

import numpy as np

from awrax.base.errors import AwraxError, blaming, optional_module
from awrax.inputs.grids.domain import GRID, LUMPED, SAME_PLACE, Domain, spacing
from awrax.inputs.grids.projection import projection, to_degrees
from awrax.settings.config import Config
from awrax.settings.water_balance import Box, Point, Region


def limit_to_region(domain: Domain, config: Config) -> Domain:
    """The cells that `[region]` selects, on axes cropped to them."""
    region = config.settings.region
    if region == Region():
        return domain
    if (region.box or region.polygon) and "longitude" not in domain.coords:
        raise config.error("region", "the landscape's catchments have no longitude")
    if region.box:
        domain = domain.keep(_in_box(domain, region.box))
    if region.polygon:
        domain = domain.keep(
            _in_polygons(domain, config.locate(region.polygon), config.settings.inputs.crs)
        )
    if region.points:
        if domain.dims != GRID:
            raise config.error("region.points", "needs a grid; use region.catchments")
        cells = [cell_at(domain, point, config) for point in region.points]
        domain = domain.keep(np.unique(cells))
    if region.catchments:
        known = domain.per_cell("catchment") if domain.dims == LUMPED else np.array([])
        if absent := [name for name in region.catchments if name not in known]:
            raise config.error("region.catchments", f"the landscape has no catchment {absent[0]!r}")
        domain = domain.keep(np.isin(known, region.catchments))
    if not domain.size:
        raise config.error("region", "holds the centre of no cell of the landscape")
    return domain.cropped()


def cell_at(domain: Domain, point: Point, config: Config) -> int:
    """The cell that holds a point."""
    inside = np.ones(domain.size, bool)
    steps = [spacing(domain.coords[dim].values) for dim in GRID]
    for dim, at, step in zip(GRID, domain.cells, steps, strict=True):
        distance = np.abs(_eastward(domain.coords[dim].values - getattr(point, dim) + 180) - 180)
        reach = np.nan_to_num(step, nan=max(np.nan_to_num(steps))) / 2 + SAME_PLACE
        inside &= (at == distance.argmin()) & (distance.min() <= reach)
    if not inside.any():
        place = f"latitude {point.latitude}, longitude {point.longitude}"
        raise config.error("region.points", f"{place} is not on a land cell of the landscape")
    return int(inside.argmax())


def read_polygons(
    location: str, crs: str | None = None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The polygons of a vector file in degrees of longitude and latitude, and their attributes.

    `crs` is for a file that is not in degrees and names no projection.
    """
    raw, shapely = (optional_module(name, "geo") for name in ("pyogrio.raw", "shapely"))
    if not Path(location).exists():
        raise AwraxError(f"{location}: no such file")
    with blaming(location, "cannot be read as GeoJSON, a shapefile or a GeoPackage"):
        about, _, geometry, columns = raw.read(location)
        shapes = shapely.from_wkb(geometry)
        named = about["crs"] and projection(about["crs"], location)
        # GeoJSON that names no projection is reported as being in degrees.
        unnamed = not named or named.is_geographic
        if crs and unnamed and np.abs(shapely.total_bounds(shapes)).max() > 360:
            named = projection(crs, "inputs.crs")
        if named:
            shapes = shapely.transform(shapes, to_degrees(named).transform, interleaved=False)
    if shapes is None or not len(shapes) or (shapely.get_dimensions(shapes) != 2).any():
        raise AwraxError(f"{location}: must hold polygons, and nothing else")
    if not np.abs(shapely.total_bounds(shapes)).max() <= 360:
        raise AwraxError(
            f"{location}: is not in degrees and names no projection; add its .prj file, or set "
            "inputs.crs"
        )
    return shapely.make_valid(shapes), dict(zip(about["fields"], columns, strict=True))


def _eastward(degrees: Any) -> Any:
    return degrees % 360


def _in_box(domain: Domain, box: Box) -> np.ndarray:
    latitude, longitude = map(domain.per_cell, GRID)
    width = box.east - box.west if box.east >= box.west else _eastward(box.east - box.west)
    along = _eastward(longitude - box.west + SAME_PLACE) <= width + 2 * SAME_PLACE
    return along & (latitude >= box.south - SAME_PLACE) & (latitude <= box.north + SAME_PLACE)


def _in_polygons(domain: Domain, location: str, crs: str | None) -> np.ndarray:
    shapely = optional_module("shapely", "geo")
    outline = shapely.union_all(read_polygons(location, crs)[0])
    latitude, longitude = map(domain.per_cell, GRID)
    west = outline.bounds[0] - SAME_PLACE
    turns = np.floor((longitude - west) / 360)
    return shapely.intersects_xy(outline, longitude - 360 * turns, latitude)
