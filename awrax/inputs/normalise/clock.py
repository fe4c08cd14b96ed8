"""When values are: in seconds since 1970, across zones and daylight saving, and in which step."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.raw import LINE, ZONE, File
from awrax.inputs.grids.time_axis import calendar_of, day_numbers, time_bounds
from awrax.inputs.names import gridded_products
from awrax.inputs.normalise.idle_keys import KeyUse

HOUR, DAY = 3600, 86400
INTO_STEP = {"start": 0.0, "middle": 0.5, "end": 1.0}
_EVENING = 13 * HOUR, 23.5 * HOUR  # a later stamp marks the end of its own day
# Between them, these change their clocks at all the usual times.
_SUMMER_TIMES = (
    *("Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Santiago", "America/Sao_Paulo"),
)


def seconds_of(stamps: np.ndarray, label: str) -> np.ndarray:
    """To the nearest minute, since times are often stored as fractions of a day."""
    if stamps.dtype.kind == "M" and not np.isnat(stamps).any():
        seconds = stamps.astype("datetime64[s]").astype(np.int64)
    else:
        time = xr.DataArray(stamps, {"time": stamps}, "time")
        days = day_numbers(time, label, calendar_of(time, label))
        seconds = DAY * days + [HOUR * k.hour + 60 * k.minute + k.second for k in stamps]
    return np.asarray((seconds + 30) // 60 * 60)


def are_subdaily(files: Sequence[xr.Dataset | xr.DataArray]) -> list[bool]:
    """For each of one variable's files. Those with a single time are judged together."""
    stamps = [k.indexes["time"].values if "time" in k.indexes else np.empty(0) for k in files]
    own = [_is_frequent(each) for each in stamps]
    lone = [each for each in stamps if len(each) == 1]
    alike = len({type(each[0]) for each in lone}) == 1
    together = any(own) or (alike and _is_frequent(np.unique(np.concatenate(lone))))
    return [together if len(each) == 1 else fast for each, fast in zip(stamps, own, strict=True)]


def _is_frequent(stamps: np.ndarray) -> bool:
    with suppress(AwraxError):  # it holds no dates, which is said once it is indexed
        if len(stamps) > 1:
            seconds = seconds_of(stamps if stamps.dtype.kind == "M" else stamps[:200], "")
            shares_days = (np.diff(seconds // DAY) == 0) & (np.diff(seconds) != 0)
            return bool(shares_days.any()) and usual_step(seconds) <= DAY / 2
    return False


def usual_step(seconds: np.ndarray) -> int:
    steps, counts = np.unique(np.abs(np.diff(seconds)), return_counts=True)
    return int(steps[(counts * (steps > 0)).argmax()]) if steps.any() else HOUR


def clock_changes(seconds: np.ndarray, step: int) -> np.ndarray:
    """For each stamp, how far daylight saving has moved the clock since the one before."""
    jumps, none = np.diff(seconds, prepend=seconds[0] - step) - step, np.zeros_like(seconds)
    suspect = np.isin(jumps, (HOUR, -step)) & (seconds % DAY <= 4 * HOUR)
    for zone in _SUMMER_TIMES if step <= HOUR and suspect.any() else ():
        skipped = (jumps == HOUR) & _is_odd(seconds - step, zone, repeated=False)
        repeated = (jumps == -step) & _is_odd(seconds, zone, repeated=True)
        if (skipped | repeated).any() and not _is_odd(seconds, zone, repeated=False).any():
            return np.where(skipped | repeated, jumps, 0)
    return none


def _is_odd(seconds: np.ndarray, zone: str, repeated: bool) -> np.ndarray:
    """Whether a zone's clocks never show each time, or else show it twice."""
    times = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    if repeated:
        return times.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
    return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="NaT").isna()


def stamped_at(file: File, key: str) -> tuple[str, str] | None:
    """Where in its step a file says that each value is stamped, and what shows that."""
    bounds, attrs = time_bounds(file.dataset), file.attrs[key]
    if bounds is not None and "time: point" not in str(attrs.get("cell_methods")):
        start, end = seconds_of(bounds.values[0], file.label)
        if end > start:
            stamp = seconds_of(file.dataset["time"].values[:1], file.label)[0]
            into = (stamp - start) / (end - start)
            return min(INTO_STEP, key=lambda k: abs(INTO_STEP[k] - into)), "by its time bounds"
    if is_hour_ending(key) or attrs.get("GRIB_stepType") in ("accum", "avg", "max", "min"):
        return "end", "as its product is"
    return None


def issued_at(array: xr.DataArray) -> int | None:
    """The start of the one forecast that a variable is from, if it says so."""
    for each in array.coords.values():
        is_start = each.attrs.get("standard_name") == "forecast_reference_time"
        if is_start and not each.ndim and each.dtype.kind == "M" and each.notnull():
            return int(seconds_of(each.values[np.newaxis], "")[0])
    return None


def likely_place(seconds: np.ndarray, step: int, dawn: int, is_table: bool) -> tuple[str, str]:
    """As `stamped_at`, by the times alone. Days start at `dawn`."""
    if seconds[0] % step * 2 == step:
        return "middle", "by its times"
    for midnight in 0, dawn:
        if (seconds[0] - step - midnight) % DAY == (seconds[-1] - midnight) % DAY == 0:
            return "end", "by its first and last times"
    # A table's row counts in the day of its stamp, wherever the steps fall.
    is_off_step = is_table and (seconds[0] - dawn) % step
    return "middle" if is_off_step else "start", "unless inputs.stamped_at says otherwise"


def is_hour_ending(key: object) -> bool:
    return any(str(key).lower() in map(str.lower, each.hour_ending) for each in gridded_products())


def dated(label: str, array: xr.DataArray, use: KeyUse) -> xr.DataArray:
    """A table's daily rows, each on its date. One with a zone is first moved to the site's."""
    stamps, offset = array["time"].values, use.inputs.utc_offset
    days, clock = np.divmod(seconds_of(stamps, label), DAY)
    # A series that is stamped at midnight UTC holds dates, and not instants.
    if ZONE in array.coords and (clock.any() or array[ZONE].values.any()):
        zone, regular = array[ZONE].values, len(np.unique(clock)) <= 3  # summer time moves it
        if offset is not None:
            use.effects.add("utc_offset")
            carried, clock = np.divmod(clock + np.nan_to_num(HOUR * (offset - zone)), DAY)
            days = days + carried.astype(int)
        late = regular & ~np.isnan(zone) & (clock >= _EVENING[0]) & (clock <= _EVENING[1])
        if late.any() and array[ZONE].attrs["morning_stamps"]:
            days = days + late
            log.warning(
                "%s: took %d evening stamps as the next day's, in another zone", label, late.sum()
            )
        elif late.any() and offset is None:
            log.warning(
                "%s: %s may be the next day where it was measured, but is taken as dated; set "
                "inputs.utc_offset to the site's hours ahead of UTC, such as 10",
                label, stamps[late][0],
            )  # fmt: skip
    if not np.diff(days).all():
        raise AwraxError(
            f"{repeating(label, array, days)}; give each site one row a day, or even steps"
        )
    return array.assign_coords(time=days.astype("datetime64[D]").astype("datetime64[s]"))


def repeating(label: str, array: xr.DataArray, days: np.ndarray) -> str:
    at = int(np.argmin(np.diff(days) != 0)) + 1
    return (
        f"{label}: line {array[LINE].values[at]} repeats a day, {days[at].astype('datetime64[D]')}"
    )


def clock_text(seconds: float) -> str:
    return "{:02d}:{:02d}".format(*divmod(round(seconds / 60) % (24 * 60), 60))
