"""Decode the chunks of local files on the calling thread, so that many threads can read at once.

The netCDF library serves one thread at a time, and zarr's event loop holds the interpreter. Any
layout but the usual ones is still left to them.
"""

import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import deflate
import numcodecs
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from awrax.base.chunks import Corner, chunks_within
from awrax.inputs.formats.blosc import require_whole

NETCDF_LIBRARY = threading.RLock()  # neither it nor HDF5 is thread-safe
SMALLEST_CHUNK = 4096  # values; with fewer, a library's own loop is quicker
_HDF5_DEFLATE, _HDF5_SHUFFLE = 1, 2
_UNWRITTEN = np.arange(101, 117, dtype=np.uint8)

Sides = tuple[int, ...]
Cut = tuple[slice, ...]
Decoder = Callable[[np.ndarray, Sides, Cut], object]
"""Fills an array with a part of one chunk."""


class ZarrChunks(NamedTuple):
    folder: Path
    key: Callable[[Corner], str]
    codec: Any
    fill: Any

    def decoders(self, corners: Sequence[Corner], like: xr.Variable) -> list[Decoder] | None:
        return [partial(self._decode, self.folder / self.key(corner)) for corner in corners]

    def _decode(self, path: Path, target: np.ndarray, sides: Sides, cut: Cut) -> None:
        try:
            content = path.read_bytes()
        except FileNotFoundError:  # zarr leaves out a chunk that is all fill
            target[:] = self.fill
            return
        if isinstance(self.codec, numcodecs.Blosc):
            require_whole(content, path.relative_to(self.folder.parent).as_posix())
        in_place = target.shape == sides and target.flags.c_contiguous
        chunk = target if in_place else np.empty(sides, target.dtype)
        # Decoding in place saves a copy, but would not notice a chunk that is too short.
        end = chunk.reshape(-1).view(np.uint8)[-len(_UNWRITTEN) :]
        end[:] = _UNWRITTEN
        if isinstance(self.codec, numcodecs.Zstd | numcodecs.Blosc):
            self.codec.decode(content, chunk)
        if (end == _UNWRITTEN).all():
            _fill(target, sides, cut, self.codec.decode(content) if self.codec else content)
        elif not in_place:
            target[:] = chunk[cut]


class NetcdfChunks(NamedTuple):
    path: str
    name: str

    def decoders(self, corners: Sequence[Corner], like: xr.Variable) -> list[Decoder] | None:
        import h5py

        with NETCDF_LIBRARY:
            try:
                with h5py.File(self.path, locking=False) as file:
                    stored = file[self.name]
                    plan = stored.id.get_create_plist()
                    filters = [plan.get_filter(n)[0] for n in range(plan.get_nfilters())]
                    starts = np.multiply(corners, stored.chunks).tolist()
                    found = [stored.id.read_direct_chunk(tuple(each)) for each in starts]
                    is_alike = (stored.shape, stored.dtype) == (like.shape, like.dtype)
            except (OSError, KeyError, RuntimeError):  # as for a chunk that was never written
                return None
        shuffled = filters == [_HDF5_SHUFFLE, _HDF5_DEFLATE]
        if not (is_alike and (shuffled or filters == [_HDF5_DEFLATE])) or any(s for s, _ in found):
            return None
        return [partial(_inflate, content, shuffled) for _, content in found]


def _inflate(content: bytes, shuffled: bool, target: np.ndarray, sides: Sides, cut: Cut) -> None:
    plain = deflate.zlib_decompress(content, prod(sides) * target.itemsize)
    if not shuffled:
        _fill(target, sides, cut, plain)
        return
    # Shifting whole words is twice as quick as placing each byte.
    *lower, highest = np.frombuffer(plain, np.uint8).reshape(target.itemsize, *sides)
    words = target.view(f"<u{target.itemsize}")
    words[:] = highest[cut]
    for plane in reversed(lower):
        words <<= 8
        words |= plane[cut]


def _fill(target: np.ndarray, sides: Sides, cut: Cut, content: Any) -> None:
    target[:] = np.frombuffer(content, target.dtype).reshape(sides)[cut]


class _Values(BackendArray):
    """A file's variable, which any thread may read. It pickles for dask's workers."""

    def __init__(
        self, stored: xr.Variable, chunks: ZarrChunks | NetcdfChunks | None, is_netcdf: bool
    ) -> None:
        self._stored, self._chunks, self._is_netcdf = stored, chunks, is_netcdf
        self.shape, self.dtype = stored.shape, stored.dtype
        self._sides = tuple(stored.encoding.get("preferred_chunks", {}).values())

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        if (values := self._decoded(key)) is not None:
            return values
        with NETCDF_LIBRARY if self._is_netcdf else nullcontext():
            return self._stored[key].values

    def _decoded(self, key: tuple[Any, ...]) -> np.ndarray | None:
        if not self._chunks or not all(isinstance(each, slice) for each in key):
            return None
        spans = [range(length)[each] for each, length in zip(key, self.shape, strict=True)]
        if any(each.step != 1 or not each for each in spans):
            return None
        parts = list(chunks_within(spans, self._sides))
        decoders = self._chunks.decoders([part.corner for part in parts], self._stored)
        if decoders is None:
            return None
        values = np.empty(tuple(map(len, spans)), self.dtype)
        for part, decode in zip(parts, decoders, strict=True):
            decode(values[part.in_window], self._sides, part.in_chunk)
        return values


def read_in_parallel(dataset: xr.Dataset, location: str, is_netcdf: bool) -> None:
    """Change how the variables of a local file are read. They must be as they are stored."""
    for name, variable in dataset.variables.items():
        if name in dataset.indexes or variable.dtype.kind not in "fiu" or variable._in_memory:
            continue
        chunks: ZarrChunks | NetcdfChunks | None = None
        sides = variable.encoding.get("preferred_chunks", {})
        if tuple(sides) == variable.dims and prod(sides.values()) >= SMALLEST_CHUNK:
            if not is_netcdf:
                chunks = _zarr_chunks(Path(location, str(name)).absolute(), variable)
            elif variable.encoding.get("zlib"):
                chunks = NetcdfChunks(str(Path(location).absolute()), str(name))
        values = _Values(variable.copy(deep=False), chunks, is_netcdf)
        variable.data = indexing.LazilyIndexedArray(values)


def _zarr_chunks(folder: Path, like: xr.Variable) -> ZarrChunks | None:
    import zarr

    array = zarr.open_array(folder, mode="r")
    metadata: Any = array.metadata
    if array.filters or array.shards or (array.shape, array.dtype) != (like.shape, like.dtype):
        return None
    if metadata.zarr_format == 2:
        codec, is_plain = metadata.compressor, metadata.order == "C"
    else:
        serializer, *compressors = (each.to_dict() for each in metadata.codecs)
        names = [each["name"] for each in compressors]
        order = serializer.get("configuration", {}).get("endian", sys.byteorder)
        is_plain = serializer["name"] == "bytes" and order == sys.byteorder
        is_plain = is_plain and names in ([], ["zstd"], ["blosc"], ["gzip"])
        codec = numcodecs.get_codec({"id": names[0]}) if is_plain and names else None
    fill = array.fill_value or 0
    return ZarrChunks(folder, metadata.encode_chunk_key, codec, fill) if is_plain else None
