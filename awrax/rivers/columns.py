"""The columns of a network's tables: ids, and quantities in any unit."""

import numpy as np
import pandas as pd

from awrax.inputs.formats.tables import Table
from awrax.inputs.formats.tables.headers import plain, split_unit
from awrax.inputs.formats.tables.numbers import MISSING
from awrax.inputs.grids.ranges import infeasible, range_text
from awrax.inputs.records.sites import FACTS
from awrax.inputs.units import conversion_from
from awrax_kernels.core.variables import Variable

REACH_NAMES = ("reach", "reach_id", "segment", "comid", "link")
# To a header these are rates of flow, or nothing.
_VOLUMES = {"ml": "ML", "gl": "GL", "mcm": "hm3", "mm3": "hm3", "af": "acre_foot"}
_SLOPES = {"m/m": "1", "-": "1", "%": "percent", "m/km": "1e-3"}


def header_of(table: Table, *names: str) -> str | None:
    """The header that is one of some names, with or without a unit in brackets."""
    bare = {plain(split_unit(str(each))[0]): str(each) for each in reversed(table.cells.columns)}
    return next(filter(None, map(bare.get, names)), None)


def quantity(table: Table, declared: Variable, *others: str, needed: bool = False) -> np.ndarray:
    """A column in the declared unit, with NaN where it is empty or absent.

    The unit is in the header's brackets, or after its name as in `length_km`.
    """
    header = header_of(table, declared.name, *others)
    written = table.written_unit(header) if header else ""
    for each in map(str, () if header else table.cells):
        if each.lower().startswith(f"{declared.name}_") and not header:
            header, written = each, each[len(declared.name) + 1 :]
    if not header:
        if needed:
            raise table.lacking(declared.name)
        return np.full(len(table.cells), np.nan)
    own = {"m3": _VOLUMES, "1": _SLOPES, "m": {"km": "km"}}.get(declared.unit, {})
    unit = own.get(written.lower()) or table.unit(header) or written
    conversion = conversion_from(unit, declared, f"{table.label}: {header!r}")
    values = np.asarray(conversion.apply(table.numbers(header)), float)
    if needed:
        table.refuse(header, np.isnan(values), "is empty")
    bad = infeasible(values, declared) & ~np.isnan(values)
    table.refuse(header, bad, f"is not a possible {declared.name} ({range_text(declared)})")
    return values


def degrees(table: Table, axis: str) -> np.ndarray:
    """The column of `latitude` or `longitude`, with NaN where it is empty or absent."""
    if not (header := table.holding(axis)):
        return np.full(len(table.cells), np.nan)
    values = table.numbers(header)
    bad = infeasible(values, FACTS[axis]) & ~np.isnan(values)
    table.refuse(header, bad, f"is not a possible {axis} ({range_text(FACTS[axis])})")
    return values


def unique_ids(table: Table, *names: str) -> np.ndarray:
    header = table.column(*names)
    table.refuse(header, table.cells[header].duplicated(), "is listed twice")
    return table.texts(header)


def numbers_among(written: np.ndarray, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each text's position among some ids or -1, and which of the texts are empty.

    `2040.0` is 2040, as programs write a column of whole numbers that has gaps.
    """
    texts, known = pd.Series(written, dtype=str), pd.Index(ids)
    found = known.get_indexer(pd.Index(texts))
    ours, theirs = (each.str.replace(r"\.0+$", "", regex=True) for each in (known, texts))
    if ours.is_unique:
        found = np.where(found < 0, ours.get_indexer(pd.Index(theirs)), found)
    return found, (found < 0) & texts.str.lower().isin(MISSING).to_numpy()
