"""Rain that a gauge gathered over several days, and that is written on the last of them."""

import re

import numpy as np
import pandas as pd

from awrax.base.progress import log
from awrax.inputs.formats.tables import Table
from awrax.inputs.formats.tables.headers import plain, split_unit

LONGEST_TOTAL = 366  # days
_SURELY = re.compile(
    r"period_over_which_(?:rain|precip).*|(?:rain|rainfall|precip|precipitation)_period"
    r"|(?:(?:rain|rainfall|precip|precipitation)_)?(?:days_(?:of_)?accum[a-z]*"
    r"|accum[a-z]*_(?:days|period))(?:_of_(?:rain|precip)[a-z]*)?"
)
_PERHAPS = re.compile(r"period(?:_days)?|duration|(?:n_?|no_|num_|(?:no|number)_of_)?days")


def periods_in(table: Table) -> np.ndarray:
    """The days that each row's rain was gathered over, or NaN where the table does not say."""
    for header in (str(each) for each in table.cells if each not in table.date_columns):
        name, unit = map(plain, split_unit(header))
        if unit not in ("", "d", "day", "days"):
            continue
        surely = _SURELY.fullmatch(name)
        if not (surely or (_PERHAPS.fullmatch(name) and table.is_numeric(header))):
            continue
        days = table.numbers(header)
        odd = (days > 1) & ((days % 1 != 0) | (days > LONGEST_TOTAL))
        if surely:
            table.refuse(header, odd, f"is not a whole number of days, up to {LONGEST_TOTAL}")
        # A count of days, or a label for a part of the record, would cover each day many times.
        if surely or (not odd.any() and _stand_apart(days)):
            return np.where(days >= 1, days, np.nan)
    return np.full(len(table.cells), np.nan)


def spread(label: str, rain: pd.Series, periods: pd.Series, gaps_pass: bool) -> pd.Series:
    """Share each total evenly among its days. Both series are by date, in order.

    `gaps_pass` says that a blank day will not stop the job.
    """
    if not (gaps_pass or (periods > 1).any()):
        return rain
    calendar = pd.date_range(rain.index[0], rain.index[-1], unit="s")
    values, lengths = (each.reindex(calendar).to_numpy(copy=True) for each in (rain, periods))
    totals = np.flatnonzero((lengths > 1) & ~np.isnan(values))
    overlapping = []
    for last in totals:
        first = last + 1 - int(lengths[last])
        within = values[max(first, 0) : last + 1]
        measured = np.append(within[:-1] > 0, False)
        within[~measured] = values[last] / (lengths[last] - measured.sum())
        overlapping += [last] * bool(measured.any())
    if len(totals):
        log.warning(
            "%s: spread %d totals of several days' rain evenly over their %d days",
            label,
            len(totals),
            lengths[totals].sum(),
        )
    if overlapping:
        log.warning(
            "%s: %d totals, first on %s, cover days with rain of their own, which is kept; if the "
            "totals include it, leave those days blank",
            label,
            len(overlapping),
            calendar[overlapping[0]].date(),
        )
    doubtful = np.isnan(values[:-1]) & (values[1:] > 0) & np.isnan(lengths[1:])
    if gaps_pass and doubtful.any():
        log.warning(
            "%s: rain follows blank days %d times, first on %s; if it is their total, it is taken "
            "as one day's, and filling them counts it twice; give each total's days in a column "
            "headed 'period (days)'",
            label,
            doubtful.sum(),
            calendar[1:][doubtful][0].date(),
        )
    return pd.Series(values, calendar)[~np.isnan(values) | calendar.isin(rain.index)]


def _stand_apart(days: np.ndarray) -> bool:
    """Whether few rows claim several days."""
    return int(np.count_nonzero(days > 1)) <= max(1, len(days) / 3)
