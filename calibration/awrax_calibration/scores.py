"""Differentiable scores. Time is the first axis, and NaN in the observations marks a gap.

A score that is undefined, as for a series with no observations, is NaN with a gradient of zero.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from awrax_kernels._tuning import on_cpu

LEAST_DAYS_IN_MONTH = 15


def nse(simulated: ArrayLike, observed: ArrayLike) -> Array:
    """The Nash-Sutcliffe efficiency."""
    simulated, observed, seen = _paired(simulated, observed)
    error = ((simulated - observed) ** 2).sum(axis=0)
    return 1 - _ratio(error, (_anomaly(observed, seen) ** 2).sum(axis=0))


def bias(simulated: ArrayLike, observed: ArrayLike) -> Array:
    """Total error over the observed total."""
    simulated, observed, _ = _paired(simulated, observed)
    return _ratio(simulated.sum(axis=0), observed.sum(axis=0)) - 1


def correlation(simulated: ArrayLike, observed: ArrayLike) -> Array:
    """Pearson's r. It is 0 for a constant simulation."""
    covariance, simulated_spread, observed_spread = _moments(simulated, observed)
    return _ratio(
        covariance / jnp.where(simulated_spread > 0, simulated_spread, 1), observed_spread
    )


def kge(simulated: ArrayLike, observed: ArrayLike) -> Array:
    """The Kling-Gupta efficiency (Gupta et al. 2009)."""
    _, simulated_spread, observed_spread = _moments(simulated, observed)
    misses = jnp.stack([
        correlation(simulated, observed) - 1,
        _ratio(simulated_spread, observed_spread) - 1,
        bias(simulated, observed),
    ])  # fmt: skip
    undefined = jnp.isnan(misses).any(axis=0)
    return jnp.where(undefined, jnp.nan, 1 - _root((jnp.nan_to_num(misses) ** 2).sum(axis=0)))


def monthly_totals(
    simulated: ArrayLike, observed: ArrayLike, month: ArrayLike, *, mean: bool = False
) -> tuple[Array, Array]:
    """Both series summed, or averaged, over each month's observed days.

    `month` numbers each day's month from 0. Months with under 15 observed days become gaps.
    """
    simulated, observed, seen = _paired(simulated, observed)
    simulated, observed, days = (
        _by_month(series, jnp.asarray(month), len(seen) // 28 + 2)
        for series in (simulated, observed, seen.astype(simulated.dtype))
    )
    scale = 1 / jnp.maximum(days, 1) if mean else 1
    return simulated * scale, jnp.where(days >= LEAST_DAYS_IN_MONTH, observed * scale, jnp.nan)


def _by_month(series: Array, month: Array, count: int) -> Array:
    if on_cpu():
        return jax.ops.segment_sum(series, month, count, indices_are_sorted=True)
    # A GPU scatters in any order, which would change the last bits from run to run.
    inside = month == jnp.arange(count)[:, jnp.newaxis]
    return jnp.where(inside.reshape(*inside.shape, *[1] * (series.ndim - 1)), series, 0).sum(axis=1)


def _paired(simulated: ArrayLike, observed: ArrayLike) -> tuple[Array, Array, Array]:
    """Both series with zeros in the gaps, so that no NaN reaches a gradient."""
    seen = ~jnp.isnan(observed)
    return jnp.where(seen, simulated, 0.0), jnp.where(seen, observed, 0.0), seen


def _anomaly(series: Array, seen: Array) -> Array:
    return jnp.where(seen, series - series.sum(axis=0) / jnp.maximum(seen.sum(axis=0), 1), 0)


def _moments(simulated: ArrayLike, observed: ArrayLike) -> tuple[Array, Array, Array]:
    simulated, observed, seen = _paired(simulated, observed)
    first, second = _anomaly(simulated, seen), _anomaly(observed, seen)
    return (
        (first * second).sum(axis=0),
        _root((first**2).sum(axis=0)),
        _root((second**2).sum(axis=0)),
    )


def _root(value: Array) -> Array:
    return jnp.where(value > 0, jnp.sqrt(jnp.where(value > 0, value, 1)), value)


def _ratio(top: Array, bottom: Array) -> Array:
    return jnp.where(bottom != 0, top / jnp.where(bottom != 0, bottom, 1), jnp.nan)
