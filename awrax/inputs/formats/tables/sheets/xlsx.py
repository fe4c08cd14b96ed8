"""What only the XML of an Excel sheet shows: how far it reaches, and which cells are percent."""

import re
from contextlib import suppress
from functools import cache, reduce
from pathlib import Path
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

from awrax.base.errors import AwraxError

_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"([^>/]*)>')
_STYLE = re.compile(rb' s="(\d+)"')
_PERCENT_FORMATS = {"9", "10"}
_BLOCK = 2**24


def percent_cells(path: Path, sheet: str) -> set[tuple[int, int]] | None:
    """Rows and columns from 0, or None for another kind of workbook. Refuse a stray cell."""
    with suppress(KeyError, BadZipFile, ElementTree.ParseError), ZipFile(path) as archive:
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{k}"))
            for k in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        link = {
            k.get("name"): v
            for k in book.iterfind(".//{*}sheet")
            for key, v in k.items()
            if key.endswith("}id")
        }[sheet]
        part = {each.get("Id"): each.get("Target", "") for each in links}[link]
        styles, found, count, corner, rest = (
            _percent_styles(archive),
            set(),
            0,
            [(0, 0), (0, 0)],
            b"",
        )
        with archive.open(part.lstrip("/") if part.startswith("/") else f"xl/{part}") as file:
            while block := file.read(_BLOCK):
                text, _, rest = (rest + block).rpartition(b"row>")
                for letters, number, others in _CELL.findall(text):
                    row, column, count = int(number) - 1, _column(letters), count + 1
                    corner = [max(corner[0], (row, column)), max(corner[1], (column, row))]
                    if styles and (style := _STYLE.search(others)) and style[1] in styles:
                        found.add((row, column))
        (rows, across), (columns, down) = corner
        require_filled(path, (rows + 1) * (columns + 1), count, {(rows, across), (down, columns)})
        return found
    return None


def require_filled(path: Path, extent: int, filled: int, corners: set[tuple[int, int]]) -> None:
    """A sheet is held whole, out to its last row and column."""
    if extent > max(10**6, 20 * filled):
        cells = " and ".join(f"{_letters(column)}{row + 1}" for row, column in sorted(corners))
        raise AwraxError(
            f"{path}: its sheet reaches to cell {cells}, which makes {extent:,} cells that are "
            "nearly all empty; delete any stray cell, or save the table as CSV"
        )


def _percent_styles(archive: ZipFile) -> set[bytes]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    # A quoted or escaped sign is only a label, and scales nothing.
    own = {
        k.get("numFmtId")
        for k in styles.iterfind(".//{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|[\\_].', "", k.get("formatCode", ""))
    }
    used = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % at for at, each in used if each.get("numFmtId") in own | _PERCENT_FORMATS}


@cache
def _column(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0) - 1


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
