"""Drive the compiled kernel over any number of cells and days, in calls of one fixed shape."""

from collections.abc import Callable, Iterator
from functools import cache
from math import ceil, prod
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from awrax.base.calendars import STANDARD, Calendar
from awrax.engine.kernel import accelerator
from awrax.engine.machine import Machine
from awrax_kernels._kernels import cpu_kernel
from awrax_kernels._tuning import CPU_BLOCK, VECTOR_LANES, on_cpu
from awrax_kernels.backends.fused import compiled_fused
from awrax_kernels.backends.lane import Program, advance_recipe, dates_of
from awrax_kernels.backends.xla import BLOCK_AXIS, Blocks, Common, compiled_advance

CALL_DAYS = 128
COUPLED_DAYS = 32  # in a call that holds every cell
CPU_BLOCKS_PER_CALL = 32
DEVICE_ROUNDING = 1024  # cells
CONSTANTS_PER_CELL = 400  # with the compiler's scratch space
ALIGNMENT = 64  # bytes


class CallShape(NamedTuple):
    """The cells of one call: blocks of equal width, spread evenly over the devices."""

    blocks: int
    width: int
    devices: int
    one_cpu: bool = False
    """Whether generated machine code serves, which needs no blocks."""

    @property
    def lanes(self) -> int:
        return self.blocks * self.width

    def bytes(self, series: int, itemsize: int, days: int = CALL_DAYS) -> int:
        """Memory for one call with this many daily inputs and outputs."""
        return self.lanes * (series * days + CONSTANTS_PER_CELL) * itemsize


class Lanes(NamedTuple):
    """What differs between cells. A lane is one member of one cell, and is the last axis."""

    fields: np.ndarray
    forcing: list[np.ndarray]
    """Each `(days, lanes)`, or `(days, cells)` where all members share it."""
    carry: np.ndarray


def call_shape(machine: Machine, lanes: int, series: int, itemsize: int) -> CallShape:
    """Cache-sized blocks for a CPU. For accelerators, one block each, as wide as memory allows."""
    devices = machine.devices
    if machine.device_memory is None:
        joined = 3 if lanes >= CPU_BLOCKS_PER_CALL * CPU_BLOCK else 1  # XLA is quicker on wide ones
        blocks = devices * ceil(CPU_BLOCKS_PER_CALL / joined / devices)
        return CallShape(blocks, joined * CPU_BLOCK, devices, devices == 1)
    # A task sends its next call before it fetches the last.
    in_flight = 2 * CallShape(1, DEVICE_ROUNDING, 1).bytes(series, itemsize)
    fits = max(1, int(accelerator.room(machine) / in_flight))
    width = DEVICE_ROUNDING * min(fits, ceil(lanes / devices / DEVICE_ROUNDING))
    return CallShape(devices, width, devices)


def coupled_shape(machine: Machine, cells: int) -> CallShape:
    """Blocks for every cell at once."""
    devices = machine.devices
    if machine.device_memory is None and devices == 1:
        return CallShape(ceil(cells / VECTOR_LANES), VECTOR_LANES, 1, one_cpu=True)
    return CallShape(devices, DEVICE_ROUNDING * ceil(cells / devices / DEVICE_ROUNDING), devices)


def advance_lanes(
    program: Program,
    shape: CallShape,
    shared: np.ndarray,
    lanes: Lanes,
    days: range,
    period: np.ndarray,
    calendar: Calendar = STANDARD,
) -> tuple[np.ndarray, np.ndarray]:
    """Run the lanes over some days. `period` numbers the day before and then each day.

    Returns the new carry, and totals of shape `(outputs, periods, lanes)`.
    """
    count, dtype = lanes.carry.shape[-1], lanes.carry.dtype
    totals = np.empty((len(program.outputs), period[-1] - period[1] + 1, count), dtype)
    new_carry = np.empty_like(lanes.carry)
    calls = list(calls_over(program, days, period, CALL_DAYS, calendar))
    work = _Work(program, shape, shared, lanes, calls, new_carry, totals)
    if shape.one_cpu and (code := cpu_kernel(advance_recipe(program, dtype))):
        _in_machine_code(work, code)
    else:
        with accelerator.turn(), jax.enable_x64(dtype == np.float64):
            _through_jax(work)
    return new_carry, totals


class _Work(NamedTuple):
    program: Program
    shape: CallShape
    shared: np.ndarray
    lanes: Lanes
    calls: list[tuple[slice, slice, list[np.ndarray]]]
    new_carry: np.ndarray
    totals: np.ndarray

    @property
    def parts(self) -> list[slice]:
        count, step = self.new_carry.shape[-1], self.shape.lanes
        return [slice(first, min(first + step, count)) for first in range(0, count, step)]


