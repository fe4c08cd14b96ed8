"""Refuse a table that is too large, before it is held in memory."""

from contextlib import suppress
from pathlib import Path
from typing import BinaryIO
from zipfile import BadZipFile, ZipFile

import numpy as np

from awrax.base.errors import AwraxError, blaming
from awrax.base.text import WORKBOOK_OPENINGS, too_large

LARGEST_TABLE = 2**30  # bytes
MOST_COLUMNS = 1_000_000
MOST_CELLS = 200_000_000
MOST_LINES = 20_000_000
_BLOCK, _CACHED_BLOCK = 2**24, 2**18  # bytes


def require_within_limits(path: Path) -> None:
    """For a text file or a workbook."""
    if path.stat().st_size > LARGEST_TABLE:
        raise too_large(path, LARGEST_TABLE)
    with blaming(path, "cannot be read"), path.open("rb") as file:
        if file.peek(4)[:4] not in WORKBOOK_OPENINGS:
            _require_few_cells(path, file)
            return
        with suppress(BadZipFile), ZipFile(file) as archive:
            if sum(each.file_size for each in archive.infolist()) > LARGEST_TABLE:
                raise AwraxError(
                    f"{path}: unpacks to over {LARGEST_TABLE // 2**20} MiB, which is too large"
                )


def _require_few_cells(label: Path, file: BinaryIO) -> None:
    block = file.read(_BLOCK)
    end = b"\n" if b"\n" in block else b"\r"
    opening = block.split(end, 500)[:500]
    widths = [max(map(line.count, b",;\t|")) + 1 for line in opening]
    widths = [
        n if n > 1 else len(line.split(None, MOST_COLUMNS))
        for n, line in zip(widths, opening, strict=True)
    ]
    lines, usual = 0, sorted(widths)[len(widths) // 2]
    while block and lines <= MOST_LINES and usual * lines <= MOST_CELLS:
        lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == end[0]))
        block = file.read(_CACHED_BLOCK)
    sizes = {
        "columns": (max(widths), MOST_COLUMNS),
        "lines": (lines, MOST_LINES),
        "cells": (usual * lines, MOST_CELLS),
    }
    for what, (size, most) in sizes.items():
        if size > most:
            raise AwraxError(f"{label}: has over {most:,} {what}, too many for a table")
