"""From a config to a `Model`."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.engine.plan import make_plan
from awrax.engine.scheduler import open_scheduler
from awrax.engine.spinup import spun_up
from awrax.engine.weather_reader import whole_weather
from awrax.gauges.routed.opening import open_run
from awrax.inputs.job import Job, model_inputs, open_config
from awrax.inputs.parameters.sets import GivenParameters
from awrax.inputs.weather.opening import GivenForcing
from awrax.model.arrays import Model
from awrax.model.rivers import Network
from awrax.settings.config import ConfigSource
from awrax.settings.objects import OWN_MODEL
from awrax_kernels.awral.simulation import chosen_options
from awrax_kernels.core.cells import started
from awrax_kernels.simulation import cells_of


def open_model(
    config: ConfigSource = None,
    *,
    landscape: xr.Dataset | None = None,
    forcing: GivenForcing | None = None,
    parameters: GivenParameters | None = None,
    state: xr.Dataset | None = None,
    overrides: Mapping[str, Any] | None = None,
    member: int | None = None,
    progress: bool = True,
) -> Model:
    """Read, check, convert and spin up a run's inputs, and return them as arrays.

    Arguments not listed here are those of `awrax.run`. The weather must fit in memory.

    Args:
        member: Of an ensemble, from 0. By default the first, with a warning.
    """
    loaded = open_config("open_model", config, overrides)
    job = open_run(loaded, landscape, forcing, parameters, state, any_calendar=True)
    if member is None and job.members > 1:
        log.warning("%s: has %d members, and member=0 is opened", loaded.label, job.members)
    if (member := member or 0) not in range(job.members):
        raise AwraxError(f"{loaded.label}: has members 0 to {job.members - 1}, and not {member}")
    model = model_of(job, [job.days], progress, member=member)
    with open_scheduler(loaded) as workers:
        _, checkpoint = spun_up(make_plan(job, workers.machine), workers, progress)
    if checkpoint.spinup_passes:
        model.state.update(zip(job.states, checkpoint.carry[:, member], strict=False))
        model.state.update(
            {k: checkpoint.river[k][member].astype(job.dtype) for k in job.river_state}
        )
    return model


def model_of(
    job: Job, spans: Sequence[range], shown: bool, copies: int = 2, member: int = 0
) -> Model:
    """A job's model over some days. Memory must hold as many `copies` of their weather."""
    values, maps, start = model_inputs(job, np.arange(job.domain.size), member=member)
    weather, land = whole_weather(job, spans, copies, shown, member), job.model
    if land.varies:  # a cold start takes each file's first values, which need not be the run's
        with jax.enable_x64(job.dtype == np.float64):
            cells = cells_of(land, values, maps, job.domain.size, job.dtype)
            start = dict(jax.device_get(started(land, cells, jax.device_put(start))))
        values |= {name: weather.pop(name) for name in list(weather) if name in values}
    settings = {"physics": job.config.objects.get(OWN_MODEL, land.name)}
    settings |= {"options": chosen_options(land)}
    if land.networks:
        settings["networks"] = {each.process: each for each in land.networks}
    if job.lateral:
        settings |= {"grid": job.lateral.grid, "stages": max(job.lateral.stages)}
    if not job.states:
        weather, maps, settings = {"qtot": weather["precip"]}, {}, {}
    start |= {name: each[member].astype(job.dtype) for name, each in job.river_state.items()}
    of_river = {k: v[member % len(v)].squeeze() for k, v in job.river_parameters.items()}
    return Model(
        values, maps, weather, job.calendar.solar_day(np.concatenate(spans)), start, settings, job,
        {name: np.asarray(each, job.dtype) for name, each in of_river.items()},
        Network.of(job, spans) if job.network else None,
    )  # fmt: skip
