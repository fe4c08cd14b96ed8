"""A network, trained on many rivers, that forecasts a gauge's flow from the model's.

It gives the coefficients of the regression in `correction`, afresh for each forecast. It is told
the latest readings and weather, and the gauge's *signatures*: how its record has so far differed
from the open loop in volume, flashiness and timing. So it suits a river within months, with no fit.
`python -m benchmarks.forecast_network` trains it.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from awrax_calibration.assimilation import correction
from awrax_calibration.assimilation.correction import LAGS, Issued, Recent, Situation

WEIGHTS = "forecast_network.npz"
SIGNATURE_DAYS = 3650  # over which a day loses its weight
VOLUME_DAYS = 1000  # likewise in the bias of the forecasts
VOLUME_DOUBT = 10.0  # the variance of a sum of misses, over that of as many independent ones
MOST_PREDICTOR = 6.0  # so that a wild reading cannot take the network far beyond its training
OUTPUT_SCALE = 0.1
_SMALL = 0.01  # mm/d

Layers = Sequence[tuple[Any, Any]]


class Modelled(NamedTuple):
    """What goes with the filter's `Issued`, each `(days + horizon, sites)`."""

    open_loop: np.ndarray
    temperature: np.ndarray
    """NaN where the weather has none."""


class Gauge(NamedTuple):
    """What is known of a gauge at the end of each day, measured against the open loop."""

    recent: Recent
    predictors: list[np.ndarray]


class Ahead(NamedTuple):
    """Series that run back from the day that is forecast."""

    open_loop: list[np.ndarray]
    filtered: list[np.ndarray]
    rain: list[np.ndarray]
    temperature: list[np.ndarray]
    day_of_year: np.ndarray


class Inputs(NamedTuple):
    """Forecasts are the leading axes."""

    predictors: Any
    terms: Any
    open_loop: Any


def temperature_of(weather: Mapping[str, np.ndarray]) -> np.ndarray:
    if "tmax" in weather and "tmin" in weather:
        return (weather["tmax"] + weather["tmin"]) / 2
    return weather.get("tmean", np.nan * weather["precip"])


def improved(issued: Issued, modelled: Modelled) -> tuple[Issued, np.ndarray]:
    """The record with the network's forecasts, and the `(days, horizon, sites)` factors in them.

    Until a first reading, the forecasts are the filter's.
    """
    flow, (days, horizon, _) = issued.flow.copy(), issued.flow.shape
    factors = np.ones_like(flow)
    for sites in correction.gauged_sites(issued):
        own, beside = issued.at(sites, np.float32), Modelled(*(k[:, sites] for k in modelled))
        gauge, day = gauge_of(own, beside), np.arange(days)[:, np.newaxis]
        for lead in range(1, horizon + 1):
            found = forecast_of(
                gauge, ahead_of(own, beside, day, np.arange(len(sites)), lead), lead
            )
            factor = _volume_factor(found, own.taken, lead)
            flow[:, lead - 1, sites], factors[:, lead - 1, sites] = factor * found, factor
    before = np.vstack([issued.background[:1], flow[:-1, 0]])
    background = np.where(np.isnan(before), issued.background, before)
    return issued._replace(flow=flow, background=background), factors


def outlook(
    issued: Issued, modelled: Modelled, later: Sequence[np.ndarray], day_of_year: np.ndarray
) -> tuple[Issued, np.ndarray]:
    """The `improved` record, and the flow from its last day.

    `later` has the first four series of `Ahead`, each `(members, days, sites)`.
    """
    days, flow, (past, factors) = len(issued.taken), later[1].copy(), improved(issued, modelled)
    gauge = gauge_of(issued.at(slice(None), np.float32), modelled)
    gauge = Gauge(Recent(*(k[-1] for k in gauge.recent)), [k[-1] for k in gauge.predictors])
    pasts = modelled.open_loop, issued.background, issued.rain, modelled.temperature
    for day, back in enumerate(correction.looking_back(pasts, later, days)):
        factor = factors[-1, min(day, factors.shape[1] - 1)]
        flow[:, day] = factor * forecast_of(gauge, Ahead._make([*back, day_of_year[day]]), day + 1)
    return past, flow


