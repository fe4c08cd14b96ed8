"""Each loop's code for a device, generated once and kept, so that later runs trace nothing."""

from collections.abc import Callable
from hashlib import sha256
from types import ModuleType
from typing import Any

import jax
import numpy as np

from awrax_kernels._generated import checks, loops
from awrax_kernels._generated.fused import Call, Fused, Moving
from awrax_kernels._kept import kept, source_of
from awrax_kernels._loop import Recipe

SAMPLE = Recipe(checks.sample_loop)


def code_of(device: ModuleType, recipe: Recipe, direction: str = "forward", *args: Any) -> bytes:
    """A user's own model is traced in each process, but is compiled only when it has changed."""

    def text() -> str:
        written = getattr(loops, direction)(recipe.loop(), device.WIDTH, device.ATTRIBUTES, *args)
        return str(device.module(written))

    if not recipe.is_ours:
        return kept("kernels", device.target() + (own := text()), lambda: device.compiled(own))
    packages = "awrax_kernels", recipe.make.__module__.partition(".")[0]
    what = recipe.make.__name__, recipe.args, direction, args
    how = jax.__version__, device.target(), list(map(source_of, packages))
    return kept("kernels", repr((what, how)), lambda: device.compiled(text()))


def fused_of(device: ModuleType, recipe: Recipe, attempt: Callable[..., Any]) -> Fused:
    """`attempt(make, *args)` makes the kernels of a derivative, or gives None if that fails."""
    found: dict[Moving, tuple[Call, Call] | None] = {}

    def made(fused: Fused, moving: Moving) -> tuple[Call, Call]:
        codes = [code_of(device, recipe, each, moving) for each in ("tangent", "backward")]
        tangent, backward = map(device.custom_call, codes)
        _check_on_a_card(fused, codes, moving, (tangent, backward))
        return tangent, backward

    def derivatives(fused: Fused, moving: Moving) -> tuple[Call, Call] | None:
        if moving not in found:
            found[moving] = attempt(made, fused, moving)
        return found[moving]

    code = code_of(device, recipe)
    fused = Fused(device, recipe.loop(), device.custom_call(code), derivatives)
    _check_on_a_card(fused, [code])
    return fused


def check_kernel(device: ModuleType) -> None:
    """Raise unless a CPU's code gives the right numbers on NumPy's arrays."""

    def run(arrays: list[np.ndarray]) -> Any:
        dates, uniform, *read = arrays
        written = list(map(np.zeros_like, read))
        device.Kernel(code_of(device, SAMPLE))(uniform, dates, range(len(dates)), read, written)
        return written

    checks.check_sample(run)


def check_fused(device: ModuleType) -> None:
    """Raise unless a small loop and its gradient are right when XLA calls them."""

    def check() -> None:
        fused = fused_of(device, SAMPLE, lambda make, *args: make(*args))
        checks.check_sample(jax.jit(fused))
        checks.check_sample_gradient(fused)

    _once(device, [code_of(device, SAMPLE)], check)


def _check_on_a_card(fused: Fused, codes: list[bytes], *args: Any) -> None:
    """The tests run a CPU's code. A card's is compiled by its own driver."""
    if fused.device.PLATFORM != "cpu":
        _once(fused.device, codes, lambda: checks.check_against_plain(fused, *args), "plain")


def _once(
    device: ModuleType, codes: list[bytes], check: Callable[[], None], name: str = ""
) -> None:
    """On each kind of device that is here. A check that passed is remembered."""

    def passed() -> bytes:
        check()
        return b""

    for kind, one in {each.device_kind: each for each in jax.local_devices()}.items():
        versions = jax.__version__, one.client.platform_version, source_of("awrax_kernels")
        description = repr((name, sha256(b"".join(codes)).hexdigest(), kind, versions))
        with jax.default_device(one):
            kept("checks", description, passed)
