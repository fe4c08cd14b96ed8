"""`awrax.assimilate`: correct a run with observations, and forecast from it."""

import json
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import counted, log
from awrax.engine.plan import Chunks, Plan, make_plan
from awrax.engine.revisions import require_unrevised
from awrax.engine.scheduler import Scheduler, open_scheduler
from awrax.engine.spinup import Schedule, spinup_schedule, spun_up
from awrax.engine.stream import Stream
from awrax.engine.weather import warn_of_repairs
from awrax.engine.weather_reader import WeatherReader
from awrax.gauges.routed.opening import with_rivers
from awrax.inputs.job import Job, open_job
from awrax.inputs.parameters.sets import GivenParameters, with_fitted_options
from awrax.inputs.weather.opening import GivenForcing
from awrax.jobs.assimilate.design import Design, member_count
from awrax.jobs.assimilate.draft import ANALYSIS, Draft
from awrax.jobs.assimilate.forecasts.outlook import outlook_dataset, scenarios_of
from awrax.jobs.assimilate.network import Network, require_assimilable
from awrax.jobs.assimilate.observations import Given, open_sets
from awrax.jobs.assimilate.passes.analysing import analyse_period
from awrax.jobs.assimilate.passes.cycling import Cycling, Ensemble
from awrax.jobs.assimilate.passes.preparing import Preparing, rescaling_spans
from awrax.jobs.assimilate.passes.record import Record
from awrax.jobs.assimilate.passes.resume import Progress, identity_of
from awrax.jobs.assimilate.results import Results, require_overlap
from awrax.jobs.assimilate.statistics import Sums
from awrax.rivers.land import assumed_landscape
from awrax.rivers.state import state_variables
from awrax.settings.config import ConfigSource, load_config
from awrax.store.checkpoint import identity_of as run_identity
from awrax.store.fingerprints import of_inflows, of_table
from awrax.store.folder import ResultFolder, result_folder
from awrax.store.rivers import routed_schema
from awrax.store.schema import Schema, output_schema, place_coords, status_attrs
from awrax.store.state_file import state_dataset
from awrax.store.writer import Writer
from awrax_calibration.assimilation.ensemble import Analysis
from awrax_calibration.assimilation.operators import InCell, Operator


