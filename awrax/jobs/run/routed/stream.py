"""Carry the land and then the river through each epoch."""

from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from awrax.base.periods import Periods
from awrax.engine.coupled import run_whole, tile_share
from awrax.engine.plan import Plan
from awrax.engine.reading import Reads
from awrax.engine.scheduler import Graph, Handle, Scheduler, send
from awrax.engine.stream import Stream, Tasks, program_for
from awrax.engine.tile_task import Epoch
from awrax.inputs.weather.own_days import Spans
from awrax.jobs.run.cold_start import ColdStream
from awrax.jobs.run.routed.land import (
    Epochs,
    Land,
    finish_coupled,
    period_totals,
    read_runoff,
    recharged,
    run_land,
)
from awrax.jobs.run.routed.river import (
    RECHARGE,
    Routed,
    river_inputs,
    route_member,
    write_cells,
    write_places,
)
from awrax.rivers.job import RoutedJob
from awrax.rivers.state import SEEPAGE, WATER
from awrax.store.checkpoint import Checkpoint
from awrax.store.writer import Writer
from awrax_kernels.awral.variables import OUTPUTS
from awrax_kernels.routing.variables import RIVER_OUTPUTS


class RoutedStream(Stream):
    """The river's cells lie in *lanes*: the first tile's, then the second's, and so on."""

    _job: RoutedJob

    def __init__(self, plan: Plan, scheduler: Scheduler, checkpoint: Checkpoint) -> None:
        super().__init__(plan, scheduler, checkpoint)
        job, stops = self._job, np.cumsum([len(tile.cells) for tile in plan.tiles])
        self._order = np.concatenate([tile.cells for tile in plan.tiles])
        self._shares = list(map(slice, [0, *stops[:-1]], stops))
        (self._river,) = send(scheduler, [river_inputs(job, self._order)])
        self._of_river = [name for name in job.outputs if name in (*RIVER_OUTPUTS, "balance_error")]
        self._recharges = job.config.settings.routing.recharges
        self._runs_ahead = not self._recharges and len(plan.member_groups) == 1
        self._waiting: list[Callable[[], None]] = []
        outputs = list(dict.fromkeys([*self._program.outputs, "qtot"]))
        config = job.config.with_values("output", variables=outputs, frequency="daily")
        daily = program_for(replace(job, config=config))
        forcing = dict.fromkeys([*daily.forcing, *["river_loss"] * self._recharges])
        self._daily = daily._replace(forcing=tuple(forcing))

    def advance(
        self,
        days: range,
        writer: Writer | None = None,
        tiles: Collection[int] | None = None,
        spans: Spans | None = None,
    ) -> Iterator[range]:
        """Where it can, the land runs an epoch ahead, so that no core waits for the river.

        Whenever an epoch is yielded, the checkpoint is at its end, and nothing is running.
        """
        if not self._runs_ahead:
            yield from super().advance(days, writer, tiles, spans)
            return
        checkpoint, behind = self._checkpoint, None
        for epoch in super().advance(days, writer, tiles, spans):
            ahead = checkpoint.carry, checkpoint.repairs
            if behind:
                finished, checkpoint.carry, checkpoint.repairs = behind
                yield finished
            behind = epoch, *ahead
            checkpoint.carry, checkpoint.repairs = ahead[0].copy(), ahead[1].copy()
        if behind:
            self._waiting.pop()()
            yield behind[0]

    def _run(self, epoch: Epoch, tiles: Collection[int], reads: Reads | None) -> None:
        checkpoint, periods = self._checkpoint, Periods("daily", self._job.days, self._job.calendar)
        epochs = Epochs(epoch._replace(program=self._daily, periods=periods), epoch)
        for group in self._plan.member_groups:
            with ThreadPoolExecutor(1) as pool:
                earlier = pool.submit(self._waiting.pop()) if self._waiting else None
                lands = self.compute(epoch.days, self._land_tasks(epochs, group), reads)
            if earlier:
                earlier.result()
            for tile, land in enumerate(lands):
                checkpoint.carry[self._place(tile, group)] = land.carry
                for repair, count in land.repairs.items():
                    checkpoint.repairs[repair if epoch.writer else f"{repair} in spin-up"] += count
            self._waiting.append(partial(self._run_river, epoch, group, lands))
            if not self._runs_ahead:
                self._waiting.pop()()

    def _run_river(self, epoch: Epoch, members: range, lands: list[Land]) -> None:
        routed, graph = self._route(epoch.days, members, lands), Graph()
        if epoch.writer:
            self._scheduler.compute(graph, list(self._writes(graph, epoch, members, lands, routed)))

    def _land_tasks(self, epochs: Epochs, members: range) -> Tasks:
        days, group = epochs.daily.days, slice(members.start, members.stop)
        carries = [self._checkpoint.carry[self._place(n, members)] for n in self._all_tiles]
        recharge: list[Any] = [None] * len(carries)
        if self._recharges:
            due = self._checkpoint.river[SEEPAGE][group, : len(days)].swapaxes(0, 1)
            recharge = [due[..., tile.cells].astype(self._job.dtype) for tile in self._plan.tiles]
        if not self._job.lateral:
            task = read_runoff if self._job.is_replay else run_land
            return self.for_each_tile([
                (n, (task, epochs, self.inputs[n], members, carries[n], recharge[n]))
                for n in self._all_tiles
            ])  # fmt: skip
        reading, states = self._reading(days), self._checkpoint.carry[: len(self._job.states)]

        def add(graph: Graph, pieces: Reads, pending: list[int]) -> list[Handle]:
            weather, runs = reading.add(graph, pieces, pending), []
            for row, member in enumerate(members):
                own = [
                    graph.add(
                        recharged, found, None if due is None else due[:, row : row + 1],
                        range(member, member + 1),
                    )
                    for found, due in zip(weather, recharge, strict=True)
                ]  # fmt: skip
                start = states[:, member].copy()
                runs.append(graph.add(run_whole, epochs.daily, self._whole, member, start, *own))
            return [
                graph.add(
                    finish_coupled, epochs, self.inputs[n], members, carries[n],
                    *(graph.add(tile_share, run, self._shares[n]) for run in runs),
                )
                for n in self._all_tiles
            ]  # fmt: skip

        return Tasks(reading.tiles, add)

    def _route(self, days: range, members: range, lands: list[Land]) -> list[Routed]:
        """Advance the river's state."""
        state, graph = self._checkpoint.river, Graph()
        names = (*self._of_river, *[RECHARGE] * self._recharges)
        boundary = self._job.rivers.boundary(days, self._job.calendar)
        tasks = [
            graph.add(
                route_member, self._river, names, member, state[WATER][member].copy(), boundary,
                *(land.daily["qtot"][:, row] for land in lands),
            )
            for row, member in enumerate(members)
        ]  # fmt: skip
        routed = self._scheduler.compute(graph, tasks)
        for member, (storage, daily) in zip(members, routed, strict=True):
            state[WATER][member] = storage
            if self._recharges:
                due = state[SEEPAGE][member]
                due[:] = np.roll(due, -len(days), axis=0)
                due[-len(days) :, self._order] = daily[RECHARGE]
        return routed

    def _writes(
        self, graph: Graph, epoch: Epoch, members: range, lands: list[Land], routed: list[Routed]
    ) -> Iterator[Handle]:
        on_grid = self._job.rivers.reaches.main is not None
        for name in self._of_river:
            in_cells = name == "balance_error" or (on_grid and name != "gauge_discharge")
            totals = []
            for row, (member, (_, daily)) in enumerate(zip(members, routed, strict=True)):
                values = daily[name]
                if name in lands[0].daily:
                    values = values + np.hstack([land.daily[name][:, row] for land in lands])
                totals.append(self._totals(epoch, name, member, values, in_cells))
            program = epoch.program._replace(outputs=(name,))
            alone = epoch._replace(program=program, declared=OUTPUTS | RIVER_OUTPUTS)
            if not in_cells:
                yield graph.add(write_places, alone, members, *totals)
                continue
            for tile, share in zip(self._plan.tiles, self._shares, strict=True):
                yield graph.add(write_cells, alone, tile, members, *(v[:, share] for v in totals))

    def _totals(
        self, epoch: Epoch, name: str, member: int, daily: np.ndarray, in_cells: bool
    ) -> np.ndarray:
        """The checkpoint keeps the open total, and has cells in the domain's order."""
        if not epoch.program.totals:
            return daily
        nothing = np.zeros((self._job.members, daily.shape[1]), daily.dtype)
        kept = self._checkpoint.river.setdefault(f"total_{name}", nothing)[member]
        order: Any = self._order if in_cells else slice(None)
        totals = period_totals(epoch, daily, kept[order])
        kept[order] = totals[-1]
        return totals


class ColdRoutedStream(ColdStream, RoutedStream):
    """Routes, and warns of a start from the default stores."""

    _job: RoutedJob
