"""The steady distributions of the water table and the zero-flux surface: equations 35 to 37.

Against the deficit `W`, storms are exponential jumps, and equation 35 is `p(W) = q / loss`. Here
`q = C exp(W / storm_depth - integral of rate dt)` is how often a drying front passes that level.
A cell's probability is then the integral of `q` over the time that drying takes to cross it. That
form stays finite at the lower bound, where the density itself may be infinite.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from awrax_kernels._numerics import TINY, greater, lesser
from awrax_kernels.watertable._solving import log_of_mean, rising_curve
from awrax_kernels.watertable.column import (
    Column,
    Shape,
    column_of,
    front_under,
    lower_bound,
    profile,
    specific_yield,
    uptake,
    zero_flux,
)
from awrax_kernels.watertable.parameters import MM_PER_M, Number, Parameters
from awrax_kernels.watertable.recharge import log_recharge_rate

CELLS = 512
_EVEN_SHARE = 0.3  # of the cells are spread without regard to where the probability lies


class Level(NamedTuple):
    """The terms of equation 34 with the front at one depth, or at several."""

    front: Array
    zero_flux_depth: Array
    deficit: Array
    log_loss: Array
    """Of uptake less lateral inflow (mm/d)."""
    log_rate: Array
    """Of recharge events (1/d)."""


class Distribution(NamedTuple):
    """The steady state on a mesh of depths. Its last cell reaches down to the lower bound."""

    column: Column
    bound: Array
    """The deepest front (m)."""
    levels: Level
    """At the top of each cell."""
    log_crossings: Array
    """Of how often the front falls past the top of each cell (1/d)."""
    log_mass: Array
    """Of each cell's probability."""

    @property
    def edges(self) -> Array:
        """The water table's depth at each cell's top, and at the lower bound (m)."""
        return jnp.append(self.levels.front, self.bound) + self.column.fringe

    @property
    def cumulative(self) -> Array:
        """The probability above each of `edges`."""
        total = jnp.cumsum(jnp.exp(self.log_mass))
        return jnp.append(jnp.zeros(1, total.dtype), total / total[-1])

    def mean(self, values: Array) -> Array:
        """The expectation of a quantity that is given at the top of each cell."""
        below = jnp.append(values[1:], values[-1])
        return jnp.sum(jnp.exp(self.log_mass) * (values + below)) / 2


@partial(jax.jit, static_argnames="cells")
def distribution(site: Parameters, cells: int = CELLS) -> Distribution:
    """The steady distribution of a site's water table."""
    return distribution_under(column_of(site), profile, cells)


