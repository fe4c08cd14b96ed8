"""The value of each class code, from a look-up table in a file."""

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.inputs.formats.tables import Table, read_table
from awrax.inputs.series import find_header
from awrax.settings.config import Config
from awrax.settings.landscape import Source

_CODE_NAMES = "code", "gridcode", "id"


def with_classes(config: Config, name: str, source: Source) -> Source:
    """The source, with the table that its `classes` names read into a mapping."""
    if not isinstance(source.classes, str):
        return source
    table = read_table(config, config.locate(source.classes))
    chosen = np.ones(len(table.cells), bool)
    for column, wanted in source.where.items():
        chosen &= _as_codes(table, _header(table, column, "where")) == _as_code(str(wanted))
    if not chosen.any():
        raise AwraxError(f"{table.label}: has no row with {source.where}; see the entry for {name}")

    coded = _code_column(table, source)
    codes = _as_codes(table, coded)
    again = chosen & pd.Series(codes).where(chosen).duplicated().to_numpy()
    table.refuse(coded, again, "has an earlier row too; choose one with where = {COLUMN = VALUE}")
    others = [str(each) for each in table.cells if each != coded]
    headers = [_header(table, each, "column") for each in source.column]
    headers = headers or (others if len(others) == 1 else [_header(table, name, "column")])
    columns = pd.DataFrame({each: table.numbers(each) for each in headers}, codes)[chosen]
    values = columns.max(axis=1) if source.over_bands == "max" else columns.mean(axis=1)

    blank = pd.to_numeric(values.index[values.isna()], errors="coerce").dropna()
    changes = {"classes": values.dropna().to_dict(), "nodata": [*source.nodata, *blank]}
    if not source.units and (source.scale, source.offset) == (1, 0):
        changes["units"] = table.unit(headers[0]) or None
    return source.model_copy(update=changes)


def _code_column(table: Table, source: Source) -> str:
    if source.code_column:
        return _header(table, source.code_column, "code_column")
    usual = (find_header(table, name) for name in _CODE_NAMES)
    return next(filter(None, usual), str(table.cells.columns[0]))


def _header(table: Table, name: str, key: str) -> str:
    if header := find_header(table, name):
        return header
    held = ", ".join(map(str, table.cells))
    raise AwraxError(f"{table.label}: has no column {name!r}; set {key} to one of: {held}")


def _as_codes(table: Table, header: str) -> np.ndarray:
    return np.array(list(map(_as_code, table.cells[header])), object)


def _as_code(written: str) -> str:
    """So that 7, 07 and 7.0 are one class."""
    try:
        number = float(written)
    except ValueError:
        return written
    return str(int(number)) if number.is_integer() else written
