"""The forced annual cycle as a periodic boundary value problem, and its Floquet multipliers.

A cycle is a `State` over `(times, cells)`. Each month has equal steps, and each step the three
points of Radau IIA collocation (fifth order, L-stable). The last time is the end of the year.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from awrax_kernels.hillslope._compile import quick_jit
from awrax_kernels.hillslope.geometry import geometry
from awrax_kernels.hillslope.model import (
    Fluxes,
    Jacobian,
    State,
    jacobian,
    rates,
    storage,
    vadose_depth,
)
from awrax_kernels.hillslope.parameters import Parameters
from awrax_kernels.hillslope.vadose import Weather

NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
_POWERS = np.arange(1, 4)
# The slopes at the nodes of the cubic through them, from their values less that at the start.
_SLOPES = (_POWERS * NODES[:, None] ** (_POWERS - 1)) @ np.linalg.inv(NODES[:, None] ** _POWERS)
_WEIGHTS = np.linalg.inv(_SLOPES)[-1]

_FIRST_PSEUDO_STEP, _NEWTON_PSEUDO_STEP = 10.0, 1e12  # days
_SAFE_CHANGE = 0.4
_MOST_RELAXATIONS = 3000


class Cycle(NamedTuple):
    """A year of states that ends where it began."""

    states: State
    """Over `(times, cells)`."""
    converged: Array


def _step_days(climate: Weather, times: int) -> Array:
    """The length of the step that each time is in."""
    each_month = times // climate.days.size
    return jnp.repeat(climate.days * NODES.size / each_month, each_month)


def _at_times(climate: Weather, times: int) -> Weather:
    return Weather(*(jnp.repeat(values, times // values.size) for values in climate))


def days_of(climate: Weather, times: int) -> Array:
    """The days from the start of the year to each time of a cycle."""
    fractions = np.tile(np.diff(NODES, prepend=0), times // NODES.size)
    return jnp.cumsum(_step_days(climate, times) * fractions)


def _time_derivative(climate: Weather, times: int) -> tuple[Array, Array]:
    """The matrix that differentiates a year's values, and its column for the year's start."""
    steps = times // NODES.size
    from_start = np.outer(-_SLOPES.sum(axis=1), NODES == 1)
    within = np.kron(np.eye(steps), _SLOPES) + np.kron(np.eye(steps, k=-1), from_start)
    start = np.pad(from_start[:, -1], (0, times - NODES.size))
    days = _step_days(climate, times)
    return within / days[:, None], start / days


def residual(p: Parameters, climate: Weather, states: State) -> State:
    """How far the slopes of a periodic curve are from the model's rates. Zero on a cycle."""
    times, cells = states.moisture.shape
    within, _ = _time_derivative(climate, times)
    change, _ = jax.vmap(partial(rates, p, geometry(p, cells)))(_at_times(climate, times), states)
    return jax.tree.map(lambda value, rate: within @ (value - value[-1]) - rate, states, change)


def _jacobians(p: Parameters, climate: Weather, states: State) -> Jacobian:
    times, cells = states.moisture.shape
    return jax.vmap(partial(jacobian, p, geometry(p, cells)))(_at_times(climate, times), states)


