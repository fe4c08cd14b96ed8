"""The rows around a dated table's data: footers, and further rows of its header."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd

from awrax.inputs.formats.tables.codes import CODE_NAMES
from awrax.inputs.formats.tables.dates import is_date
from awrax.inputs.names import plain, split_unit
from awrax.inputs.unit_words import everyday_unit

_YEAR = r"(?:1[789]|2[01])\d\d"
_PACKED = re.compile(rf"{_YEAR}(?:0[1-9]|1[0-2])[0-3]\d(?:\d{{4}}|\d{{6}})?")
_SUMMARY = re.compile(r"totals?|sum|mean|average|max(?:imum)?|min(?:imum)?|count", re.IGNORECASE)
_PROSE = re.compile(r"(?!#)(?![^\W\d]+\.? \d+\w*,? \d+$)(?:[^\d+-]|-+\D|\d+ [^\W\d]+[^\d]*$)")
_FORMAT = re.compile(r"\d*[sdn]")  # the widths and types of an RDB file
_EXTREME = re.compile(r"(?:^|_)(?:max|min)(?:imum)?(?:_|$)")
_OWN_VALUE = ("", "mean", "total", "value", "point", "inst")


def date_position(cells: list[str]) -> int | None:
    """Where a row has a date, or a year and then a month or a day."""
    for at, cell in enumerate(cells[:8]):
        if _PACKED.fullmatch(cell) if cell.isdigit() else is_date(cell):
            return at
        if re.fullmatch(rf"{_YEAR}(?:\.0)? [0-3]?\d?\d(?:\.0)?", " ".join(cells[at : at + 2])):
            return at
    return None


def footer_start(lines: list[int], cells_of: Callable[[int], list[str]]) -> int | None:
    """The first of some lines from which on there is only prose, or sums of the rows above."""
    earlier = (cells_of(lines[len(lines) * share // 4]) for share in (2, 1, 3) if lines)
    usual = next((cells for cells in earlier if date_position(cells) is not None), None)
    if usual is None:
        return None
    at, start = date_position(usual) or 0, None
    for line in reversed(lines):
        cells = cells_of(line)
        if date_position(cells) in (0, at):
            return start
        first = next(filter(None, cells), "")
        apart = not at or len(cells) != len(usual) or _SUMMARY.fullmatch(first)
        if first and not (apart and _PROSE.match(first)):
            return None
        start = line if first else start
    return None


def is_subheading(cells: list[str], data: list[str]) -> bool:
    """Whether a row between the header and some dated `data` only says more of the columns."""
    if all(map(_FORMAT.fullmatch, filter(None, cells))):
        return True
    if (at := date_position(data)) is None or (at and not any(cells[at : at + 1])):
        return False  # it may be a site's row, with its date left blank
    return not any(re.match(r"[-+#]?[.,]?\d|#", cell) or is_date(cell) for cell in cells)


def units_in(cells: list[str]) -> list[str]:
    """Those of a subheading. One that we do not know is kept, to be refused if it is needed."""
    bare = [cell.strip("()[] ") for cell in cells]
    if any(map(everyday_unit, bare)) or plain(bare[0]) in ("unit", "units"):
        return bare
    return [cell if "/" in cell else "" for cell in bare]


def with_extremes(header: list[str], below: list[str]) -> list[str]:
    """A subheading such as Max changes what its column is."""
    pairs = zip(header, [*below, *[""] * len(header)], strict=False)
    return [
        stacked([name], [word])[0]
        if _EXTREME.search(plain(word)) and not _EXTREME.search(plain(name))
        else name
        for name, word in pairs
    ]


def is_mostly_units(cells: list[str]) -> bool:
    known = [cell for cell in cells if len(cell) > 1 and everyday_unit(cell)]
    return len(known) >= max(2, sum(map(bool, cells)) / 2)


def is_repetitive(header: list[str]) -> bool:
    return max(Counter(header).values(), default=0) > 1


def stacked(upper: list[str], lower: list[str]) -> list[str]:
    """One header from two, where each upper cell spans those up to the next."""
    header, over = list[str](), ""
    for at, cell in enumerate(lower):
        over = (upper[at] if at < len(upper) else "") or over
        name, unit = split_unit(over)
        if header and plain(cell) in CODE_NAMES:
            header.append(f"{split_unit(header[-1])[0]} {cell}")
        elif plain(cell) in _OWN_VALUE:
            header.append(over)
        else:
            header.append(f"{name} {cell}".strip() + f" ({unit})" * bool(unit))
    return header


def with_own_codes(header: list[str]) -> list[str]:
    """Where each series is followed by a column of one name, such as Qual, name those apart."""
    counts = Counter(header)
    return [
        f"{split_unit(header[at - 1])[0]} {cell}"
        if at and counts[cell] > 1 and plain(cell) in CODE_NAMES
        else cell
        for at, cell in enumerate(header)
    ]


def is_statistics(cells: list[str]) -> bool:
    """Whether a row says which statistic each column is, and where their codes are."""
    names = [plain(cell) for cell in cells[1:] if cell]
    known = (*_OWN_VALUE, "min", "max", *CODE_NAMES)
    return bool({*names} & {*_OWN_VALUE, "min", "max"}) and all(name in known for name in names)


def is_sum(cells: pd.DataFrame) -> bool:
    """Whether the last row of a table with no dates adds up a column."""
    if len(cells) < 3 or not _SUMMARY.fullmatch(cells.iat[-1, 0]):
        return False
    values = cells.iloc[:, :50].apply(pd.to_numeric, errors="coerce")
    return bool(np.isclose(values[:-1].sum(), values.iloc[-1], 1e-3).any())
