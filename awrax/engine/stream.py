"""Carry every tile through a span of days, one epoch at a time."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from itertools import product, zip_longest
from typing import Any, NamedTuple

import numpy as np

from awrax.base.periods import SHORTEST_PERIOD, Periods
from awrax.base.progress import log
from awrax.engine.coupled import finish_tile, run_whole, tile_share, whole_of
from awrax.engine.kernel.calls import CALL_DAYS, COUPLED_DAYS
from awrax.engine.plan import COMFORTABLE_BYTES, Plan
from awrax.engine.reading import Reads, add_reads
from awrax.engine.scheduler import Graph, Handle, Scheduler, send
from awrax.engine.tile_task import Epoch, run_tile, tile_fingerprints, tile_inputs, tile_weather
from awrax.engine.weather import NeedsClimatology, monthly_means, monthly_sums
from awrax.inputs.job import Job
from awrax.inputs.weather.forcing import record_of
from awrax.inputs.weather.own_days import Spans
from awrax.rivers.job import RoutedJob
from awrax.store.checkpoint import Checkpoint
from awrax.store.fingerprints import Fingerprints, added, joined
from awrax.store.writer import Writer
from awrax_kernels.awral.advance import Program
from awrax_kernels.awral.variables import FORCING


def program_for(job: Job) -> Program:
    """What the kernel is compiled for. Spin-up uses it too, and drops the outputs."""
    settings = job.config.settings
    daily = settings.output.frequency == "daily"
    varied = [name for name, values in job.parameters.items() if values.size > 1]
    return Program(
        physics=job.physics,
        shared=tuple(name for name in job.parameters if name not in varied),
        fields=(*varied, *job.landscape.maps),
        forcing=tuple(name for name in job.forcing if name in FORCING),
        outputs=tuple(settings.output.variables),
        slots=(COUPLED_DAYS if job.lateral else CALL_DAYS)
        // SHORTEST_PERIOD[settings.output.frequency]
        + (0 if daily else 2),
        totals=not daily,
        stages=job.lateral.stages if job.lateral else (),
    )


class Tasks(NamedTuple):
    """Some tasks, each with a result for one tile."""

    tiles: list[int]
    add: Callable[[Graph, Reads, list[int]], list[Handle]]
    """Puts those with these numbers into a graph."""


def _summed(shares: list[Fingerprints]) -> Fingerprints:
    names = dict.fromkeys(name for share in shares for name in share)
    return {name: added(*(share[name] for share in shares)) for name in names}


class Stream:
    """Advances a checkpoint's carry, and fills in its climatology, repairs and fingerprints."""

    def __init__(self, plan: Plan, scheduler: Scheduler, checkpoint: Checkpoint) -> None:
        self._plan, self._scheduler, self._checkpoint = plan, scheduler, checkpoint
        self._job = plan.job
        self._program = program_for(plan.job)
        self._all_tiles = range(len(plan.tiles))
        self._kept_reads: dict[range, Callable[[], Reads]] = {}
        # Means that lack a month are computed again, since the record may have grown.
        checkpoint.climatology = {
            k: v for k, v in checkpoint.climatology.items() if not np.isnan(v).any()
        }
        tiles = [tile_inputs(plan.job, self._program, tile) for tile in plan.tiles]
        self.inputs = send(scheduler, tiles)
        """A handle to each tile's `TileInputs`."""
        if plan.job.lateral:
            whole = whole_of(tiles, plan.job.lateral.grid, plan.call)
            self._lanes, (self._whole,) = whole.lanes, send(scheduler, [whole])

    def advance(
        self,
        days: range,
        writer: Writer | None = None,
        tiles: Collection[int] | None = None,
        spans: Spans | None = None,
    ) -> Iterator[range]:
        """Run some days for some tiles, and yield each epoch as it is finished.

        `spans` limits each cell to some of the days, in place of its record.
        """
        plan, job = self._plan, self._job
        together = job.lateral or isinstance(job, RoutedJob)
        tiles = self._all_tiles if tiles is None or together else tiles
        periods = Periods(job.config.settings.output.frequency, job.days, job.calendar)
        epochs = plan.epochs(days)
        upcoming = None
        for epoch, following in zip_longest(epochs, epochs[1:]):
            current = upcoming or self._kept_reads.get(epoch)
            upcoming = None
            reads = current() if current else None
            if plan.read_ahead and following and following not in self._kept_reads:
                reads = reads or self._start_reads(epoch, tiles)()
                upcoming = self._start_reads(following, tiles)
            shared = Epoch(epoch, self._program, plan.call, periods, writer, spans=spans)
            self._run(shared, tiles, reads)
            del current, reads
            yield epoch

    def keep_weather(self, spans: Collection[range]) -> None:
        """Hold the weather of these spans in memory, if it is small, for repeated use."""
        job = self._job
        weather = sum(sources[0].members for sources in job.forcing.values())
        size = sum(map(len, spans)) * weather * job.domain.size * job.dtype.itemsize
        room = min(COMFORTABLE_BYTES / 4, self._plan.machine.memory - self._plan.peak_bytes())
        epochs = [epoch for span in spans for epoch in self._plan.epochs(span) if size <= room]
        self._kept_reads = {epoch: self._start_reads(epoch, self._all_tiles) for epoch in epochs}

    def _start_reads(self, days: range, tiles: Collection[int]) -> Callable[[], Reads]:
        graph = Graph()
        reads = add_reads(graph, self._plan, days, self._job.forcing, tiles)
        finish = self._scheduler.start(graph, [piece for each in reads.values() for piece in each])
        counts = {tile: len(pieces) for tile, pieces in reads.items()}

        def handles() -> Reads:
            flat = iter(finish())
            return {tile: [next(flat) for _ in range(count)] for tile, count in counts.items()}

        return handles

    def weather(self, days: range, repairs: Counter[str]) -> np.ndarray:
        """`(days, variables, cells)` for a job with one member, checked and filled."""
        job = self._job
        values = np.empty((len(days), len(job.forcing), job.domain.size), job.dtype)
        tasks = self._reading(days)
        for tile, result in zip(self._plan.tiles, self.compute(days, tasks), strict=True):
            values[..., tile.cells] = np.concatenate(list(result.values.values()), axis=1)
            repairs += result.repairs
        return values

    def _run(self, epoch: Epoch, tiles: Collection[int], reads: Reads | None) -> None:
        checkpoint, groups = self._checkpoint, self._plan.member_groups
        # With lateral flow, a group's results are held for every cell, so groups take turns.
        turns = [[group] for group in groups] if self._job.lateral else [groups]
        tasks_for = self._coupled if self._job.lateral else self._apart
        for pairs in (list(product(tiles, turn)) for turn in turns):
            results = self.compute(epoch.days, tasks_for(epoch, pairs), reads)
            for pair, result in zip(pairs, results, strict=True):
                checkpoint.carry[self._place(*pair)] = result.carry
                for repair, count in result.repairs.items():
                    checkpoint.repairs[repair if epoch.writer else f"{repair} in spin-up"] += count

    def _place(self, tile: int, members: range) -> Any:
        return np.s_[:, members.start : members.stop, self._plan.tiles[tile].cells]

    def _apart(self, epoch: Epoch, pairs: list[tuple[int, range]]) -> Tasks:
        carry = self._checkpoint.carry
        return self.for_each_tile([
            (tile, (run_tile, epoch, self.inputs[tile], group, carry[self._place(tile, group)]))
            for tile, group in pairs
        ])  # fmt: skip

    def _reading(self, days: range) -> Tasks:
        calls = [(n, (tile_weather, days, self.inputs[n])) for n in self._all_tiles]
        return self.for_each_tile(calls)

    def for_each_tile(self, calls: list[tuple[int, tuple[Any, ...]]]) -> Tasks:
        """Calls for single tiles. Each is given its tile's climatology and pieces as well."""

        def add(graph: Graph, pieces: Reads, pending: list[int]) -> list[Handle]:
            return [
                graph.add(*call, self._climatology_of(tile), *pieces.get(tile, []))
                for tile, call in (calls[number] for number in pending)
            ]

        return Tasks([tile for tile, _ in calls], add)

    def _coupled(self, epoch: Epoch, pairs: list[tuple[int, range]]) -> Tasks:
        """They all finish, or all lack a climatology."""
        reading, members = self._reading(epoch.days), pairs[0][1]

        def add(graph: Graph, pieces: Reads, pending: list[int]) -> list[Handle]:
            weather, carry = reading.add(graph, pieces, pending), self._checkpoint.carry
            runs = [
                graph.add(run_whole, epoch, self._whole, m, carry[:, m].copy(), *weather)
                for m in members
            ]
            shares = ([graph.add(tile_share, run, own) for run in runs] for own in self._lanes)
            return [
                graph.add(finish_tile, epoch, inputs, members, *own)
                for inputs, own in zip(self.inputs, shares, strict=True)
            ]

        return Tasks(reading.tiles, add)

    def compute(self, days: range, tasks: Tasks, reads: Reads | None = None) -> list[Any]:
        """Run tasks on the weather of some days, until none lacks a climatology."""
        results: dict[int, Any] = {}
        while pending := [number for number in range(len(tasks.tiles)) if number not in results]:
            graph, tiles = Graph(), {tasks.tiles[number] for number in pending}
            pieces = reads or add_reads(graph, self._plan, days, self._job.forcing, tiles)
            calls, lacking = tasks.add(graph, pieces, pending), set()
            notes = len(tiles) == len(self._all_tiles) and self._is_news(days)
            noting = self._fingerprinting(graph, pieces) if notes else []
            found = self._scheduler.compute(graph, [*calls, *noting])
            known = self._checkpoint.fingerprints
            known |= {k: joined(known.get(k), v) for k, v in _summed(found[len(calls) :]).items()}
            for number, result in zip(pending, found, strict=False):
                if isinstance(result, NeedsClimatology):
                    lacking.add(result.name)
                else:
                    results[number] = result
            self._checkpoint.climatology |= {name: self._monthly_means(name) for name in lacking}
        return [results[number] for number in range(len(tasks.tiles))]

    def fingerprints(self, days: range, names: Collection[str]) -> Fingerprints:
        """Those of some variables, as the files now stand."""
        graph = Graph()
        reads = add_reads(graph, self._plan, days, names, self._all_tiles)
        return _summed(self._scheduler.compute(graph, self._fingerprinting(graph, reads)))

    def _is_news(self, days: range) -> bool:
        """Whether the job could be resumed, and has yet to note some of these days."""
        noted = self._checkpoint.fingerprints.get("precip", np.empty((2, 0)))[0]
        is_noted = np.count_nonzero((days.start <= noted) & (noted < days.stop)) == len(days)
        return bool(self._job.config.settings.output.path) and not is_noted

    def _fingerprinting(self, graph: Graph, reads: Reads) -> list[Handle]:
        return [graph.add(tile_fingerprints, self.inputs[n], *own) for n, own in reads.items()]

    def _climatology_of(self, tile: int) -> dict[str, np.ndarray | None]:
        known = self._checkpoint.climatology | self._job.climatology
        cells = self._plan.tiles[tile].cells
        return {
            name: known[name][..., cells].astype(self._job.dtype) if name in known else None
            for name in self._job.config.settings.inputs.fill
        }

    def _monthly_means(self, name: str) -> np.ndarray:
        """Over the whole record, not the period, so that a run in parts fills gaps alike."""
        plan, sources = self._plan, self._job.forcing[name]
        log.info("%s has gaps: computing each cell's calendar-month means to fill them", name)
        members = sources[0].members
        sums = np.zeros((2, 12, members, self._job.domain.size), np.int64)
        for epoch in plan.epochs(record_of(sources)):
            graph = Graph()
            reads = add_reads(graph, plan, epoch, [name], self._all_tiles)
            tasks = [
                graph.add(monthly_sums, epoch, members, len(tile.cells), *reads[number])
                for number, tile in enumerate(plan.tiles)
            ]
            for tile, part in zip(plan.tiles, self._scheduler.compute(graph, tasks), strict=True):
                sums[..., tile.cells] += part
        return monthly_means(sums, self._job.dtype)
