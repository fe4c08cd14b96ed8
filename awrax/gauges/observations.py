"""Read observed daily series, one for each gauge."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.gauges.flows import VOLUME, flow_unit, is_volume, same_unit, unit_in_notes, warn_of_units
from awrax.inputs.grids.domain import arranged, axis_values
from awrax.inputs.grids.files import days_of, is_table, open_gridded, with_standard_axes
from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.inputs.grids.time_axis import starts_of_closed_periods
from awrax.inputs.records.idle_keys import (
    KeyUse,
    files_text,
    refuse_unnamed_codes,
    require_named_codes,
)
from awrax.inputs.records.joining import each_file, joined
from awrax.inputs.records.sites import (
    Register,
    read_register,
    require_each_day_once,
    site_columns,
    sites_in,
)
from awrax.inputs.tables import Table, read_table
from awrax.inputs.tables.codes import CODE_NAMES, codes_of, without_codes
from awrax.inputs.tables.headers import plain, quantity_named
from awrax.inputs.tables.numbers import is_gap_marker
from awrax.inputs.units import conversion_from
from awrax.settings.config import Config
from awrax_kernels.awral.variables import Variable

# Soil moisture is scored by correlation, so its unit does not matter.
OBSERVED = {
    "streamflow": Variable("streamflow", "mm d-1", "Streamflow", 0, 5000),
    "et": Variable("et", "mm d-1", "Evapotranspiration", -20, 50),
    "soil_moisture": Variable("soil_moisture", "1", "Soil moisture", -50, 1e5),
}
_MM_FROM_M3_PER_KM2 = 1e-3
_BY_DAY = ("time", "catchment")
_NOTES = ("unit", "units", "long_name", "description", "comment")  # attributes, in any letter case


class Gauge(NamedTuple):
    """One series, as it is written."""

    label: str
    values: pd.Series
    """By day number, with NaN for gaps."""
    unit: str
    area: float | None = None


class Observations(NamedTuple):
    label: str
    gauges: dict[str, Gauge]

    def frame(self) -> pd.DataFrame:
        """A row for each day number and a column for each gauge, as they are written."""
        return pd.DataFrame({id_: gauge.values for id_, gauge in self.gauges.items()})


AreaOf = Callable[[str, float | None], float]
"""A gauge's area in km2, from its id and any that its own file states."""


def read_observations(
    config: Config, name: str, source: Sequence[str] | xr.DataArray
) -> Observations:
    """From netCDF or zarr with `(time, catchment)`, or tables with a column or file per gauge."""
    use = KeyUse(config.settings.inputs)
    parts: list[tuple[str, Gauge]] = []
    if isinstance(source, xr.DataArray):
        label = name
        parts += _from_dataset(config, name, source.to_dataset(name=name), name, use)
    else:
        label, register = files_text(source), read_register(config)
        for location in each_file(f"Reading {name}", source):
            if is_table(location):
                parts += _from_table(config, name, read_table(config, location), register, use)
            else:
                with open_gridded(location) as dataset:
                    parts += _from_dataset(config, name, dataset, location, use)
    use.warn()
    by_id, marked = defaultdict(list), 0
    for id_, gauge in parts:
        gaps = is_gap_marker(gauge.values.to_numpy())
        by_id[id_].append(gauge._replace(values=gauge.values.mask(gaps)))
        marked += int(gaps.sum())
    gauges = {id_: _joined(config, name, id_, own) for id_, own in by_id.items()}
    if marked:
        log.warning("%s: took %d values such as -999 as gaps", label, marked)
    return Observations(label, gauges)


def in_model_units(
    config: Config, declared: Variable, gauges: Mapping[str, Gauge], area_of: AreaOf
) -> pd.DataFrame:
    """In a declared unit and range, by day number and gauge."""
    name, columns = declared.name, {}
    if name == "streamflow":
        warn_of_units(config, dict.fromkeys((each.label, each.unit) for each in gauges.values()))
    for id_, (label, series, unit, area) in gauges.items():
        unit = flow_unit(config, unit) if name == "streamflow" else unit
        what, values = f"{label}: {name} at gauge {id_}", series.to_numpy()
        if name == "streamflow" and is_volume(unit):
            volumes = conversion_from(unit, VOLUME, what).apply(values)
            values = volumes * _MM_FROM_M3_PER_KM2 / area_of(id_, area)
        elif name != "soil_moisture":
            values = conversion_from(unit, declared, what).apply(values)
        if (bad := infeasible(values, declared) & ~np.isnan(values)).any():
            place = f" on {np.datetime64(int(series.index[bad][0]), 'D')} at gauge {id_}"
            problem = complaint(declared, values[bad][0], place)
            raise AwraxError(f"{label}: {problem}; check the unit, and leave gaps empty")
        columns[id_] = pd.Series(values, series.index)
    return pd.DataFrame(columns)


