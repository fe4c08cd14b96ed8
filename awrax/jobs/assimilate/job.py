"""`awrax.assimilate`: correct a run with observations, by 4D-Var or an ensemble Kalman filter."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr

from awrax.base.errors import blaming
from awrax.base.progress import log
from awrax.engine.plan import make_plan
from awrax.engine.scheduler import Cluster, open_scheduler
from awrax.engine.spinup import spinup_schedule, spun_up
from awrax.engine.weather import warn_of_repairs
from awrax.inputs.job import Job, open_job
from awrax.inputs.parameters.sets import GivenParameters, with_fitted_options
from awrax.inputs.weather.opening import GivenForcing
from awrax.jobs.assimilate.cycling import Cycling
from awrax.jobs.assimilate.design import Design, member_count
from awrax.jobs.assimilate.observations import Given, open_sets
from awrax.jobs.assimilate.results import require_overlap, result_files, summarise
from awrax.settings.config import ConfigSource, load_config
from awrax.store.folder import result_folder
from awrax.store.schema import output_schema, status_attrs
from awrax.store.state_file import state_dataset
from awrax.store.writer import Writer
from awrax.store.zarr_store import ZarrStore
from awrax_calibration.assimilation.operators import Operator

ANALYSIS = "analysis.zarr"


def assimilate(
    config: ConfigSource = None,
    *,
    landscape: xr.Dataset | None = None,
    forcing: GivenForcing | None = None,
    parameters: GivenParameters | None = None,
    state: xr.Dataset | None = None,
    observations: Mapping[str, Given] | None = None,
    operators: Mapping[str, Operator] | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    scheduler: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Assimilate, and return the analysis. Its `summary` attribute holds the statistics as JSON.

    With `output.path` set, that folder gets `analysis.zarr`, `state.nc`, `scores.csv`,
    `summary.json` and `report.html`. Arguments not listed here are those of `awrax.run`.

    Args:
        observations: By the name of a set in the config, in place of its `files`.
        operators: New kinds of observation, by name. Each is a JAX function from one day's outputs
            by name to the value that would be observed in each cell.
    """
    loaded = with_fitted_options(load_config(config, overrides))
    if loaded.settings.groundwater.lateral:
        raise loaded.error("groundwater.lateral", "is not for assimilate")
    if loaded.settings.output.state:
        raise loaded.error(
            "output.state", "is not for assimilate, which writes state.nc in its folder"
        )
    with ExitStack() as stack:
        folder = stack.enter_context(result_folder(loaded, "assimilate", False, overwrite))
        heights = bool(operators) or any(
            "head" in (name, each.kind)
            for name, each in loaded.settings.assimilation.observations.items()
        )
        job, members = _single(
            open_job(loaded, landscape, forcing, parameters, state, elevation=heights)
        )
        schedule = spinup_schedule(
            job
        )  # refuses too little forcing, before any observation is read
        design = Design(job, open_sets(job, observations or {}, operators or {}))
        require_overlap(design)
        workers = stack.enter_context(open_scheduler(loaded, scheduler))
        if isinstance(workers, Cluster) and not folder.path:
            raise loaded.error("output.path", "a cluster needs a folder that its workers can reach")

        observed = {k: v for each in design.sets for k, v in each.sources.items()}
        tiled = make_plan(replace(job, forcing=job.forcing | observed), workers.machine)
        plan = tiled.in_one_piece() if design.joint else tiled
        design.require_room(plan)
        stream, checkpoint = spun_up(plan, workers, progress, schedule)

        store = ZarrStore(
            str(folder.path / f".{ANALYSIS}") if folder.path else f"memory://awrax-{uuid4().hex}"
        )
        stack.callback(store.remove)
        stack.callback(workers.drain)
        schema = output_schema(job, checkpoint.chunks, design.outputs)
        schema.attrs["title"] = "AWRA-L analysis"
        with blaming(store.location, "cannot be written"):
            store.remove()
            writer = Writer(
                store.location, store.prepare(schema, status_attrs(job, checkpoint, False)), False
            )
        log.info(
            "Assimilating %s into %s cells",
            ", ".join(e.name for e in design.sets if not e.settings.withheld),
            f"{job.domain.size:,}",
        )
        cycling = Cycling(design, plan, tiled.tiles, stream, workers, checkpoint, progress)
        outcome = cycling.analyse(cycling.rescalings(folder.path), writer, members)

        checkpoint.next_day, checkpoint.carry = job.days.stop, outcome.states.swapaxes(0, 1)
        summary = summarise(design, outcome)
        warn_of_repairs(checkpoint.repairs)
        store.mark(status_attrs(job, checkpoint, True) | {"summary": json.dumps(summary)})
        if not folder.path:
            return store.detached()
        ending = state_dataset(
            replace(job, members=design.members, ensemble=design.members > 1), checkpoint
        )
        files = result_files(design, outcome, summary, xr.open_zarr(store.location))
        folder.write({ANALYSIS: Path(store.location), "state.nc": ending, **files}, summary)
        return xr.open_zarr(folder.path / ANALYSIS)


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
            "assimilation", "makes its own ensemble, so give one set of parameters and of forcing"
        )
    if job.members != member_count(config.settings.assimilation):
        raise config.error("assimilation.members", f"must be {job.members}, as in the state")
    if config.settings.spinup.years or config.settings.spinup.equilibrium:
        raise config.error("spinup", "cannot start from the members of an analysis")
    mean = job.state._replace(values=job.state.values.mean(axis=1, keepdims=True))
    return replace(job, state=mean, members=1, ensemble=False), job.state.values
