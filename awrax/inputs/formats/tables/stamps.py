"""When a table's rows are: their times of day and their zones, as they are written."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from awrax.inputs.formats.raw import LINE, ZONE
from awrax.inputs.formats.tables.table import Table

_CLOCK = re.compile(
    r"(?:(?<![\d:+-])(?P<hour>\d\d?):|(?<=^\d{8})T?(?P<packed>\d\d))(?P<minute>\d\d)[\d:.,]*"
    r" ?(?P<half>[AP]M)? ?"
    r"(?P<zone>(?:Z|UTC|GMT|(?:UTC|GMT)?(?P<hours>[-+]\d\d?)(?::?(?P<minutes>\d\d))?)$)?",
    re.IGNORECASE,
)
_DAY = 1440  # minutes


def stamps_of(table: Table) -> xr.Dataset:
    """The coordinates of its rows."""
    days, (minutes, zones) = table.dates(), _clock_of(table)
    if np.ptp(minutes) == 0 or pd.Index(days).is_unique:  # a day's own 24:00 is no next day
        minutes = np.minimum(minutes, _DAY - 1)
    elif table.layout and (written := table.facts.get("utc_offset")):
        hours = table.number(written, "its time zone") * table.layout.facts["utc_offset"].scale
        zones = np.where(np.isnan(zones), hours, zones)
    elif re.search(r"utc|gmt", table.date_columns[0], re.IGNORECASE):
        zones = np.nan_to_num(zones)
    time = days.astype("datetime64[s]") + (60 * minutes).astype("timedelta64[s]")
    coords: dict[str, Any] = {"time": time, LINE: ("time", table.cells.index.to_numpy())}
    if not np.isnan(zones).all():
        mornings = bool(table.layout and table.layout.morning_stamps)
        coords[ZONE] = "time", zones, {"morning_stamps": mornings}
    return xr.Dataset(coords=coords)


def _clock_of(table: Table) -> np.ndarray:
    """Each row's minutes after midnight, and its hours ahead of UTC or NaN."""
    parts = {part: k for k, part in table.date_parts.items() if k not in table.date_columns}
    clock = np.zeros((2, len(table.cells))) * [[1], [np.nan]]
    for header in filter(None, [parts.get("hour"), parts.get("clock"), table.date_columns[0]]):
        cells = table.cells[header]
        if any(map(_CLOCK.search, [*cells.iloc[:3], *cells.iloc[-3:]])):
            rows, distinct = pd.factorize(cells)
            own = np.array(list(map(_minutes_and_zone, distinct)))[rows].T
            clock = own if np.ptp(own[0]) or not np.ptp(clock[0]) else clock
        elif header == parts.get("hour") and all(map(str.isdigit, pd.unique(cells))):
            minutes = np.nan_to_num(table.numbers(parts["minute"])) if "minute" in parts else 0
            minutes = minutes + 60 * table.numbers(header)
            clock[0] = minutes if minutes.max() <= _DAY else 0
    return clock


def _minutes_and_zone(stamp: str) -> tuple[int, float]:
    if not (found := _CLOCK.search(stamp)):
        return 0, np.nan  # some programs write midnight as the bare date
    hour = int(found["hour"] or found["packed"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    hours = float(found["hours"] or 0)
    ahead = hours + np.copysign(int(found["minutes"] or 0) / 60, hours)
    return 60 * hour + int(found["minute"]), ahead if found["zone"] else np.nan
