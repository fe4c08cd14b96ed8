"""The share of each target cell that each source cell covers, on a sphere.

Areas are measured in longitude and the sine of latitude, a projection that keeps them.
"""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy  # its parts load on first use

from awrax.base.errors import optional_module
from awrax.base.progress import log, progress
from awrax.inputs.grids.projection import to_degrees
from awrax.inputs.regridding.edges import within_a_turn
from awrax.inputs.regridding.source import SourceGrid
from awrax.inputs.regridding.target import Target, spans

SLIVER = 1e-9  # of the smaller cell: what rounding leaves between edges that coincide
STRAIGHT = 0.02  # degrees, over which an edge is taken as straight
MOST_PIECES = 16  # of one edge of a source cell
BATCH = 4096  # source cells
_TURNS = (-720, -360, 0, 360, 720)


def overlaps(source: SourceGrid, target: Target) -> "scipy.sparse.csr_array":
    """`(cells, source cells)`. The source's are numbered row by row, in the grid's own order."""
    if source.follows_degrees and target.sides:
        return _separable(source, target)
    return _intersected(source, target)


def _sine(latitude: np.ndarray) -> np.ndarray:
    return np.asarray(np.sin(np.radians(latitude)))


def _separable(source: SourceGrid, target: Target) -> "scipy.sparse.csr_array":
    rows = _along(_sine(target.sides[0]), _sine(spans(source.y)))
    columns = sum(_along(target.sides[1], spans(source.x) + turn) for turn in _TURNS)
    return scipy.sparse.csr_array(scipy.sparse.kron(rows, columns, "csr")[target.domain.places])


def _along(ours: np.ndarray, theirs: np.ndarray) -> Any:
    """The share of each of our spans that lies in each of theirs."""
    order = np.argsort(theirs[:, 0])
    first = np.searchsorted(theirs[order, 1], ours[:, 0], "right")
    counts = np.maximum(np.searchsorted(theirs[order, 0], ours[:, 1]) - first, 0)
    row, column = np.repeat(np.arange(len(ours)), counts), order[runs(first, counts)]
    a, b = ours[row], theirs[column]
    length = np.minimum(a[:, 1], b[:, 1]) - np.maximum(a[:, 0], b[:, 0])
    real = length > SLIVER * np.minimum(np.ptp(a, axis=1), np.ptp(b, axis=1))
    share = (length / np.ptp(a, axis=1))[real]
    return scipy.sparse.csr_array((share, (row[real], column[real])), (len(ours), len(theirs)))


