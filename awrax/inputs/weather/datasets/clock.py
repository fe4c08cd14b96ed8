"""The times of sub-daily values, in seconds since 1970, and the step that each stands for."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.inputs.grids.time_axis import calendar_of, day_numbers, time_bounds
from awrax.inputs.names import gridded_products
from awrax.inputs.weather.datasets.pieces import Piece

HOUR, DAY = 3600, 86400
INTO_STEP = {"start": 0.0, "middle": 0.5, "end": 1.0}


def seconds_of(stamps: np.ndarray, label: str) -> np.ndarray:
    """To the nearest minute, since times are often stored as fractions of a day."""
    time = xr.DataArray(stamps, {"time": stamps}, "time")
    calendar = calendar_of(time, label)
    if stamps.dtype.kind == "M":
        seconds = stamps.astype("datetime64[s]").astype(np.int64)
    else:
        within = [HOUR * each.hour + 60 * each.minute + each.second for each in stamps]
        seconds = DAY * day_numbers(time, label, calendar) + within
    return np.asarray((seconds + 30) // 60 * 60)


def are_subdaily(files: Sequence[xr.Dataset | xr.DataArray]) -> list[bool]:
    """For each of one variable's files. Those with a single time are judged together."""
    stamps = [
        each.indexes["time"].values if "time" in each.indexes else np.empty(0) for each in files
    ]
    own = [_is_frequent(each) for each in stamps]
    lone = [each for each in stamps if len(each) == 1]
    alike = len({type(each[0]) for each in lone}) == 1
    together = any(own) or (alike and _is_frequent(np.unique(np.concatenate(lone))))
    return [together if len(each) == 1 else fast for each, fast in zip(stamps, own, strict=True)]


def _is_frequent(stamps: np.ndarray) -> bool:
    if len(stamps) < 2:
        return False
    try:
        return bool(0 < np.median(np.abs(np.diff(seconds_of(stamps[:200], "")))) <= DAY / 2)
    except AwraxError:  # it holds no dates, which is said once it is indexed
        return False


def step_of(seconds: np.ndarray, owners: np.ndarray, pieces: Sequence[Piece]) -> int:
    """The one step of some files' joined times. `owners` gives the piece of each time."""
    steps = np.diff(seconds)
    step = int(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else HOUR
    bad = steps <= 0 if (steps <= 0).any() else (steps % step != 0) | (DAY % step != 0)
    if not bad.any():
        return step
    at = int(bad.argmax()) + 1
    piece, before = pieces[owners[at]], pieces[owners[at - 1]]
    day, within = divmod(int(seconds[at]), DAY)
    when = f"{calendar_of(piece.array, piece.file.label).text(day)} {clock_text(within)}"
    if steps[at - 1] > 0:
        fault = f"breaks its step of {step / HOUR:g} h; steps must be even, and divide the day"
    elif piece is before:
        fault = "is repeated or out of order"
    else:
        fault = f"is within the times of {before.file.label}; give each time once"
    raise AwraxError(f"{piece.file.label}: {piece.array.name}: {when} {fault}")


def stamp_place(piece: Piece, seconds: np.ndarray, step: int, dawn: int) -> tuple[str, str]:
    """Where in its step each value is stamped, and what shows that. Days start at `dawn`."""
    dataset, attrs, label = piece.file.dataset, piece.array.attrs, piece.file.label
    bounds = time_bounds(dataset)
    if bounds is not None and "time: point" not in str(attrs.get("cell_methods")):
        start, end = seconds_of(bounds.values[0], label)
        if end > start:
            into = (seconds[0] - start) / (end - start)
            return min(INTO_STEP, key=lambda k: abs(INTO_STEP[k] - into)), "by its time bounds"
    if is_hour_ending(piece) or attrs.get("GRIB_stepType") in ("accum", "avg", "max", "min"):
        return "end", "as its product is"
    if seconds[0] % step * 2 == step:
        return "middle", "by its times"
    for midnight in 0, dawn:
        if (seconds[0] - step - midnight) % DAY == (seconds[-1] - midnight) % DAY == 0:
            return "end", "by its first and last times"
    return "start", "unless inputs.stamped_at says otherwise"


def is_hour_ending(piece: Piece) -> bool:
    listed = (name.lower() for grids in gridded_products() for name in grids.hour_ending)
    return str(piece.array.name).lower() in listed


def clock_text(seconds: float) -> str:
    return "{:02d}:{:02d}".format(*divmod(round(seconds / 60) % (24 * 60), 60))
