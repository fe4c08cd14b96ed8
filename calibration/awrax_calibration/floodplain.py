"""Fit a floodplain to wells (Evans et al. 2018). Time is the first axis, and NaN marks a gap."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.optimize import least_squares

from awrax_calibration.scores import bias, correlation, nse
from awrax_calibration.space import Bounded

WINDOW = 31  # days in the running mean of equation 12
LEAST_DAYS_IN_WINDOW = 4
AT_BOUND = 0.01  # of a parameter's range: the search slows as it nears a bound, and stops short


def evaluation(simulated: ArrayLike, observed: ArrayLike) -> dict[str, Array]:
    """Equations 15 to 17. A positive PBIAS means that the simulation is too low."""
    return {
        "r2": correlation(simulated, observed) ** 2,
        "nse": nse(simulated, observed),
        "pbias": -100 * bias(simulated, observed),
    }


def variability_and_level(series: Array, seen: Array) -> Array:
    """One series' mean distance from its running mean, and that mean's own mean (12-14).

    Only days that are `seen` count, and only where a window holds enough of them.
    """
    values, half = jnp.where(seen, series, 0.0), WINDOW // 2
    total, count = (jnp.convolve(x, jnp.ones(WINDOW), "valid") for x in (values, seen * 1.0))
    running = total / jnp.maximum(count, 1)
    used = seen[half:-half] & (count >= LEAST_DAYS_IN_WINDOW)
    return jnp.stack([jnp.abs(values[half:-half] - running), running]).mean(axis=1, where=used)


def criteria(simulated: Array, observed: Array) -> Array:
    """The paper's `vd` and `yd` (m), averaged over the wells on the second axis."""
    describe = jax.vmap(variability_and_level, 1)
    seen = ~jnp.isnan(observed)
    excess = (describe(simulated, seen) - describe(observed, seen)).mean(axis=0)
    return excess * jnp.array([1.0, -1.0])


def scaled_errors(simulated: Array, observed: Array) -> Array:
    """Errors whose squares sum, for each well, to one less its NSE."""
    spread = jnp.sqrt(jnp.nansum((observed - jnp.nanmean(observed, axis=0)) ** 2, axis=0))
    return (
        jnp.where(jnp.isnan(observed), 0.0, simulated - jnp.nan_to_num(observed)) / spread
    ).ravel()


class Fitted(NamedTuple):
    values: dict[str, float]
    misses: np.ndarray
    """NaN if the model fails at the starting values."""
    runs: int
    settled: bool
    at_bounds: list[str]


def fit(
    misses: Callable[[dict[str, Array]], Array],
    free: Sequence[Bounded],
    start: dict[str, float],
    max_runs: int,
    report: Callable[[int, float], None] = lambda runs, cost: None,
) -> Fitted:
    """Minimise the squares of `misses` within bounds, from one start, with its exact Jacobian.

    A trial at which the model fails is rejected, and the search steps back.
    """

    def values(position: np.ndarray | Array) -> dict:
        # The search runs from 1 to 2, because its first stride is as long as its first position.
        return {each.name: each.value(at - 1) for each, at in zip(free, position, strict=True)}

    with_slopes = jax.jit(jax.jacfwd(lambda at: (misses(values(at)),) * 2, has_aux=True))
    latest: dict[bytes, tuple[np.ndarray, ...]] = {}
    runs = 0

    def evaluate(position: np.ndarray) -> tuple[np.ndarray, ...]:
        nonlocal latest, runs
        if position.tobytes() not in latest:
            slopes, missed = map(np.array, with_slopes(position))
            missed = missed if np.isfinite(slopes).all() else missed * np.nan
            latest, runs = {position.tobytes(): (missed, slopes)}, runs + 1
            report(runs, float((missed**2).sum()))
        return latest[position.tobytes()]

    first = 1 + np.clip([each.position(start[each.name]) for each in free], 1e-6, 1 - 1e-6)
    if not np.isfinite(missed := evaluate(first)[0]).all():
        return Fitted(start, missed, runs, False, [])
    found = least_squares(
        lambda at: evaluate(at)[0],
        first,
        lambda at: evaluate(at)[1],
        bounds=(1, 2),
        ftol=1e-4,
        xtol=1e-6,
        gtol=1e-12,
        max_nfev=max_runs,
    )
    ends = np.abs(found.x - 1.5) > 0.5 - AT_BOUND
    return Fitted(
        {name: float(value) for name, value in values(found.x).items()},
        found.fun,
        runs,
        found.status > 0,
        [each.name for each, at_end in zip(free, ends, strict=True) if at_end],
    )
