"""Carry every tile through a span of days, one epoch at a time, and each through its stages."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import product, zip_longest
from typing import Any, NamedTuple, Protocol

import numpy as np

from awrax.base.periods import Periods
from awrax.base.progress import log
from awrax.engine.plan import MOST_KEPT_BYTES, Plan
from awrax.engine.reading import Reads, add_reads
from awrax.engine.scheduler import Graph, Handle, Scheduler, send
from awrax.engine.stages.aquifers import finish_tile, run_whole, tile_share, whole_of
from awrax.engine.stages.land import Land, Work, read_runoff, recharged, run_land
from awrax.engine.stages.rivers import RiverStage
from awrax.engine.tile_task import (
    Epoch,
    of_group,
    program_for,
    tile_fingerprints,
    tile_inputs,
    tile_weather,
)
from awrax.engine.tiles import lanes_of
from awrax.engine.weather import NeedsClimatology, monthly_means, monthly_sums
from awrax.inputs.weather.forcing import record_of
from awrax.inputs.weather.own_days import Spans
from awrax.store.checkpoint import Checkpoint
from awrax.store.fingerprints import Fingerprints, added, joined
from awrax.store.writer import Writer
from awrax_kernels.routing.variables import RIVER_OUTPUTS


class Tasks(NamedTuple):
    """Some tasks, each with a result for one tile."""

    tiles: list[int]
    add: Callable[[Graph, Reads, list[int]], list[Handle]]
    """Puts those with these numbers into a graph."""

    def beside(self, more: "Tasks") -> "Tasks":
        def add(graph: Graph, pieces: Reads, pending: list[int]) -> list[Handle]:
            own = [number for number in pending if number < len(self.tiles)]
            extra = [number - len(self.tiles) for number in pending[len(own) :]]
            return [*self.add(graph, pieces, own), *more.add(graph, pieces, extra)]

        return Tasks([*self.tiles, *more.tiles], add)


class Sampler(Protocol):
    """Looks at each epoch's weather as it is read. Its calls are those of `for_each_tile`."""

    def calls(self, days: range) -> list[tuple[int, tuple[Any, ...]]]: ...
    def take(self, results: list[Any]) -> None: ...


def _on(task: Callable[..., Any], epoch: Epoch, inputs: Any, share: Any, *rest: Any) -> Any:
    """A scheduler looks for handles only among a task's own arguments."""
    return task(Work(epoch, inputs, *share), *rest)


def _summed(shares: list[Fingerprints]) -> Fingerprints:
    names = dict.fromkeys(name for share in shares for name in share)
    return {name: added(*(share[name] for share in shares)) for name in names}


