"""Bring one address into a partial file, continuing where an earlier attempt stopped.

pooch does not continue a download, so this is written on requests.
"""

import json
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import requests

from awrax.base.errors import AwraxError
from awrax.base.formats import DOWNLOAD_FORMAT, FORMAT_KEY
from awrax.base.progress import log, progress

TIMEOUT_SECONDS = 20.0, 120.0  # to connect, and between bytes
PAUSE_SECONDS = 1.0, 4.0, 15.0  # before each new attempt
LONGEST_PAUSE = 120  # of those that a server asks for
BLOCK_BYTES = 2**16
LARGEST_ANSWER = 2**20  # to a lookup
_PASSING = {408, 425, 429, 500, 502, 503, 504}
_ADVICE = {
    401: "it needs an account",
    403: "it refuses this program, or has no such file",
    404: "check the station, variable and period; or the address has moved",
}

Result = TypeVar("Result")
Version = dict[str, str]
"""The headers that tell one version of a file from another, and a digest of its address."""


class UnreachableError(AwraxError):
    """The server is away, so other files would fail too."""


class _PassingError(Exception):
    def __init__(self, cause: str, pause: float = 0) -> None:
        super().__init__(cause)
        self.pause = pause


class Partial:
    """The first bytes of a file, and a note of the version that they belong to."""

    def __init__(self, path: Path) -> None:
        self.path, self._note = path, path.with_name(f"{path.name}.json")

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    @property
    def version(self) -> Version:
        with suppress(OSError, ValueError, KeyError, TypeError):
            note = json.loads(self._note.read_bytes())
            if note[FORMAT_KEY] == DOWNLOAD_FORMAT:
                return dict(note["version"])
        return {}

    def begin(self, version: Version) -> None:
        self.path.write_bytes(b"")  # first, so that old bytes are never under a new note
        self._note.write_text(json.dumps({FORMAT_KEY: DOWNLOAD_FORMAT, "version": version}))

    def discard(self) -> None:
        self._note.unlink(missing_ok=True)
        self.path.unlink(missing_ok=True)


def ask(url: str, label: str) -> str:
    """A short answer, as text."""

    def attempt() -> str:
        with _get(url, {}) as response:
            _require_success(response, url, label)
            answer = b""
            for block in response.iter_content(BLOCK_BYTES):
                if len(answer := answer + block) > LARGEST_ANSWER:
                    raise AwraxError(f"{label}: the answer from {url} is too long for a lookup")
            return answer.decode(errors="replace")

    return _retried(attempt, url, label, lambda: 0)


def transfer(
    url: str, partial: Partial, label: str, *, held: Version, has_checksum: bool, shown: bool
) -> bool:
    """Complete a partial file, and return True; or False, if the version `held` is current."""
    address = sha256(url.encode()).hexdigest()  # the address itself may hold an email
    held = held if held.get("address") == address else {}
    unless = {"If-None-Match": held.get("ETag"), "If-Modified-Since": held.get("Last-Modified")}

    def attempt() -> bool:
        begun, offset = partial.version, 0
        validator = _validator(begun)
        headers = {key: value for key, value in unless.items() if value}
        # Bytes of two versions must not be joined. A checksum would show it afterwards.
        if begun.get("address") == address and (validator or has_checksum) and partial.size:
            offset = partial.size
            headers = {"Range": f"bytes={offset}-"} | ({"If-Range": validator} if validator else {})
        with _get(url, headers) as response:
            status = response.status_code
            if status == 304 and held and not offset:
                return False
            version = {k: v for k in ("ETag", "Last-Modified") if (v := response.headers.get(k))}
            version["address"] = address
            if status == 416 and offset:
                total = None
            elif status == 206 and offset:
                total = (
                    _continued_length(response, offset)
                    if _validator(version) == validator
                    else None
                )
            else:
                _require_success(response, url, label)
                # A compressed body's length and ranges are not those of the file.
                plain = response.headers.get("Content-Encoding", "identity") == "identity"
                length = response.headers.get("Content-Length", "")
                partial.begin(version if plain else {})
                total = int(length) if plain and length.isdigit() else 0
            if total is not None:
                _append(response, partial, total, label, shown)
                return True
        partial.discard()
        return attempt()

    return _retried(attempt, url, label, lambda: partial.size)


def _validator(version: Version) -> str | None:
    tag = version.get("ETag", "")
    return tag if tag and not tag.startswith("W/") else version.get("Last-Modified")


def _continued_length(response: requests.Response, offset: int) -> int | None:
    """The whole file's length, if this body starts where ours stops."""
    found = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
    return int(found[2]) if found and int(found[1]) == offset else None


def _append(
    response: requests.Response, partial: Partial, total: int, label: str, shown: bool
) -> None:
    done = partial.size
    with partial.path.open("ab") as file, progress(label, total or 1, shown) as report:
        for block in response.iter_content(BLOCK_BYTES):
            done += file.write(block)
            report(done if total else 0, f"{done / 1e6:,.1f} MB")
    if total and done != total:
        raise _PassingError(f"it sent {done:,} of {total:,} bytes")


@contextmanager
def _get(url: str, headers: dict[str, str]) -> Iterator[requests.Response]:
    headers = headers | {"User-Agent": f"awrax/{version('awrax')}", "Accept-Encoding": "identity"}
    response = None
    try:
        with requests.get(url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS) as response:
            yield response
    except requests.exceptions.SSLError as error:
        raise _PassingError("no secure connection could be made") from error
    except requests.Timeout as error:
        raise _PassingError("it did not answer in time") from error
    except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError) as error:
        cause = "no connection could be made" if response is None else "the file was cut short"
        raise _PassingError(cause) from error


def _require_success(response: requests.Response, url: str, label: str) -> None:
    status = response.status_code
    answer = f"{status} {response.reason}".strip()
    if status in _PASSING:
        asked = response.headers.get("Retry-After", "")
        raise _PassingError(f"it answered {answer}", int(asked) if asked.isdigit() else 0)
    if status != 200:
        advice = f"; {_ADVICE[status]}" if status in _ADVICE else ""
        raise AwraxError(f"{label}: {url} answered {answer}{advice}")


def _retried(attempt: Callable[[], Result], url: str, label: str, got: Callable[[], int]) -> Result:
    """Try a few times, and as many again whenever an attempt gets further than any before it."""
    pauses, furthest = iter(PAUSE_SECONDS), got()
    while True:
        try:
            return attempt()
        except _PassingError as fault:
            if got() > furthest:
                pauses, furthest = iter(PAUSE_SECONDS), got()
            if (pause := next(pauses, None)) is None:
                raise UnreachableError(
                    f"{label}: gave up on {url}: {fault}; run the same command later to continue"
                ) from fault
            pause = min(max(pause, fault.pause), LONGEST_PAUSE)
            log.warning("%s: %s; trying again in %g s", label, fault, pause)
            time.sleep(pause)
