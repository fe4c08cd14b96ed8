"""Each HRU's leaves and albedo: modelled, or moved to match an observed mean for the cell.

A satellite sees both HRUs at once. The model keeps growing its own leaves, and those decide how
an observation is shared between the two. So the model's own mean, fed back, changes nothing.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from awrax_kernels._numerics import TINY, greater
from awrax_kernels.awral.cell import Cell
from awrax_kernels.awral.phenology import canopy_cover
from awrax_kernels.awral.state import HruState, cell_mean
from awrax_kernels.core.model import Named
from awrax_kernels.weather.atmosphere import Weather
from awrax_kernels.weather.radiation import albedo

LEAST_GAP = 1e-6  # keeps the leaf area finite at full cover

Pair = tuple[Array, Array]
"""Of the shallow-rooted and the deep-rooted HRU."""


class SurfaceProperties(NamedTuple):
    """One HRU at the start of a day."""

    leaf_area: Array
    cover: Array
    albedo: Array


def surface_properties(
    cell: Cell, state: Named, weather: Weather, tree_fraction: Array
) -> tuple[SurfaceProperties, SurfaceProperties]:
    """Both HRUs. With LAI or FPAR alone, equations 78-80 give the other."""
    plants, hrus = (cell.grass, cell.trees), (HruState.of(state, "sr"), HruState.of(state, "dr"))
    leaves = [each.foliage for each in plants]
    per_mass = [each.specific_leaf_area for each in leaves]
    mean = partial(cell_mean, tree_fraction)

    mass = [hru.mleaf for hru in hrus]
    leaf_area = mass[0] * per_mass[0], mass[1] * per_mass[1]
    if weather.lai is not None:
        leaf_area = _matched(leaf_area, mean, weather.lai, bounded=False)
        mass = list(map(jnp.divide, leaf_area, per_mass))
    cover = canopy_cover(leaves[0], mass[0]), canopy_cover(leaves[1], mass[1])
    if weather.fpar is not None:
        cover = _matched(cover, mean, weather.fpar, bounded=True)
        if weather.lai is None:
            grass, trees = (
                -each.reference_mass
                * each.specific_leaf_area
                * jnp.log(greater(1 - part, LEAST_GAP))
                for each, part in zip(leaves, cover, strict=True)
            )
            leaf_area = grass, trees

    grass, trees = (
        albedo(each.surface, part, hru.s0 * cell.ground.top.wetness_per_mm)
        for each, part, hru in zip(plants, cover, hrus, strict=True)
    )
    if weather.albedo is not None:
        grass, trees = _matched((grass, trees), mean, weather.albedo, bounded=True)
    return SurfaceProperties(leaf_area[0], cover[0], grass), SurfaceProperties(
        leaf_area[1], cover[1], trees
    )


def with_tree_fraction(state: Named, new: Array) -> Named:
    """Move land between the HRUs. It takes its soil water with it, and not its leaves."""
    change, moved = new - state["f_tree"], {"f_tree": new}
    for hru, other, gain, area in ("sr", "dr", -change, 1 - new), ("dr", "sr", change, new):
        share = greater(gain, 0.0) / greater(area, TINY)
        for layer in "s0", "ss", "sd":
            own, theirs = state[f"{layer}_{hru}"], state[f"{layer}_{other}"]
            moved[f"{layer}_{hru}"] = own + share * (theirs - own)
    return state | moved


def _matched(
    modelled: Pair, mean: Callable[[Array, Array], Array], observed: Array, bounded: bool
) -> Pair:
    """Lower both in proportion. Raise both equally, or if `bounded`, by their gaps to 1."""
    own = mean(*modelled)
    excess = observed - own

    def moved(value: Array) -> Array:
        rise = (1 - value) / greater(1 - own, TINY) if bounded else 1
        return value + excess * jnp.where(excess < 0, value / greater(own, TINY), rise)

    return moved(modelled[0]), moved(modelled[1])
