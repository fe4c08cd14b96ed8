"""Random stretches of random records, as the arrays of one step of training."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from awrax_calibration.climate import CLIMATE
from awrax_calibration.knots import Knots
from awrax_calibration.pretrained import (
    PLACE,
    TREES,
    Pretrained,
    features,
    kind_of_weather,
    transformed,
)
from awrax_calibration.pretraining.design import Design, Learned
from awrax_calibration.pretraining.records import OWN, Record, day_of_year
from awrax_kernels._tuning import VECTOR_LANES
from awrax_kernels.weather.derived import has_temperature

WINDOW, WARMUP = 1461, 365  # days in a stretch, and those at its start that are not scored
DAYS_OF_YEAR = (np.arange(WINDOW) % 365.25).astype(np.int32) + 1
MOST_PERIODS = {"month": 37, "year": 4, "record": 1}
SCALES = (1, 3)  # of the knots' reach
CHANGED_SHARE = 0.1  # of the lanes, at least
COOLED_SHARE, COOLING = 0.4, 2.0  # of those, and by how many degrees
# What a degree of warming does to the transformed predictors, in round figures.
_PER_DEGREE = {"temperature": 1, "demand": 0.03, "aridity": 0.03, "snow_share": -0.03}
# How often a step forgets what it knows, so that a set serves with any part of it.
FORGOTTEN = {"area": 0.15, "elevation": 0.3, TREES: 0.15, "longitude": 0.25}
USUALLY_FORGOTTEN, ALL_FORGOTTEN = 0.5, 0.05


class Group(NamedTuple):
    """Lanes that are scored alike."""

    has_pet: bool
    target: str
    step: str


class Scored(NamedTuple):
    """What a group's lanes are scored against."""

    observed: Any
    """`(periods, lanes)`, with NaN where a period is not whole within the scored days."""
    period: Any
    """`(scored days, lanes)`. None where the periods are days."""
    scales: Any
    """`(3, lanes)`: of each whole record, the variance, that of its square root, and the mean."""


class Batch(NamedTuple):
    """The lanes of one program: each group's in turn, and then copies with a change."""

    features: Any
    bumps: Any
    held: Any
    """`(lanes, free)`: NaN for each value that is left to the network."""
    trees: Any
    latitude: Any
    stores: Any
    weather: dict[str, Any]
    scored: dict[Group, Scored]
    copied: Any
    """The lane from which each changed one was made."""
    cooled: Any
    """Whether that change is in warmth, and not in tree cover."""


def root(flow: Any) -> Any:
    return (flow + 0.01) ** 0.5


def warmed(weather: Mapping[str, Any], degrees: Any) -> dict[str, Any]:
    """The temperatures and any potential evaporation, which follows them."""
    changed = {k: weather[k] + degrees for k in ("tmax", "tmin", "tmean") if k in weather}
    scale = 1 + _PER_DEGREE["demand"] * degrees
    return changed | {k: scale * weather[k] for k in ("pet",) if k in weather}


def stretch_starts(record: Record) -> np.ndarray:
    """The first days of January from which enough is observed."""
    starts = np.flatnonzero(
        day_of_year(record.dates[: max(len(record.dates) - WINDOW + 1, 0)]) == 1
    )
    seen = np.r_[0, np.isfinite(record.observed.values[record.observed.period]).cumsum()]
    counts = seen[starts + WINDOW] - seen[starts + WARMUP]
    return np.asarray(starts[counts > counts.max(initial=0) / 2])


def _knots(latitude: np.ndarray, longitude: np.ndarray, km: float) -> Knots:
    """For districts, and for the regions that they lie in."""
    each = [Knots.among(latitude, longitude, scale * km) for scale in SCALES]
    return Knots(*np.hstack([np.broadcast_arrays(*knots) for knots in each]))


