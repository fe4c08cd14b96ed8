"""How far a stretch is from what was observed, and from what physics demands."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from awrax_calibration.pretraining.stretches import Group, Scored, root
from awrax_calibration.scores import kge, nse

YEAR = 365.25
# The coefficient of plant-available water, and the yearly potential evaporation (mm).
FOREST, GRASS = (2.0, 1410.0), (0.5, 1100.0)
# Added before depths are compared as ratios, since less than this cannot be told from nothing.
TRACE_OF_FLOW, TRACE_OF_RECHARGE = 3 / YEAR, 1 / YEAR  # mm d-1
TRICKLE = 0.003  # mm d-1, at which a river counts as half dry
MOST_GAIN, COOLING_GAIN = (
    0.4,
    0.02,
)  # shares of the flow: the most that clearing must add, and cooling
USUAL_ET_ERROR = 0.5  # mm d-1


def misfit(group: Group, daily: Array, scored: Scored, own: Callable[..., Any] | None) -> Array:
    """`(lanes,)`. Each grows slowly once it is large, so that hopeless places do not lead."""
    simulated = daily if scored.period is None else _means(daily, scored)
    seen = ~jnp.isnan(scored.observed)
    observed, (variance, root_variance, level) = jnp.nan_to_num(scored.observed), scored.scales

    def mean(values: Array) -> Array:
        return jnp.where(seen, values, 0).sum(axis=0) / jnp.maximum(seen.sum(axis=0), 1)

    def ratio(first: Array, second: Array, trace: Any) -> Array:
        return jnp.log((first + trace) / (second + trace))

    if group.target == "recharge":
        return _rounded(ratio(mean(simulated), mean(observed), TRACE_OF_RECHARGE), 0.3) / 2
    if group.target == "et":
        return jnp.log(1 + mean((simulated - observed) ** 2) / USUAL_ET_ERROR**2)
    if own:
        return jnp.nan_to_num(jax.vmap(own, 1)(simulated, scored.observed))
    trace = TRACE_OF_FLOW + 0.1 * level
    volume = _rounded(ratio(mean(simulated), mean(observed), trace), 0.15)
    if group.step in ("year", "record"):
        return (volume + mean(_rounded(ratio(simulated, observed, trace), 0.3))) / 2
    errors = mean((simulated - observed) ** 2) / (variance + 1e-6)
    errors += 0.25 * mean((root(simulated) - root(observed)) ** 2) / (root_variance + 1e-6)
    dry = _rounded(mean(TRICKLE / (TRICKLE + simulated) - TRICKLE / (TRICKLE + observed)), 0.05)
    return (jnp.log(0.3 + errors) + 0.2 * volume + 0.5 * dry) * seen.mean(axis=0)


def _of_score(score: Callable[[Array, Array], Array], simulated: Array, observed: Array) -> Array:
    """A stretch that cannot be scored, as when a river never flows, counts for nothing."""
    return jnp.log(1.3 - jnp.nan_to_num(score(simulated, observed)))


NAMED_LOSSES = {"nse": partial(_of_score, nse), "kge": partial(_of_score, kge)}


def zhang_gain(rain: Any) -> Any:
    """The flow that clearing a whole forest adds (Zhang et al. 2001). Both are in mm d-1."""
    yearly = YEAR * rain + 1e-3
    forest, grass = (
        (1 + water * energy / yearly) / (1 + water * energy / yearly + yearly / energy)
        for water, energy in (FOREST, GRASS)
    )
    return rain * (forest - grass)


def shortfall(flows: Array, trees: Array, cooled: Array, rain: Array, least_gain: Any) -> Array:
    """Of the flow that clearing or cooling must add. Mean flows and trees are `(2, pairs)`."""
    level, cleared = jax.lax.stop_gradient((flows.mean(axis=0), trees[0] - trees[1]))
    least = jnp.minimum(least_gain * zhang_gain(rain), MOST_GAIN * level)
    needed = jnp.where(cooled, COOLING_GAIN * level, least * abs(cleared))
    gain = jnp.where(cooled, 1, jnp.sign(cleared)) * (flows[1] - flows[0])
    size = jnp.where(cooled, 3 * needed, least) + TRACE_OF_FLOW / 3
    return 2 * _rounded(jax.nn.relu(needed - gain) / size, 0.5)


def _rounded(error: Array, width: float) -> Array:
    """Its size, with the corner at zero rounded."""
    return jnp.sqrt(error**2 + width**2) - width


def _means(daily: Array, scored: Scored) -> Array:
    inside = scored.period == jnp.arange(len(scored.observed))[:, jnp.newaxis, jnp.newaxis]
    return jnp.where(inside, daily, 0).sum(axis=1) / jnp.maximum(inside.sum(axis=1), 1)
