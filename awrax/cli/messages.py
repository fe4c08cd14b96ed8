"""Show each warning as one line, whether it comes from awrax or from a library."""

import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from awrax.base.progress import log

_CACHE_FAULT = re.compile(r"Error (reading|writing) persistent compilation cache")
_LIBRARY = re.compile(r".*-packages[\\/](\w+)")


class _Lines(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text, source = record.getMessage(), record.name.partition(".")[0]
        if source != log.name:
            text = f"{source}: {_one_line(text)}"
        if record.levelno >= logging.WARNING:
            text = f"warning: {text}"
        if text not in self._said or record.name == log.name:
            self._said.add(text)
            print(text, file=sys.stderr)  # looked up each time, as a progress bar redirects it


def _one_line(text: str) -> str:
    return " ".join(text.strip().partition("\n\n")[0].split())


def _show_warning(message: Any, category: type[Warning], filename: str, *_: Any, **__: Any) -> None:
    text, found = _one_line(str(message)), _LIBRARY.match(filename)
    source = found[1] if found and not found[1].startswith(log.name) else "awrax.warnings"
    if _CACHE_FAULT.match(text):
        from awrax.base.compiled import programs_folder  # which imports JAX

        source = "awrax.warnings"
        text = (
            f"{programs_folder()}: is damaged, full or read-only, so runs start "
            "slower; it is safe to delete"
        )
    logging.getLogger(source).warning("%s", text)


@contextmanager
def one_line_messages() -> Iterator[None]:
    """For one command. A notebook may run several, so all is put back afterwards."""
    handler, plots = _Lines(), logging.getLogger("matplotlib")
    level = plots.level
    logging.getLogger().addHandler(handler)
    plots.setLevel(logging.ERROR)  # it tells of its font cache, which changes no result
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            if not sys.warnoptions:  # a library's notice to programmers is of no use at a prompt
                warnings.filterwarnings("ignore", category=FutureWarning, append=True)
            yield
    finally:
        plots.setLevel(level)
        logging.getLogger().removeHandler(handler)


def quieten_xla() -> None:
    """XLA writes its own log straight to the terminal. Its real faults are raised as well."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
