"""What a cell carries from one day to the next."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from awrax_kernels.awral.cell import Cell, Vegetation
from awrax_kernels.awral.physics import Physics
from awrax_kernels.awral.seasons import INITIAL_WARMTH
from awrax_kernels.awral.variables import STATES, in_use

INITIAL_GROUNDWATER = 100.0  # mm
INITIAL_LAI = 2.0


class HruState(NamedTuple):
    """One HRU's soil water (mm) and leaf mass (kg m-2)."""

    top: Array
    shallow: Array
    deep: Array
    leaf_mass: Array


class State(NamedTuple):
    """The shallow-rooted and deep-rooted HRUs, and the stores that they share (mm)."""

    grass: HruState
    trees: HruState
    groundwater: Array
    stream: Array
    confined: Array | None = None
    snow: Array | None = None
    in_transit: tuple[Array, ...] = ()
    tree_fraction: Array | None = None
    """Yesterday's, where it changes."""
    slow: Array | None = None
    snow_bands: tuple[Array, ...] = ()
    """The parts of `snow` that lie in the lowest band and the highest."""
    warmth: Array | None = None


def named_state(state: State, physics: Physics) -> dict[str, Array]:
    """A state under the Bureau's names."""
    return dict(zip(in_use(STATES, physics), jax.tree.leaves(state), strict=True))


def state_from_names(named: Mapping[str, Array]) -> State:
    """The inverse of `named_state`."""
    basic = [named[name] for name, each in STATES.items() if not each.needs]

    def of(option: str) -> tuple[Array, ...]:
        return tuple(named[k] for k, each in STATES.items() if option in each.needs and k in named)

    return State(
        grass=HruState(*basic[:4]),
        trees=HruState(*basic[4:8]),
        groundwater=basic[8],
        stream=basic[9],
        confined=named.get("sgc"),
        snow=named.get("swe"),
        in_transit=of("lag"),
        tree_fraction=named.get("f_tree"),
        slow=named.get("sl"),
        snow_bands=of("snow_bands"),
        warmth=named.get("warmth"),
    )


def default_state(cell: Cell, physics: Physics) -> State:
    """Table 1 of the report: soils half full, 100 mm of groundwater, and an LAI of 2."""
    layers = cell.ground.top, cell.ground.shallow, cell.ground.deep
    top, shallow, deep = (layer.capacity / 2 for layer in layers)

    def hru(plants: Vegetation) -> HruState:
        leaf_mass = jnp.broadcast_to(INITIAL_LAI / plants.foliage.specific_leaf_area, top.shape)
        return HruState(top, shallow, deep, leaf_mass)

    empty = jnp.zeros_like(top)
    return State(
        grass=hru(cell.grass),
        trees=hru(cell.trees),
        groundwater=jnp.full_like(top, INITIAL_GROUNDWATER),
        stream=empty,
        confined=empty if cell.aquifer.confined else None,
        snow=empty if cell.snowpack else None,
        in_transit=(empty,) * len(cell.unit_hydrograph[1:]),
        tree_fraction=cell.tree_fraction if "f_tree" in physics.options else None,
        slow=empty if cell.paths else None,
        snow_bands=(empty, empty) if "snow_bands" in physics.options else (),
        warmth=jnp.full_like(top, INITIAL_WARMTH) if cell.memory else None,
    )


def or_default(state: State, cell: Cell, physics: Physics) -> State:
    """The state, with the default in place of each NaN."""
    return jax.tree.map(
        lambda given, usual: jnp.where(jnp.isnan(given), usual, given),
        state,
        default_state(cell, physics),
    )


def cell_mean(tree_fraction: Array, grass: Array, trees: Array) -> Array:
    """The mean of the two HRUs, by area."""
    return (1 - tree_fraction) * grass + tree_fraction * trees


def tree_fraction_of(cell: Cell, state: State) -> Array:
    return cell.tree_fraction if state.tree_fraction is None else state.tree_fraction


def stored_water(state: State, tree_fraction: Array) -> Array:
    """All the water in a cell (mm)."""
    grass, trees = (hru.top + hru.shallow + hru.deep for hru in (state.grass, state.trees))
    shared = state.groundwater, state.stream, state.confined, state.snow, state.in_transit
    return sum(jax.tree.leaves((shared, state.slow)), cell_mean(tree_fraction, grass, trees))


def water_gained(before: State, after: State, tree_fraction: Array) -> Array:
    """The change in storage (mm), store by store so that it keeps its digits."""
    return stored_water(jax.tree.map(jnp.subtract, after, before), tree_fraction)


def store_outputs(cell: Cell, state: State, physics: Physics) -> dict[str, Array]:
    """The entries of `OUTPUTS` that follow from a state alone."""
    grass, trees, aquifer = state.grass, state.trees, cell.aquifer
    tree_fraction = tree_fraction_of(cell, state)
    rise = state.groundwater * aquifer.head_per_mm
    outputs = named_state(state, physics) | {
        "s0": cell_mean(tree_fraction, grass.top, trees.top),
        "ss": cell_mean(tree_fraction, grass.shallow, trees.shallow),
        "sd": cell_mean(tree_fraction, grass.deep, trees.deep),
        "storage": stored_water(state, tree_fraction),
        "head": aquifer.base + rise,  # 36
        "depth_to_water": aquifer.mean_rise - rise,
    }
    if aquifer.confined and state.confined is not None:
        outputs["head_confined"] = aquifer.base + state.confined * aquifer.confined.head_per_mm
    return outputs
