"""Check a tile's weather, fill the gaps that may be filled, and count every repair."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import AwraxError
from awrax.base.periods import month_index
from awrax.base.progress import log
from awrax.engine.reading import Piece
from awrax.inputs.advice import likely_cause
from awrax.inputs.grids.domain import Domain
from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.inputs.weather.forcing import overlap
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.atmosphere import LEAST_SOLAR
from awrax_kernels.weather.variables import EXCHANGES, FORCING

# Sums are kept in fixed point, so that their order, and hence the tiling, cannot change a mean.
FIXED_POINT = 2.0**28
# Packing to integers can leave a zero slightly negative.
ROUNDING = 0.01
POSSIBLE_MARKS = 999, 999.9, 999.99  # a cyclone could bring as much


class NeedsClimatology(NamedTuple):
    """A tile cannot go on until this variable's monthly means are known."""

    name: str


def checked(
    declared: Variable,
    values: np.ndarray,
    days: range,
    pieces: list[Piece],
    domain: Domain,
    climatology: Mapping[str, np.ndarray | None],
    repairs: Counter[str],
    calendar: Calendar = STANDARD,
) -> np.ndarray | NeedsClimatology:
    """`(days, members, cells)` with no gap and no impossible value.

    `climatology` has a key for each variable that may be filled, and None until it is needed.
    """
    name, highest = declared.name, values.max()
    for mark in POSSIBLE_MARKS if name == "precip" and not highest < POSSIBLE_MARKS[0] else ():
        said = (
            f"precip of {mark:g} mm taken as rain, though precip.missing = {mark:g} makes it a gap"
        )
        repairs[said] += int(np.count_nonzero(values == values.dtype.type(mark)))
    if declared.low <= values.min() and highest <= declared.high:
        return values

    def refuse(bad: np.ndarray) -> None:
        if not bad.any():
            return
        row, member, cell = np.unravel_index(bad.argmax(), bad.shape)
        day, value = days[row], float(values[row, member, cell])
        piece = next((piece for piece in pieces if day in piece.days), None)
        if piece and not np.isnan(value):
            advice = likely_cause(declared, values[row:][: piece.days.stop - day], piece.conversion)
        elif name in climatology:
            advice = "that cell has no value in that calendar month to fill it with"
        else:
            advice = f"correct it, or add {name!r} to inputs.fill; if it is sea, set inputs.mask"
        label = piece.label if piece else "inputs.forcing"
        place = f" on {calendar.text(day)} at {domain.describe(int(cell))}"
        raise AwraxError(f"{label}: {complaint(declared, value, place)}; {advice}")

    if declared.low == 0 and (rounded := (values < 0) & (values > -ROUNDING)).any():
        values = np.where(rounded, 0, values)
        repairs[f"{name} within {ROUNDING} of zero raised to zero"] += int(rounded.sum())
    gaps = np.isnan(values)
    if name in climatology and name in EXCHANGES:
        values = np.where(gaps, 0, values)
        repairs[f"{name} gaps taken as zero"] += int(gaps.sum())
    elif name in climatology and gaps.any():
        if (means := climatology[name]) is None:
            refuse(infeasible(values, declared) & ~gaps)
            return NeedsClimatology(name)
        values = np.where(gaps, means[month_index(days, calendar)], values)
        repairs[f"{name} gaps filled with the calendar-month mean"] += int(gaps.sum())
    refuse(infeasible(values, declared))
    return values


def count_model_repairs(weather: Mapping[str, np.ndarray], repairs: Counter[str]) -> None:
    """Count what the cell step itself will put right."""
    if "tmin" in weather and "tmax" in weather:
        repairs["reversed tmin and tmax swapped"] += int(
            np.count_nonzero(weather["tmin"] > weather["tmax"])
        )
    for name, least, unit in ("solar", LEAST_SOLAR, "MJ m-2"), ("pet", 0, "mm"):
        if name in weather:
            repairs[f"{name} raised to {least} {unit}"] += int(
                np.count_nonzero(weather[name] < least)
            )


def warn_of_repairs(repairs: Counter[str]) -> None:
    for repair, count in sorted((+repairs).items()):
        log.warning("%s: %s cell-days", repair, f"{count:,}")


def monthly_sums(days: range, members: int, cells: int, *pieces: Piece) -> np.ndarray:
    """`(2, 12, members, cells)`: fixed-point sums and counts of the possible values."""
    sums = np.zeros((2, 12, members, cells), np.int64)
    for piece in pieces:
        months = month_index(overlap(piece.days, days), piece.calendar)
        daily = np.broadcast_to(piece.values, (len(months), *piece.values.shape[1:]))
        for month in np.unique(months):
            values = daily[months == month]
            good = ~infeasible(values, FORCING[piece.name])
            fixed = (np.where(good, values, 0) * FIXED_POINT).round().astype(np.int64)
            sums[:, month][..., piece.columns] += np.stack([fixed.sum(axis=0), good.sum(axis=0)])
    return sums


def monthly_means(sums: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """From `monthly_sums`, with NaN for a month that has no value."""
    total, count = sums
    return (total / np.where(count > 0, count, np.nan) / FIXED_POINT).astype(dtype)
