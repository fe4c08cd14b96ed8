"""Parameters that vary in time."""

from collections.abc import Mapping
from dataclasses import replace

from awrax.base.calendars import Calendar
from awrax.base.errors import AwraxError
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.formats.raw import Opened
from awrax.inputs.grids.domain import Domain
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.parameters.sets import GivenParameters, is_gridded, varies_in_time
from awrax.inputs.weather.forcing import (
    Forcing,
    Sampling,
    index_variable,
    is_composite,
    require_days,
)
from awrax.settings.config import Config
from awrax_kernels.simulation import steady_parameters


def daily_sources(
    config: Config, given: GivenParameters | None, domain: Domain, days: range, calendar: Calendar
) -> Forcing:
    """They are streamed as the weather is. Sparse ones change in steps."""
    sources = {}
    for name, opened in _arrays(config, given).items():
        if name in steady_parameters(config.settings.groundwater.lateral):
            raise AwraxError(
                f"{opened.label}: {name} cannot vary in time, since it joins the cells"
            )
        declared = replace(config.land_model.parameters[name], unit="")
        sampling: Sampling = "level" if is_composite(name, [opened], calendar) else "daily"
        sources[name] = index_variable(declared, [opened], domain, sampling, {}, calendar=calendar)
    require_days(sources, days, config)
    return sources


def _arrays(config: Config, given: GivenParameters | None) -> dict[str, Opened]:
    """Those that vary in time, unread. `read_parameters` has checked their names."""
    source, label = config.settings.model.parameters if given is None else given, "parameters"
    if isinstance(source, list):
        if any(_arrays(config.with_values("model", parameters=k), None) for k in source):
            raise config.error(
                "model.parameters", "a list cannot vary in time; give one file a member dimension"
            )
        return {}
    if isinstance(source, str) and is_gridded(label := config.locate(source)):
        source = open_gridded(label)
    spelled = {name.lower(): name for name in config.land_model.parameters}
    for name in config.settings.model.overrides:
        spelled.pop(name.lower(), None)
    return {
        own: Opened(label, with_standard_axes(value.to_dataset(name=own))[own], None, "")
        for key, value in (source.items() if isinstance(source, Mapping) else ())
        if (own := spelled.get(str(key).strip().lower())) and varies_in_time(value)
    }
