"""Stamps with a time zone, which may fall on another day where they were measured."""

import re

import numpy as np

from awrax.base.progress import log

MINUTES_A_DAY = 1440
_EVENING = 13 * 60, 23 * 60 + 30  # a later stamp marks the end of its own day
_ZONED = re.compile(
    r"(?:[T ](?P<hour>\d\d?):|(?<=^\d{8})T?(?P<packed>\d\d))(?P<minute>\d\d)[\d:.,]*"
    r" ?(?P<half>[AP]M)? ?"
    r"(?:Z|UTC|GMT|(?:UTC|GMT)?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)$",
    re.IGNORECASE,
)


def has_zone(stamp: str) -> bool:
    return bool(_ZONED.search(stamp))


def zone_of(stamp: str) -> float:
    """In minutes ahead of UTC, or NaN."""
    return _clock_and_zone(stamp)[1]


def days_carried(
    label: str, stamps: list[str], utc_offset: float | None, mornings: bool
) -> np.ndarray:
    """What to add to each stamp's date. `mornings` says that days are stamped before noon."""
    clock, zone = np.array(list(map(_clock_and_zone, stamps))).reshape(-1, 2).T
    carried = np.zeros(len(stamps))
    regular = len(np.unique(clock[~np.isnan(clock)])) <= 3  # summer time moves it
    if utc_offset is not None:
        carried, clock = np.divmod(clock - zone + round(60 * utc_offset), MINUTES_A_DAY)
        carried = np.nan_to_num(carried)
    late = regular & (clock >= _EVENING[0]) & (clock <= _EVENING[1])
    if late.any() and mornings:
        carried += late
        log.warning(
            "%s: took %d evening stamps as the next day's, in another zone", label, late.sum()
        )
    elif late.any() and utc_offset is None:
        log.warning(
            "%s: %s may be the next day where it was measured, but is taken as dated; set "
            "inputs.utc_offset to the site's hours ahead of UTC, such as 10",
            label,
            stamps[late.argmax()],
        )
    elif carried.any():
        log.info("%s: inputs.utc_offset moved %d stamps to another day", label, sum(carried != 0))
    return carried.astype(int).astype("timedelta64[D]")


def _clock_and_zone(stamp: str) -> tuple[float, float]:
    """In minutes, after midnight and ahead of UTC. NaN for a stamp with no zone."""
    if not (found := _ZONED.search(stamp)):
        return np.nan, np.nan
    hour = int(found["hour"] or found["packed"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    ahead = 60 * int(found["hours"] or 0) + int(found["minutes"] or 0)
    return 60 * hour + int(found["minute"]), -ahead if found["sign"] == "-" else ahead
