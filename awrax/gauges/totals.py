"""Totals over months, years or other periods, and the daily means that they come to."""

import re

import numpy as np

from awrax.inputs.unit_words import everyday_unit
from awrax.inputs.units import is_amount

_PER_PERIOD = re.compile(
    r"(?P<amount>.+?)(?:\s*/\s*|\s+per\s+|\s+)"
    r"(?:mo|mon|month|(?P<year>year)|(?P<days>[1-9]\d*)[ -]?d(?:ays?)?)(?:\^?-1)?",
    re.IGNORECASE,
)
_MEAN_YEAR = 365.25


def amount_in(unit: str) -> str:
    """The `mm` of `mm` or `mm/month`, or nothing if the unit is not that of a period's total."""
    unit = everyday_unit(unit) or unit
    amount = found["amount"] if (found := _PER_PERIOD.fullmatch(unit)) else unit
    return amount if is_amount(amount) else ""


def as_rates(values: np.ndarray, unit: str, lengths: np.ndarray) -> tuple[np.ndarray, str]:
    """Totals over periods of some lengths become amounts in a day. Means stay as they are."""
    if not (amount := amount_in(unit)):
        return values, unit
    # A unit may name another period than its own, as monthly means of 8-day totals do.
    if found := _PER_PERIOD.fullmatch(everyday_unit(unit) or unit):
        stated = float(found["days"] or _MEAN_YEAR / (1 if found["year"] else 12))
        if abs(np.median(lengths) / stated - 1) > 0.1:
            return values / stated, amount
    return values / lengths, amount
