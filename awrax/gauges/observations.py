"""Read observed daily series, one for each gauge."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.gauges.flows import VOLUME, flow_unit, is_volume, same_unit, unit_in_notes, warn_of_units
from awrax.inputs.formats.locations import expand, is_table
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.formats.tables import Table, read_table
from awrax.inputs.formats.tables.codes import CODE_NAMES, codes_of, without_codes
from awrax.inputs.formats.tables.headers import everyday_unit, plain, quantity_named
from awrax.inputs.formats.tables.naming import listed, mending, named, naming_lines, quoted
from awrax.inputs.formats.tables.numbers import is_gap_marker, is_likely_marker
from awrax.inputs.formats.tables.vocabulary import loosely
from awrax.inputs.grids.domain import arranged, axis_values
from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.inputs.grids.time_axis import days_of, starts_of_closed_periods
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.normalise.stations import as_one_site
from awrax.inputs.records.idle_keys import (
    KeyUse,
    column_keys_in,
    files_text,
    refuse_unnamed_codes,
    require_named_codes,
)
from awrax.inputs.records.joining import each_file, joined
from awrax.inputs.records.sites import Register, read_register, site_columns, sites_in
from awrax.inputs.records.steps import Timing, timings
from awrax.inputs.units import conversion_from
from awrax.settings.config import Config
from awrax.settings.inputs.variables import Naming
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.variables import WEATHER

# Soil moisture is scored by correlation, so its unit does not matter.
OBSERVED = {
    "streamflow": Variable("streamflow", "mm d-1", "Streamflow", 0, 5000),
    "et": Variable("et", "mm d-1", "Evapotranspiration", -20, 50),
    "soil_moisture": Variable("soil_moisture", "1", "Soil moisture", -50, 1e5),
}
_MM_FROM_M3_PER_KM2 = 1e-3
_BY_DAY = ("time", "catchment")
_SYMBOLS = "PETQHWS"  # of quantities
_VARIABLE_COLUMNS = ("variable", "parameter", "param")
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
                table = read_table(config, location, name)
                parts += _from_table(config, name, table, register, use)
            else:
                with open_gridded(location) as dataset:
                    parts += _from_dataset(config, name, dataset, location, use)
    if use.unmatched:  # such an entry may be meant for the weather
        use.matched |= _column_keys_of_weather(config)
    use.warn()
    by_id, marked = defaultdict(list), 0
    for id_, gauge in parts:
        gaps = _are_markers(name, gauge.values.to_numpy())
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
            entry = config.settings.inputs.variables.get(name)
            given = f"name = {quoted(entry.name)}, " if entry and entry.name else ""
            lines = mending({name: f"{{ {given}missing = [{series[bad].iloc[0]:.10g}] }}"})
            raise AwraxError(
                f"{label}: {problem}; check the unit, and leave gaps empty or say what marks "
                f"them:{lines}"
            )
        columns[id_] = pd.Series(values, series.index)
    return pd.DataFrame(columns)


def _are_markers(name: str, values: np.ndarray) -> np.ndarray:
    """Flow is never negative, so more numbers can be trusted to mark its gaps."""
    markers = is_gap_marker(values)
    if name == "streamflow":
        markers |= (values < 0) & is_likely_marker(values)
        markers |= (values == -1) & (values[(values < 0) & ~markers] == -1).all()
    return markers


def _column_keys_of_weather(config: Config) -> set[str]:
    locations = expand(config, "inputs.forcing", config.settings.inputs.forcing)
    tables = (each for each in locations if Path(each).suffix.lower() not in (".tif", ".tiff"))
    read = (read_table(config, each, "forcing") for each in tables if is_table(each))
    return set().union(*map(column_keys_in, read))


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

    header = _column_of(name, table, register)
    if header and not (table.layout and table.layout.wide):
        table = table.reading(name, [header])
        require_named_codes(table, header)
        use.add_table(table, [header])
        sites = list(sites_in(table, register))
        times = timings(table, [rows for _, rows in sites])
        unit = table.unit(header) or noted() or _unit_in_column(table)
        values = table.observed(header)
        for (site, _), timing in zip(sites, times, strict=True):
            series = _daily(name, table, header, timing, values)
            yield site.id, Gauge(table.label, series, unit, site.facts.get("area"))
        return
    table = table.reading(name, map(str, table.cells.columns.difference(table.date_columns)))
    (timing,), columns = timings(table, [np.ones(len(table.cells), bool)]), site_columns(table)
    if name == "streamflow" and all(
        loosely(k)[0] in (*WEATHER, "stage") and len(k) > 2 for k in columns
    ):
        raise _lacking(name, table, f"has no column of {name}")
    if not table.code_columns:  # a column of numbers may be a gauge's, but one of words is not
        words = {k: table.cells[k].to_numpy() for k in table.unknown_columns if k not in columns}
        refuse_unnamed_codes(table.label, words, table.dialect)
    use.add_table(table, columns)
    for column, (id_, unit) in columns.items():
        series = _daily(name, table, column, timing, table.observed(column))
        yield id_, Gauge(table.label, series, unit or noted())


def _daily(name: str, table: Table, header: str, timing: Timing, values: np.ndarray) -> pd.Series:
    """By day number."""
    if timing.moments is not None:  # or a day's mean would hide them
        values = np.where(_are_markers(name, values), np.nan, values)
        if name == "streamflow":
            remedy = table.remedy(
                header, "if it marks a gap", f"missing = [{np.nanmin([0, *values]):.10g}]"
            )
            table.refuse(header, values < 0, f"is a negative flow{remedy}")
    series = timing.daily(table, header, name, values)
    return series.set_axis(series.index.to_numpy().astype("datetime64[D]").astype(int))


def _unit_in_column(table: Table) -> str:
    if not (header := table.find("unit", "units", "unit_of_measure", "einheit")):
        return ""
    units = table.cells[header].map(lambda cell: everyday_unit(cell) or cell)
    first = next(filter(None, units), "")
    table.refuse(header, ~units.isin([first, ""]), f"is another unit than {first}, above it")
    return everyday_unit(first) or first


def _column_of(name: str, table: Table, register: Register) -> str | None:
    """None for a table of no product that has a column for each gauge."""
    if found := table.surely(name):
        return table.only(name, found)
    if given := table.name_given(name):
        raise _lacking(name, table, f"has no column {given!r}, which inputs.variables.{name} names")
    if table.layout:
        meanings = ", ".join(dict.fromkeys(each.means for each in table.quantities.values()))
        held = (
            table.facts.get("variable") or meanings or "no variable that its product is known for"
        )
        if found := table.perhaps(name):
            return table.only(name, found)
        raise _lacking(name, table, f"holds {held}, not {name}")
    others = [k for k in map(str, table.cells) if k not in table.date_columns]
    if any(k in register.facts or (len(k) == 1 and k.upper() not in _SYMBOLS) for k in others):
        return None  # Q may be one of several gauges that are named by letters
    found = table.perhaps(name) or table.perhaps("value")
    if found and found != table.perhaps(name) and (mixed := table.find(*_VARIABLE_COLUMNS)):
        first = table.cells[mixed].iloc[0]
        table.refuse(mixed, table.cells[mixed] != first, f"is not {first!r}; keep only {name}")
    return table.only(name, found)


def _lacking(name: str, table: Table, problem: str) -> AwraxError:
    columns = [k for k in map(str, table.cells) if k not in table.date_columns]
    return AwraxError(
        f"{table.label}: {problem}; its columns are {listed(columns)}. If one of them is {name}, "
        f"name it:{naming_lines([name], [])}"
    )


def _from_dataset(
    config: Config, name: str, dataset: xr.Dataset, label: str, use: KeyUse
) -> Iterator[tuple[str, Gauge]]:
    for key, axis in ("date", "time"), ("id", "catchment"):
        given = config.settings.inputs.variables.get(key, Naming()).name
        if given in dataset.variables and dataset[given].ndim == 1:
            use.matched.add(key)
            along = dataset[given].dims[0]
            dataset = dataset.assign_coords({along: dataset[given].variable})
            dataset = dataset.drop_vars({axis} - {along}, errors="ignore").rename({along: axis})
    dataset = with_standard_axes(dataset)
    if "time" in dataset.dims and all(each.ndim == 1 for each in _series(dataset)):
        dataset = as_one_site(
            dataset.drop_vars("catchment", errors="ignore"), _id_of(dataset, label)
        )
    starts = starts_of_closed_periods(dataset)
    if starts is not None and (dataset["time"].values - starts > np.timedelta64(1, "D")).all():
        dataset = dataset.assign_coords(time=starts)  # composites, stamped as they close
    series = [
        str(key) for key, array in dataset.items() if {"time", "catchment"} <= set(array.dims)
    ]
    coded = {each: _codes_variable(dataset[each], series) for each in series}
    inputs = config.settings.inputs
    entry, quality = (inputs.variables.get(key, Naming()) for key in (name, "quality"))
    if found := named(quality.name, series) if quality.name else []:
        coded = dict.fromkeys(series, found[0])
        use.matched.add("quality")
    series = [each for each in series if each not in coded.values()]
    array = arranged(dataset[_variable_of(name, entry, series, dataset, label)], _BY_DAY, label)
    values = array.transpose(*_BY_DAY).values
    if values.dtype.kind not in "fiu":
        raise AwraxError(f"{label}: {array.name} does not hold numbers")
    if marks := [each for each in entry.missing if not isinstance(each, str)]:
        is_mark = np.isin(values.astype(np.float32), np.array(marks, np.float32))
        values = np.where(is_mark, np.nan, values)
    days = pd.Index(days_of(array, label).astype(int) + entry.shift)
    if days.has_duplicates:
        raise AwraxError(
            f"{label}: {np.datetime64(int(days[days.duplicated()][0]), 'D')} appears twice"
        )
    if inputs.exclude_codes and (of_codes := coded[str(array.name)]):
        codes = arranged(dataset[of_codes], _BY_DAY, label).transpose(*_BY_DAY).values
        use.add(label, codes)
        values = without_codes(label, values, codes, inputs.exclude_codes)
    else:
        others = [each for each in series if inputs.exclude_codes and each != array.name]
        unread = {k: dataset[k].values for k in others if "units" not in dataset[k].attrs}
        refuse_unnamed_codes(label, unread, inputs)
        use.add(label, None)
    unit = str(array.attrs.get("units", "")).strip()
    unit = everyday_unit(entry.unit) or entry.unit if entry.unit else unit
    if name == "streamflow" and not unit:
        notes = (f"{k}: {v}" for k, v in array.attrs.items() if str(k).lower() in _NOTES)
        unit = unit_in_notes(config, label, "\n".join(notes))
    for id_, column in zip(axis_values(array["catchment"], label).tolist(), values.T, strict=True):
        yield id_, Gauge(label, pd.Series(column, days, float), unit)


def _series(dataset: xr.Dataset) -> list[xr.DataArray]:
    bounds = dataset["time"].attrs.get("bounds")
    return [each for key, each in dataset.items() if key != bounds and "time" in each.dims]


def _id_of(point: xr.Dataset, label: str) -> str:
    """A file of one point is named for its gauge, unless it states an id."""
    stated = point.get("catchment")
    return str(stated.item()) if stated is not None and stated.size == 1 else Path(label).stem


def _variable_of(
    name: str, entry: Naming, series: list[str], dataset: xr.Dataset, label: str
) -> str:
    """The one that the config names; or else that of our name, the only one, or a likely one."""
    if entry.name and label != name:  # an array that was passed in has no other name
        found = named(entry.name, series)
    elif name in series or len(series) == 1:
        found = [name] if name in series else series
    else:
        found = [each for each in series if loosely(each)[0] == name]
    if len(found) != 1 or "catchment" not in dataset.coords:
        raise AwraxError(
            f"{label}: needs a variable {entry.name or name!r} over time and catchment, with "
            f"their ids; it holds {listed(map(str, dataset.variables))}. Name them:"
            + naming_lines([name] if series else [name, "id"], series).replace("COLUMN", "VARIABLE")
        )
    return found[0]


def _codes_variable(array: xr.DataArray, names: list[str]) -> str | None:
    """The variable that holds a series' quality codes."""
    others = {plain(each): each for each in names if each != array.name}
    shared = (others[each] for each in CODE_NAMES if each in others)
    name = str(array.name)
    return codes_of(name, others, quantity_named(plain(name))) or next(shared, None)
