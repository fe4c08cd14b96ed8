"""Carry every tile through the windows: first the open loop where rescaling needs it, then all."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from awrax.base.errors import blaming
from awrax.base.periods import Periods
from awrax.base.progress import log, progress
from awrax.engine.plan import Plan
from awrax.engine.scheduler import Scheduler, send
from awrax.engine.stream import Stream
from awrax.engine.tile_task import Epoch
from awrax.engine.tiles import Tile
from awrax.inputs.weather.forcing import date_of
from awrax.jobs.assimilate.design import Design
from awrax.jobs.assimilate.statistics import Sums
from awrax.jobs.assimilate.tile_task import Turn, cycle_tile
from awrax.store.checkpoint import Checkpoint
from awrax.store.writer import Writer
from awrax_calibration.assimilation.rescaling import LEAST_PAIRS, Rescaling

VALUES_PER_FIT = 2**22


class Outcome(NamedTuple):
    states: np.ndarray
    """`(members, stores, cells)` at the end."""
    sums: list[Sums]
    costs: np.ndarray
    """4D-Var's, summed over windows and cells, before and after."""


class Cycling:
    """`plan` must hold the sets' sources among its forcing, and `stream` must read them.

    `stored` are the tiles of the output, which a joint analysis writes one by one.
    """

    def __init__(
        self,
        design: Design,
        plan: Plan,
        stored: list[Tile],
        stream: Stream,
        scheduler: Scheduler,
        checkpoint: Checkpoint,
        shown: bool,
    ) -> None:
        self._design, self._plan, self._stream = design, plan, stream
        self._scheduler, self._checkpoint, self._shown = scheduler, checkpoint, shown
        self._stored = stored
        self._days = design.job.days
        stores = checkpoint.carry[: len(design.job.states), 0]
        self._start = np.vstack([stores, np.zeros_like(stores[:1])])[np.newaxis]

    def rescalings(self, scratch: Path | None) -> list[Rescaling]:
        """Each set's. The records that they are fitted to wait on disk, in `scratch` if given."""
        design = self._design
        found = [
            Rescaling.uniform(*each.conversion, design.site_count(each)) for each in design.sets
        ]
        wanted = [n for n, each in enumerate(design.sets) if each.settings.rescale != "none"]
        if not wanted:
            return found
        with ExitStack() as stack:
            records = {}
            for number in wanted:
                shape = 2, len(self._days), design.site_count(design.sets[number])
                with blaming(
                    scratch or tempfile.gettempdir(), "cannot hold the record for rescaling"
                ):
                    file = stack.enter_context(tempfile.TemporaryFile(dir=scratch))
                    records[number] = np.memmap(file, design.job.dtype, "w+", shape=shape)
            for rows, cells, result in self._through(
                "Open loop", found, self._start.copy(), None, False
            ):
                for number, record in records.items():
                    record[:, rows, design.sites_of(design.sets[number], cells)] = result.pairs[
                        number
                    ]
            for number, record in records.items():
                found[number] = self._fitted(number, record)
        return found

    def analyse(
        self, rescalings: list[Rescaling], writer: Writer, members: np.ndarray | None
    ) -> Outcome:
        """`members` is `(stores, members, cells)`, where an earlier analysis left an ensemble."""
        design = self._design
        states = np.repeat(self._start, 1 + design.members, axis=0)
        if members is not None:
            states[1:, :-1] = members.swapaxes(0, 1)
        sums = [Sums.empty(len(self._days), design.site_count(each)) for each in design.sets]
        costs = np.zeros(2)
        for rows, cells, result in self._through(
            "Assimilating", rescalings, states, writer, members is None
        ):
            for each, total, part in zip(design.sets, sums, result.sums, strict=True):
                total.add(part, rows, design.sites_of(each, cells))
            costs += result.costs
            self._checkpoint.repairs += result.repairs
        return Outcome(states[1:, :-1], sums, costs)

    def _through(
        self,
        label: str,
        rescalings: list[Rescaling],
        states: np.ndarray,
        writer: Writer | None,
        disturb: bool,
    ) -> Iterator[tuple[slice, np.ndarray, Any]]:
        """Advance `states` in place. Yield each task's rows of the period, cells and result."""
        design, plan, stream = self._design, self._plan, self._stream
        setups = send(self._scheduler, design.tile_setups(plan, self._stored, rescalings))
        frequency = design.job.config.settings.output.frequency
        program = design.method.program._replace(
            outputs=tuple(design.outputs), totals=frequency != "daily"
        )
        totals = np.zeros((len(design.outputs), states.shape[-1]), states.dtype)
        with progress(label, len(self._days), self._shown) as report:
            for days in design.windows:
                epoch = Epoch(
                    days, program, plan.call, Periods(frequency, self._days), writer, design.outputs
                )
                held = [
                    [frame.reindex(days).to_numpy() for frame in each.frames]
                    for each in design.sets
                ]
                first = disturb and days.start == self._days.start
                turns = [
                    Turn(epoch, states[..., t.cells], totals[:, t.cells], held, first)
                    for t in plan.tiles
                ]
                calls = [
                    (n, (cycle_tile, turn, stream.inputs[n], setups[n]))
                    for n, turn in enumerate(turns)
                ]
                rows = slice(days.start - self._days.start, days.stop - self._days.start)
                for tile, result in zip(
                    plan.tiles, stream.compute(days, stream.for_each_tile(calls)), strict=True
                ):
                    states[..., tile.cells] = result.states
                    if writer:
                        totals[:, tile.cells] = result.totals
                    yield rows, tile.cells, result
                report(rows.stop, f"done to {date_of(days[-1])}")

    def _fitted(self, number: int, record: np.ndarray) -> Rescaling:
        each, width = self._design.sets[number], max(1, VALUES_PER_FIT // len(self._days))
        method, parts, lost = each.settings.rescale, [], 0
        for first in range(0, record.shape[-1], width):
            observed, modelled = np.array(record[..., first : first + width])
            parts.append(Rescaling.fitted(method, observed, modelled, each.conversion.scale))
            lost += int(np.sum(np.isnan(parts[-1].offset) & ~np.isnan(observed).all(axis=0)))
        if lost:
            log.warning(
                "%s: %d sites are left out, for under %d values or none that vary",
                each.name,
                lost,
                LEAST_PAIRS[method],
            )
        return Rescaling._make(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True))
