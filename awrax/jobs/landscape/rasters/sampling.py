"""Cut cells into small rectangles that each take one pixel, a bounded patch at a time.

Over a raster in degrees the cuts follow the pixels' edges, so the areas are exact. Over any other
they are evenly spaced, and close enough that no pixel is missed.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from awrax.base.errors import optional_module
from awrax.inputs.grids.domain import GRID, SAME_PLACE, bounding_slices
from awrax.inputs.grids.projection import DEGREES
from awrax.inputs.rasters.raster import Raster
from awrax.jobs.landscape.cells import Cells
from awrax.jobs.landscape.rasters.lookup import Fields, look_up

PATCH_SIDE = 640  # rectangles
CUTS_PER_PIXEL = 1.5  # over the root of 2, for a pixel at any angle
LEAST_CUTS_PER_CELL = 64
LEAST_CUTS_PER_OUTLINE = 400

_Lattice = tuple[float, float, int]
"""Even cuts along an axis, in degrees: the first, the step, and the number of steps."""


class Patch(NamedTuple):
    """Rectangles in rows and columns. Areas are in degrees of longitude by sine of latitude."""

    values: np.ndarray
    """`(fields, rows, columns)`."""
    area: np.ndarray
    """`(rows, columns)`, and zero outside the cells."""
    cells: np.ndarray
    """The block of cells that the patch falls in, with -1 for one that is not wanted."""
    starts: tuple[np.ndarray, ...]
    """The row, and the column, at which each of the block's rows and columns starts."""
    is_part: bool
    """Whether other patches hold the rest of these cells."""


class Block(NamedTuple):
    cells: np.ndarray
    patches: Iterator[Patch]


class _Zone(NamedTuple):
    edges: tuple[np.ndarray, ...]
    """Rising, in latitude and longitude."""
    cells: np.ndarray
    outline: Any = None


class _Strips(NamedTuple):
    """The cuts along one axis."""

    centre: np.ndarray
    size: np.ndarray
    cell: np.ndarray


def cell_areas(cells: Cells) -> np.ndarray:
    """In the unit of a patch's areas."""
    if cells.outlines is None:
        edges = cells.domain.per_cell("latitude") + np.array([[-0.5], [0.5]]) * cells.steps[0]
        return np.diff(_sine(edges), axis=0)[0] * cells.steps[1]
    shapely = optional_module("shapely", "geo")
    outlines = shapely.segmentize([zone.outline for zone in _zones(cells)], 0.05)
    return shapely.area(shapely.transform(outlines, lambda x, y: (x, _sine(y)), interleaved=False))


def blocks(cells: Cells, raster: Raster, fields: Fields) -> Iterator[Block]:
    """Every cell once, in blocks of neighbours."""
    if aligned := _is_in_degrees(raster):
        raster = replace(raster, crs=optional_module("pyproj", "geo").CRS(DEGREES))
    for zone in _zones(cells):
        strips = _strips(zone, raster, aligned)
        for spans in product(*(_groups(along.cell) for along in strips)):
            wanted = zone.cells[
                tuple(_cell_span(*each) for each in zip(strips, spans, strict=True))
            ]
            if (wanted >= 0).any():
                patches = _patches(zone, strips, spans, raster, aligned, fields)
                yield Block(wanted[wanted >= 0], patches)


def _sine(latitude: np.ndarray) -> np.ndarray:
    return np.sin(np.radians(np.clip(latitude, -90, 90)))


def _zones(cells: Cells) -> Iterator[_Zone]:
    domain = cells.domain
    if cells.outlines is not None:
        for number, name in enumerate(domain.per_cell("catchment")):
            outline = cells.outlines[name]
            optional_module("shapely", "geo").prepare(outline)
            west, south, east, north = outline.bounds
            sides = np.array([south, north]), np.array([west, east])
            yield _Zone(sides, np.array([[number]]), outline)
        return
    window = bounding_slices(domain.cells)
    numbers = np.full(domain.shape, -1)
    numbers[domain.cells] = np.arange(domain.size)
    numbers, edges = numbers[window], []
    for at, (dim, step) in enumerate(zip(GRID, cells.steps, strict=True)):
        centres = np.unwrap(domain.coords[dim].values[window[at]], period=360)
        numbers = np.flip(numbers, at) if centres[-1] < centres[0] else numbers
        edges.append(centres.min() + step * np.arange(-0.5, len(centres)))
    yield _Zone((edges[0].clip(-90, 90), edges[1]), numbers)


def _is_in_degrees(raster: Raster) -> bool:
    """Whether its axes are latitude and longitude, on a datum within metres of WGS 84."""
    at, (row, column) = raster.transform, np.array(raster.shape) / 2
    if not raster.crs.is_geographic or at.b or at.d:
        return False
    shift = np.array(raster.to_degrees(row, column)) - (at.f + at.e * row, at.c + at.a * column)
    return bool((abs((shift + 180) % 360 - 180) < SAME_PLACE).all())


