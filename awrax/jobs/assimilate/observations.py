"""Open each set of observations. Those of single cells stay on disk, and are read as forcing is."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import log
from awrax.gauges.flows import Areas
from awrax.gauges.observations import in_model_units, read_observations
from awrax.inputs.grids.domain import GRID, LUMPED, arranged
from awrax.inputs.grids.files import (
    Closer,
    days_of,
    expand,
    is_table,
    open_with_closer,
    with_standard_axes,
)
from awrax.inputs.job import Job
from awrax.inputs.records.joining import joined
from awrax.inputs.units import Conversion, conversion_for
from awrax.inputs.weather.forcing import Forcing, index_variable
from awrax.inputs.weather.forcing_files import Opened
from awrax.jobs.assimilate.geography import footprint_weights, is_coarser, site_weights
from awrax.settings.assimilation import Observation
from awrax_calibration.assimilation.operators import KINDS, Kind, Operator
from awrax_kernels.awral.variables import Variable, unknown_name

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


def open_sets(
    job: Job, given: Mapping[str, Given], operators: Mapping[str, Operator]
) -> list[ObservationSet]:
    """The config's sets. An entry of `given` takes the place of that set's files."""
    config, asked = job.config, job.config.settings.assimilation.observations
    if all(each.withheld for each in asked.values()):
        raise config.error("assimilation.observations", "needs a set that is not withheld")
    for name in set(given) - set(asked):
        raise config.error("assimilation.observations", unknown_name("set", name, asked))
    kinds = KINDS | {name: Kind(operator, "") for name, operator in operators.items()}
    sets = []
    for name, settings in asked.items():
        key = f"assimilation.observations.{name}"
        if (kind := settings.kind or name) not in kinds:
            raise config.error(f"{key}.kind", unknown_name("kind", kind, kinds))
        if name not in given and not settings.files:
            raise config.error(f"{key}.files", "is required")
        empty = ObservationSet(name, settings, kinds[kind], Conversion(), {})
        sets.append(_filled(empty, job, key, given.get(name)))
    return sets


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
    if empty.kind.unit and settings.rescale in ("none", "mean"):
        empty = replace(
            empty,
            conversion=conversion_for(first, Variable(empty.name, empty.kind.unit, ""), label),
        )

    if "catchment" in first.dims:
        read = _in_own_unit if first.attrs.get("units") else _in_model_unit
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
        seen = np.unique(weights.indices)
        frames = [
            joined(empty.name, ((each.label, _footprints(each, first, seen)) for each in part))
            for part in parts
        ]
        return _shared(empty, frames, weights[:, seen], label)
    return _streamed(empty, job, parts)


def _in_own_unit(empty: ObservationSet, job: Job, array: xr.DataArray) -> pd.DataFrame:
    return read_observations(job.config, empty.name, array).frame()


def _in_model_unit(
    empty: ObservationSet, job: Job, source: list[str] | xr.DataArray
) -> pd.DataFrame:
    kind = empty.settings.kind or empty.name
    observations = read_observations(job.config, kind, source)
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


def _footprints(opened: Opened, first: xr.DataArray, seen: np.ndarray) -> pd.DataFrame:
    array = arranged(_decoded(opened), ("time", *GRID), opened.label).transpose("time", *GRID)
    if not all(np.array_equal(array[dim], first[dim]) for dim in GRID):
        raise AwraxError(f"{opened.label}: has another grid than the first file of its set")
    rows, columns = np.unravel_index(seen, array.shape[1:])
    (ys, row), (xs, column) = (np.unique(at, return_inverse=True) for at in (rows, columns))
    with blaming(opened.label, f"{opened.array.name} cannot be read"):
        series = array[:, ys, xs].values[:, row, column].astype(float)
    names = [
        f"{y:g} {x:g}"
        for y, x in zip(
            array["latitude"].values[rows], array["longitude"].values[columns], strict=True
        )
    ]
    return pd.DataFrame(series, days_of(array, opened.label).astype(int), names)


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
        coords = {"time": np.array(job.days).astype("datetime64[D]"), "catchment": ids}
        arrays = (
            xr.DataArray(f.reindex(index=job.days, columns=ids).values, coords) for f in frames
        )
        parts = [[Opened(label, array, None, "")] for array in arrays]
        return _streamed(empty, job, parts)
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
    return replace(empty, frames=tuple(frames), weights=weights)


def _streamed(empty: ObservationSet, job: Job, parts: list[list[Opened]]) -> ObservationSet:
    names = f"{empty.name} (observed)", f"{empty.name} (error)"
    sources = {
        name: index_variable(Variable(name, "", ""), part, job.domain, "daily", {})
        for name, part in zip(names, parts, strict=False)
    }
    if (first := sources[names[0]][0]).members > 1:
        raise AwraxError(f"{first.label}: observations cannot have members")
    return replace(empty, sources=sources)