def _in_machine_code(work: _Work, kernel: Callable[..., None]) -> None:
    lanes = work.lanes
    for part in work.parts:
        carry = lanes.carry[:, part]
        for now, periods, daily in work.calls:
            dates, slots = (each[: now.stop - now.start] for each in daily)
            read = lanes.fields[:, part], carry, *(_of(f[now], part) for f in lanes.forcing)
            carry = np.empty(carry.shape, carry.dtype)
            kernel(work.shared, dates, slots, read, (carry, *work.totals[:, periods, part]))
        work.new_carry[:, part] = carry


def _through_jax(work: _Work) -> None:
    program, shape, shared, lanes, calls, new_carry, totals = work
    mesh = device_mesh(shape.devices)
    kernel = (compiled_advance if on_cpu() else compiled_fused)(program, mesh)
    place = NamedSharding(mesh, PartitionSpec(BLOCK_AXIS)) if mesh else None

    def launch() -> Iterator[tuple[Any, np.ndarray]]:
        """Start each call. Yield each result on the device, with the place that it belongs."""
        for part in work.parts:
            occupied = np.arange(shape.blocks) * shape.width < part.stop - part.start
            fields, carry = (
                jax.device_put(_to_blocks(rows, part, shape, len(rows)), place)
                for rows in (lanes.fields, lanes.carry)
            )
            for now, periods, (dates, slots) in calls:
                common = Common(shared, dates.astype(shared.dtype), slots)
                forcing = tuple(_to_blocks(f[now], part, shape, CALL_DAYS) for f in lanes.forcing)
                blocks = Blocks(occupied * np.int32(now.stop - now.start), fields, forcing)
                carry, written = kernel(common, jax.device_put(blocks, place), carry)
                yield written, totals[:, periods, part]
            yield (carry,), new_carry[np.newaxis, :, part]

    # Each call is sent before the last one's results are fetched, so transfers overlap computing.
    waiting = None
    for launched in launch():
        if waiting:
            _collect(*waiting)
        waiting = launched
    if waiting:
        _collect(*waiting)


def calls_over(
    program: Program, days: range, period: np.ndarray, length: int, calendar: Calendar = STANDARD
) -> Iterator[tuple[slice, slice, list[np.ndarray]]]:
    """For each call: its days, its rows of the totals, and the daily series of `Common`, padded."""
    continued, period = np.diff(period) == 0, period[1:] - period[1]
    for start in range(0, len(days), length):
        now = slice(start, min(start + length, len(days)))
        slot = (period[now] - period[start]).astype(np.int32)
        daily = dates_of(program, calendar.solar_day(np.array(days[now])), continued[now]), slot
        padded = [each[np.arange(length).clip(max=len(slot) - 1)] for each in daily]
        yield now, slice(period[start], period[now][-1] + 1), padded


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array that JAX can use on the CPU without copying it."""
    size = prod(shape) * dtype.itemsize
    raw = np.empty(size + ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % ALIGNMENT :][:size].view(dtype).reshape(shape)


@cache
def device_mesh(devices: int) -> Mesh | None:
    if devices == 1:
        return None
    # The default kind of axis differs between versions of JAX.
    return Mesh(np.array(jax.local_devices()[:devices]), (BLOCK_AXIS,), axis_types=(AxisType.Auto,))


def _of(values: np.ndarray, part: slice) -> np.ndarray:
    """Some lanes of `(rows, lanes)`, or of `(rows, cells)` where members share the cells."""
    first = part.start % values.shape[-1]
    if (stop := first + part.stop - part.start) <= values.shape[-1]:
        return values[:, first:stop]
    return values.take(np.arange(first, stop) % values.shape[-1], axis=-1)


def _to_blocks(values: np.ndarray, part: slice, shape: CallShape, rows: int) -> np.ndarray:
    """Those lanes, as `(blocks, rows, width)`. Idle blocks are left unset."""
    values = _of(values, part)
    blocks = aligned_empty((shape.blocks, rows, shape.width), values.dtype)

    used, (whole, rest) = len(values), divmod(values.shape[-1], shape.width)
    full = values[:, : whole * shape.width].reshape(used, whole, shape.width)
    blocks[:whole, :used] = full.swapaxes(0, 1)
    if rest:
        blocks[whole, :used, :rest] = values[:, -rest:]
        blocks[whole, :used, rest:] = values[:, -1:]
    return blocks


def _collect(results: Any, targets: np.ndarray) -> None:
    """The inverse of `_to_blocks`, for each result."""
    for blocks, target in zip(jax.device_get(results), targets, strict=True):
        width = blocks.shape[-1]
        used, (whole, rest) = len(target), divmod(target.shape[-1], width)
        full = target[:, : whole * width].reshape(used, whole, width)  # a view
        full[:] = blocks[:whole, :used].swapaxes(0, 1)
        if rest:
            target[:, -rest:] = blocks[whole, :used, :rest]
