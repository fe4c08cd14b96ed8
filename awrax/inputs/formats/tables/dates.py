"""Dates, however they are spelled. A day is taken as it is dated, whatever its time and zone."""

import re
from typing import NamedTuple

import numpy as np

from awrax.inputs.vocabulary import MONTH_NUMBER

_PLAIN_LETTERS = str.maketrans("äéûç\u00a0", "aeuc ")
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
_AROUND_THE_DAY = re.compile(
    rf"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+|^{_CLOCK}\s+|(?:(?<=\d)t|,?\s+){_CLOCK}.*"
    r"|(?<=^\d{8})t?\d{4}(?:\d\d)?z?$"
)
_GAP = r"(?:[-/]|[.,]?\s+|\.)"
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,10})"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_SPELLINGS = [
    re.compile(each, re.ASCII)
    for each in (
        rf"(?P<year>\d{{4}}){_GAP}(?P<month>\d\d?|[a-z]{{3,9}}){_GAP}{_DAY}\.?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>\d{4})-(?P<month>0[1-9]|1[0-2])",
        rf"{_DAY}{_GAP}?{_MONTH}{_GAP}?{_YEAR}",
        rf"{_MONTH}{_GAP}{_DAY}{_GAP}{_YEAR}",
        rf"(?P<first>\d\d?){_GAP}(?P<second>\d\d?){_GAP}{_YEAR}",
    )
]
_WRITE_ISO = "write dates as YYYY-MM-DD"


class Days(NamedTuple):
    """Dates, or else the rows that cannot be read, and why."""

    dates: np.ndarray
    bad: np.ndarray
    problem: str


def is_date(cell: str) -> bool:
    return bool(_parts(cell))


def read_days(cells: list[str], order: str | None) -> Days:
    """`order` is `day-first` or `month-first`. Without it, the dates must show which they are."""
    parts = list(map(_parts, cells))

    def column(name: str) -> np.ndarray:
        written = (each.get(name, "0") for each in parts)
        return np.array([int(v) if v.isdigit() else MONTH_NUMBER.get(v, 0) for v in written], int)

    def refusal(bad: np.ndarray, problem: str) -> Days:
        return Days(np.empty(0, "datetime64[D]"), bad, problem)

    if (unread := np.array([not each for each in parts], bool)).any():
        if re.fullmatch(r"\d{5}([.,]\d+)?", cells[int(unread.argmax())]):
            return refusal(unread, f"looks like a spreadsheet's day number; {_WRITE_ISO}")
        return refusal(unread, f"is not a date; {_WRITE_ISO}")
    if (short := np.array([len(each["year"]) == 2 for each in parts], bool)).any():
        return refusal(short, f"has a two-digit year, so its century is unknown; {_WRITE_ISO}")

    first, second = column("first"), column("second")
    against = {"day-first": second > 12, "month-first": first > 12}
    possible = [each for each, rows in against.items() if not rows.any()]
    if order and order not in possible:
        return refusal(against[order], f"is not {order}, as inputs.date_order says dates are")
    if not possible:
        fewer = min(against.values(), key=np.count_nonzero)
        return refusal(
            fewer, f"has its day and month in another order than other rows; {_WRITE_ISO}"
        )
    if not order and len(possible) == 2 and (first != second).any():
        return refusal(
            first != second,
            f"could be day-first or month-first; set inputs.date_order, or {_WRITE_ISO}",
        )
    day, month = (first, second) if (order or possible[0]) == "day-first" else (second, first)
    return from_parts(column("year"), month + column("month"), day + column("day"))


def from_parts(year: np.ndarray, month: np.ndarray | None, day: np.ndarray) -> Days:
    """Without months, `day` is the day of the year."""
    months = np.ones_like(day) if month is None else month
    parts = np.array([year, months, day], float)
    whole = (
        (parts % 1 == 0) & (parts >= [[1000], [1], [1]]) & (parts <= [[9999], [12], [366]])
    ).all(0)
    year, months, day = np.where(whole, parts, 1).astype(int)
    start = ((year - 1970) * 12 + months - 1).astype("datetime64[M]")
    dates = start.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    span = "datetime64[Y]" if month is None else "datetime64[M]"
    bad = ~whole | (dates.astype(span) != start.astype(span))
    return Days(dates, bad, "is not a date in the calendar")


def _parts(cell: str) -> dict[str, str]:
    day = _AROUND_THE_DAY.sub("", cell.lower().translate(_PLAIN_LETTERS).replace(" de ", " "))
    found = next(filter(None, (each.fullmatch(day) for each in _SPELLINGS)), None)
    parts = found.groupdict() if found else {}
    return {"day": "1"} | parts if "month" in parts else parts
