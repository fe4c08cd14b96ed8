"""Cut the domain into tiles, and each file into the windows that are read for them."""

from collections.abc import Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from awrax.inputs.grids.domain import Domain, Index, bounding_slices
from awrax.inputs.weather.forcing import Chunking


class Tile(NamedTuple):
    """A window of the output that holds land. One task writes it, so chunks are never shared."""

    window: tuple[slice, ...]
    cells: np.ndarray
    """The domain's numbers for its cells."""
    offsets: np.ndarray
    """Where those cells lie in the flattened window."""

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.window)


class Share(NamedTuple):
    """The cells that one window of a file gives to one tile."""

    tile: int
    offsets: np.ndarray
    """Where they lie in the flattened window."""
    columns: np.ndarray
    """Where they lie among the tile's cells, in rising order."""


class Window(NamedTuple):
    """A part of a file that is read in one go. No two share a chunk of the file."""

    slices: tuple[slice, ...]
    shares: list[Share]


def shape_of(window: tuple[slice, ...]) -> tuple[int, ...]:
    return tuple(each.stop - each.start for each in window)


def make_tiles(domain: Domain, shape: tuple[int, ...]) -> list[Tile]:
    """The tiles that hold land."""
    tiles = []
    for cells in _groups(_box_number(domain.cells, shape)):
        index = tuple(at[cells] for at in domain.cells)
        corner = [int(at[0]) // side * side for at, side in zip(index, shape, strict=True)]
        window = tuple(
            slice(start, min(start + side, length))
            for start, side, length in zip(corner, shape, domain.shape, strict=True)
        )
        if prod(shape_of(bounding_slices(index))) < prod(shape) / 4:
            window = bounding_slices(index)  # otherwise whole chunks are quicker to write
        tiles.append(Tile(window, cells, _offsets(index, window)))
    return tiles


def make_windows(
    domain: Domain, tiles: list[Tile], tile_shape: tuple[int, ...], layout: Chunking
) -> list[Window]:
    """Windows of about a tile's size, made of whole chunks and trimmed to the cells they hold."""
    tile_of, column_of = np.empty((2, domain.size), int)
    for number, tile in enumerate(tiles):
        tile_of[tile.cells], column_of[tile.cells] = number, np.arange(len(tile.cells))
    in_file = layout.of(domain)
    pairs = zip(tile_shape, layout.chunks, strict=True)
    sides = tuple(chunk * max(1, side // chunk) for side, chunk in pairs)
    unchunked = set(layout.chunks) == {1}

    windows = []
    for cells in _groups(tile_of if unchunked else _box_number(in_file, sides)):
        index = tuple(at[cells] for at in in_file)
        slices = bounding_slices(index)
        offsets = _offsets(index, slices)
        shares = [
            Share(int(tile_of[cells[part[0]]]), offsets[part], column_of[cells[part]])
            for part in _groups(tile_of[cells])
        ]
        windows.append(Window(slices, shares))
    return windows


def _box_number(index: Index, sides: tuple[int, ...]) -> np.ndarray:
    boxes = tuple(at // side for at, side in zip(index, sides, strict=True))
    return np.asarray(np.ravel_multi_index(boxes, [box.max() + 1 for box in boxes]))


def _groups(labels: np.ndarray) -> Iterator[np.ndarray]:
    """The positions of each label, in their original order."""
    order = np.argsort(labels, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _offsets(index: Index, window: tuple[slice, ...]) -> np.ndarray:
    inside = tuple(at - each.start for at, each in zip(index, window, strict=True))
    return np.asarray(np.ravel_multi_index(inside, shape_of(window)))


def lanes_of(tiles: list[Tile]) -> list[slice]:
    """Each tile's share of all the cells, laid one tile after another."""
    stops = np.cumsum([len(tile.cells) for tile in tiles])
    return list(map(slice, [0, *stops[:-1]], stops))
