"""One writer at a time."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import filelock

from awrax.base.atomic import make_parents, sync_folder
from awrax.base.errors import AwraxError, blaming
from awrax.settings.config import is_url
from awrax.store.lease import Lease

RENEW_SECONDS = 10
EXPIRY_SECONDS = 120


def sole_writer(location: str) -> AbstractContextManager[Lease | None]:
    """Hold the right to write a location. A writer that is killed loses it.

    At a URL, so can one that is paused, so it must check the lease that this yields as it writes.
    """
    return _lease(location) if is_url(location) else _file_lock(Path(location))


def _busy(location: object) -> str:
    return f"{location}: another awrax process is writing it; wait for that one, or stop it"


@contextmanager
def _file_lock(path: Path) -> Iterator[None]:
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"), blocking=False)
    with blaming(path, "cannot be written"):
        for folder in make_parents(path)[1:]:
            sync_folder(folder)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise AwraxError(_busy(path)) from None
    try:
        yield
    finally:
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


@contextmanager
def _lease(url: str) -> Iterator[Lease]:
    with blaming(url, "cannot be written"):
        lease = Lease(url, RENEW_SECONDS, EXPIRY_SECONDS)
        if not lease.acquire():
            raise AwraxError(f"{_busy(url)} and wait {EXPIRY_SECONDS} s")
    stop = threading.Event()

    def keep_renewing() -> None:
        while not stop.wait(RENEW_SECONDS):
            with suppress(Exception):  # each driver has its own errors, and an outage may pass
                lease.renew()

    thread = threading.Thread(target=keep_renewing, daemon=True)
    thread.start()
    try:
        yield lease
    finally:
        stop.set()
        thread.join()
        lease.release()
