"""The generated kernel of a loop for the device in use, or else its plain form."""

import logging
import platform
import threading
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any

import jax
from jax import Array

from awrax_kernels._fast_path import FastPath, untransformed
from awrax_kernels._loop import Recipe
from awrax_kernels._tuning import on_cpu
from awrax_kernels.core.rollout import rollout_lanes

Kernel = Callable[..., None]
_IS_TESTED = (platform.system(), platform.machine()) == ("Linux", "x86_64")
_GENERATING = threading.Lock()


def _load(name: str, check: str) -> tuple[ModuleType, ModuleType]:
    library, device = (import_module(f"awrax_kernels._generated.{k}") for k in ("library", name))
    getattr(library, check)(device)
    return library, device


MACHINE_CODE = FastPath("generated CPU code", partial(_load, "cpu", "check_kernel"), _IS_TESTED)
CPU_GRADIENTS = FastPath(
    "generated CPU gradients", partial(_load, "cpu", "check_fused"), _IS_TESTED
)
FUSED_KERNEL = FastPath("fused GPU kernel", partial(_load, "gpu", "check_fused"))


def run_loop(recipe: Recipe, arrays: list[Array]) -> list[Array]:
    """`rollout_lanes`, by generated kernels wherever they can serve."""
    is_plain = jax.config.jax_disable_jit or any(map(_is_spread, arrays))  # type: ignore[attr-defined]
    if not is_plain and (fused := fused_loop(recipe)):
        return list(fused(arrays))
    return rollout_lanes(recipe.loop(), arrays)


def fused_loop(recipe: Recipe) -> Any:
    """Its `Fused` for JAX's usual device, or None."""
    path = CPU_GRADIENTS if on_cpu() else FUSED_KERNEL
    return (loaded := path.get()) and _fused(path, *loaded, recipe)


def cpu_kernel(recipe: Recipe) -> Kernel | None:
    """Its forward loop for NumPy's arrays, or None where that cannot be had and XLA must serve."""
    return (loaded := MACHINE_CODE.get()) and _kernel(*loaded, recipe)


@cache
def _fused(path: FastPath[Any], library: ModuleType, device: ModuleType, recipe: Recipe) -> Any:
    attempt = partial(_attempt, path, recipe)
    return attempt(library.fused_of, device, recipe, attempt)


@cache
def _kernel(library: ModuleType, device: ModuleType, recipe: Recipe) -> Any:
    return _attempt(MACHINE_CODE, recipe, lambda: device.Kernel(library.code_of(device, recipe)))


def _attempt(path: FastPath[Any], recipe: Recipe, make: Callable[..., Any], *args: Any) -> Any:
    try:
        with _GENERATING:
            return untransformed(partial(make, *args))
    except Exception as error:
        if isinstance(error, NotImplementedError) and not recipe.must_translate:
            message = "This model runs through XLA, since no code is generated for %s"
            logging.getLogger("awrax").info(message, error)
        elif _is_sound(recipe):
            path.failed(error)
        return None


def _is_sound(recipe: Recipe) -> bool:
    """A fault in the model itself is left for the plain loop to raise."""
    try:
        untransformed(recipe.loop().traced)
    except Exception:
        return False
    return True


def _is_spread(array: Array) -> bool:
    """Whether XLA divides it among devices, which it cannot do for a generated kernel."""
    mesh = jax.typeof(array).sharding.mesh
    return any(size > 1 and name not in mesh.manual_axes for name, size in mesh.shape.items())
