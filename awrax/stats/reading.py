"""One pass over a variable, a few chunks at a time, that gathers everything asked of it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import progress
from awrax.stats.output import Output, Quantity
from awrax.stats.polygons import Polygons
from awrax.stats.seasons import COMPARED, Seasons

BLOCK_VALUES = 2**21  # in one read, unless a chunk holds more
WINDOW_CELLS = 2**14  # likewise
LARGEST_BLOCK = 2**25  # a larger chunk is read in parts
MOST_THREADS = 4

Window = tuple[slice, ...]


class Request(NamedTuple):
    """What to gather besides the mean map and the regional series."""

    seasons: Seasons | None = None
    polygons: Polygons | None = None


class Swept(NamedTuple):
    """Maps are of the ensemble's mean."""

    quantity: Quantity
    maps: dict[str, np.ndarray]
    """`overall`, the total of a flux or else the mean. With seasons, also those of `COMPARED`."""
    series: np.ndarray
    """`(members, steps)`: the mean over land, weighted by area."""
    by_polygon: np.ndarray
    """`(members, periods, polygons)`: area times value, summed over cells and weighted steps."""
    present: np.ndarray | None = None
    """`(steps, catchments)`: the steps of each one's own record, where those differ."""

    @property
    def land(self) -> np.ndarray:
        return np.isfinite(self.maps["overall"])


class _Part(NamedTuple):
    """The sums over one window of space."""

    maps: dict[str, np.ndarray]
    area: float
    series: np.ndarray
    polygons: np.ndarray
    by_polygon: np.ndarray


