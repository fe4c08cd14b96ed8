"""Copy the weather block by block, through the reader that a run uses. No two share a chunk."""

from collections import defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from math import prod
from typing import NamedTuple

import numpy as np
import zarr
from dask.system import CPU_COUNT

from awrax.base.errors import blaming
from awrax.base.progress import log, progress
from awrax.engine.reading import Piece, assemble, read_window, requests_for
from awrax.engine.tiles import Share, Window, shape_of
from awrax.engine.weather import ROUNDING
from awrax.inputs.advice import likely_cause
from awrax.inputs.grids.domain import bounding_slices
from awrax.inputs.grids.ranges import complaint
from awrax.inputs.weather.forcing import Chunking, overlap
from awrax.jobs.convert.blocks import Box, Shape, block_shape, boxes, shape_of_store
from awrax.jobs.convert.survey import Survey
from awrax.store.writer import WRITE_FAILED
from awrax_kernels.weather.variables import FORCING

MOST_THREADS = 3  # one reads netCDF at a time, and the others decode and compress


class Copied(NamedTuple):
    has_values: np.ndarray
    """For each of a block's days."""
    impossible: str | None
    """Words on an impossible value, if it has one."""


def copy_all(
    found: Survey, arrays: Mapping[str, zarr.Array], chunk: Shape, label: str, shown: bool
) -> dict[str, np.ndarray]:
    """Fill the arrays, and return each one's days that have no value in any cell."""
    whole = shape_of_store(found)
    tasks = [
        (name, box)
        for name, sources in found.forcing.items()
        for box in boxes(
            tuple(slice(0, length) for length in whole),
            block_shape(sources, whole, chunk, arrays[name].dtype.itemsize),
        )
    ]
    tasks.sort(key=lambda task: task[1][0].start)  # so that a fault in any variable shows early
    has_values = {name: np.zeros(len(found.days), bool) for name in arrays}
    done, warned = 0, set()
    pool = ThreadPoolExecutor(min(CPU_COUNT, MOST_THREADS))
    try:
        with progress("Converting", len(arrays) * prod(whole), shown) as report:
            results = pool.map(lambda task: _copy(found, arrays, chunk, label, *task), tasks)
            for (name, box), copied in zip(tasks, results, strict=True):
                has_values[name][box[0]] |= copied.has_values
                if copied.impossible and name not in warned:
                    warned.add(name)
                    log.warning("%s. A run on that cell will be refused", copied.impossible)
                done += prod(shape_of(box))
                report(done, found.calendar.text(found.days[box[0]][-1]))
    finally:
        pool.shutdown(cancel_futures=True)
    return {name: found.days.start + np.flatnonzero(~has) for name, has in has_values.items()}


def _copy(
    found: Survey, arrays: Mapping[str, zarr.Array], chunk: Shape, label: str, name: str, box: Box
) -> Copied:
    array, sources, days = arrays[name], found.forcing[name], found.days[box[0]]
    tiles, members = list(boxes(box[1:], chunk[1:])), sources[0].members
    pieces: dict[int, list[Piece]] = defaultdict(list)
    for source in (each for each in sources if overlap(each.days, days)):
        window = _window(source.layout, box[1:], tiles)
        for request in requests_for(name, source, window, days, found.domain.dims, array.dtype):
            for number, piece in enumerate(read_window(request)):
                pieces[number].append(piece)

    has_values, impossible = np.zeros(len(days), bool), None
    for number, tile in enumerate(tiles):
        own = pieces.pop(number, [])
        values = assemble(own, days, members, prod(shape_of(tile)), array.dtype)
        lowest = np.fmin.reduce(values, (1, 2))
        if np.isnan(lowest).all():
            continue  # a chunk that is absent reads as gaps
        has_values |= ~np.isnan(lowest)
        impossible = impossible or _impossible(found, own, tile)
        values = values.reshape(len(days), members, *shape_of(tile))
        with blaming(label, WRITE_FAILED):
            if members > 1:
                array[(slice(None), box[0], *tile)] = values.swapaxes(0, 1)
            else:
                array[(box[0], *tile)] = values[:, 0]
    return Copied(has_values, impossible)


def _window(layout: Chunking, space: Box, tiles: list[Box]) -> Window:
    """Where some tiles lie in a file, whose axes may run the other way or start elsewhere."""

    def in_file(box: Box) -> tuple[np.ndarray, ...]:
        return tuple(along[side] for along, side in zip(layout.positions, box, strict=True))

    slices, shares = bounding_slices(in_file(space)), []
    for number, tile in enumerate(tiles):
        inside = (at - side.start for at, side in zip(in_file(tile), slices, strict=True))
        offsets = np.ravel(np.ravel_multi_index(np.ix_(*inside), shape_of(slices)))
        shares.append(Share(number, offsets, np.arange(len(offsets))))
    return Window(slices, shares)


def _impossible(found: Survey, pieces: list[Piece], tile: Box) -> str | None:
    """Only a run knows which cells are land, so it is for the run to refuse them."""
    for piece in pieces:
        declared = FORCING[piece.name]
        bad = (piece.values < (declared.low or -ROUNDING)) | (piece.values > declared.high)
        if bad.any():
            row, member, column = np.unravel_index(bad.argmax(), bad.shape)
            inside = np.unravel_index(column, shape_of(tile))
            index = [at + side.start for at, side in zip(inside, tile, strict=True)]
            cell = found.domain.describe(int(np.ravel_multi_index(index, found.domain.shape)))
            value, day = float(piece.values[row, member, column]), piece.days[row]
            fault = complaint(declared, value, f" on {found.calendar.text(day)} at {cell}")
            advice = likely_cause(declared, piece.values[row:], piece.conversion)
            return f"{piece.label}: {fault}; {advice}"
    return None
