"""Carry parts of the cells through windows, a batch of parts at a time."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from awrax.engine.scheduler import Graph, Scheduler, send
from awrax.engine.tile_task import group_fields, tile_inputs
from awrax.engine.tiles import make_tiles
from awrax.inputs.job import Named
from awrax.jobs.assimilate.design import BATCH_BYTES, Design
from awrax.jobs.assimilate.parts import Part
from awrax.jobs.assimilate.passes.part_task import Given, Setup, Turn
from awrax_calibration.assimilation.cycle import Method
from awrax_calibration.assimilation.rescaling import Rescaling
from awrax_kernels.routing.basin import Boundary

PARTS_PER_THREAD = 8  # in a batch


class Ensemble(NamedTuple):
    """What is carried from one window to the next. Its arrays are changed in place."""

    states: np.ndarray
    """`(runs, rows, cells)`: the open loop, the analysis, and then any other members."""
    fresh: np.ndarray
    """`(cells,)`: those that have no members yet."""

    @classmethod
    def about(cls, rows: np.ndarray, runs: int) -> "Ensemble":
        """Every run at the same `(rows, cells)`."""
        return cls(np.repeat(rows[np.newaxis], runs, axis=0), np.ones(rows.shape[-1], bool))


class Tuning(NamedTuple):
    """What is fitted before the period is analysed."""

    rescalings: list[Rescaling]
    sizes: np.ndarray
    """`(sizes, cells)`, in the order of `ErrorSizes`."""


class Cycling:
    """Hands each part its share of a window, and puts its new states back."""

    def __init__(self, design: Design, scheduler: Scheduler, method: Method | None = None) -> None:
        self._design, self._scheduler, job = design, scheduler, design.job
        method = method or design.method
        self._forcing = method.program.forcing
        whole = tile_inputs(job, method.program, make_tiles(job.domain, job.domain.shape)[0])
        self._fields, self._places = group_fields(whole, range(1))[:, 0], job.domain.places
        sets = [each.settings for each in design.sets]
        setup = Setup(
            method, sets, whole.shared, design.longest, design.settings.seed, job.days.stop
        )
        (self._setup,) = send(scheduler, [setup])

    def through(
        self,
        task: Callable[..., Any],
        days: range,
        fed: Named,
        ensemble: Ensemble,
        tuning: Tuning,
        parts: list[Part] | None = None,
    ) -> Iterator[tuple[Part, Any]]:
        """Yield each part with the result of `task(setup, turn)`.

        A part's new states wait until no halo still needs its old ones.
        """
        parts = self._design.parts if parts is None else parts
        observed = [
            [frame.reindex(days).to_numpy() for frame in each.frames]
            or [fed[name][: len(days)] for name in each.sources if name in fed]
            or [np.broadcast_to(np.nan, (len(days), len(self._places)))]
            for each in self._design.sets
        ]
        network, ahead = self._design.network, range(days.start, days.start + len(fed["precip"]))
        boundary = network.boundary(ahead) if network else None
        last_read = np.zeros(len(self._places), int)
        for number, part in enumerate(parts):
            last_read[part.cells.numbers] = number
        waiting: deque[tuple[Part, np.ndarray]] = deque()
        done = 0
        for batch in self._batches(parts):
            graph = Graph()
            turns = (
                self._turn(part, days, fed, observed, ensemble, tuning, boundary) for part in batch
            )
            calls = [graph.add(task, self._setup, turn) for turn in turns]
            results = self._scheduler.compute(graph, calls)
            waiting += ((part, result.states) for part, result in zip(batch, results, strict=True))
            done += len(batch)
            for part, states in (waiting.popleft() for _ in range(len(waiting))):
                if last_read[part.cells.owned].max() >= done:
                    waiting.append((part, states))
                    continue
                ensemble.states[: len(states), :, part.cells.owned] = states[..., : part.cells.own]
                ensemble.fresh[part.cells.owned] = False
            yield from zip(batch, results, strict=True)

    def _batches(self, parts: list[Part]) -> Iterator[list[Part]]:
        machine = self._scheduler.machine
        most = PARTS_PER_THREAD * machine.threads * machine.processes
        batch: list[Part] = []
        size = 0
        for part in parts:
            size += (own := self._design.working_bytes(part))
            if batch and (len(batch) == most or size > BATCH_BYTES * machine.processes):
                yield batch
                batch, size = [], own
            batch.append(part)
        yield batch

    def _turn(
        self,
        part: Part,
        days: range,
        fed: Named,
        observed: list[list[np.ndarray]],
        ensemble: Ensemble,
        tuning: Tuning,
        boundary: Boundary | None,
    ) -> Turn:
        cells, given = part.cells.numbers, []
        for sites, arrays, rescaling in zip(part.sets, observed, tuning.rescalings, strict=True):
            values, *errors = (each[:, sites.share.numbers] for each in arrays)
            given.append(Given(values, next(iter(errors), None), rescaling.at(sites.share.numbers)))
        return Turn(
            part, days, self._places[cells], self._fields[:, cells], tuning.sizes[:, cells],
            [fed[name][:, cells] for name in self._forcing], given,
            ensemble.states[..., cells], ensemble.fresh[cells], boundary,
        )  # fmt: skip
