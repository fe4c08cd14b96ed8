"""What a task holds in order to write its window of the output."""

from collections.abc import Mapping
from typing import NamedTuple

import numcodecs
import numpy as np
import zarr
from zarr.codecs import BloscCodec

from awrax.base.chunks import chunks_within
from awrax.base.errors import blaming
from awrax.store.lease import Lease
from awrax.store.synced import SyncedStore
from awrax.store.zarr_store import COMPRESSION

WRITE_FAILED = "cannot be written; put that right, and continue with --resume"


class Writer(NamedTuple):
    label: str
    arrays: Mapping[str, zarr.Array | np.ndarray]
    ensemble: bool
    lease: Lease | None = None

    def write(
        self,
        name: str,
        members: range,
        periods: range,
        window: tuple[slice, ...],
        values: np.ndarray,
    ) -> None:
        """Store `(members, periods, *window)`."""
        place = (slice(members.start, members.stop), slice(periods.start, periods.stop), *window)
        if self.lease:
            self.lease.glance()
        with blaming(self.label, WRITE_FAILED):
            array = self.arrays[name]
            place, values = (place, values) if self.ensemble else (place[1:], values[0])
            if isinstance(array, zarr.Array) and (store := _own_store(array)):
                _write_chunks(array, store, place, values)
            else:
                array[place] = values


def _own_store(array: zarr.Array) -> SyncedStore | None:
    """Its store, if that is local and the array is laid out as a run makes it."""
    is_usual = [type(each) for each in array.compressors] == [BloscCodec] and not array.shards
    return array.store if is_usual and isinstance(array.store, SyncedStore) else None


def _write_chunks(
    array: zarr.Array, store: SyncedStore, place: tuple[slice, ...], values: np.ndarray
) -> None:
    """Whole chunks are compressed on this thread. zarr merges the others with what is there."""
    spans = [range(length)[each] for each, length in zip(place, array.shape, strict=True)]
    codec, sides = numcodecs.Blosc(**COMPRESSION, shuffle=numcodecs.Blosc.SHUFFLE), array.chunks
    for corner, in_chunk, in_window in chunks_within(spans, sides):
        own, start = values[in_window], np.multiply(corner, sides)
        if own.shape != tuple(np.minimum(sides, array.shape - start)):
            array[tuple(map(_moved, in_chunk, start.tolist()))] = own
            continue
        chunk = own if own.shape == sides else np.full(sides, np.nan, array.dtype)
        if chunk is not own:
            chunk[in_chunk] = own
        key = f"{array.path}/{array.metadata.encode_chunk_key(corner)}"
        store.put(key, codec.encode(np.ascontiguousarray(chunk, array.dtype)))


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)
