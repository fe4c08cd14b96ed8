"""Correct forecasts of flow for errors that no change of the stores can mend, and size the rest.

A model that was not fitted to a river responds too fast or too slowly, too much or too little. So
each gauge and lead has a ridge regression on what is known when a forecast is issued. A second one
predicts the size of the miss, and the quantiles of past misses over that size give the spread.
Every term scales with the flow, so that coefficients carry over from one river to another.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from awrax_calibration.assimilation import usual_correction

LEVELS = np.arange(1, 20) / 20
SHORTEST_HORIZON = 7  # days
LAGS = 6  # days before the one that is forecast, whose flow and rain are used
RIDGE, PRIOR_DAYS = 0.005, 80  # regularisation to the usual coefficients: for each day, and in all
NETWORK_PRIOR_DAYS = 1000  # likewise to none after the network, for a past that fills the memory
NETWORK_SPREAD = 0.85  # the size of its misses, over that of the usual correction's
SPREAD_PRIOR_DAYS = 10
MEMORY_DAYS = 3650  # over which old days lose their weight, since rivers and gauges drift
LEAST_REGIONAL, REGIONAL_RIDGE = 5, 0.05  # gauges, and a pull to no correction for each day
SITES_AT_ONCE = 32
NEVER = np.iinfo(np.int32).max  # the age of a first reading that has not come
_SMALL = 0.01  # mm/d


class Issued(NamedTuple):
    """A record of forecasts in mm/d. Sites are the last axis."""

    flow: np.ndarray
    """`(days, horizon, sites)`: the model's, from the end of each day."""
    background: np.ndarray
    """`(days, sites)`: its flow on each day, before that day's reading."""
    taken: np.ndarray
    """The readings that were assimilated, and otherwise NaN."""
    rain: np.ndarray
    """`(days + horizon, sites)`."""
    day_of_year: np.ndarray
    """`(days + horizon,)`."""

    def at(self, sites: Any, dtype: type = float) -> "Issued":
        return Issued._make([*(e[..., sites].astype(dtype) for e in self[:4]), self.day_of_year])

    def first(self, days: int) -> "Issued":
        reach = days + self.flow.shape[1]
        return Issued._make([*(e[:days] for e in self[:3]), *(e[:reach] for e in self[3:])])


class Correction(NamedTuple):
    """Each is `(horizon + 1, terms, sites)`. The last row is for a gauge with no recent reading."""

    mean: np.ndarray
    size: np.ndarray
    shape: np.ndarray
    """The quantiles at `LEVELS` of a miss over its size."""

    def at(self, sites: Any) -> "Correction":
        return Correction(*(each[..., sites] for each in self))


class Recent(NamedTuple):
    """What is known of a gauge at the end of a day."""

    age: np.ndarray
    """Days since its last reading."""
    usual: np.ndarray
    """The model's mean flow so far."""
    reading: np.ndarray
    modelled: np.ndarray
    reading_before: np.ndarray
    modelled_before: np.ndarray
    lowest: np.ndarray
    mean_reading: np.ndarray
    mean_miss: np.ndarray
    mean_size: np.ndarray


class Situation(NamedTuple):
    """All that a forecast for one lead draws on. Series run back from the day that is forecast."""

    recent: Recent
    flow: list[np.ndarray]
    rain: list[np.ndarray]
    day_of_year: np.ndarray


class Sample(NamedTuple):
    """Past forecasts for one row of a `Correction`, with what then came."""

    situation: Situation
    fresh: bool
    """Whether the latest readings are used."""
    outcome: np.ndarray
    """NaN on days that do not count."""


def usual(horizon: int, sites: int, after_network: bool = False) -> Correction:
    """For gauges with no past. Beyond its longest lead, it fades to that of a silent gauge."""
    beyond = np.arange(1, horizon + 2) - SHORTEST_HORIZON
    kept = np.append(np.exp(-beyond[:-1].clip(0) / SHORTEST_HORIZON), 0)[:, np.newaxis]
    rows = np.minimum(np.arange(horizon + 1), SHORTEST_HORIZON - 1)
    tables = (kept * each[rows] + (1 - kept) * each[-1] for each in usual_correction.TABLES)
    found = Correction(*(np.repeat(each[..., np.newaxis], sites, -1) for each in tables))
    if after_network:
        found.mean[:], found.size[:-1] = 0, NETWORK_SPREAD * found.size[:-1]
    return found


