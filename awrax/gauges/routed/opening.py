"""The one way from a job to its rivers."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.calendars import STANDARD
from awrax.base.errors import AwraxError
from awrax.engine.spinup import spinup_schedule
from awrax.gauges.flows import VOLUME, flow_unit, is_volume
from awrax.gauges.observations import read_observations
from awrax.inputs.grids.files import expand
from awrax.inputs.job import Job
from awrax.inputs.units import conversion_from
from awrax.rivers.job import RoutedJob
from awrax.rivers.network import read_rivers
from awrax.rivers.state import first_state
from awrax_kernels.routing.step import DAY


def with_rivers(job: Job, state: xr.Dataset | None = None) -> RoutedJob:
    """Read the network of `[routing]` over a job's cells. `state` replaces `inputs.state`."""
    rivers = read_rivers(job.config, job.domain, job.landscape.areas, _measured(job))
    routed = RoutedJob(
        **{each.name: getattr(job, each.name) for each in fields(Job)}, rivers=rivers
    )
    return replace(routed, river_state=first_state(routed, state))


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
    for id_, (label, series, unit, _) in found.gauges.items():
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
