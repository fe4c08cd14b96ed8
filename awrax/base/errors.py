"""The one exception that users are meant to see."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

# What the HDF5 library, on which netCDF stands, says of nearly any fault.
_FROM_HDF5 = re.compile(r"NetCDF: HDF error|(Unable to|Can't) synchronously")


class AwraxError(Exception):
    """A job cannot go on. The message names the file or key, the cause, and what to do."""


@contextmanager
def blaming(label: object, problem: str) -> Iterator[None]:
    """Report any failure of a file library as a fault of the named file."""
    try:
        yield
    except (AwraxError, MemoryError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if _FROM_HDF5.search(cause := cause.splitlines()[0]):
            state = "the disk is full" if "writ" in problem else "it is damaged or cut short"
            cause = f"{state}, or another program has the file open"
        raise AwraxError(f"{label}: {problem} ({cause})") from error


def optional_module(name: str, extra: str) -> ModuleType:
    """Import a module that comes with an extra."""
    try:
        return import_module(name)
    except ImportError as error:
        raise AwraxError(
            f"this needs the package {name}: install awrax with its '{extra}' or 'all' extra"
        ) from error
