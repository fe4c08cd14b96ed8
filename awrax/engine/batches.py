"""Run a kernel over many cases, a batch at a time on every core."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from dask.system import CPU_COUNT

from awrax.base.progress import progress


def in_batches(
    compiled: Callable[[Any], Any],
    cases: Any,
    batch: int,
    threads: int | None,
    after_batch: Callable[[int], None],
) -> Any:
    """Apply a function to the first axis of a pytree, always with `batch` cases at a time."""
    count, wide = len(jax.tree.leaves(cases)[0]), jax.config.read("jax_enable_x64")

    def from_case(first: int) -> Any:
        chosen = np.minimum(np.arange(first, first + batch), count - 1)
        with jax.enable_x64(wide):  # each thread has its own setting
            return jax.device_get(compiled(jax.tree.map(lambda each: each[chosen], cases)))

    results = [from_case(0)]  # alone, so that only one thread compiles
    with ThreadPoolExecutor(threads or CPU_COUNT) as pool:
        for result in pool.map(from_case, range(batch, count, batch)):
            results.append(result)
            after_batch(min(len(results) * batch, count))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def over_cases(
    kernel: Callable[[Any], Any], batch: int, label: str, shown: bool, threads: int | None = None
) -> Callable[[Any], Any]:
    """A function that applies a kernel for one case to many, and shows its progress."""
    compiled = jax.jit(jax.vmap(kernel))

    def run(cases: Any) -> Any:
        count = len(jax.tree.leaves(cases)[0])
        with progress(label, count, shown) as report:
            return in_batches(
                compiled, cases, batch, threads, lambda done: report(done, f"{done:,} of {count:,}")
            )

    return run
