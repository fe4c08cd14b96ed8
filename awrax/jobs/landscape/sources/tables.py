"""Read a layer from a table: a row for each catchment, or for each cell's centre."""

import re

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.inputs.formats.tables import Table
from awrax.inputs.grids.domain import GRID, LUMPED, Domain, nearest
from awrax.inputs.vocabulary import ID_NAMES

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def id_column(table: Table, id_field: str | None) -> str:
    header = named_column(table, id_field) if id_field else table.column("id", *ID_NAMES)
    table.refuse(header, table.cells[header].duplicated(), "is listed twice")
    return header


def place_column(table: Table, dim: str) -> str:
    declared = (name for name, quantity in table.quantities.items() if quantity.means == dim)
    return table.find(dim, dim[:3]) or next(declared, None) or table.column(dim, f"gauge_{dim[:3]}")


def named_column(table: Table, name: str) -> str:
    return name if name in table.cells else table.column(name.lower())


def percentile_columns(table: Table, stem: str) -> dict[float, str]:
    """Headers such as `height_0` and `height_50`, in order of their percentiles."""
    pattern = re.compile(rf"{re.escape(stem)}_(\d+(\.\d+)?)", re.IGNORECASE)
    matches = filter(None, (pattern.fullmatch(str(header)) for header in table.cells))
    found = dict(sorted((float(match[1]), match[0]) for match in matches))
    if len(found) < 2 or not 1 < max(found) <= 100:
        raise AwraxError(
            f"{table.label}: needs a column for each of two or more percentiles from 0 to 100, "
            f"such as {stem}_0 and {stem}_100"
        )
    return found


def rows_of(table: Table, domain: Domain, id_field: str | None) -> np.ndarray:
    """Each cell's row, or -1."""
    if domain.dims == LUMPED:
        ids = table.texts(id_column(table, id_field))
        return pd.Index(ids).get_indexer(pd.Index(domain.per_cell("catchment")))
    index = []
    for dim in GRID:
        header, axis = place_column(table, dim), domain.coords[dim].values
        values = table.numbers(header)
        table.refuse(header, np.isnan(values), "is empty")
        index.append(nearest(values, axis))
        astray = (index[-1] < 0) & (axis.min() < values) & (values < axis.max())
        table.refuse(header, astray, "is not the centre of a cell")
    rows = np.flatnonzero(np.min(index, axis=0) >= 0)
    places = pd.Index(np.ravel_multi_index([at[rows] for at in index], domain.shape))
    repeated = np.isin(np.arange(len(table.cells)), rows[places.duplicated()])
    table.refuse(header, repeated, "repeats the cell of an earlier row")
    return np.append(rows, -1)[places.get_indexer(pd.Index(domain.places))]
