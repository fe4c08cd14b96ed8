"""Numbers with either decimal mark, and with or without groups of thousands."""

import re
from collections.abc import Iterable

import numpy as np

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--"})
# Why there is no value. "Dry" and "trace" are not among them, since those are nearly zero.
_GAP_WORDS = re.compile(
    r"ice|eqp|ssn|bkw|dis|rat|mnt|fld|pr|m|miss(?:ing)?|gap|n[./]?d\.?|n\.a\.|no[ _]?data"
    r"|lücke|luecke|fehlt|lacune|manquant|s/?d|s/i|falha|[.?]|\*+|-{3,}",
    re.IGNORECASE,
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[ \u00a0\u202f\u2009'\u2019]\d{3})+(?:[.,]\d*)?")
_WITH_POINT = r"[-+]?(?=[.]?\d)(?:\d*|[1-9]\d{0,2}(?:[,]\d{3})+)(?:[.]\d*)?(?:[eE][-+]?\d+)?"
_SWAP = {"[.]": "[,]", "[,]": "[.]"}
_VALID = {
    ".": re.compile(_WITH_POINT, re.ASCII),
    ",": re.compile(re.sub(r"\[[.,]\]", lambda mark: _SWAP[mark[0]], _WITH_POINT), re.ASCII),
}
_PLAIN = re.compile(r"[-+0-9.eE\n]*")
_CLEARLY_A_POINT = re.compile(r"\.\d{0,2}$|\.\d{4}|^-?0?\.|\d{4}\.", re.MULTILINE)


def plain_numbers(cells: list[str]) -> np.ndarray | None:
    """The values, quickly, where no cell needs any thought."""
    joined = "\n".join(cells)
    if not _PLAIN.fullmatch(joined) or ("." in joined and not _CLEARLY_A_POINT.search(joined)):
        return None
    try:
        return np.array([cell or "nan" for cell in cells], float)
    except ValueError:
        return None


def tidy(cell: str) -> str:
    """Without typographic signs and separators."""
    cell = cell.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    return re.sub(r"[^-+\d.,]", "", cell) if _GROUPED.fullmatch(cell) else cell


def readings(cell: str) -> str:
    """The decimal marks under which a tidy cell is a number."""
    return "".join(mark for mark, valid in _VALID.items() if valid.fullmatch(cell))


def is_ambiguous(cell: str) -> bool:
    """Such as 1,234 or 1.234."""
    return ("." in cell or "," in cell) and readings(cell) == ".,"


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cells cannot be read without."""
    return {marks for marks in map(readings, map(tidy, cells)) if len(marks) == 1}


def number(cell: str, mark: str) -> float:
    """Of a tidy cell, or NaN."""
    if not _VALID[mark].fullmatch(cell):
        return np.nan
    return float(cell.replace(",", "") if mark == "." else cell.replace(".", "").replace(",", "."))


def is_gap_word(cell: str) -> bool:
    return bool(_GAP_WORDS.fullmatch(cell))
