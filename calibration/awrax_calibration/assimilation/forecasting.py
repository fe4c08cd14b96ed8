"""Forecasts from each day's analysis."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from awrax_calibration.assimilation.system import Outputs, System
from awrax_kernels.core.rollout import rollout


def issue(system: System, centres: Any, later: Any, horizon: int) -> Outputs:
    """Run on from the state at the end of each day. Outputs are `(days, horizon, cells)`.

    `system` takes no shocks. `later` is its `today` for each day from the second on.
    """
    days = len(jax.tree.leaves(centres)[0])

    def run_day(state: Any, today: Any) -> tuple[Any, Outputs]:
        after, outputs, _ = system.step(state, today, jnp.zeros(0))
        return after, outputs

    def each_ahead(series: Array) -> Array:
        return jnp.stack([series[lead : lead + days] for lead in range(horizon)], axis=1)

    return jax.vmap(partial(rollout, run_day))(centres, jax.tree.map(each_ahead, later))[1]
