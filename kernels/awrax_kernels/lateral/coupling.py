"""Join the cells' aquifers: after each cell's own step, water flows between them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from awrax_kernels.core.cells import Prepared, described, water_gained
from awrax_kernels.core.model import Aquifers, LandModel, Named
from awrax_kernels.lateral.flow import (
    Network,
    drawable,
    lateral_inflow,
    limited,
    make_network,
    trading_rate,
)
from awrax_kernels.lateral.grid import Grid

TRANSMISSIVITIES = ("transmissivity", "transmissivity_confined")
LATERAL_PARAMETERS = ("ne_scale", "storativity", "drawdown_limit")


class Gridding(NamedTuple):
    """How values pass between the cells at hand and the whole map."""

    to_map: Callable[[Array], Array]
    to_cells: Callable[[Array], Array]


class Joined(NamedTuple):
    """The aquifers of all cells. Each list follows `aquifers.head_per_mm`."""

    aquifers: Aquifers
    networks: list[Network]
    held_stores: list[Array]
    """The store that gives the fixed head (mm), and NaN where the head is free."""
    volume_per_mm: Array


def whole_map(grid: Grid) -> Gridding:
    """For all the cells, in one flat array."""
    return Gridding(
        lambda values: values.at[grid.cell].get(mode="promise_in_bounds"),
        lambda values: values.ravel().at[grid.place].get(mode="promise_in_bounds"),
    )


def join(
    model: LandModel,
    cells: Prepared,
    maps: Mapping[str, Array],
    grid: Grid,
    gridding: Gridding,
    stages: tuple[int, ...],
) -> Joined:
    """Link each aquifer's cells, as closely as its stages can follow."""
    aquifers = model.aquifers(cells.cell)
    base, shape, dtype = aquifers.base, aquifers.base.shape, aquifers.base.dtype
    grid = grid._replace(shape_factors=[jnp.asarray(each, dtype) for each in grid.shape_factors])
    per_mm = gridding.to_cells(jnp.broadcast_to(grid.area / 1000, grid.cell.shape)).astype(dtype)
    fixed_head = jnp.broadcast_to(maps.get("fixed_head", jnp.nan), shape)
    free, joined = jnp.isnan(fixed_head), Joined(aquifers, [], [], per_mm)
    held_rise = jnp.where(free, 0, fixed_head) - base
    for name, steep, count in zip(
        TRANSMISSIVITIES, aquifers.head_per_mm.values(), stages, strict=False
    ):
        layers = jnp.broadcast_to(maps[name], shape), free * steep / per_mm, base
        joined.networks.append(limited(make_network(grid, *map(gridding.to_map, layers)), count))
        joined.held_stores.append(jnp.where(free, jnp.nan, held_rise / steep))
    return joined


def fastest_rates(values: Mapping[str, Any], grid: Grid, count: int) -> list[np.ndarray]:
    """Each aquifer's `trading_rate` in each cell, from parameters and maps that are not traced."""

    def mapped(name: str) -> np.ndarray:
        given = np.asarray(values.get(name, np.nan), float)
        return np.broadcast_to(given, grid.place.shape)[grid.cell]

    yields = [
        mapped("ne") * mapped("ne_scale"),
        *[mapped("storativity")] * (count - 1),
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


def with_lateral_flow(
    model: LandModel,
    joined: Joined,
    stages: tuple[int, ...],
    gridding: Gridding,
    before: Named,
    after: Named,
    outputs: Named,
) -> tuple[Named, Named]:
    """Finish a day that the cells took from `before` to `after`, and revise its outputs."""
    terms = zip(joined.networks, lateral_terms(joined, before, after), stages, strict=True)
    volumes = []
    for network, own, count in terms:
        rise, source, available = map(gridding.to_map, own)
        volumes.append(gridding.to_cells(lateral_inflow(network, rise, source, available, count)))
    return with_inflows(model, joined, volumes, after, outputs)


def lateral_terms(joined: Joined, before: Named, after: Named) -> list[tuple[Array, Array, Array]]:
    """For each aquifer, the `rise`, `source` and `available` of `lateral_inflow`, by cell."""
    terms, aquifers = [], joined.aquifers
    for (name, per_mm), held in zip(aquifers.head_per_mm.items(), joined.held_stores, strict=True):
        old, new, free = before[name], after[name], jnp.isnan(held)
        available = drawable(new, per_mm, aquifers.depth) * joined.volume_per_mm
        rise, source = jnp.where(free, old, held) * per_mm, jnp.where(free, new - old, 0) * per_mm
        terms.append((rise, source, jnp.where(free, available, jnp.inf)))
    return terms


def with_inflows(
    model: LandModel, joined: Joined, volumes: list[Array], after: Named, outputs: Named
) -> tuple[Named, Named]:
    """The state and outputs once each aquifer has its net inflow (m3)."""
    final, cell = dict(after), joined.aquifers.cell
    lateral = boundary = jnp.zeros_like(volumes[0])
    for name, held, volume in zip(
        joined.aquifers.head_per_mm, joined.held_stores, volumes, strict=True
    ):
        inflow, free = volume / joined.volume_per_mm, jnp.isnan(held)
        final[name] = jnp.where(free, after[name] + inflow, held)
        lateral += inflow
        boundary += jnp.where(free, 0, final[name] - (after[name] + inflow))

    revised = described(model, cell, final) | {"lateral_flow": lateral, "boundary_flow": boundary}
    if "balance_error" in outputs:
        gain = water_gained(model, cell, after, final)
        revised["balance_error"] = outputs["balance_error"] + (lateral + boundary - gain)
    return final, outputs | revised
