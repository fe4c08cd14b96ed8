"""Everything that a run needs, opened and checked against each other."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.aquifers import Lateral, with_aquifers
from awrax.inputs.formats.raw import DISTANCE, Found, Opened
from awrax.inputs.grids.domain import GRID, Domain
from awrax.inputs.grids.outlines import as_sites
from awrax.inputs.landscape.maps import Landscape, Selection, Wanted, has_layers
from awrax.inputs.landscape.mask import has_state, has_weather
from awrax.inputs.landscape.site_layers import account_for_sites, with_listed_places
from awrax.inputs.normalise.sites import station_variables
from awrax.inputs.parameters.daily import daily_sources
from awrax.inputs.parameters.networks import warn_of_untrained
from awrax.inputs.parameters.pretrained.climate import Climate
from awrax.inputs.parameters.sets import (
    GivenParameters,
    Parameters,
    fitted_weather,
    read_parameters,
    with_any_pretrained,
    with_fitted_edition,
    with_fitted_options,
)
from awrax.inputs.reaches import Rivers
from awrax.inputs.regridding.lapse import TEMPERATURES, Terrain
from awrax.inputs.regridding.stations.places import listed_sites
from awrax.inputs.regridding.target import catchment_outlines
from awrax.inputs.regridding.weather import previewed, regridded
from awrax.inputs.sources import source_of
from awrax.inputs.states import StartingState, read_state, require_stores
from awrax.inputs.weather.checks.doubts import RunningTotalError
from awrax.inputs.weather.checks.samples import require_plausible
from awrax.inputs.weather.climatology import read_climatology
from awrax.inputs.weather.derivation import announce_derived
from awrax.inputs.weather.forcing import (
    Forcing,
    index_forcing,
    index_variable,
    overlap,
    record_of,
    require_days,
)
from awrax.inputs.weather.opening import GivenForcing, find_forcing, forcing_calendar
from awrax.inputs.weather.own_days import Spans, own_records, tell_of_records
from awrax.inputs.weather.wells import point_fields
from awrax.settings.config import Config, ConfigSource, load_config
from awrax.settings.idle import warn_of_idle_keys
from awrax.settings.water_balance import Region
from awrax_kernels.awral.physics import OPTIONS
from awrax_kernels.awral.variables import needs_elevation, needs_option
from awrax_kernels.core.model import LandModel
from awrax_kernels.core.variables import Store, Variable, table
from awrax_kernels.routing.variables import RIVER_PARAMETERS
from awrax_kernels.weather.variables import FORCING, WEATHER, has_daily_wind

Named = dict[str, np.ndarray]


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
    records: Spans | None = None
    """Each site's own days, where they differ."""
    climate: Climate | None = None
    """What pretrained parameters follow from."""
    pretrained_values: Collection[str] = ()
    """The parameters that are the pretrained set's own."""
    surveyed: Named = field(default_factory=dict)
    """The user's layers, where a pretrained set has put its own in `landscape`."""
    network: Rivers | None = None
    outputs: tuple[str, ...] = ()
    """With a network, all that a run writes, of the land and of the river."""
    river_state: Mapping[str, np.ndarray] = field(default_factory=dict)
    """As `rivers.state` describes it, before a run's first day."""
    station_distance: xr.DataArray | None = None
    """For the first variable that is interpolated, which is usually rain."""

    @cached_property
    def model(self) -> LandModel:
        model = self.config.land_model
        return replace(model, varies=not model.parameters.keys().isdisjoint(self.forcing))

    @property
    def declared_forcing(self) -> dict[str, Variable]:
        """What the model reads on each day: weather, and any parameters that vary in time."""
        known = self.model.parameters | FORCING
        return {name: known[name] for name in self.forcing if name in known}

    @property
    def states(self) -> dict[str, Store]:
        """None where the forcing's `precip` is stored runoff, and there is no land to run."""
        return {} if self.network and self.config.settings.routing.runoff else self.model.stores

    @property
    def first_stores(self) -> np.ndarray:
        """`(stores, members, cells)`, with NaN for a cold start."""
        if self.state and self.config.model == self.config.settings.model.physics:
            return self.state.values
        return np.broadcast_to(np.nan, (len(self.states), 1, self.domain.size))

    @property
    def rivers(self) -> Rivers:
        assert self.network
        return self.network

    def require_one_member(self) -> None:
        if self.ensemble:
            raise AwraxError(f"{self.config.label}: only run takes an ensemble whole")

    @property
    def river_parameters(self) -> Named:
        return {name: self.parameters[name] for name in RIVER_PARAMETERS if name in self.parameters}

    @property
    def domain(self) -> Domain:
        return self.landscape.domain

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.config.settings.model.precision)


