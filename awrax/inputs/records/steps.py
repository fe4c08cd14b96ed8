"""Days from a table's rows, which may come several times a day."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from awrax.base.progress import log
from awrax.inputs.formats.tables import Table
from awrax.inputs.formats.tables.clock import clock_of, moments_of
from awrax.inputs.formats.tables.stamps import MINUTES_A_DAY
from awrax.inputs.records.sites import require_each_day_once

_AMOUNTS = ("precip", "pet", "solar", "et", "streamflow")
_EXTREMES = {"tmax": "max", "tmin": "min"}
_TOTAL = re.compile(
    r"[\d. ]*(?:[cm]?m|in(?:ch(?:es)?)?|(?:milli)?met(?:re|er)s?|[mg]l|(?:mega|giga)lit(?:re|er)s?"
    r"|(?:kg|[km]?j|k?w[- ]?hr?) ?(?:/ ?c?m(?:\^?2|²|\*m)|c?m\^?-2))",
    re.IGNORECASE,
)
_HOUR = 60


@dataclass(frozen=True)
class Timing:
    """When one site's rows are."""

    rows: np.ndarray
    """Their positions in the table."""
    days: np.ndarray
    moments: np.ndarray | None = None
    """In minutes and in order, where there are several a day."""
    step: int = MINUTES_A_DAY

    def daily(self, table: Table, header: str, name: str, values: np.ndarray) -> pd.Series:
        """A column's `values` by date, for the quantity `name`. A day with a gap is a gap."""
        days, values = self.days + np.timedelta64(table.shift(name), "D"), values[self.rows]
        if self.moments is None:
            return pd.Series(values, days)
        is_total = _is_total(name, table.written_unit(header))
        whole = self.whole_days(~np.isnan(values), is_total)
        how = "sum" if is_total else _EXTREMES.get(name, "mean")
        daily = pd.Series(values).groupby(days).agg(how).where(whole)
        log.info(
            "%s: %s is each day's %s of %d-minute %s", table.label, name, how, self.step, header
        )
        if lost := int((~whole).sum()):
            log.warning("%s: %d incomplete days of %s are gaps", table.label, lost, header)
        # A record's first and last days are often only partly there.
        return daily.iloc[whole.argmax() : len(daily) - whole[::-1].argmax()]

    def whole_days(self, filled: np.ndarray, is_total: bool) -> np.ndarray:
        """Those with evenly spaced values throughout. A mean's spacing may change over time."""
        assert self.moments is not None
        _, starts, counts = np.unique(self.days, return_index=True, return_counts=True)
        spacing = MINUTES_A_DAY / counts
        even = np.append(True, np.diff(self.moments) == np.repeat(spacing, counts)[1:])
        even[starts] = True
        fine = spacing <= (self.step if is_total else max(self.step, _HOUR))
        return np.logical_and.reduceat(even & filled, starts) & fine


def is_subdaily(table: Table) -> bool:
    """Whether most rows share their day with another, at another time."""
    if clock_of(table) is None:
        return False
    days = table.dates(repeats=True, as_written=True)
    ids = table.cells[table.id_column] if table.id_column else ""
    return bool(pd.DataFrame({"day": days, "id": ids}).duplicated(keep=False).mean() > 0.5)


def timings(table: Table, masks: list[np.ndarray]) -> list[Timing]:
    """For each site's mask of rows."""
    clock = clock_of(table) if is_subdaily(table) else None
    if clock is not None:
        moments = moments_of(table, clock)
        found = [_stepped(table, np.flatnonzero(rows), moments) for rows in masks]
        if all(found):
            return list(filter(None, found))
    days = table.dates(repeats=True)
    for rows in masks:
        require_each_day_once(table, days, rows)
    return [Timing(np.flatnonzero(rows), days[rows]) for rows in masks]


def _stepped(table: Table, rows: np.ndarray, moments: np.ndarray) -> Timing | None:
    """None where not one day is whole."""
    rows = rows[np.argsort(moments[rows], kind="stable")]
    steps, counts = np.unique(np.diff(moments[rows]), return_counts=True)
    if not len(steps) or not 0 < (step := int(steps[counts.argmax()])) < MINUTES_A_DAY:
        return None
    since = moments[rows] - round(_HOUR * table.dialect.day_start)
    # A record from 01:00 to 24:00 stamps each step as it ends.
    closing = since[0] % MINUTES_A_DAY == step and since[-1] % MINUTES_A_DAY == 0
    if closing:
        log.info("%s: its stamps are taken as the ends of their steps", table.label)
    days = ((since - closing) // MINUTES_A_DAY).astype("datetime64[D]")
    timing = Timing(rows, days, since, step)
    return timing if timing.whole_days(np.ones(len(rows), bool), False).any() else None


def _is_total(name: str, unit: str) -> bool:
    """Whether each value is the amount in its step, and not a rate or a state."""
    return name in _AMOUNTS and (bool(_TOTAL.fullmatch(unit)) if unit else name != "streamflow")
