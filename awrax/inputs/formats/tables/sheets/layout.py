"""Find a table's separator, and split it into notes, a header and rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.tables.dates import is_date
from awrax.inputs.formats.tables.sheets import margins
from awrax.inputs.formats.tables.sheets.heading import Heading, Row, commented_units, find_heading

SPACES = " "
_HASH = "\x1f"  # hides a row's # from `_COMMENT`, and is stripped as a space is
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 500, 2**20
_LONGEST_HEADER = 10  # lines
_MOST_REMARKS = 500
_COMMENT = re.compile(r'[ \t]*"?#(?!N/A\b|[A-Z/0]+[!?]|#+[,;\t])')  # not a spreadsheet's error


class Sheet(NamedTuple):
    separator: str
    notes: str
    """The lines above the header, with spaces between their cells."""
    header: list[str] | None
    units: list[str]
    rows: dict[int, list[str]]
    """By their lines."""
    remarks: str
    """The comments below the header, and any footer."""


def split_table(text: str, label: str, separator: str = "", headless: bool = False) -> Sheet:
    """Commas, semicolons, tabs or bars separate the cells, or else runs of spaces.

    `headless` says that all above the first dated row is notes.
    """
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    opening = _opening(lines)
    separator = separator or (declared[1] if declared else _separator(opening))
    lines, footer = _without_footer(lines, separator, label)
    sample = list(_sampled(opening[: len(lines)], separator))
    plain_rows = [row for row in sample if not _COMMENT.match(lines[row.first - 1])]
    if not (shape := _usual_length(row.cells for row in plain_rows)[0]):
        raise AwraxError(f"{label}: needs a header and rows, with two or more columns")
    header, units, start = (
        _headless(plain_rows) if headless else _whole_heading(sample, plain_rows, shape)
    )
    above = (row for row in sample if row.last < (header.first if header else start))
    notes = "\n".join(_note(row, lines[row.first - 1], separator) for row in above)
    if header:
        _read_hashed_ids(lines, header, start, separator, label)
    rows = _body(lines, start, separator, label)
    if not rows:
        raise AwraxError(f"{label}: needs a header and rows, with two or more columns")
    if header and not units:
        comments = [
            row._replace(cells=_cells(row, lines[row.first - 1], separator))
            for row in sample
            if row != header and _COMMENT.match(lines[row.first - 1])
        ]
        units = commented_units(comments, header, next(iter(rows)))
    below = filter(_COMMENT.match, islice(lines, header.last if header else start, None))
    remarks = "\n".join([*islice(below, _MOST_REMARKS), *footer])
    names = header and margins.with_own_codes(header.cells[: header.width])
    return Sheet(separator, notes, names, units, rows, remarks)


def _read_hashed_ids(lines: list[str], header: Row, start: int, separator: str, label: str) -> None:
    """Below the header, `#2 weir` is an id, and so is any other where no row is without a #."""
    shaped = {}
    for at in (at for at in range(start - 1, len(lines)) if lines[at].startswith(("#", '"#'))):
        first, *others = next(_sampled([lines[at]], separator), Row(0, 0, [""])).cells
        is_row = len(others) + 1 >= header.width and first[1:2].isalnum() and any(others)
        if is_row and separator != SPACES and margins.date_position([first[1:], *others]) != 0:
            shaped[at] = first
    if not shaped:
        return
    is_alone = all(_COMMENT.match(k) or not k.strip(",;\t ") for k in lines[start - 1 :])
    ids = {at for at, first in shaped.items() if is_alone or re.match(r"#\d{1,3}(?!\d)", first)}
    for at in ids:
        lines[at] = lines[at].replace("#", _HASH + "#", 1)
    kinds = {
        "a row; a comment starts '# '": ids,
        "a comment; to read it, drop the #": {*shaped} - ids,
    }
    for kind, own in kinds.items():
        if own:
            more = f" (and {len(own) - 1:,} more like it)" * (len(own) > 1)
            at = min(own)
            log.warning("%s: line %d, %r%s, is taken as %s", label, at + 1, shaped[at], more, kind)


def _without_footer(lines: list[str], separator: str, label: str) -> tuple[list[str], list[str]]:
    def cells_of(line: int) -> list[str]:
        return next(_sampled([lines[line]], separator), Row(0, 0, [])).cells

    last = range(max(0, len(lines) - _SAMPLE_LINES), len(lines))
    filled = [at for at in last if lines[at].strip(",;\t ") and not _COMMENT.match(lines[at])]
    if (start := margins.footer_start(filled, cells_of)) is None:
        return lines, []
    log.warning(
        "%s: line %d, %r, and any below it have no date, and are taken as a footer",
        label,
        start + 1,
        lines[start][:40],
    )
    return lines[:start], lines[start:]


def _headless(rows: list[Row]) -> Heading:
    dated = (row for row in rows if margins.date_position(row.cells) == 0)
    return Heading(None, [], next(dated, rows[-1]).first)