def open_config(command: str, source: ConfigSource, overrides: Mapping[str, Any] | None) -> Config:
    """Load a config, under the options of any stored fit, and warn of keys with no effect."""
    config = with_fitted_options(load_config(source, overrides))
    warn_of_idle_keys(config.settings, config.label, command)
    if config.settings.routing.recharges and command == "bmi":
        return config.with_values("routing", losses="lost")  # it runs no river to recharge from
    return config


def open_job(
    config: Config,
    landscape: xr.Dataset | None = None,
    forcing: GivenForcing | None = None,
    parameters: GivenParameters | None = None,
    state: xr.Dataset | None = None,
    select: Selection | None = None,
    elevation: bool = False,
    any_calendar: bool = False,
    own_days: bool = False,
    begun: xr.Dataset | None = None,
) -> Job:
    """Open the config's inputs. Each argument that is given replaces its file.

    The landscape has its `elevation` where that is asked for here, or where the run needs it.
    Forcing on a climate model's calendar is refused without `any_calendar`. Sites whose records
    differ are cut to the days that all have, unless the job can run each over its `own_days`.
    Pretrained parameters keep the climate of an output that is already `begun`.
    """
    given = landscape, forcing, parameters, state, select, elevation
    asked, config = config, with_any_pretrained(with_fitted_edition(config, parameters), parameters)
    found = find_forcing(config, forcing)
    account_for_sites(config)
    source = source_of(config, parameters, state, begun)
    config = source.configured(config, found).with_land_outputs()
    physics, outputs = config.physics, config.settings.output.variables
    _require_of_model(config, outputs)
    lapse = bool(config.settings.inputs.lapse_rate)
    elevation = elevation or lapse or needs_elevation(physics, outputs)
    stations = station_variables(config, found)
    rain = _places(config, found, stations, landscape)
    landscape = source.stated_landscape(config, landscape, rain, found)
    calendar = forcing_calendar(found) if any_calendar else STANDARD

    def has_inputs(domain: Domain) -> np.ndarray:
        grids = {k: found[k] for k in WEATHER if k in found and k not in stations}
        placed = previewed(config, grids if stations else found, domain, must_cover=True)
        index_forcing(placed, domain, calendar)  # refuses what cannot be placed
        served = has_weather(placed, domain) & has_state(config, state, domain)
        return served & has_layers(config, landscape, domain) if stations else served

    wanted = Wanted(landscape, has_daily_wind(found), elevation, select, rain, has_inputs)
    land, known = source.landscape(config, wanted)
    terrain = Terrain(land.maps["elevation"].astype(float)) if lapse else None
    if lapse and any(name in found and name not in stations for name in TEMPERATURES):
        terrain = terrain_of(config, landscape, land, bool(select))
    placed = regridded(config, found, land.domain, terrain)
    sources = index_forcing(placed, land.domain, calendar)
    if config.settings.groundwater.points:
        sources |= _point_sources(config, land.domain, sources)
    start, whole = read_state(config, state, land.domain, calendar), sources
    sources, records = own_records(config, sources, land.domain, start, own_days)
    days = period_of(config, sources, start)
    require_days(sources, days, config)
    if records is not None:
        tell_of_records(config, records, land.domain, days, start)
    if start:
        first, stop = (days.start, days.stop) if records is None else records
        due = np.maximum(first, days.start) < np.minimum(stop, days.stop)
        require_stores(config, start, land.domain, due)
    try:
        require_plausible(sources, land.domain, days)
    except RunningTotalError as error:
        return open_job(error.mended(asked), *given, any_calendar, own_days, begun)
    announce_derived(config, sources, fitted_weather(config, parameters))

    land, base, climate = source.fields(config, land, known, whole)
    config = config if start else source.with_spinup(config, sources, days.start, calendar)
    lateral = None
    values, sets = read_parameters(config, parameters, land, base)
    sources = sources | daily_sources(config, parameters, land.domain, days, calendar)
    if config.settings.groundwater.lateral:
        land, lateral = with_aquifers(config, land, values)

    counts = {name: each[0].members for name, each in sources.items()}
    counts["the parameters"] = sets or 1
    counts["the state"] = start.values.shape[1] if start else 1
    members, climatology = members_in(counts, config.label), read_climatology(config, land.domain)
    ensemble = bool(sets) or members > 1
    inputs = land, values, sources, start, climatology
    own = [name for name, each in (base or {}).items() if values.get(name) is each]
    job = Job(
        config, *inputs, days, members, ensemble, lateral, calendar, records, climate, own, known
    )
    distance = placed[stations[0]][0].array.coords.get(DISTANCE) if stations else None
    return replace(job, station_distance=distance)


