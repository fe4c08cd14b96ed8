"""The one way from a job to its rivers."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.calendars import STANDARD
from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.engine.spinup import spinup_schedule
from awrax.gauges.flows import VOLUME, flow_unit, is_volume
from awrax.gauges.observations import read_observations
from awrax.inputs.formats.locations import expand
from awrax.inputs.job import Job, open_job
from awrax.inputs.parameters.sets import GivenParameters
from awrax.inputs.units import conversion_from
from awrax.inputs.weather.opening import GivenForcing
from awrax.rivers.land import assumed_landscape
from awrax.rivers.network import read_rivers
from awrax.rivers.replay import open_replay
from awrax.rivers.state import first_state
from awrax.settings.config import Config
from awrax_kernels.routing.step import DAY
from awrax_kernels.routing.variables import RIVER_OUTPUTS


def open_run(
    config: Config,
    landscape: xr.Dataset | None,
    forcing: GivenForcing | None,
    parameters: GivenParameters | None,
    state: xr.Dataset | None,
    **how: Any,
) -> Job:
    """All that `run` takes: the land, with any rivers, or rivers alone. `how` is for `open_job`."""
    if not config.settings.routing.is_on:
        return open_job(config, landscape, forcing, parameters, state, **how)
    outputs = _outputs(config)
    if config.settings.routing.runoff:
        job = open_replay(config, parameters)
    else:
        if landscape is None:
            landscape = assumed_landscape(config, forcing, parameters)
        how.pop("own_days", None)  # a river needs all its cells on each day
        job = open_job(config, landscape, forcing, parameters, state, **how)
    return replace(with_rivers(job, state), outputs=outputs)


def with_rivers(job: Job, state: xr.Dataset | None = None) -> Job:
    """Read the network of `[routing]` over a job's cells. `state` replaces `inputs.state`."""
    rivers = read_rivers(job.config, job.domain, job.landscape.areas, _measured(job))
    routed = replace(job, network=rivers)
    return replace(routed, river_state=first_state(routed, state))


def _outputs(config: Config) -> tuple[str, ...]:
    output, routing = config.settings.output, config.settings.routing
    names = list(config.outputs)
    if "gauge_discharge" in names and not routing.gauges:
        raise config.error("output.variables", "gauge_discharge needs routing.gauges")
    if routing.runoff:
        idle = [name for name in names if name not in (*RIVER_OUTPUTS, "balance_error")]
        if idle and "variables" in output.model_fields_set:
            log.warning("routing.runoff is routed alone, so %s is not written", ", ".join(idle))
        names = [name for name in names if name not in idle]
    if not set(names) & set(RIVER_OUTPUTS):
        names.append("discharge")
    return tuple(dict.fromkeys(names + ["gauge_discharge"] * bool(routing.gauges)))


def _measured(job: Job) -> pd.DataFrame:
    """In m3/s, with a value on each day that is run."""
    config, patterns = job.config, job.config.settings.routing.inflows
    if not patterns:
        return pd.DataFrame()
    if job.calendar != STANDARD:
        raise config.error("routing.inflows", "measured flow needs forcing on the real calendar")
    found = read_observations(config, "streamflow", expand(config, "routing.inflows", patterns))
    days = np.unique(np.concatenate([*dict.fromkeys(spinup_schedule(job).passes), job.days]))
    columns = {}
    for id_, (label, series, unit, *_) in found.gauges.items():
        if not is_volume(unit := flow_unit(config, unit or "m3/s")):
            raise AwraxError(f"{label}: the inflow {id_} is in {unit}; give it as m3/s or the like")
        values = conversion_from(unit, VOLUME, label).apply(series.to_numpy(float)) / DAY
        columns[id_] = pd.Series(values, series.index).sort_index()
        needed = columns[id_].reindex(days).to_numpy()
        if (bad := ~(needed >= 0)).any():
            fault = "has no value" if np.isnan(needed[bad][0]) else "is negative"
            raise AwraxError(
                f"{label}: the inflow {id_} {fault} on {job.calendar.text(days[bad][0])}; it needs "
                "a flow on every day of the period and its spin-up, so fill it or shorten those"
            )
    return pd.DataFrame(columns)
