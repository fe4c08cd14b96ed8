"""Tasks that read the forcing, window by window, and hand each tile its cells."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import prod
from operator import getitem
from typing import NamedTuple

import numpy as np
import xarray as xr

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import blaming
from awrax.engine.plan import READ_BYTES, Plan
from awrax.engine.scheduler import Graph, Handle
from awrax.engine.tiles import Share, Window, shape_of
from awrax.inputs.formats.chunks import NETCDF_LIBRARY
from awrax.inputs.grids.lazy import Closer
from awrax.inputs.grids.packing import decoded
from awrax.inputs.units import Conversion
from awrax.inputs.weather.composites import daily_values
from awrax.inputs.weather.forcing import Sampling, Source, overlap
from awrax_kernels.weather.variables import FORCING

Reads = dict[int, list[Handle]]
"""For each tile, the pieces of its weather."""


@dataclass(frozen=True)
class Request:
    """One window of one file, for some days.

    dask must not look inside, to measure or to hash it: that would read the variable again.
    """

    name: str
    label: str
    days: range
    variable: xr.Variable
    """Cut to the window, and not yet read."""
    close: Closer | None
    dims: tuple[str, ...]
    conversion: Conversion
    dtype: np.dtype
    shares: list[Share]
    sampling: Sampling
    calendar: Calendar = STANDARD

    def __dask_tokenize__(self) -> object:
        return self.label, self.name, self.days.start, self.days.stop, self.shares


class Piece(NamedTuple):
    """Part of one variable for one tile."""

    name: str
    label: str
    days: range
    columns: np.ndarray
    values: np.ndarray
    """`(days, members, columns)`, in the model's unit. A composite has one row for its days."""
    sampling: Sampling
    calendar: Calendar = STANDARD
    conversion: Conversion = Conversion()
    """What has been applied to the file's values."""


def add_reads(
    graph: Graph, plan: Plan, days: range, names: Collection[str], tiles: Collection[int]
) -> Reads:
    """Add the tasks that read some variables for some tiles."""
    job = plan.job
    reads: Reads = defaultdict(list)
    for name in names:
        for source in _needed(job.forcing[name], days):
            for window in plan.windows[source.layout]:
                shares = [share for share in window.shares if share.tile in tiles]
                wanted = window._replace(shares=shares)
                for request in requests_for(name, source, wanted, days, job.domain.dims, job.dtype):
                    pieces = graph.add(read_window, request)
                    for position, share in enumerate(shares):
                        reads[share.tile].append(graph.add(getitem, pieces, position))
    return reads


def requests_for(
    name: str, source: Source, window: Window, days: range, dims: tuple[str, ...], dtype: np.dtype
) -> Iterator[Request]:
    """The reads of one window of one source, each a whole number of the file's chunks."""
    daily = source.variable.dtype.itemsize * source.members * prod(shape_of(window.slices))
    length = source.time_chunk * max(1, READ_BYTES // (daily * source.time_chunk))
    cut = dict(zip(dims, window.slices, strict=True))
    for part in _stretches(source, days, length) if window.shares else ():
        first = part.start - source.days.start + source.offset
        rows = len(part) if source.sampling == "daily" else 1
        variable = source.variable.isel(cut | {"time": slice(first, first + rows)})
        yield Request(
            name, source.label, part, variable, source.close,
            dims, source.conversion, dtype, window.shares, source.sampling, source.calendar,
        )  # fmt: skip


def read_window(request: Request) -> list[Piece]:
    """Read a window, and decode only the cells that are run."""
    days = request.days
    problem = f"{request.name} cannot be read for {request.calendar.span(days)}"
    with blaming(request.label, problem):
        variable = _loaded(request)
    window = variable.set_dims(("time", "member", *request.dims)).values
    window = window.reshape(*window.shape[:2], -1)

    pieces = []
    for share in request.shares:
        whole = len(share.offsets) == window.shape[-1] and (np.diff(share.offsets) == 1).all()
        stored = window if whole else window.take(share.offsets, -1, mode="clip")
        values = decoded(stored, variable.attrs)
        values = request.conversion.apply(values).astype(request.dtype, copy=False)
        pieces.append(
            Piece(
                request.name, request.label, days, share.columns, values,
                request.sampling, request.calendar, request.conversion,
            )
        )  # fmt: skip
    return pieces


def assemble(
    pieces: list[Piece], days: range, members: int, cells: int, dtype: np.dtype
) -> np.ndarray:
    """One variable's pieces as `(days, members, cells)`, with NaN on days that no file has."""
    shape = len(days), members, cells
    if pieces and pieces[0].sampling != "daily":
        return _from_composites(pieces, days, np.full(shape, np.nan, dtype))
    if len(pieces) == 1 and pieces[0].values.shape == shape:
        return pieces[0].values
    complete = sum(piece.values.size for piece in pieces) == np.prod(shape)
    values = np.empty(shape, dtype) if complete else np.full(shape, np.nan, dtype)
    for piece in pieces:
        rows = slice(piece.days.start - days.start, piece.days.stop - days.start)
        values[rows, :, slice(None) if len(piece.columns) == cells else piece.columns] = (
            piece.values
        )
    return values


def _from_composites(pieces: list[Piece], days: range, values: np.ndarray) -> np.ndarray:
    composites: dict[range, np.ndarray] = defaultdict(lambda: np.empty_like(values[0]))
    for piece in pieces:
        composites[piece.days][:, piece.columns] = piece.values[0]
    smooth = pieces[0].sampling == "interpolated"
    daily_values(composites, days, FORCING[pieces[0].name] if smooth else None, values)
    return values


def _needed(sources: list[Source], days: range) -> list[Source]:
    """Those that hold some of the days, and the neighbours that interpolation reaches for."""
    holding = [number for number, source in enumerate(sources) if overlap(source.days, days)]
    if not holding:
        return []
    beyond = sources[0].sampling == "interpolated"
    return sources[max(holding[0] - beyond, 0) : holding[-1] + 1 + beyond]


def _loaded(request: Request) -> xr.Variable:
    try:
        return request.variable.compute(scheduler="synchronous")  # this already is a dask task
    finally:
        # An open file would hold its chunk cache, and keep its owner from mending it.
        if request.close:
            with NETCDF_LIBRARY:
                request.close()


def _stretches(source: Source, days: range, length: int) -> Iterator[range]:
    """The source's share of some days, cut between chunks into stretches of at most `length`."""
    if source.sampling != "daily":
        return iter([source.days])
    wanted = overlap(source.days, days)
    into_chunk = (wanted.start - source.days.start + source.offset) % source.time_chunk
    cuts = range(wanted.start - into_chunk + length, wanted.stop, length)
    return (range(*pair) for pair in pairwise([wanted.start, *cuts, wanted.stop]))