def _strips(zone: _Zone, raster: Raster, aligned: bool) -> list[_Strips]:
    least = LEAST_CUTS_PER_OUTLINE if zone.outline else 1 if aligned else LEAST_CUTS_PER_CELL
    lattices = _pixel_edges(raster) if aligned else _fine_lattices(zone, raster)
    strips = []
    for axis, (edges, (first, step, count)) in enumerate(zip(zone.edges, lattices, strict=True)):
        steps = np.arange((len(edges) - 1) * least + 1) / least
        cuts = np.interp(steps, np.arange(len(edges)), edges)
        if aligned or step < np.diff(cuts).max():
            cuts = cuts if aligned else edges
            for start in [first - 360, first, first + 360] if axis else [first]:
                low, high = np.sort((edges[[0, -1]] - start) / step).clip(0, count).astype(int)
                cuts = _with_cuts(cuts, start + step * np.arange(low, high + 1), abs(step))
        centres = (cuts[1:] + cuts[:-1]) / 2
        sizes = np.diff(cuts if axis else _sine(cuts))
        strips.append(_Strips(centres, sizes, np.searchsorted(edges, centres) - 1))
    return strips


def _pixel_edges(raster: Raster) -> list[_Lattice]:
    at = raster.transform
    return [(at.f, at.e, raster.shape[0]), (at.c, at.a, raster.shape[1])]


def _fine_lattices(zone: _Zone, raster: Raster) -> list[_Lattice]:
    """Only as far as the raster reaches, which may be a small part of the zone."""
    places = raster.to_degrees(*np.meshgrid(*(np.linspace(0, size, 33) for size in raster.shape)))
    lattices = []
    for degrees, density in zip(places, _pixels_per_degree(zone, raster), strict=True):
        first, span = -180.0, 360.0
        if np.isfinite(degrees).all() and np.ptp(degrees) < 180:
            first, span = degrees.min() - np.ptp(degrees) / 16, np.ptp(degrees) * 9 / 8
        step = 1 / max(CUTS_PER_PIXEL * density, 1)
        lattices.append((first, step, int(span / step) + 1))
    return lattices


def _with_cuts(cuts: np.ndarray, more: np.ndarray, step: float) -> np.ndarray:
    """Leave out those that only rounding sets apart, or a sliver could set a lowest point."""
    more = more[(cuts[0] < more) & (more < cuts[-1])]
    after = np.searchsorted(cuts, more)
    apart = np.minimum(cuts[after] - more, more - cuts[after - 1])
    return np.union1d(cuts, more[apart > 1e-3 * min(step, np.diff(cuts).max())])


def _pixels_per_degree(zone: _Zone, raster: Raster) -> list[float]:
    """The most along each axis, where the zone and the raster meet."""
    lattice = np.array(np.meshgrid(*(np.linspace(each[0], each[-1], 17) for each in zone.edges)))
    here = np.array(raster.to_pixels(*lattice))
    near = ((here >= 0) & (here <= np.reshape(raster.shape, (2, 1, 1)))).all(axis=0)
    places = np.column_stack([lattice[:, near], raster.to_degrees(*np.array(raster.shape) / 2)])
    places = places[:, :-1] if near.any() else places
    here, densities = np.array(raster.to_pixels(*places)), []
    for nudge in 1e-5 * np.eye(2)[..., np.newaxis]:
        # The shorter of the two steps does not cross the edge of a world map.
        steps = [np.hypot(*(raster.to_pixels(*(places + n)) - here)) for n in (nudge, -nudge)]
        densities.append(np.nan_to_num(np.fmin(*steps), posinf=0).max() / 1e-5)
    return densities


def _groups(cell: np.ndarray) -> Iterator[slice]:
    """Runs of whole cells that fit in a patch, or else single cells."""
    starts = np.searchsorted(cell, np.arange(cell[-1] + 2))
    first = 0
    while first < len(cell):
        fitting = starts[np.searchsorted(starts, first + PATCH_SIDE, "right") - 1]
        stop = max(fitting, starts[cell[first] + 1])
        yield slice(first, stop)
        first = stop


def _cell_span(strips: _Strips, span: slice) -> slice:
    return slice(strips.cell[span.start], strips.cell[span.stop - 1] + 1)


def _patches(
    zone: _Zone,
    strips: list[_Strips],
    spans: tuple[slice, ...],
    raster: Raster,
    aligned: bool,
    fields: Fields,
) -> Iterator[Patch]:
    pieces = [[*range(span.start, span.stop, PATCH_SIDE), span.stop] for span in spans]
    is_part = any(len(each) > 2 for each in pieces)
    for limits in product(*map(pairwise, pieces)):
        north, east = (
            _Strips(*(values[first:stop] for values in along))
            for along, (first, stop) in zip(strips, limits, strict=True)
        )
        area = np.outer(north.size, east.size) * (zone.cells[np.ix_(north.cell, east.cell)] >= 0)
        if zone.outline:
            area *= optional_module("shapely", "geo").intersects_xy(
                zone.outline, east.centre, north.centre[:, np.newaxis]
            )
        if not area.any():
            continue
        values = look_up(raster, fields, north.centre, east.centre, aligned)
        kept = [np.unique(along.cell, return_index=True) for along in (north, east)]
        cells = zone.cells[np.ix_(kept[0][0], kept[1][0])]
        yield Patch(values, area, cells, (kept[0][1], kept[1][1]), is_part)
