"""An epoch with lateral flow: tiles read and write, and one task between them runs every cell."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import NamedSharding

from awrax.engine.kernel import accelerator
from awrax.engine.kernel.calls import (
    COUPLED_DAYS,
    CallShape,
    aligned_empty,
    calls_over,
    device_mesh,
)
from awrax.engine.kernel.coupled_days import OwnStep, coupled_days, own_step
from awrax.engine.stages.land import Advanced, Land, Work, finished
from awrax.engine.tile_task import Epoch, TileInputs, TileWeather, group_fields, of_group
from awrax.engine.weather import NeedsClimatology
from awrax_kernels.backends.coupled import BY_BLOCK, BY_DAY_AND_BLOCK, compiled_coupled
from awrax_kernels.backends.xla import Common
from awrax_kernels.lateral.grid import Grid


class Whole(NamedTuple):
    """Every tile's inputs. Lanes hold the first tile's cells, then the second's, and so on."""

    tiles: Sequence[TileInputs]
    grid: Grid
    """Numbered by lane."""
    fields: np.ndarray | None
    """`(blocks, fields, width)`, packed once where all members share them."""


def whole_of(tiles: Sequence[TileInputs], grid: Grid, shape: CallShape) -> Whole:
    """Renumber the grid. Spare lanes repeat the last cell, and nothing reads them."""
    order = np.concatenate([each.tile.cells for each in tiles])
    place = np.pad(grid.place[order], (0, shape.lanes - len(order)), "edge")
    grid = grid._replace(cell=np.argsort(order).astype(np.int32)[grid.cell], place=place)
    alike = all(len(row) == 1 for row in tiles[0].fields)
    return Whole(tiles, grid, _fields(tiles, 0, shape) if alike else None)


def _joined(parts: Sequence[np.ndarray], shape: CallShape, rows: int) -> np.ndarray:
    """Each tile's `(some rows, cells)`, as `(rows, blocks, width)`."""
    lanes, used = aligned_empty((rows, shape.lanes), parts[0].dtype), len(parts[0])
    cells = sum(part.shape[-1] for part in parts)
    np.concatenate(parts, axis=-1, out=lanes[:used, :cells])
    lanes[:used, cells:] = parts[-1][:, -1:]
    return lanes.reshape(rows, shape.blocks, shape.width)


def _by_block(parts: Sequence[np.ndarray], shape: CallShape) -> np.ndarray:
    """Each tile's `(rows, cells)`, as `(blocks, rows, width)`."""
    blocks = aligned_empty((shape.blocks, len(parts[0]), shape.width), parts[0].dtype)
    blocks[:] = _joined(parts, shape, len(parts[0])).swapaxes(0, 1)
    return blocks


def _fields(tiles: Sequence[TileInputs], member: int, shape: CallShape) -> np.ndarray:
    return _by_block([group_fields(each, range(member, member + 1))[:, 0] for each in tiles], shape)


def run_whole(
    epoch: Epoch,
    whole: Whole,
    member: int,
    carry: np.ndarray,
    *found: TileWeather | NeedsClimatology,
) -> Advanced | NeedsClimatology:
    """Advance one member's `(rows, cells)` carry, which is in the domain's order."""
    if lacking := [each for each in found if isinstance(each, NeedsClimatology)]:
        return lacking[0]
    weather = [each for each in found if isinstance(each, TileWeather)]
    program, shape, only = epoch.program, epoch.call, range(member, member + 1)
    fields = _fields(whole.tiles, member, shape) if whole.fields is None else whole.fields
    first = _by_block([carry[: program.carry_rows, each.tile.cells] for each in whole.tiles], shape)
    forcing = [[of_group(each.values[k], only)[:, 0] for each in weather] for k in program.forcing]
    step = shape.one_cpu and own_step(program, carry.dtype)
    with accelerator.turn(), jax.enable_x64(carry.dtype == np.float64):
        run = partial(_in_machine_code, step) if step else _through_jax
        final, totals = run(epoch, whole, fields, first, forcing)
    # Every member sees all of the forcing, so only the first reports on it.
    repairs = sum((each.repairs for each in weather if member == 0), Counter[str]())
    cells = carry.shape[-1]
    return Advanced(final[:, :cells], totals[..., :cells], repairs)


def _in_machine_code(
    step: OwnStep,
    epoch: Epoch,
    whole: Whole,
    fields: np.ndarray,
    first: np.ndarray,
    forcing: list[list[np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    def weather(day: int) -> list[np.ndarray]:
        parts = ([each[day : day + 1] for each in tiles] for tiles in forcing)
        return [_joined(each, epoch.call, 1).reshape(1, -1) for each in parts]

    days = len(epoch.days)
    ((_, _, daily),) = calls_over(
        epoch.program, epoch.days, epoch.period, days, epoch.periods.calendar
    )
    common = Common(whole.tiles[0].shared, *daily)
    series = map(weather, range(days))
    return coupled_days(step, epoch.program, common, whole.grid, fields, series, first)


def _through_jax(
    epoch: Epoch, whole: Whole, fields: Any, state: Any, forcing: list[list[np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    program, shape, period = epoch.program, epoch.call, epoch.period
    mesh, inputs = device_mesh(shape.devices), whole.tiles[0]
    by_block, by_day = (
        NamedSharding(mesh, spec) if mesh else None for spec in (BY_BLOCK, BY_DAY_AND_BLOCK)
    )
    totals = np.empty((len(program.outputs), period[-1] - period[1] + 1, shape.lanes), state.dtype)
    fields, state = jax.device_put((fields, state), by_block)
    calls = calls_over(program, epoch.days, period, COUPLED_DAYS, epoch.periods.calendar)
    for now, periods, (dates, slots) in calls:
        weather = tuple(_joined([t[now] for t in each], shape, COUPLED_DAYS) for each in forcing)
        state, written = compiled_coupled(program, mesh)(
            Common(inputs.shared, dates.astype(totals.dtype), slots),
            whole.grid,
            np.int32(now.stop - now.start),
            fields,
            jax.device_put(weather, by_day),
            state,
        )
        # A period that spans two calls takes the later total.
        for target, values in zip(totals[:, periods], written, strict=True):
            target[:] = np.asarray(values).reshape(len(values), -1)[: len(target)]
    return np.asarray(state).swapaxes(0, 1).reshape(-1, shape.lanes), totals


def tile_share(advanced: Advanced | NeedsClimatology, lanes: slice) -> Advanced | NeedsClimatology:
    """One tile's lanes, so that a cluster sends no more to the task that writes them."""
    if isinstance(advanced, NeedsClimatology):
        return advanced
    repairs = advanced.repairs if lanes.start == 0 else Counter()
    return Advanced(advanced.carry[:, lanes], advanced.totals[..., lanes], repairs)


def finish_tile(work: Work, *found: Advanced | NeedsClimatology) -> Land | NeedsClimatology:
    """As `run_land`, from each member's share of a run of every cell."""
    if isinstance(found[0], NeedsClimatology):
        return found[0]
    carries, totals, repairs = zip(*found, strict=True)
    return finished(work, Advanced(np.hstack(carries), np.concatenate(totals, axis=-1), repairs[0]))
