"""Which cells make up each catchment: from a table of areas, from polygons, or lumped."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError, optional_module
from awrax.base.progress import log
from awrax.inputs.formats.tables import read_table
from awrax.inputs.grids.domain import GRID, LUMPED, Domain, nearest, spacing
from awrax.inputs.grids.geometry import EARTH_RADIUS
from awrax.inputs.grids.outlines import POLYGON_SUFFIXES
from awrax.inputs.grids.region import read_polygons
from awrax.inputs.normalise.columns import column
from awrax.inputs.normalise.sites import FACTS
from awrax.inputs.vocabulary import ID_NAMES
from awrax.settings.config import Config


def catchment_cells(config: Config, domain: Domain, gauges: Collection[str]) -> pd.DataFrame:
    """Rows of `gauge`, `place` and `area` for the gauges that have any.

    A place is a position in the flattened domain, or -1 for an area that lies outside it.
    """
    source = config.settings.calibration.catchments
    if domain.dims == LUMPED:
        if source:
            raise config.error(
                "calibration.catchments", "is for grids, and the landscape is lumped"
            )
        rows = pd.DataFrame(
            {"gauge": domain.per_cell("catchment"), "place": domain.places, "area": 1.0}
        )
    elif not source:
        raise config.error(
            "calibration.catchments",
            "is required, because the landscape is a grid; give polygons, a table of cells, or "
            "the basin.csv that awrax landscape writes from clipped rasters",
        )
    elif Path(source).suffix.lower() in POLYGON_SUFFIXES:
        id_field, crs = config.settings.calibration.id_field, config.settings.inputs.crs
        rows = polygon_cells(config.locate(source), id_field, domain, gauges, crs)
    else:
        rows = _from_table(config, config.locate(source), domain, gauges)
    return rows[rows["gauge"].isin(gauges) & (rows["area"] > 0)]


def read_regions(config: Config, location: str) -> dict[str, str]:
    """Each gauge's region."""
    table = read_table(config, location)
    return dict(
        zip(table.ids().tolist(), table.texts(table.column("region")).tolist(), strict=True)
    )


def _from_table(
    config: Config, location: str, domain: Domain, gauges: Collection[str]
) -> pd.DataFrame:
    table = read_table(config, location)
    gauge, size = table.column(*ID_NAMES), table.find("area_km2") or table.holding("area")
    if not size:
        raise table.lacking("area_km2")
    ids, area = table.texts(gauge), column(table, replace(FACTS["area"], low=0), size)
    table.refuse(size, ~(area >= 0), "is not an area")
    index = []
    for dim, short in zip(GRID, ("lat", "lon"), strict=True):
        header, axis = table.column(dim, short), domain.coords[dim].values
        values = table.numbers(header)
        table.refuse(header, np.isnan(values), "is empty")
        index.append(nearest(values, axis))
        between = (index[-1] < 0) & (values > axis.min()) & (values < axis.max())
        table.refuse(
            header, between & np.isin(ids, list(gauges)), "is not the centre of a landscape cell"
        )
    inside = np.min(index, axis=0) >= 0
    place = np.where(inside, np.ravel_multi_index(index, domain.shape, mode="clip"), -1)
    rows = pd.DataFrame({"gauge": ids, "place": place, "area": area})
    table.refuse(
        gauge, inside & rows.duplicated(["gauge", "place"]).to_numpy(), "has this cell twice"
    )
    return rows


def polygon_cells(
    location: str,
    id_field: str | None,
    domain: Domain,
    gauges: Collection[str] | None = None,
    crs: str | None = None,
) -> pd.DataFrame:
    """As `catchment_cells`, with areas in km2, for some of a file's polygons or for all."""
    shapely = optional_module("shapely", "geo")
    shapes, fields = read_polygons(location, crs)
    by_case = {name.lower(): name for name in fields}
    names = [id_field.lower()] if id_field else ID_NAMES
    if not (field := next((by_case[name] for name in names if name in by_case), None)):
        raise AwraxError(
            f"{location}: no attribute is the id; set id_field to one of: {', '.join(fields)}"
        )
    ids = np.array(
        [str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in fields[field]]
    )
    latitude, longitude = (domain.coords[dim].values for dim in GRID)
    steps = np.array([spacing(latitude), spacing(longitude)])
    if np.isnan(steps).all():
        raise AwraxError(f"{location}: polygons need a landscape of more than one cell")
    half_height, half_width = np.where(np.isnan(steps), np.nanmax(steps), steps) / 2

    def equal_area(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A projection in km under which cells stay rectangles."""
        return EARTH_RADIUS * np.radians(x), EARTH_RADIUS * np.sin(np.radians(np.clip(y, -90, 90)))

    parts = [pd.DataFrame({"gauge": [], "place": np.zeros(0, int), "area": []})]
    for gauge in (each for each in dict.fromkeys(ids.tolist()) if gauges is None or each in gauges):
        outline = shapely.union_all(shapes[ids == gauge])
        west, south, east, north = outline.bounds
        centres = longitude - 360 * np.floor((longitude + half_width - west) / 360)
        rows = np.flatnonzero((latitude > south - half_height) & (latitude < north + half_height))
        row, column = (
            at.ravel() for at in np.meshgrid(rows, np.flatnonzero(centres < east + half_width))
        )
        x, y = centres[column], latitude[row]
        boxes = shapely.box(
            *equal_area(x - half_width, y - half_height),
            *equal_area(x + half_width, y + half_height),
        )
        outline = shapely.transform(
            outline.segmentize(half_width / 5), equal_area, interleaved=False
        )
        area = shapely.area(shapely.intersection(boxes, outline))
        area = np.append(area, outline.area - area.sum())
        place = np.append(np.ravel_multi_index((row, column), domain.shape), -1)
        parts.append(
            pd.DataFrame({"gauge": gauge, "place": place, "area": area})[area > 1e-9 * outline.area]
        )
    return pd.concat(parts)


def on_land(rows: pd.DataFrame, domain: Domain) -> pd.DataFrame:
    """The rows that lie on the domain's cells, with `cell` and its `share` of the catchment."""
    rows = rows.assign(cell=pd.Index(domain.places).get_indexer(pd.Index(rows["place"])))
    kept = rows[rows["cell"] >= 0]
    covered = kept.groupby("gauge")["area"].sum() / rows.groupby("gauge")["area"].sum()
    for gauge, share in covered[covered < 0.99].items():
        log.warning(
            "gauge %s: only %.0f%% of its area is on land cells, which stand for all",
            gauge,
            100 * share,
        )
    return kept.assign(share=kept["area"] / kept.groupby("gauge")["area"].transform("sum"))
