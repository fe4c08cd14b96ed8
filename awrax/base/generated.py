"""Machine code for the CPU, generated once and kept, so that a later run traces nothing."""

import threading
from collections.abc import Callable, Hashable
from functools import cache

import jax
import llvmlite

from awrax.base.kept import kept, source_of
from awrax.base.progress import log
from awrax_kernels._generated.loop import Loop

_GENERATING = threading.Lock()


def cpu_kernel(loop: Callable[..., Loop], *args: Hashable) -> Callable[..., None] | None:
    """The `Kernel` of `loop(*args)`, or None where it cannot be had and XLA must serve."""
    with _GENERATING:
        return _kernel(loop, args)


@cache
def _kernel(loop: Callable[..., Loop], args: tuple[Hashable, ...]) -> Callable[..., None] | None:
    try:
        from awrax_kernels._generated import cpu, machine_code  # LLVM itself may fail to load

        versions = jax.__version__, llvmlite.__version__, machine_code.processor()
        sources = [source_of(each) for each in ("awrax_kernels", loop.__module__.partition(".")[0])]
        description = repr((loop.__name__, args, versions, sources))
        return cpu.Kernel(kept("kernels", description, lambda: cpu.generate(loop(*args))))
    except Exception as error:
        log.warning("the fast kernel cannot be made, so this will run slower: %r", error)
        return None
