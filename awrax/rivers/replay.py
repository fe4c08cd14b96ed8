"""A job that routes stored runoff, and runs no land."""

import numpy as np

from awrax.base.errors import AwraxError
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.grids.domain import domain_of
from awrax.inputs.grids.region import limit_to_region
from awrax.inputs.job import Job, members_in, open_job, period_of
from awrax.inputs.landscape.maps import Landscape
from awrax.inputs.landscape.mask import in_mask, slabs
from awrax.inputs.landscape.site_layers import with_listed_places
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.parameters.sets import GivenParameters, Parameters, read_parameters, stored_fit
from awrax.inputs.weather.forcing import index_variable, require_days
from awrax.inputs.weather.forcing_files import Opened, forcing_calendar
from awrax.rivers.land import assumed_landscape
from awrax.settings.config import Config
from awrax_kernels.core.variables import Variable
from awrax_kernels.routing.variables import RIVER_PARAMETERS

RUNOFF = Variable("qtot", "mm d-1", "Runoff", 0, 5000)
_NAMES = ("qtot", "runoff", "mrro")


def open_replay(config: Config, parameters: GivenParameters | None) -> Job:
    """The runoff takes the place of `precip`, so that it is read as any forcing is."""
    settings = config.settings
    label = config.locate(settings.routing.runoff or "").rstrip("/")
    if settings.output.path and config.locate(settings.output.path).rstrip("/") == label:
        raise config.error("output.path", "is routing.runoff itself; choose another")
    if settings.spinup.equilibrium:
        raise config.error("spinup.equilibrium", "is not for stored runoff; use spinup.years")
    dataset = open_gridded(label)
    if not (name := next((each for each in _NAMES if each in dataset.data_vars), None)):
        raise AwraxError(f"{label}: has no qtot to route; write it with output.variables")
    if dataset.attrs.get("frequency", "daily") != "daily":
        raise AwraxError(f'{label}: is not daily; write it with output.frequency = "daily"')
    if dataset.attrs.get("status", "complete") != "complete":
        raise AwraxError(f"{label}: is unfinished; finish it with --resume")
    array = with_listed_places(config, with_standard_axes(dataset)[name])
    if not array.sizes.get("time"):
        raise AwraxError(f"{label}: {name} has no time dimension")
    opened = Opened(label, array, None, str(dataset.attrs.get("forcing_title", "")))
    domain = limit_to_region(domain_of(array.to_dataset(), label), config)
    first = next(slabs(opened, domain, np.arange(1)))[0, 0]
    if not (land := ~np.isnan(first) & in_mask(config, domain)).any():
        raise AwraxError(f"{label}: {name} has no value on its first day")
    domain = domain.keep(land)
    calendar = forcing_calendar({"precip": [opened]})
    forcing = {"precip": index_variable(RUNOFF, [opened], domain, "daily", {}, calendar=calendar)}
    days = period_of(config, forcing, None)
    require_days({name: forcing["precip"]}, days, config)

    title = str(dataset.attrs.get("landscape_title", ""))
    bare = Landscape(domain, {}, np.zeros((0, domain.size)), np.zeros(0), 0, title)
    values = _river_parameters(config, parameters, bare)
    counts = {name: forcing["precip"][0].members, "the parameters": max(map(len, values.values()))}
    members = members_in(counts, config.label)
    ensemble = members > 1 or "member" in array.dims
    config = config.with_values("output", variables=["qtot"])
    return Job(config, bare, values, forcing, None, {}, days, members, ensemble, None, calendar)


def _river_parameters(config: Config, given: GivenParameters | None, land: Landscape) -> Parameters:
    if given is None and {"mapping", "shifts"} & set(stored_fit(config)):  # they need the land
        whole = open_job(config, assumed_landscape(config), any_calendar=True)
        if not np.array_equal(whole.domain.places, land.domain.places):
            raise config.error("routing.runoff", "has other cells than the fit's landscape")
        values = whole.parameters
    else:
        values = read_parameters(config, given, land)[0]
    return {name: values[name] for name in RIVER_PARAMETERS if name in values}