def ahead_of(issued: Issued, modelled: Modelled, day: Any, site: Any, lead: Any) -> Ahead:
    """For forecasts that are issued at the end of some days."""

    def back(series: np.ndarray, count: int) -> list[np.ndarray]:
        return [series[np.maximum(day + lead - k, 0), site] for k in range(count)]

    filtered = [
        np.where(lead > k, issued.flow[day, np.maximum(lead - k - 1, 0), site], past)
        for k, past in enumerate(back(np.pad(issued.background, ((0, np.max(lead)), (0, 0))), 2))
    ]
    weather = back(issued.rain, LAGS + 1), back(modelled.temperature, 2)
    return Ahead(back(modelled.open_loop, 4), filtered, *weather, issued.day_of_year[day + lead])


def gauge_of(issued: Issued, modelled: Modelled) -> Gauge:
    days, read = len(issued.taken), ~np.isnan(issued.taken)
    free, rain = (np.nan_to_num(k[:days]).clip(0) for k in (modelled.open_loop, issued.rain))
    recent = correction.recent_of(issued._replace(background=free))
    recent = Recent(recent.age, *(each.astype(np.float32) for each in recent[1:]))
    last = (np.arange(days)[:, np.newaxis] - recent.age).clip(0)
    level, ratio = _scales(recent.usual)

    def back(series: np.ndarray, count: int) -> list[np.ndarray]:
        """From the day of the last reading."""
        return [np.take_along_axis(series, (last - k).clip(0), 0) for k in range(count)]

    flow = np.where(recent.age < days, recent.reading, free)
    readings, wetness = back(flow, 4), (correction.fading_mean(rain, True, k) for k in (10, 60))
    predictors = [
        np.log(recent.usual) / 2, level(recent.reading), np.sqrt(recent.reading / recent.usual) / 2,
        *(3 * ratio(*pair) for pair in pairwise(readings)),
        *map(ratio, readings, back(free, 4)),
        ratio(recent.lowest, recent.reading), ratio(recent.mean_reading, recent.reading),
        ratio(recent.mean_reading, (recent.mean_reading - recent.mean_miss).clip(0)),
        level(recent.mean_size), *(np.sqrt(each) / 3 for each in back(rain, 3)),
        *(np.sqrt(each) / 2 - 0.7 for each in wetness), *_signatures(flow, free, rain, read),
    ]  # fmt: skip
    return Gauge(recent, [each.astype(np.float32) for each in predictors])


def inputs_of(gauge: Gauge, ahead: Ahead, lead: Any) -> Inputs:
    """A reading that is a day old counts as a lead a day longer."""
    recent, (level, ratio) = gauge.recent, _scales(gauge.recent.usual)
    free, filtered, rain = ([np.nan_to_num(k).clip(0) for k in each] for each in ahead[:3])
    reach, angle = (lead + recent.age.clip(max=1000)), 2 * np.pi * ahead.day_of_year / 365.25
    warmth = [np.tanh(np.nan_to_num(k) / size) for k in ahead.temperature[:2] for size in (3, 20)]
    predictors = [
        *gauge.predictors, 1 / reach, np.log(reach.clip(max=100)) / 3, np.sin(angle), np.cos(angle),
        level(free[0]), np.sqrt(free[0] / recent.usual) / 2, ratio(free[0], recent.modelled),
        *(2 * ratio(*pair) for pair in pairwise(free[:4])),
        *map(ratio, filtered[:2], free), ratio(filtered[0], recent.reading),
        *(np.sqrt(each) / 3 for each in rain[:4]), np.sqrt(sum(rain[4:])) / 4,
        *warmth, np.isnan(ahead.temperature[0]),
    ]  # fmt: skip
    terms = correction.mean_terms(Situation(recent, free, rain, ahead.day_of_year), True)
    terms += [filtered[k] - free[k] for k in range(2)]
    rows = [np.array(np.broadcast_arrays(*each), np.float32) for each in (predictors, terms)]
    rows[0].clip(-MOST_PREDICTOR, MOST_PREDICTOR, out=rows[0])
    return Inputs._make([*(np.moveaxis(each, 0, -1) for each in rows), free[0]])


def applied(layers: Layers, inputs: Inputs) -> Any:
    """The forecast of one network, from NumPy or JAX arrays. It may be negative."""
    values = inputs.predictors
    for number, (weights, bias) in enumerate(layers):
        if number:  # a smooth rectifier that needs no exponential
            values = values * (0.5 + 0.5 * values / (2 + values * values) ** 0.5)
        values = values @ weights + bias
    return inputs.open_loop + OUTPUT_SCALE * (values * inputs.terms).sum(axis=-1)


