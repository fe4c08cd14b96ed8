"""Progress: a bar on a terminal, and an occasional line in a batch job's log."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

SECONDS_BETWEEN_LINES = 10
LINES_OF_A_FORM = 8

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


def each_file(title: str, locations: Sequence[str]) -> Iterator[str]:
    """The locations, with progress wherever information is logged."""
    with progress(title, len(locations), log.isEnabledFor(logging.INFO)) as report:
        for done, location in enumerate(locations, 1):
            yield location
            report(done, Path(location).name)


def files_text(labels: Iterable[str]) -> str:
    """The first of some files, and how many more there are."""
    return listed(list(dict.fromkeys(labels)), 1)


@contextmanager
def once_each() -> Iterator[None]:
    """Drop this thread's repeated warnings, and all but the first few lines of each other form."""
    own, said = threading.get_ident(), Counter[str]()

    def is_new(record: logging.LogRecord) -> bool:
        text, form = record.getMessage(), f"as {record.msg}"
        said.update([text, form])
        is_brief = record.levelno > logging.INFO or said[form] <= LINES_OF_A_FORM
        return record.thread != own or (said[text] == 1 and is_brief)

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
