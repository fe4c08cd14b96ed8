"""The time of day of a table's rows."""

import re

import numpy as np
import pandas as pd

from awrax.inputs.formats.tables.stamps import MINUTES_A_DAY, zone_of
from awrax.inputs.formats.tables.table import Table
from awrax.inputs.formats.tables.vocabulary import date_part

_CLOCK = re.compile(
    r"(?:(?<![\d:+-])(?P<hour>\d\d?):|(?<=^\d{8})T?(?P<packed>\d\d))(?P<minute>\d\d)"
    r"[\d:.,]* ?(?P<half>[AP]M)?",
    re.IGNORECASE,
)


def clock_of(table: Table) -> np.ndarray | None:
    """Each row's minutes after midnight, as they are written. None where a table has no times."""
    parts = {date_part(k): k for k in map(str, table.cells) if k not in table.date_columns}
    for header in filter(None, [table.date_columns[0], parts.get("clock"), parts.get("hour")]):
        if not _is_timed(table.cells[header]):
            continue
        rows, distinct = pd.factorize(table.cells[header])
        # Some programs write midnight as the bare date.
        if np.ptp(minutes := np.array(list(map(_minutes, distinct)))):
            return minutes[rows]
    if "hour" not in parts or not all(map(str.isdigit, pd.unique(table.cells[parts["hour"]]))):
        return None
    minutes = 60 * table.numbers(parts["hour"])
    minutes += np.nan_to_num(table.numbers(parts["minute"])) if "minute" in parts else 0
    return minutes.astype(int) if np.ptp(minutes) and minutes.max() <= MINUTES_A_DAY else None


def moments_of(table: Table, clock: np.ndarray) -> np.ndarray:
    """Minutes since 1970: at `inputs.utc_offset`, or else in the file's own standard time."""
    moments = table.dates(repeats=True, as_written=True).astype(int) * MINUTES_A_DAY + clock
    zones = zones_of(table)
    if np.isnan(zones).any():
        return moments
    offset = table.dialect.utc_offset
    return moments + (np.round(zones.min() if offset is None else 60 * offset) - zones).astype(int)


def zones_of(table: Table) -> np.ndarray:
    """Each row's minutes ahead of UTC, or NaN where nothing says."""
    header = table.date_columns[0]
    zones = np.array(list(map(zone_of, table.cells[header])))
    if table.layout and (written := table.facts.get("utc_offset")):
        hours = table.number(written, "its time zone") * table.layout.facts["utc_offset"].scale
        return np.where(np.isnan(zones), round(60 * hours), zones)
    return np.nan_to_num(zones) if re.search(r"utc|gmt", header, re.IGNORECASE) else zones


def _is_timed(cells: pd.Series) -> bool:
    return any(map(_CLOCK.search, [*cells.iloc[:3], *cells.iloc[-3:]]))


def _minutes(stamp: str) -> int:
    if not (found := _CLOCK.search(stamp)):
        return 0
    hour = int(found["hour"] or found["packed"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    return 60 * hour + int(found["minute"])
