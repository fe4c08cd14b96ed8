"""The zarr store that a run streams into, with its checkpoint inside."""

import json
import warnings
from os.path import ismount
from pathlib import Path
from typing import Any

import fsspec
import numpy as np
import xarray as xr
import zarr
from zarr.buffer.cpu import buffer_prototype
from zarr.codecs import BloscCodec
from zarr.core.sync import sync
from zarr.storage import MemoryStore

from awrax.base.atomic import linked_copy, replace_folder
from awrax.base.formats import FORMAT_KEY
from awrax.settings.config import is_url
from awrax.store.lease import Lease
from awrax.store.schema import Field, Schema
from awrax.store.synced import SyncedStore

LARGEST_LOADED = 2**30  # bytes
RESTART_GROUP = "restart"
_CHECKPOINT = f"{RESTART_GROUP}/checkpoint.npz"
COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 5}
_COMPRESSOR = BloscCodec(**COMPRESSION, shuffle="shuffle")


class ZarrStore:
    """Each method leaves a store that can be resumed, wherever it is cut short.

    With a lease, each change is made only after a check that the lease is still held.
    """

    def __init__(self, location: str, lease: Lease | None = None) -> None:
        self.location, self._lease = location, lease
        self._files, self._path = fsspec.url_to_fs(location)
        self._store = self._new_store()
        self._root: zarr.Group

    def _new_store(self) -> str | SyncedStore:
        return self.location if is_url(self.location) else SyncedStore(self._path)

    def is_vacant(self) -> bool:
        """Whether there is nothing here but, perhaps, an interrupted first write."""
        self._files.invalidate_cache()
        if not self._files.exists(self._path):
            return True
        names = self._files.ls(self._path, detail=False)
        scraps = (
            n.rpartition("/")[2].startswith("zarr.") and n.endswith(".partial") for n in names
        )
        return self._files.isdir(self._path) and all(scraps)

    def own_attrs(self) -> dict[str, Any] | None:
        """The attributes, if this is a store that awrax wrote."""
        if not self._files.exists(f"{self._path}/zarr.json"):
            return None
        attrs = dict(zarr.open(self.location, mode="r").attrs)
        return attrs if FORMAT_KEY in attrs else None

    def read_checkpoint(self) -> bytes | None:
        path = f"{self._path}/{_CHECKPOINT}"
        return self._files.cat_file(path) if self._files.exists(path) else None

    def prepare(self, schema: Schema, status: dict[str, Any]) -> dict[str, zarr.Array]:
        """Create the arrays, or resize those that exist. Return those of the model's outputs."""
        attrs = schema.attrs | status
        self._require_lease()
        if self.is_vacant():
            root = zarr.create_group(self._store, attributes=attrs, zarr_format=3)
        else:
            root = zarr.open_group(self._store, mode="r+", use_consolidated=False)
            root.update_attributes(attrs)
        root.require_group(RESTART_GROUP)
        arrays = {name: _array(root, name, field, schema) for name, field in schema.fields.items()}
        with warnings.catch_warnings():  # xarray expects it, though the v3 specification is silent
            warnings.filterwarnings("ignore", "Consolidated metadata")
            warnings.filterwarnings("ignore", "Object at .* is not recognized")  # the checkpoint
            self._root = zarr.consolidate_metadata(root.store)
        return {
            name: arrays[name].with_config({"write_empty_chunks": True}) for name in schema.outputs
        }

    def commit(self, checkpoint: bytes, status: dict[str, Any]) -> None:
        """Replace the checkpoint, and then say how far the store has come."""
        self._require_lease()
        sync(self._root.store.set(_CHECKPOINT, _buffer(checkpoint)))
        self.mark(status)

    def mark(self, status: dict[str, Any]) -> None:
        self._require_lease()
        self._root.update_attributes(status)

    def drain(self) -> None:
        """Wait for chunks that are on their way to the disk."""
        if isinstance(self._store, SyncedStore):
            self._store.drain()

    def _require_lease(self) -> None:
        if self._lease:
            self._lease.confirm()

    def detached(self) -> xr.Dataset:
        """The contents in memory, apart from the store. A large result stays compressed."""
        contents = self._files.cat(self._files.find(self._path))
        copy = {
            name.removeprefix(f"{self._path}/"): _buffer(data) for name, data in contents.items()
        }
        dataset = xr.open_zarr(MemoryStore(copy)).drop_encoding()
        return dataset.load(scheduler="threads") if dataset.nbytes <= LARGEST_LOADED else dataset

    @property
    def is_movable(self) -> bool:
        """Whether renaming a folder beside it would put that in its place."""
        path = Path(self._path)
        return not (is_url(self.location) or path.is_symlink() or ismount(path))

    def branch(self, source: "ZarrStore") -> None:
        """Begin as a copy of a local store, which stays as it is."""
        linked_copy(Path(source._path), Path(self._path))

    def give_way_to(self, whole: "ZarrStore") -> None:
        """If this is cut short, the other is still whole."""
        if self.is_movable:
            replace_folder(Path(whole._path), Path(self._path))
            return
        self._empty()
        root = f"{self._path}/zarr.json"
        about = json.loads(finished := self._files.cat_file(f"{whole._path}/zarr.json"))
        about["attributes"]["status"] = "unfinished"
        self._files.makedirs(self._path, exist_ok=True)
        self._files.pipe_file(root, json.dumps(about).encode())
        for source in self._files.find(whole._path):
            if (target := self._path + source.removeprefix(whole._path)) != root:
                if self._lease:
                    self._lease.glance()
                self._files.makedirs(target.rpartition("/")[0], exist_ok=True)
                self._files.cp_file(source, target)
        self._require_lease()
        self._files.pipe_file(root, finished)
        whole.remove()

    def chunks_of(self, name: str) -> set[str]:
        """The keys of an array's files, but for any that are empty."""
        self._files.invalidate_cache()
        found = self._files.find(f"{self._path}/{name}/c", detail=True)
        return {k.removeprefix(f"{self._path}/") for k, about in found.items() if about["size"]}

    def sweep(self) -> None:
        """Remove the temporary files of writes that were cut short."""
        if scraps := self._files.glob(f"{self._path}/**/*.partial"):
            self._files.rm(scraps)

    def remove(self) -> None:
        """Delete the store. A link or a mount point is left, empty."""
        self._empty()
        if self._files.exists(self._path) and (self.is_movable or is_url(self.location)):
            self._require_lease()
            self._files.rm(self._path, recursive=True)

    def _empty(self) -> None:
        """Its checkpoint goes first and its identity last."""
        self.drain()
        self._files.invalidate_cache()
        if not self._files.exists(self._path):
            return
        if self.own_attrs():
            self._require_lease()
            store = self._new_store()  # the one in use may have failed
            zarr.open_group(store, mode="r+").update_attributes({"status": "unfinished"})
        names = self._files.ls(self._path, detail=False)
        for name in sorted(
            names, key=lambda n: (not n.endswith(RESTART_GROUP), n.endswith("zarr.json"))
        ):
            self._require_lease()
            self._files.rm(name, recursive=True)


def _buffer(content: bytes) -> Any:
    return buffer_prototype.buffer.from_bytes(content)


def _array(root: zarr.Group, name: str, field: Field, schema: Schema) -> zarr.Array:
    shape = tuple(schema.sizes[dim] for dim in field.dims)
    array = root.get(name)
    if not isinstance(array, zarr.Array):
        dtype: Any = schema.dtype if field.values is None else field.values.dtype
        whole = {dim: 4096 if dim == "time" else schema.sizes[dim] for dim in field.dims}
        chunks = schema.chunks if field.values is None else whole
        array = root.create_array(
            name,
            shape=shape,
            chunks=tuple(chunks[dim] for dim in field.dims),
            dtype=str if dtype.kind in "OUT" else dtype,
            fill_value=np.nan if dtype.kind == "f" else None,
            compressors=_COMPRESSOR,
            dimension_names=field.dims,
            attributes=field.attrs,
        )
    else:
        if dict(array.attrs) != field.attrs:  # as an earlier release wrote them
            array.attrs.put(field.attrs)
        if array.shape != shape:
            array.resize(shape)
    if field.values is not None:
        array[...] = field.values
    return array
