"""Rasters that are clipped to a basin give the landscape its outline."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from awrax.inputs.grids.geometry import EARTH_RADIUS
from awrax.jobs.landscape.assembly import Layer
from awrax.jobs.landscape.cells import Cells
from awrax.jobs.landscape.rasters.sampling import cell_areas
from awrax.settings.config import Config
from awrax.settings.landscape import Source

COVER_TOLERANCE = 0.99  # an outline's area is sampled
OUTSIDE = "outside the rasters"


def outline_shares(
    config: Config, entries: Mapping[str, Source], read: Mapping[str, Mapping[str, Layer]]
) -> np.ndarray | None:
    """Each cell's share of the DEM, or else of any raster. None where they are not clipped.

    It is 0 in a cell to leave out. `read` has each entry's layers.
    A config that says what to do with gaps is left to do so.
    """
    rasters = {k: v for k, own in read.items() for v in own.values() if v.cover is not None}
    rasters = {"dem": rasters["dem"]} if "dem" in rasters else rasters
    if not rasters or any(entries[entry].fill is not None for entry in rasters):
        return None
    if config.settings.inputs.invalid_cells == "skip" or config.settings.landscape.mask:
        return None
    cover = np.max([each.cover for each in rasters.values() if each.cover is not None], axis=0)
    if cover.all() or not cover.any():
        return None
    if "min_cover" in config.settings.landscape.model_fields_set:
        return cover * _enough(config, cover)
    # Rasters that are cut alike may still differ by a sliver at the edge.
    unfilled = (own for entry, own in read.items() if entries[entry].fill is None)
    whole = ~np.any([layer.gaps for own in unfilled for layer in own.values()], axis=0)
    return np.asarray(cover * (whole | _enough(config, cover)))


def basin_table(cells: Cells, shares: np.ndarray, valid: np.ndarray) -> pd.DataFrame:
    """The area of each cell that is inside the outline, as `calibration.catchments` takes it."""
    places = {axis: cells.domain.per_cell(axis) for axis in ("latitude", "longitude")}
    areas = shares * np.radians(cell_areas(cells)) * EARTH_RADIUS**2
    return pd.DataFrame({"gauge": "basin", **places, "area_km2": areas}).loc[valid]


def covered_enough(config: Config, layer: Layer) -> Layer:
    """With a gap in each cell of which its raster covers too little."""
    if layer.cover is None:
        return layer
    return layer._replace(values=np.where(_enough(config, layer.cover), layer.values, np.nan))


def _enough(config: Config, cover: np.ndarray) -> np.ndarray:
    return cover >= COVER_TOLERANCE * config.settings.landscape.min_cover
