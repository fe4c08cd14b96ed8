"""Time integration: which attractor a state goes to, and what that says of basins and folds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from awrax.base.progress import progress
from awrax.jobs.hillslope.diagram import SAME_DEPTH, Diagram, Solution, distance
from awrax.jobs.hillslope.study import MM, Study
from awrax_kernels.hillslope import Simulation, State, Weather, initial_state, simulate
from awrax_kernels.hillslope.continuation import ConvergenceError

PROFILE_YEARS, MOST_PROFILES = 20, 26
_NEAR = 0.2  # of the distance from an attractor to the next cycle
_NEAR_IF_ALONE = 0.05  # of the distance at the start
_YEARS_NEAR = 5


class Path(NamedTuple):
    """A run through the usual year, again and again."""

    reached: Solution | None
    depths: np.ndarray
    """At the positions on each 1 January, from the start (m)."""
    profiles: np.ndarray
    """Depth in each cell, every `PROFILE_YEARS` at first (m)."""
    balance_error: float
    """In the worst month (mm/d)."""

    @property
    def years(self) -> int:
        return len(self.depths) - 1


class FoldCheck(NamedTuple):
    """Two runs from a fold's own cycle: where its attractor exists, and where it has gone."""

    fold: Solution
    values: tuple[float, float]
    paths: tuple[Path, Path]
    confirmed: bool


def advance(study: Study, value: float, weather: Weather, state: State) -> tuple[Simulation, float]:
    """Run up to twelve months, and give the worst month's balance error (mm/d)."""
    months = len(weather.days)
    # Months of no length fill the year, so that one compiled program serves every run.
    year = Weather(*(np.pad(values, (0, 12 - months)) for values in weather))
    run = simulate(study.continuation.at(value), year, state, study.settings.tolerance)
    run = jax.tree.map(lambda values: np.asarray(values)[:months], run)
    if not run.converged.all():
        raise ConvergenceError(f"time integration failed at {study.name} = {value:.4g}")
    return run, float(np.max(np.abs(run.balance_error) / weather.days) * MM)


def last_state(run: Simulation) -> State:
    return State(*(values[-1] for values in run.states))


def settle(
    study: Study, state: State, cycles: Sequence[Solution], report: Callable[[int], None]
) -> Path:
    """Run from 1 January until the water table has stayed near an attractor for some years."""
    value = cycles[0].value
    depths, errors = [study.depth(value, state)], list[float]()

    def radius(attractor: Solution) -> float:
        gaps = [_NEAR * distance(attractor.depth, c.depth) for c in cycles if c is not attractor]
        alone = _NEAR_IF_ALONE * distance(attractor.depth, depths[0])
        return min(gaps, default=max(alone, 10 * SAME_DEPTH))

    def arrived(attractor: Solution, within: float) -> bool:
        recent = depths[-_YEARS_NEAR:] * (len(depths) > _YEARS_NEAR)
        return bool(recent) and all(distance(attractor.depth, each) < within for each in recent)

    targets = [(each, radius(each)) for each in cycles if each.stable]
    reached = None
    while reached is None and len(errors) < study.settings.max_years:
        run, error = advance(study, value, study.climate, state)
        state = last_state(run)
        depths.append(study.depth(value, state))
        errors.append(error)
        reached = next((each for each, within in targets if arrived(each, within)), None)
        report(len(errors))
    yearly = np.array(depths)
    profiles = yearly[::PROFILE_YEARS][:MOST_PROFILES].copy()
    return Path(reached, study.at_positions(value, yearly), profiles, max(errors))


def find_basins(study: Study, cycles: Sequence[Solution], shown: bool) -> list[Path]:
    """The path from each of the configured starts."""
    starts, paths = study.settings.starts, list[Path]()
    with progress("Basins", len(starts), shown) as show:
        for fullness in starts:
            state = initial_state(study.parameters, study.cells, fullness)
            path = settle(study, state, cycles, lambda year: show(len(paths), f"year {year}"))
            paths.append(path)
    if undecided := sum(path.reached is None for path in paths):
        study.warn(f"{undecided} of the starts reached no attractor; raise hillslope.max_years")
    return paths


def confirm_folds(diagram: Diagram, shown: bool) -> list[FoldCheck]:
    """Check each fold that ends an attractor, with an integrator that shares no step with it."""
    study, checks = diagram.study, list[FoldCheck]()
    with progress("Confirming folds", len(diagram.folds), shown) as show:
        for fold in diagram.folds:
            if not (attractor := _attractor_ending_at(diagram, fold)):
                continue
            values = _either_side(diagram, fold, attractor)
            inside, outside = map(diagram.cycles_at, values)
            stays, leaves = (
                settle(study, fold.new_year, cycles, lambda year: show(len(checks), f"year {year}"))
                for cycles in (inside, outside)
            )
            stable = (each for each in inside if each.stable)
            own = min(stable, key=lambda each: distance(each.depth, attractor.depth))
            confirmed = stays.reached is own and leaves.reached is not None
            checks.append(FoldCheck(fold, values, (stays, leaves), confirmed))
            if not confirmed:
                study.warn(
                    f"time integration did not confirm the fold at {study.name} = "
                    f"{fold.value:.4g}; raise hillslope.max_years or hillslope.diagram.margin"
                )
    return checks


def _attractor_ending_at(diagram: Diagram, fold: Solution) -> Solution | None:
    for branch in diagram.branches:
        for at in (number for number, each in enumerate(branch) if each is fold):
            return next((each for each in branch[at - 1 : at + 2] if each.stable), None)
    return None


def _either_side(diagram: Diagram, fold: Solution, attractor: Solution) -> tuple[float, float]:
    """Values where the attractor exists and where it does not, short of any other fold."""
    line, margin = diagram.study.continuation, diagram.study.settings.diagram.margin
    gaps = [abs(each.value - fold.value) / 2 for each in diagram.folds if each is not fold]
    offset = min(margin * abs(fold.value), margin * (line.high - line.low), *gaps)
    inward = np.sign(attractor.value - fold.value) * offset
    inside, outside = np.clip([fold.value + inward, fold.value - inward], line.low, line.high)
    return float(inside), float(outside)