def _solver(by_time: Jacobian, in_time: Array) -> Callable[[State], State]:
    """Solve `(in_time - Jacobian) x = right`, for `right` over `(cells, times, columns)`.

    Each cell's soil is eliminated on its own. That leaves groundwater block-tridiagonal along the
    slope, so the cost grows only in proportion to the cells.
    """
    slope = jax.tree.map(lambda band: band.T[:, :, None], by_time)
    identity = jnp.eye(len(in_time))

    def eliminate(carried: Array, at: Jacobian) -> tuple[Array, tuple[Array, Array]]:
        soil = jnp.linalg.inv(in_time - identity * at.moisture_by_moisture)
        aquifer = jnp.linalg.inv(
            in_time
            - identity * at.groundwater_by_groundwater
            - at.groundwater_by_moisture * soil * at.moisture_by_groundwater.T
            - at.groundwater_by_downhill * carried
        )
        return aquifer * at.groundwater_by_uphill.T, (soil, aquifer)

    _, inverses = jax.lax.scan(eliminate, jnp.zeros_like(in_time), slope)
    soil, aquifer = inverses

    def sweep(neighbour: Array, cell: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        own, inverse, coupling = cell
        value = own + inverse @ (coupling * neighbour)
        return value, value

    def solve(right: State) -> State:
        alone = soil @ right.moisture
        water = aquifer @ (right.groundwater + slope.groundwater_by_moisture * alone)
        none = jnp.zeros_like(water[0])
        _, water = jax.lax.scan(sweep, none, (water, aquifer, slope.groundwater_by_downhill))
        _, water = jax.lax.scan(
            sweep, none, (water, aquifer, slope.groundwater_by_uphill), reverse=True
        )
        return State(alone + soil @ (slope.moisture_by_groundwater * water), water)

    return solve


def solve_linearised(
    p: Parameters, climate: Weather, states: State, right: State, damping: ArrayLike = 0.0
) -> State:
    """Solve with the Jacobian of `residual`, for `right` over `(columns, times, cells)`."""
    times = len(states.moisture)
    within, start = _time_derivative(climate, times)
    periodic = within.at[:, -1].add(start) + damping * jnp.eye(times)
    solve = _solver(_jacobians(p, climate, states), periodic)
    return jax.tree.map(jnp.transpose, solve(jax.tree.map(jnp.transpose, right)))


def _change_between(p: Parameters, old: State, new: State) -> Array:
    """The largest change in the logarithm of what must stay positive. Infinite if one does not."""

    def positive(state: State) -> Array:
        depth = vadose_depth(p, state)
        return jnp.stack([p.porosity - state.moisture, state.moisture, depth, state.groundwater])

    change = jnp.abs(jnp.log(positive(new) / positive(old)))
    return jnp.where(jnp.isnan(change), jnp.inf, change).max()


@partial(quick_jit, static=["steps_per_month"])
def annual_cycle(
    parameters: Parameters, climate: Weather, start: State, steps_per_month: int = 1
) -> Cycle:
    """The cycle that a hillslope settles on, without waiting centuries for it. Needs float64.

    Implicit steps in a slow pseudo-time lengthen until they are Newton's. They follow the true
    path only roughly, so a `start` near a repellor may end on either side of it. The gradient is
    that of the exact cycle, by the implicit function theorem.
    """
    times = climate.days.size * steps_per_month * NODES.size
    p, weather, first = jax.lax.stop_gradient((parameters, climate, start))

    def relax(carry: tuple) -> tuple:
        states, days, _, count = carry
        step = _cancelling(p, weather, states, residual(p, weather, states), 1 / days)
        proposed = jax.tree.map(jnp.add, states, step)
        change = _change_between(p, states, proposed)
        states = jax.tree.map(partial(jnp.where, change < 2 * _SAFE_CHANGE), proposed, states)
        settled = (days >= _NEWTON_PSEUDO_STEP) & (change < 1e-7)
        growth = jnp.clip(_SAFE_CHANGE / change, 0.2, jnp.where(change < 0.01, 30.0, 3.0))
        return states, jnp.minimum(days * growth, _NEWTON_PSEUDO_STEP), settled, count + 1

    def unfinished(carry: tuple) -> Array:
        _, days, settled, count = carry
        return ~settled & (count < _MOST_RELAXATIONS) & (days > 1e-6)

    steady = jax.tree.map(lambda values: jnp.tile(values, (times, 1)), first)
    states, _, converged, _ = jax.lax.while_loop(
        unfinished, relax, (steady, _FIRST_PSEUDO_STEP, jnp.array(False), 0)
    )
    return Cycle(_as_root(parameters, climate, states), converged)


def _cancelling(
    p: Parameters, climate: Weather, states: State, error: State, damping: ArrayLike = 0.0
) -> State:
    """The change of a cycle that cancels an error in its residual, to first order."""
    column = jax.tree.map(lambda each: -each[None], error)
    return jax.tree.map(lambda each: each[0], solve_linearised(p, climate, states, column, damping))


@jax.custom_jvp
def _as_root(p: Parameters, climate: Weather, states: State) -> State:
    """`states` as they are, with the derivative that keeps their residual zero."""
    return states


@_as_root.defjvp
def _root_derivative(primals: tuple, tangents: tuple) -> tuple[State, State]:
    p, climate, _ = primals
    states = _as_root(*primals)
    _, error = jax.jvp(partial(residual, states=states), (p, climate), tangents[:2])
    return states, _cancelling(p, climate, states, error)


def monodromy(p: Parameters, climate: Weather, states: State) -> Array:
    """How a year carries a small departure from a cycle. Moisture comes first, then groundwater."""
    times, cells = states.moisture.shape

    def step(departures: State, now: tuple[Jacobian, Array]) -> tuple[State, None]:
        slopes = _SLOPES / now[1][0]
        right = State(*(slopes.sum(axis=1)[:, None] * each[:, None] for each in departures))
        return State(*(each[:, -1] for each in _solver(now[0], slopes)(right))), None

    steps = jax.tree.map(
        lambda values: values.reshape(-1, NODES.size, *values.shape[1:]),
        (_jacobians(p, climate, states), _step_days(climate, times)),
    )
    identity = State(*jnp.eye(2 * cells).reshape(2, cells, 2 * cells))
    return jnp.concatenate(jax.lax.scan(step, identity, steps)[0])


@quick_jit
def floquet_multipliers(parameters: Parameters, climate: Weather, states: State) -> Array:
    """The factors by which departures from a cycle grow in a year, largest in size first."""
    values = jnp.linalg.eigvals(monodromy(parameters, climate, states))
    return values[jnp.argsort(-jnp.abs(values))]


@quick_jit
def monthly_budget(p: Parameters, climate: Weather, states: State) -> tuple[Fluxes, Array]:
    """A cycle's totals for each month (m), and the water that each month leaves unexplained (m)."""
    (times, cells), months = states.moisture.shape, climate.days.size
    shape = geometry(p, cells)
    _, fluxes = jax.vmap(partial(rates, p, shape))(_at_times(climate, times), states)
    weights = _step_days(climate, times) * np.tile(_WEIGHTS, times // NODES.size)
    totals = Fluxes(*((weights * rate).reshape(months, -1).sum(axis=1) for rate in fluxes))
    stored = storage(p, shape, states).reshape(months, -1)[:, -1]
    return totals, stored - jnp.roll(stored, 1) - totals.gain
