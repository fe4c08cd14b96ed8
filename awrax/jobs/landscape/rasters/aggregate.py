"""Reduce a raster to cells by area: means, and the hypsometric curves of a DEM."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from awrax.base.progress import progress
from awrax.inputs.rasters.raster import Raster
from awrax.jobs.landscape.cells import Cells
from awrax.jobs.landscape.rasters.lookup import Fields
from awrax.jobs.landscape.rasters.sampling import Patch, blocks, cell_areas

# A cell too large for one patch keeps each patch as this many quantiles, so that the share of its
# area below a height is out by about one part in this many.
SUMMARY_POINTS = 4001
MOST_SUMMARIES = 256

Weighted = tuple[np.ndarray, np.ndarray]


class Aggregate(NamedTuple):
    means: np.ndarray
    """`(fields, cells)`, over the part of each cell that has data."""
    cover: np.ndarray
    """`(fields, cells)`: that part's share of the cell."""
    curves: np.ndarray
    """`(percentiles, cells)`, of the first field."""


def aggregate(
    cells: Cells,
    raster: Raster,
    fields: Fields,
    refuse: Callable[[int, float], Exception],
    label: str,
    shown: bool,
    percentiles: Sequence[float] = (),
    count: int = 1,
) -> Aggregate:
    """`fields` gives `count` fields, and then one that is NaN except at pixels that are wrong.

    For a wrong pixel within a cell, `refuse(cell, value)` is raised.
    """
    size, shares = cells.domain.size, np.array(percentiles) / 100
    sums, areas = np.zeros((2, count, size + 1))  # the last place takes cells that are not wanted
    curves, done = np.full((len(shares), size), np.nan), 0
    with progress(label, size, shown) as report:
        for block in blocks(cells, raster, fields):
            parts: dict[int, list[Weighted]] = {}
            for patch in block.patches:
                if (wrong := ~np.isnan(patch.values[-1]) & (patch.area > 0)).any():
                    at = np.unravel_index(wrong.argmax(), wrong.shape)
                    place = [
                        s.searchsorted(i, "right") - 1
                        for s, i in zip(patch.starts, at, strict=True)
                    ]
                    raise refuse(patch.cells[tuple(place)], float(patch.values[-1][at]))
                for field, values in enumerate(patch.values[:-1]):
                    area = np.where(np.isnan(values), 0, patch.area)
                    areas[field, patch.cells] += _totals(area, patch)
                    sums[field, patch.cells] += _totals(np.where(area > 0, values, 0) * area, patch)
                if len(shares):
                    _add_curves(patch, shares, curves, parts)
                report(done, f"{done:,} of {size:,} cells")
            for cell, summaries in parts.items():
                curves[:, cell] = quantiles(*_joined(summaries), shares)
            done += len(block.cells)
    means = sums / np.where(areas > 0, areas, np.nan)
    return Aggregate(means[:, :-1], areas[:, :-1] / cell_areas(cells), curves)


def quantiles(values: np.ndarray, areas: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each value stands at the middle of its area, and the ends are the least and the greatest."""
    order = np.argsort(values)
    below = np.cumsum(areas[order])
    return np.interp(shares * below[-1], below - areas[order] / 2, values[order])


def _totals(values: np.ndarray, patch: Patch) -> np.ndarray:
    return np.add.reduceat(np.add.reduceat(values, patch.starts[1], 1), patch.starts[0], 0)


def _add_curves(
    patch: Patch, shares: np.ndarray, curves: np.ndarray, parts: dict[int, list[Weighted]]
) -> None:
    rows, columns = (
        [*starts, size] for starts, size in zip(patch.starts, patch.area.shape, strict=True)
    )
    usable = ~np.isnan(patch.values[0]) & (patch.area > 0)
    for (row, column), cell in np.ndenumerate(patch.cells):
        window = slice(*rows[row : row + 2]), slice(*columns[column : column + 2])
        if not (chosen := usable[window]).any():
            continue
        pixels = patch.values[0][window][chosen], patch.area[window][chosen]
        if not patch.is_part:
            curves[:, cell] = quantiles(*pixels, shares)
            continue
        summaries = parts.setdefault(cell, [])
        summaries.append(_summary(*pixels))
        if len(summaries) > MOST_SUMMARIES:
            summaries[:] = [_summary(*_joined(summaries))]


def _joined(summaries: list[Weighted]) -> Weighted:
    values, areas = np.hstack(summaries)
    return values, areas


def _summary(values: np.ndarray, areas: np.ndarray) -> Weighted:
    weights = np.r_[0.5, np.ones(SUMMARY_POINTS - 2), 0.5]
    points = quantiles(values, areas, np.linspace(0, 1, SUMMARY_POINTS))
    return points, weights * areas.sum() / weights.sum()
