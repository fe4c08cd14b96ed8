"""Stations, gauges and catchments: their ids, places and areas, and which rows are whose."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.inputs.formats.raw import REGRIDDING, File, Found
from awrax.inputs.formats.tables.dated import Sites, by_column, by_row
from awrax.inputs.formats.tables.reading import read_table
from awrax.inputs.formats.tables.table import Table
from awrax.inputs.grids.projection import projection, to_degrees
from awrax.inputs.names import OURS, SURE, USUAL, Held, held_by, ranks_of
from awrax.inputs.normalise.columns import column
from awrax.settings.config import Config
from awrax_kernels._ranges import infeasible
from awrax_kernels.awral.variables import OPTIONAL_LANDSCAPE
from awrax_kernels.core.variables import POSITIVE, Variable
from awrax_kernels.weather.variables import FORCING, WEATHER

FACTS = {
    "latitude": Variable("latitude", "", "Degrees north", -90, 90),
    "longitude": Variable("longitude", "", "Degrees east", -180, 360),
    "elevation": OPTIONAL_LANDSCAPE["elevation"],
    "area": Variable("area", "km2", "Catchment area", POSITIVE, 1e7),
}
Facts = dict[str, float]
"""Those of `FACTS` that are known."""


class Register(NamedTuple):
    """What `inputs.sites` says. It overrules what the files say."""

    facts: dict[str, Facts]
    by_file: dict[str, str]
    """The ids of files, by their names."""
    only: str | None = None
    """Where the config itself describes one site, its id or nothing."""

    def of(self, id_: str) -> Facts:
        return self.facts.get(id_, self.facts.get("", {}))


def read_register(config: Config) -> Register:
    given = config.settings.inputs.sites
    if given is None:
        return Register({}, {})
    if not isinstance(given, str):
        facts = given.model_dump(exclude={"id"}, exclude_none=True)
        return Register({given.id or "": facts}, {}, given.id or "")
    table = read_table(config, config.locate(given), "sites")
    ids = table.ids().tolist()
    files = table.cells[header] if (header := table.find("file")) else []
    names = {Path(k.replace("\\", "/")).name: id_ for k, id_ in zip(files, ids, strict=False) if k}
    # A river's unit may have no land, as a short flowline of NHDPlus has none.
    rows = facts_by_row(table, config.settings.inputs.crs, bool(config.settings.routing.reaches))
    return Register(dict(zip(ids, rows, strict=True)), names)


def station_register(config: Config) -> Register:
    """Of the forcing's places. Where those are stations, `inputs.sites` describes others."""
    if not (given := config.settings.inputs.stations):
        return read_register(config)
    return read_register(config.with_values("inputs", sites=None if given is True else given))


def station_variables(config: Config, found: Found) -> list[str]:
    """The weather that is to be interpolated. What `convert` has interpolated is not."""
    first = {name: pieces[0].array for name, pieces in found.items() if name in WEATHER}
    at_sites = (k for k, v in first.items() if "catchment" in v.dims and REGRIDDING not in v.attrs)
    return list(at_sites) if config.settings.inputs.stations else []


def facts_by_row(table: Table, crs: Any = None, zero_area: bool = False) -> list[Facts]:
    rows = fact_columns(table, crs, zero_area).to_dict("records")
    return [{str(k): v for k, v in row.items() if not np.isnan(v)} for row in rows]


def fact_columns(table: Table, crs: Any = None, zero_area: bool = False) -> pd.DataFrame:
    """With a projection, columns of x and y stand in for latitude and longitude."""
    declared = FACTS | ({"area": replace(FACTS["area"], low=0)} if zero_area else {})
    facts = pd.DataFrame({name: column(table, each) for name, each in declared.items()})
    if crs and facts["latitude"].isna().all() and table.holding("x") and table.holding("y"):
        x, y = (column(table, Variable(name, "", "")) for name in "xy")
        places = to_degrees(projection(str(crs), "inputs.crs")).transform(x, y)
        table.refuse(str(table.holding("x")), np.isinf(places[0]), "lies off its projection")
        facts["longitude"], facts["latitude"] = places
    return facts


def _sites_in(table: Table, register: Register) -> Sites:
    """The sites of a table that has a column for each quantity, each with its rows."""
    layout, file, stated = table.layout, Path(table.label), {}
    found = (
        re.search(layout.id_in_file_name, file.name) if layout and layout.id_in_file_name else None
    )
    own = table.facts.get("id") or (found[1] if found else file.stem)
    ids = table.texts(table.id_column) if table.id_column else np.full(len(table.cells), own)
    for name, fact in layout.facts.items() if layout else ():
        if name in FACTS and (written := table.facts.get(name)):
            stated[str(name)] = table.number(written, f"its {name}") * fact.scale
            if infeasible(np.array(stated[name]), FACTS[name]):
                raise AwraxError(f"{table.label}: its {name}, {written!r}, is not a possible one")
    groups, sites = fact_columns(table).groupby(ids, sort=False), []
    for key, row in groups.first().iterrows():
        id_ = str(key).removeprefix(layout.id_prefix if layout else "")
        id_ = register.by_file.get(file.name, id_) if len(groups) == 1 else id_
        facts = stated | {str(name): value for name, value in row.dropna().items()}
        sites.append((id_, facts, np.asarray(groups.indices[key])))
    return sites


def by_site(table: Table, held: Mapping[str, Held], register: Register) -> list[File]:
    if not held:
        return [File(table.label, xr.Dataset(), None, held, table.others)]
    return by_row(table, held, _sites_in(table, register))


def weather_files(table: Table, register: Register) -> list[File]:
    """A file that is named for a variable, and has no column of any, has one for each site."""
    held = {name: each for name, each in table.held.items() if name in FORCING}
    stem, layout = Path(table.label).stem, table.layout
    if layout and layout.wide:
        files = [file for name in held for file in by_column(table, name)]
        return files or by_site(table, {}, register)
    if not layout and all(each.rank > SURE for each in held.values()):
        for name, (rank, _) in held_by([stem], table.names, ranks_of).items():
            if name in FORCING and (rank <= USUAL or (not held and stem[1:])):
                return by_column(table, name, OURS if rank <= USUAL else rank)
    return by_site(table, held, register)