def sweep(output: Output, requests: Mapping[str, Request], shown: bool = True) -> dict[str, Swept]:
    """Read each variable once. Land is where its first step has a value.

    Lumped catchments count from their first value to their last.
    """
    quantities = [output.quantity(name) for name in requests]
    results = {}
    with (
        progress("Reading", 1000 * len(quantities), shown) as report,
        ThreadPoolExecutor(min(MOST_THREADS, os.cpu_count() or 1)) as pool,
    ):
        for number, quantity in enumerate(quantities):
            request = requests[quantity.name]
            variable = output.dataset[quantity.name].variable
            sizes = block_sizes(variable, output.domain.dims)
            windows = list(product(*(_cuts(variable, sizes, dim) for dim in output.domain.dims)))
            swept, area = _empty(output, quantity, request), 0.0
            present = _present(output, quantity.name, sizes)
            sum_window = partial(_sum_window, output, quantity, request, sizes, present)
            parts = pool.map(sum_window, windows)
            try:
                for done, (window, part) in enumerate(zip(windows, parts, strict=True), 1):
                    if part:
                        area += part.area
                        _add(swept, window, part)
                    report(1000 * number + 1000 * done // len(windows), quantity.name)
            except BaseException:
                pool.shutdown(cancel_futures=True)
                raise
            if not area:
                raise AwraxError(
                    f"{output.label}: {quantity.name} starts with no value in any cell"
                )
            divisor: float | np.ndarray = area
            if present is not None:
                divisor = np.where(present.any(axis=1), present.sum(axis=1), np.nan)
            results[quantity.name] = swept._replace(series=swept.series / divisor, present=present)
    return results


def block_sizes(variable: xr.Variable, space: Sequence[str]) -> dict[str, int]:
    """Whole chunks, as many as make a read worth its overhead."""
    chunks = variable.encoding.get("preferred_chunks", {})
    chunks = {dim: max(each) for dim, each in variable.chunksizes.items()} or chunks
    sizes = {str(dim): min(chunks.get(dim, 1), size) for dim, size in variable.sizes.items()}

    def grow(dim: str, room: int) -> None:
        sizes[dim] = min(variable.sizes[dim], sizes[dim] * max(1, room))

    for dim in reversed(space):
        grow(dim, WINDOW_CELLS // prod(sizes[each] for each in space))
    for dim in ("time", "member")[: len(sizes) - len(space)]:
        grow(dim, BLOCK_VALUES // prod(sizes.values()))
    sizes["time"] = max(1, sizes["time"] // max(1, prod(sizes.values()) // LARGEST_BLOCK))
    return sizes


def _cuts(variable: xr.Variable, sizes: Mapping[str, int], dim: str) -> list[slice]:
    length, step = variable.sizes.get(dim, 1), sizes.get(dim, 1)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def _empty(output: Output, quantity: Quantity, request: Request) -> Swept:
    members = output.dataset[quantity.name].sizes.get("member", 1)
    names = ("overall", *(COMPARED if request.seasons else ()))
    maps = {name: np.full(output.domain.shape, np.nan, np.float32) for name in names}
    polygons = request.polygons
    totals = (len(polygons.periods), len(polygons.ids)) if polygons else (0, 0)
    return Swept(
        quantity, maps, np.zeros((members, len(output.timeline))), np.zeros((members, *totals))
    )


def _add(swept: Swept, window: Window, part: _Part) -> None:
    for name, values in part.maps.items():
        swept.maps[name][window] = values
    swept.series[...] += part.series
    swept.by_polygon[..., part.polygons] += part.by_polygon


def _blocks(
    output: Output, name: str, sizes: Mapping[str, int], window: Window
) -> Iterator[tuple[slice, slice, np.ndarray]]:
    """Members, steps, and their values as `(members, steps, cells)`."""
    variable, space = output.dataset[name].variable, output.domain.dims
    for members, steps in product(*(_cuts(variable, sizes, dim) for dim in ("member", "time"))):
        where = {"member": members, "time": steps, **dict(zip(space, window, strict=True))}
        with blaming(output.label, f"{name} cannot be read"):
            block = variable.isel(where, missing_dims="ignore").compute()
        values = block.set_dims(tuple(where)).values
        yield members, steps, values.reshape(*values.shape[:2], -1)


def _present(output: Output, name: str, sizes: Mapping[str, int]) -> np.ndarray | None:
    """As `Swept.present`."""
    if not output.is_lumped:
        return None
    seen = np.zeros((len(output.timeline), output.domain.size), bool)
    for members, steps, block in _blocks(output, name, sizes, (slice(None),)):
        if members.start:
            break
        seen[steps] = np.isfinite(block[0])
    present = np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]
    return None if (present == present[0]).all() else present


def _sum_window(
    output: Output,
    quantity: Quantity,
    request: Request,
    sizes: Mapping[str, int],
    present: np.ndarray | None,
    window: Window,
) -> _Part | None:
    timeline, (seasons, polygons) = output.timeline, request
    count = output.dataset[quantity.name].sizes.get("member", 1)
    spans = [slice(0, len(timeline)), *(seasons.spans if seasons else ())]
    step_weights = np.ones(len(timeline)) if quantity.is_flux else timeline.days.astype(float)
    areas, series = output.weights[window], np.zeros((count, len(timeline)))
    touched, by_polygon = np.zeros(0, int), np.zeros((count, 0, 0))

    for members, steps, block in _blocks(output, quantity.name, sizes, window):
        if not members.start and not steps.start:
            valued = np.isfinite(block[0, 0]) if present is None else present[:, window[0]].any(0)
            land = np.flatnonzero(valued)
            if not len(land):
                return None
            weights, sums = areas.ravel()[land], np.zeros((len(spans), len(land)))
            if polygons:
                places = np.ravel_multi_index(tuple(np.mgrid[window]), output.domain.shape)
                touched, overlaps = polygons.over(places.ravel()[land])
                by_polygon = np.zeros((count, len(polygons.periods), len(touched)))
        values = (block if len(land) == areas.size else block.take(land, axis=2)).astype(float)
        if present is not None:
            values = np.where(present[steps, window[0]][:, land], values, 0)
        # einsum, because the threads of BLAS would compete with ours.
        series[members, steps] = np.einsum("mtc,c->mt", values, weights)
        for total, span in zip(sums, spans, strict=True):
            start, stop = max(span.start, steps.start), min(span.stop, steps.stop)
            if start < stop:
                inside = values[:, start - steps.start : stop - steps.start]
                total += np.einsum("mtc,t->c", inside, step_weights[start:stop])
        if polygons and len(touched):
            for totals, member in zip(by_polygon[members], values, strict=True):
                amounts = (overlaps @ member.T).T * step_weights[steps, None]
                np.add.at(totals, polygons.period_of[steps], amounts)

    days = [1 if quantity.is_flux else timeline.days[span].sum() for span in spans]
    sums /= count * np.array(days)[:, None]
    if present is not None:
        own = present[:, window[0]][:, land]
        # A total stands for the whole output at the catchment's own rate, to give its yearly mean.
        sums[0] *= timeline.days.sum() / (timeline.days @ own)
        for total, span in zip(sums[1:], spans[1:], strict=True):
            total[~own[span].all(axis=0)] = np.nan
    found = {"overall": sums[0], **(seasons.compare(sums[1:], quantity) if seasons else {})}
    maps = {name: np.full(areas.shape, np.nan) for name in found}
    for name, each in found.items():
        maps[name].flat[land] = each
    return _Part(maps, weights.sum(), series, touched, by_polygon)