@cache
def shipped() -> list[Layers]:
    """Several networks, whose forecasts are averaged."""
    with (files(__package__) / WEIGHTS).open("rb") as file, np.load(file) as stored:
        arrays = [stored[name].astype(np.float32) for name in stored.files]
    return [list(zip(own[::2], own[1::2], strict=True)) for own in zip(*arrays, strict=True)]


def forecast_of(gauge: Gauge, ahead: Ahead, lead: int) -> np.ndarray:
    shaped = inputs_of(gauge, ahead, lead)
    flat = [each.reshape(-1, *each.shape[shaped.open_loop.ndim :]) for each in shaped]
    flow = np.empty_like(flat[-1])
    for first in range(0, len(flow), 2048):  # so that the layers stay in the processor's cache
        own = Inputs(*(each[first : first + 2048] for each in flat))
        flow[first : first + 2048] = np.mean([applied(k, own) for k in shipped()], 0)
    is_known = (gauge.recent.age < correction.NEVER) & ~np.isnan(
        ahead.filtered[0] + ahead.open_loop[0]
    )
    return np.where(is_known, flow.reshape(is_known.shape).clip(0), ahead.filtered[0])


def _volume_factor(flow: np.ndarray, taken: np.ndarray, lead: int) -> np.ndarray:
    """The readings so far, over the forecasts for their days.

    On a river unlike those that it was trained on, the network alone can keep a bias for years.
    A bias is trusted as far as it exceeds what chance would give, so one flood cannot set it.
    """
    came = correction.shifted(flow, lead)
    counts = ~np.isnan(taken + came) & (np.arange(len(flow)) >= lead)[:, np.newaxis]
    forecast, miss = (np.where(counts, each, 0) for each in (came, taken - came))
    total, missed = (correction.fading_sum(each, VOLUME_DAYS) for each in (forecast, miss))
    chance = VOLUME_DOUBT * correction.fading_sum(miss**2, VOLUME_DAYS)
    trust = missed**2 / (missed**2 + chance + _SMALL**2)
    return np.asarray((1 + trust * missed / (total + _SMALL)).clip(0.5, 2))


def _scales(usual: np.ndarray) -> tuple[Callable[..., np.ndarray], Callable[..., np.ndarray]]:
    """The logarithms of a flow and of a ratio of two, which stay finite in a dry river."""
    return (
        lambda flow: np.log(flow / usual + 0.05) / 2,
        lambda one, other: np.log((one + 0.03 * usual) / (other + 0.03 * usual)),
    )


def _signatures(flow: np.ndarray, free: np.ndarray, rain: np.ndarray, read: Any) -> list[Any]:
    """Of the record up to each day. Timing is judged on the daily changes of square roots."""
    earlier = correction.shifted
    paired = read & earlier(read, 1)

    def mean(series: np.ndarray, days: int = SIGNATURE_DAYS, counts: Any = read) -> np.ndarray:
        return correction.fading_mean(series, counts, days)

    def change(series: np.ndarray) -> np.ndarray:
        return np.asarray(series - earlier(series, 1))

    def product(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return mean(one * other, counts=paired)

    def logarithm(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        return np.asarray(np.log((top + _SMALL**2) / (bottom + _SMALL**2)).clip(-6, 6) / 2)

    rise, free_rise, wet = change(np.sqrt(flow)), change(np.sqrt(free)), np.sqrt(rain)
    own, free_own, of_rain = (
        np.sqrt(product(k, k)) + _SMALL for k in (rise, free_rise, change(wet))
    )
    squares = mean(flow**2)
    return [
        *(np.log((mean(flow, k) + _SMALL) / (mean(free, k) + _SMALL)) for k in (120, 365, 3650)),
        *(logarithm(mean(abs(change(k)), counts=paired), mean(k)) + 1 for k in (flow, free)),
        np.log(own / free_own), logarithm(squares, mean(flow) ** 2),
        logarithm(squares, mean(free**2)), logarithm(mean((flow - free) ** 2), squares) + 1,
        *(2 * product(rise, earlier(free_rise, k)) / (own * free_own) for k in range(3)),
        2 * product(earlier(rise, 1), free_rise) / (own * free_own),
        2 * product(rise, earlier(rise, 1)) / own**2,
        2 * product(free_rise, earlier(free_rise, 1)) / free_own**2,
        *((3 * product(rise, earlier(wet, k)) / (own * of_rain)).clip(-3, 3) for k in range(3)),
        (1 + np.cumsum(read, axis=0) / 100) ** -0.5,
    ]  # fmt: skip
