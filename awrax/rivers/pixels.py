"""The fine network of a D8 raster, or of a DEM, with a row for each pixel that has a direction."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
import scipy

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.grids.domain import GRID, SAME_PLACE, Domain, bounding_slices
from awrax.inputs.grids.geometry import EARTH_RADIUS, cell_degrees
from awrax.inputs.rasters.raster import Raster
from awrax.inputs.reaches import KM2, place_text
from awrax.rivers.directions import MOVES, NO_DATA, refined
from awrax.rivers.rasters import (
    Heights,
    find_voids,
    moved,
    read_directions,
    require_room,
    values_at,
)
from awrax.settings.config import Config
from awrax_kernels.routing.network import accumulate, find_loop, inherit

COARSEST_PIXEL = 1.05  # of a cell's side


class Pixels(NamedTuple):
    """Each array is `(pixels,)`, but `number`."""

    raster: Raster
    """Closed, so that it gives only places."""
    number: np.ndarray
    """`(rows, columns)`: each pixel's, or -1."""
    downstream: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    area: np.ndarray
    """In m2."""
    step: np.ndarray
    """The m to the pixel below, or across an outlet."""
    height: np.ndarray | None
    parts: int = 1
    """Along each side of one of the file's pixels."""


def read_pixels(config: Config, domain: Domain, cell_area: float) -> Pixels:
    """Pixels that are larger than the cells, of `cell_area` m2, are cut into parts."""
    raster, codes, dem = read_directions(config)
    pixels = _pixels(raster, codes, dem)
    _warn_of_voids(pixels, codes)
    if (ratio := np.sqrt(np.median(pixels.area) / cell_area)) <= COARSEST_PIXEL:
        return pixels
    own = values_at(raster, pixels.number, *map(domain.per_cell, GRID))
    needed = inherit(pixels.downstream, np.isin(np.arange(len(pixels.area)), own) - 1) == 0
    if not needed.any():
        return pixels
    codes = np.where(np.append(needed, False)[pixels.number], codes, NO_DATA)
    rows, columns = bounding_slices(np.nonzero(codes != NO_DATA))
    at = raster.transform
    on_edges = False
    if raster.crs.is_geographic and domain.dims == GRID:  # the same at any latitude
        sides = np.array(cell_degrees(domain, raster.label))
        ratio = at.a / sides[1]
        # With a corner at a cell's centre, parts of a cell's size would each lie between cells.
        apart = (np.array([at.f, at.c]) - [domain.coords[dim].values[0] for dim in GRID]) / sides
        on_edges = bool((np.abs(apart - apart.round()) * sides <= 2 * SAME_PLACE).any())
    # Parts that do not tile the cells are made finer, so that each cell has several.
    parts = round(ratio) * (1 + on_edges) if abs(ratio - round(ratio)) < 0.01 else ceil(2 * ratio)
    require_room(config, raster.label, codes[rows, columns].size * parts**2)
    codes = refined(codes[rows, columns], parts)
    at = moved(at, columns.start, rows.start, 1 / parts, 1 / parts)
    cut = f"each pixel is cut into {parts} by {parts}"
    log.info("%s: is coarser than the cells, so %s", raster.label, cut)
    finer = replace(raster, shape=codes.shape, transform=at)
    return _pixels(finer, codes, dem)._replace(parts=parts)


def _warn_of_voids(pixels: Pixels, codes: np.ndarray) -> None:
    if not (voids := find_voids(codes == NO_DATA) > 0).any():
        return
    is_beside = scipy.ndimage.binary_dilation(voids, np.ones((3, 3)))
    ends = (pixels.downstream < 0) & is_beside[codes != NO_DATA]
    area = accumulate(pixels.downstream, pixels.area) * ends / KM2
    if area.sum() > 0.01 * pixels.area.sum() / KM2:
        at = area.argmax()
        log.warning(
            "%s: %s km2 drain into voids, which are taken as sinks, the most at %s; fill them if "
            "the rivers go on", pixels.raster.label, f"{area.sum():,.0f}",
            place_text(pixels.latitude[at], pixels.longitude[at]),
        )  # fmt: skip


def _pixels(raster: Raster, codes: np.ndarray, dem: Heights | None) -> Pixels:
    row, column = np.nonzero(codes != NO_DATA)
    if len(row) < 2 or not codes[row, column].any():
        raise AwraxError(f"{raster.label}: has no pixel that flows to another")
    number = np.full(raster.shape, -1, np.int64)
    number[row, column] = own = np.arange(len(row))
    down, along = MOVES[codes[row, column]].T
    downstream = np.pad(number, 1, constant_values=-1)[row + 1 + down, column + 1 + along]
    downstream[downstream == own] = -1
    latitude, longitude = raster.to_degrees(row + 0.5, column + 0.5)
    if not (np.abs(latitude) <= 90).all():
        raise AwraxError(f"{raster.label}: lies off the globe; check its projection, or inputs.crs")
    if len(loop := find_loop(downstream)):
        at = loop[0]
        raise AwraxError(
            f"{raster.label}: {len(loop)} pixels flow in a loop at "
            f"{place_text(latitude[at], longitude[at])} (row {row[at]} from the north, column "
            f"{column[at]}); correct them, check routing.convention, or give routing.dem alone"
        )
    width, height, skew = _sizes(raster, row, column, latitude)
    step = np.sqrt(
        (along * width) ** 2 + (down * height) ** 2 + 2 * along * down * width * height * skew
    )
    area = width * height * np.sqrt(1 - skew**2)
    step = np.where(downstream < 0, np.sqrt(area), step)
    heights = dem and dem.at(latitude, longitude)
    return Pixels(raster, number, downstream, latitude, longitude, area, step, heights)


def _sizes(
    raster: Raster, row: np.ndarray, column: np.ndarray, latitude: np.ndarray
) -> list[np.ndarray]:
    """Width, height and skew. A grid in degrees is on the sphere, as the model's cells are."""
    at = raster.transform
    if not raster.crs.is_geographic or raster.crs.is_derived or at.b or at.d:
        sizes = raster.pixel_size(*(slice(0, size) for size in raster.shape))
        return [each[row, column] for each in sizes]
    wide, tall, radius = np.radians(at.a), np.radians(-at.e), 1000 * EARTH_RADIUS
    width = radius * wide * np.cos(np.radians(latitude)) * np.sinc(tall / (2 * np.pi))
    return [width, np.full(len(row), radius * tall), np.zeros(len(row))]
