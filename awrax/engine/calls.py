"""Drive the compiled kernel over any number of cells and days, in calls of one fixed shape."""

from collections.abc import Iterator
from functools import cache
from math import ceil, prod
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from awrax.base.calendars import STANDARD, Calendar
from awrax.engine.machine import Machine
from awrax_kernels._tuning import CPU_BLOCK
from awrax_kernels.awral.advance import BLOCK_AXIS, Blocks, Common, Program, compiled_advance
from awrax_kernels.awral.variables import STATES, in_use

CALL_DAYS = 128
COUPLED_DAYS = 32  # in a call that holds every cell
COUPLED_BLOCK = 1040  # cells; they come from memory each day, which is quicker in long runs
CPU_BLOCKS_PER_CALL = 32
DEVICE_SHARE = 0.4  # of an accelerator's memory, for the calls of all threads
DEVICE_ROUNDING = 1024  # cells
CONSTANTS_PER_CELL = 400  # with the compiler's scratch space
ALIGNMENT = 64  # bytes


class CallShape(NamedTuple):
    """The cells of one call: blocks of equal width, spread evenly over the devices."""

    blocks: int
    width: int
    devices: int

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
        return CallShape(devices * ceil(CPU_BLOCKS_PER_CALL / devices), CPU_BLOCK, devices)
    in_flight = 2 * machine.threads * CallShape(1, DEVICE_ROUNDING, 1).bytes(series, itemsize)
    fits = max(1, int(DEVICE_SHARE * machine.device_memory / in_flight))
    width = DEVICE_ROUNDING * min(fits, ceil(lanes / devices / DEVICE_ROUNDING))
    return CallShape(devices, width, devices)


def coupled_shape(machine: Machine, cells: int) -> CallShape:
    """Blocks for every cell at once."""
    devices = machine.devices
    if machine.device_memory is None:
        return CallShape(devices * ceil(cells / devices / COUPLED_BLOCK), COUPLED_BLOCK, devices)
    return CallShape(devices, DEVICE_ROUNDING * ceil(cells / devices / DEVICE_ROUNDING), devices)


def advance_lanes(
    program: Program,
    shape: CallShape,
    shared: np.ndarray,
    percentiles: np.ndarray,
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
    mesh = device_mesh(shape.devices)
    kernel = compiled_advance(program, mesh)
    place = NamedSharding(mesh, PartitionSpec(BLOCK_AXIS)) if mesh else None

    def launch() -> Iterator[tuple[Any, np.ndarray]]:
        """Start each call. Yield each result on the device, with the place that it belongs."""
        for first in range(0, count, shape.lanes):
            part = slice(first, min(first + shape.lanes, count))
            occupied = np.arange(shape.blocks) * shape.width < part.stop - first
            fields, carry = (
                jax.device_put(_to_blocks(rows, part, shape, len(rows)), place)
                for rows in (lanes.fields, lanes.carry)
            )
            for now, periods, daily in calls_over(days, period, CALL_DAYS, calendar):
                common = Common(shared, percentiles, *daily)
                forcing = tuple(_to_blocks(f[now], part, shape, CALL_DAYS) for f in lanes.forcing)
                blocks = Blocks((occupied * len(days[now])).astype(np.int32), fields, forcing)
                carry, written = kernel(common, jax.device_put(blocks, place), carry)
                yield written, totals[:, periods, part]
            yield (carry,), new_carry[np.newaxis, :, part]

    # Each call is sent before the last one's results are fetched, so transfers overlap computing.
    with jax.enable_x64(dtype == np.float64):
        waiting = None
        for launched in launch():
            if waiting:
                _collect(*waiting)
            waiting = launched
        if waiting:
            _collect(*waiting)
    return new_carry, totals


def calls_over(
    days: range, period: np.ndarray, length: int, calendar: Calendar = STANDARD
) -> Iterator[tuple[slice, slice, list[np.ndarray]]]:
    """For each call: its days, its rows of the totals, and the daily series of `Common`, padded."""
    continued, period = np.diff(period) == 0, period[1:] - period[1]
    for start in range(0, len(days), length):
        now = slice(start, start + length)
        slot = (period[now] - period[start]).astype(np.int32)
        daily = calendar.solar_day(np.array(days[now])), slot, continued[now]
        padded = [np.pad(each, (0, length - len(slot)), constant_values=1) for each in daily]
        yield now, slice(period[start], period[now][-1] + 1), padded


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array that JAX can use on the CPU without copying it."""
    size = prod(shape) * dtype.itemsize
    raw = np.empty(size + ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % ALIGNMENT :][:size].view(dtype).reshape(shape)


def carry_rows(program: Program) -> int:
    """The states, and then a running total for each output that is summed over a period."""
    return len(in_use(STATES, program.physics)) + program.totals * len(program.outputs)


@cache
def device_mesh(devices: int) -> Mesh | None:
    return Mesh(np.array(jax.local_devices()[:devices]), (BLOCK_AXIS,)) if devices > 1 else None


def _to_blocks(values: np.ndarray, part: slice, shape: CallShape, rows: int) -> np.ndarray:
    """Some lanes of `(rows, lanes)`, as `(blocks, rows, width)`. Idle blocks are left unset."""
    if part.stop <= values.shape[-1]:
        values = values[:, part]
    else:  # members share these cells
        values = values.take(np.arange(part.start, part.stop), axis=-1, mode="wrap")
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
