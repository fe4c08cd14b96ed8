"""From a file to a table, or to a list of ids."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.garbage import without_full_collections
from awrax.base.progress import log
from awrax.base.text import WORKBOOK_OPENINGS, read_text
from awrax.catalog.entry import Layout
from awrax.inputs.formats.limits import LARGEST_TABLE, require_within_limits
from awrax.inputs.formats.locations import opening_of
from awrax.inputs.formats.tables.codes import names_codes
from awrax.inputs.formats.tables.dates import is_date
from awrax.inputs.formats.tables.gis import GIS_SUFFIXES, attribute_text
from awrax.inputs.formats.tables.notes import defined_units
from awrax.inputs.formats.tables.products import as_product, headless_layout, layout_of
from awrax.inputs.formats.tables.sheets.layout import SPACES, Sheet, split_table
from awrax.inputs.formats.tables.sheets.margins import date_position, is_sum
from awrax.inputs.formats.tables.sheets.workbook import sheet_text
from awrax.inputs.formats.tables.table import Table
from awrax.inputs.names import named, plain, split_unit
from awrax.inputs.vocabulary import ID_NAMES
from awrax.settings.config import Config
from awrax.settings.inputs.variables import Naming

# How spreadsheet users keep leading zeros: ="007", which a CSV file writes with doubled quotes.
_GUARDED_ID = re.compile(r'"=""(\w+)"""|(?<![^,;\t\n])="(\w+)"')


@without_full_collections()
def read_table(
    config: Config, location: str, use: str = "other", names: Mapping[str, Naming] | None = None
) -> Table:
    """Read a file in the config's dialect, as the product that it is, if any.

    `use` picks a workbook's sheet. `names` are those of `routing.variables`, for a river's table.
    """
    dialect = config.settings.inputs
    text, separator = _text(config, location, use)
    layout = headless_layout(text)
    sheet = split_table(text, location, separator, headless=bool(layout))
    layout = layout or layout_of(sheet, location)
    header = sheet.header or (layout and layout.header)
    line, first = next(iter(sheet.rows.items()))
    if not header and len(first) == 2 and date_position(first) == 0 and is_date(first[0]):
        header = ["date", "value"]
    if not header:
        raise AwraxError(
            f"{location}: line {line} holds values, and no header comes before it; add a row that "
            "names the columns"
        )
    if repeated := [name for name, count in Counter(header).items() if count > 1]:
        raise AwraxError(f"{location}: two columns are named {repeated[0]!r}")
    _even_out(location, sheet, header, layout, is_ended=text.endswith("\n"))
    cells = pd.DataFrame(list(sheet.rows.values()), list(sheet.rows), header, dtype=object)
    if is_sum(cells):
        log.warning(
            "%s: line %d is the total of those above, and is not read", location, cells.index[-1]
        )
        cells = cells[:-1].copy()
    units = {k: v for k, v in defined_units(sheet.notes).items() if not split_unit(k)[1]}
    units |= {k: v for k, v in zip(header, sheet.units, strict=False) if v}
    for name in header if "%" in text else ():  # as spreadsheets show a share
        if (marked := cells[name].str.fullmatch(r"[-\d.,]+ ?%")).any():
            cells[name], units[name] = cells[name].mask(marked, cells[name].str.rstrip(" %")), "%"
    own, section = dialect.variables, ""
    if names is not None:
        own = {key: each for key, each in names.items() if named(each.name or key, header)}
        section = "routing.variables"
    said = sheet.notes, units, sheet.remarks
    table = Table(location, cells, dialect, sheet.separator, *said, own, section)
    return as_product(table, layout) if layout else table


def _even_out(
    label: str, sheet: Sheet, header: list[str], layout: Layout | None, is_ended: bool
) -> None:
    """Give each row the header's width, where it is clear which cells a short one lacks."""
    width, last = len(header), next(reversed(sheet.rows))
    lacking, shortened = [], False
    for line, cells in sheet.rows.items():
        if len(cells) < width:
            only_codes = all(map(names_codes, header[len(cells) :]))
            is_cut_off = line == last and not is_ended and not shortened
            # Between spaces, an empty cell leaves no trace of where it was.
            is_unplaced = sheet.separator == SPACES and len(cells) > 1
            is_sound = only_codes or not (is_cut_off or is_unplaced)
            lacking += [line] * (not only_codes)
            shortened = True
        else:
            is_sound = not any(cells[width:]) or bool(layout and layout.notes_beside)
        if not is_sound:
            raise AwraxError(f"{label}: line {line} has {len(cells)} cells, and the header {width}")
        cells[width:] = [""] * (width - len(cells))
    if lacking:
        log.warning(
            "%s: %d rows are short, first line %d; their last columns are taken as empty",
            label,
            len(lacking),
            lacking[0],
        )


def read_ids(config: Config, location: str) -> list[str]:
    """One id on each line, under a header or not."""
    lines = (line.strip().strip('",;\t ') for line in _text(config, location)[0].splitlines())
    ids = [line for line in lines if line and not line.startswith(("#", "sep="))]
    if not (ids := ids[bool(ids) and plain(ids[0]) in ID_NAMES :]):
        raise AwraxError(f"{location}: lists no ids")
    return list(dict.fromkeys(ids))


def _text(config: Config, location: str, use: str = "other") -> tuple[str, str]:
    """With its separator, where that is known."""
    path, inputs = Path(location), config.settings.inputs
    asked = (
        dict[Any, str](inputs.sheet).get(use) if isinstance(inputs.sheet, dict) else inputs.sheet
    )
    if path.suffix.lower() in GIS_SUFFIXES and path.exists():
        return attribute_text(location, asked), ","
    if path.is_file():  # a pipe can be read only once
        require_within_limits(path)
        if opening_of(location) in WORKBOOK_OPENINGS:
            return sheet_text(path, asked), ","
    text = read_text(path, LARGEST_TABLE, inputs.encoding)
    if '="' in text:
        text = _GUARDED_ID.sub(lambda found: found[1] or found[2], text)
    return text, ""
