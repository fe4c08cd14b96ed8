"""A raster's values at each crossing of some latitudes and longitudes."""

from collections.abc import Callable

import numpy as np

from awrax.inputs.grids.domain import bounding_slices
from awrax.inputs.rasters.raster import Raster, interpolated

LARGEST_WINDOW = 2**20  # pixels
KNOTS = 33
LARGEST_SHIFT = 0.01  # pixels

Fields = Callable[[slice, slice], np.ndarray]
"""From a window of a raster to `(fields, rows, columns)`."""


def look_up(
    raster: Raster, fields: Fields, latitude: np.ndarray, longitude: np.ndarray, aligned: bool
) -> np.ndarray:
    """`(fields, latitudes, longitudes)`, with NaN off the raster."""
    if aligned:
        rows = raster.to_pixels(latitude, longitude[0])[0][:, np.newaxis]
        positions = [rows, raster.to_pixels(latitude[0], longitude)[1]]
    else:
        positions = _projected(raster, latitude, longitude)
    pixels = (
        np.where((at >= 0) & (at < size), at, -1).astype(np.intp)
        for at, size in zip(positions, raster.shape, strict=True)
    )
    return _gather(fields, *np.broadcast_arrays(*pixels))


def _projected(raster: Raster, latitude: np.ndarray, longitude: np.ndarray) -> list[np.ndarray]:
    """Projecting every point is slow, so interpolate wherever the projection is smooth enough."""
    knots = [np.linspace(axis[0], axis[-1], KNOTS) for axis in (latitude, longitude)]
    known = np.array(raster.to_pixels(knots[0][:, np.newaxis], knots[1]))
    if np.isfinite(known).all():
        bend = sum(abs(np.diff(known, 2, axis)).max() for axis in (1, 2))
        if bend / 8 < LARGEST_SHIFT:
            return list(interpolated(known, knots, [latitude, longitude]))
    return list(raster.to_pixels(latitude[:, np.newaxis], longitude))


def _gather(fields: Fields, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The fields at some pixels, read in windows of bounded size."""
    inside = (rows >= 0) & (columns >= 0)
    if not inside.any():
        return np.full((len(fields(slice(0, 1), slice(0, 1))), *rows.shape), np.nan)
    down, along = bounding_slices((rows[inside], columns[inside]))
    if (down.stop - down.start) * (along.stop - along.start) > LARGEST_WINDOW:
        axis = int(np.argmax(rows.shape))
        halves = zip(*(np.array_split(at, 2, axis) for at in (rows, columns)), strict=True)
        return np.concatenate([_gather(fields, *half) for half in halves], axis + 1)
    window = fields(down, along)
    flat = (rows - down.start) * window.shape[2] + (columns - along.start)
    values = window.reshape(len(window), -1).take(flat, axis=1, mode="clip")
    return values if inside.all() else np.where(inside, values, np.nan)
