"""Months and years as tables label them, respelled as their first days."""

import re

from awrax.inputs.names import month_number

WATER_YEAR = re.compile(r"(?:water|hydro(?:logic(?:al)?)?|hyd)_?(?:year|yr)|wy|hy")
_YEAR = r"(?P<year>(?:1[6-9]|2[0-3])\d\d)"
_GAP = r"(?:[-/. ]|, )"
_SPANNING = re.compile(rf"{_YEAR} ?[-/\N{{EN DASH}}] ?(?P<next>\d\d|\d{{4}})")
_POINT_ZERO = re.compile(r"\.0\b")  # as pandas writes whole numbers
_SPELLINGS = [
    re.compile(each, re.IGNORECASE)
    for each in (
        rf"(?:wy ?)?{_YEAR}",
        rf"{_YEAR}(?:{_GAP}|m|(?=\d\d$))(?P<month>\d\d?|[^\W\d]{{3,10}})",
        rf"(?P<month>\d\d?|[^\W\d]{{3,10}}){_GAP}{_YEAR}",
    )
]


def span_two_years(cells: list[str]) -> bool:
    """Whether all are such as 2001-02, where the second number is the next year."""
    return len(cells) > 1 and all(
        each and str(int(each["year"]) + 1).endswith(each["next"])
        for each in map(_SPANNING.fullmatch, cells)
    )


def first_days(cells: list[str]) -> list[str]:
    """Those that are spelled as the first is. Two years give the first day of the second."""
    if span_two_years(cells):
        return [f"{int(cell[:4]) + 1}-01-01" for cell in cells]
    first = _POINT_ZERO.sub("", cells[0])
    spelling = next((each for each in _SPELLINGS if each.fullmatch(first)), None)

    def first_day(cell: str) -> str:
        if not (spelling and (found := spelling.fullmatch(_POINT_ZERO.sub("", cell)))):
            return cell
        month = found.groupdict().get("month", "1")
        number = int(month) if month.isdigit() else month_number(month)
        return f"{found['year']}-{number:02d}-01" if 1 <= number <= 12 else cell

    return list(map(first_day, cells))
