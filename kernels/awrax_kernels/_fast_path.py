"""A fast path is imported and checked when it is first used. Plain JAX stands in if it fails."""

import os
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

SWITCH = "AWRAX_FAST_PATHS"
_OFF, _ON = ("off", "0", "false", "no"), ("on", "1", "true", "yes", "")

Loaded = TypeVar("Loaded")
failures: dict[str, str] = {}
"""The first cause, by the name of each path that has failed in this process."""
_failing = threading.Lock()


def switched_off() -> bool:
    """Whether the user asks for plain JAX alone."""
    value = os.environ.get(SWITCH, "").strip().lower()
    if value not in (*_OFF, *_ON):
        warnings.warn(f"{SWITCH}={value} has no effect; set it to on or off", stacklevel=1)
    return value in _OFF


def untransformed(function: Callable[[], Loaded]) -> Loaded:
    """Call it in another thread, which is outside the caller's `jit`, `grad` and `vmap`."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


class FastPath(Generic[Loaded]):
    """A quicker way to a result that plain JAX also gives.

    `load` imports the path, tries it on a small case, and returns it. A path that is not `tested`
    on this kind of machine is never loaded, because faulty machine code would abort the process.
    """

    def __init__(self, name: str, load: Callable[[], Loaded], tested: bool = True) -> None:
        self.name, self._load, self.tested = name, load, tested
        self._outcome: tuple[Loaded | None, str] | None = None
        self._loading = threading.Lock()

    def get(self) -> Loaded | None:
        """What `load` returned, or None where plain JAX must serve."""
        return self._settled()[0]

    def status(self) -> str:
        """Whether the path is on, and otherwise why not."""
        status = self._settled()[1]
        return f"failed ({failures[self.name]})" if self.name in failures else status

    def failed(self, error: Exception) -> None:
        """Only a process's first failure is a warning, since one fault often stops every path."""
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        with _failing:
            is_first = not failures
            failures.setdefault(self.name, cause)
        if is_first:
            warnings.warn(
                f"a fast path failed ({self.name}: {cause}), so plain JAX computes the same "
                f"results more slowly; `awrax doctor` checks each path, and {SWITCH}=off turns "
                "them all off",
                stacklevel=1,
            )

    def _settled(self) -> tuple[Loaded | None, str]:
        with self._loading:
            if self._outcome is None:
                self._outcome = self._tried()
            return self._outcome

    def _tried(self) -> tuple[Loaded | None, str]:
        if switched_off():
            return None, f"off, by {SWITCH}"
        if not self.tested:
            return None, "off, because it is untested on this kind of machine"
        try:
            return untransformed(self._load), "on"
        except Exception as error:
            self.failed(error)
            return None, "failed"