def _joined(config: Config, name: str, id_: str, parts: list[Gauge]) -> Gauge:
    first = parts[0]
    values = joined(f"gauge {id_}", ((each.label, each.values) for each in parts))
    for other in (each for each in parts if each.unit != first.unit):
        if name != "streamflow" or not same_unit(config, first.unit, other.unit):
            raise AwraxError(f"{other.label}: gauge {id_} has another unit than in {first.label}")
    return first._replace(values=values)


def _from_table(
    config: Config, name: str, table: Table, register: Register, use: KeyUse
) -> Iterator[tuple[str, Gauge]]:
    @cache
    def noted() -> str:
        notes = f"{table.notes}\n{table.remarks}"
        return unit_in_notes(config, table.label, notes) if name == "streamflow" else ""

    header = _column_of(name, table)
    if header and not (table.layout and table.layout.wide):
        require_named_codes(table, header)
        use.add_table(table, [header])
        days, values = table.dates(repeats=True), table.observed(header)
        unit = table.unit(header) or noted()
        for site, rows in sites_in(table, register):
            require_each_day_once(table, days, rows)
            series = pd.Series(values[rows], days[rows].astype(int))
            yield site.id, Gauge(table.label, series, unit, site.facts.get("area"))
        return
    numbered, columns = table.dates().astype(int), site_columns(table)
    if not table.code_columns:  # a column of numbers may be a gauge's, but one of words is not
        words = {k: table.cells[k].to_numpy() for k in table.unknown_columns if k not in columns}
        refuse_unnamed_codes(table.label, words, table.dialect)
    use.add_table(table, columns)
    for column, (id_, unit) in columns.items():
        yield id_, Gauge(table.label, pd.Series(table.observed(column), numbered), unit or noted())


def _column_of(name: str, table: Table) -> str | None:
    """None for a table of no product that has a column for each gauge."""
    header = table.holding(name)
    if header or not table.layout:
        return header
    meanings = ", ".join(dict.fromkeys(each.means for each in table.quantities.values()))
    held = table.facts.get("variable") or meanings or "no variable that its product is known for"
    raise AwraxError(f"{table.label}: holds {held}, not {name}")


def _from_dataset(
    config: Config, name: str, dataset: xr.Dataset, label: str, use: KeyUse
) -> Iterator[tuple[str, Gauge]]:
    dataset = with_standard_axes(dataset)
    starts = starts_of_closed_periods(dataset)
    if starts is not None and (dataset["time"].values - starts > np.timedelta64(1, "D")).all():
        dataset = dataset.assign_coords(time=starts)  # composites, stamped as they close
    series = [
        str(key) for key, array in dataset.items() if {"time", "catchment"} <= set(array.dims)
    ]
    coded = {each: _codes_variable(dataset[each], series) for each in series}
    series = [each for each in series if each not in coded.values()]
    if (name not in series and len(series) != 1) or "catchment" not in dataset.coords:
        raise AwraxError(
            f"{label}: needs a variable {name!r} over time and catchment, with their ids"
        )
    array = arranged(dataset[name if name in series else series[0]], _BY_DAY, label)
    values = array.transpose(*_BY_DAY).values
    if values.dtype.kind not in "fiu":
        raise AwraxError(f"{label}: {array.name} does not hold numbers")
    days = pd.Index(days_of(array, label).astype(int))
    if days.has_duplicates:
        raise AwraxError(
            f"{label}: {np.datetime64(int(days[days.duplicated()][0]), 'D')} appears twice"
        )
    inputs = config.settings.inputs

    if inputs.exclude_codes and (key := coded[str(array.name)]):
        codes = arranged(dataset[key], _BY_DAY, label).transpose(*_BY_DAY).values
        use.add(label, codes)
        values = without_codes(label, values, codes, inputs.exclude_codes)
    else:
        others = [each for each in series if inputs.exclude_codes and each != array.name]
        unread = {k: dataset[k].values for k in others if "units" not in dataset[k].attrs}
        refuse_unnamed_codes(label, unread, inputs)
        use.add(label, None)
    unit = str(array.attrs.get("units", "")).strip()
    if name == "streamflow" and not unit:
        notes = (f"{k}: {v}" for k, v in array.attrs.items() if str(k).lower() in _NOTES)
        unit = unit_in_notes(config, label, "\n".join(notes))
    for id_, column in zip(axis_values(array["catchment"], label).tolist(), values.T, strict=True):
        yield id_, Gauge(label, pd.Series(column, days, float), unit)


def _codes_variable(array: xr.DataArray, names: list[str]) -> str | None:
    """The variable that holds a series' quality codes."""
    named = {plain(each): each for each in names if each != array.name}
    shared = (named[each] for each in CODE_NAMES if each in named)
    name = str(array.name)
    return codes_of(name, named, quantity_named(plain(name))) or next(shared, None)
