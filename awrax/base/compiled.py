"""Have JAX keep the programs that it compiles, unless the user has told it where to."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from awrax_kernels._kept import cache_folder, can_keep

LEAST_SECONDS = 0.02  # of compiling, for a program that is worth keeping


def programs_folder() -> str | None:
    """Where JAX keeps them now."""
    return jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]


def keep_programs() -> dict[str, object]:
    """For the rest of the process. Returns the settings as they were, if it changed them."""
    if programs_folder() is not None or not can_keep("compiled"):
        return {}
    settings: dict[str, object] = {
        "jax_compilation_cache_dir": str(cache_folder("compiled")),
        "jax_persistent_cache_min_compile_time_secs": LEAST_SECONDS,
        # XLA would keep a GPU's autotuning there too, and any fault in that folder is fatal to it.
        "jax_persistent_cache_enable_xla_caches": "none",
    }
    before = {name: getattr(jax.config, name) for name in settings}
    _change(settings)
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
