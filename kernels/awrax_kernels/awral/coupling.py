"""Join the cells' aquifers: after each cell's own step, water flows between them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from awrax_kernels.awral.cell import Cell
from awrax_kernels.awral.grid import Grid
from awrax_kernels.awral.groundwater import drawable
from awrax_kernels.awral.lateral import Network, lateral_inflow, limited, make_network, trading_rate
from awrax_kernels.awral.physics import Physics
from awrax_kernels.awral.state import State, store_outputs, tree_fraction_of, water_gained

TRANSMISSIVITIES = ("transmissivity", "transmissivity_confined")
STORES = ("groundwater", "confined")


class Layout(NamedTuple):
    """How values pass between the cells at hand and the whole map."""

    to_map: Callable[[Array], Array]
    to_cells: Callable[[Array], Array]


class Joined(NamedTuple):
    """One aquifer of all cells."""

    network: Network
    head_per_mm: Array
    held_store: Array
    """The store that gives the fixed head (mm), and NaN where the head is free."""
    volume_per_mm: Array


def whole_layout(grid: Grid) -> Layout:
    """For all the cells, in one flat array."""
    return Layout(
        lambda values: values.at[grid.cell].get(mode="promise_in_bounds"),
        lambda values: values.ravel().at[grid.place].get(mode="promise_in_bounds"),
    )


def join(cells: Cell, maps: Mapping[str, Array], grid: Grid, layout: Layout) -> list[Joined]:
    """The unconfined aquifer, and then any confined one."""
    aquifer = cells.aquifer
    shape, dtype = aquifer.base.shape, aquifer.base.dtype
    grid = grid._replace(shape_factors=[jnp.asarray(each, dtype) for each in grid.shape_factors])
    volume_per_mm = layout.to_cells(jnp.broadcast_to(grid.area / 1000, grid.cell.shape)).astype(
        dtype
    )
    fixed_head = jnp.broadcast_to(maps.get("fixed_head", jnp.nan), shape)
    free = jnp.isnan(fixed_head)
    held_rise = jnp.where(free, 0, fixed_head) - aquifer.base
    steepness = [aquifer.head_per_mm, *([aquifer.confined.head_per_mm] if aquifer.confined else [])]
    joined = []
    for name, head_per_mm in zip(TRANSMISSIVITIES, steepness, strict=False):
        layers = (
            jnp.broadcast_to(maps[name], shape),
            free * head_per_mm / volume_per_mm,
            aquifer.base,
        )
        network = make_network(grid, *map(layout.to_map, layers))
        held_store = jnp.where(free, jnp.nan, held_rise / head_per_mm)
        joined.append(Joined(network, head_per_mm, held_store, volume_per_mm))
    return joined


def fastest_rates(values: Mapping[str, Any], grid: Grid, physics: Physics) -> list[np.ndarray]:
    """Each aquifer's `trading_rate` in each cell, from parameters and maps that are not traced."""

    def mapped(name: str) -> np.ndarray:
        given = np.asarray(values.get(name, np.nan), float)
        return np.broadcast_to(given, grid.place.shape)[grid.cell]

    yields = [
        mapped("ne") * mapped("ne_scale"),
        *[mapped("storativity")] * ("confined" in physics.options),
    ]
    free = np.isnan(mapped("fixed_head"))
    aquifers = [
        (mapped(name), free / (each * grid.area))
        for name, each in zip(TRANSMISSIVITIES, yields, strict=False)
    ]
    with jax.ensure_compile_time_eval():
        return [np.asarray(_rate(grid, *each)).ravel()[grid.place] for each in aquifers]


@jax.jit
def _rate(grid: Grid, transmissivity: Array, head_per_volume: Array) -> Array:
    return trading_rate(make_network(grid, transmissivity, head_per_volume, base=jnp.zeros(())))


def within_stages(aquifers: list[Joined], stages: tuple[int, ...]) -> list[Joined]:
    pairs = zip(aquifers, stages, strict=True)
    return [each._replace(network=limited(each.network, count)) for each, count in pairs]


def flow_between_cells(
    cells: Cell,
    aquifers: list[Joined],
    stages: tuple[int, ...],
    layout: Layout,
    before: State,
    after: State,
    outputs: dict[str, Array],
    physics: Physics,
) -> tuple[State, dict[str, Array]]:
    """Finish a day that `step` took from `before` to `after`, and revise its outputs."""
    terms = zip(aquifers, lateral_terms(cells, aquifers, before, after), stages, strict=True)
    volumes = []
    for aquifer, own, count in terms:
        rise, source, available = map(layout.to_map, own)
        volume = lateral_inflow(aquifer.network, rise, source, available, count)
        volumes.append(layout.to_cells(volume))
    return with_inflows(cells, aquifers, volumes, after, outputs, physics)


def lateral_terms(
    cells: Cell, aquifers: list[Joined], before: State, after: State
) -> list[tuple[Array, Array, Array]]:
    """For each aquifer, the `rise`, `source` and `available` of `lateral_inflow`, by cell."""
    assert cells.aquifer.depth is not None
    terms = []
    for name, aquifer in zip(STORES, aquifers, strict=False):
        old, new = getattr(before, name), getattr(after, name)
        free, per_mm = jnp.isnan(aquifer.held_store), aquifer.head_per_mm
        available = drawable(new, per_mm, cells.aquifer.depth) * aquifer.volume_per_mm
        rise = jnp.where(free, old, aquifer.held_store) * per_mm
        source = jnp.where(free, new - old, 0) * per_mm
        terms.append((rise, source, jnp.where(free, available, jnp.inf)))
    return terms


def with_inflows(
    cells: Cell,
    aquifers: list[Joined],
    volumes: list[Array],
    after: State,
    outputs: dict[str, Array],
    physics: Physics,
) -> tuple[State, dict[str, Array]]:
    """The state and outputs once each aquifer has its net inflow (m3)."""
    stores: dict[str, Any] = {}
    lateral = boundary = jnp.zeros_like(after.groundwater)
    for name, aquifer, volume in zip(STORES, aquifers, volumes, strict=False):
        new, free = getattr(after, name), jnp.isnan(aquifer.held_store)
        inflow = volume / aquifer.volume_per_mm
        stores[name] = jnp.where(free, new + inflow, aquifer.held_store)
        lateral += inflow
        boundary += jnp.where(free, 0, stores[name] - (new + inflow))

    final = after._replace(**stores)
    revised = store_outputs(cells, final, physics) | {
        "lateral_flow": lateral,
        "boundary_flow": boundary,
    }
    if "balance_error" in outputs:
        gain = water_gained(after, final, tree_fraction_of(cells, final))
        revised["balance_error"] = outputs["balance_error"] + (lateral + boundary - gain)
    return final, outputs | revised
