"""Tell a table's header from the titles above it, and from the units and data below."""

import re
from typing import NamedTuple

from awrax.inputs.formats.tables.dates import is_date
from awrax.inputs.formats.tables.numbers import MISSING
from awrax.inputs.names import plain, split_unit
from awrax.inputs.unit_words import everyday_unit
from awrax.inputs.vocabulary import DATE_NAMES

_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d")
_DATE_FORMAT = re.compile(r"[-dmy/. ]{5,}|-", re.IGNORECASE)
_LEADS_UNITS = re.compile(r"[(\[]?(?:units?:?|date|utc|[-dmy/. ]*)[)\]]?", re.IGNORECASE)


class Row(NamedTuple):
    first: int
    last: int
    """Its lines, from 1."""
    cells: list[str]

    @property
    def width(self) -> int:
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1]), 0)


class Heading(NamedTuple):
    header: Row | None
    units: list[str]
    start: int
    """The line on which the data start."""


def find_heading(sample: list[Row], rows: list[Row], length: int) -> Heading:
    """`rows` are those of the sample that are not comments. Most have `length` cells."""
    data = [row for row in rows if len(row.cells) == length][-20:]
    columns = zip(*(row.cells for row in reversed(data)), strict=True)
    last_filled = [next(filter(None, cells), "") for cells in columns]
    valued = [at for at, cell in enumerate(last_filled) if _holds_value(cell)]
    width = max(2, *(row.width for row in data[-3:]))
    full = [row for row in rows if row.width >= width]

    header = _naming_dates(full, valued)
    if not header and is_date(last_filled[0]):
        first = next(row for row in rows if is_date(row.cells[0]) and len(row.cells) > 1)
        above = [row for row in full if row.last < first.first and not _is_units(row)]
        if not above:
            return _lacking(sample, rows, first)
        header = above[-1]
    if not header:
        header, *later = full or [row for row in rows if row.width > 1] or rows
        while later and _relabels(later[0], valued):
            header = later.pop(0)
        if _is_data(header, valued):
            return _lacking(sample, rows, header)
    below = next((row for row in rows[:-1] if row.first > header.last), None)
    if (
        below
        and _is_units(below)
        and any(below.cells[at] not in MISSING for at in valued if at < len(below.cells))
    ):
        return Heading(header, [cell.strip("()[] ") for cell in below.cells], below.last + 1)
    return Heading(header, [], header.last + 1)


def commented_units(comments: list[Row], header: Row, data: int) -> list[str]:
    """A row of units that is a comment, just above the header or between it and line `data`."""
    for row in reversed(comments):
        cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
        below = header.last < row.first < data
        if not (below or row.last == header.first - 1):
            continue
        # Or "# units,m3/s" would give its unit to whichever column is second.
        aligned = row.width == header.width or (below and row.width < header.width and not cells[0])
        if (
            aligned
            and _LEADS_UNITS.fullmatch(cells[0])
            and _is_units(row._replace(cells=cells[1:]))
        ):
            return ["", *(cell.strip("()[] ") for cell in cells[1:])]
    return []


def _holds_value(cell: str) -> bool:
    return bool(_NUMBER.match(cell)) or is_date(cell)


def _is_data(row: Row, valued: list[int]) -> bool:
    cells = (row.cells[at] for at in valued if at < len(row.cells))
    return _holds_value(row.cells[0]) and all(
        _holds_value(each) or each.lower() in MISSING for each in cells
    )


def _naming_dates(full: list[Row], valued: list[int]) -> Row | None:
    """The last row before the data with a word such as Date over a column of values."""
    found, data_rows = None, 0
    for row in full:
        data_rows += _is_data(row, valued)
        if data_rows > (found is None):  # SILO puts one dummy row above its notes
            break
        names = (plain(split_unit(row.cells[at])[0]) for at in valued[:8] if at < row.width)
        if {*DATE_NAMES, "year"}.intersection(names) and not (found and _is_units(row)):
            found, data_rows = row, 0
    return found


def _relabels(row: Row, valued: list[int]) -> bool:
    """Whether a row has words over every column of values, which makes those above it titles."""
    cells = [row.cells[at] for at in valued if at < len(row.cells)]
    words = [each for each in cells if not _holds_value(each) and each.lower() not in MISSING]
    return len(words) == len(valued) > 1 and not _is_units(row)


def _lacking(sample: list[Row], rows: list[Row], data: Row) -> Heading:
    """For data with no header of their width: one in a comment, one too short, or none."""
    above = [row for row in sample if row.last < data.first]
    if above and above[-1] not in rows and above[-1].width >= max(data.width, 2):
        first, *others = above[-1].cells
        if all(others[: above[-1].width - 1]) and above[-1].width <= len(data.cells):
            return Heading(above[-1]._replace(cells=[first.lstrip("# "), *others]), [], data.first)
    if narrower := [row for row in rows if row.last < data.first and row.width > 1]:
        return Heading(narrower[-1], [], narrower[-1].last + 1)
    return Heading(None, [], data.first)


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell and not _DATE_FORMAT.fullmatch(cell)]
    return bool(cells) and all(
        everyday_unit(cell) or cell == "%" or re.fullmatch(r"[(\[](\D.*)?[)\]]", cell)
        for cell in cells
    )
