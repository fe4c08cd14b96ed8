"""The rivers: they take each epoch's runoff from the land, and may return their losses to it."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from awrax.base.periods import Periods
from awrax.engine.plan import Plan
from awrax.engine.scheduler import Graph, Handle, Scheduler, send
from awrax.engine.stages.land import Land, period_totals
from awrax.engine.stages.river_task import (
    RECHARGE,
    Routed,
    river_inputs,
    route_member,
    write_cells,
    write_places,
)
from awrax.engine.tile_task import Epoch, program_for
from awrax.engine.tiles import lanes_of
from awrax.rivers.state import SEEPAGE, WATER
from awrax.store.checkpoint import Checkpoint
from awrax_kernels.routing.variables import RIVER_OUTPUTS


class RiverStage:
    """The river's cells lie in *lanes*: the first tile's, then the second's, and so on."""

    def __init__(self, plan: Plan, scheduler: Scheduler, checkpoint: Checkpoint) -> None:
        self._plan, self._scheduler, self._checkpoint = plan, scheduler, checkpoint
        self._job = job = plan.job
        self._order = np.concatenate([tile.cells for tile in plan.tiles])
        (self._river,) = send(scheduler, [river_inputs(job, self._order)])
        self._of_river = [name for name in job.outputs if name in (*RIVER_OUTPUTS, "balance_error")]
        self._recharges = job.config.settings.routing.recharges
        self._lags = not self._recharges and len(plan.member_groups) == 1
        self._waiting: list[Callable[[], None]] = []
        outputs = list(dict.fromkeys([*job.config.settings.output.variables, "qtot"]))
        config = job.config.with_values("output", variables=outputs, frequency="daily")
        daily = program_for(replace(job, config=config))
        forcing = dict.fromkeys([*daily.forcing, *["river_loss"] * self._recharges])
        self._daily = daily._replace(forcing=tuple(forcing))

    def following(self, epochs: Iterator[range]) -> Iterator[range]:
        """Where it can, the river runs an epoch behind the land, so that no core waits for it.

        Whenever an epoch is yielded, the checkpoint is at its end, and nothing is running.
        """
        if not self._lags:
            yield from epochs
            return
        checkpoint, behind = self._checkpoint, None
        for epoch in epochs:
            ahead = checkpoint.carry, checkpoint.repairs
            if behind:
                finished, checkpoint.carry, checkpoint.repairs = behind
                yield finished
            behind = epoch, *ahead
            checkpoint.carry, checkpoint.repairs = ahead[0].copy(), ahead[1].copy()
        if behind:
            self._waiting.pop()()
            yield behind[0]

    def run(self, epoch: Epoch, members: range, run_land: Callable[..., list[Land]]) -> None:
        """`run_land(epoch, recharge)` gives each tile's runoff."""
        job, due = self._job, None
        if self._recharges:
            due = self._checkpoint.river[SEEPAGE][members.start : members.stop, : len(epoch.days)]
            due = due.swapaxes(0, 1).astype(job.dtype)
        daily = epoch._replace(
            program=self._daily, periods=Periods("daily", job.days, job.calendar)
        )
        with ThreadPoolExecutor(1) as pool:
            earlier = pool.submit(self._waiting.pop()) if self._waiting else None
            lands = run_land(epoch._replace(daily=daily), due)
        if earlier:
            earlier.result()
        self._waiting.append(partial(self._run_river, epoch, members, lands))
        if not self._lags:
            self._waiting.pop()()

    def _run_river(self, epoch: Epoch, members: range, lands: list[Land]) -> None:
        routed, graph = self._route(epoch.days, members, lands), Graph()
        if epoch.writer:
            self._scheduler.compute(graph, list(self._writes(graph, epoch, members, lands, routed)))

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
            alone = epoch.of_output(name)
            if not in_cells:
                yield graph.add(write_places, alone, members, *totals)
                continue
            for tile, share in zip(self._plan.tiles, lanes_of(self._plan.tiles), strict=True):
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
