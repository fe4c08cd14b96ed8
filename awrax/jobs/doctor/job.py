"""`awrax doctor`: does this machine give the right numbers, and how fast?"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version

import jax
import numpy as np

from awrax.base.errors import AwraxError
from awrax.engine.kernel.accelerator import explaining_a_full_device
from awrax.engine.kernel.calls import CALL_DAYS, Lanes, advance_lanes, call_shape
from awrax.engine.machine import Machine, this_machine
from awrax.jobs.doctor import case
from awrax_kernels._fast_path import SWITCH
from awrax_kernels._kernels import CPU_GRADIENTS, FUSED_KERNEL, MACHINE_CODE
from awrax_kernels.awral import simulate
from awrax_kernels.backends.lane import packed
from awrax_kernels.models import MODELS

TOLERANCE, GRADIENT_TOLERANCE = 1e-4, 1e-2
CPU_CELLS, DEVICE_CELLS = 2**14, 2**19  # that are timed
TIMINGS = 5


def examine() -> Iterator[str]:
    """Lines for the user, as they are found. Raises `AwraxError` if any number is wrong."""
    machine, errors = this_machine(), []
    yield f"awrax {version('awrax')}, JAX {jax.__version__}"
    yield f"Cores: {machine.threads}, with {machine.memory / 2**30:.1f} GiB of memory free"
    for device in jax.local_devices():
        limit = (device.memory_stats() or {}).get("bytes_limit")
        size = f", {limit / 2**30:.1f} GiB for JAX" if limit else ""
        yield f"Device {device.id}: {device.device_kind}{size}"
    if not machine.device_memory:
        yield "JAX finds no GPU. For an NVIDIA card, install awrax with its 'cuda' extra."

    def judged(name: str, error: float, tolerance: float) -> str:
        errors.append(not error <= tolerance)
        return f"  {name}: {'WRONG' if errors[-1] else 'ok'}, with a relative error of {error:.0e}"

    with explaining_a_full_device():
        yield "A synthetic year, against the Bureau's v5 program:"
        cells = DEVICE_CELLS if machine.device_memory else CPU_CELLS
        for dtype in "float32", "float64":
            totals = _runner(machine, dtype, cells // 16, case.DAYS)().sum(axis=1, dtype=float)
            expected = np.tile(list(case.TOTALS.values()), totals.shape[1] // case.CELLS)
            yield judged(f"Run in {dtype}", np.abs(totals / expected - 1).max(), TOLERANCE)
        for device in jax.local_devices():
            with jax.default_device(device):
                error = abs(float(_flow_per_rain(1.0)) / case.FLOW_PER_RAIN - 1)
            yield judged(f"Gradient on device {device.id}", error, GRADIENT_TOLERANCE)
        yield "Fast paths, without which plain JAX gives the same results more slowly:"
        for path in (FUSED_KERNEL,) if machine.device_memory else (MACHINE_CODE, CPU_GRADIENTS):
            yield f"  {path.name[0].upper()}{path.name[1:]}: {path.status()}"
        if any(errors):
            raise AwraxError(
                "this machine gives wrong numbers, so do not use it; "
                f"try {SWITCH}=off, JAX_PLATFORMS=cpu or another version of JAX, and report the "
                "lines above"
            )
        rate = cells * CALL_DAYS / _best_seconds(_runner(machine, "float32", cells, CALL_DAYS))
    where = "with transfers to and from the device" if machine.device_memory else "on one thread"
    yield f"Rate: {rate / 1e6:,.0f} million cell-days a second, in float32, {where}"


def _runner(machine: Machine, dtype: str, cells: int, days: int) -> Callable[[], np.ndarray]:
    """The case's cells, repeated, through the kernel of `awrax run`."""
    parameters, maps, forcing, _ = case.reference_case(dtype)
    program, shared, fields = packed(
        MODELS["v5"], parameters, maps, tuple(forcing), tuple(case.TOTALS), CALL_DAYS
    )
    repeated = partial(np.tile, reps=cells // case.CELLS)
    lanes = Lanes(
        repeated(fields),
        [repeated(values[:days]) for values in forcing.values()],
        np.full((program.carry_rows, cells), np.nan, dtype),
    )
    shape = call_shape(machine, cells, len(forcing) + len(case.TOTALS), lanes.carry.itemsize)
    return lambda: advance_lanes(program, shape, shared, lanes, range(days), np.arange(days + 1))[1]


@jax.jit
@jax.grad
def _flow_per_rain(multiplier: float) -> jax.Array:
    parameters, maps, forcing, days = case.reference_case("float32")
    wetter = forcing | {"precip": multiplier * forcing["precip"]}
    return simulate(parameters, maps, wetter, days, outputs=["qtot"]).outputs["qtot"].sum()


def _best_seconds(call: Callable[[], object]) -> float:
    seconds = []
    for _ in range(TIMINGS):
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    return min(seconds)
