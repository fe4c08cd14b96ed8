"""Read a network's rasters: its directions, and its heights."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import psutil
import scipy

from awrax.base.errors import AwraxError, optional_module
from awrax.base.progress import counted, log
from awrax.inputs.normalise.gaps import marks_of
from awrax.inputs.rasters.raster import Raster, open_raster
from awrax.inputs.reaches import place_text
from awrax.inputs.units import conversion_from
from awrax.rivers.directions import NO_DATA, read_codes
from awrax.settings.config import Config
from awrax.settings.inputs.variables import Naming
from awrax.settings.layers import INGREDIENTS

BYTES_PER_PIXEL = 160
_NO_HEIGHT = -9999.0  # as pyflwdir takes it
LARGEST_VOID = 0.02  # of a DEM: a larger one is taken for a lake with no outlet


class Heights(NamedTuple):
    raster: Raster
    values: np.ndarray

    def at(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        if np.isnan(found := values_at(*self, latitude, longitude)).all():
            raise AwraxError(
                f"{self.raster.label}: has no height on the rivers of routing.flow_directions"
            )
        return found


@contextmanager
def network_raster(config: Config, key: str) -> Iterator[Raster]:
    """`routing.dem` or `flow_directions`, with north up and west left, as directions assume."""
    settings = config.settings
    location = config.locate(getattr(settings.routing, key))
    name = settings.routing.variables.get(key, Naming())
    with open_raster(location, name.name, wanted=key, usual_crs=settings.inputs.crs) as raster:
        rows, columns = raster.shape
        require_room(config, raster.label, rows * columns)
        at = raster.transform
        down, along = -1 if at.e > 0 else 1, -1 if at.a < 0 else 1
        values = raster.read(slice(0, rows), slice(0, columns))[::down, ::along]
        values[np.isin(values, marks_of(name))] = np.nan
        turned = moved(at, columns * (along < 0), rows * (down < 0), along, down)
        yield replace(
            raster,
            transform=turned,
            units=name.unit or raster.units,
            _read=lambda _, *window: values[window],
        )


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


def read_directions(config: Config) -> tuple[Raster, np.ndarray, Heights | None]:
    """The raster that gives them, their codes, and any DEM."""
    settings, dem = config.settings.routing, None
    if settings.dem:
        with network_raster(config, "dem") as raster:
            dem = Heights(raster, heights_of(raster))
    if settings.flow_directions:
        with network_raster(config, "flow_directions") as raster:
            values, heights = whole(raster), None
        if dem:
            heights, at = np.full(values.shape, np.nan), np.nonzero(~np.isnan(values))
            heights[at] = dem.at(*raster.to_degrees(*np.add(at, 0.5)))
        return raster, read_codes(config, raster, values, heights), dem
    assert dem
    filled = np.nan_to_num(_without_voids(*dem), nan=_NO_HEIGHT)
    heights, codes = optional_module("pyflwdir", "geo").dem.fill_depressions(
        filled, nodata=_NO_HEIGHT
    )
    return raster, codes, Heights(raster, np.where(codes == NO_DATA, np.nan, heights))


def moved(at: Any, column: int, row: int, along: float, down: float) -> Any:
    """A transform with another first corner, and its steps scaled."""
    return type(at)(
        at.a * along, at.b * down, at.c + at.a * column + at.b * row,
        at.d * along, at.e * down, at.f + at.d * column + at.e * row,
    )  # fmt: skip


def require_room(config: Config, label: str, pixels: int) -> None:
    needed = pixels * BYTES_PER_PIXEL
    if needed > (config.settings.compute.memory or psutil.virtual_memory().available):
        raise AwraxError(
            f"{label}: its {pixels:,} pixels need about {needed / 2**30:,.1f} GiB, which is more "
            "than is free; clip it to the basin, or use a coarser one"
        )


def find_voids(absent: np.ndarray) -> np.ndarray:
    """A number for each patch of no data that land surrounds, and 0 elsewhere."""
    patches = scipy.ndimage.label(np.pad(absent, 1, constant_values=True), np.ones((3, 3)))[0]
    return np.where(patches == patches[0, 0], 0, patches)[1:-1, 1:-1]


def _without_voids(dem: Raster, heights: np.ndarray) -> np.ndarray:
    """Each takes the nearest height, or the rivers above it would end there."""
    voids = find_voids(np.isnan(heights))
    small = (voids > 0) & (np.bincount(voids.ravel()) <= max(25, LARGEST_VOID * voids.size))[voids]
    if not small.any():
        return heights
    place = place_text(*map(float, dem.to_degrees(*np.argwhere(small)[0] + 0.5)))
    count = counted(len(np.unique(voids[small])), "void")
    log.warning(
        "%s: has %s, first at %s, which rivers cross: %d pixels take the nearest height",
        dem.label, count, place, small.sum(),
    )  # fmt: skip
    nearest = scipy.ndimage.distance_transform_edt(
        np.isnan(heights), return_distances=False, return_indices=True
    )
    return np.where(small, heights[tuple(nearest)], heights)


def values_at(
    raster: Raster, values: np.ndarray, latitude: np.ndarray, longitude: np.ndarray
) -> np.ndarray:
    """NaN beyond its edges."""
    index = np.floor(np.nan_to_num(raster.to_pixels(latitude, longitude), posinf=-1, neginf=-1))
    inside = ((index >= 0) & (index < np.array(raster.shape)[:, np.newaxis])).all(axis=0)
    return np.where(inside, values[tuple(np.where(inside, index, 0).astype(int))], np.nan)
