"""Rain that a gauge gathered over several days, and that is written on the last of them."""

import numpy as np
import pandas as pd

from awrax.base.calendars import STANDARD
from awrax.base.progress import log


def spread(label: str, rain: pd.Series, periods: pd.Series, gaps_pass: bool) -> pd.Series:
    """Share each total evenly among its days. Both series are by day number, in order.

    `gaps_pass` says that a blank day will not stop the job.
    """
    if not (gaps_pass or (periods > 1).any()):
        return rain
    calendar = pd.RangeIndex(rain.index[0], rain.index[-1] + 1)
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
            STANDARD.text(calendar[overlapping[0]]),
        )
    doubtful = np.isnan(values[:-1]) & (values[1:] > 0) & np.isnan(lengths[1:])
    if gaps_pass and doubtful.any():
        log.warning(
            "%s: rain follows blank days %d times, first on %s; if it is their total, it is taken "
            "as one day's, and filling them counts it twice; give each total's days in a column "
            "headed 'period (days)'",
            label,
            doubtful.sum(),
            STANDARD.text(calendar[1:][doubtful][0]),
        )
    return pd.Series(values, calendar)[~np.isnan(values) | calendar.isin(rain.index)]
