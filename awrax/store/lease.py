"""Object stores have no locks, so a writer keeps renewing a small object beside its store."""

import json
import os
import socket
import time
from contextlib import suppress
from typing import Any, NamedTuple
from uuid import uuid4

import fsspec
import psutil

from awrax.base.errors import AwraxError, blaming

_UNCHECKED = "its lease cannot be checked; continue later with --resume"


class Found(NamedTuple):
    """A lease as it was read."""

    holder: dict[str, Any]
    unchanged: dict[str, str]
    """On S3, the condition that makes a request fail if anyone has written it since."""

    @property
    def age(self) -> float:
        return time.time() - self.holder["renewed"]


class Lease:
    """One writer's lease on a URL. A cluster's workers get copies, to check before they write."""

    def __init__(self, url: str, renew_seconds: float, expiry_seconds: float) -> None:
        self._url, self._renew_seconds, self._expiry_seconds = url, renew_seconds, expiry_seconds
        self._files, self._path = fsspec.url_to_fs(f"{url.rstrip('/')}.lock")
        self._holder = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid4().hex}
        self._conditional = hasattr(self._files, "call_s3")
        self._renewed = 0.0

    def acquire(self) -> bool:
        """Take the lease, unless it has a living holder who has renewed it lately."""
        if found := self._read():
            other = found.holder
            died = other["host"] == self._holder["host"] and not psutil.pid_exists(other["pid"])
            if not died and found.age < self._expiry_seconds:
                return False
            try:
                self._delete(found)
            except OSError:
                if self._read() != found:  # its holder woke, or another writer was quicker
                    return False
                self._conditional = False
                self._files.rm(self._path)
        with suppress(FileExistsError):
            self._write(mode="create")
        if not (found := self._read()) or not self._is_ours(found):
            return False
        try:
            self._write(**found.unchanged)
        except OSError:  # not every service that speaks S3 takes conditions
            self._conditional = False
        return True

    def renew(self) -> None:
        """Extend the lease, only if it is still ours."""
        found = self._ours()
        try:
            self._write(**found.unchanged)
        except Exception:
            if self._ours() == found:  # or else our other thread has just renewed it
                raise

    def confirm(self) -> None:
        """Refuse to go on, unless the lease is ours and far from lapsing."""
        with blaming(self._url, _UNCHECKED):
            if self._ours().age > self._expiry_seconds / 2:
                self.renew()

    def glance(self) -> None:
        """A check for every chunk. It asks the store only when a renewal is overdue."""
        if time.time() - self._renewed > 2 * self._renew_seconds:
            with blaming(self._url, _UNCHECKED):
                self._ours()

    def release(self) -> None:
        """Delete the lease, only if it is still ours. One that is left behind lapses."""
        with suppress(Exception):
            self.confirm()
            self._delete(self._ours())

    def _is_ours(self, found: Found) -> bool:
        return bool(found.holder["token"] == self._holder["token"])

    def _ours(self) -> Found:
        # No lease at all means that a successor has come and gone.
        if not (found := self._read()) or not self._is_ours(found):
            self._renewed = 0.0
            raise AwraxError(
                f"{self._url}: this run has lost its lease, as happens when it is paused or cut "
                f"off for {self._expiry_seconds:g} s and another awrax process takes over, so it "
                "has stopped writing; when that one has ended, check the output with --resume"
            )
        self._renewed = found.holder["renewed"]
        return found

    def _read(self) -> Found | None:
        self._files.invalidate_cache()
        try:
            # The tag is read first, so that it is never newer than the content.
            tag = self._files.info(self._path).get("ETag") if self._conditional else None
            holder = json.loads(self._files.cat_file(self._path))
        except FileNotFoundError:
            return None
        return Found(holder, {"IfMatch": tag} if tag else {})

    def _write(self, **options: str) -> None:
        now = time.time()
        content = json.dumps(self._holder | {"renewed": now})
        self._files.pipe_file(self._path, content.encode(), **options)
        self._renewed = now

    def _delete(self, found: Found) -> None:
        if found.unchanged:
            bucket, key, _ = self._files.split_path(self._path)
            self._files.call_s3("delete_object", Bucket=bucket, Key=key, **found.unchanged)
        else:
            self._files.rm(self._path)
