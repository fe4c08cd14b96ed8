"""Every branch of annual cycles over a parameter's range, with each cycle's stability and flows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import jax
import numpy as np

from awrax.base.progress import progress
from awrax.jobs.hillslope.study import MM, Study
from awrax_kernels.hillslope import State, annual_cycle, floquet_multipliers, initial_state
from awrax_kernels.hillslope.continuation import ConvergenceError, Point
from awrax_kernels.hillslope.cycle import monthly_budget
from awrax_kernels.hillslope.model import Fluxes

SAME_DEPTH = 1e-3  # m
_DRY_START = 0.2
_WET_START_IN_SOIL = 0.4  # of the soil's depth, which is the paper's 98% full


class Solution(NamedTuple):
    """A cycle, and what is reported of it."""

    point: Point
    depth: np.ndarray
    """In each cell on 1 January (m)."""
    multiplier: float
    """The size of the largest Floquet multiplier."""
    totals: Fluxes
    """Over a year (m)."""
    balance_error: float
    """In the worst month (mm/d)."""

    @property
    def value(self) -> float:
        return self.point.value

    @property
    def stable(self) -> bool:
        return self.multiplier < 1 and not self.point.is_fold

    @property
    def new_year(self) -> State:
        return State(*(values[-1] for values in self.point.states))


Branch = list[Solution]


@dataclass(frozen=True)
class Diagram:
    study: Study
    branches: list[Branch]

    @property
    def folds(self) -> list[Solution]:
        found = [each for branch in self.branches for each in branch if each.point.is_fold]
        return sorted(found, key=lambda each: each.value)

    def cycles_at(self, value: float) -> list[Solution]:
        """All the cycles at a value, shallowest first."""
        found = [each for branch in self.branches for each in branch if each.value == value]
        for first, second in self._spanning(value):
            start, other = (second, first) if first.point.is_fold else (first, second)
            onward = self.study.continuation.follow(
                start.value, start.point.states, other.value > start.value, [value]
            )
            found += [_describe(self.study, next(each for each in onward if each.value == value))]
        distinct = [each for at, each in enumerate(found) if not _among(each.depth, found[:at])]
        return sorted(distinct, key=lambda each: each.depth.mean())

    def nearest_repellor(self, attractor: Solution) -> np.ndarray:
        """Its depth in each cell, interpolated along the branch. NaN where there is none."""
        value = attractor.value
        profiles = [
            each.depth
            for branch in self.branches
            for each in branch
            if each.value == value and not each.stable
        ] + [
            a.depth + (b.depth - a.depth) * (value - a.value) / (b.value - a.value)
            for a, b in self._spanning(value)
            if not (a.stable or b.stable)
        ]
        if not profiles or not (attractor.stable or attractor.point.is_fold):
            return np.full_like(attractor.depth, np.nan)
        return min(profiles, key=lambda depth: distance(depth, attractor.depth))

    def _spanning(self, value: float) -> Iterator[tuple[Solution, Solution]]:
        pairs = (pair for branch in self.branches for pair in pairwise(branch))
        return ((a, b) for a, b in pairs if (a.value - value) * (b.value - value) < 0)


def distance(depth: np.ndarray, other: np.ndarray) -> float:
    """The root mean square gap between two water tables (m)."""
    return float(np.sqrt(np.mean((depth - other) ** 2)))


def trace_diagram(study: Study, label: str, shown: bool) -> Diagram:
    """Find attractors from a dry and a wet start, at both ends and the configured value, and
    follow each that is not yet on a branch."""
    line, branches = study.continuation, list[Branch]()
    values = dict.fromkeys([line.high, line.low, study.value])
    with progress(label, 100, shown) as show:
        covered = [1.0, 0.0]

        def report(point: Point) -> None:
            share = line.share_of_range(point.value)
            covered[:] = min(covered[0], share), max(covered[1], share)
            show(int(100 * (covered[1] - covered[0])), f"{study.name} = {point.value:.3g}")

        for seed in (each for value in values for each in _seeds(study, value)):
            known = [each for branch in branches for each in branch if each.value == seed.value]
            if not _among(study.depth(seed.value, seed.states)[-1], known):
                branches.append(_branch_through(study, seed, report))
    for a, b in (pair for branch in branches for pair in pairwise(branch)):
        if a.stable != b.stable and not (a.point.is_fold or b.point.is_fold):
            study.warn(f"stability changes with no fold near {study.name} = {a.value:.3g}")
    return Diagram(study, branches)


def _seeds(study: Study, value: float) -> list[Point]:
    p, found, failed = study.continuation.at(value), [], ""
    for kind, fullness in (("dry", _DRY_START), ("wet", 1 - _WET_START_IN_SOIL * p.soil_fraction)):
        start = initial_state(p, study.cells, fullness)
        cycle = annual_cycle(p, study.climate, start, study.settings.steps_per_month)
        if cycle.converged:
            found.append(Point(value, jax.device_get(cycle.states)))
        else:
            failed = kind
    if not found:
        raise ConvergenceError(f"no annual cycle was found at {study.name} = {value:.4g}")
    if failed:
        place = f"{study.name} = {value:.4g}"
        study.warn(f"a {failed} start found no cycle at {place}, so a branch may be missing")
    return found


def _branch_through(study: Study, seed: Point, report: Callable[[Point], None]) -> Branch:
    line, first = study.continuation, _describe(study, seed)
    downward: Branch = []
    upward: Branch = []
    for half, end in ((downward, line.low), (upward, line.high)):
        if seed.value == end:
            continue
        for point in line.follow(seed.value, seed.states, half is upward, [study.value]):
            half.append(_describe(study, point))
            report(point)
            if point.value == seed.value and _among(half[-1].depth, [first]):
                return [first, *half]  # a closed loop
    return [*downward[::-1], first, *upward]


def _describe(study: Study, point: Point) -> Solution:
    cycle = study.continuation.at(point.value), study.climate, point.states
    totals, error = jax.device_get(monthly_budget(*cycle))
    return Solution(
        point=point,
        depth=study.depth(point.value, point.states)[-1],
        multiplier=float(abs(np.asarray(floquet_multipliers(*cycle))[0])),
        totals=Fluxes(*(each.sum() for each in totals)),
        balance_error=float(np.max(np.abs(error) / study.climate.days) * MM),
    )


def _among(depth: np.ndarray, known: list[Solution]) -> bool:
    return any(distance(depth, each.depth) < SAME_DEPTH for each in known)
