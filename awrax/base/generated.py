"""Machine code for the CPU, generated once and kept, so that a later run traces nothing."""

import platform
import threading
from collections.abc import Callable, Hashable
from functools import cache

import jax

from awrax.base.progress import log
from awrax_kernels._fast_path import FastPath
from awrax_kernels._kept import kept, source_of
from awrax_kernels._loop import Loop
from awrax_kernels.backends.lane import Program

Kernel = Callable[..., None]
MOST_WEIGHTS = 2000  # generated code has an instruction for each
_GENERATING = threading.Lock()


def _load() -> Callable[..., Kernel]:
    from awrax_kernels._generated import cpu, machine_code, sample

    def made(loop: Callable[..., Loop], *args: Hashable) -> cpu.Kernel:
        if not all(each.is_ours for each in args if isinstance(each, Program)):
            return cpu.Kernel(cpu.generate(loop(*args)))
        sources = [source_of(each) for each in ("awrax_kernels", loop.__module__.partition(".")[0])]
        description = repr((loop.__name__, args, jax.__version__, machine_code.target(), sources))
        return cpu.Kernel(kept("kernels", description, lambda: cpu.generate(loop(*args))))

    cpu.check(made(sample.sample_loop))
    return made


MACHINE_CODE = FastPath(
    "generated CPU code", _load, (platform.system(), platform.machine()) == ("Linux", "x86_64")
)


def cpu_kernel(loop: Callable[..., Loop], *args: Hashable) -> Kernel | None:
    """The `Kernel` of `loop(*args)`, or None where it cannot be had and XLA must serve."""
    with _GENERATING:
        return _kernel(made, loop, args) if (made := MACHINE_CODE.get()) else None


@cache
def _kernel(
    made: Callable[..., Kernel], loop: Callable[..., Loop], args: tuple[Hashable, ...]
) -> Kernel | None:
    models = [each.model for each in args if isinstance(each, Program) and not each.is_scalar]
    if any(each.weights.size > MOST_WEIGHTS for each in models):
        return None
    try:
        return made(loop, *args)
    except Exception as error:
        if models and isinstance(error, NotImplementedError):  # the user's own code is no fault
            log.info("This model runs through XLA, since no machine code is made for %s", error)
        else:
            MACHINE_CODE.failed(error)
        return None
