"""Where stations' weather goes: to polygons, to sites, or to the landscape's cells."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import optional_module
from awrax.inputs.grids.domain import GRID, LUMPED, Domain
from awrax.inputs.normalise.sites import FACTS, read_register
from awrax.inputs.regridding.target import Target
from awrax.settings.config import Config

POLYGON_POINTS, FINEST_STEP = 100, 0.02  # about so many in each, no closer than so many degrees


def listed_sites(config: Config) -> xr.DataArray | None:
    """Those of `inputs.sites`, unless the run needs a grid, and they are only its gauges."""
    settings = config.settings
    if settings.calibration.catchments or settings.routing.flow_directions or settings.routing.dem:
        return None
    facts = {id_ or "site": own for id_, own in read_register(config).facts.items()}
    table = pd.DataFrame(list(facts.values()), columns=list(FACTS), dtype=float)
    if table["longitude"].isna().all():
        return None
    for row in np.flatnonzero(table[list(GRID)].isna().any(axis=1))[:1]:
        raise config.error(
            "inputs.sites", f"{list(facts)[row]} needs a latitude and longitude, to interpolate to"
        )
    known = table.dropna(axis=1, how="all")
    coords = {k: (LUMPED, known[k].to_numpy(), {"units": FACTS[k].unit}) for k in known}
    return xr.Dataset(coords={"catchment": list(facts), **coords})["catchment"]


def centres_of(config: Config, domain: Domain) -> np.ndarray:
    """The latitudes and longitudes of cells, or of catchments that have no polygons."""
    if "longitude" in domain.coords:
        return np.array([domain.per_cell(name) for name in GRID])
    register, ids = read_register(config), domain.per_cell("catchment").tolist()
    for id_ in (each for each in ids if "longitude" not in register.of(each)):
        raise config.error(
            "inputs.stations",
            f"needs the longitude of catchment {id_}; give it in the landscape or inputs.sites, "
            "or name polygons in inputs.catchments",
        )
    return np.array([domain.per_cell("latitude"), [register.of(k)["longitude"] for k in ids]])


def points_within(target: Target) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lattices in the polygons: each point's catchment, share of its area, and place in degrees."""
    lattices = list(map(_lattice, target.polygons))
    cell = np.repeat(np.arange(len(lattices)), [each.shape[1] for each in lattices])
    degrees = np.hstack(lattices)
    areas = np.cos(np.radians(degrees[0]))
    return cell, areas / np.bincount(cell, areas)[cell], degrees


def _lattice(polygon: Any) -> np.ndarray:
    step, bounds = max(FINEST_STEP, np.sqrt(polygon.area / POLYGON_POINTS)), polygon.bounds
    edges = (
        np.linspace(low, high, int(np.ceil((high - low) / step)) + 1)
        for low, high in (bounds[::2], bounds[1::2])
    )
    x, y = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges))
    inside = optional_module("shapely", "geo").contains_xy(polygon, x, y)
    if not inside.any():
        return np.array(polygon.representative_point().coords).T[::-1]
    return np.array([y[inside], x[inside]])
