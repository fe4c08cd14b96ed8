"""Warm up the stores before the period: for some years, or until they settle."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from awrax.base.errors import AwraxError
from awrax.base.progress import log, progress
from awrax.engine.plan import Plan
from awrax.engine.scheduler import Scheduler
from awrax.engine.stream import Stream
from awrax.engine.tile_task import program_for
from awrax.inputs.job import Job
from awrax.inputs.weather.forcing import record_of, require_days
from awrax.inputs.weather.own_days import Spans, hull, spans_of
from awrax.store.checkpoint import Checkpoint


class Schedule(NamedTuple):
    """The spans of weather that spin-up runs through, with a checkpoint after each."""

    passes: list[range]
    weather: str
    own: list[Spans] | None = None
    """Each site's days within each pass, where they differ."""


def spinup_schedule(job: Job) -> Schedule:
    """Choose the weather for spin-up, and refuse forcing that cannot supply it."""
    asked = job.config.settings.spinup
    if not asked.years and not asked.equilibrium:
        return Schedule([], "")

    earliest = max(record_of(sources).start for sources in job.forcing.values())
    own = None if job.records is None else _own_passes(job, job.records, earliest)
    passes = list(map(hull, own)) if own else _passes(job, job.days.start, earliest)
    span = range(min(each.start for each in passes), max(each.stop for each in passes))
    try:
        require_days(job.forcing, span, job.config)
    except AwraxError as error:
        before = (job.days.start - earliest) // 365
        advice = f", or set spinup.years = {before}, which the earlier years can supply" * (
            0 < before < (asked.years or np.inf)
        )
        raise AwraxError(f"spin-up needs whole years of forcing: {error}{advice}") from None
    repeated = ", repeated" if len(set(passes)) < len(passes) else ""
    if own and any(np.ptp(each, axis=1).any() for each in own):
        return Schedule(passes, f"each site's own years{repeated}", own)
    return Schedule(passes, f"{job.calendar.span(span)}{repeated}")


def _passes(job: Job, start: int, earliest: int) -> list[range]:
    asked, cycle = job.config.settings.spinup, job.config.settings.spinup.cycle_years

    def years(first: int, stop: int) -> range:
        return range(*(job.calendar.years_after(start, each) for each in (first, stop)))

    if asked.equilibrium:
        return [years(0, cycle)] * max(1, asked.max_years // cycle)
    if years(-asked.years, 0).start >= earliest:
        return [years(year, year + 1) for year in range(-asked.years, 0)]
    return [years(year % cycle, year % cycle + 1) for year in range(-asked.years, 0)]


def _own_passes(job: Job, records: Spans, earliest: int) -> list[Spans]:
    """Those that each site would have alone."""
    by_site = []
    for cell, (first, stop) in enumerate(records.T.tolist()):
        passes = _passes(job, max(first, job.days.start), max(first, earliest))
        if stop <= job.days.start:  # it is never run
            passes = [range(stop, stop)] * len(passes)
        elif (needed := max(each.stop for each in passes)) > stop:
            raise AwraxError(
                f"spin-up needs whole years of forcing: {job.domain.describe(cell)} runs from "
                f"{job.calendar.span(range(first, stop))}, and its spin-up needs "
                f"{job.calendar.text(needed - 1)}; lower spinup.cycle_years, or leave the site out"
            )
        by_site.append(passes)
    return [spans_of(list(each)) for each in zip(*by_site, strict=True)]


def spun_up(
    plan: Plan, workers: Scheduler, shown: bool, schedule: Schedule | None = None
) -> tuple[Stream, Checkpoint]:
    """A stream and its checkpoint, on the eve of the period.

    Give `schedule` where the plan also streams observations, which need not cover a spin-up.
    """
    checkpoint = Checkpoint.before(plan.job, program_for(plan.job).carry_rows, list(plan.chunks))
    stream = Stream(plan, workers, checkpoint)
    schedule = schedule or spinup_schedule(plan.job)
    if schedule.passes:
        spin_up(plan, schedule, stream, checkpoint, lambda: None, shown)
    return stream, checkpoint


def spin_up(
    plan: Plan,
    schedule: Schedule,
    stream: Stream,
    checkpoint: Checkpoint,
    save: Callable[[], None],
    shown: bool,
    then: range = range(0),
) -> None:
    """Continue the checkpoint's spin-up to its end.

    Each cell stops when it has settled, so its result does not depend on the other cells. With
    lateral flow it does, so they stop together. `then` is the days that the stream will run next.
    """
    asked, passes = plan.job.config.settings.spinup, schedule.passes
    settled, states = checkpoint.settled, plan.job.states
    water = [row for row, state in enumerate(states.values()) if state.unit == "mm" or state.water]
    if len(set(passes)) < len(passes):
        stream.keep_weather(dict.fromkeys(passes))
    with progress("Spin-up", len(passes), shown) as report:
        while checkpoint.spinup_passes < len(passes) and not settled.all():
            before = checkpoint.carry.copy()
            busy = [n for n, tile in enumerate(plan.tiles) if not settled[:, tile.cells].all()]
            own = schedule.own[checkpoint.spinup_passes] if schedule.own else None
            for _ in stream.advance(passes[checkpoint.spinup_passes], tiles=busy, spans=own):
                note = f"{np.count_nonzero(~settled)} cells unsettled"
                report(checkpoint.spinup_passes, note if asked.equilibrium else schedule.weather)
            checkpoint.carry[len(states) :] = 0
            checkpoint.carry[:, settled] = before[:, settled]
            if asked.equilibrium:
                calm = np.abs(checkpoint.carry - before)[water].max(axis=0) <= asked.tolerance
                calm |= own is not None and own[0] == own[1]
                settled |= calm.all(axis=-1, keepdims=True) if plan.job.lateral else calm
            checkpoint.spinup_passes += 1
            save()
    stream.drop_weather(but=then)

    years = checkpoint.spinup_passes * (asked.cycle_years if asked.equilibrium else 1)
    checkpoint.spinup = f"{years} year{'s' * (years != 1)}, on the weather of {schedule.weather}"
    if asked.equilibrium:
        unsettled = np.count_nonzero(~settled)
        checkpoint.spinup += f"; {unsettled} cells had not settled to {asked.tolerance:g} mm"
        if unsettled:
            log.warning(
                "%d cells had not settled after %d years (see spinup.max_years)", unsettled, years
            )
    log.info("Spin-up: %s", checkpoint.spinup)
