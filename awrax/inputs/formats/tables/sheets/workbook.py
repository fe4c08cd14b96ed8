"""A workbook's sheet, as the text of a CSV file."""

import csv
import io
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from awrax.base.errors import AwraxError
from awrax.base.progress import listed, log
from awrax.inputs.formats.tables.numbers import is_ambiguous
from awrax.inputs.formats.xlsx import percent_cells, require_filled


def sheet_text(path: Path, asked: str | None) -> str:
    """Of the sheet that is asked for, or else the only one that holds anything."""
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheet, percent = _sheet(path, book, _chosen(path, book, asked))
    except CalamineError as error:
        held = []
        with suppress(BadZipFile), ZipFile(path) as archive:
            held = archive.namelist()
        if held and not {"[Content_Types].xml", "mimetype"} & {*held}:
            raise AwraxError(f"{path}: is a zip archive of {listed(held, 3)}; unpack it") from None
        raise AwraxError(
            f"{path}: is a workbook that cannot be read ({error}); save the sheet as CSV"
        ) from None
    rows, (top, left) = sheet.to_python(), sheet.start or (0, 0)
    for row, column in percent or ():
        with suppress(IndexError):
            if isinstance(cell := rows[row - top][column - left], float):
                rows[row - top][column - left] = f"{_written(float(f'{100 * cell:.15g}'))}%"
    for cells in zip(*rows, strict=True) if percent is None else ():
        shares = [abs(each) for each in cells if isinstance(each, float)]
        header = shares and max(shares) <= 1 and next((k for k in cells if "%" in str(k)), "")
        if header:
            log.warning(
                "%s: no value under %r exceeds 1; cells in a percent format are read as fractions, "
                "so save such a sheet as .xlsx", path, header,
            )  # fmt: skip
    return "\n" * top + csv_text(rows)  # so that lines are the sheet's rows


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_written, row) for row in rows)
    return text.getvalue()


def _sheet(
    path: Path, book: CalamineWorkbook, name: str
) -> tuple[CalamineSheet, set[tuple[int, int]] | None]:
    percent = percent_cells(path, name)
    sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    if percent is None and sheet.height * sheet.width > 10**6 and sheet.end:
        upper = islice(sheet.iter_rows(), 10**6 // sheet.width)
        sampled = sum(cell != "" for row in upper for cell in row)
        filled = sampled * sheet.height * sheet.width // 10**6
        require_filled(path, sheet.height * sheet.width, filled, {sheet.end})
    return sheet, percent


def _chosen(path: Path, book: CalamineWorkbook, asked: str | None) -> str:
    names = book.sheet_names
    if found := [name for name in names if asked and name.lower().strip() == asked.lower().strip()]:
        return found[0]
    filled = [name for name in names if len(names) == 1 or _sheet(path, book, name)[0].height]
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
    return str(cell) + "0" * is_ambiguous(str(cell))  # 1.2340 cannot be thousands