class TrainingData:
    """Records, with what every step needs of them."""

    def __init__(self, records: Sequence[Record], learned: Learned, design: Design) -> None:
        self.records, self.learned, self.design = records, learned, design
        self.known = {
            k: np.array([each.known.get(k, np.nan) for each in records], np.float32)
            for k in (*design.land, *PLACE, TREES)
        }
        climates = np.array([each.climates for each in records]).T
        predictors = dict(zip(CLIMATE, climates, strict=True)) | self.known
        self.weight = np.array([each.weight for each in records])
        self.untrained = self._untrained(predictors)
        self.standard = self.untrained.standardised(predictors)
        self.kind = np.array([kind_of_weather(each.given) for each in records])
        self.held = np.array([learned.held(has_temperature(each.given)) for each in records])
        self.site = np.unique([f"{k.source}/{k.id}" for k in records], return_inverse=True)[1]
        self.starts = [stretch_starts(each) for each in records]
        values = (each.observed.values for each in records)
        scales = [(np.nanvar(k), np.nanvar(root(k.clip(0))), np.nanmean(k)) for k in values]
        self.scales = np.array(scales, np.float32)
        groups = [Group("pet" in k.given, k.target, k.observed.step) for k in records]
        self.groups = {k: np.array([k == each for each in groups]) for k in sorted({*groups})}

    def _untrained(self, predictors: dict[str, np.ndarray]) -> Pretrained:
        names, km = (*CLIMATE, *self.design.land), self.design.regional_km
        own = np.array([each.kind == OWN for each in self.records])
        even = np.ma.masked_invalid(transformed(predictors, names)[0])
        centre: Any = np.ma.average(even, 0, self.weight * own)
        scale: Any = np.ma.average((even - centre) ** 2, 0, self.weight * own) ** 0.5
        seen = [np.ma.masked_invalid(predictors[name]) for name in names]
        gauged = own & np.array([each.target == "streamflow" for each in self.records])
        latitude, longitude = (self.known[name][gauged] for name in PLACE)
        return self.learned.untrained(self.design.land)._replace(
            centre=centre.filled(0),
            scale=np.where(scale.filled(0) > 1e-6, scale, 1),
            lowest=np.array([np.ma.filled(each.min(), np.nan) for each in seen], float),
            highest=np.array([np.ma.filled(each.max(), np.nan) for each in seen], float),
            knots=_knots(latitude, longitude, km) if km and gauged.any() else None,
        )

    def draw(
        self, seen: np.ndarray, stores: np.ndarray, random: np.random.Generator
    ) -> list[tuple[np.ndarray, Batch]]:
        """For each program, the records of its scored lanes, and their batch."""
        found = []
        for has_pet in sorted({group.has_pet for group in self.groups}):
            rows = {}
            for group, inside in self.groups.items():
                if group.has_pet == has_pet and (chances := self.weight * inside * seen).any():
                    count = round(self.design.lanes * self.weight[inside].sum() / self.weight.sum())
                    rows[group] = random.choice(len(seen), max(count, 1), p=chances / chances.sum())
            if rows:
                found.append((np.concatenate([*rows.values()]), self._batch(rows, stores, random)))
        return found

    def _batch(
        self, groups: dict[Group, np.ndarray], stores: np.ndarray, random: np.random.Generator
    ) -> Batch:
        own = np.concatenate([*groups.values()])
        starts = np.array([self.starts[k][random.integers(len(self.starts[k]))] for k in own])
        parts = zip(
            groups.items(), np.split(starts, np.cumsum([*map(len, groups.values())])), strict=False
        )
        scored = {group: self._scored(group.step, rows, first) for (group, rows), first in parts}

        changed = int(CHANGED_SHARE * len(own)) + 1
        copied = random.integers(len(own), size=changed + -(len(own) + changed) % VECTOR_LANES)
        lanes, cooled = np.r_[: len(own), copied], random.random(len(copied)) < COOLED_SHARE
        standard, trees, longitude = (each[lanes] for each in self._blurred(own, random))
        rows, cooling = own[lanes], np.r_[np.zeros(len(own)), COOLING * cooled].astype(np.float32)
        trees[len(own) :][~cooled] = random.random((~cooled).sum())
        # In half of them the parameters follow the new climate, as when a user gives other files.
        shift = [
            _PER_DEGREE.get(name, 0) for name in self.untrained.predictors
        ] / self.untrained.scale
        standard -= np.outer(cooling * random.integers(2, size=len(rows)), shift)
        cuts = [(self.records[k].weather, at) for k, at in zip(rows, starts[lanes], strict=True)]
        weather = {
            k: np.array([each[k][at : at + WINDOW] for each, at in cuts]) for k in cuts[0][0]
        }
        latitude, knots = self.known["latitude"][rows], self.untrained.knots
        return Batch(
            np.float32(features(standard, self.kind[rows])),
            knots and np.float32(knots.bumps(latitude, longitude)),
            np.c_[self.held[rows, :-1], trees],
            self.known[TREES][own],
            latitude,
            stores[self.site[rows]].T,
            weather | warmed(weather, -cooling[:, np.newaxis]),
            scored,
            copied.astype(np.int32),
            cooled,
        )

    def _blurred(self, rows: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
        """Standardised predictors with noise, tree cover and longitude. Each may be forgotten."""
        standard = self.standard[random.integers(len(self.standard), size=len(rows)), rows]
        spread = self.design.noise * np.where(np.array(self.untrained.predictors) == "area", 0.5, 1)
        standard += spread * random.normal(size=standard.shape)
        bare = random.random(len(rows)) < ALL_FORGOTTEN

        def forgetting(name: str, values: np.ndarray) -> np.ndarray:
            share = FORGOTTEN.get(name, USUALLY_FORGOTTEN)
            return np.where(bare | (random.random(len(rows)) < share), np.nan, values)

        for column, name in enumerate(self.design.land, len(CLIMATE)):
            standard[:, column] = forgetting(name, standard[:, column])
        return [standard, *(forgetting(k, self.known[k][rows]) for k in (TREES, "longitude"))]

    def _scored(self, step: str, rows: np.ndarray, starts: np.ndarray) -> Scored:
        observed, periods = [], []
        for row, start in zip(rows, starts, strict=True):
            _, every, values = self.records[row].observed
            period = every[start + WARMUP : start + WINDOW]
            if step == "day":
                observed.append(values[period])
                continue
            numbers = period[0] + np.arange(MOST_PERIODS[step])
            days, inside = (
                np.diff(np.searchsorted(k, [numbers, numbers + 1]), axis=0)[0]
                for k in (every, period)
            )
            is_whole = (inside > 0.95 * days) | (step == "record")
            observed.append(np.where(is_whole, values.take(numbers, mode="clip"), np.nan))
            periods.append(period - period[0])
        numbered = np.array(periods, np.int32).T if periods else None
        return Scored(np.array(observed, np.float32).T, numbered, self.scales[rows].T)
