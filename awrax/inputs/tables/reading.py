"""From a file to a table, or to a list of ids."""

import re
from collections import Counter
from pathlib import Path

import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.text import read_text
from awrax.inputs.tables.headers import ID_NAMES, plain
from awrax.inputs.tables.layout import split_table
from awrax.inputs.tables.products import as_product, layout_of
from awrax.inputs.tables.table import Table
from awrax.settings.config import Config

LARGEST_TABLE = 2**30  # bytes
# How spreadsheet users keep leading zeros: ="007", which a CSV file writes with doubled quotes.
_GUARDED_ID = re.compile(r'"=""(\w+)"""|(?<![^,;\t\n])="(\w+)"')


def read_table(config: Config, location: str) -> Table:
    """Read a file in the config's dialect, as the product that it is, if any."""
    dialect = config.settings.inputs
    sheet = split_table(_text(config, location), location)
    layout = layout_of(sheet, location)
    header = sheet.header or (layout and layout.header)
    if not header:
        raise AwraxError(
            f"{location}: line {next(iter(sheet.rows))} holds values, and no header comes before "
            "it; add a row that names the columns"
        )
    if repeated := [name for name, count in Counter(header).items() if count > 1]:
        raise AwraxError(f"{location}: two columns are named {repeated[0]!r}")
    width = len(header)
    for line, cells in sheet.rows.items():
        if len(cells) < width or any(cells[width:]):
            raise AwraxError(
                f"{location}: line {line} has {len(cells)} cells, and the header {width}"
            )
        del cells[width:]
    cells = pd.DataFrame(list(sheet.rows.values()), list(sheet.rows), header, dtype=object)
    units = dict(zip(header, sheet.units, strict=False))
    table = Table(location, cells, dialect, sheet.separator, sheet.notes, units, sheet.remarks)
    return as_product(table, layout) if layout else table


def read_ids(config: Config, location: str) -> list[str]:
    """One id on each line, under a header or not."""
    lines = (line.strip().strip('",;\t ') for line in _text(config, location).splitlines())
    ids = [line for line in lines if line and not line.startswith(("#", "sep="))]
    if not (ids := ids[bool(ids) and plain(ids[0]) in ID_NAMES :]):
        raise AwraxError(f"{location}: lists no ids")
    return list(dict.fromkeys(ids))


def _text(config: Config, location: str) -> str:
    text = read_text(Path(location), LARGEST_TABLE, config.settings.inputs.encoding)
    return _GUARDED_ID.sub(lambda found: found[1] or found[2], text) if '="' in text else text