class Stream:
    """Advances a checkpoint's carry, and fills in its climatology, repairs and fingerprints."""

    def __init__(
        self,
        plan: Plan,
        scheduler: Scheduler,
        checkpoint: Checkpoint,
        sampler: Sampler | None = None,
    ) -> None:
        self._plan, self._scheduler, self._checkpoint = plan, scheduler, checkpoint
        self._job, self._program, self._sampler = plan.job, program_for(plan.job), sampler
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
            (self._whole,) = send(scheduler, [whole])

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
        job = self._job
        tiles = self._all_tiles if tiles is None or job.lateral or job.network else tiles
        periods = Periods(job.config.settings.output.frequency, job.days, job.calendar)
        declared = job.model.outputs | RIVER_OUTPUTS
        whole = Epoch(days, self._program, self._plan.call, periods, writer, declared, spans)
        river = RiverStage(self._plan, self._scheduler, self._checkpoint) if job.network else None
        epochs = self._epochs(whole, tiles, river)
        return river.following(epochs) if river else epochs

    def _epochs(
        self, whole: Epoch, tiles: Collection[int], river: RiverStage | None
    ) -> Iterator[range]:
        plan, days, groups = self._plan, whole.days, self._plan.member_groups
        # Aquifers and rivers hold a group's results for every cell, so groups take turns.
        turns = [[group] for group in groups] if self._job.lateral or river else [groups]
        epochs = plan.epochs(days)
        upcoming = None
        for epoch, following in zip_longest(epochs, epochs[1:]):
            current = upcoming or self._kept_reads.get(epoch)
            if whole.writer:  # the spin-up is over
                self._kept_reads.pop(epoch, None)
            upcoming = None
            reads = current() if current else None
            if plan.read_ahead and following and following not in self._kept_reads:
                reads = reads or self._start_reads(epoch, tiles)()
                upcoming = self._start_reads(following, tiles)
            for turn in turns:
                land = partial(self._run_land, list(product(tiles, turn)), reads)
                if river:
                    river.run(whole._replace(days=epoch), turn[0], land)
                else:
                    land(whole._replace(days=epoch), None)
            del current, reads, land
            yield epoch

    def keep_weather(self, spans: Collection[range]) -> None:
        """Hold as much of these spans' weather as there is room for, so that it is read once."""
        job, plan = self._job, self._plan
        weather = sum(sources[0].members for sources in job.forcing.values())
        room = min(MOST_KEPT_BYTES, plan.machine.memory - plan.peak_bytes())
        days = room / (weather * job.domain.size * job.dtype.itemsize)
        for epoch in (each for span in spans for each in plan.epochs(span)):
            if (days := days - len(epoch)) >= 0:
                self._kept_reads[epoch] = self._start_reads(epoch, self._all_tiles)

    def drop_weather(self, but: range) -> None:
        """Let go of the held weather, but for what a run of some days will read once more."""
        wanted = self._plan.epochs(but)
        self._kept_reads = {k: v for k, v in self._kept_reads.items() if k in wanted}

    def _start_reads(self, days: range, tiles: Collection[int]) -> Callable[[], Reads]:
        graph = Graph()
        reads = add_reads(graph, self._plan, days, self._job.forcing, tiles)
        finish = self._scheduler.start(graph, [piece for each in reads.values() for piece in each])
        counts = {tile: len(pieces) for tile, pieces in reads.items()}

        def handles() -> Reads:
            flat = iter(finish())
            return {tile: [next(flat) for _ in range(count)] for tile, count in counts.items()}

        return handles

    def weather(self, days: range, repairs: Counter[str], member: int = 0) -> np.ndarray:
        """One member's `(days, variables, cells)`, checked and filled."""
        job = self._job
        values = np.empty((len(days), len(job.forcing), job.domain.size), job.dtype)
        tasks = self._reading(days)
        for tile, result in zip(self._plan.tiles, self.compute(days, tasks), strict=True):
            own = [of_group(each, range(member, member + 1)) for each in result.values.values()]
            values[..., tile.cells] = np.concatenate(own, axis=1)
            repairs += result.repairs
        return values

    def _run_land(
        self,
        pairs: list[tuple[int, range]],
        reads: Reads | None,
        epoch: Epoch,
        due: np.ndarray | None,
    ) -> list[Land]:
        """Advance the carry of each tile and group of members. `due` is the river's recharge."""
        checkpoint, cells = self._checkpoint, [self._plan.tiles[tile].cells for tile, _ in pairs]
        places = [np.s_[:, g.start : g.stop, own] for (_, g), own in zip(pairs, cells, strict=True)]
        shares = [
            (group, checkpoint.carry[place], None if due is None else due[..., place[-1]])
            for (_, group), place in zip(pairs, places, strict=True)
        ]
        if self._job.lateral:
            tasks = self._with_aquifers(epoch, shares)
        else:
            task = run_land if self._job.states else read_runoff
            tasks = self.for_each_tile([
                (tile, (_on, task, epoch, self.inputs[tile], share))
                for (tile, _), share in zip(pairs, shares, strict=True)
            ])  # fmt: skip
        sampler = self._sampler if pairs[0][1].start == 0 else None
        if sampler:
            tasks = tasks.beside(self.for_each_tile(sampler.calls(epoch.days)))
        results = self.compute(epoch.days, tasks, reads)
        if sampler:
            sampler.take(results[len(pairs) :])
        for place, land in zip(places, results, strict=False):
            checkpoint.carry[place] = land.carry
            for repair, count in land.repairs.items():
                checkpoint.repairs[repair if epoch.writer else f"{repair} in spin-up"] += count
        return results[: len(pairs)]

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

    def _with_aquifers(self, epoch: Epoch, shares: list[Any]) -> Tasks:
        """Tiles read and write, and one task between them runs a member's every cell."""
        reading, members = self._reading(epoch.days), shares[0][0]

        def add(graph: Graph, pieces: Reads, pending: list[int]) -> list[Handle]:
            weather, runs = reading.add(graph, pieces, pending), []  # all finish, or none does
            for row, member in enumerate(members):
                only, carry = range(member, member + 1), self._checkpoint.carry[:, member].copy()
                own = [
                    found if due is None else graph.add(recharged, found, due[:, [row]], only)
                    for found, (*_, due) in zip(weather, shares, strict=True)
                ]
                runs.append(
                    graph.add(run_whole, epoch.daily or epoch, self._whole, member, carry, *own)
                )
            cut = (
                [graph.add(tile_share, run, own) for run in runs]
                for own in lanes_of(self._plan.tiles)
            )
            return [
                graph.add(_on, finish_tile, epoch, inputs, share, *own)
                for inputs, share, own in zip(self.inputs, shares, cut, strict=True)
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
