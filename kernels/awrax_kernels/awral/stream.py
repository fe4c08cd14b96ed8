"""The surface water store (equations 39-41), and a unit hydrograph that delays its outflow."""

from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from awrax_kernels._numerics import TINY, drained_fraction, greater, lesser
from awrax_kernels.awral.hybrid import Revised
from awrax_kernels.awral.variables import LONGEST_LAG


class Paths(NamedTuple):
    """Two ways to the outlet, in the units of `PARAMETERS`."""

    slow_share: Array
    slow_intake: Array
    slow_release: Array
    """1 - exp(-slow_rate)."""
    flood_depth: Array


def release_fraction(intercept: Array, scale: Array, mean_potential_evaporation: Array) -> Array:
    """1 - exp(-Kr), from equations 40 and 41."""
    return drained_fraction(intercept + scale * mean_potential_evaporation)


def update_stream(
    store: Array, inflow: Array, release_fraction: Array, revised: Revised = lambda flux, _: flux
) -> tuple[Array, Array]:
    """The store at the end of the day, and the day's streamflow (mm)."""
    held = store + inflow
    flow = revised(release_fraction * held, held)
    return held - flow, flow


def hastened(release: Array, store: Array, depth: Array) -> Array:
    """A store's release fraction, whose odds grow with its water and have doubled at `depth`."""
    extra = release * greater(store, 0.0) / depth
    return (release + extra) / (1 + extra)


def update_paths(
    paths: Paths,
    quick: Array,
    slow: Array,
    runoff: Array,
    release: Array,
    revised: Revised = lambda flux, _: flux,
) -> tuple[Array, Array, Array]:
    """The quick and slow stores at the end of the day, and their joint outflow (mm)."""
    diverted = paths.slow_share * runoff * paths.slow_intake / (paths.slow_intake + runoff)
    slow, slow_flow = update_stream(slow, diverted, paths.slow_release)
    rest = runoff - diverted
    quick, quick_flow = update_stream(
        quick, rest, hastened(release, quick + rest, paths.flood_depth), revised
    )
    return quick, slow, quick_flow + slow_flow


def channel_loss(most: Array, flow: Array) -> Array:
    """Nearly all of a trickle, and at `most` a fixed depth of a flood (mm)."""
    return flow * most / greater(most + flow, TINY)


def update_pools(
    store: Array, flow: Array, depth: Array, demand: Array
) -> tuple[Array, Array, Array]:
    """Their water at the end of the day, what evaporated, and what flows on (mm)."""
    evaporated = lesser(greater(demand, 0.0), store + flow)
    kept = lesser(held := store + flow - evaporated, depth)
    return kept, evaporated, held - kept


def unit_hydrograph(centre: Array, width: Array) -> tuple[Array, ...]:
    """The shares of a day's flow that arrive on it and on each later day.

    They are steps of a logistic S-curve. The first and last take its tails, so they sum to 1.
    """
    arrived = [jax.nn.sigmoid((day + 0.5 - centre) / width) for day in range(LONGEST_LAG)]
    curve = jnp.zeros_like(centre), *arrived, jnp.ones_like(centre)
    return tuple(jnp.maximum(later - earlier, 0) for earlier, later in pairwise(curve))
