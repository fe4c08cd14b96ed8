"""A local zarr store whose files survive a power cut."""

import asyncio
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any
from uuid import uuid4

from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from awrax.base.atomic import make_parents, put_in_place
from awrax.inputs.formats.blosc import require_whole_in

SYNCING_THREADS = 8  # they only wait, and a disk serves several at once


class SyncedStore(LocalStore):
    """Each file is synced before it takes its name.

    Chunks wait for the disk in the background, so that the model need not. Any other file waits
    for the chunks that were written before it, so a checkpoint never outruns its data.
    """

    def __init__(self, root: Path | str, *, read_only: bool = False) -> None:
        super().__init__(root, read_only=read_only)
        self._pool: ThreadPoolExecutor | None = ThreadPoolExecutor(SYNCING_THREADS)
        self._pending: dict[str, Future[None]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Nothing would wait for a cluster worker's background, so it syncs as it writes."""
        return self.__dict__ | {"_pool": None, "_pending": {}}

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Buffer | None:
        await self._placed(key)
        found = await super().get(key, prototype, byte_range)
        if byte_range is None:
            await require_whole_in(self, key, found)
        return found

    async def _set(self, key: str, value: Buffer, exclusive: bool = False) -> None:
        """Every write of `LocalStore` comes here."""
        self._check_writable()
        await self._placed(key)
        if not (exclusive and await self.exists(key)):
            await asyncio.to_thread(self._write, key, value.as_buffer_like())

    def put(self, key: str, content: bytes) -> None:
        """Write a chunk on the calling thread, without zarr's event loop."""
        if placing := self._pending.get(key):
            placing.result()
        self._write(key, content)

    def drain(self) -> None:
        """Wait for the chunks in the background, whether or not they fail."""
        wait(list(self._pending.values()))

    async def _placed(self, key: str) -> None:
        if placing := self._pending.get(key):
            await asyncio.wrap_future(placing)

    def _write(self, key: str, content: Any) -> None:
        path = self.root / key
        is_chunk = "c" in key.split("/")[1:]
        if not is_chunk:
            for earlier, placing in self._pending.copy().items():
                placing.result()
                self._pending.pop(earlier, None)
        folders = make_parents(path)
        if key == "zarr.json":  # zarr has made the store's own folder
            folders.append(self.root.parent)
        temporary = path.with_suffix(f".{uuid4().hex}.partial")
        try:
            temporary.write_bytes(content)
        except OSError:
            temporary.unlink(missing_ok=True)
            raise
        if is_chunk and self._pool:
            self._pending[key] = self._pool.submit(put_in_place, temporary, path, folders)
        else:
            put_in_place(temporary, path, folders)
