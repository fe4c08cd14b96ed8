"""Spread monthly, 8-day and other composites of ET and soil moisture over their days."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from awrax.base.progress import log
from awrax.gauges.observations import Gauge, Observations
from awrax.gauges.steps import FEWEST_STAMPS, are_months
from awrax.gauges.totals import amount_in, as_rates
from awrax.inputs.names import split_unit
from awrax.inputs.weather.composites import composite_periods

SHORTEST_COMPOSITE = 5  # days
HIGHEST_MEAN_ET = 12.0  # mm/d, over several days


class Periods(NamedTuple):
    """The days that each stamp stands for."""

    kind: str
    starts: np.ndarray
    stops: np.ndarray


class Daily(NamedTuple):
    gauges: dict[str, Gauge]
    composite: bool
    """Whether every series was spread."""
    warnings: list[str]


def as_daily(
    name: str, observations: Observations, wanted: Collection[str], *parts: range
) -> Daily:
    """The wanted gauges' series, of which only composites are changed.

    A composite is kept if all its days are in one of the `parts` of the scored days, so that the
    model's mean is over the same.
    """
    label, listed = observations.label, observations.gauges.items()
    named = (_with_unit(*each) for each in listed) if name == "et" else listed
    gauges = {id_: gauge for id_, gauge in named if id_ in wanted}
    if name == "streamflow":
        return Daily(gauges, False, [])
    found = {id_: composites(gauge.values, name == "et") for id_, gauge in gauges.items()}
    coarse = {id_: each for id_, each in found.items() if each}
    if not coarse:
        return Daily(gauges, False, [])

    kinds, warnings = " or ".join(dict.fromkeys(p.kind for _, p in coarse.values())), []
    unlabelled = [coarse[id_][0] for id_ in coarse if name == "et" and not gauges[id_].unit]
    are_totals = any(each.max() > HIGHEST_MEAN_ET for each in unlabelled)
    if unlabelled:
        taken, reach = ("totals in mm", "some") if are_totals else ("means in mm/d", "none")
        warnings.append(
            f"{label}: states no unit, so its {kinds} values are taken as {taken}, since {reach} "
            f"exceed {HIGHEST_MEAN_ET:g}; to be sure, give the unit as mm or mm/d"
        )
    log.info("%s: each %s value stands for all the days of its period", label, kinds)
    for id_, (values, periods) in coarse.items():
        unit = gauges[id_].unit
        if name == "et":
            values, unit = as_rates(
                values, unit or "mm" * are_totals, periods.stops - periods.starts
            )
        spread = pd.concat([_spread(values, periods, days) for days in parts])
        gauges[id_] = gauges[id_]._replace(values=spread, unit=unit)
    readings = [id_ for id_, gauge in gauges.items() if id_ not in coarse and gauge.values.count()]
    if readings and name == "soil_moisture":
        warnings.append(
            f"{label}: mixes {kinds} means with readings of single days, so F compares both with "
            "the model day by day; give all gauges one way"
        )
    return Daily(gauges, not readings, warnings)


def _with_unit(id_: str, gauge: Gauge) -> tuple[str, Gauge]:
    """A table's header may end in a unit that daily series never have, as `G1 (mm/8d)`."""
    bare, unit = split_unit(id_)
    return (bare, gauge._replace(unit=unit)) if amount_in(unit) else (id_, gauge)


def composites(series: pd.Series, any_step: bool) -> tuple[np.ndarray, Periods] | None:
    """Empty rows may complete the pattern of the stamps, or be the days between them."""
    for each in series.sort_index(), series.dropna().sort_index():
        if series.count() and (periods := _periods(each.index.to_numpy(), any_step)):
            kept = each.notna().to_numpy()
            return each.to_numpy()[kept], Periods(
                periods.kind, periods.starts[kept], periods.stops[kept]
            )
    return None


def _periods(stamps: np.ndarray, any_step: bool) -> Periods | None:
    """Stamps on the calendar of a usual product or, with `any_step`, at any even spacing.

    Soil moisture is often read on single days, weekly or so, and ET never is.
    """
    steps = np.diff(stamps)
    if len(stamps) < FEWEST_STAMPS or steps.min() < SHORTEST_COMPOSITE:
        return None
    dates = pd.DatetimeIndex(stamps.astype("datetime64[D]"))
    day, day_of_year = dates.day.to_numpy(), dates.day_of_year.to_numpy()
    month_start, step = stamps - day + 1, int(np.median(steps))
    month_stop = month_start + dates.days_in_month.to_numpy()

    is_even = any_step and 28 <= step <= 31 and 28 <= np.diff(month_start).min() <= 31
    if is_even or are_months(stamps):
        return Periods("monthly", month_start, month_stop)
    if steps.min() <= 11 and (
        np.isin(day, (1, 11, 21)).all() or (np.isin(day, (10, 20)) | dates.is_month_end).all()
    ):
        starts = month_start + np.minimum((day - 1) // 10, 2) * 10
        return Periods("10-day", starts, np.where(day > 20, month_stop, starts + 10))
    if steps.min() <= 16 and (day_of_year % 8 == 1).all():  # MODIS starts again each year
        length = 8 if np.ptp(day_of_year % 16) else 16
        year_stop = stamps - day_of_year + 366 + dates.is_leap_year
        return Periods(f"{length}-day", stamps, np.minimum(stamps + length, year_stop))
    if any_step and step < 28 and np.mean(steps == step) > 0.5:
        spans = composite_periods(stamps).values()
        return Periods(f"{step}-day", stamps, np.array([each.stop for each in spans]))
    return None


def _spread(values: np.ndarray, periods: Periods, days: range) -> pd.Series:
    daily = np.full(len(days), np.nan)
    for value, start, stop in zip(values, periods.starts, periods.stops, strict=True):
        if days.start <= start and stop <= days.stop:
            daily[start - days.start : stop - days.start] = value
    return pd.Series(daily, days)