def assimilate(
    config: ConfigSource = None,
    *,
    landscape: xr.Dataset | None = None,
    forcing: GivenForcing | None = None,
    parameters: GivenParameters | None = None,
    state: xr.Dataset | None = None,
    observations: Mapping[str, Given] | None = None,
    operators: Mapping[str, Operator | InCell] | None = None,
    analysis: Analysis | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    scheduler: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Assimilate, and return the analysis. Its `summary` attribute holds the statistics as JSON.

    With `output.path` set, that folder gets `analysis.zarr`, `state.nc`, `scores.csv`,
    `summary.json` and `report.html`, with any `forecasts.nc` and `outlook.nc`. Arguments not
    listed here are those of `awrax.run`.

    Args:
        observations: By the name of a set in the config, in place of its `files`.
        operators: New kinds of observation, by name. Each is a JAX function from one day's outputs
            by name to the value that would be observed in each cell, or an
            `awrax_calibration.Operator` that spans days or cells.
        analysis: In place of the filter's update, a JAX function of one place:
            `analysis(members, innovations, precision, key)`. It returns the new `members`, which
            are `(members, values)`. `innovations` are `(members, observations)`, and `precision`
            is one over each observation's variance, or 0 in a gap.
    """
    loaded = with_fitted_options(load_config(config, overrides))
    if loaded.settings.groundwater.lateral:
        raise loaded.error("groundwater.lateral", "is not for assimilate")
    if loaded.settings.output.state:
        raise loaded.error(
            "output.state", "is not for assimilate, which writes state.nc in its folder"
        )
    if routed := loaded.settings.routing.is_on:
        require_assimilable(loaded)
    asked = loaded.settings.assimilation
    if (asked.leads or asked.outlook) and not loaded.settings.output.path:
        log.warning("%s: without output.path, forecasts are scored but not kept", loaded.label)
    if analysis and "inflation" in asked.model_fields_set:
        log.warning("%s: assimilation.inflation has no effect with your own analysis", loaded.label)
    with ExitStack() as stack:
        folder = stack.enter_context(result_folder(loaded, "assimilate", resume, overwrite))
        heights = bool(operators) or any(
            "head" in (name, each.kind)
            for name, each in loaded.settings.assimilation.observations.items()
        )
        if routed and landscape is None:
            landscape = assumed_landscape(loaded, forcing, parameters)
        draft = Draft(folder)
        loaded, climate = (
            (draft.as_begun(loaded), draft.climate(loaded)) if resume else (loaded, None)
        )
        whole = open_job(
            loaded, landscape, forcing, parameters, state, elevation=heights, begun=climate
        )
        job, members = _single(whole)
        network = None
        if routed:
            rivers = replace(with_rivers(whole, state), state=job.state, members=1, ensemble=False)
            network = Network(rivers, loaded.outputs)
        schedule = spinup_schedule(job)  # refuses too little forcing, before observations are read
        scenarios = scenarios_of(job, landscape)
        sets = open_sets(job, observations or {}, operators or {}, network)
        workers = stack.enter_context(open_scheduler(loaded, scheduler))
        design = Design(job, sets, network, workers.machine, analysis)
        require_overlap(design)

        begun = draft.resumed(design) if resume else None
        observed = {k: v for each in sets for k, v in each.sources.items()}
        plan = make_plan(
            replace(job, forcing=job.forcing | observed),
            workers.machine,
            Chunks(*begun.run.chunks) if begun else None,
        )
        design.require_room(plan)
        cycling = Cycling(design, workers)
        found = begun or _begin(design, plan, cycling, schedule, members, workers, folder, progress)

        tables = {s.name: of_table(s.frames[0].reindex(job.days)) for s in sets if s.frames}
        tables |= of_inflows(network.job, job.days.stop) if network else {}
        require_unrevised(plan, workers, found.run, schedule, tables, str(folder.path), progress)

        store, schema = draft.store, _schema(design, found.run.chunks)
        stack.callback(store.drain if folder.path else store.remove)
        arrays = draft.open(job, schema, found, bool(begun))
        taken = ", ".join(each.name for each in sets if not each.settings.withheld)
        log.info("Assimilating %s into %s", taken, counted(job.domain.size, "cell"))
        feed, writer = (
            WeatherReader(plan, Stream(plan, workers, found.run)),
            Writer(store.location, arrays, False),
        )
        _check_later_weather(design, feed)
        try:
            analyse_period(design, plan, cycling, feed, found, writer, draft.save, progress)
        except AwraxError:
            if not begun and found.run.next_day == job.days.start:  # nothing is worth keeping
                draft.discard()
            raise

        outlook = (
            outlook_dataset(design, scenarios, found, workers, progress) if scenarios else None
        )
        results = Results(design, found, outlook)
        found.run.repairs += sum(found.repairs.values(), Counter())
        warn_of_repairs(found.run.repairs)
        store.mark(status_attrs(job, found.run, True) | {"summary": json.dumps(results.summary)})
        if not folder.path:
            return store.detached()
        store.drain()
        files = {ANALYSIS: Path(store.location), "state.nc": _ending(design, found)}
        folder.write(files | results.files(xr.open_zarr(store.location)), results.summary)
        return xr.open_zarr(folder.path / ANALYSIS)


def _begin(
    design: Design,
    plan: Plan,
    cycling: Cycling,
    schedule: Schedule,
    members: np.ndarray | None,
    workers: Scheduler,
    folder: ResultFolder,
    shown: bool,
) -> Progress:
    """Spin up, and fit all that is fitted. `members` are `(stores, members, cells)`, if given."""
    job, spans = design.job, rescaling_spans(design)
    stream, run = spun_up(plan, workers, shown, schedule)
    run.identity = run_identity(design.network.job if design.network else job)
    stores = design.first_rows(run.carry[: len(job.states), 0])
    run.carry = np.zeros((len(design.outputs), 1, job.domain.size), job.dtype)
    preparing = Preparing(design, spans, cycling, WeatherReader(plan, stream), workers, shown)
    if design.network and schedule.passes:
        stores = preparing.filled_rivers(stores, schedule.passes[-1])
    tuning = preparing.tuning(stores, folder.path if folder.path and folder.path.exists() else None)
    ensemble, record = Ensemble.about(stores, design.runs), Record.blank(design)
    if members is not None:
        own, ensemble.fresh[:] = ensemble.states[-design.members :], False
        own[:, : len(members)] = members.swapaxes(0, 1)
        if design.network:
            own[:, design.river_rows] = design.network.first_rows()
    correction, warning, learned = preparing.learn(tuning, ensemble, record)
    sums = [Sums.empty(len(job.days), design.site_count(each)) for each in design.sets]
    return Progress(
        run, identity_of(design), job.days.stop, ensemble, tuning, correction, record, sums,
        np.zeros(2), {}, learned, warning,
    )  # fmt: skip


def _check_later_weather(design: Design, feed: WeatherReader) -> None:
    """Forecasts run on past the period only where its weather is sound."""
    stop = design.job.days.stop
    try:
        if days := range(stop, min(stop + design.method.horizon, design.weather_end)):
            feed.read(days, counted=False)
    except AwraxError as error:
        design.weather_end = stop
        if design.settings.leads:
            log.warning("no day after period.end is forecast: %s", error)


def _schema(design: Design, chunks: list[Any]) -> Schema:
    schema = output_schema(design.job, chunks, design.outputs)
    schema.attrs["title"] = f"{design.job.model.title} analysis"
    if design.network:
        rivers = routed_schema(design.network.job, chunks)
        return schema._replace(
            sizes=rivers.sizes | schema.sizes,
            chunks=rivers.chunks | schema.chunks,
            fields=rivers.fields | schema.fields,
        )
    return schema


def _ending(design: Design, found: Progress) -> xr.Dataset:
    """The members' stores. Each is laid on the grid only as it is written."""
    job, members = design.job, found.ensemble.states[-design.members :]
    state = state_dataset(job, replace(found.run, carry=members[0, :, np.newaxis]))
    if network := design.network:
        water = network.river_state(members[:, design.river_rows])
        state.update(state_variables(replace(network.job, ensemble=design.members > 1), water))
    if design.members == 1:
        return state
    state = state.assign_coords(place_coords(job.domain, design.members))
    for row, name in enumerate(job.states):
        grid = dask.delayed(job.domain.unpack, traverse=False)(members[:, row, np.newaxis])
        values = dask.array.from_delayed(grid, (design.members, 1, *job.domain.shape), job.dtype)
        state[name] = ("member", *state[name].dims), values, state[name].attrs
    for axis in state.coords.values():
        axis.encoding["_FillValue"] = None
    return state


def _single(job: Job) -> tuple[Job, np.ndarray | None]:
    """The job with one member, and the members of its state if it has several."""
    if not job.ensemble:
        return job, None
    config, others = (
        job.config,
        [*map(len, job.parameters.values()), *(s[0].members for s in job.forcing.values())],
    )
    if max(others) > 1 or not job.state or job.state.values.shape[1] == 1:
        raise config.error(
            "assimilation",
            "makes its own ensemble, so give one set of parameters and of forcing; ensemble "
            "weather for a forecast goes in assimilation.outlook.forcing",
        )
    if job.members != member_count(config.settings.assimilation):
        raise config.error("assimilation.members", f"must be {job.members}, as in the state")
    if config.settings.spinup.years or config.settings.spinup.equilibrium:
        raise config.error("spinup", "cannot start from the members of an analysis")
    mean = job.state._replace(values=job.state.values.mean(axis=1, keepdims=True))
    return replace(job, state=mean, members=1, ensemble=False), job.state.values
