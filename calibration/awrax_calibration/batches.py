"""Split catchments into batches that share no cell, and a batch's cells into blocks."""

from collections.abc import Callable, Sequence
from math import ceil, sqrt
from typing import NamedTuple

import jax
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

BLOCKS_PER_BATCH = 4
FEWEST_LANES = 48  # a narrower call leaves the CPU's pipelines idle
MOST_STARTS_PER_CALL = 4
CONSTANTS_PER_LANE = 2000  # with their gradients, and a day's working


class Block(NamedTuple):
    """Cells that go through the kernel together. Cells are the last axis, but in `weights`."""

    parameters: dict[str, np.ndarray]
    """Those that are not free."""
    maps: dict[str, np.ndarray]
    state: dict[str, np.ndarray]
    forcing: dict[str, np.ndarray]
    weights: np.ndarray
    """`(cells, catchments)`: each cell's share of each of the batch's catchments."""
    day_of_year: np.ndarray | None = None
    """`(steps, cells)`, where each cell has its own dates."""
    scored_steps: np.ndarray | None = None
    """`(scored days, cells)`: with those, the step on which each cell reaches each day."""


class Resident:
    """Loads a block, and leaves it on each device that uses it."""

    def __init__(self, load: Callable[[], Block]) -> None:
        self._load = load
        self._held: dict[object, Block] = {}

    def __call__(self) -> Block:
        if (device := jax.default_device.value) not in self._held:
            self._held[device] = jax.device_put(self._load())
        return self._held[device]


class Batch(NamedTuple):
    """Catchments that can be scored with no others. All batches are padded to one shape."""

    blocks: Sequence[Callable[[], Block]]
    """Each loads its block, so that only a few need be in memory."""
    groups: np.ndarray
    """`(blocks, cells)`: the parameter set that each cell takes."""
    observed: dict[str, np.ndarray]
    """Each `(scored days, catchments)`."""
    catchments: np.ndarray
    """The problem's numbers for the catchments, without the padding."""
    cells: np.ndarray
    """`(blocks, cells)`: the problem's numbers for the cells."""


class Share(NamedTuple):
    """What goes into one batch."""

    catchments: np.ndarray
    cells: np.ndarray
    """`(blocks, cells)`, with -1 for padding."""


def partition(weights: sparse.csr_array, widest_block: int) -> list[Share]:
    """Divide a `(cells, catchments)` matrix, keeping together catchments that share cells."""
    count, component = connected_components(weights.T @ weights, directed=False)
    of_cell = component[weights.indices[weights.indptr[:-1]]]
    total = len(of_cell)
    width = ceil(total / ceil(total / widest_block))
    batch_of, batches, filled = np.zeros(count, int), 0, 0
    for number, size in enumerate(np.bincount(of_cell, minlength=count)):
        if filled and filled + size > BLOCKS_PER_BATCH * width:
            batches, filled = batches + 1, 0
        batch_of[number], filled = batches, filled + size

    shares = []
    for batch in range(batches + 1):
        cells = np.flatnonzero(batch_of[of_cell] == batch)
        padded = np.pad(cells, (0, -len(cells) % width), constant_values=-1)
        shares.append(
            Share(np.flatnonzero(batch_of[component] == batch), padded.reshape(-1, width))
        )
    return shares


def as_one(weights: sparse.csr_array, widest_block: int) -> Share:
    """All catchments and cells in one batch."""
    cells, catchments = weights.shape
    width = ceil(cells / ceil(cells / widest_block))
    padded = np.pad(np.arange(cells), (0, -cells % width), constant_values=-1)
    return Share(np.arange(catchments), padded.reshape(-1, width))


def starts_per_call(width: int) -> int:
    """Where a block is narrow, several starts go through the kernel side by side."""
    return min(MOST_STARTS_PER_CALL, ceil(FEWEST_LANES / width))


class Widths(NamedTuple):
    """Of a call on an accelerator."""

    cells: int
    starts: int


def lane_bytes(days: int, forcing: int, targets: int, states: int, itemsize: int) -> int:
    """On the device, for one start of one cell, while its gradient is found.

    Each series is held several times: whole, in segments, and as its slope.
    """
    checkpoints = 3 * ceil(sqrt(days)) * (states + forcing)
    return itemsize * (days * (2 * forcing + 4 * targets) + checkpoints + CONSTANTS_PER_LANE)


def widths_for(cells: int, lanes: int) -> Widths:
    """The widest call with so many lanes on the device: all cells if they fit, and then starts."""
    if cells > lanes:  # a batch holds several blocks at once
        return Widths(max(1, lanes // BLOCKS_PER_BATCH), 1)
    return Widths(cells, lanes // cells)
