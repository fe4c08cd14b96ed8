"""The river's part in a routed epoch: one task takes a member's runoff through every reach."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from awrax.engine.kernel import accelerator
from awrax.engine.kernel.calls import aligned_empty
from awrax.engine.tile_task import Epoch, write_tile
from awrax.engine.tiles import Tile
from awrax.inputs.job import Job
from awrax_kernels._tuning import tuned_jit
from awrax_kernels.core.rollout import on_day, rollout_into
from awrax_kernels.routing.basin import (
    Basin,
    Boundary,
    local_inflow,
    river_of,
    route_day,
    water_unaccounted,
)
from awrax_kernels.routing.step import DAY, River

CALL_DAYS = 32
RECHARGE = "recharge"


class Places(NamedTuple):
    """Where outputs are written: at cells for a raster, and at reaches for a table."""

    foot: Any
    """The segment whose discharge each place shows, or -1."""
    of_segment: Any
    gauges: Any
    cell_area: Any


class RiverInputs(NamedTuple):
    """What the river needs in every epoch. It is sent to a worker once."""

    basin: Basin
    places: Places
    parameters: dict[str, np.ndarray]
    steps: int


class Routed(NamedTuple):
    storage: np.ndarray
    daily: dict[str, np.ndarray]
    """Each `(days, places)`."""


def river_inputs(job: Job, cells: np.ndarray) -> RiverInputs:
    """With the cells renumbered, so that they come in this order."""
    rivers, main, lane = job.rivers, job.rivers.reaches.main, np.argsort(cells).astype(np.int32)
    drains = rivers.basin.drains._replace(cell=lane[rivers.basin.drains.cell])
    basin = rivers.basin._replace(drains=drains, home=lane[rivers.basin.home])
    foot, of_segment = rivers.foot, rivers.reach
    if main is not None:
        foot, of_segment = np.where(main < 0, -1, rivers.foot[main])[cells], basin.home
    numbers = (each.astype(np.int32) for each in (foot, of_segment, rivers.gauges.segment))
    places = Places._make([*numbers, rivers.reaches.cell_area[cells]])
    parameters = {k: v[:, cells] if v.shape[1] > 1 else v for k, v in job.river_parameters.items()}
    return RiverInputs(basin, places, parameters, rivers.steps)


def route_member(
    inputs: RiverInputs,
    names: tuple[str, ...],
    member: int,
    storage: np.ndarray,
    boundary: Boundary,
    *runoff: np.ndarray,
) -> Routed:
    """Route each tile's `(days, cells)`. The river is always in float64, so that it loses nothing.

    One compiled program serves any number of days, so no cut between epochs changes a bit.
    """
    basin, places, parameters, steps = inputs
    own = {name: values[member % len(values)] for name, values in parameters.items()}
    days, order, cells = len(runoff[0]), basin.network.order, len(places.cell_area)
    joined = aligned_empty((CALL_DAYS, cells), runoff[0].dtype)
    widths = {"gauge_discharge": len(places.gauges), "balance_error": cells, RECHARGE: cells}
    daily = {k: np.empty((days, widths.get(k, len(places.foot))), joined.dtype) for k in names}
    with accelerator.turn(), jax.enable_x64(True):
        fixed, held = jax.device_put(((basin, places, own), storage[order]))
        written = {k: jnp.empty((CALL_DAYS, v.shape[1]), v.dtype) for k, v in daily.items()}
        for first in range(0, days, CALL_DAYS):
            now, count = slice(first, first + CALL_DAYS), min(CALL_DAYS, days - first)
            np.concatenate([each[now] for each in runoff], axis=1, out=joined[:count])
            padded = Boundary(*(np.pad(v[now], ((0, CALL_DAYS - count), (0, 0))) for v in boundary))
            held, written = _compiled(names, steps)(written, *fixed, held, count, joined, padded)
            for name in names:
                daily[name][now] = np.asarray(written[name])[:count]
    storage = np.empty_like(storage)
    storage[order] = held
    return Routed(storage, daily)


@cache
def _compiled(names: tuple[str, ...], steps: int) -> Callable[..., Any]:
    return tuned_jit(partial(_route_days, names, steps), donate_argnums=(0,))


def _route_days(
    names: tuple[str, ...],
    steps: int,
    written: dict[str, Array],
    basin: Basin,
    places: Places,
    parameters: dict[str, Array],
    storage: Array,
    count: Array,
    runoff: Array,
    boundary: Boundary,
) -> tuple[Array, dict[str, Array]]:
    river = river_of(basin, parameters, steps)

    def run_day(before: Array, day: Array) -> tuple[Array, dict[str, Array]]:
        after, found = river_day(basin, places, river, before, *on_day((runoff, boundary), day))
        return after, {name: found[name].astype(runoff.dtype) for name in names}

    return rollout_into(run_day, storage, count, jnp.arange(CALL_DAYS), written)


def river_day(
    basin: Basin, places: Places, river: River, before: Array, runoff: Array, today: Boundary
) -> tuple[Array, dict[str, Array]]:
    """The segments' water at the end of a day, and every output of the river."""

    def at_places(values: Array) -> Array:
        return jax.ops.segment_sum(values, places.of_segment, len(places.foot))

    def as_depth(volume: Array) -> Array:
        in_cells = jax.ops.segment_sum(volume, basin.home, len(places.cell_area))
        return 1000 * in_cells / places.cell_area

    after, flows = route_day(basin, river, before, runoff, today)
    inflow = local_inflow(basin, runoff, today.measured)
    return after, {
        "discharge": jnp.where(places.foot < 0, jnp.nan, flows.discharge[places.foot]),
        "gauge_discharge": flows.discharge[places.gauges],
        "river_storage": at_places(after),
        "transmission_loss": at_places(flows.lost),
        "withdrawal": at_places(flows.withdrawn),
        "balance_error": as_depth(water_unaccounted(basin, inflow, flows, after - before)),
        RECHARGE: as_depth(DAY * flows.lost),
    }


def write_cells(epoch: Epoch, tile: Tile, members: range, *totals: np.ndarray) -> None:
    """One output, from each member's `(periods, cells)` of the tile."""
    lanes = totals[0] if len(totals) == 1 else np.hstack(totals)
    write_tile(epoch, tile, members, lanes[np.newaxis])


def write_places(epoch: Epoch, members: range, *totals: np.ndarray) -> None:
    """One output over reaches or gauges, from each member's `(periods, places)`."""
    count = totals[0].shape[1]
    every = Tile((slice(0, count),), np.arange(count), np.arange(count))
    write_cells(epoch, every, members, *totals)
