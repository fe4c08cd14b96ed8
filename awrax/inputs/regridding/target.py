"""The ground that each of the model's cells or catchments covers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from awrax.inputs.grids.domain import GRID, LUMPED, Domain
from awrax.inputs.grids.outlines import Outlines, read_outlines
from awrax.inputs.regridding.edges import degree_edges
from awrax.inputs.vocabulary import ID_NAMES
from awrax.settings.config import Config


@dataclass(frozen=True, eq=False)
class Target:
    domain: Domain
    sides: tuple[np.ndarray, ...] = ()
    """A grid's `(rows, 2)` from south to north, and `(columns, 2)` from west to east."""
    polygons: tuple[Any, ...] = ()
    """Or each catchment's outline, in degrees."""


def catchment_outlines(config: Config) -> Outlines:
    """Those of `inputs.catchments`, if it is set."""
    inputs = config.settings.inputs
    if not inputs.catchments:
        return {}
    names = (inputs.id_field,) if inputs.id_field else tuple(ID_NAMES)
    return read_outlines(config.locate(inputs.catchments), names, "inputs.id_field", inputs.crs)


def target_of(config: Config, domain: Domain) -> Target:
    if domain.dims == LUMPED:
        outlines, ids = catchment_outlines(config), domain.per_cell("catchment").tolist()
        if absent := [name for name in ids if name not in outlines]:
            raise config.error(
                "inputs.catchments",
                f"has no polygon for the landscape's catchment {absent[0]}; add it, set "
                "inputs.id_field, or leave it out with region.catchments",
            )
        return Target(domain, polygons=tuple(outlines[name] for name in ids))
    # From the whole landscape, so that a cell is the same in any region.
    whole = domain.coords if domain.uncropped is None else domain.uncropped
    latitude, longitude = (whole[dim].values for dim in GRID)
    sides = []
    for dim, edges in zip(GRID, degree_edges(latitude, longitude, "the landscape"), strict=True):
        at = pd.Index(whole[dim].values).get_indexer(pd.Index(domain.coords[dim].values))
        sides.append(spans(edges)[at])
    return Target(domain, tuple(sides))


def spans(edges: np.ndarray) -> np.ndarray:
    """`(cells, 2)`: each cell's lower and upper edge."""
    return np.sort(np.stack([edges[:-1], edges[1:]], axis=1))
