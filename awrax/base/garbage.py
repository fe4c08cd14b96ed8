"""Keep Python's collector from sweeping a large table again and again while it is built."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEVER = 10**6  # collections of younger objects between two full ones


@contextmanager
def without_full_collections() -> Iterator[None]:
    """Short-lived objects are still collected."""
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, _NEVER)
    try:
        yield
    finally:
        if old != _NEVER:  # or another reader is under way, and will restore it
            gc.set_threshold(young, middle, old)
