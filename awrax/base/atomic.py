"""Files and folders that appear whole or not at all, even after a power cut."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from awrax.base.errors import blaming

_CANNOT_SYNC = errno.EINVAL, errno.ENOTSUP, errno.ENOSYS  # as some network file systems say


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if the block succeeds."""
    temporary = path.with_name(f".{path.name}.partial")
    with blaming(path, "cannot be written"):
        changed = make_parents(path)
        try:
            yield temporary
            put_in_place(temporary, path, changed)
        finally:
            temporary.unlink(missing_ok=True)


def replace_folder(whole: Path, path: Path) -> None:
    """Move a folder into place. One that was there is deleted only afterwards."""
    old = path.with_name(f".{path.name}.old")
    shutil.rmtree(old, ignore_errors=True)
    if path.exists():
        path.rename(old)
    whole.rename(path)
    sync_folder(path.parent)
    shutil.rmtree(old, ignore_errors=True)


def linked_copy(folder: Path, path: Path) -> None:
    """Copy a folder whose files are only ever replaced. Hard links spare the time and the room."""
    temporary = path.with_name(f".{path.name}.copy")
    shutil.rmtree(temporary, ignore_errors=True)
    try:
        shutil.copytree(folder, temporary, copy_function=_link)
        for each, _, _ in os.walk(temporary):
            sync_folder(Path(each))
        replace_folder(temporary, path)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:  # some file systems have none
        _sync(Path(shutil.copyfile(source, target)), os.O_RDWR)


def make_parents(path: Path) -> list[Path]:
    """Make a file's folder, and return every folder whose listing changes with that file."""
    new = sum(not each.exists() for each in path.parents)
    path.parent.mkdir(parents=True, exist_ok=True)
    return list(path.parents[: new + 1])


def put_in_place(temporary: Path, path: Path, folders: list[Path]) -> None:
    """The content reaches the disk before the name does."""
    _sync(temporary, os.O_RDWR)
    temporary.replace(path)
    for folder in folders:
        sync_folder(folder)


def sync_folder(folder: Path) -> None:
    """Make its listing last. Windows cannot open a folder, and nor can a user who may not list."""
    if os.name == "posix" and os.access(folder, os.R_OK):
        _sync(folder, os.O_RDONLY)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise
    finally:
        os.close(descriptor)
