"""Read scattered cells of a source, and share one read of a coarse source among all tiles."""

import threading
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from math import prod

import numpy as np
import xarray as xr

from awrax.inputs.grids.domain import bounding_slices, cells_last
from awrax.inputs.grids.packing import decoded

BOX_SIDE = 256  # cells that are read together, or one of the file's chunks where that is more
SLAB_VALUES = 2**22  # read at once, or up to four times as many to keep a chunk of days whole
SHARED_BYTES = 192 * 2**20  # of reads that some tiles have yet to take


@dataclass(frozen=True, eq=False)
class Reader:
    variable: xr.Variable
    """As it is stored."""
    dims: tuple[str, str]
    chunks: dict[str, int]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    """The same in every copy that a worker is sent."""

    def read(self, cells: np.ndarray, days: range, members: range) -> np.ndarray:
        """`(days, members, cells)` with NaN for gaps. Cells are as `Weights.sources` has them."""
        row, column = cells >> 32, cells & 0xFFFFFFFF
        tall, wide = (
            chunk * max(1, BOX_SIDE // chunk)
            for chunk in (self.chunks.get(d, 1) for d in self.dims)
        )
        boxes = row // tall << 32 | column // wide
        values = np.empty((len(days), len(members), len(cells)), self.variable.dtype)
        for box in np.unique(boxes):
            inside = np.flatnonzero(boxes == box)
            window = bounding_slices(index := (row[inside], column[inside]))
            area = prod(each.stop - each.start for each in window)
            cut = dict(zip(self.dims, window, strict=True))
            cut["member"] = slice(members.start, members.stop)
            for part, rows in self.slabs(days, area * len(members)):
                cut["time"] = slice(part.start, part.stop)
                stored = self.variable.isel(cut, missing_dims="ignore")
                stored = stored.compute(scheduler="synchronous")  # this already is a dask task
                maps = stored.set_dims(("time", "member", *self.dims)).values
                values[rows, :, inside] = maps[cells_last(tuple(at - at.min() for at in index))]
        return decoded(values, self.variable.attrs)

    def slabs(self, days: range, daily: int) -> Iterator[tuple[range, slice]]:
        """Cut days between the file's chunks, and say where each part lies among them."""
        chunk = self.chunks.get("time", 1)
        length = chunk * max(1, SLAB_VALUES // (daily * chunk))
        length = min(length, max(1, 4 * SLAB_VALUES // daily))
        first = days.start - days.start % min(chunk, length)
        cuts = days.start, *range(first + length, days.stop, length), days.stop
        for start, stop in pairwise(cuts):
            yield range(start, stop), slice(start - days.start, stop - days.start)


@dataclass
class _Shared:
    waiting: int
    """Weights that have not yet been applied to it."""
    lock: threading.Lock = field(default_factory=threading.Lock)
    values: np.ndarray | None = None


_SHARED: dict[object, _Shared] = {}
_LOCK = threading.Lock()


def shared(key: object, read: Callable[[], np.ndarray], taken: int, total: int) -> np.ndarray:
    """Read once, and forget it when `total` has been `taken`, or when room is short."""
    with _LOCK:
        entry = _SHARED.setdefault(key, _Shared(total))
        entry.waiting -= taken
        if entry.waiting <= 0:
            del _SHARED[key]
    with entry.lock:
        if entry.values is not None:
            return entry.values
        entry.values = read()
    with _LOCK:
        held = sum(each.values.nbytes for each in _SHARED.values() if each.values is not None)
        while held > SHARED_BYTES:
            oldest = _SHARED.pop(next(iter(_SHARED))).values
            held -= 0 if oldest is None else oldest.nbytes
    return entry.values
