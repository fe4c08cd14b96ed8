"""Take chosen members out of a zip archive. Only their last names are used, so none escapes."""

import os
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import progress
from awrax.catalog.download_keys import PLAIN_NAME

Members = dict[Path, zipfile.ZipInfo]


def unpack(
    path: Path, folders: Mapping[str, list[str]], staging: Path, overwrite: bool, shown: bool
) -> list[Path]:
    """Fill folders beside the archive. A new folder appears whole."""
    if not folders:
        return []
    with blaming(path, "cannot be unpacked"), zipfile.ZipFile(path) as archive:
        members: Members = {}
        for target, member in _chosen(path, archive, folders):
            if members.setdefault(target, member) is not member:
                raise AwraxError(f"{path}: has two members named {target.name}")
        needed = {target: each for target, each in members.items() if not _holds(target, each)}
        for target in (each for each in needed if os.path.lexists(each) and not overwrite):
            raise AwraxError(
                f"{target}: exists, and differs from that in {path.name}; move it, or replace it "
                "with --overwrite"
            )
        shutil.rmtree(staging, ignore_errors=True)
        try:
            _extract(archive, needed, staging, f"Unpacking {path.name}", shown)
            for made in sorted(staging.glob("*")):
                _move(made, path.parent / made.name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    return list(members)


def _chosen(
    path: Path, archive: zipfile.ZipFile, folders: Mapping[str, list[str]]
) -> Iterator[tuple[Path, zipfile.ZipInfo]]:
    named = [(PurePosixPath(each.filename), each) for each in archive.infolist()]
    plain = [(k, v) for k, v in named if not v.is_dir() and re.fullmatch(PLAIN_NAME, k.name)]
    for folder, globs in folders.items():
        for glob in globs:
            if not (matches := [(name, each) for name, each in plain if name.match(glob)]):
                raise AwraxError(f"{path}: has no member like {glob}; unpack it by hand")
            yield from ((path.parent / folder / name.name, each) for name, each in matches)


def _holds(target: Path, member: zipfile.ZipInfo) -> bool:
    if not target.is_file() or target.stat().st_size != member.file_size:
        return False
    check = 0
    with target.open("rb") as file:
        while block := file.read(2**20):
            check = zlib.crc32(block, check)
    return check == member.CRC


def _extract(
    archive: zipfile.ZipFile, members: Members, staging: Path, label: str, shown: bool
) -> None:
    with progress(label, len(members), shown and bool(members)) as report:
        for done, (target, member) in enumerate(members.items(), 1):
            (folder := staging / target.parent.name).mkdir(parents=True, exist_ok=True)
            with archive.open(member) as source, (folder / target.name).open("wb") as copy:
                shutil.copyfileobj(source, copy)
            report(done, target.name)


def _move(made: Path, folder: Path) -> None:
    if not folder.exists():
        made.rename(folder)
        return
    for each in list(made.iterdir()):
        each.replace(folder / each.name)
