"""Compile the hillslope's programs, which are many small loops, with options that suit them."""

from collections.abc import Callable, Sequence
from functools import cache, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp

from awrax_kernels._fast_path import switched_off
from awrax_kernels._tuning import is_traced, known_options, on_cpu

Function = TypeVar("Function", bound=Callable[..., Any])
OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,  # later versions of XLA have dropped it
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 1,
}


def cpu_options() -> dict[str, Any]:
    """Options with which these programs compile sooner and run faster, where XLA has them."""
    return known_options(OPTIONS) if on_cpu() and not switched_off() else {}


def quick_jit(function: Function, static: Sequence[str] = ()) -> Function:
    """`jax.jit`, with the options wherever JAX allows them: outside any other transformation."""

    @cache
    def compiled(tuned: bool) -> Callable[..., Any]:
        options = cpu_options() if tuned else None
        return jax.jit(function, static_argnames=static, compiler_options=options)

    @wraps(function)
    def call(*args: Any, **named: Any) -> Any:
        # Inside `jit`, even a sum of constants is a tracer.
        return compiled(not is_traced((args, named, jnp.add(0, 0))))(*args, **named)

    return cast(Function, call)