def fitted(issued: Issued, after_network: bool = False) -> Correction:
    """Each gauge's own, held to the usual one as far as its record is short."""
    found = usual(issued.flow.shape[1], issued.flow.shape[2], after_network)
    for sites in gauged_sites(issued):
        for row, sample in enumerate(samples(issued.at(sites))):
            prior = (each[row][:, sites] for each in found)
            for table, own in zip(found, _fitted_row(sample, after_network, *prior), strict=True):
                table[row][:, sites] = own
    return found


def with_regional(found: Correction, issued: Issued) -> Correction:
    """Places with no past take what the silent gauges have in common, such as weather that is
    dated half a day early."""
    gauged, mean = gauged_sites(issued), found.mean.copy()
    if sum(map(len, gauged)) >= LEAST_REGIONAL:
        pooled = (normal_equations([*samples(issued.at(sites))][-1]) for sites in gauged)
        matrix, right, days = (np.concatenate(e).sum(axis=0) for e in zip(*pooled, strict=True))
        shared = np.linalg.solve(matrix + REGIONAL_RIDGE * days * np.eye(len(right)), right)
        mean[-1][:, np.isnan(issued.taken).all(axis=0)] = shared[:, np.newaxis]
    return found._replace(mean=mean)


def corrected(issued: Issued, correction: Correction, lead: int) -> tuple[np.ndarray, np.ndarray]:
    """From each day's end: `(days, sites)` forecasts, and `(levels, days, sites)` quantiles."""
    days, _, count = issued.flow.shape
    found = np.empty((1 + len(LEVELS), days, count), issued.flow.dtype)
    for first in range(0, count, SITES_AT_ONCE):
        sites = slice(first, first + SITES_AT_ONCE)
        own = issued.at(sites)
        situation = situation_of(own, recent_of(own), lead)
        found[0, :, sites], found[1:, :, sites] = predict(situation, correction.at(sites), lead)
    return found[0], found[1:]


