"""One variable at sites, as daily, monthly or annual means in the model's unit."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.gauges.coarse import composites
from awrax.gauges.flows import Areas
from awrax.gauges.observations import OBSERVED, in_model_units, read_observations
from awrax.gauges.steps import DAILY, Step, step_of
from awrax.settings.config import Config
from awrax_kernels.weather.variables import FORCING


def read_means(
    config: Config,
    name: str,
    source: Sequence[str] | xr.DataArray,
    areas: Mapping[str, float] | None = None,
) -> tuple[xr.DataArray, Step]:
    """Over `(time, catchment)`, with each period on its first day and NaN for gaps; and the step.

    `areas`, in km2, are for volumes of flow whose areas neither the files nor the config give.
    """
    label, gauges = read_observations(config, name, source)
    declared, first_month = (FORCING | OBSERVED)[name], config.settings.calibration.water_year_start
    gauges = {k: v._replace(step=step_of(v.values, first_month)) for k, v in gauges.items()}
    steps = {each.step: id_ for id_, each in gauges.items() if each.values.count()}
    if not steps:
        raise AwraxError(f"{label}: has no value of {name}")
    if len(steps) > 1:
        mixed = " and ".join(f"{step} at {id_}" for step, id_ in steps.items())
        raise AwraxError(f"{label}: {name} is {mixed}; give each step in files of its own")
    (step,) = steps
    if step == DAILY and name == "et" and (found := composites(gauges[steps[step]].values, True)):
        raise AwraxError(f"{label}: et is {found[1].kind}; give a row for each day, month or year")
    if step != DAILY and name != "streamflow" and not all(k.unit for k in gauges.values()):
        log.warning("%s: %s states no unit, so %s is assumed", label, name, declared.unit)
    frame = in_model_units(config, declared, gauges, Areas(config, areas or {}))
    starts = np.unique(step.bounds(range(frame.index.min(), frame.index.max() + 1))[0])
    coords = [("time", starts.astype("datetime64[D]")), ("catchment", list(gauges))]
    means = xr.DataArray(step.spread(frame, starts).to_numpy(), coords, name=name)
    return means.assign_attrs(units=declared.unit), step
