"""From a fine network to reaches of about a cell's length, with true areas, lengths and slopes.

Each cell has an outlet: its pixel with the most land upstream. Gauges, lakes and river mouths are
outlets too. A reach is all the pixels that drain to an outlet before they meet another, and it
takes its runoff from the cells that those pixels lie in.
"""

from collections.abc import Mapping

import numpy as np

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.grids.domain import GRID, Domain
from awrax.inputs.grids.geometry import cell_areas, cells_holding
from awrax.inputs.reaches import KM2, Reaches
from awrax.rivers.pixels import Pixels, read_pixels
from awrax.rivers.places import SNAP_DISTANCE, Places, distances, nearest_places, snapped
from awrax.settings.config import Config
from awrax_kernels.routing.basin import Drains
from awrax_kernels.routing.network import accumulate, inherit, path_sums


def raster_reaches(
    config: Config, domain: Domain, areas: Mapping[str, float], places: Mapping[str, Places]
) -> tuple[Reaches, dict[str, np.ndarray], list[str]]:
    """The reaches, the reach of each place, and doubts about those."""
    if domain.dims != GRID and not config.settings.inputs.own_grid:
        raise config.error(
            "routing",
            "rasters are for a grid, and the landscape is lumped; give routing.reaches, and each "
            "unit's reach in inputs.sites",
        )
    label = f"{config.label}: routing"
    if domain.dims == GRID:
        size = cell_areas(domain, label)
        pixels = read_pixels(config, domain, float(np.median(size)))
        cell = cells_holding(domain, pixels.latitude, pixels.longitude, label)
    else:  # the weather's own cells
        size = KM2 * np.array([areas[id_] for id_ in domain.per_cell("catchment")])
        pixels = read_pixels(config, domain, float(np.median(size)))
        away, cell = nearest_places(*map(domain.per_cell, GRID), pixels.latitude, pixels.longitude)
        cell[1000 * away > np.sqrt(size[cell] / 2)] = -1
    _require_cover(pixels, cell, domain)
    upstream = accumulate(pixels.downstream, pixels.area)
    located, doubts = {}, list[str]()
    for key, each in places.items():
        found = [_on_pixel(config, pixels, upstream, each, row) for row in range(len(each.ids))]
        located[key] = np.array([pixel for pixel, _ in found])
        doubts += [f"{each.name(row)} {text}" for row, (_, text) in enumerate(found) if text]

    main = _largest(cell, upstream, domain.size)
    leaves = (cell >= 0) & ((pixels.downstream < 0) | (cell[pixels.downstream] < 0))
    outlets = np.unique(
        np.concatenate([main[main >= 0], np.flatnonzero(leaves), *located.values()])
    )
    number = np.full(len(cell) + 1, -1)
    number[outlets] = np.arange(len(outlets))
    reach = np.append(inherit(pixels.downstream, number[:-1]), -1)
    downstream, reach = reach[pixels.downstream[outlets]], reach[:-1]

    inside, foreign = cell >= 0, (cell < 0) & (reach >= 0)
    pairs, part = np.unique(reach[inside] * domain.size + cell[inside], return_inverse=True)
    length, slope = _channels(pixels, upstream, outlets, downstream, reach)
    reaches = Reaches(
        pixels.raster.label,
        None,
        downstream,
        length,
        {"slope": slope},
        pixels.latitude[outlets],
        pixels.longitude[outlets],
        Drains(pairs % domain.size, pairs // domain.size, np.bincount(part, pixels.area[inside])),
        np.bincount(reach[foreign], pixels.area[foreign], len(outlets)),
        cell[outlets],
        size,
        number[main],
    )
    return reaches, {key: number[each] for key, each in located.items()}, doubts


def _require_cover(pixels: Pixels, cell: np.ndarray, domain: Domain) -> None:
    label, inside = pixels.raster.label, cell >= 0
    if not inside.any():
        raise AwraxError(
            f"{label}: lies at latitude {pixels.latitude.min():.4g} to {pixels.latitude.max():.4g}"
            f", longitude {pixels.longitude.min():.4g} to {pixels.longitude.max():.4g}, where "
            "there is no land cell; check its projection, or inputs.crs"
        )
    if (bare := np.bincount(cell[inside], minlength=domain.size) == 0).any():
        log.warning(
            "%s: has no pixel in %s of the %s land cells, whose runoff is not routed; the first is "
            "at %s", label, f"{bare.sum():,}", f"{domain.size:,}",
            domain.describe(int(bare.argmax())),
        )  # fmt: skip


def _largest(group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """The member of each group that has the largest value, or -1. Group -1 is no group."""
    most, found = np.full(groups + 1, -np.inf), np.full(groups + 1, -1)
    np.maximum.at(most, group, values)
    best = np.flatnonzero(values == most[group])
    np.maximum.at(found, group[best], best)
    return found[:-1]


def _channels(
    pixels: Pixels,
    upstream: np.ndarray,
    outlets: np.ndarray,
    downstream: np.ndarray,
    reach: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Length and slope, along the pixels from the largest reach above, or the farthest source."""
    ahead = pixels.downstream.copy()
    ahead[outlets] = -1
    path = path_sums(ahead, np.where(ahead < 0, 0, pixels.step))  # to the reach's outlet
    above = _largest(downstream, upstream[outlets], len(outlets))
    head = np.where(above < 0, _largest(reach, path, len(outlets)), outlets[above])
    run = np.where(above < 0, path[head], pixels.step[head] + path[pixels.downstream[head]])
    length = np.where(above < 0, run + pixels.step[head] / 2, run)
    if pixels.height is None:
        return length, np.full(len(outlets), np.nan)
    # A reach of one pixel has only the fall to the next.
    foot = np.where(run > 0, outlets, pixels.downstream[outlets])
    fall = np.where(foot < 0, np.nan, pixels.height[head] - pixels.height[foot])
    return length, np.maximum(fall, 0) / np.where(run > 0, run, pixels.step[outlets])


def _on_pixel(
    config: Config, pixels: Pixels, upstream: np.ndarray, places: Places, row: int
) -> tuple[int, str]:
    place = places.latitude[row], places.longitude[row]
    if np.isnan(place).any():
        raise places.error(row, "needs a latitude and a longitude, since a raster names no reaches")
    side = float(np.sqrt(pixels.area[len(pixels.area) // 2])) / 1000
    radius = config.settings.routing.snap_distance or max(
        SNAP_DISTANCE, 3 * side, side * pixels.parts
    )
    centre = np.nan_to_num(pixels.raster.to_pixels(*place), nan=-1e9, posinf=-1e9, neginf=-1e9)
    span = int(3 * radius / side) + 2  # pixels need not be square
    window = tuple(slice(max(int(at) - span, 0), max(int(at) + span + 1, 0)) for at in centre)
    near = pixels.number[window][pixels.number[window] >= 0]
    distance = distances(pixels.latitude[near], pixels.longitude[near], place)
    best, doubt = snapped(
        places, row, distance, upstream[near] / KM2, radius, side * max(1, pixels.parts / 2)
    )
    return int(near[best]), doubt
