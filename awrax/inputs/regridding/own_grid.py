"""Run the model on projected weather's own cells, each as a site."""

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.raw import Found, Opened
from awrax.inputs.grids.geometry import EARTH_RADIUS
from awrax.inputs.grids.lazy import array_of, flattened
from awrax.inputs.grids.projection import to_degrees
from awrax.inputs.regridding.edges import within_a_turn
from awrax.inputs.regridding.source import SourceGrid, source_grid
from awrax.inputs.regridding.weights import grid_key
from awrax.settings.config import Config


def cell_places(grid: SourceGrid) -> tuple[np.ndarray, ...]:
    """Each cell's latitude, longitude and area in km2, row by row."""
    x, y = (grid.x, grid.y) if grid.y.ndim > 1 else np.meshgrid(grid.x, grid.y)
    x, y = to_degrees(grid.crs).transform(x, y) if grid.crs else (x, y)
    x, y = (
        np.array([k[:-1, :-1], k[:-1, 1:], k[1:, 1:], k[1:, :-1]]).reshape(4, -1) for k in (x, y)
    )
    x, sine = within_a_turn(x, x[0]), np.sin(np.radians(y))
    east, north = np.radians(x[2:] - x[:2]), sine[2:] - sine[:2]  # along each diagonal
    twice = east[0] * north[1] - east[1] * north[0]
    return y.mean(axis=0), x.mean(axis=0), np.abs(twice) / 2 * EARTH_RADIUS**2


def on_own_grid(config: Config, found: Found) -> Found:
    """The cells that have rain's first value, named `row_column` from 0."""
    inputs, (label, rain, *_) = config.settings.inputs, found["precip"][0]
    if not (grid := source_grid(rain, label, inputs)) or grid.follows_degrees:
        log.warning("%s: is not projected, so inputs.own_grid has no effect", label)
        return found
    along = dict(zip(grid.dims, grid.shape, strict=True))
    flat = flattened(rain.variable, along, "catchment")
    kept = np.flatnonzero(~np.isnan(flat.isel(time=0, member=0, missing_dims="ignore").values))
    units = {"latitude": "degrees_north", "longitude": "degrees_east", "area": "km2"}
    places = zip(units, cell_places(grid), units.values(), strict=True)
    sites = xr.Dataset(coords={k: ("catchment", v[kept], {"units": unit}) for k, v, unit in places})
    sites["catchment"] = ["{}_{}".format(*divmod(each, grid.shape[1])) for each in kept.tolist()]

    def as_sites(piece: Opened) -> Opened:
        array, own = piece.array, source_grid(piece.array, piece.label, inputs)
        if not own or (own.dims, grid_key(own)) != (grid.dims, grid_key(grid)):
            raise AwraxError(
                f"{piece.label}: is not on the grid of {label}, as inputs.own_grid needs"
            )
        steps = {dim: array[dim].variable for dim in ("time", "member") if dim in array.coords}
        variable = flattened(array.variable, along, "catchment", kept)
        return piece._replace(
            array=array_of(variable, sites.assign_coords(steps).coords, array.name)
        )

    return {name: list(map(as_sites, pieces)) for name, pieces in found.items()}