def _places(
    config: Config, found: Found, stations: Collection[str], landscape: xr.Dataset | None
) -> xr.DataArray:
    """An array whose coordinates are the run's sites, if it has any, or else the rain's grid."""
    if outlines := catchment_outlines(config):
        return as_sites(outlines)
    if "precip" not in stations:
        return with_listed_places(config, found["precip"][0].array)
    if (sites := listed_sites(config)) is not None:
        return sites
    if landscape is None and not isinstance(config.settings.inputs.landscape, str):
        raise config.error(
            "inputs.stations",
            "needs places to interpolate to; give a file as inputs.landscape, polygons as "
            "inputs.catchments, or latitudes and longitudes in inputs.sites",
        )
    return xr.DataArray()


def _require_of_model(config: Config, outputs: Collection[str]) -> None:
    model = config.stated_model
    for option in (each for each in config.physics.options if each not in model.OPTIONS):
        raise config.error("model.physics", f"{model.name} cannot use {OPTIONS[option]}")
    for name in (each for each in outputs if each not in model.outputs):
        declared = table(*model.OUTPUTS).get(name)
        lacks = f"{model.name} has no {name}, only {', '.join(model.outputs)}"
        raise config.error("output.variables", needs_option(declared) if declared else lacks)
    warn_of_untrained(config)


def terrain_of(config: Config, given: xr.Dataset | None, land: Landscape, part: bool) -> Terrain:
    """For the lapse rate. A cell has the same weather whichever other cells are run."""
    own, settings = land.maps["elevation"].astype(float), config.settings
    part = part or settings.region != Region()
    if not part or settings.inputs.forcing_elevation or land.domain.dims != GRID:
        return Terrain(own)
    everywhere = replace(config, settings=settings.model_copy(update={"region": Region()}))
    everywhere = everywhere.with_values("inputs", invalid_cells="skip")
    mapped = partial(has_layers, config, given) if settings.inputs.stations else None
    wanted = Wanted(given, elevation=True, has_inputs=mapped)
    whole = source_of(config).landscape(everywhere, wanted)[0]
    return Terrain(own, (whole.domain, whole.maps["elevation"].astype(float)))


def members_in(counts: Mapping[str, int], label: str) -> int:
    """The size of the ensemble, from each input's members. One member serves all."""
    varied = {name: count for name, count in counts.items() if count > 1}
    if len(set(varied.values())) > 1:
        sizes = ", ".join(f"{count} in {name}" for name, count in varied.items())
        raise AwraxError(f"{label}: ensemble members pair up one to one, but there are {sizes}")
    return max(counts.values())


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


def common_days(config: Config, forcing: Forcing) -> tuple[dict[str, range], range, str]:
    """Each variable's record, the days that all have, and the records in words."""
    records = {name: record_of(sources) for name, sources in forcing.items()}
    spans = "; ".join(f"{k} {forcing[k][0].calendar.span(v)}" for k, v in records.items())
    if not (common := reduce(overlap, records.values())):
        raise config.error("inputs.forcing", f"the variables have no day in common: {spans}")
    return records, common, spans


def period_of(config: Config, forcing: Forcing, state: StartingState | None) -> range:
    period, calendar = config.settings.period, forcing["precip"][0].calendar
    records, common, spans = common_days(config, {k: forcing[k] for k in WEATHER if k in forcing})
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


def model_inputs(
    job: Job, cells: np.ndarray, free: Collection[str] = (), member: int = 0
) -> tuple[Named, Named, Named]:
    """Some cells' fixed parameters, maps and state, as `simulate` takes them."""
    land, stores = job.landscape, job.first_stores
    fixed = {
        k: v[member % len(v), cells if v.shape[1] > 1 else 0]
        for k, v in job.parameters.items()
        if k not in (*free, *RIVER_PARAMETERS)
    }
    maps = {
        name: values[..., cells] for name, values in (land.maps | {"height": land.heights}).items()
    }
    named = (
        fixed,
        maps | {"hypsometric_percentile": land.percentiles},
        dict(zip(job.states, stores[:, member % stores.shape[1], cells], strict=True)),
    )
    parameters, maps, state = (
        {k: np.asarray(v, job.dtype) for k, v in each.items()} for each in named
    )
    return parameters, maps, state
