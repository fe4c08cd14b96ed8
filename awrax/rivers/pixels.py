"""The fine network of a D8 raster, or of a DEM, with a row for each pixel that has a direction."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import psutil

from awrax.base.errors import AwraxError, optional_module
from awrax.inputs.grids.geometry import EARTH_RADIUS
from awrax.inputs.rasters.raster import Raster, open_raster
from awrax.inputs.reaches import place_text
from awrax.inputs.units import conversion_from
from awrax.settings.config import Config
from awrax.settings.layers import INGREDIENTS
from awrax_kernels.routing.network import find_loop

BYTES_PER_PIXEL = 160
_NO_DATA, _NO_HEIGHT = 247, -9999.0  # as pyflwdir takes them
_AROUND = [1, 2, 4, 8, 16, 32, 64, 128]  # clockwise from east
_MOVES = np.zeros((129, 2), np.int8)  # rows down and columns along, by code
_MOVES[_AROUND] = (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)
_CODES = {
    "d8": dict(zip(_AROUND, _AROUND, strict=True))
    | dict.fromkeys((0, -1, -2, 255), 0)
    | dict.fromkeys((247, -9, -128, -9999, -32768), _NO_DATA),
    "ldd": dict(zip((6, 3, 2, 1, 4, 7, 8, 9, 5), (*_AROUND, 0), strict=True))
    | dict.fromkeys((0, 255, -9999), _NO_DATA),
}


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


@contextmanager
def network_raster(config: Config, source: str) -> Iterator[Raster]:
    """With north at the top and west on the left, as directions assume."""
    with open_raster(config.locate(source), usual_crs=config.settings.inputs.crs) as raster:
        rows, columns = raster.shape
        needed = rows * columns * BYTES_PER_PIXEL
        if needed > (config.settings.compute.memory or psutil.virtual_memory().available):
            raise AwraxError(
                f"{raster.label}: its {rows * columns:,} pixels need about {needed / 2**30:,.1f} "
                "GiB, which is more than is free; clip it to the basin, or use a coarser one"
            )
        at = raster.transform
        down, along = -1 if at.e > 0 else 1, -1 if at.a < 0 else 1
        values = raster.read(slice(0, rows), slice(0, columns))[::down, ::along]
        column, row = columns * (along < 0), rows * (down < 0)  # the new first corner
        turned = type(at)(
            at.a * along, at.b * down, at.c + at.a * column + at.b * row,
            at.d * along, at.e * down, at.f + at.d * column + at.e * row,
        )  # fmt: skip
        yield replace(raster, transform=turned, _read=lambda _, *window: values[window])


def whole(raster: Raster) -> np.ndarray:
    return raster.read(slice(0, raster.shape[0]), slice(0, raster.shape[1]))


def heights_of(raster: Raster) -> np.ndarray:
    """In m, with NaN for no data."""
    declared = INGREDIENTS["dem"]
    heights = conversion_from(raster.units, declared, raster.label).apply(whole(raster))
    heights = np.where(heights <= _NO_HEIGHT, np.nan, heights)
    if np.isnan(heights).all():
        raise AwraxError(f"{raster.label}: has no heights")
    if (bad := (heights < declared.low) | (heights > declared.high)).any():
        raise AwraxError(
            f"{raster.label}: {heights[bad][0]:g} m is not a height of land; if it marks no data, "
            "declare it in the file"
        )
    return heights


def read_pixels(config: Config) -> Pixels:
    settings = config.settings.routing
    dem = heights = None
    if settings.dem:
        with network_raster(config, settings.dem) as dem:
            heights = heights_of(dem)
    if settings.flow_directions:
        with network_raster(config, settings.flow_directions) as raster:
            codes = _as_d8(raster, settings.convention)
    else:
        assert dem
        assert heights is not None
        pyflwdir = optional_module("pyflwdir", "geo")
        filled = np.nan_to_num(heights, nan=_NO_HEIGHT)
        raster, (heights, codes) = dem, pyflwdir.dem.fill_depressions(filled, nodata=_NO_HEIGHT)
        heights = np.where(codes == _NO_DATA, np.nan, heights)
    row, column = np.nonzero(codes != _NO_DATA)
    if len(row) < 2 or not codes[row, column].any():
        raise AwraxError(f"{raster.label}: has no pixel that flows to another")
    number = np.full(raster.shape, -1, np.int64)
    number[row, column] = own = np.arange(len(row))
    down, along = _MOVES[codes[row, column]].T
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
    if dem and heights is not None:
        heights = _sampled(dem, heights, latitude, longitude)
    return Pixels(raster, number, downstream, latitude, longitude, area, step, heights)


def has_direction(raster: Raster, convention: str) -> np.ndarray:
    return np.asarray(_as_d8(raster, convention) != _NO_DATA)


def _as_d8(raster: Raster, convention: str) -> np.ndarray:
    values, codes = whole(raster), np.full(raster.shape, _NO_DATA, np.uint8)
    known = np.isnan(values)
    for written, code in _CODES[convention].items():
        codes[matches := values == written] = code
        known |= matches
    if not known.all():
        row, column = np.argwhere(~known)[0]
        raise AwraxError(
            f"{raster.label}: {values[row, column]:g} at "
            f"{place_text(*map(float, raster.to_degrees(row + 0.5, column + 0.5)))} is not a flow "
            'direction; routing.convention = "d8" reads 1, 2, 4, ... 128 from east clockwise, '
            '"ldd" reads a keypad\'s 1 to 9, and heights go in routing.dem'
        )
    return codes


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


def _sampled(
    dem: Raster, heights: np.ndarray, latitude: np.ndarray, longitude: np.ndarray
) -> np.ndarray:
    index = np.floor(np.nan_to_num(dem.to_pixels(latitude, longitude), posinf=-1, neginf=-1))
    inside = ((index >= 0) & (index < np.array(dem.shape)[:, np.newaxis])).all(axis=0)
    found = np.where(inside, heights[tuple(np.where(inside, index, 0).astype(int))], np.nan)
    if np.isnan(found).all():
        raise AwraxError(f"{dem.label}: has no height on the rivers of routing.flow_directions")
    return found
