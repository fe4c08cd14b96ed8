"""Keep what is slow to make between runs, in the user's cache. Any fault there is only a miss."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryFile
from uuid import uuid4

import platformdirs

CHECKSUM_BYTES = 32


def cache_folder(kind: str) -> Path:
    return platformdirs.user_cache_path("awrax") / kind


def can_keep(kind: str) -> bool:
    """Whether a kind's folder can be written. It is the user's alone, since it may hold code."""
    folder = cache_folder(kind)
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        _tell_of_unwritable(folder.parent, error.strerror)
        return False
    return True


@cache  # so that it is said once
def _tell_of_unwritable(folder: Path, cause: str | None) -> None:
    logging.getLogger("awrax").info(
        "%s: cannot be written (%s), so runs start slower; set XDG_CACHE_HOME to a folder that can",
        folder, cause,
    )  # fmt: skip


@cache
def source_of(package: str) -> str:
    """A fingerprint of a package's code, for a description."""
    files = sorted(Path(str(import_module(package).__file__)).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


def kept(kind: str, description: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives. The description must hold all that it depends on."""
    key = hashlib.sha256(description.encode())
    path = cache_folder(kind) / key.hexdigest()[:32]

    def checksum(content: bytes) -> bytes:
        return hashlib.sha256(key.digest() + content).digest()

    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:CHECKSUM_BYTES] == checksum(stored[CHECKSUM_BYTES:]):
            return stored[CHECKSUM_BYTES:]
    content = make()
    partial = path.with_name(f".{uuid4().hex}")  # other runs may be writing the same
    try:
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        partial.write_bytes(checksum(content) + content)
        partial.replace(path)
    except OSError as error:
        _tell_of_unwritable(path.parents[1], error.strerror)
        with suppress(OSError):
            partial.unlink()
    return content
