"""Everything that a run needs, opened and checked against each other."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import xarray as xr

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.aquifers import Lateral, with_aquifers
from awrax.inputs.constants import constant_landscape
from awrax.inputs.grids.domain import Domain
from awrax.inputs.landscape.maps import Landscape, Selection, read_landscape
from awrax.inputs.landscape.mask import has_state, has_weather
from awrax.inputs.parameters.sets import (
    GivenParameters,
    Parameters,
    read_parameters,
    with_fitted_edition,
)
from awrax.inputs.states import StartingState, read_state
from awrax.inputs.weather.checks.samples import require_plausible
from awrax.inputs.weather.climatology import read_climatology
from awrax.inputs.weather.forcing import (
    Forcing,
    GivenForcing,
    Opened,
    find_forcing,
    index_forcing,
    index_variable,
    overlap,
    record_of,
    require_days,
)
from awrax.inputs.weather.forcing_files import forcing_calendar
from awrax.inputs.weather.wells import point_fields
from awrax.settings.config import Config
from awrax_kernels.awral.physics import Physics
from awrax_kernels.awral.variables import (
    FORCING,
    OUTPUTS,
    STATES,
    WEATHER,
    Variable,
    in_use,
    needs_elevation,
    needs_option,
)


@dataclass(frozen=True)
class Job:
    """Checked inputs. Only the forcing is still on disk."""

    config: Config
    landscape: Landscape
    parameters: Parameters
    forcing: Forcing
    """With any observations that are read beside it."""
    state: StartingState | None
    climatology: dict[str, np.ndarray]
    """`(12, members, cells)` for each variable whose monthly means the user gave."""
    days: range
    members: int
    ensemble: bool
    """Whether outputs have a member dimension."""
    lateral: Lateral | None
    calendar: Calendar = STANDARD
    """The forcing's, in which `days` count."""

    @property
    def physics(self) -> Physics:
        return self.config.physics

    @property
    def states(self) -> dict[str, Variable]:
        return in_use(STATES, self.physics)

    @property
    def domain(self) -> Domain:
        return self.landscape.domain

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.config.settings.model.precision)


def open_job(
    config: Config,
    landscape: xr.Dataset | None = None,
    forcing: GivenForcing | None = None,
    parameters: GivenParameters | None = None,
    state: xr.Dataset | None = None,
    select: Selection | None = None,
    elevation: bool = False,
    any_calendar: bool = False,
) -> Job:
    """Open the config's inputs. Each argument that is given replaces its file.

    The landscape has its `elevation` where that is asked for here, or where the run needs it.
    Forcing on a climate model's calendar is refused without `any_calendar`.
    """
    config = with_fitted_edition(config, parameters)
    physics, outputs = config.physics, config.settings.output.variables
    if idle := [name for name in outputs if name not in in_use(OUTPUTS, physics)]:
        raise config.error("output.variables", needs_option(OUTPUTS[idle[0]]))
    found = find_forcing(config, forcing)
    elevation = elevation or needs_elevation(physics, outputs)
    rain = found["precip"][0].array
    if landscape is None:
        landscape = constant_landscape(config, rain, "wind" in found)
    calendar = forcing_calendar(found) if any_calendar else STANDARD

    def has_inputs(domain: Domain) -> np.ndarray:
        index_forcing(found, domain, calendar)  # refuses another grid
        return has_weather(found, domain) & has_state(config, state, domain)

    land = read_landscape(config, landscape, "wind" in found, elevation, select, rain, has_inputs)
    sources = index_forcing(found, land.domain, calendar)
    if config.settings.groundwater.points:
        sources |= _point_sources(config, land.domain, sources)
    values, sets = read_parameters(config, parameters, land)
    lateral = None
    if config.settings.groundwater.lateral:
        land, lateral = with_aquifers(config, land, values)
    start = read_state(config, state, land.domain, calendar)
    days = period_of(config, sources, start)
    require_days(sources, days, config)
    require_plausible(sources, land.domain, days)

    counts = {name: each[0].members for name, each in sources.items()}
    counts["the parameters"] = sets or 1
    counts["the state"] = start.values.shape[1] if start else 1
    varied = {name: count for name, count in counts.items() if count > 1}
    if len(set(varied.values())) > 1:
        sizes = ", ".join(f"{count} in {name}" for name, count in varied.items())
        raise AwraxError(
            f"{config.label}: ensemble members pair up one to one, but there are {sizes}"
        )
    climatology = read_climatology(config, land.domain)
    members = max(counts.values())
    return Job(
        config,
        land,
        values,
        sources,
        start,
        climatology,
        days,
        members,
        bool(sets) or members > 1,
        lateral,
        calendar,
    )


def _point_sources(config: Config, domain: Domain, forcing: Forcing) -> Forcing:
    label, sources = config.locate(config.settings.groundwater.points or ""), {}
    days, calendar = record_of(forcing["precip"]), forcing["precip"][0].calendar
    for name, array in point_fields(config, domain, days, calendar).items():
        if name in forcing:
            raise AwraxError(f"{label}: {name} is also in groundwater.fields; give it one way")
        sources[name] = index_variable(
            FORCING[name], [Opened(label, array, None, "")], domain, "daily", {}, calendar=calendar
        )
    return sources


def period_of(config: Config, forcing: Forcing, state: StartingState | None) -> range:
    period, calendar = config.settings.period, forcing["precip"][0].calendar
    records = {name: record_of(sources) for name, sources in forcing.items() if name in WEATHER}
    common = reduce(overlap, records.values())
    spans = "; ".join(f"{k} {calendar.span(v)}" for k, v in records.items())
    if not common:
        raise config.error("inputs.forcing", f"the variables have no day in common: {spans}")
    first = common.start
    if period.start:
        first = int(calendar.first_from(period.start))
    elif state and state.day is not None:
        first = state.day + 1
    elif any(record.start != first for record in records.values()):
        log.warning("the run starts on the first day that every variable has: %s", spans)
    if not period.end and any(record.stop != common.stop for record in records.values()):
        log.warning("the run ends on the last day that every variable has: %s", spans)
    last = calendar.last_until(period.end) if period.end else common[-1]
    if last < first:
        raise config.error(
            "period", f"no days from {calendar.span(range(first, last + 1))}: {spans}"
        )
    return range(first, last + 1)
