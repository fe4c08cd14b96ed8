"""A day of lateral flow in one aquifer (equations 35-37). Arrays here are maps.

A day is taken in stages of the Runge-Kutta-Legendre method (Meyer, Balsara and Aslam 2014). One
stage is the report's explicit step, and the stable limit grows as the square of the stages. Every
stage moves water along links, so volume is conserved whatever their number. There is no solver
to converge, and nothing is summed over the map, so the order of the cells cannot change a result.
"""

from functools import reduce
from math import ceil, sqrt
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from awrax_kernels._numerics import TINY, greater, lesser
from awrax_kernels.lateral.grid import LINK_ENDS, LINK_STEPS, Grid

MOST_STAGES = 128

Links = tuple[Array, ...]
"""A map for each entry of `LINK_ENDS`, with a rim of zeros. A link lies at its first end."""
Nearby = list[Array]
"""A value for each of `NEIGHBOURS`, or for each of `OWN_LINKS`."""

NEIGHBOURS = ((0, 0), *((side * y, side * x) for y, x in LINK_STEPS for side in (1, -1)))
"""The rows and columns from a cell to itself, and then to the far end of each of its links."""
OWN_LINKS = tuple(
    (kind, back * y, back * x) for kind, (y, x) in enumerate(LINK_STEPS) for back in (0, -1)
)
"""Which of `Links` holds each of a cell's links, and the rows and columns to it."""


class Network(NamedTuple):
    """An aquifer's links, and what is constant in its cells."""

    conductance: Links
    """T zeta (m2 d-1)."""
    head_per_volume: Array
    """Metres of head for each m3, and zero where the head is held."""
    base: Array
    """The height from which a cell's rise is measured (m)."""


def stable_rate(stages: int) -> float:
    """The fastest that a cell may trade its head with its neighbours (d-1).

    It is half of the method's limit, so that a single stage never overshoots.
    """
    return stages * (stages + 1) / 4


def stages_for(rate: float) -> int:
    """The fewest stages whose `stable_rate` covers a rate."""
    return max(1, ceil((sqrt(1 + 16 * rate) - 1) / 2))


def make_network(grid: Grid, transmissivity: Array, head_per_volume: Array, base: Array) -> Network:
    """Link cells by the harmonic mean of their transmissivities."""
    conductance = []
    for factor, (near, far) in zip(grid.shape_factors, LINK_ENDS, strict=True):
        own, other = transmissivity[near], transmissivity[far]
        mean = 2 * own * (other / greater(own + other, TINY))
        conductance.append(
            jnp.pad(factor * mean, [(1 + (c.start or 0), 1 - (c.stop or 0)) for c in near])
        )
    return Network(tuple(conductance), head_per_volume, base)


def trading_rate(network: Network) -> Array:
    """The share of a cell's excess head that would flow out in a day at the starting rate."""
    return reduce(jnp.add, _links_around(network.conductance)) * network.head_per_volume


def limited(network: Network, stages: int) -> Network:
    """Narrow the links of cells that are too quick for the stages, so that any value is stable."""
    allowed = stable_rate(stages) / greater(trading_rate(network), stable_rate(stages))
    own, *others = _around(allowed)
    pairs = zip(network.conductance, others[::2], strict=True)
    links = (each * jnp.pad(lesser(own, other), 1) for each, other in pairs)
    return network._replace(conductance=tuple(links))


def lateral_inflow(
    network: Network, rise: Array, source: Array, available: Array, stages: int
) -> Array:
    """The day's net inflow to each cell (m3).

    `rise` is the head above the base at the start of the day, and `source` what the cell's own
    processes add to it (m). They act throughout the day, so a steady state is exact. A cell's links
    are narrowed where it would otherwise lose more than is `available` (m3).
    """
    falls = head_falls(_around(network.base), _around(rise))
    links = _links_around(network.conductance)
    links = narrowed(links, falls, _around(affordable_share(links, falls, available)))
    weight, starting = stage_weight(stages), inflow(links, falls)

    def stage(done: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], None]:
        moved = head_change(done[0], network.head_per_volume, source, number, weight)
        return next_stage(links, _around(moved), starting, done, number, weight), None

    if stages == 1:
        return starting
    later = jnp.arange(2, stages + 1, dtype=rise.dtype)
    return lax.scan(stage, (weight * starting, weight * starting), later)[0][0]


def head_falls(base: Nearby, rise: Nearby) -> Nearby:
    """Along each link. The two are differenced apart, or a high base would swallow a small rise."""
    return list(map(jnp.add, _falls(base), _falls(rise)))


def affordable_share(links: Nearby, falls: Nearby, available: Array) -> Array:
    """How much of its outflow a cell can supply."""
    outflow = reduce(jnp.add, map(jnp.multiply, links, (greater(fall, 0.0) for fall in falls)))
    short = outflow > available
    return jnp.where(short, jnp.where(short, available, 0) / greater(outflow, TINY), 1)


def narrowed(links: Nearby, falls: Nearby, shares: Nearby) -> Nearby:
    """Each link takes the `affordable_share` of its higher end."""
    own, *others = shares
    return [
        each * jnp.where(fall > 0, own, other)
        for each, fall, other in zip(links, falls, others, strict=True)
    ]


def inflow(links: Nearby, falls: Nearby) -> Array:
    """Net, over all of a cell's links (m3 d-1)."""
    return -reduce(jnp.add, map(jnp.multiply, links, falls))


def stage_weight(stages: int) -> float:
    """The first stage's share of the day."""
    return 2 / (stages * (stages + 1))


def head_change(
    total: Array, head_per_volume: Array, source: Array, number: Array, weight: ArrayLike
) -> Array:
    """By the start of a stage (m), from the inflow so far and the cell's own processes."""
    return total * head_per_volume + weight * number * (number - 1) / 2 * source


def next_stage(
    links: Nearby,
    moved: Nearby,
    starting: Array,
    done: tuple[Array, Array],
    number: Array,
    weight: ArrayLike,
) -> tuple[Array, Array]:
    """`done` after one more stage: the inflow so far, and the last stage's part of it."""
    total, last = done
    rate = starting + inflow(links, _falls(moved))
    step = ((number - 1) * last + (2 * number - 1) * weight * rate) / number
    return total + step, step


def _around(values: Array) -> list[Array]:
    """The values of each cell's `NEIGHBOURS`."""
    # Stored once with a rim, so that each neighbour is a plain slice and not a computation.
    rimmed, (rows, columns) = lax.optimization_barrier(jnp.pad(values, 1)), values.shape
    return [rimmed[1 + y : 1 + y + rows, 1 + x : 1 + x + columns] for y, x in NEIGHBOURS]


def _links_around(conductance: Links) -> list[Array]:
    """Each cell's eight links, from the rimmed arrays of `Network`."""
    rows, columns = (size - 2 for size in conductance[0].shape)
    return [conductance[kind][1 + y :, 1 + x :][:rows, :columns] for kind, y, x in OWN_LINKS]


def _falls(around: list[Array]) -> list[Array]:
    return [around[0] - other for other in around[1:]]


def drawable(store: Array, head_per_mm: Array, depth: Array) -> Array:
    """The water above an aquifer's floor (mm)."""
    return greater(store + depth / head_per_mm, 0.0)
