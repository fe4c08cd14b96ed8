"""4D-Var over one window.

The controls are shocks, so the background term of the cost is half their sum of squares.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from awrax_calibration.assimilation import streamflow
from awrax_calibration.assimilation.system import (
    Outputs,
    System,
    Window,
    accumulate,
    at_cells,
    nothing_seen,
    on_day,
    predicted,
)
from awrax_kernels.core.rollout import rollout

BACKTRACK = 0.3
_LBFGS = optax.scale_by_lbfgs()


class Trajectory(NamedTuple):
    state: Any
    outputs: Outputs
    """Each `(days, cells)`."""
    predicted: tuple[Array, ...]
    """`(days, sites)` for each set of observations."""
    states: Any
    """At the end of each day that is live."""


class Minimum(NamedTuple):
    controls: Array
    first_cost: Array
    last_cost: Array


def forecast(system: System, window: Window, state: Any, controls: Array) -> Trajectory:
    """Run through the window under `(controls, knots)`. Zeros give the background.

    The rows are the starting shocks, and then each day's.
    """
    shocks = at_cells(controls, window.knots)
    state, added = system.disturb(state, shocks[: system.starting_shocks])
    daily = shocks[system.starting_shocks :].reshape(
        len(window.live), system.daily_shocks, len(added)
    )

    def run_day(carry: Any, inputs: Any) -> Any:
        (before, running), (today, shocks, daily) = carry, inputs
        observed = on_day(window.observed, daily)
        after, outputs, seen = system.step(before, today, shocks)
        running = list(map(accumulate, running, seen, observed))
        after, values = predicted(system, after, running, observed)
        return (after, running), (outputs, values, after)

    zeros = nothing_seen(system, state, len(window.observed))
    days = window.days, daily, [each.daily for each in window.observed]
    (state, _), (outputs, values, states) = rollout(run_day, (state, zeros), days, window.live)
    outputs["increment"] = outputs["increment"].at[0].add(added)
    return Trajectory(state, outputs, tuple(values), states)


def cost(system: System, window: Window, state: Any, prior: Array, controls: Array) -> Array:
    """`(cells,)` where cells share no observation and no shock, and otherwise `(1,)`.

    Streamflow's errors are those in transformed space.
    """
    terms = [controls - prior]
    for modelled, observed in zip(
        forecast(system, window, state, controls).predicted, window.observed, strict=True
    ):
        seen = ~jnp.isnan(observed.values)
        values = jnp.where(seen, observed.values, 0)
        if gauging := observed.gauging:
            modelled, values = (
                streamflow.transformed(v, gauging.power) for v in (modelled, values)
            )
        terms.append(jnp.where(seen, modelled - values, 0) / jnp.where(seen, observed.errors, 1))
    axis = 0 if _independent(window) else None
    return jnp.atleast_1d(sum((term**2).sum(axis=axis) for term in terms)) / 2


def analyse(system: System, window: Window, state: Any, prior: Array, iterations: int) -> Minimum:
    """The most likely controls. `prior` is zero, but for a perturbed member of an ensemble."""

    def costs(columns: Array) -> Array:
        return cost(system, window, state, prior, columns.reshape(prior.shape))

    found = minimise(costs, prior if _independent(window) else prior.reshape(-1, 1), iterations)
    return found._replace(controls=found.controls.reshape(prior.shape))


def minimise(costs: Callable[[Array], Array], start: Array, iterations: int) -> Minimum:
    """L-BFGS on each column, whose cost must not depend on the others.

    Each iteration takes one gradient for all. A column whose cost rose stays, and tries a shorter
    step next time, so none waits on another's line search.
    """
    by_column = partial(jax.vmap, in_axes=-1, out_axes=-1)

    def iterate(carry: Any, _: None) -> Any:
        (point, value, direction, memory), length = carry
        trial = point - length * direction
        found, pullback = jax.vjp(costs, trial)
        (gradient,) = pullback(jnp.ones_like(found))
        proposed, learned = by_column(_LBFGS.update)(gradient, memory, trial)
        # Where the cost is not convex, the quasi-Newton step can point uphill.
        steepest = gradient / jnp.maximum(jnp.linalg.norm(gradient, axis=0), 1)
        proposed = jnp.where((proposed * gradient).sum(axis=0) > 0, proposed, steepest)
        better = found < value
        kept = jax.tree.map(partial(jnp.where, better), (trial, found, proposed, learned), carry[0])
        return (kept, jnp.where(better, 1, BACKTRACK * length)), found

    untried = (
        start,
        jnp.full_like(start[0], jnp.inf),
        jnp.zeros_like(start),
        by_column(_LBFGS.init)(start),
    )
    ((point, value, *_), _), history = lax.scan(
        iterate, (untried, jnp.ones_like(start[0])), length=iterations + 1
    )
    return Minimum(point, history[0], value)


def _independent(window: Window) -> bool:
    return window.knots is None and all(each.footprints is None for each in window.observed)
