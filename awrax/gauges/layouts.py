"""Which column or variable of a file holds an observed quantity."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from awrax.base.errors import AwraxError
from awrax.base.progress import listed
from awrax.gauges.flows import unit_in_notes
from awrax.inputs.advice import naming_lines, only
from awrax.inputs.formats.raw import BY_DAY, CODES, File
from awrax.inputs.formats.tables.codes import CODE_NAMES, codes_of, refuse_unnamed_codes
from awrax.inputs.formats.tables.dated import by_column
from awrax.inputs.formats.tables.table import Table
from awrax.inputs.grids.time_axis import starts_of_closed_periods, time_bounds
from awrax.inputs.names import STATED, SURE, Held, month_number, named, plain, ranks_of, split_unit
from awrax.inputs.normalise.idle_keys import KeyUse
from awrax.inputs.normalise.sites import Register, by_site
from awrax.inputs.normalise.stations import as_one_site
from awrax.inputs.unit_words import everyday_unit
from awrax.inputs.units import unit_of
from awrax.settings.config import Config
from awrax.settings.inputs.variables import Naming
from awrax_kernels.weather.variables import WEATHER

_SYMBOLS = "PETQHWS"  # of quantities
_NOTES = ("unit", "units", "long_name", "description", "comment")  # attributes, in any letter case


def table_files(
    config: Config, name: str, register: Register, use: KeyUse, table: Table
) -> list[File]:
    table = _month_by_month(name, use.note(table))
    header = _column_of(name, table, register)
    if table.has_water_years and not config.settings.calibration.water_year_start:
        raise AwraxError(
            f"{table.label}: column {table.date_columns[0]} holds water years, which may start in "
            "any month; set calibration.water_year_start, such as 10 for October or 7 for July"
        )
    if header and not (table.layout and table.layout.wide):
        table.require_named_codes(header, table.others)
        files = by_site(table, {name: Held(STATED, [header])}, register)
    else:
        known = {k for each in (*WEATHER, "stage") for k in table.headers_of(each) if len(k) > 2}
        if name == "streamflow" and known >= {*table.others}:
            raise _lacking(name, table, f"has no column of {name}")
        # A column of numbers may be a gauge's, but one of words is not.
        table.require_named_codes("", filter(table.is_words, table.others))
        files = by_column(table, name)
    unitless = [file.attrs[key] for file in files for key in file.attrs.keys() & {header, name}]
    if unitless := [attrs for attrs in unitless if not attrs["units"]]:
        notes = f"{table.notes}\n{table.remarks}" * (name == "streamflow")
        unit = unit_in_notes(config, table.label, notes) or (
            _unit_in_column(table) if header else ""
        )
        for attrs in unitless:
            attrs["units"] = unit
    return files


def series_in(config: Config, name: str, file: File, use: KeyUse) -> tuple[File, str]:
    """The file over time and catchment, and the key of its series."""
    if file.held:
        return file, file.held[name].keys[0]
    dataset, inputs, label = file.dataset.copy(), use.inputs, file.label
    if file.series and all(dataset[key].ndim == 1 for key in file.series):
        # A file of one point is named for its gauge, unless it states an id.
        stated = dataset.get("catchment")
        id_ = str(stated.item()) if stated is not None and stated.size == 1 else Path(label).stem
        dataset = as_one_site(dataset.drop_vars("catchment", errors="ignore"), id_)
    starts = starts_of_closed_periods(dataset)
    if starts is not None and (dataset["time"].values - starts > np.timedelta64(1, "D")).all():
        dataset = dataset.assign_coords(time=starts)  # composites, stamped as they close
    elif (bounds := time_bounds(dataset)) is not None and _are_years(bounds.values):
        dataset = dataset.assign_coords(time=bounds.values[:, 0])  # which may start in any month
    series = [str(key) for key, array in dataset.items() if {*BY_DAY} <= {*array.dims}]
    coded = {each: _codes_variable(each, series) for each in series}
    entry, quality = (inputs.variables.get(key, Naming()) for key in (name, "quality"))
    if found := named(quality.name, series) if quality.name else []:
        coded = dict.fromkeys(series, found[0])
        use.effects.add("quality")
    series = [each for each in series if each not in coded.values()]
    if entry.name:
        found = named(entry.name, series)
    elif name in series or len(series) == 1:
        found = [name] if name in series else series
    else:
        found = [each for each in series if name in ranks_of(split_unit(each)[0])]
    if len(found) != 1 or "catchment" not in dataset.coords:
        raise AwraxError(
            f"{label}: needs a variable {entry.name or name!r} over time and catchment, with "
            f"their ids; it holds {listed([*map(str, dataset.variables)], 40)}. Name them:"
            + naming_lines([name] if series else [name, "id"])
        )
    key, attrs = found[0], dataset.variables[found[0]].attrs
    if dataset[key].dtype.kind not in "fiu":
        raise AwraxError(f"{label}: {key} does not hold numbers")
    attrs[CODES] = coded[key]
    if inputs.exclude_codes and not coded[key]:
        unread = {k: dataset[k].values for k in series if k != key and not unit_of(dataset[k])}
        refuse_unnamed_codes(label, unread, inputs)
    if name == "streamflow" and not (entry.unit or unit_of(dataset[key])):
        notes = (f"{k}: {v}" for k, v in attrs.items() if str(k).lower() in _NOTES)
        attrs["units"] = unit_in_notes(config, label, "\n".join(notes)) or split_unit(key)[1]
    return replace(file, dataset=dataset), key


def _month_by_month(name: str, table: Table) -> Table:
    """A row for each month, where a table has one for each year, from January to December."""
    months = [each for each in table.others if month_number(split_unit(each)[0])]
    if len(months) != 12 or [table.date_parts.get(k) for k in table.date_columns] != ["year"]:
        return table
    if [month_number(split_unit(each)[0]) for each in months] != list(range(1, 13)):
        raise AwraxError(
            f"{table.label}: its months do not run from January to December, so their years are "
            "unclear; give a row for each month, with its date"
        )
    cells = table.cells.rename(columns={each: str(n) for n, each in enumerate(months, 1)})
    kept, numbers = filter(None, (*table.date_columns, table.id_column)), map(str, range(1, 13))
    cells = cells.melt([*kept], [*numbers], "month", name, ignore_index=False)
    return replace(table, cells=cells, units={name: table.unit(months[0])})


def _are_years(bounds: np.ndarray) -> bool:
    return bounds.dtype.kind == "M" and bool((np.diff(bounds) > np.timedelta64(360, "D")).all())


def _column_of(name: str, table: Table, register: Register) -> str | None:
    """None for a table of no product that has a column for each gauge."""
    found = table.headers_of(name)
    if given := not found and table.names.get(name, Naming()).name:
        raise _lacking(name, table, f"has no column {given!r}, which inputs.variables.{name} names")
    if table.layout and not found:
        meanings = ", ".join(dict.fromkeys(each.means for each in table.quantities.values()))
        held = (
            table.facts.get("variable") or meanings or "no variable that its product is known for"
        )
        raise _lacking(name, table, f"holds {held}, not {name}")
    ids = (k in register.facts or (len(k) == 1 and k.upper() not in _SYMBOLS) for k in table.others)
    if not (table.layout or table.headers_of(name, SURE)) and any(ids):
        return None  # Q may be one of several gauges that are named by letters
    if (
        not found
        and (found := table.headers_of("value"))
        and (mixed := table.find("variable", "parameter", "param"))
    ):
        first = table.cells[mixed].iloc[0]
        table.refuse(mixed, table.cells[mixed] != first, f"is not {first!r}; keep only {name}")
    return only(table.label, name, found)


def _unit_in_column(table: Table) -> str:
    if not (header := table.find("unit", "units", "unit_of_measure", "einheit")):
        return ""
    units = table.cells[header].map(lambda cell: everyday_unit(cell) or cell)
    first = next(filter(None, units), "")
    table.refuse(header, ~units.isin([first, ""]), f"is another unit than {first}, above it")
    return str(first)


def _lacking(name: str, table: Table, problem: str) -> AwraxError:
    return AwraxError(
        f"{table.label}: {problem}; its columns are {listed(table.others, 40)}. If one of them is "
        f"{name}, name it:{naming_lines([name])}"
    )


def _codes_variable(name: str, names: list[str]) -> str | None:
    """The variable that holds a series' quality codes."""
    others = {plain(each): each for each in names if each != name}
    return codes_of(name, others) or next(filter(None, map(others.get, CODE_NAMES)), None)
