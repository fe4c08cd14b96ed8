"""A folder of downloads. Its hidden `.awrax` holds receipts, locks and partial files.

A receipt tells our files from the user's, and says which version each is.
"""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import quote

import filelock

from awrax.base.atomic import replacing
from awrax.base.errors import AwraxError, blaming
from awrax.base.formats import DOWNLOAD_FORMAT, FORMAT_KEY, require_readable
from awrax.base.progress import log
from awrax.catalog.contents import checksum_fault, digest, excerpt, fault_in
from awrax.catalog.transfer import Partial, Version, ask, transfer
from awrax.catalog.unpack import unpack
from awrax.catalog.wanted import FOUND, Wanted

HIDDEN = ".awrax"
Standing = Literal["absent", "cached", "outdated", "foreign"]


class Receipt(NamedTuple):
    identity: str
    checksum: str | None
    version: Version
    day: str
    """When the server last had this version."""
    digest: str
    stat: list[int]
    """Size and time of change. While they hold, the file need not be read again."""
    replaces: str | None
    """The digest of the file before it, which is still ours if we were killed in between."""


class Cache:
    """With `refresh`, ask for newer versions. With `overwrite`, replace files that are not ours."""

    def __init__(self, folder: Path, refresh: bool, overwrite: bool, shown: bool) -> None:
        self.folder, self._hidden = folder, folder / HIDDEN
        self._refresh, self._overwrite, self._shown = refresh, overwrite, shown

    def require_room_for(self, file: Wanted) -> None:
        """Refuse at once to replace what is not ours."""
        path = self.folder / file.name
        if os.path.lexists(path):
            with self._locked(file):
                self._permitted_standing(file)

    def obtain(self, file: Wanted) -> tuple[bool, list[Path]]:
        """Whether a file was fetched; and its path, with those of what was unpacked from it."""
        path = self.folder / file.name
        with self._locked(file):
            cached = self._permitted_standing(file) == "cached"
            receipt = self._receipt(file) if cached else None
            fetched = False
            if not cached or (self._refresh and not file.checksum):
                fetched = self._fetch(file, receipt)
            elif receipt and file.last_day and receipt.day <= str(file.last_day):
                log.warning(
                    "%s: was downloaded on %s, and may have grown since; --refresh updates it",
                    *(path, receipt.day),
                )
            staging = self._hidden / f"{file.name}.unpacked"
            members = unpack(path, file.family.unpack, staging, self._overwrite, self._shown)
        return fetched, [path, *members]

    @contextmanager
    def _locked(self, file: Wanted) -> Iterator[None]:
        with blaming(self.folder / file.name, "cannot be downloaded"):
            self._hidden.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(self._hidden / f"{file.name}.lock")
            try:
                lock.acquire(timeout=0.5)
            except filelock.Timeout:
                log.warning("%s: waiting for another download of it", file.name)
                lock.acquire()
            try:
                yield
            finally:
                lock.release()

    def _permitted_standing(self, file: Wanted) -> Standing:
        standing, path = self._standing(file), self.folder / file.name
        if path.is_dir():
            raise AwraxError(f"{path}: is a folder; move it, or choose another --output")
        if standing == "foreign" and not self._overwrite:
            raise AwraxError(
                f"{path}: exists, and is not as awrax downloaded it; move it, choose another "
                "--output, or replace it with --overwrite"
            )
        return standing

    def _standing(self, file: Wanted) -> Standing:
        path, receipt = self.folder / file.name, self._receipt(file)
        if not path.is_file():
            return "foreign" if os.path.lexists(path) else "absent"
        if receipt and receipt.identity == file.identity:
            found = receipt.digest if receipt.stat == _stat(path) else digest(path)
            if found == receipt.digest and file.checksum in (None, receipt.checksum):
                return "cached"
            if found in (receipt.digest, receipt.replaces):
                return "outdated"
        return "cached" if file.checksum and not checksum_fault(path, file.checksum) else "foreign"

    def _fetch(self, file: Wanted, held: Receipt | None) -> bool:
        path, partial = self.folder / file.name, Partial(self._hidden / f"{file.name}.part")
        url, today = _looked_up(file), str(date.today())
        while True:
            continued = partial.size > 0
            if not transfer(
                url, partial, file.name,
                held=held.version if held else {}, has_checksum=bool(file.checksum),
                shown=self._shown,
            ):  # fmt: skip
                assert held
                self._keep(file, held._replace(day=today))
                return False
            if not (fault := fault_in(partial.path, file)):
                break
            partial.discard()
            if not continued:  # otherwise the earlier bytes may be what was wrong
                raise AwraxError(f"{file.name}: what {url} sent was not kept: {fault}")

        with partial.path.open("r+b") as stream:
            os.fsync(stream.fileno())
        self._permitted_standing(file)  # a download is long, and the user may have been busy
        before = digest(path) if path.is_file() else None
        now = digest(partial.path), _stat(partial.path)
        receipt = Receipt(file.identity, file.checksum, partial.version, today, *now, None)
        self._keep(file, receipt._replace(replaces=before))
        partial.path.replace(path)
        self._keep(file, receipt)
        partial.discard()
        return True

    def _receipt(self, file: Wanted) -> Receipt | None:
        path = self._hidden / f"{file.name}.receipt"
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(path.read_bytes())
            require_readable(path, saved[FORMAT_KEY], DOWNLOAD_FORMAT)
            return Receipt(*(saved[key] for key in Receipt._fields))
        return None

    def _keep(self, file: Wanted, receipt: Receipt) -> None:
        with replacing(self._hidden / f"{file.name}.receipt") as temporary:
            temporary.write_text(json.dumps({FORMAT_KEY: DOWNLOAD_FORMAT} | receipt._asdict()))


def _stat(path: Path) -> list[int]:
    stat = path.stat()
    return [stat.st_size, stat.st_mtime_ns]


def _looked_up(file: Wanted) -> str:
    if not (file.lookup_url and file.family.lookup):
        return file.url
    answer = ask(file.lookup_url, file.name)
    found = set(re.findall(file.family.lookup.pattern, answer))
    if len(found) != 1:
        raise AwraxError(
            f"{file.name}: {file.lookup_url} names {len(found) or 'no'} series, where one is "
            f"needed: it says {excerpt(answer)}"
        )
    return file.url.replace(FOUND, quote(found.pop(), safe=""))