def runs(first: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Runs of consecutive numbers, one after another."""
    return np.asarray(np.arange(counts.sum()) + np.repeat(first - counts.cumsum() + counts, counts))


def _intersected(source: SourceGrid, target: Target) -> "scipy.sparse.csr_array":
    shapely = optional_module("shapely", "geo")
    ours = _shapes(target)
    shapely.prepare(ours if target.polygons else [])
    tree, areas = shapely.STRtree(ours), shapely.area(ours)
    west, south, east, north = shapely.total_bounds(ours)
    near = _cells_near(source, west, east, *np.degrees(np.arcsin([south, north])))
    found = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    with progress("Regridding weights", len(near), log.isEnabledFor(logging.INFO)) as report:
        for done, (numbers, x, y) in enumerate(_rings(source, near)):
            for turn in _TURNS:
                hit = (x.max(axis=1) + turn > west) & (x.min(axis=1) + turn < east)
                theirs = shapely.polygons(np.stack([x[hit] + turn, y[hit]], axis=-1))
                crossed = ~shapely.is_valid(theirs)
                theirs[crossed] = shapely.make_valid(theirs[crossed])
                at, cell = tree.query(theirs)
                area = _common_area(ours[cell], theirs[at], bool(target.polygons))
                real = area > SLIVER * np.minimum(areas[cell], shapely.area(theirs)[at])
                found.append(((area / areas[cell])[real], cell[real], numbers[hit][at][real]))
            report(done * BATCH, f"{len(near):,} cells")
    share, row, column = map(np.concatenate, zip(*found, strict=True))
    return scipy.sparse.csr_array((share, (row, column)), (len(ours), int(np.prod(source.shape))))


def _common_area(ours: np.ndarray, theirs: np.ndarray, ours_are_larger: bool) -> np.ndarray:
    """Most pairs lie one within the other or apart, which is quicker to see than to cut."""
    shapely = optional_module("shapely", "geo")
    outer, inner = (ours, theirs) if ours_are_larger else (theirs, ours)
    shapely.prepare(outer)
    within = shapely.contains_properly(outer, inner)
    area, cut = shapely.area(inner) * within, ~within & shapely.intersects(outer, inner)
    area[cut] = shapely.area(shapely.intersection(ours[cut], theirs[cut]))
    return np.asarray(area)


def _shapes(target: Target) -> np.ndarray:
    shapely = optional_module("shapely", "geo")
    if target.polygons:
        pieces = shapely.segmentize(list(target.polygons), STRAIGHT)
        flat = shapely.transform(pieces, lambda x, y: (x, _sine(y)), interleaved=False)
        return np.asarray(shapely.make_valid(flat))
    y, x = (side[at].T for side, at in zip(target.sides, target.domain.cells, strict=True))
    return np.asarray(shapely.box(x[0], _sine(y[0]), x[1], _sine(y[1])))


def _cells_near(
    source: SourceGrid, west: float, east: float, south: float, north: float
) -> np.ndarray:
    """The numbers of the source's cells that may touch a box."""
    rows, columns = (np.ones(size, bool) for size in source.shape)
    if source.y.ndim > 1:
        corners = np.lib.stride_tricks.sliding_window_view(source.y, (2, 2))
        return np.flatnonzero((corners.max((2, 3)) > south) & (corners.min((2, 3)) < north))
    if source.crs is None:
        rows = _touching(source.y, south, north)
        columns = np.any([_touching(source.x + turn, west, east) for turn in _TURNS], axis=0)
    else:
        lattice = np.meshgrid(np.linspace(west, east, 200), np.linspace(south, north, 200))
        x, y = to_degrees(source.crs).transform(*lattice, direction="INVERSE")
        if np.isfinite([x, y]).all():
            x = within_a_turn(x, source.x.mean()) if source.crs.is_geographic else x
            margin = max(np.ptp(x), np.ptp(y)) / 100
            rows = _touching(source.y, y.min() - margin, y.max() + margin)
            columns = _touching(source.x, x.min() - margin, x.max() + margin)
    return np.add.outer(np.flatnonzero(rows) * len(columns), np.flatnonzero(columns)).ravel()


def _touching(edges: np.ndarray, low: float, high: float) -> np.ndarray:
    sides = spans(edges)
    return np.asarray((sides[:, 1] > low) & (sides[:, 0] < high))


def _rings(source: SourceGrid, cells: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Batches of cells, with the longitudes and sines of latitude of points around each."""
    transformer = to_degrees(source.crs) if source.crs else None
    along = np.arange(pieces := _pieces(source)) / pieces
    for start in range(0, len(cells), BATCH):
        numbers = cells[start : start + BATCH]
        row, column = np.divmod(numbers[:, None], source.shape[1])
        row, column = row + np.array([0, 0, 1, 1, 0]), column + np.array([0, 1, 1, 0, 0])
        if source.y.ndim > 1:
            y, x = source.y[row, column], source.x[row, column]
            x = within_a_turn(x, x[:, :1])
        else:
            y, x = source.y[row], source.x[column]
        x, y = (
            (each[:, :-1, None] + np.diff(each)[:, :, None] * along).reshape(len(numbers), -1)
            for each in (x, y)
        )
        if transformer:
            x, y = transformer.transform(x, y)
            placed = np.isfinite([x, y]).all(axis=(0, 2))
            numbers, x, y = numbers[placed], within_a_turn(x[placed], x[placed, :1]), y[placed]
        drawn = np.ptp(x, axis=1) < 180  # a cell around a pole is no polygon here
        yield numbers[drawn], x[drawn], _sine(y[drawn])


def _pieces(source: SourceGrid) -> int:
    """How many straight pieces follow a cell's edge closely enough."""
    if source.crs is None:
        return 1
    size = max(np.abs(np.diff(each)).max() for each in (source.y, source.x))
    if source.crs.is_projected:
        size *= source.crs.axis_info[0].unit_conversion_factor / 111e3
    return int(np.clip(np.ceil(size / STRAIGHT), 1, MOST_PIECES))
