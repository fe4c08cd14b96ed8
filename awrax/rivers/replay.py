"""A job that routes stored runoff, and runs no land."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from awrax.base.errors import AwraxError
from awrax.base.formats import FORMAT_KEY
from awrax.base.progress import once_each
from awrax.inputs.accounting import account
from awrax.inputs.formats.opening import raw_files
from awrax.inputs.formats.raw import Opened
from awrax.inputs.formats.tables.dated import by_column
from awrax.inputs.grids.domain import domain_of
from awrax.inputs.grids.region import limit_to_region
from awrax.inputs.job import Job, members_in, open_job, period_of
from awrax.inputs.landscape.maps import Landscape
from awrax.inputs.landscape.mask import in_mask, slabs
from awrax.inputs.landscape.site_layers import account_for_sites, with_listed_places
from awrax.inputs.normalise.axes import with_our_axes
from awrax.inputs.normalise.days import as_daily
from awrax.inputs.normalise.idle_keys import KeyUse
from awrax.inputs.normalise.matching import held_in
from awrax.inputs.normalise.meaning import piece_of
from awrax.inputs.parameters.sets import GivenParameters, Parameters, read_parameters, stored_fit
from awrax.inputs.weather.checks.doubts import RunningTotalError
from awrax.inputs.weather.checks.samples import require_plausible
from awrax.inputs.weather.forcing import index_variable, require_days
from awrax.inputs.weather.opening import forcing_calendar
from awrax.rivers.land import assumed_landscape
from awrax.settings.config import Config, is_url
from awrax.settings.inputs.variables import Naming
from awrax_kernels.core.variables import Variable
from awrax_kernels.routing.variables import RIVER_PARAMETERS

RUNOFF = Variable("qtot", "mm d-1", "Runoff", 0, 5000)


def open_replay(config: Config, parameters: GivenParameters | None) -> Job:
    """The runoff takes the place of `precip`, so that it is read as any forcing is."""
    settings = config.settings
    label = config.locate(settings.routing.runoff or "").rstrip("/")
    if settings.output.path and config.locate(settings.output.path).rstrip("/") == label:
        raise config.error("output.path", "is routing.runoff itself; choose another")
    if settings.spinup.equilibrium:
        raise config.error("spinup.equilibrium", "is not for stored runoff; use spinup.years")
    pieces, attrs = _runoff(config, label)
    opened, name, array = pieces[0], str(pieces[0].array.name), pieces[0].array
    domain = limit_to_region(
        domain_of(with_listed_places(config, array).to_dataset(), label), config
    )
    first = next(slabs(opened, domain, np.arange(1)))[0, 0]
    if not (land := ~np.isnan(first) & in_mask(config, domain)).any():
        raise AwraxError(f"{label}: {name} has no value on its first day")
    domain = domain.keep(land)
    calendar = forcing_calendar({"precip": pieces})
    forcing = {"precip": index_variable(RUNOFF, pieces, domain, "daily", {}, calendar=calendar)}
    days = period_of(config, forcing, None)
    require_days({name: forcing["precip"]}, days, config)

    try:
        require_plausible({"qtot": forcing["precip"]}, domain, days)
    except RunningTotalError as error:
        return open_replay(error.mended(config), parameters)
    account_for_sites(config)
    title = str(attrs.get("landscape_title", ""))
    bare = Landscape(domain, {}, np.zeros((0, domain.size)), np.zeros(0), 0, title)
    values = _river_parameters(config, parameters, bare)
    counts = {name: forcing["precip"][0].members, "the parameters": max(map(len, values.values()))}
    members = members_in(counts, config.label)
    ensemble = members > 1 or "member" in array.dims
    config = config.with_values("output", variables=["qtot"])
    return Job(config, bare, values, forcing, None, {}, days, members, ensemble, None, calendar)


@once_each()
def _runoff(config: Config, location: str) -> tuple[list[Opened], Mapping[str, Any]]:
    """Daily, as the weather is made, and with its file's attributes."""
    use, naming = (
        KeyUse(config.settings.inputs),
        config.settings.routing.variables.get("runoff", Naming()),
    )
    if not is_url(location) and not Path(location).exists():
        raise AwraxError(f"{location}: no such file")
    for file in raw_files(config, [location], partial(by_column, name="qtot"), "runoff"):
        file, attrs = with_our_axes(file, use), file.dataset.attrs
        if not (held := held_in(file, {"qtot": naming} if not file.is_table else {}).get("qtot")):
            continue
        if FORMAT_KEY in attrs and attrs.get("frequency", "daily") != "daily":
            raise AwraxError(f'{location}: is not daily; write it with output.frequency = "daily"')
        if attrs.get("status", "complete") != "complete":
            raise AwraxError(f"{location}: is unfinished; finish it with --resume")
        if "time" not in file.dataset[held.keys[0]].dims:
            raise AwraxError(f"{location}: {held.keys[0]} has no time dimension")
        piece = piece_of(file, held.keys[0], RUNOFF, naming, [], use)
        account(location, file.series, file.read)
        piece = piece._replace(title=str(attrs.get("forcing_title", "")))
        return as_daily(RUNOFF, [piece], naming, use), attrs
    raise AwraxError(
        f"{location}: has no qtot to route; write it with output.variables, or name its runoff "
        "in routing.variables.runoff"
    )


def _river_parameters(config: Config, given: GivenParameters | None, land: Landscape) -> Parameters:
    if given is None and {"mapping", "shifts"} & set(stored_fit(config)):  # they need the land
        whole = open_job(config, assumed_landscape(config), any_calendar=True)
        if not np.array_equal(whole.domain.places, land.domain.places):
            raise config.error("routing.runoff", "has other cells than the fit's landscape")
        values = whole.parameters
    else:
        values = read_parameters(config, given, land)[0]
    return {name: values[name] for name in RIVER_PARAMETERS if name in values}
