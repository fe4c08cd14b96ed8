"""Stations, gauges and catchments: their ids, places and areas, and which rows are whose."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.tables import Table, read_table
from awrax.inputs.formats.tables.headers import ID_NAMES, everyday_unit, plain, split_unit
from awrax.inputs.grids.ranges import infeasible, range_text
from awrax.settings.config import Config
from awrax_kernels.awral.variables import LANDSCAPE, OPTIONAL_LANDSCAPE
from awrax_kernels.core.variables import POSITIVE, Variable

FACTS = {
    "latitude": Variable(
        "latitude", "", "Degrees north", LANDSCAPE["latitude"].low, LANDSCAPE["latitude"].high
    ),
    "longitude": Variable("longitude", "", "Degrees east", -180, 360),
    "elevation": OPTIONAL_LANDSCAPE["elevation"],
    "area": Variable("area", "km2", "Catchment area", POSITIVE, 1e7),
}
Facts = dict[str, float]


class Site(NamedTuple):
    id: str
    facts: Facts
    """Those of `FACTS` that are known."""


class Register(NamedTuple):
    """What `inputs.sites` says. It overrules what the files say."""

    facts: dict[str, Facts]
    by_file: dict[str, str]
    """The ids of files, by their names."""


def read_register(config: Config) -> Register:
    given = config.settings.inputs.sites
    if given is None:
        return Register({}, {})
    if not isinstance(given, str):
        return Register({given.id or "": given.model_dump(exclude={"id"}, exclude_none=True)}, {})
    table = read_table(config, config.locate(given), "sites")
    header = _ids_of_register(table)
    ids, rows = table.texts(header).tolist(), facts_by_row(table)
    table.refuse(header, table.cells[header].duplicated(), "is listed twice")
    files = table.cells[named] if (named := table.find("file")) else [""] * len(ids)
    return Register(
        dict(zip(ids, rows, strict=True)),
        {
            Path(file.replace("\\", "/")).name: id_
            for file, id_ in zip(files, ids, strict=True)
            if file
        },
    )


def _ids_of_register(table: Table) -> str:
    given = table.surely("id") if table.name_given("id") else []
    found = next(iter(given), None) or table.find(*ID_NAMES) or table.id_column
    return found or next(iter(table.perhaps("id")), None) or table.column(*ID_NAMES)


def facts_by_row(table: Table) -> list[Facts]:
    columns = _fact_columns(table)
    return [
        {name: float(values[row]) for name, values in columns.items() if not np.isnan(values[row])}
        for row in range(len(table.cells))
    ]


def sites_in(table: Table, register: Register) -> Iterator[tuple[Site, np.ndarray]]:
    """The sites of a table that has a column for each quantity, each with a mask of its rows."""
    header = table.id_column
    ids = table.texts(header) if header else np.full(len(table.cells), _own_id(table))
    if table.layout and (prefix := table.layout.id_prefix):
        ids = np.array([each.removeprefix(prefix) for each in ids])
    if len(distinct := pd.unique(ids)) == 1 and (
        listed := register.by_file.get(Path(table.label).name)
    ):
        ids, distinct = np.full(len(ids), listed), np.array([listed])
    columns, stated = _fact_columns(table), _stated(table)
    for id_ in map(str, distinct):
        rows = ids == id_
        known = {name: values[rows][~np.isnan(values[rows])] for name, values in columns.items()}
        yield Site(id_, stated | {name: float(v[0]) for name, v in known.items() if len(v)}), rows


def require_each_day_once(table: Table, days: np.ndarray, rows: np.ndarray) -> None:
    again = np.zeros(len(days), bool)
    again[rows] = pd.Index(days[rows]).duplicated()
    if again.any():
        problem = f"repeats a day, {days[again][0]}; give each site one row a day, or even steps"
        table.refuse(table.date_columns[0], again, problem)


def site_columns(table: Table) -> dict[str, tuple[str, str]]:
    """The id and unit of each column, in a table that has one for each site."""
    columns = {}
    apart = {*table.date_columns, *table.code_columns}
    apart |= {k for k in map(str, table.cells) if plain(k) in ("hour", "minute", "hh_mm")}
    for header in (str(each) for each in table.cells if each not in apart):
        if table.is_words(header):
            log.warning("%s: column %r holds no number, and is not read", table.label, header)
            continue
        id_, written = split_unit(header)
        # Brackets may be part of a name, as in "Cotter (upper)" or "Site (C)".
        if not everyday_unit(written) or (len(written) == 1 and written != "m"):
            id_ = header
        entry = table.dialect.variables.get(table.read_as.get(header, ""))
        stated = id_ != header or header in table.units or header in table.quantities
        stated = stated or bool(entry and entry.unit)
        columns[header] = id_, table.unit(header) if stated else ""
    if not columns:
        raise AwraxError(f"{table.label}: has no column of numbers")
    return columns


def _own_id(table: Table) -> str:
    pattern = table.layout and table.layout.id_in_file_name
    found = re.search(pattern, Path(table.label).name) if pattern else None
    return table.facts.get("id") or (found[1] if found else Path(table.label).stem)


def _fact_columns(table: Table) -> dict[str, np.ndarray]:
    columns = {}
    for name, declared in FACTS.items():
        perhaps = table.perhaps(name)  # several settle nothing
        if header := table.only(name, table.surely(name) or perhaps * (len(perhaps) == 1)):
            values = table.measured(header, declared) if declared.unit else table.numbers(header)
            bad = infeasible(values, declared) & ~np.isnan(values)
            table.refuse(header, bad, f"is not a possible {name} ({range_text(declared)})")
            columns[name] = values
    return columns


def _stated(table: Table) -> Facts:
    """What the notes of a product's file say."""
    facts = {}
    for name, fact in table.layout.facts.items() if table.layout else ():
        if name in FACTS and (written := table.facts.get(name)):
            value = table.number(written, f"its {name}") * fact.scale
            if infeasible(np.array(value), FACTS[name]):
                raise AwraxError(f"{table.label}: its {name}, {written!r}, is not a possible one")
            facts[str(name)] = value
    return facts
