"""Compile a function to suit the device, with no change to any global setting."""

import threading
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache, wraps
from importlib import import_module
from types import ModuleType
from typing import Any

import jax
import numpy as np

from awrax_kernels._fast_path import FastPath

Function = Callable[..., Any]

CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
# Otherwise sums by scattering, which the gradient of every gather is, come in any order.
ACCELERATOR_OPTIONS = {"xla_gpu_deterministic_ops": True}

# Cells that a CPU carries through time together. Their constants and state stay in cache, and an
# odd number of 16-lane vectors keeps their arrays off the same cache sets.
CPU_BLOCK = 144
VECTOR_LANES = 16


def _load_tuned_loops() -> ModuleType:
    module = import_module("awrax_kernels._tuned_call")
    module.check()
    return module


TUNED_LOOPS = FastPath("tuned loops", _load_tuned_loops)


def on_cpu() -> bool:
    """Whether JAX computes on the CPU unless told otherwise."""
    return jax.default_backend() == "cpu"


def _tuning() -> ModuleType | None:
    return TUNED_LOOPS.get() if on_cpu() else None


def map_cases(function: Function, cases: Any) -> Any:
    """Over the first axis: in turn on a CPU, whose cache is small, and otherwise all at once."""
    return jax.lax.map(function, cases) if on_cpu() else jax.vmap(function)(cases)


def known_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The compiler options that this version of XLA has. It refuses a program with any other."""
    return {name: value for name, value in options.items() if _is_known(name, value)}


@cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda x: x, compiler_options={name: value}).lower(np.float32(0)).compile()
    except Exception:
        if name in ACCELERATOR_OPTIONS:
            warnings.warn(f"XLA has no {name}, so a GPU's last digits may vary", stacklevel=1)
        return False
    return True


def repeatable_jit(function: Function, *, donate_argnums: Sequence[int] = ()) -> Function:
    """`jax.jit`, with sums in a fixed order on a GPU too. It must be applied last."""
    options = None if on_cpu() else known_options(ACCELERATOR_OPTIONS)
    return jax.jit(function, donate_argnums=donate_argnums, compiler_options=options)


def tuned_jit(function: Function, *, donate_argnums: Sequence[int] = ()) -> Function:
    """`jax.jit` with faster loops on a CPU, and with sums in a fixed order on a GPU.

    `simulate` needs no such help, but loops of your own may gain. Positional arguments must be
    arrays or pytrees of arrays. Applied last, outside `grad` and `vmap`, it also uses a CPU's
    widest vectors. Where a version of JAX rejects the tuning, it warns and compiles the plain
    function.
    """
    outermost = tuned_within(lambda inner: inner, function, donate_argnums)

    @jax.jit
    def within(*args: Any) -> Any:
        tuning = _tuning()
        return (tuning.tuned_call(function) if tuning else function)(*args)

    @wraps(function)
    def call(*args: Any) -> Any:
        return (within if is_traced(args) else outermost)(*args)

    return call


def tuned_within(
    outer: Callable[[Function], Function], function: Function, donate_argnums: Sequence[int]
) -> Function:
    """`tuned_jit(outer(function))`, for an `outer` such as `shard_map` that hides the loops."""

    def tuned() -> Function | None:
        tuning = _tuning()
        return outer(tuning.rewrite_for_cpu(function)) if tuning else None

    return jit_or_plain(TUNED_LOOPS, tuned, outer(function), donate_argnums)


def jit_or_plain(
    path: FastPath[Any],
    faster: Callable[[], Function | None],
    function: Function,
    donate_argnums: Sequence[int] = (),
) -> Function:
    """Compile what `faster` gives, or where there is none or it fails, the function it equals."""
    nested = jax.jit(function, donate_argnums=donate_argnums)
    programs: dict[Hashable, Function] = {}
    compiling = threading.Lock()

    def compile_for(args: tuple[Any, ...]) -> Function:
        plain = repeatable_jit(function, donate_argnums=donate_argnums)
        if not (fast := faster()):
            return plain
        options = known_options(CPU_OPTIONS if on_cpu() else ACCELERATOR_OPTIONS)
        try:
            tuned = jax.jit(fast, donate_argnums=donate_argnums, compiler_options=options)
            tuned.lower(*args).compile()
        except Exception as error:
            nested.lower(*args)  # a fault in the function itself is raised here, as it stands
            path.failed(error)
            return plain
        return tuned

    def call(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        if is_traced(leaves):
            return nested(*args)
        signature = structure, tuple(map(jax.typeof, leaves))
        with compiling:
            if signature not in programs:
                programs[signature] = compile_for(args)
        return programs[signature](*args)

    return call


def is_traced(args: Any) -> bool:
    """Whether any leaf of a pytree belongs to a `jit`, `grad` or `vmap` that is under way."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(args))
