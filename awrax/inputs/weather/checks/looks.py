"""Read a few cells and days of the forcing, in whole chunks."""

from math import ceil, prod

import numpy as np

from awrax.base.errors import blaming
from awrax.inputs.formats.chunks import NETCDF_LIBRARY
from awrax.inputs.grids.domain import LUMPED, Domain, bounding_slices
from awrax.inputs.grids.packing import decoded
from awrax.inputs.weather.forcing import Source, overlap

LOOK_VALUES = 2**16  # decoded at once, or one chunk where that is more
LOOK_CHUNKS = 8  # along time, since each may be a request to a server
GRID_CELLS = 256


def cells_within(values: int, source: Source, domain: Domain) -> np.ndarray:
    """Every cell where a day of them is cheap to read, and otherwise the fullest box of chunks."""
    in_file = source.layout.of(domain)
    room = values / (source.time_chunk * source.members)
    if prod(int(np.ptp(at)) + 1 for at in in_file) <= room:
        return np.arange(domain.size)
    box = chunk_boxes(room, source, domain)
    return np.flatnonzero(box == np.bincount(box).argmax())


def chunk_boxes(places: float, source: Source, domain: Domain) -> np.ndarray:
    """For each cell, the number of its box: whole chunks, with about so many places or else one."""
    in_file = source.layout.of(domain)
    side = int(places ** (1 / len(in_file)))
    pairs = zip(in_file, source.layout.chunks, strict=True)
    boxes = tuple(at // (chunk * max(1, side // chunk)) for at, chunk in pairs)
    return np.asarray(np.ravel_multi_index(boxes, [each.max() + 1 for each in boxes]))


def read_sample(name: str, source: Source, domain: Domain, days: range) -> np.ndarray:
    """`(days, members, cells)` in the model's unit. A composite gives its one row for one day."""
    in_file = source.layout.of(domain)
    first = source.offset + (days.start - source.days.start) * (source.sampling == "daily")
    cut = dict(zip(domain.dims, bounding_slices(in_file), strict=True))
    with blaming(source.label, f"{name} cannot be read for {source.calendar.span(days)}"):
        try:
            stored = source.variable.isel(cut | {"time": slice(first, first + len(days))})
            stored = stored.compute(scheduler="synchronous")
        finally:
            if source.close:
                with NETCDF_LIBRARY:
                    source.close()
        window = stored.set_dims(("time", "member", *domain.dims)).values
        places = np.ravel_multi_index([at - at.min() for at in in_file], window.shape[2:])
        window = window.reshape(*window.shape[:2], -1).take(places, axis=-1, mode="clip")
        values = decoded(window, stored.attrs)
    return source.conversion.apply(values)


def read_days(name: str, sources: list[Source], cells: Domain, days: range) -> np.ndarray:
    """The first member's `(days, cells)`, with NaN where no source has a value."""
    values = np.full((len(days), cells.size), np.nan, np.float32)
    for source in sources:
        if part := overlap(source.days, days):
            rows = slice(part.start - days.start, part.stop - days.start)
            read = part if source.sampling == "daily" else part[:1]
            values[rows] = read_sample(name, source, cells, read)[:, 0]
    return values


def few_cells(source: Source, domain: Domain) -> Domain:
    """Every lumped catchment, or a scatter of cells in a small box."""
    if domain.dims == LUMPED:
        return domain
    cells = cells_within(LOOK_VALUES, source, domain)
    return domain.keep(cells[:: ceil(len(cells) / GRID_CELLS)])


def values_decoded(source: Source, cells: Domain) -> int:
    """In the chunks that hold one day of some cells."""
    pairs = zip(source.layout.of(cells), source.layout.chunks, strict=True)
    area = prod((int(np.ptp(at // chunk)) + 1) * chunk for at, chunk in pairs)
    return area * source.time_chunk * source.members


def stretch_at(day: int, source: Source, cells: Domain) -> range:
    """The days of a source that are cheap to read together with one."""
    chunks = max(1, LOOK_VALUES // values_decoded(source, cells))
    length = source.time_chunk * (
        chunks if source.variable._in_memory else min(chunks, LOOK_CHUNKS)
    )
    start = day - (day - source.days.start + source.offset) % length
    return overlap(range(start, start + length), source.days)
