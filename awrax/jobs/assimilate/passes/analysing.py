"""Analyse the period window by window, into the store, with a checkpoint now and then."""

import time
from collections.abc import Callable

import numpy as np

from awrax.base.periods import Periods
from awrax.base.progress import progress
from awrax.engine.plan import Plan
from awrax.engine.tile_task import Epoch, write_tile
from awrax.engine.tiles import Tile
from awrax.engine.weather_reader import WeatherReader
from awrax.inputs.weather.forcing import date_of
from awrax.jobs.assimilate.design import Design
from awrax.jobs.assimilate.network import Network
from awrax.jobs.assimilate.passes import part_task
from awrax.jobs.assimilate.passes.cycling import Cycling
from awrax.jobs.assimilate.passes.resume import Progress
from awrax.store.checkpoint import Checkpoint
from awrax.store.writer import Writer
from awrax_kernels.routing.variables import RIVER_OUTPUTS

CHECKPOINT_SECONDS = 5.0  # at least, between two


def analyse_period(
    design: Design,
    plan: Plan,
    cycling: Cycling,
    feed: WeatherReader,
    state: Progress,
    writer: Writer,
    save: Callable[[Progress], None],
    shown: bool,
) -> None:
    """Advance `state` to the end.

    The last checkpoint comes before the first window that new days would change. A period that is
    extended then does that window again, and has the same bits as one that was run whole.
    """
    job, horizon, run, network = design.job, design.method.horizon, state.run, design.network
    frequency = job.config.settings.output.frequency
    program = design.method.program._replace(
        outputs=tuple(design.outputs), totals=frequency != "daily"
    )
    windows, feed.by_stretch = design.windows(job.days), state.repairs
    last_final = max((each.stop for each in windows if design.is_final(each)), default=run.next_day)
    saved = time.monotonic()
    with progress("Assimilating", len(job.days) * job.domain.size, shown) as report:
        for days, fed in feed.windows(windows, run.next_day, horizon, design.weather_end):
            epoch = Epoch(
                days, program, plan.call, Periods(frequency, job.days), writer, design.outputs
            )
            tiles = _Tiles(plan.tiles, epoch, run.carry[:, 0])
            discharge = np.full(
                (len(days), len(network.rivers.reach) + 1 if network else 0), np.nan
            )
            rows = slice(days.start - job.days.start, days.stop - job.days.start)
            done = rows.start * job.domain.size
            state.record.begin(design, days, fed)
            for part, result in cycling.through(
                part_task.analyse, days, fed, state.ensemble, state.tuning
            ):
                tiles.add(part.cells.owned, np.stack([result.outputs[k] for k in program.outputs]))
                state.record.add(design, days, part, result)
                for total, own, sites in zip(state.sums, result.sums, part.sets, strict=True):
                    total.add(own, rows, sites.share.owned)
                state.costs += result.costs
                if part.river:
                    discharge[:, part.river.segments] = result.discharge
                report(done := done + len(days) * part.cells.own, f"to {date_of(days[-1])}")
            if network:
                _write_rivers(network, plan, epoch, run, discharge.astype(job.dtype))
            run.next_day = days.stop
            is_due = time.monotonic() - saved > CHECKPOINT_SECONDS
            if days.stop == last_final or (days.stop < last_final and is_due):
                save(state)
                saved = time.monotonic()


def _write_rivers(
    network: Network, plan: Plan, epoch: Epoch, run: Checkpoint, discharge: np.ndarray
) -> None:
    """From `(days, segments)`, with a last column of NaN for places that have no river."""
    for name in network.job.outputs:
        segments, are_cells = network.places(name)
        places = np.arange(len(segments))
        tiles = plan.tiles if are_cells else [Tile((slice(0, len(places)),), places, places)]
        own = epoch.of_output(name)._replace(declared=RIVER_OUTPUTS)
        totals = run.river.setdefault(f"total_{name}", np.zeros((1, len(places)), discharge.dtype))
        _Tiles(tiles, own, totals).add(places, discharge[np.newaxis, :, segments])


class _Tiles:
    """Gathers one window's outputs, and stores each tile as soon as all its cells have come."""

    def __init__(self, tiles: list[Tile], epoch: Epoch, totals: np.ndarray) -> None:
        """`totals` is `(outputs, cells)`, of the period that is open. It is kept up to date."""
        self._tiles, self._epoch, self._totals = tiles, epoch, totals
        self._tile_of, self._column_of = np.empty((2, totals.shape[-1]), int)
        for number, tile in enumerate(tiles):
            self._tile_of[tile.cells] = number
            self._column_of[tile.cells] = np.arange(len(tile.cells))
        self._lacking = [len(tile.cells) for tile in tiles]
        self._held: dict[int, np.ndarray] = {}

    def add(self, cells: np.ndarray, daily: np.ndarray) -> None:
        """`daily` is `(outputs, days, cells)`."""
        period = self._epoch.period
        totals = np.add.reduceat(daily, np.flatnonzero(np.diff(period[1:], prepend=-1)), axis=1)
        if period[0] == period[1]:
            totals[:, 0] += self._totals[:, cells]
        self._totals[:, cells] = totals[:, -1]
        for number in np.unique(self._tile_of[cells]).tolist():
            tile, within = self._tiles[number], self._tile_of[cells] == number
            if number not in self._held:
                self._held[number] = np.empty((*totals.shape[:2], len(tile.cells)), totals.dtype)
            self._held[number][..., self._column_of[cells[within]]] = totals[..., within]
            self._lacking[number] -= np.count_nonzero(within)
            if not self._lacking[number]:
                write_tile(self._epoch, tile, range(1), self._held.pop(number))
