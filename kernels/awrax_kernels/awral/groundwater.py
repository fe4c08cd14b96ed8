"""One cell's aquifers and its hypsometric curve (equations 31-34, 36-38)."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from awrax_kernels._numerics import greater, lesser
from awrax_kernels.awral.physics import Physics
from awrax_kernels.lateral.flow import drawable
from awrax_kernels.weather.atmosphere import Weather

# A flat stretch of the curve becomes a ramp this high (m), so that nothing divides by zero.
LEAST_RISE = 1e-9


class Confined(NamedTuple):
    """The aquifer beneath."""

    head_per_mm: Array
    """1 / (1000 Sc) (37)."""
    leakage_rate: Array
    """1 / t_eq (d-1)."""


class Aquifer(NamedTuple):
    """A cell's groundwater."""

    head_per_mm: Array
    """1 / (1000 n): metres of head for each mm stored (38)."""
    baseflow_fraction: Array
    """1 - exp(-Kg) in equation 32."""
    heights: tuple[Array, ...]
    """The top of each stretch of the curve, above the cell's lowest point (m)."""
    area_per_metre: tuple[Array, ...]
    """The slope of each stretch (m-1)."""
    base: Array
    """Hb: the cell's lowest point, above sea level (m)."""
    mean_rise: Array
    """The mean land surface, above that point (m)."""
    depth: Array | None
    """How far below that point a head can be drawn (m)."""
    confined: Confined | None


class AquiferDay(NamedTuple):
    """The store at the end of the day, and what left it (mm)."""

    store: Array
    baseflow: Array
    evaporation: Array
    transpiration: Array


class Exchanges(NamedTuple):
    """Both stores after the day's exchanges, and what moved (mm)."""

    unconfined: Array
    confined: Array | None
    river_recharge: Array
    pumped: Array
    shortfall: Array
    leakage: Array


def mean_rise(elevation: Array, percentile: Array) -> Array:
    """The mean of a hypsometric curve, above its lowest point (m)."""
    return jnp.trapezoid(elevation - elevation[0], percentile / 100, axis=0)


def hypsometric_ramps(
    elevation: Array, percentile: Array
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """A curve of elevations, as the heights and slopes of strictly rising stretches."""
    nudge = 1 + 4 * jnp.finfo(elevation.dtype).eps
    heights, slopes = [], []
    below = jnp.zeros_like(elevation[0])
    for point in range(1, len(elevation)):
        height = greater(elevation[point] - elevation[0], below * nudge + LEAST_RISE)
        heights.append(height)
        slopes.append((percentile[point] - percentile[point - 1]) / (100 * (height - below)))
        below = height
    return tuple(heights), tuple(slopes)


def area_below(aquifer: Aquifer, height: Array) -> Array:
    """The fraction of the cell that lies below a height: a sum of ramps, with no search."""
    area = jnp.zeros_like(height)
    reached = lesser(height, 0.0)
    for top, slope in zip(aquifer.heights, aquifer.area_per_metre, strict=True):
        start, reached = reached, lesser(height, top)
        area += slope * (reached - start)
    return lesser(area, 1.0)


def update_aquifer(
    aquifer: Aquifer,
    store: Array,
    recharge: Array,
    evaporation: Array,
    transpiration: Array,
    physics: Physics,
    revised: Callable[[Array, Array], Array] = lambda flux, _: flux,
) -> AquiferDay:
    """Add recharge, then take baseflow, evaporation and transpiration, in that order."""
    store = store + recharge
    baseflow = revised((held := greater(store, 0.0)) * aquifer.baseflow_fraction, held)
    store = store - baseflow
    if not physics.groundwater_overdraft or "no_overdraft" in physics.options:
        available = greater(store, 0.0)
        evaporation = lesser(evaporation, available)
        transpiration = lesser(transpiration, available - evaporation)
    return AquiferDay(store - evaporation - transpiration, baseflow, evaporation, transpiration)


def exchange(aquifer: Aquifer, store: Array, confined: Array | None, today: Weather) -> Exchanges:
    """Add river water, pump what is there, and then let the aquifers leak (33, 34)."""
    recharge = pumped = shortfall = leakage = jnp.zeros_like(store)
    for inflow in today.river_loss, today.overbank:
        if inflow is not None:
            store, recharge = store + inflow, recharge + inflow

    def pump(held: Array, demand: Array | None, head_per_mm: Array) -> Array:
        nonlocal pumped, shortfall
        if demand is None or aquifer.depth is None:
            return held
        taken = lesser(demand, drawable(held, head_per_mm, aquifer.depth))
        pumped, shortfall = pumped + taken, shortfall + (demand - taken)
        return held - taken

    store = pump(store, today.pumping, aquifer.head_per_mm)
    if aquifer.confined and confined is not None:
        upper, lower = aquifer.head_per_mm, aquifer.confined.head_per_mm
        confined = pump(confined, today.pumping_confined, lower)
        to_equilibrium = (confined * lower - store * upper) / (lower + upper)
        leakage = to_equilibrium * aquifer.confined.leakage_rate
        store, confined = store + leakage, confined - leakage
    return Exchanges(store, confined, recharge, pumped, shortfall, leakage)
