"""Have JAX keep the programs that it compiles, unless the user has told it where to."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from awrax.base.kept import cache_folder

LEAST_SECONDS = 0.3  # of compiling, for a program that is worth keeping
_FOLDER, _SECONDS = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"


def keep_programs() -> dict[str, object]:
    """For the rest of the process. Returns the settings as they were, if it changed them."""
    before = {name: getattr(jax.config, name) for name in (_FOLDER, _SECONDS)}
    if before[_FOLDER] is not None:
        return {}
    _change({_FOLDER: str(cache_folder("compiled")), _SECONDS: LEAST_SECONDS})
    return before


@contextmanager
def keeping_programs() -> Iterator[None]:
    """For one job, in a process that is the user's own."""
    before = keep_programs()
    try:
        yield
    finally:
        if before:
            _change(before)


def _change(settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()  # JAX reads them only once
