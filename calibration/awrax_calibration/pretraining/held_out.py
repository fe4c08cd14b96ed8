"""Run whole records, each under the member that never saw it."""

from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import Any

import jax
import numpy as np

from awrax_calibration.pretrained import TREES, Pretrained
from awrax_calibration.pretraining.design import Learned
from awrax_calibration.pretraining.records import Record, day_of_year
from awrax_kernels import tuned_jit
from awrax_kernels.weather.derived import has_temperature

LANES, SPINUP_DAYS, STRETCH = 64, 1826, 1826


def predictors_of(records: Sequence[Record], hidden: Collection[str] = ()) -> dict[str, np.ndarray]:
    rows = [each.predictors for each in records]
    names = {name for row in rows for name in row} - {*hidden}
    return {k: np.array([row.get(k, np.nan) for row in rows], float) for k in names}


def values_of(
    mapping: Pretrained,
    learned: Learned,
    records: Sequence[Record],
    fold: np.ndarray | None,
    hidden: Collection[str] = (),
) -> np.ndarray:
    """`(free, records)`: from the member of each one's `fold`, or else from all, as in a run."""
    found = []
    for given, numbers in groupby(range(len(records)), lambda n: records[n].given):
        rows = [*numbers]
        known = predictors_of([records[n] for n in rows], hidden)
        members = mapping.values(known, given, apart=fold is not None)
        chosen = 0 if fold is None else fold[rows], np.arange(len(rows))
        values = np.array([members[each.name][chosen] for each in learned.free])
        held = np.repeat(learned.held(has_temperature(given))[:, np.newaxis], len(rows), axis=1)
        held[-1] = known.get(TREES, np.nan)
        found.append(np.where(np.isnan(held), values, held))
    return np.hstack(found).astype(np.float32)


def simulated(
    learned: Learned, records: Sequence[Record], values: np.ndarray
) -> Iterator[np.ndarray]:
    """Each record's daily target, after a spin-up over its first years."""
    for _, numbers in groupby(range(len(records)), lambda n: records[n].weather.keys()):
        rows = [*numbers]
        for first in range(0, len(rows), LANES):
            own = np.resize(rows[first : first + LANES], LANES)
            series = _run(learned, [records[n] for n in own], values[:, own])
            for lane, number in enumerate(rows[first : first + LANES]):
                days = slice(SPINUP_DAYS, SPINUP_DAYS + len(records[number].dates))
                yield series[records[number].target][days, lane].copy()


def paired(record: Record, daily: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first day, the simulated mean and the observed, of each period after the first year."""
    step, period, values = record.observed
    numbers, first, days = np.unique(period, return_index=True, return_counts=True)
    means = np.add.reduceat(daily.astype(float), first) / days
    scored = np.isfinite(values[numbers]) & ((first >= 365) | (step == "record"))
    return record.dates[first[scored]], means[scored], values[numbers[scored]].astype(float)


def _run(learned: Learned, records: list[Record], values: np.ndarray) -> dict[str, np.ndarray]:
    """A stretch at a time, so that one compiled program serves any length."""
    total = SPINUP_DAYS + -(-max(len(each.dates) for each in records) // STRETCH) * STRETCH
    rows = []
    for each in records:
        cycle = min(SPINUP_DAYS, round(int(len(each.dates) / 365.25) * 365.25))
        lead = np.arange(-SPINUP_DAYS, 0) % cycle
        rows.append(np.r_[lead, np.arange(total - SPINUP_DAYS) % len(each.dates)])
    lanes = [*zip(records, rows, strict=True)]
    weather = {k: np.array([r.weather[k][own] for r, own in lanes]) for k in records[0].weather}
    days = np.array([day_of_year(each.dates)[own] for each, own in lanes])
    latitude = np.array([each.known["latitude"] for each in records], np.float32)
    stores, parts = np.full((len(learned.model.stores), len(records)), np.nan, np.float32), []
    for at in range(0, total, STRETCH):
        stretch = jax.tree.map(lambda k, at=at: k[:, at : at + STRETCH].T, (weather, days))
        series, end = jax.device_get(_compiled(learned)(values, latitude, stores, *stretch))
        stores = np.array([end[name] for name in learned.model.stores])
        parts.append(series)
    return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}


@cache
def _compiled(learned: Learned) -> Any:
    return tuned_jit(learned.run)
