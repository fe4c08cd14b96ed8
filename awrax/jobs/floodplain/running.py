"""Run all strips together, a year at a time."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from awrax.base.progress import progress
from awrax.jobs.floodplain.layout import DAYS_IN_CYCLE, Transects
from awrax.settings.config import Config
from awrax_kernels.floodplain import Forcing, State, Transect, simulate
from awrax_kernels.floodplain.simulation import Run, at_rest

ADVICE = "raise floodplain.steps_per_day, and check the soils' units"


class Simulated(NamedTuple):
    """NumPy arrays over `(strip, day, ...)`, with the spin-up still in them."""

    transects: Transect
    forcing: Any
    """A `Forcing`."""
    run: Any
    """A `Run`."""


@partial(jax.jit, static_argnums=4)
def _advance(
    transects: Transect, forcing: Forcing, states: State, stage_before: np.ndarray, steps: int
) -> tuple[State, Run]:
    return jax.vmap(partial(simulate, steps_per_day=steps))(
        transects, forcing, states, stage_before
    )


def run_strips(config: Config, layout: Transects, series: pd.DataFrame, shown: bool) -> Simulated:
    """Raise on the first day that cannot be solved."""

    @jax.jit  # one program compiles faster than its many small steps
    def prepare(values: dict) -> tuple[Transect, Forcing, State]:
        transects, forcing = layout.transects(values), layout.forcing(values, series)
        return transects, forcing, jax.vmap(at_rest)(transects, jnp.asarray(forcing.stage)[:, 0])

    settings, years = layout.settings, []
    transects, forcing, states = jax.device_get(prepare(layout.values))
    days = forcing.stage.shape[1]
    with progress("Floodplain", days, shown) as report:
        for first in range(0, days, DAYS_IN_CYCLE):
            # The last day is repeated to fill the last year, so that one program serves all.
            index = np.minimum(first + np.arange(min(days, DAYS_IN_CYCLE)), days - 1)
            year = Forcing(*(each[:, index] for each in forcing))
            before = forcing.stage[:, max(first - 1, 0)]
            states, run = jax.device_get(
                _advance(transects, year, states, before, settings.steps_per_day)
            )
            if len(failed := np.argwhere(~run.converged[:, : days - first].T)):
                day, strip = (
                    first + failed[0, 0] - settings.spinup_days,
                    layout.strips[failed[0, 1]],
                )
                when = "in the spin-up" if day < 0 else f"on {series.index[day].date()}"
                raise config.error(
                    f"floodplain.transects.{strip.transect}",
                    f"the solver did not converge {when} at {', '.join(strip.sites)}; {ADVICE}",
                )
            years.append(run)
            report(index[-1] + 1, f"day {index[-1] + 1} of {days}")
    whole = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, :days], *years)
    return Simulated(transects, forcing, whole)
