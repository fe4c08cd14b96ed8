"""`awrax.run`: from inputs to a stored water balance."""

from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any
from uuid import uuid4

import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.periods import Periods
from awrax.base.progress import counted, log
from awrax.base.progress import progress as progress_bar
from awrax.engine.plan import Chunks, Plan, make_plan
from awrax.engine.revisions import require_unrevised
from awrax.engine.scheduler import Cluster, Scheduler, open_scheduler
from awrax.engine.spinup import Schedule, spin_up, spinup_schedule
from awrax.engine.stream import Stream
from awrax.engine.tile_task import program_for
from awrax.engine.weather import warn_of_repairs
from awrax.gauges.routed.opening import open_run
from awrax.inputs.job import Job, open_config
from awrax.inputs.parameters.sets import GivenParameters
from awrax.inputs.weather.opening import GivenForcing
from awrax.jobs.run.cold_start import ColdStart, starts_cold
from awrax.jobs.run.ended_records import (
    drop_ended_stores,
    require_still_ended,
    warn_of_missing_stores,
)
from awrax.jobs.run.first_look import check_first_days
from awrax.jobs.run.permanent_snow import warn_of_permanent_snow
from awrax.settings.config import ConfigSource
from awrax.store.checkpoint import Checkpoint
from awrax.store.destination import Destination
from awrax.store.editions import climate_of_run, edition_of_run
from awrax.store.fingerprints import of_inflows
from awrax.store.folder import require_one_of
from awrax.store.lock import sole_writer
from awrax.store.state_file import save_state, state_path
from awrax.store.zarr_store import ZarrStore

BEST_COMPRESSION = 0.5  # with less disk than this share of the raw output, a run is refused


