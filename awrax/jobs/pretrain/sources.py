"""Read each source of training data, as a run or a fit would."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.progress import listed, log
from awrax.gauges.means import read_means
from awrax.gauges.steps import DAILY, Step
from awrax.inputs.formats.locations import expand
from awrax.inputs.formats.tables import read_ids
from awrax.inputs.grids.domain import LUMPED, Domain
from awrax.inputs.job import open_job, period_of
from awrax.inputs.landscape.maps import Wanted
from awrax.inputs.parameters.predictors import read_attributes
from awrax.inputs.parameters.pretrained.options import with_pretrained
from awrax.inputs.parameters.pretrained.survey import TEXTURES, surveyed_landscape, with_soil
from awrax.inputs.weather.checks.looks import read_days
from awrax.inputs.weather.forcing import index_forcing
from awrax.inputs.weather.opening import find_forcing
from awrax.inputs.weather.own_days import inside
from awrax.jobs.pretrain.maps import drawn_cells, with_mapped
from awrax.jobs.pretrain.stand_ins import Donors, stand_in_days, stand_in_temperatures
from awrax.settings import Settings
from awrax.settings import pretrain as keys
from awrax.settings.config import Config, validated
from awrax_calibration.pretrained import LAND, PLACE, TREES, Pretrained
from awrax_calibration.pretraining.records import Observed, Series, Source
from awrax_kernels.weather.derived import EXTREMES, has_temperature

WEATHER = ("precip", "solar", *EXTREMES, "tmean", "pet")
CALIBRATION_KEYS = ("streamflow", "et", "gauges", "streamflow_unit", "water_year_start")
FARTHEST_STATION = 1000  # km
BORROWED_WEIGHT = 0.4  # of a source's own, when it is run again with stand-in temperatures
MEAN_DAYS = np.arange(np.datetime64("2001-01-01"), np.datetime64("2013-01-01"))


def read_sources(config: Config, untrained: Pretrained) -> Iterator[Source]:
    """`untrained` names the predictors that are wanted."""
    config = with_pretrained(_with_training_keys(config), "the new set", untrained)
    donors = _donors(config) if config.settings.pretrain.stations else None
    named = config.settings.pretrain.sources or {"rivers": keys.Source.model_construct()}
    for name, entry in named.items():
        log.info("Reading %s", name)
        own = _config_of(config, name, entry) if config.settings.pretrain.sources else config
        if (entry.totals or entry.means) and not donors:
            raise config.error("pretrain.stations", f"is required, to make the days of {name}")
        read = _from_maps if entry.means else _from_totals if entry.totals else _from_days
        source = read(own, name, entry, donors)._replace(weight=entry.weight)
        yield source
        if donors and not has_temperature(source.weather) and _are_near(donors, source.known):
            made = stand_in_temperatures(donors, source.known, source.dates, source.weather)
            yield source._replace(
                name=f"{name} with stand-in temperatures",
                weather=source.weather | made,
                weight=BORROWED_WEIGHT * source.weight,
                stand_in="temperatures",
            )


def _with_training_keys(config: Config) -> Config:
    """Without the keys of a run, which the same file may hold."""
    kept = "pretrain", "inputs", "calibration", "period", "compute"
    settings = Settings.model_construct(**{name: getattr(config.settings, name) for name in kept})
    return replace(config, settings=settings).with_values("inputs", state=None, mask=None)


def _config_of(config: Config, name: str, entry: keys.Source) -> Config:
    label = f"{config.label}: pretrain.sources.{name}"
    tables = entry.model_dump(include={"inputs", "calibration", "period"})
    settings = validated(Settings, tables, label)
    if idle := [key for key in entry.calibration if key not in CALIBRATION_KEYS]:
        log.warning("%s: calibration.%s has no effect in pretrain", label, ", ".join(idle))
    changed = {section: getattr(settings, section) for section in tables}
    return replace(config, settings=config.settings.model_copy(update=changed), label=label)


def _donors(config: Config) -> Donors:
    path, names = config.settings.pretrain.stations, ("precip", *EXTREMES)
    own = _config_of(config, "", keys.Source(inputs={"forcing": path}))
    own = replace(own, label=f"{config.label}: pretrain.stations")
    found = find_forcing(own, None, names)
    if lacking := [name for name in names if name not in found]:
        raise config.error("pretrain.stations", f"{path} lacks {', '.join(lacking)}")
    if not {"catchment", *PLACE} <= {*(rain := found["precip"][0].array).coords}:
        raise config.error("pretrain.stations", f"{path} must give each station's place")
    land, known = surveyed_landscape(replace(own, pretrained=""), Wanted(weather=rain))
    forcing = index_forcing(found, land.domain)
    if len(days := period_of(own, forcing, None)) < 365:
        raise config.error("pretrain.stations", f"needs a year, and {path} has {len(days)} days")
    weather = {name: read_days(name, forcing[name], land.domain, days) for name in names}
    return Donors(known | _place(own, land.domain), _dates(days), weather)


def _from_days(config: Config, name: str, entry: keys.Source, _: Donors | None) -> Source:
    job = open_job(config, own_days=True)
    if job.domain.dims != LUMPED:
        raise config.error(
            "inputs.forcing", "is a grid; name the catchments' polygons in inputs.catchments"
        )
    job.require_one_member()
    if idle := [each for each in job.forcing if each not in WEATHER]:
        log.warning("%s: %s has no part in training", config.label, ", ".join(idle))
    wanted = True if job.records is None else inside(job.records, job.days)
    weather, dates = {}, _dates(job.days)
    for variable in (each for each in WEATHER if each in job.forcing):
        values = read_days(variable, job.forcing[variable], job.domain, job.days)
        if variable in config.settings.inputs.fill:
            usual = pd.DataFrame(values).groupby(pd.DatetimeIndex(dates).month).transform("mean")
            values = np.where(np.isnan(values), usual, values)
        if (gaps := np.isnan(values) & wanted).any():
            day, place = np.argwhere(gaps)[0]
            raise config.error(
                "inputs.forcing",
                f"{variable} has no value on {dates[day]} at {job.domain.describe(int(place))}; "
                "fill the gap, or add it to inputs.fill",
            )
        weather[variable] = np.where(wanted, values, np.nan).astype(np.float32)
    known = _known(config, entry, job.domain, job.surveyed)
    return _observed(config, Source(name, _ids(job.domain), known, dates, weather, {}))


def _from_totals(config: Config, name: str, entry: keys.Source, donors: Donors | None) -> Source:
    read = {
        k: read_means(config, k, expand(config, "totals", [v])) for k, v in entry.totals.items()
    }
    for variable in (k for k, (_, step) in read.items() if step == DAILY):
        raise config.error(f"totals.{variable}", "is daily; give it as inputs.forcing")
    (rain, step), period = read["precip"], config.settings.period
    rain = rain.dropna("catchment", how="all").sel(time=slice(period.start, period.end))
    if not rain.sizes["time"]:
        raise config.error("period", "holds none of totals.precip")
    land, known = surveyed_landscape(config, Wanted(weather=rain))
    known, ids = _known(config, entry, land.domain, known), _ids(land.domain)
    starts, stops = step.bounds(rain["time"].values.astype("M8[D]").astype(int))
    dates = _dates(range(starts[0], stops[-1]))
    totals = {str(variable): _on(dates, ids, *each) for variable, each in read.items()}
    for key, each in totals.items():
        if (empty := np.isnan(each.values).all(axis=0)).any():
            raise config.error(f"totals.{key}", f"has no value at {ids[empty.argmax()]}")
    weather = _stand_ins(config, donors, known, dates, totals)
    source = _observed(config, Source(name, ids, known, dates, weather, {}, stand_in="days"))
    rainless = np.isnan(totals["precip"].values)[totals["precip"].period]
    for each in source.observed.values():  # where the rain was not known, nothing is learned
        lacking = np.zeros(each.values.shape, bool)
        np.logical_or.at(lacking, each.period, rainless[:, [ids.index(k) for k in source.ids]])
        each.values[lacking] = np.nan
    return source


def _from_maps(config: Config, name: str, entry: keys.Source, donors: Donors | None) -> Source:
    known, means = drawn_cells(config, entry)
    whole = np.zeros(len(MEAN_DAYS), np.int32)
    observed = {k: Observed("record", whole, v[np.newaxis]) for k, v in means.items()}
    known = _complete(config, with_mapped(config, entry, known))
    weather = _stand_ins(config, donors, known, MEAN_DAYS, {"precip": observed.pop("precip")})
    ids = [f"{north:.3f} {east:.3f}" for north, east in zip(*map(known.get, PLACE), strict=True)]
    return Source(name, ids, known, MEAN_DAYS, weather, observed, stand_in="days")


def _stand_ins(
    config: Config,
    donors: Donors | None,
    known: Series,
    dates: np.ndarray,
    totals: dict[str, Observed],
) -> Series:
    assert donors
    if not _are_near(donors, known):
        raise config.error(
            "pretrain.stations", f"has no station within {FARTHEST_STATION:,} km of some places"
        )
    return stand_in_days(donors, known, dates, totals)


def _are_near(donors: Donors, known: Series) -> bool:
    return bool(donors.km_from(known).min(axis=1).max() <= FARTHEST_STATION)


def _known(config: Config, entry: keys.Source, domain: Domain, surveyed: Series) -> Series:
    attributes = read_attributes(config, domain) if entry.columns else {}
    for name, column in entry.columns.items():
        if name not in (TREES, *config.pretrained_set.land):
            raise config.error(f"columns.{name}", "is not among pretrain.predictors")
        if column.lower() not in attributes:
            raise config.error(f"columns.{name}", f"inputs.attributes has no numbers in {column!r}")
    renamed = {name: attributes[column.lower()] for name, column in entry.columns.items()}
    return _complete(
        config, with_mapped(config, entry, surveyed | renamed | _place(config, domain))
    )


def _complete(config: Config, known: Series) -> Series:
    unknown = np.full(len(known["latitude"]), np.nan)
    layers = with_soil(dict.fromkeys([*TEXTURES, *LAND], unknown) | known)
    names = *PLACE, TREES, "area", "elevation", *config.pretrained_set.land
    return {name: np.asarray(layers.get(name, unknown), float) for name in names}


def _place(config: Config, domain: Domain) -> Series:
    if "longitude" not in domain.coords:
        raise config.error("inputs.sites", "must give every site a longitude")
    return {name: domain.per_cell(name) for name in PLACE}


def _observed(config: Config, source: Source) -> Source:
    """With what was observed, at only the places that have some."""
    settings, observed = config.settings.calibration, {}
    areas = dict(zip(source.ids, source.known["area"], strict=True))
    for target in (each for each in ("streamflow", "et") if getattr(settings, each)):
        files = expand(
            config, f"calibration.{target}", np.atleast_1d(getattr(settings, target)).tolist()
        )
        read = read_means(config, target, files, {k: v for k, v in areas.items() if v > 0})
        observed[target] = _on(source.dates, source.ids, *read)
    if not observed:
        raise config.error("calibration.streamflow", "is required, unless calibration.et is set")
    listed_ids = read_ids(config, config.locate(settings.gauges)) if settings.gauges else source.ids
    wanted = np.isin(source.ids, listed_ids)
    seen = np.any([np.isfinite(each.values).any(axis=0) for each in observed.values()], axis=0)
    if not (kept := wanted & seen).any():
        raise config.error(
            "calibration",
            f"has no observation in the weather's days at any of {listed(source.ids, 3)}; ids "
            "must match to the letter",
        )
    if unseen := np.array(source.ids)[wanted & ~seen].tolist():
        log.warning("%s: nothing was observed at %s", config.label, listed(unseen))
    return source._replace(
        ids=np.array(source.ids)[kept].tolist(),
        known={k: v[kept] for k, v in source.known.items()},
        weather={k: v[:, kept] for k, v in source.weather.items()},
        observed={k: v._replace(values=v.values[:, kept]) for k, v in observed.items()},
    )


def _on(dates: np.ndarray, ids: list[str], means: xr.DataArray, step: Step) -> Observed:
    """A period that runs past the dates has no value."""
    days = dates.astype(int)
    firsts, period = np.unique(step.bounds(days)[0], return_inverse=True)
    values = means.reindex(time=firsts.astype("M8[D]"), catchment=ids).values.copy()
    values[(firsts < days[0]) | (step.bounds(firsts)[1] > days[-1] + 1)] = np.nan
    return Observed(step.period, period.astype(np.int32), values)


def _dates(days: range) -> np.ndarray:
    return np.array(days).astype("M8[D]")


def _ids(domain: Domain) -> list[str]:
    return [str(each) for each in domain.per_cell("catchment")]
