"""Turn a study into a problem that the calibration package can evaluate."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from awrax.base.periods import day_of_year
from awrax.engine.kernel import accelerator
from awrax.engine.machine import Machine
from awrax.engine.scheduler import Graph, Scheduler, send
from awrax.gauges.blocks import block_loaders
from awrax.gauges.routed.batch import river_arrays, river_lead
from awrax.gauges.study import Study
from awrax_calibration.batches import (
    BLOCKS_PER_BATCH,
    Batch,
    Resident,
    Widths,
    as_one,
    lane_bytes,
    partition,
    starts_per_call,
    widths_for,
)
from awrax_calibration.objectives import Score
from awrax_calibration.problem import Call, Context, Problem
from awrax_calibration.programs import Setup
from awrax_calibration.routed import RoutedBatch
from awrax_calibration.space import Bounded
from awrax_kernels._tuning import CPU_BLOCK

SCRATCH = ".weather"


def cell_sets(study: Study, groups: list[str]) -> pd.DataFrame:
    """The study's rows with `catchment`, `group` and `unit` numbers.

    A unit is a cell under one parameter set. It is simulated once, however many catchments hold it.
    """
    rows = study.cells.assign(
        catchment=pd.Index(study.gauges).get_indexer(pd.Index(study.cells["gauge"]))
    )
    rows["group"] = pd.factorize(np.array(groups))[0][rows["catchment"]]
    rows["unit"] = rows.groupby(["cell", "group"]).ngroup()
    return rows


def cell_weights(rows: pd.DataFrame) -> sparse.csr_array:
    """`(units, catchments)`, from `cell_sets`."""
    return sparse.csr_array((rows["share"], (rows["unit"], rows["catchment"])))


@contextmanager
def open_problem(
    study: Study,
    groups: list[str],
    free: tuple[Bounded, ...],
    score: Score,
    scheduler: Scheduler,
    folder: Path | None,
    shown: bool,
) -> Iterator[Problem]:
    """Read the weather, and batch the catchments. `folder` takes any scratch files."""
    job, rows = study.job, cell_sets(study, groups)
    units = rows.groupby("unit")[["cell", "group"]].first()
    weights = cell_weights(rows)
    wide = _on_accelerator(study, len(units), scheduler.machine)
    width = wide.cells if wide else CPU_BLOCK
    routed = job.network
    if routed and units["cell"].duplicated().any():
        raise job.config.error(
            "calibration.sets",
            "gauges that share land cannot have different sets, since a routed cell runs once; "
            "put them in one region, or learn a calibration.mapping",
        )
    shares = [as_one(weights, width)] if routed else partition(weights, width)
    widest = max(len(share.catchments) for share in shares)

    def padded(values: np.ndarray, filler: float) -> np.ndarray:
        return np.pad(values, ((0, 0), (0, widest - values.shape[1])), constant_values=filler)

    # Padding repeats a real cell, with no weight.
    block_weights = [
        padded(weights[block][:, share.catchments].toarray() * (block >= 0)[:, np.newaxis], 0)
        for share in shares
        for block in share.cells
    ]
    cells = units["cell"].to_numpy()[np.vstack([share.cells for share in shares])]
    scratch = folder / SCRATCH if folder else Path(tempfile.mkdtemp(prefix="awrax-"))
    if folder:  # a killed job leaves its files
        shutil.rmtree(scratch, ignore_errors=True)
    try:
        names = [each.name for each in free]
        blocks = block_loaders(study, cells, block_weights, names, scheduler, scratch, shown)
        # Every call needs the only block, so it takes no more room by staying.
        loaders = map(Resident, blocks) if wide and len(cells) == 1 else iter(blocks)
        batches: list[Any] = [
            Batch(
                [next(loaders) for _ in share.cells],
                units["group"].to_numpy()[share.cells],
                {
                    k: padded(v[:, share.catchments], np.nan).astype(job.dtype)
                    for k, v in study.observed.items()
                },
                share.catchments,
                share.cells,
            )
            for share in shares
        ]
        context = _context(study, groups, free, score)
        if routed:
            lead = river_lead(job, context.setup.warmup_days)
            context = context._replace(setup=context.setup._replace(river_lead=lead))
            arrays = river_arrays(job, study.spans, lead + len(study.scored), cells.ravel(), names)
            batches = [RoutedBatch._make([*batches[0], arrays, routed.steps])]
        starts = wide.starts if wide else starts_per_call(cells.shape[1])
        yield Problem(
            context,
            send(scheduler, batches),
            [share.catchments for share in shares],
            starts if free and not job.model.networks else 1,
            partial(_run_tasks, scheduler),
            weights,
            scheduler.machine.devices * scheduler.machine.processes if wide else 0,
        )
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _on_accelerator(study: Study, cells: int, machine: Machine) -> Widths | None:
    if not machine.device_memory:
        return None
    job = study.job
    days = len(study.timelines.days) if study.timelines else sum(map(len, study.spans))
    sizes = len(job.forcing), len(study.observed), len(job.states), job.dtype.itemsize
    lane = lane_bytes(days, *sizes)
    least = BLOCKS_PER_BATCH * lane
    if job.network:  # a river needs all its cells at once, and its own past
        lane += 3 * days * job.dtype.itemsize * ceil(len(job.rivers.reach) / cells)
        least = cells * lane
    advice = "use fewer days or gauges"
    accelerator.require_room(job.config, machine, accelerator.TURNS * least, advice)
    return widths_for(cells, int(accelerator.room(machine) / lane))


def _context(study: Study, groups: list[str], free: tuple[Bounded, ...], score: Score) -> Context:
    job, days = study.job, np.concatenate(study.spans)
    group = pd.factorize(np.array(groups))[0]
    members = np.full((group.max() + 1, np.bincount(group).max()), -1)
    for number, row in enumerate(members):
        row[: np.count_nonzero(group == number)] = np.flatnonzero(group == number)
    depth = job.config.settings.calibration.soil_depth
    setup = Setup(job.model, free, tuple(study.observed), depth, len(days) - len(study.scored))
    return Context(setup, score, day_of_year(days), study.month, members, job.dtype)


def _run_tasks(
    scheduler: Scheduler, task: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]
) -> list[Any]:
    graph = Graph()
    return scheduler.compute(graph, [graph.add(_in_turn, task, *each) for each in arguments])


def _in_turn(task: Callable[..., Any], call: Call, *args: Any) -> Any:
    with accelerator.turn(call.number):
        return task(call, *args)