def run(
    config: ConfigSource = None,
    *,
    landscape: xr.Dataset | None = None,
    forcing: GivenForcing | None = None,
    parameters: GivenParameters | None = None,
    state: xr.Dataset | None = None,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    dry_run: bool = False,
    scheduler: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Run the model, and return its outputs.

    With `output.path` set, they are stored there and returned lazily. Without, they are in memory.

    Args:
        config: The path of a TOML file, or the same tables as a mapping.
        landscape: Used in place of `inputs.landscape`.
        forcing: One dataset or several, used in place of `inputs.forcing`.
        parameters: Numbers or DataArrays by name, or "pretrained-2", used in place
            of `model.parameters`.
        state: Used in place of `inputs.state`.
        overrides: Values by `"section.key"`, as `--set` gives them.
        resume: Continue an unfinished output, or extend a finished one with new days.
        overwrite: Replace an existing output.
        dry_run: Check the inputs, and return the size of the run in place of its outputs.
        scheduler: A `dask.distributed.Client`, or a scheduler's address. By default, threads.
        progress: Show progress on standard error.

    Raises:
        AwraxError: For bad input, or an output that cannot be written.
    """
    require_one_of(resume, overwrite)
    loaded = open_config("run", config, overrides)
    loaded = loaded.resuming(edition_of_run(loaded) if resume else None)
    begun = climate_of_run(loaded) if resume else None
    given, routing = (landscape, forcing, parameters, state), loaded.settings.routing
    job = open_run(loaded, *given, any_calendar=True, own_days=True, begun=begun)
    schedule = spinup_schedule(job)
    path = job.config.settings.output.path
    location = job.config.locate(path).rstrip("/") if path else f"memory://awrax-{uuid4().hex}"

    with ExitStack() as stack:
        lease = None if dry_run else stack.enter_context(sole_writer(location))
        if not path:
            stack.callback(ZarrStore(location).remove)
        destination = Destination(job, location, resume, overwrite, progress, lease)
        stack.callback(destination.drain)
        if (previous := destination.previous) and not routing.runoff:
            require_still_ended(job, previous, location)
        saved_state = state_path(job, previous, overwrite)
        workers = stack.enter_context(open_scheduler(job.config, scheduler))
        if isinstance(workers, Cluster) and location.startswith("memory://"):
            raise job.config.error(
                "output.path", "a cluster needs a store that its workers can reach"
            )
        plan = make_plan(job, workers.machine, Chunks(*previous.chunks) if previous else None)
        _require_room(plan, destination)
        spinning = [] if previous and previous.spinup else schedule.passes
        ahead = range(previous.next_day if previous else job.days.start, job.days.stop)
        if not routing.runoff:
            check_first_days(
                job, [*spinning, ahead], every_file=dry_run, fresh=not previous, shown=progress
            )
        checkpoint = previous or Checkpoint.before(
            job, program_for(job).carry_rows, list(plan.chunks)
        )
        tables = of_inflows(job, job.days.stop)
        require_unrevised(plan, workers, checkpoint, schedule, tables, location, progress)
        if dry_run:
            return _size_of(plan, schedule)

        if destination.is_complete and checkpoint.next_day == job.days.stop:
            log.info("%s is up to date", location)
        else:
            _stream(plan, schedule, workers, destination, checkpoint, progress)
        if saved_state:
            save_state(saved_state, job, checkpoint)
            warn_of_missing_stores(job)
        warn_of_repairs(checkpoint.repairs)
        warn_of_permanent_snow(job, checkpoint)
        return destination.open() if path else ZarrStore(location).detached()


def _stream(
    plan: Plan,
    schedule: Schedule,
    workers: Scheduler,
    destination: Destination,
    checkpoint: Checkpoint,
    shown: bool,
) -> None:
    job = plan.job
    remaining = range(checkpoint.next_day, job.days.stop)
    if remaining:
        log.info(
            "Running %s from %s", counted(job.domain.size, "cell"), job.calendar.span(remaining)
        )
    writer = destination.begin(checkpoint, [tile.window for tile in plan.tiles])
    cold = ColdStart(plan) if job.states and starts_cold(job, checkpoint) else None
    stream = Stream(plan, workers, checkpoint, cold)
    try:
        if schedule.passes and not checkpoint.spinup:
            save = partial(destination.commit, checkpoint)
            spin_up(plan, schedule, stream, checkpoint, save, shown, then=remaining)
        with progress_bar("Running", len(job.days), shown) as report:
            for epoch in stream.advance(remaining, writer):
                checkpoint.next_day, checkpoint.reached_end = (
                    epoch.stop,
                    epoch.stop == job.days.stop,
                )
                drop_ended_stores(job, checkpoint)
                destination.commit(checkpoint)
                report(epoch.stop - job.days.start, f"done to {job.calendar.text(epoch[-1])}")
    except AwraxError:
        if checkpoint.next_day == job.days.start and not checkpoint.spinup_passes:
            workers.drain()
            destination.abandon()
        raise
    destination.finish(checkpoint)
    if cold:
        cold.warn_of_borrowed_flow(workers)


def _output_bytes(job: Job, days: range) -> int:
    """The land cells' values, before compression."""
    output = job.config.settings.output
    periods = Periods(output.frequency, days, job.calendar).count if days else 0
    names = job.outputs or output.variables
    return (
        periods
        * len(set(names) - {"gauge_discharge"})
        * job.members
        * job.domain.size
        * job.dtype.itemsize
    )


def _require_room(plan: Plan, destination: Destination) -> None:
    job, previous = plan.job, destination.previous
    needed = _output_bytes(job, range(previous.next_day, job.days.stop) if previous else job.days)
    room, kind = destination.free_bytes(), "disk"
    if destination.location.startswith("memory://"):
        room, kind = (plan.machine.memory - plan.peak_bytes()) / 2, "memory"
    if BEST_COMPRESSION * needed > room:
        advice = "set output.path" if kind == "memory" else "free some space"
        raise job.config.error(
            "output",
            f"needs about {needed / 2**30:,.2f} GiB, which the {kind} cannot hold; {advice}, or "
            "write fewer variables, or monthly ones",
        )
    if needed > room:
        log.warning("the output may fill the %s: it is %.1f GiB uncompressed", kind, needed / 2**30)


def _size_of(plan: Plan, schedule: Schedule) -> xr.Dataset:
    job = plan.job
    return xr.Dataset({
        "cells": job.domain.size,
        "members": job.members,
        "start": job.calendar.stamps(job.days[0]),
        "end": job.calendar.stamps(job.days[-1]),
        "days": len(job.days),
        "spinup_days": sum(map(len, schedule.passes)),
        "tiles": len(plan.tiles),
        "memory_bytes": int(plan.peak_bytes()),
        "output_bytes": _output_bytes(job, job.days),
    })  # fmt: skip
