"""Which cells a site sees, which sites reach a cell, and how errors are correlated in space."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.gauges.catchments import POLYGON_SUFFIXES, catchment_cells, on_land
from awrax.inputs.formats.tables import read_table
from awrax.inputs.grids.domain import GRID, SAME_PLACE, Domain, axis_values, nearest, spacing
from awrax.inputs.grids.geometry import EARTH_RADIUS, cell_areas, cell_degrees, cells_holding
from awrax.inputs.vocabulary import ID_NAMES
from awrax.settings.config import Config
from awrax_calibration.assimilation.system import Weighted

LEAST_COVER = 0.5  # of a coarse footprint, by the run's cells
_KERNEL_DECAY = 0.85  # 1 would be exact for all nodes; this makes up for taking only 27
_PRIME = 2_147_483_629  # folds the keys of knots into 31 bits
MOST_IN_REACH = 200  # sites of one set, for one cell


class Knots(NamedTuple):
    """The points of a lattice whose shocks each cell blends. The first two are as in `Weighted`."""

    index: np.ndarray  # type: ignore[assignment]
    weight: np.ndarray
    ids: np.ndarray
    """A lasting number for each, so that the parts of a region draw the same shocks."""


def site_weights(config: Config, source: str, domain: Domain, sites: list[str]) -> sparse.csr_array:
    """`(cells, sites)` for catchments or wells. A site with no cell has an empty column."""
    location = config.locate(source)
    table = None if location.lower().endswith(POLYGON_SUFFIXES) else read_table(config, location)
    if table and not (table.find("area_km2") or table.holding("area")):
        header = table.column(*ID_NAMES)
        table.refuse(header, table.cells[header].duplicated(), "is listed twice, with no areas")
        cell = cells_holding(domain, *table.places(), location)
        rows = pd.DataFrame({"gauge": table.texts(header), "cell": cell, "share": 1.0})
        rows = rows[(cell >= 0) & rows["gauge"].isin(sites)]
    else:
        rows = on_land(
            catchment_cells(config.with_values("calibration", catchments=source), domain, sites),
            domain,
        )
    column = pd.Index(sites).get_indexer(pd.Index(rows["gauge"]))
    return sparse.csr_array((rows["share"], (rows["cell"], column)), (domain.size, len(sites)))


def is_coarser(array: xr.DataArray, domain: Domain, label: str) -> bool:
    """Whether a grid's cells are larger than the landscape's."""
    steps = [
        (spacing(axis_values(array[dim], label)), spacing(domain.coords[dim].values))
        for dim in GRID
    ]
    return any(theirs > ours + 2 * SAME_PLACE for theirs, ours in steps)


def footprint_weights(array: xr.DataArray, domain: Domain, label: str) -> sparse.csr_array:
    """`(cells, coarse cells)`: each cell belongs to the coarse one that holds its centre."""
    axes = [axis_values(array[dim], label) for dim in GRID]
    steps = np.array([np.abs(np.diff(axis)).max(initial=0) for axis in axes])
    steps = np.where(steps > 0, steps, steps.max())
    index = [
        nearest(domain.per_cell(dim), axis, step / 2 + SAME_PLACE)
        for dim, axis, step in zip(GRID, axes, steps, strict=True)
    ]
    cells, shape = np.flatnonzero(np.min(index, axis=0) >= 0), tuple(map(len, axes))
    site = np.ravel_multi_index([each[cells] for each in index], shape)
    cover = np.bincount(site)[site] * np.prod(cell_degrees(domain, label)) / steps.prod()
    if partial := len(set(site[cover < LEAST_COVER])):
        log.warning(
            "%s: left out %d footprints that are mostly sea, or beyond the run", label, partial
        )
    cells, site = cells[cover >= LEAST_COVER], site[cover >= LEAST_COVER]
    area = cell_areas(domain, label)[cells]
    return sparse.csr_array(
        (area / np.bincount(site, area)[site], (cells, site)), (domain.size, np.prod(shape))
    )


def gaspari_cohn(distance: np.ndarray) -> np.ndarray:
    """The taper of Gaspari and Cohn (1999, equation 4.10), scaled to end at a distance of 1."""
    z = np.clip(2 * distance, 1e-12, 2)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * z)
    return np.where(z < 1, near, np.maximum(far, 0) * (z < 2))


def reach_of(
    weights: sparse.csr_array | None,
    domain: Domain,
    radius: float,
    label: str,
    within: sparse.csr_array | None = None,
) -> Weighted | None:
    """Each cell's sites: fully those that see it, and tapered those within `radius` km of it.

    `within` is `(cells, sites)`, and marks the only pairs that count.
    """
    if weights is None and not radius:
        return None
    weights = sparse.eye_array(domain.size, format="csr") if weights is None else weights
    taper = sparse.csr_array(weights > 0, dtype=float)
    if radius:
        points, columns, parts = points_of(domain, label), weights.tocsc(), []
        everywhere = KDTree(points)
        crowd = everywhere.query_ball_point(points[domain.size // 2], radius, return_length=True)
        _require_few(crowd * weights.shape[1] / domain.size, label)
        for site, own in enumerate(np.split(columns.indices, columns.indptr[1:-1])):
            near = np.unique(np.concatenate(everywhere.query_ball_point(points[own], radius)))
            distance = KDTree(points[own]).query(points[near])[0]
            parts.append((gaspari_cohn(distance / radius), near, np.full(len(near), site)))
        values, cells, sites = map(np.concatenate, zip(*parts, strict=True))
        taper = sparse.csr_array((values, (cells, sites)), weights.shape)
    if within is not None:
        taper = sparse.csr_array(taper * (within > 0))
    _require_few(np.diff(taper.indptr).max(), label)
    return weighted_rows(taper)


def weighted_rows(taper: sparse.csr_array) -> Weighted:
    """Each row's columns and values, along a first axis."""
    counts = np.diff(taper.indptr)
    filled = np.arange(counts.max()) < counts[:, np.newaxis]
    index, weight = np.zeros(filled.shape, np.int32), np.zeros(filled.shape)
    index[filled], weight[filled] = taper.indices, taper.data
    return Weighted(index.T, weight.T)


def knots_of(domain: Domain, length: float, label: str) -> Knots | None:
    """Blend the shocks of a lattice, so that cells correlate about as exp(-d^2 / (2 length^2))."""
    if not length:
        return None
    points = points_of(domain, label) / length
    nodes = points.round() + np.array(list(product((-1, 0, 1), repeat=3)))[:, np.newaxis]
    weight = np.exp(-_KERNEL_DECAY * ((nodes - points) ** 2).sum(axis=-1))
    whole = nodes.astype(np.int64) % 2**20
    keys, index = np.unique(whole @ [2**40, 2**20, 1], return_inverse=True)
    return Knots(
        index.reshape(weight.shape).astype(np.int32),
        weight / np.linalg.norm(weight, axis=0),
        keys % _PRIME,
    )


def points_of(domain: Domain, label: str) -> np.ndarray:
    """`(cells, 3)` in km, from the centre of the Earth."""
    if "longitude" not in domain.coords:
        raise AwraxError(f"{label}: distances need a longitude for each catchment")
    latitude, longitude = (np.radians(domain.per_cell(dim)) for dim in GRID)
    across = np.cos(latitude)
    return EARTH_RADIUS * np.transpose(
        [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    )


def _require_few(count: float, label: str) -> None:
    if count > MOST_IN_REACH:
        raise AwraxError(
            f"{label}: over {MOST_IN_REACH} sites reach one cell; lower assimilation.localisation"
        )
