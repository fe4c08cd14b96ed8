"""Compile a function to suit the device, with no change to any global setting."""

import threading
import warnings
from collections.abc import Callable, Hashable, Sequence
from functools import wraps
from typing import Any

import jax

from awrax_kernels._rewrite import rewrite_for_cpu
from awrax_kernels._tuned_call import tuned_call

Function = Callable[..., Any]

CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
# Otherwise sums by scattering, which the gradient of every gather is, come in any order.
ACCELERATOR_OPTIONS = {"xla_gpu_deterministic_ops": True}

# Cells that a CPU carries through time together. Their constants and state stay in cache, and an
# odd number of 16-lane vectors keeps their arrays off the same cache sets.
CPU_BLOCK = 144
VECTOR_LANES = 16


def on_cpu() -> bool:
    """Whether JAX computes on the CPU unless told otherwise."""
    return jax.default_backend() == "cpu"


def map_cases(function: Function, cases: Any) -> Any:
    """Over the first axis: in turn on a CPU, whose cache is small, and otherwise all at once."""
    return jax.lax.map(function, cases) if on_cpu() else jax.vmap(function)(cases)


def repeatable_jit(function: Function, *, donate_argnums: Sequence[int] = ()) -> Function:
    """`jax.jit`, with sums in a fixed order on a GPU too. It must be applied last."""
    options = None if on_cpu() else ACCELERATOR_OPTIONS
    return jax.jit(function, donate_argnums=donate_argnums, compiler_options=options)


def tuned_jit(function: Function, *, donate_argnums: Sequence[int] = ()) -> Function:
    """`jax.jit` with faster loops on a CPU, and with sums in a fixed order on a GPU.

    `simulate` needs no such help, but loops of your own may gain. Positional arguments must be
    arrays or pytrees of arrays. Applied last, outside `grad` and `vmap`, it also uses a CPU's
    widest vectors. Where a version of JAX rejects the tuning, it warns and compiles the plain
    function.
    """
    outermost = tuned_within(lambda inner: inner, function, donate_argnums)
    within = jax.jit(tuned_call(function))

    @wraps(function)
    def call(*args: Any) -> Any:
        return (within if _is_traced(args) else outermost)(*args)

    return call


def tuned_within(
    outer: Callable[[Function], Function], function: Function, donate_argnums: Sequence[int]
) -> Function:
    """`tuned_jit(outer(function))`, for an `outer` such as `shard_map` that hides the loops."""

    def tuned(*args: Any) -> Any:
        return outer(rewrite_for_cpu(function) if on_cpu() else function)(*args)

    return jit_or_plain(tuned, outer(function), donate_argnums)


def jit_or_plain(
    faster: Function, function: Function, donate_argnums: Sequence[int] = ()
) -> Function:
    """Compile `faster` with the device's options, or if that fails, the function that it equals."""
    plain = jax.jit(function, donate_argnums=donate_argnums)
    programs: dict[Hashable, Function] = {}
    compiling = threading.Lock()

    def compile_for(args: tuple[Any, ...]) -> Function:
        kind, options = ("CPU", CPU_OPTIONS) if on_cpu() else ("GPU", ACCELERATOR_OPTIONS)
        try:
            tuned = jax.jit(faster, donate_argnums=donate_argnums, compiler_options=options)
            tuned.lower(*args).compile()
        except Exception as error:
            plain.lower(*args)  # a fault in the function itself is raised here, as it stands
            warnings.warn(f"{kind} tuning failed, so this will run slower: {error}", stacklevel=4)
            return plain
        return tuned

    def call(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        if _is_traced(leaves):
            return plain(*args)
        signature = structure, tuple(map(jax.typeof, leaves))
        with compiling:
            if signature not in programs:
                programs[signature] = compile_for(args)
        return programs[signature](*args)

    return call


def _is_traced(args: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(args))
