"""Open a routed run, and choose what it writes."""

from dataclasses import replace

import xarray as xr

from awrax.base.progress import log
from awrax.gauges.routed.opening import with_rivers
from awrax.inputs.job import open_job
from awrax.inputs.parameters.sets import GivenParameters
from awrax.inputs.weather.opening import GivenForcing
from awrax.rivers.job import RoutedJob
from awrax.rivers.land import assumed_landscape
from awrax.rivers.replay import open_replay
from awrax.settings.config import Config
from awrax_kernels.routing.variables import RIVER_OUTPUTS


def open_routed(
    config: Config,
    landscape: xr.Dataset | None,
    forcing: GivenForcing | None,
    parameters: GivenParameters | None,
    state: xr.Dataset | None,
    begun: xr.Dataset | None,
) -> RoutedJob:
    outputs, is_replay = _outputs(config), bool(config.settings.routing.runoff)
    if is_replay:
        job = open_replay(config, parameters)
    else:
        if landscape is None:
            landscape = assumed_landscape(config, forcing, parameters)
        inputs = landscape, forcing, parameters, state
        job = open_job(config, *inputs, any_calendar=True, begun=begun)
    return replace(with_rivers(job, state), outputs=outputs, is_replay=is_replay)


def _outputs(config: Config) -> tuple[str, ...]:
    output, routing = config.settings.output, config.settings.routing
    names = list(output.variables)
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
