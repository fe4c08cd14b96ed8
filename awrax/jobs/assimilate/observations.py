"""Open each set of observations. Those of single cells stay on disk, and are read as forcing is."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import listed, log
from awrax.gauges.flows import Areas, is_volume
from awrax.gauges.observations import Observations, in_model_units, read_observations
from awrax.gauges.routed.catchments import GaugeAreas
from awrax.gauges.steps import DAILY, step_of
from awrax.inputs.formats.locations import expand, is_table
from awrax.inputs.formats.netcdf import open_gridded, open_with_closer
from awrax.inputs.formats.raw import Opened
from awrax.inputs.grids.domain import GRID, LUMPED, arranged
from awrax.inputs.grids.lazy import Closer
from awrax.inputs.grids.time_axis import days_of
from awrax.inputs.job import Job
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.normalise.joining import joined
from awrax.inputs.units import Conversion, conversion_for
from awrax.inputs.weather.forcing import Forcing, index_variable, overlap, record_of
from awrax.jobs.assimilate.geography import footprint_weights, is_coarser, site_weights
from awrax.jobs.assimilate.network import Network, Stations
from awrax.settings.assimilation import Observation
from awrax.settings.config import Config
from awrax_calibration.assimilation.operators import KINDS, InCell, Kind, Operator
from awrax_kernels.core.variables import Variable, unknown_name

Given = xr.DataArray | xr.Dataset


@dataclass(frozen=True)
class ObservationSet:
    """Its values, and perhaps its errors, are either `sources` or `frames`."""

    name: str
    settings: Observation
    kind: Kind
    conversion: Conversion
    sources: Forcing
    frames: tuple[pd.DataFrame, ...] = ()
    """A row for each day number, and a column for each site."""
    weights: sparse.csr_array | None = None
    """`(cells, sites)`, or None where the sites are the cells."""
    series: pd.DataFrame | None = None
    """Its values like a frame, unless they are a grid on disk."""
    stations: Stations | None = None
    """Where its sites are gauges on a river network."""

    @property
    def is_flow(self) -> bool:
        return self.kind is KINDS["streamflow"]

    @property
    def is_daily_flow(self) -> bool:
        return self.is_flow and self.settings.average == "day"

    @property
    def can_teach(self) -> bool:
        """Whether forecasts may learn from its earlier values."""
        is_plain = not self.settings.withheld and self.settings.rescale == "none"
        return self.is_daily_flow and is_plain and self.series is not None

    def dated_within(self, days: range) -> range:
        """From its first value among some days to their end, or none."""
        if self.series is not None:
            firsts = self.series.reindex(days).dropna(how="all").index[:1].tolist()
        else:
            shared = (overlap(source.days, days) for source in next(iter(self.sources.values())))
            firsts = [each.start for each in shared if each]
        return range(min(firsts, default=days.stop), days.stop)


def open_sets(
    job: Job,
    given: Mapping[str, Given],
    operators: Mapping[str, Operator | InCell],
    network: Network | None = None,
) -> list[ObservationSet]:
    """The config's sets. An entry of `given` takes the place of that set's files."""
    config, asked = job.config, job.config.settings.assimilation.observations
    if all(each.withheld for each in asked.values()):
        raise config.error("assimilation.observations", "needs a set that is not withheld")
    for name in set(given) - set(asked):
        raise config.error("assimilation.observations", unknown_name("set", name, asked))
    kinds = KINDS | {
        name: Kind(k if isinstance(k, Operator) else Operator(k), "")
        for name, k in operators.items()
    }
    sets = []
    for name, settings in asked.items():
        key = f"assimilation.observations.{name}"
        if (kind := settings.kind or name) not in kinds:
            raise config.error(f"{key}.kind", unknown_name("kind", kind, kinds))
        if name not in given and not settings.files:
            raise config.error(f"{key}.files", "is required")
        settings = _with_datum(job, key, kind, settings)
        empty = ObservationSet(name, settings, kinds[kind], Conversion(), {})
        if network and empty.is_flow and not settings.sites:
            sets.append(_on_network(empty, job, network, key, given.get(name)))
        else:
            sets.append(_filled(empty, job, key, given.get(name)))
    return sets


def _with_datum(job: Job, key: str, kind: str, settings: Observation) -> Observation:
    """Settle whether a set is of anomalies, for which the open loop is scored on its own mean."""
    config = job.config
    is_warm = bool(job.state or config.settings.spinup.years or config.settings.spinup.equilibrium)
    if settings.anomaly is None and (kind, settings.rescale) == ("storage", "mean"):
        return settings.model_copy(update={"anomaly": is_warm})
    if settings.anomaly and not is_warm:
        log.warning(
            "%s: %s.anomaly: a cold start's drift will be taken for an error of the weather, and "
            "may make the stores worse; add a [spinup], or inputs.state", config.label, key,
        )  # fmt: skip
    return settings.model_copy(update={"rescale": "mean"}) if settings.anomaly else settings


def _on_network(
    empty: ObservationSet, job: Job, network: Network, key: str, given: Given | None
) -> ObservationSet:
    """Flow is spread over each gauge's area, and so is the river's."""
    config, settings = job.config, empty.settings
    if isinstance(settings.error, str):
        raise config.error(f"{key}.error", "on a network, give a number in mm/d, or leave it out")
    source: Any = given
    if isinstance(given, xr.Dataset):
        source = given[_variable(empty, given, empty.name, [])]
    elif given is None:
        source = expand(config, f"{key}.files", settings.files)
        if settings.variable and len(source) == 1 and not is_table(source[0]):
            with open_gridded(source[0]) as dataset:
                if settings.variable not in dataset:
                    raise AwraxError(f"{source[0]}: has no variable {settings.variable!r}")
                source = dataset[settings.variable].load()
    label, gauges = _read(empty, config, "streamflow", source)
    if not (placed := [each for each in network.gauges if each in gauges]):
        raise AwraxError(
            f"{label}: none of its gauges ({listed(list(gauges), 3)}) is among those of "
            f"routing.gauges that have land ({listed(network.gauges, 3)}); ids must match to the "
            "letter, with any leading zeros"
        )
    if others := [each for each in gauges if each not in placed]:
        log.warning(
            "%s: gauge %s is left out: it is not in routing.gauges, or has no land in the run",
            *(label, listed(others)),
        )
    areas = GaugeAreas(
        dict(zip(network.rivers.gauges.ids, network.rivers.gauges.area, strict=True))
    )
    declared = Variable("streamflow", empty.kind.unit, "")
    frame = in_model_units(config, declared, {each: gauges[each] for each in placed}, areas)
    weights, stations = network.locate(placed)
    return replace(_shared(empty, [frame], weights, label), stations=stations)


def _filled(empty: ObservationSet, job: Job, key: str, given: Given | None) -> ObservationSet:
    config, settings = job.config, empty.settings
    varied = [settings.error] if isinstance(settings.error, str) else []
    datasets: list[tuple[str, xr.Dataset, Closer | None]]
    if given is not None:
        whole = (
            given
            if isinstance(given, xr.Dataset)
            else given.to_dataset(name=settings.variable or empty.name)
        )
        datasets = [(empty.name, whole, None)]
    else:
        locations = expand(config, f"{key}.files", settings.files)
        if all(map(is_table, locations)):
            sources = [locations, *([config.locate(each)] for each in varied)]
            frames = [_in_model_unit(empty, job, each) for each in sources]
            return _at_sites(empty, job, key, frames, locations[0])
        datasets = [(each, *open_with_closer(each, unpack=False)) for each in locations]

    parts: list[list[Opened]] = [[] for _ in range(1 + len(varied))]
    for label, dataset, close in datasets:
        dataset = with_standard_axes(dataset)
        for part, name in zip(
            parts, [_variable(empty, dataset, label, varied), *varied], strict=True
        ):
            if name not in dataset or "time" not in dataset[name].dims:
                raise AwraxError(f"{label}: has no variable {name!r} over time")
            part.append(Opened(label, dataset[name], close, ""))
        if close:
            close()
    label, first, *_ = parts[0][0]
    for other in (
        each for each in parts[0] if each.array.attrs.get("units") != first.attrs.get("units")
    ):
        raise AwraxError(f"{other.label}: {first.name} has other units than in {label}")
    unit = first.attrs.get("units")
    by_area = empty.is_flow and "catchment" in first.dims and is_volume(str(unit or ""))
    if empty.kind.unit and settings.rescale in ("none", "mean") and not by_area:
        empty = replace(
            empty,
            conversion=conversion_for(first, Variable(empty.name, empty.kind.unit, ""), label),
        )

    if "catchment" in first.dims:
        read = _in_own_unit if unit and not by_area else _in_model_unit
        frames = [
            joined(empty.name, ((each.label, read(empty, job, _decoded(each))) for each in part))
            for part in parts
        ]
        return _at_sites(empty, job, key, frames, label)
    if (
        job.domain.dims == GRID
        and set(GRID) <= set(first.coords)
        and is_coarser(first, job.domain, label)
    ):
        weights = footprint_weights(first, job.domain, label)
        seen, days = np.unique(weights.indices), days_of_use(job)
        frames = [
            joined(
                empty.name, ((each.label, _footprints(each, first, seen, days)) for each in part)
            )
            for part in parts
        ]
        return _shared(empty, frames, weights[:, seen], label)
    return _streamed(empty, job, parts)


def days_of_use(job: Job) -> range:
    """The period, and the days before it that may be learned from."""
    years = job.config.settings.assimilation.learn_years
    starts = (record_of(sources).start for sources in job.forcing.values())
    return range(max(job.calendar.years_after(job.days.start, -years), *starts), job.days.stop)


def _read(
    empty: ObservationSet, config: Config, name: str, source: list[str] | xr.DataArray
) -> Observations:
    observations = read_observations(config, name, source)
    for id_, gauge in observations.gauges.items():
        if empty.is_flow and (step := step_of(gauge.values, None)) != DAILY:
            raise AwraxError(
                f"{gauge.label}: by its dates, flow at {id_} is {step}, and assimilate needs "
                "that of single days; if these are such readings, give a row for every day, and "
                "leave the others empty"
            )
    return observations


def _in_own_unit(empty: ObservationSet, job: Job, array: xr.DataArray) -> pd.DataFrame:
    return _read(empty, job.config, empty.name, array).frame()


def _in_model_unit(
    empty: ObservationSet, job: Job, source: list[str] | xr.DataArray
) -> pd.DataFrame:
    kind = empty.settings.kind or empty.name
    observations = _read(empty, job.config, kind, source)
    if not (empty.kind.unit and empty.settings.rescale in ("none", "mean")):
        return observations.frame()
    gauges = observations.gauges
    if job.domain.dims == LUMPED:  # only these need an area
        ids = set(job.domain.per_cell("catchment"))
        gauges = {id_: gauge for id_, gauge in gauges.items() if id_ in ids} or gauges
    areas = Areas(job.config, job.landscape.areas)
    return in_model_units(job.config, Variable(kind, empty.kind.unit, ""), gauges, areas)


def _variable(empty: ObservationSet, dataset: xr.Dataset, label: str, errors: list[str]) -> str:
    series = [
        str(k)
        for k, v in dataset.items()
        if "time" in v.dims and v.dtype.kind in "fiu" and k not in errors
    ]
    if empty.settings.variable or empty.name in series or len(series) == 1:
        return empty.settings.variable or (empty.name if empty.name in series else series[0])
    raise AwraxError(f"{label}: set the variable of {empty.name} to one of: {', '.join(series)}")


def _decoded(opened: Opened) -> xr.DataArray:
    with blaming(opened.label, f"{opened.array.name} cannot be read"):
        return xr.decode_cf(opened.array.to_dataset(name="values"), decode_timedelta=False)[
            "values"
        ]


def _footprints(opened: Opened, first: xr.DataArray, seen: np.ndarray, days: range) -> pd.DataFrame:
    array = arranged(_decoded(opened), ("time", *GRID), opened.label).transpose("time", *GRID)
    if not all(np.array_equal(array[dim], first[dim]) for dim in GRID):
        raise AwraxError(f"{opened.label}: has another grid than the first file of its set")
    dates = days_of(array, opened.label).astype(int)
    dated = np.flatnonzero((dates >= days.start) & (dates < days.stop))
    rows, columns = np.unravel_index(seen, array.shape[1:])
    (ys, row), (xs, column) = (np.unique(at, return_inverse=True) for at in (rows, columns))
    with blaming(opened.label, f"{opened.array.name} cannot be read"):
        slabs = (array[dated[at : at + 64], ys, xs] for at in range(0, len(dated), 64))
        series = [np.empty((0, len(seen)), np.float32), *(s.values[:, row, column] for s in slabs)]
    names = [
        f"{y:g} {x:g}"
        for y, x in zip(
            array["latitude"].values[rows], array["longitude"].values[columns], strict=True
        )
    ]
    return pd.DataFrame(np.vstack(series), dates[dated], names)


def _at_sites(
    empty: ObservationSet, job: Job, key: str, frames: list[pd.DataFrame], label: str
) -> ObservationSet:
    config, domain, sites = job.config, job.domain, list(frames[0])
    if domain.dims == LUMPED:
        ids = domain.per_cell("catchment")
        if not set(ids) & set(sites):
            raise AwraxError(
                f"{label}: none of its sites ({', '.join(sites[:3])}) is a catchment of the run"
            )
        days = days_of_use(job)
        coords = {"time": np.array(days).astype("datetime64[D]"), "catchment": ids}
        frames = [each.reindex(index=days, columns=ids) for each in frames]
        parts = [[Opened(label, xr.DataArray(f.values, coords), None, "")] for f in frames]
        return replace(_streamed(empty, job, parts), series=frames[0])
    if not (source := empty.settings.sites or config.settings.calibration.catchments):
        raise config.error(f"{key}.sites", "is required, because the landscape is a grid")
    weights = site_weights(config, source, domain, sites)
    seen = np.unique(weights.indices)
    if len(seen) < len(sites):
        log.warning(
            "%s: left out %d sites that have no cell in the run", label, len(sites) - len(seen)
        )
    return _shared(
        empty,
        [frame.reindex(columns=np.array(sites)[seen]) for frame in frames],
        weights[:, seen],
        label,
    )


def _shared(
    empty: ObservationSet, frames: list[pd.DataFrame], weights: sparse.csr_array, label: str
) -> ObservationSet:
    if not weights.shape[1]:
        raise AwraxError(f"{label}: none of its sites lies on the cells of the run")
    return replace(empty, frames=tuple(frames), weights=weights, series=frames[0])


def _streamed(empty: ObservationSet, job: Job, parts: list[list[Opened]]) -> ObservationSet:
    names = f"{empty.name} (observed)", f"{empty.name} (error)"
    sources = {
        name: index_variable(Variable(name, "", ""), part, job.domain, "daily", {})
        for name, part in zip(names, parts, strict=False)
    }
    if (first := sources[names[0]][0]).members > 1:
        raise AwraxError(f"{first.label}: observations cannot have members")
    return replace(empty, sources=sources)
