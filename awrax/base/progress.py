"""Progress: a bar on a terminal, and an occasional line in a batch job's log."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

SECONDS_BETWEEN_LINES = 10

log = logging.getLogger("awrax")


def counted(count: int, noun: str) -> str:
    """Such as "1 cell" or "2,000 cells"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def warn_of(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", warning)


@contextmanager
def progress(label: str, total: int, shown: bool) -> Iterator[Callable[[int, str], None]]:
    """Yield a function that takes the amount done so far and a short note."""
    if not shown:
        yield lambda done, note: None
        return
    from rich.console import Console  # a quiet job need not wait for it

    console = Console(stderr=True)
    if console.is_terminal or (console.is_jupyter and find_spec("ipywidgets")):
        from rich.progress import Progress

        with Progress(console=console, transient=True) as bar:
            task = bar.add_task(label, total=total)
            yield lambda done, note: bar.update(
                task, completed=done, description=f"{label}: {note}"
            )
        return

    last_line = time.monotonic()

    def report(done: int, note: str) -> None:
        nonlocal last_line
        if time.monotonic() - last_line > SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            console.print(f"{label}: {done / total:.0%}, {note}", markup=False, highlight=False)

    yield report


@contextmanager
def quietly() -> Iterator[None]:
    """Drop this thread's log messages, for a first look at inputs that will be opened again."""
    own = threading.get_ident()

    def from_another(record: logging.LogRecord) -> bool:
        return record.thread != own

    log.addFilter(from_another)
    try:
        yield
    finally:
        log.removeFilter(from_another)


def listed(names: list[str], most: int = 5, between: str = ", ") -> str:
    """The first few, and how many more there are."""
    return between.join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