def distribution_under(column: Column, shape: Shape, cells: int) -> Distribution:
    """The same for any relation of the column's state to the front's depth."""
    bound = lower_bound(column, shape)
    # A first pass finds where the probability lies. No gradient depends on the choice of mesh.
    even = jnp.linspace(0.0, 1.0, cells // 3 + 1, dtype=bound.dtype)
    rough = _on_mesh(*jax.lax.stop_gradient((column, bound)), shape, even[:-1])
    weight = jnp.pad(jnp.exp(rough.log_mass / 3), 1, "edge")
    weight = weight[:-2] + 2 * weight[1:-1] + weight[2:]
    weight = (1 - _EVEN_SHARE) * weight / weight.sum() + _EVEN_SHARE / weight.size
    reached = jnp.append(even[0], jnp.cumsum(weight))
    wanted = jnp.arange(cells, dtype=bound.dtype) / cells
    return _on_mesh(column, bound, shape, jax.lax.stop_gradient(jnp.interp(wanted, reached, even)))


def _on_mesh(column: Column, bound: Array, shape: Shape, places: Array) -> Distribution:
    # The distribution is steepest at its two ends, so equal steps in `places` crowd there.
    to_bound = bound * jnp.sin(jnp.pi / 2 * (1 - places)) ** 2
    # The density jumps at the critical depth, so the nearest edge is moved onto it.
    to_critical = bound - column.critical_depth
    nearest = jnp.argmin(jnp.abs(to_bound - to_critical))
    moved = (jnp.arange(places.size) == nearest) & (nearest > 0) & (to_critical > 0)
    to_bound = jnp.where(moved, to_critical, to_bound)
    levels = jax.vmap(partial(_level, column, bound, shape))(to_bound)
    upper, lower = (_pick(levels, part) for part in (slice(-1), slice(1, None)))
    log_days, change = _drying(column, upper, lower)
    # Summing from the densest level outwards keeps the logs small where they matter, in float32.
    peak = jnp.argmax(jnp.append(0.0, jnp.cumsum(change)))
    above = jnp.arange(change.size) < peak
    log_crossings = jnp.append(0.0, jnp.cumsum(jnp.where(above, 0.0, change)))
    log_crossings -= jnp.append(jax.lax.cumsum(jnp.where(above, change, 0.0), reverse=True), 0.0)
    log_mass = log_days + log_of_mean(log_crossings[:-1], log_crossings[1:])
    # A front that enters the last cell stays until the next recharge.
    log_mass = jnp.append(log_mass, log_crossings[-1] - levels.log_rate[-1])
    log_total = logsumexp(log_mass)
    return Distribution(column, bound, levels, log_crossings - log_total, log_mass - log_total)


def _level(column: Column, bound: Array, shape: Shape, to_bound: Array) -> Level:
    front = greater(bound - to_bound, 0.0)
    top, deficit = shape(column, front)
    # The loss is zero at the bound. Counting from there keeps it positive under rounding.
    more_uptake = uptake(column, top) - uptake(column, shape(column, bound).zero_flux_depth)
    less_inflow = column.site.lateral_conductance * MM_PER_M * to_bound
    log_loss = jnp.log(greater(more_uptake, 0.0) + less_inflow)
    return Level(front, top, deficit, log_loss, log_recharge_rate(column, top))


def _pick(levels: Level, index: slice | Array) -> Level:
    return Level(*(values[index] for values in levels))


def _drying(column: Column, upper: Level, lower: Level) -> tuple[Array, Array]:
    """The log of the days that drying takes between two levels, and the change in log `q`."""
    water = greater(lower.deficit - upper.deficit, TINY)
    log_days = jnp.log(water) - log_of_mean(upper.log_loss, lower.log_loss)
    storms = jnp.exp(log_days + log_of_mean(upper.log_rate, lower.log_rate))
    return log_days, water / column.site.storm_depth - storms


@jax.jit
def density(steady: Distribution, depth: Number) -> Array:
    """The density of the water table's depth (1/m): equations 35 and 36."""
    column, front = steady.column, jnp.asarray(depth) - steady.column.fringe

    def at(front: Array) -> Array:
        inside = (front > 0) & (front < steady.bound)
        front = jnp.where(inside, front, steady.bound / 2)
        cell = jnp.searchsorted(steady.levels.front, front, side="right") - 1
        here = _level(column, steady.bound, profile, steady.bound - front)
        _, change = _drying(column, _pick(steady.levels, cell), here)
        per_mm = jnp.exp(steady.log_crossings[cell] + change - here.log_loss)
        return jnp.where(inside, per_mm * MM_PER_M * specific_yield(column, front), 0.0)

    return jnp.vectorize(at)(front)


@jax.jit
def zero_flux_density(steady: Distribution, depth: Number) -> Array:
    """The density of the zero-flux surface's depth (1/m), apart from its atom: equation 37."""
    column, depth = steady.column, jnp.asarray(depth)
    front = front_under(column, greater(depth, 0.0))
    slope = jnp.where(depth > 0, zero_flux(column, front)[1], 0.0)
    below = slope > 0
    return jnp.where(below, density(steady, front + column.fringe) / jnp.where(below, slope, 1), 0)


def probability_above(steady: Distribution, depth: Number) -> Array:
    """The probability that the water table is no deeper than `depth` (m)."""
    return lesser(rising_curve(depth, steady.edges, steady.cumulative), 1.0)  # or it may round up


def zero_flux_probability_above(steady: Distribution, depth: Number) -> Array:
    """The same for the zero-flux surface. At zero it is the atom of section 5."""
    front = front_under(steady.column, jnp.asarray(depth))
    return probability_above(steady, front + steady.column.fringe)


def quantile(steady: Distribution, probability: Number) -> Array:
    """The depth (m) that the water table is above for this share of the time."""
    return rising_curve(probability, steady.cumulative, steady.edges)
