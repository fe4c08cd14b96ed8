"""Refuse a Blosc chunk that lacks its last bytes: the library would decode it to wrong values."""

from pathlib import PurePosixPath
from typing import Any

from zarr.abc.buffer import Buffer
from zarr.abc.store import Store
from zarr.buffer.cpu import buffer_prototype
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from awrax.settings.config import is_url

_FORMAT, _LENGTH = 2, slice(12, 16)  # a header's first byte, and where it gives the whole length


def _looks_cut(content: Any) -> bool:
    stated = int.from_bytes(bytes(content[_LENGTH]), "little")
    return stated > len(content) and content[0] == _FORMAT


def require_whole(content: Any, key: str) -> None:
    if _looks_cut(content):
        raise OSError(f"its chunk {key} is cut short; copy or write it again")


async def require_whole_in(store: Store, key: str, found: Buffer | None) -> None:
    """Likewise for any file of a store, where other bytes may look like a header by chance."""
    if found is None or not _looks_cut(content := found.as_numpy_array()):
        return
    for folder in PurePosixPath(key).parents:
        for name in "zarr.json", ".zarray":
            if (about := await store.get(str(folder / name), buffer_prototype)) is not None:
                if b'"blosc"' in about.to_bytes():
                    require_whole(content, key)
                return


class _Checked(WrapperStore[Store]):
    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Buffer | None:
        found = await super().get(key, prototype, byte_range)
        if byte_range is None:
            await require_whole_in(self, key, found)
        return found


def checked_store(location: str) -> Any:
    """A zarr store, for reading."""
    opening = FsspecStore.from_url if is_url(location) else LocalStore
    return _Checked(opening(location, read_only=True))
