"""Run a record of weather from each attractor, and see where the usual climate then takes it."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from awrax.base.progress import progress
from awrax.jobs.hillslope.diagram import Solution
from awrax.jobs.hillslope.runs import Path, advance, last_state, settle
from awrax.jobs.hillslope.study import MM, Study
from awrax_kernels.hillslope import State, Weather
from awrax_kernels.hillslope.continuation import ConvergenceError
from awrax_kernels.hillslope.model import Fluxes


class WeatherRun(NamedTuple):
    start: Solution
    depths: np.ndarray
    """At the positions at the end of each month (m)."""
    totals: Fluxes
    """For each month (m)."""
    afterwards: Path
    balance_error: float
    """In the worst month (mm/d)."""


def run_record(
    study: Study, record: pd.DataFrame, cycles: Sequence[Solution], shown: bool
) -> list[WeatherRun]:
    month, days = record.index.month.to_numpy() - 1, record.index.days_in_month.to_numpy(float)
    rain, pet = (record[name].to_numpy() / MM / days for name in ("rain", "pet"))
    weather = Weather(days, rain, pet, study.climate.lai[month], study.climate.rain[month])
    attractors, runs = [each for each in cycles if each.stable], list[WeatherRun]()
    with progress("Weather", len(attractors), shown) as show:
        for attractor in attractors:
            state, parts, errors = _on_cycle(attractor, month[0]), [], []
            for first in range(0, len(record), 12):
                year = Weather(*(values[first : first + 12] for values in weather))
                try:
                    run, error = advance(study, study.value, year, state)
                except ConvergenceError as failure:
                    when = f"{record.index[first]:%Y-%m}"
                    raise ConvergenceError(f"{failure}, in the year from {when}") from None
                state = last_state(run)
                parts.append(run)
                errors.append(error)
                show(len(runs), f"{record.index[first]:%Y}")
            if month[-1] < 11:
                rest = Weather(*(values[month[-1] + 1 :] for values in study.climate))
                state = last_state(advance(study, study.value, rest, state)[0])
            path = settle(study, state, cycles, lambda year: show(len(runs), f"{year} years on"))
            whole = jax.tree.map(lambda *each: np.concatenate(each), *parts)
            depths = study.at_positions(study.value, study.depth(study.value, whole.states))
            worst = max(*errors, path.balance_error)
            runs.append(WeatherRun(attractor, depths, whole.totals, path, worst))
    if any(run.afterwards.reached is None for run in runs):
        study.warn("no attractor was reached after the weather; raise hillslope.max_years")
    return runs


def _on_cycle(cycle: Solution, month: int) -> State:
    """The state as a month begins, with January as 0."""
    return State(*(each[month * len(each) // 12 - 1] for each in cycle.point.states))
