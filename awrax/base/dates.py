"""Days as they are typed on the command line."""

import re
from calendar import monthrange
from datetime import date

from awrax.base.errors import blaming


def month_end(year: int, month: int) -> date:
    return date(year, month, monthrange(year, month)[1])


def typed_day(option: str, text: str, last: bool) -> date:
    """The first or last day of a year, a month or a day."""
    with blaming(f"{option} {text}", "should be YYYY, YYYY-MM or YYYY-MM-DD"):
        if not re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
            raise ValueError("such as 2005-01-31")
        year, *rest = map(int, text.split("-"))
        month = rest[0] if rest else 12 if last else 1
        if len(rest) == 2:
            return date(year, month, rest[1])
        return month_end(year, month) if last else date(year, month, 1)
