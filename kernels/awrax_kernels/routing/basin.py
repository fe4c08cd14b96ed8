"""A river with the land that feeds it: from each cell's runoff in mm to discharge in m3/s."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from awrax_kernels.routing.channels import Channels
from awrax_kernels.routing.lakes import Lakes
from awrax_kernels.routing.network import TRUSTED, Network, make_network
from awrax_kernels.routing.step import DAY, Flows, River, prepare, step


class Drains(NamedTuple):
    """The parts of cells that drain to each reach."""

    cell: Any
    reach: Any
    area: Any
    """In m2."""


class Basin(NamedTuple):
    """Arrays alone, so that it can be an argument of a compiled function."""

    network: Network
    downstream: Any
    """The reach below each, or -1."""
    channels: Channels
    """Before the parameters scale them."""
    lakes: Lakes | None
    home: Any
    """The cell whose parameters each reach takes."""
    drains: Drains
    inlets: Any
    """The reach that each measured inflow enters."""
    takers: Any
    """The reach of each withdrawal."""


class Boundary(NamedTuple):
    """A day's m3/s, or each day's, at `Basin.inlets` and `Basin.takers`."""

    measured: Any
    wanted: Any


def river_of(basin: Basin, parameters: Mapping[str, Any], steps_per_day: int) -> River:
    """Each of `RIVER_PARAMETERS` is one number or `(cells,)`. Any other name is ignored."""

    def scaled(values: Array, name: str) -> Array:
        scale = jnp.asarray(parameters.get(name, 1.0), values.dtype)
        return values * (scale.reshape(()) if scale.size == 1 else scale[basin.home])

    length, celerity, diffusivity, leakiness = basin.channels
    channels = Channels(
        length,
        scaled(celerity, "celerity_scale"),
        scaled(diffusivity, "diffusivity_scale"),
        scaled(leakiness, "loss_rate") if "loss_rate" in parameters else None,
    )
    return prepare(basin.network, channels, basin.lakes, steps_per_day)


def local_inflow(basin: Basin, runoff: Array, measured: Array) -> Array:
    """The m3/s that enter each reach from the land's `(cells,)` mm/d, and from outside."""
    cell, reach, area = basin.drains
    flows = runoff.at[cell].get(**TRUSTED).astype(area.dtype) * area * (1e-3 / DAY)
    inflow = jnp.zeros(len(basin.home), area.dtype).at[reach].add(flows, **TRUSTED)
    return inflow.at[basin.inlets].add(measured.astype(area.dtype))


def route_day(
    basin: Basin, river: River, storage: Array, runoff: Array, today: Boundary
) -> tuple[Array, Flows]:
    """`step`, from each cell's runoff in mm."""
    demand = None
    if len(basin.takers):
        demand = jnp.zeros_like(storage).at[basin.takers].add(today.wanted.astype(storage.dtype))
    return step(river, storage, local_inflow(basin, runoff, today.measured), demand)


def scheduled(basin: Basin, kept: np.ndarray) -> tuple[Basin, np.ndarray]:
    """Some reaches in the order for solving them, and each old reach's new number, or -1.

    What is kept must hold all that lies above it. Inlets and takers that are left out are dropped.
    """
    number = np.full(len(kept) + 1, -1, np.int32)
    number[:-1][kept] = np.arange(kept.sum())
    network = make_network(number[basin.downstream[kept]])
    old = np.flatnonzero(kept)[network.order]
    number[old] = np.arange(len(old))
    parts = np.flatnonzero(kept[basin.drains.reach])
    parts = parts[np.argsort(number[basin.drains.reach[parts]], kind="stable")]
    cell, reach, area = (each[parts] for each in basin.drains)
    lakes = None
    if basin.lakes is not None and (own := kept[basin.lakes.reach]).any():
        lakes = Lakes(number[basin.lakes.reach[own]], *(each[own] for each in basin.lakes[1:]))
    return Basin(
        network,
        number[basin.downstream[old]],
        Channels(*(each[old] for each in basin.channels)),
        lakes,
        basin.home[old].astype(np.int32),
        Drains(cell.astype(np.int32), number[reach], area),
        *(number[each[kept[each]]] for each in (basin.inlets, basin.takers)),
    ), number[:-1]


def water_unaccounted(basin: Basin, inflow: Array, flows: Flows, gained: Array) -> Array:
    """Each reach's m3 for a day: all inflows, less all outflows and the gain in storage."""
    from_above = jnp.zeros(len(inflow) + 1, inflow.dtype).at[basin.downstream].add(flows.discharge)
    return DAY * (inflow + from_above[:-1] - sum(flows)) - gained