def _whole_heading(sample: list[Row], rows: list[Row], length: int) -> Heading:
    """With any further rows of the header: formats, units, and names that are split over two."""
    data = next((at for at, row in enumerate(rows) if margins.date_position(row.cells) == 0), 0)
    if data > 1 and margins.is_statistics((lower := rows[data - 1]).cells):
        upper = rows[data - 2]
        if margins.is_repetitive(lower.cells[: lower.width]) or not lower.cells[0]:
            cells = margins.stacked(upper.cells, lower.cells[: max(lower.width, upper.width)])
            return Heading(Row(upper.first, lower.last, cells), [], lower.last + 1)
    header, units, start = find_heading(sample, rows, length)
    if header in rows[1:] and header and margins.is_mostly_units(header.cells):
        upper = rows[rows.index(header) - 1]
        if upper.width == header.width and not any(map(is_date, upper.cells)):
            header, units = upper, margins.units_in(header.cells)
    for row in (row for row in rows[:-1] if header and row.first >= start):
        if not margins.is_subheading(row.cells, rows[-1].cells):
            break
        units = units if any(units) else margins.units_in(row.cells)
        header = header and header._replace(cells=margins.with_extremes(header.cells, row.cells))
        start = row.last + 1
    return Heading(header, units if any(units) else [], start)


def _note(row: Row, line: str, separator: str) -> str:
    return " ".join(filter(None, _cells(row, line, separator)))


def _cells(row: Row, line: str, separator: str) -> list[str]:
    """A comment may have kept its commas when the rows were saved with another separator."""
    if _COMMENT.match(line) and separator not in (",", SPACES) and row.width == 1:
        return next(_sampled([row.cells[0]], ","), row).cells
    return row.cells


def _opening(lines: list[str]) -> list[str]:
    """Enough lines to reach the data, however long the notes above them are."""
    kept = size = 0
    for number, line in enumerate(lines):
        if line.strip(",;\t ") and not _COMMENT.match(line):
            kept, size = kept + 1, size + len(line)
        if kept > _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and kept > _LONGEST_HEADER):
            return lines[:number]
    return lines


def _is_blank(cells: list[str]) -> bool:
    return not any(cell.strip("-=`") for cell in cells)  # or a ruled line


def _reader(lines: Iterable[str], separator: str, strict: bool) -> Iterator[list[str]]:
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _sampled(lines: list[str], separator: str) -> Iterator[Row]:
    """Each row on its own, so that a stray quote in a note cannot swallow the rows below."""
    first = 0
    while first < len(lines):
        last = _end_of_row(lines, first, separator)
        text = " ".join(lines[first : last + 1])
        try:
            cells = [cell.strip() for cell in next(_reader([text], separator, strict=False), [])]
        except csv.Error:
            cells = [text[:100]]
        if not _is_blank(cells):
            yield Row(first + 1, last + 1, cells)
        first = last + 1


def _end_of_row(lines: list[str], first: int, separator: str) -> int:
    """A spreadsheet quotes a cell that has line breaks in it."""
    line = lines[first]
    opens = line.count('"') % 2 and re.search(rf'(^|{re.escape(separator)})\s*"[^"]*$', line)
    if not opens or separator == SPACES or _COMMENT.match(line):
        return first
    following = range(first + 1, min(first + _LONGEST_HEADER, len(lines)))
    return next((number for number in following if lines[number].count('"') % 2), first)


def _usual_length(rows: Iterable[list[str]]) -> tuple[int, int]:
    """The commonest number of cells, over one, and how many rows have it. Later rows break ties."""
    counts = Counter(len(cells) for cells in reversed(list(rows)) if len(cells) > 1)
    return counts.most_common(1)[0] if counts else (0, 0)


def _separator(lines: list[str]) -> str:
    lines = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    # Prose has its commas and spaces too, so rows that hold a value decide, where there are any.
    valued = [line for line in lines if re.search(r'(^|[,;\t|])[\s"]*[-+]?\d', line)] or lines
    rows = {
        mark: _usual_length(row.cells for row in _sampled(valued[-100:], mark))[1]
        for mark in ("\t", ";", "|", ",", SPACES)
    }
    # A decimal comma or a time of day may split every row as well, so the order settles it.
    mark = next(mark for mark, count in rows.items() if count >= 0.6 * max(rows.values()))
    spaced_date = valued and re.match(r"\s*\d{4} +\d\d? +\d\d?( +\d\d?)?\t", valued[-1])
    return SPACES if mark == "\t" and spaced_date else mark


def _body(lines: list[str], start: int, separator: str, label: str) -> dict[int, list[str]]:
    kept = (
        "\n" if _COMMENT.match(line) else line + "\n" for line in islice(lines, start - 1, None)
    )
    reader = _reader(kept, separator, strict=True)
    rows: dict[int, list[str]] = {}
    seen: dict[str, str] = {}  # a large table has few distinct cells
    line = start
    try:
        for row in reader:
            cells = [seen.setdefault(cell, cell) for cell in map(str.strip, row)]
            if not _is_blank(cells):
                rows[line] = cells
            line = start + reader.line_num  # type: ignore[attr-defined]
    except csv.Error as error:
        raise AwraxError(f"{label}: line {line} has a stray or unclosed quote ({error})") from None
    return rows
