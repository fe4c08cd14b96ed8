"""Forecasts from each day's analysis, and the misfit by which error settings are learned."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from awrax_calibration.assimilation.system import Outputs, System
from awrax_kernels.core.rollout import rollout

VOLUME_WEIGHT = 5.0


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


def misfit(flow: Array, observed: Array, weight: Array) -> Array:
    """How poor `(days, horizon, sites)` forecasts are, by the `(days, sites)` flow of those days.

    With one over each site's variance as its `weight`, it is about the sum of 1 - NSE over sites
    and leads, the longer counting less. A term for the volume keeps the filter from drying a river.
    """
    days, horizon, _ = flow.shape
    later = jnp.pad(observed, ((0, horizon), (0, 0)), constant_values=jnp.nan)
    outcome = jnp.stack([later[lead : lead + days] for lead in range(1, horizon + 1)], axis=1)
    miss = jnp.where(jnp.isnan(outcome), 0, flow - outcome)
    squared = (miss**2).mean(axis=0) / jnp.arange(1, horizon + 1, dtype=flow.dtype)[:, jnp.newaxis]
    return (weight * (squared.sum(axis=0) + VOLUME_WEIGHT * miss[:, 0].mean(axis=0) ** 2)).sum()
