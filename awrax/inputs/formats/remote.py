"""Paths at a URL, with the few methods of `pathlib.Path` that finding inputs needs."""

import posixpath
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from glob import has_magic
from pathlib import PurePosixPath
from typing import Any, Self

import fsspec


@dataclass(frozen=True)
class RemotePath:
    path: str
    """As the driver spells it."""
    around: tuple[str, str]
    """The rest of the URL, before and after the path: protocols, a host, a query."""
    files: Any = field(compare=False)

    def __str__(self) -> str:
        return self.path.lstrip("/").join(self.around)

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=posixpath.join(self.path, name))

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.path).suffix

    def exists(self) -> bool:
        try:
            self.files.info(self.path)
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            return False  # a bucket that may not be listed forbids what it lacks
        return True

    def is_dir(self) -> bool:
        return bool(self.files.isdir(self.path))

    def iterdir(self) -> list[Self]:
        listed = {each.rstrip("/") for each in self.files.ls(self.path, detail=False)}
        return [replace(self, path=each) for each in listed - {self.path}]


def remote_matches(url: str, is_store: Callable[[RemotePath], bool]) -> list[RemotePath]:
    """What a URL names, or else what it matches as a glob. A store is found without a listing."""
    files, path = fsspec.url_to_fs(url)
    files.invalidate_cache()
    path = path.rstrip("/")
    before, _, after = url.rpartition(path.lstrip("/")) if path.strip("/") else (url, "", "")
    named = RemotePath(path, (before, after.lstrip("/")), files)
    if is_store(named) or named.exists():
        return [named]
    if not has_magic(path):
        with suppress(FileNotFoundError):
            files.info(path)  # to say so, if access is denied
        return []
    matches = [replace(named, path=each.rstrip("/")) for each in files.glob(path)]
    return [each for each in matches if not each.name.startswith(".")]
