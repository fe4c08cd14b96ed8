"""Compile a function to suit the device, with no change to any global setting."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache, wraps
from typing import Any

import jax
import numpy as np

from awrax_kernels._fast_path import switched_off

Function = Callable[..., Any]

CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}
QUICK_OPTIONS = {"xla_cpu_use_fusion_emitters": False}  # it halves the time to compile
# Otherwise sums by scattering, which the gradient of every gather is, come in any order.
ACCELERATOR_OPTIONS = {"xla_gpu_deterministic_ops": True}

# Cells that a task takes together on a CPU. An odd number of vectors keeps the rows of their arrays
# off the same cache sets.
CPU_BLOCK = 144
VECTOR_LANES = 16


def on_cpu() -> bool:
    """Whether JAX computes on the CPU unless told otherwise."""
    return jax.default_backend() == "cpu"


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


def tuned_jit(function: Function, *, donate_argnums: Sequence[int] = ()) -> Function:
    """`jax.jit` with a CPU's widest vectors, and with sums in a fixed order on a GPU.

    `simulate` needs no such help, but code of your own may gain. Positional arguments must be
    arrays or pytrees of arrays. Within `jit`, `grad` or `vmap` it is plain `jax.jit`.
    """
    return _jit(function, donate_argnums, CPU_OPTIONS)


def quickly_compiled(function: Function) -> Function:
    """`tuned_jit`, for a program of hundreds of small operations."""
    return _jit(function, (), CPU_OPTIONS | QUICK_OPTIONS)


def _jit(function: Function, donate_argnums: Sequence[int], cpu: Mapping[str, Any]) -> Function:
    nested = jax.jit(function, donate_argnums=donate_argnums)

    @cache
    def outermost() -> Function:
        for_cpu = {} if switched_off() else cpu
        options = known_options(for_cpu if on_cpu() else ACCELERATOR_OPTIONS)
        return jax.jit(function, donate_argnums=donate_argnums, compiler_options=options)

    @wraps(function)
    def call(*args: Any) -> Any:
        # Only the outermost `jit` may have options. Within another, even a new array is traced.
        if not is_traced((args, jax.device_put(0))):
            try:
                return outermost()(*args)
            except ValueError as error:  # as where it closes over what `grad` traces
                if "compiler_options" not in str(error):
                    raise
        return nested(*args)

    return call


def is_traced(args: Any) -> bool:
    """Whether any leaf of a pytree belongs to a `jit`, `grad` or `vmap` that is under way."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(args))
