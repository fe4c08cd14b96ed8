"""What only the XML of an Excel sheet shows: how far it reaches, and which cells are percent."""

import re
from contextlib import suppress
from functools import cache, reduce
from pathlib import Path
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

from awrax.base.errors import AwraxError, blaming

_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"([^>/]*)>')
_STYLE = re.compile(rb' s="(\d+)"')
_PERCENT_FORMATS = {"9", "10"}
_BLOCK = 2**24


def percent_cells(path: Path, sheet: str | None = None) -> set[tuple[int, int]] | None:
    """Rows and columns from 0, or None for another kind of workbook. Refuse a stray cell.

    With no `sheet`, it is the first.
    """
    unlike = suppress(KeyError, BadZipFile, ElementTree.ParseError)
    with blaming(path, "is a workbook that cannot be read"), unlike, ZipFile(path) as archive:
        part, styles = _part_of(archive, sheet), _percent_styles(archive)
        found, count, rest = set(), 0, b""
        lowest = rightmost = (0, 0)  # as (row, column), and as (column, row)
        with archive.open(part) as file:
            while block := file.read(_BLOCK):
                text, _, rest = (rest + block).rpartition(b"row>")
                for letters, number, others in _CELL.findall(text):
                    row, column, count = int(number) - 1, _column(letters), count + 1
                    lowest, rightmost = max(lowest, (row, column)), max(rightmost, (column, row))
                    if styles and (style := _STYLE.search(others)) and style[1] in styles:
                        found.add((row, column))
        extent = (lowest[0] + 1) * (rightmost[0] + 1)
        require_filled(path, extent, count, {lowest, (rightmost[1], rightmost[0])})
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


def _part_of(archive: ZipFile, sheet: str | None) -> str:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheets = {each.get("name"): each for each in book.iterfind(".//{*}sheet")}
    own = sheets[sheet or next(iter(sheets), "")]
    link = {key.rpartition("}")[2]: value for key, value in own.items()}["id"]
    part = {each.get("Id"): each.get("Target", "") for each in links}[link]
    return part.lstrip("/") if part.startswith("/") else f"xl/{part}"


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