def outlook(
    issued: Issued, correction: Correction, flow: np.ndarray, rain: np.ndarray, day_of_year: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Correct `(members, days, sites)` that run on from the last day of `issued`.

    With them go `(levels, days, sites)` quantiles, over the members and their own spreads.
    """
    whole = issued.at(slice(None))
    recent = Recent(*(np.broadcast_to(each[-1], flow[:, 0].shape) for each in recent_of(whole)))
    pasts = np.nan_to_num(whole.background), np.nan_to_num(whole.rain)
    means, quantiles = [], []
    for day, back in enumerate(looking_back(pasts, (flow, rain), len(whole.taken))):
        mean, spread = predict(
            Situation(recent, back[0], back[1], day_of_year[day]), correction, day + 1
        )
        means.append(mean)
        quantiles.append(np.quantile(spread, LEVELS, axis=(0, 1), method="weibull"))
    return np.stack(means, 1).astype(flow.dtype), np.stack(quantiles, 1).astype(flow.dtype)


def looking_back(
    pasts: Sequence[np.ndarray], later: Sequence[np.ndarray], days: int
) -> Iterator[list[list[np.ndarray]]]:
    """For each day of `(members, days, sites)` series, each one's values back from that day.

    They go on from the first `days` of their `pasts`.
    """
    before = (days + np.arange(-LAGS, 0)).clip(0)
    series = [[*a[before], *b.swapaxes(0, 1)] for a, b in zip(pasts, later, strict=True)]
    for day in range(later[0].shape[1]):
        yield [each[day : day + LAGS + 1][::-1] for each in series]


def predict(situation: Situation, correction: Correction, lead: int) -> tuple[Any, Any]:
    """The forecast and its quantiles. A reading that is a day old counts as a lead a day longer."""
    silent = len(correction.mean) - 1
    row = np.minimum(lead - 1 + situation.recent.age, silent)
    mean, size, shape = (
        np.moveaxis(each[row, :, np.arange(each.shape[-1])], -1, 0) for each in correction
    )
    forecast = _forecast(situation, mean_terms(situation, row < silent), mean)
    spread = _weighted_sum(size, size_terms(situation, row < silent, forecast))
    return forecast, np.maximum(forecast + shape * spread, 0)


def recent_of(issued: Issued) -> Recent:
    read, background = ~np.isnan(issued.taken), np.nan_to_num(issued.background).clip(0)
    day = np.arange(len(read))[:, np.newaxis]
    last = np.maximum.accumulate(np.where(read, day, -1))
    values = np.where(read, issued.taken, 0)

    def on(days: np.ndarray, series: np.ndarray) -> np.ndarray:
        return np.take_along_axis(series, days.clip(0), axis=0)

    before = np.where(last > 0, on(last - 1, last), -1)
    before = np.where(before < 0, last, before)
    filled = np.where(last < 0, np.inf, on(last, values))
    lowest = np.min([shifted(filled, back) for back in range(7)], axis=0)
    return Recent(
        np.where(last < 0, NEVER, day - last),
        np.cumsum(background, axis=0) / np.cumsum(issued.background >= 0, axis=0).clip(1) + _SMALL,
        on(last, values),
        on(last, background),
        on(before, values),
        on(before, background),
        np.where(last < 0, 0, lowest),
        fading_mean(values, read, 20),
        fading_mean(values - background, read, 20),
        fading_mean(np.abs(values - background), read, 5),
    )


def fading_mean(series: np.ndarray, counts: Any, days: float) -> np.ndarray:
    """Up to each day, over the days that count."""
    counts = np.broadcast_to(counts, series.shape)
    total, count = (fading_sum(each, days) for each in (series * counts, counts))
    return np.asarray(total / np.maximum(count, 1e-30))


def fading_sum(series: np.ndarray, days: float) -> np.ndarray:
    return np.asarray(lfilter([1], [1, 1 / days - 1], series, 0))


def gauged_sites(issued: Issued) -> list[np.ndarray]:
    """Those that have a reading, a few at a time."""
    sites = np.flatnonzero(~np.isnan(issued.taken).all(axis=0))
    return [sites[first : first + SITES_AT_ONCE] for first in range(0, len(sites), SITES_AT_ONCE)]


def samples(issued: Issued) -> Iterator[Sample]:
    """For each lead, and then for a silent gauge, which the longest lead stands for."""
    recent, horizon = recent_of(issued), issued.flow.shape[1]
    later = np.vstack([issued.taken, np.full_like(issued.rain[:horizon], np.nan)])
    for lead in range(1, horizon + 1):
        situation, outcome = situation_of(issued, recent, lead), later[lead:][: len(issued.taken)]
        outcome = np.where(np.isnan(situation.flow[0]), np.nan, outcome)
        yield Sample(situation, True, np.where(recent.age == 0, outcome, np.nan))
    yield Sample(situation, False, outcome)


def mean_terms(situation: Situation, fresh: Any) -> list[np.ndarray]:
    recent, flow, rain, day_of_year = situation
    angle, usual_flow = 2 * np.pi * day_of_year / 365.25, recent.usual
    wet, gauged_wet = (each / (each + usual_flow) for each in (flow[0], recent.reading))
    ratio = (recent.reading + 10 * _SMALL) / (recent.modelled + 10 * _SMALL)
    of_model = [
        *flow[:4], np.maximum(flow[0] - flow[1], 0), np.sqrt(flow[0] * usual_flow), usual_flow,
        flow[0] * np.sin(angle), flow[0] * np.cos(angle),
        *rain[:3], sum(rain[3:]), wet * rain[0], wet * rain[1],
    ]  # fmt: skip
    of_gauge = [
        *recent[2:-1], np.maximum(recent.reading - recent.reading_before, 0),
        np.sqrt(recent.reading * usual_flow), flow[0] * ratio.clip(0.25, 4),
        gauged_wet * rain[0], gauged_wet * rain[1],
    ]  # fmt: skip
    return list(np.broadcast_arrays(*of_model, *(fresh * each for each in of_gauge)))


def size_terms(situation: Situation, fresh: Any, forecast: np.ndarray) -> list[np.ndarray]:
    recent, flow, rain, _ = situation
    terms = [
        recent.usual, forecast, np.sqrt(forecast * recent.usual), np.abs(forecast - flow[0]),
        (rain[0] + rain[1]) * forecast / (forecast + recent.usual),
        fresh * np.abs(forecast - recent.reading), fresh * recent.mean_size,
        fresh * np.abs(recent.reading - recent.reading_before),
    ]  # fmt: skip
    return list(np.broadcast_arrays(*terms))


def normal_equations(sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each site, over its mean squared miss: the matrix, the right side, and the days."""
    situation, counts = sample.situation, ~np.isnan(sample.outcome)
    flow = np.where(counts, situation.flow[0], 0)
    age = np.arange(len(flow))[::-1, np.newaxis]
    weight = counts * np.exp(-age / MEMORY_DAYS)
    days = weight.sum(axis=0)
    weight = weight / np.sqrt(flow + situation.recent.usual)
    miss = np.where(counts, sample.outcome - flow, 0)
    weight /= (weight * miss**2).sum(axis=0) / np.maximum(days, 1) + _SMALL**3
    terms = np.where(counts, mean_terms(situation, sample.fresh), 0).transpose(2, 0, 1)
    weighted = terms * weight.T[:, np.newaxis]
    return weighted @ terms.swapaxes(1, 2), (weighted * miss.T[:, np.newaxis]).sum(axis=-1), days


def misses(sample: Sample, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Under some coefficients: `(days, sites)` misses, and the `(terms, days, sites)` of size."""
    situation, fresh = sample.situation, sample.fresh
    forecast = _forecast(situation, mean_terms(situation, fresh), mean)
    return sample.outcome - forecast, np.array(size_terms(situation, fresh, forecast))


def spread_of(miss: np.ndarray, terms: np.ndarray, size: np.ndarray) -> tuple[Any, Any]:
    """The likeliest coefficients of a Laplace scale, from a start, and then the misses' shape.

    The updates are multiplicative, so no coefficient turns negative.
    """
    absolute = np.abs(miss) + _SMALL * terms[0]
    for _ in range(30):
        spread = size @ terms
        wanted, given = terms @ (absolute / spread**2), terms @ (1 / spread)
        size = size * np.sqrt((wanted + 1e-30) / (given + 1e-30))
    return size, np.quantile(miss / (size @ terms), LEVELS)


def _fitted_row(
    sample: Sample, after_network: bool, mean: Any, size: Any, shape: Any
) -> tuple[Any, Any, Any]:
    matrix, right, days = normal_equations(sample)
    # The network already suits a gauge better than a fit to a few years would.
    prior = NETWORK_PRIOR_DAYS * (MEMORY_DAYS / days.clip(1)) ** 2 if after_network else PRIOR_DAYS
    pull = (RIDGE * days + prior)[:, np.newaxis]
    matrix += pull[..., np.newaxis] * np.eye(len(mean))
    mean = np.linalg.solve(matrix, (right + pull * mean.T)[..., np.newaxis])[..., 0].T
    miss, terms = misses(sample, mean)
    for site, counts in enumerate(~np.isnan(miss.T)):
        if count := counts.sum():
            # Misses on the days of a fit are smaller than those to come.
            later = miss[counts, site] * (1 + len(mean) / (count + PRIOR_DAYS))
            own = spread_of(later, terms[:, counts, site], size[:, site])
            for table, values in zip((size, shape), own, strict=True):
                table[:, site] += count / (count + SPREAD_PRIOR_DAYS) * (values - table[:, site])
    return mean, size, shape


def situation_of(issued: Issued, recent: Recent, lead: int) -> Situation:
    days = len(issued.taken)
    background, rain = np.nan_to_num(issued.background), np.nan_to_num(issued.rain)  # if not run

    def flow(ahead: int) -> np.ndarray:
        series = issued.flow[:, ahead - 1] if ahead > 0 else shifted(background, -ahead)
        return series.clip(0)

    return Situation(
        recent,
        [flow(lead - back) for back in range(4)],
        [shifted(rain, back)[lead:][:days] for back in range(LAGS + 1)],
        issued.day_of_year[lead:][:days, np.newaxis],
    )


def _forecast(situation: Situation, terms: list[np.ndarray], mean: np.ndarray) -> np.ndarray:
    return np.maximum(situation.flow[0] + _weighted_sum(mean, terms), 0)


def _weighted_sum(weights: np.ndarray, terms: list[np.ndarray]) -> Any:
    return sum(weight * term for weight, term in zip(weights, terms, strict=True))


def shifted(series: np.ndarray, back: int) -> np.ndarray:
    """The first day stands for those before it."""
    return series[(np.arange(len(series)) - back).clip(0)]
