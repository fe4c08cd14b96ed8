"""A dated table as raw datasets over time and catchment."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import listed, log
from awrax.inputs.advice import mending
from awrax.inputs.formats.raw import (
    BY_DAY,
    CODES,
    EXCLUDED,
    FAULT,
    MEAN_OVER,
    PERIOD,
    SHORT_LEAP_YEARS,
    TABLE,
    File,
)
from awrax.inputs.formats.tables.stamps import stamps_of
from awrax.inputs.formats.tables.table import Table
from awrax.inputs.names import OURS, Held, plain, split_unit
from awrax.inputs.unit_words import everyday_unit
from awrax.inputs.units import converts
from awrax.settings.inputs.variables import Naming
from awrax_kernels.weather.variables import FORCING

Sites = list[tuple[str, dict[str, float], np.ndarray]]
"""Each one's id, what its table says of it, and its rows."""
LONGEST_TOTAL = 366  # days
_SURELY_PERIODS = re.compile(
    r"period_over_which_(?:rain|precip).*|(?:rain|rainfall|precip|precipitation)_period"
    r"|(?:(?:rain|rainfall|precip|precipitation)_)?(?:days_(?:of_)?accum[a-z]*"
    r"|accum[a-z]*_(?:days|period))(?:_of_(?:rain|precip)[a-z]*)?"
)
_PERHAPS_PERIODS = re.compile(r"period(?:_days)?|duration|(?:n_?|no_|num_|(?:no|number)_of_)?days")


def by_row(table: Table, held: Mapping[str, Held], sites: Sites) -> list[File]:
    """For a table with a column for each quantity: a file for each site that its rows name."""
    variables: dict[str, xr.Variable] = {}
    for name, header in ((name, header) for name, each in held.items() for header in each.keys):
        variables |= _variables(table, header, [header], name, table.unit(header))
    whole = _with_stamps(table, variables, "precip" in held)
    columns = [k for k in table.others if k in variables or k not in (*table.read, table.id_column)]
    return [
        File(table.label, _at(whole, rows, [id_], facts), None, held, columns)
        for id_, facts, rows in sites
    ]


def by_column(table: Table, name: str, rank: int = OURS) -> list[File]:
    """For a table with a column for each site: a file for each unit that they are in."""
    groups, words = defaultdict[tuple[str, bool], dict[str, str]](dict), []
    units = {split_unit(header)[1] for header in table.others}
    is_shared = len(units) == 1 and name in FORCING and converts(min(units), FORCING[name])
    for header in table.others:
        id_, unit = split_unit(header)
        # Brackets may be part of a name, as in "Cotter (upper)" or "Site (C)".
        if not everyday_unit(unit) or (len(unit) == 1 and unit != "m" and not is_shared):
            id_ = header
        stated = id_ != header or header in table.units or header in table.quantities
        if table.is_words(header):
            words.append(header)
        else:
            unit = table.unit(header) if stated else ""
            groups[unit, bool(table.quality_of(header))][header] = id_
    if words:
        log.warning("%s: column %s holds no number, and is not read", table.label, listed(words))
    if not groups:
        raise AwraxError(f"{table.label}: has no column of numbers")
    files, every = [], np.arange(len(table.cells))
    for (unit, _), ids in groups.items():
        whole = _with_stamps(table, _variables(table, name, [*ids], name, unit), False)
        if len({*ids.values()}) < len(ids):
            raise AwraxError(f"{table.label}: two of its columns are for one site; keep one")
        dataset = _at(whole, every, [*ids.values()], {})
        files.append(File(table.label, dataset, None, {name: Held(rank, [name])}))
    return files


def _variables(
    table: Table, key: str, headers: list[str], name: str, unit: str
) -> dict[str, xr.Variable]:
    """Some columns side by side, with their codes and anything that they are a mean over."""
    words = [each for each in table.names.get(name, Naming()).missing if isinstance(each, str)]
    attrs: dict[str, Any] = {TABLE: headers, "units": unit, "missing_value": table.noted_gaps}
    variables, layout, quantity = {}, table.layout, table.quantities.get(headers[0])
    remedy = f"; if it marks a gap, say so:{mending(table.names, name, 'missing = [MARK]')}"
    try:
        values = np.array([table.numbers(header, words, remedy) for header in headers]).T
        if quantity and quantity.mean_over:
            attrs[MEAN_OVER] = partner = table.column(plain(quantity.mean_over))
            variables[partner] = xr.Variable(BY_DAY, table.numbers(partner)[:, np.newaxis])
    except AwraxError as error:
        values, attrs[FAULT] = np.full((len(table.cells), len(headers)), np.nan), str(error)
    if layout:
        attrs |= {EXCLUDED: layout.excluded_codes, SHORT_LEAP_YEARS: layout.short_leap_years}
    if table.quality_of(headers[0]) and (table.dialect.exclude_codes or attrs.get(EXCLUDED)):
        codes = [table.cells[str(table.quality_of(each))].to_numpy() for each in headers]
        attrs[CODES] = f"codes of {key}"
        variables[attrs[CODES]] = xr.Variable(BY_DAY, np.array(codes).T)
    return variables | {key: xr.Variable(BY_DAY, values, attrs)}


def _with_stamps(table: Table, variables: dict[str, xr.Variable], has_rain: bool) -> xr.Dataset:
    dataset = stamps_of(table).assign(variables).assign_attrs(title=table.title)
    return dataset.assign_coords({PERIOD: ("time", _periods(table))}) if has_rain else dataset


def _at(
    dataset: xr.Dataset, rows: np.ndarray, ids: list[str], facts: dict[str, float]
) -> xr.Dataset:
    """Some rows in order of time."""
    rows = rows[np.argsort(dataset.variables["time"].values[rows], kind="stable")]
    coords = {name: ("catchment", [value]) for name, value in facts.items()}
    return dataset.isel(time=rows).assign_coords({"catchment": ids, **coords})


def _periods(table: Table) -> np.ndarray:
    """The days that each row's rain was gathered over, or NaN where the table does not say."""
    for header in table.others:
        name, unit = map(plain, split_unit(header))
        surely, is_days = _SURELY_PERIODS.fullmatch(name), unit in ("", "d", "day", "days")
        if is_days and (surely or (_PERHAPS_PERIODS.fullmatch(name) and table.is_numeric(header))):
            days = table.numbers(header)
            odd = (days > 1) & ((days % 1 != 0) | (days > LONGEST_TOTAL))
            if surely:
                table.refuse(header, odd, f"is not a whole number of days, up to {LONGEST_TOTAL}")
            # A count of days, or a label for a part of the record, would cover each day many times.
            if surely or (not odd.any() and np.sum(days > 1) <= max(1, len(days) / 3)):
                return np.where(days >= 1, days, np.nan)
    return np.full(len(table.cells), np.nan)
