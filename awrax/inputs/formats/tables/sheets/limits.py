"""Refuse a table that is too large, before it is held in memory."""

from typing import BinaryIO

import numpy as np

from awrax.base.errors import AwraxError

LARGEST_TABLE = 2**30  # bytes
MOST_COLUMNS = 1_000_000
MOST_CELLS = 200_000_000
MOST_LINES = 20_000_000
_BLOCK, _CACHED_BLOCK = 2**24, 2**18  # bytes


def require_within_limits(label: str, file: BinaryIO) -> None:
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
