"""A workbook's sheet, as the text of a CSV file."""

import csv
import io
from pathlib import Path

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from awrax.base.errors import AwraxError, blaming
from awrax.base.progress import log
from awrax.base.text import WORKBOOK_OPENINGS
from awrax.inputs.formats.tables.numbers import is_ambiguous


def is_workbook(path: Path) -> bool:
    if not path.is_file():  # a pipe can be read only once
        return False
    with blaming(path, "cannot be read"), path.open("rb") as file:
        return file.read(4) in WORKBOOK_OPENINGS


def sheet_text(path: Path, asked: str | None) -> str:
    """Of the sheet that is asked for, or else the only one that holds anything."""
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheet = _sheet(book, _chosen(path, book, asked))
        rows = sheet.to_python()
    except CalamineError as error:
        raise AwraxError(
            f"{path}: is a workbook or a zip archive that cannot be read ({error}); save the "
            "sheet as CSV, or unpack it"
        ) from None
    text = io.StringIO()
    text.write("\n" * (sheet.start or (0, 0))[0])  # so that lines are the sheet's rows
    csv.writer(text, lineterminator="\n").writerows(map(_written, row) for row in rows)
    return text.getvalue()


def _sheet(book: CalamineWorkbook, name: str) -> CalamineSheet:
    return book.get_sheet_by_name(name, load_merged_cells=False)


def _chosen(path: Path, book: CalamineWorkbook, asked: str | None) -> str:
    names = book.sheet_names
    if found := [name for name in names if asked and name.lower().strip() == asked.lower().strip()]:
        return found[0]
    filled = [name for name in names if _sheet(book, name).height]
    if len(filled) == 1:
        if asked:
            log.warning("%s: has no sheet %r, so its only one is read", path, asked)
        return filled[0]
    if not filled:
        raise AwraxError(f"{path}: all of its sheets are empty")
    problem = f"has no sheet {asked!r}" if asked else "has several sheets"
    raise AwraxError(
        f"{path}: {problem}; choose among {', '.join(filled)}, as in\n"
        f'[inputs]\nsheet = "{filled[0]}"'
    )


def _written(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    if cell.is_integer():
        return str(int(cell))
    return repr(cell) + "0" * is_ambiguous(repr(cell))  # 1.2340 cannot be thousands
