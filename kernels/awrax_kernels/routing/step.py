"""One day in a river network. Every routed run and fit goes through `step`."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from awrax_kernels.core.rollout import rollout
from awrax_kernels.routing.channels import Channels, lost_share, muskingum_cunge
from awrax_kernels.routing.lakes import Lakes, lake_outflow
from awrax_kernels.routing.network import Gains, Network, gains_of, inflows

DAY = 86_400  # seconds
STEPS_PER_DAY = 4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class River:
    """All that is constant in time, from `prepare`."""

    network: Network
    gains: tuple[Gains, ...]
    direct: Array
    drained: Array
    lost: Array | None
    lakes: Lakes | None
    steps: int = field(metadata={"static": True})


class Flows(NamedTuple):
    """Each reach's means over a day, in m3/s."""

    discharge: Array
    """What flows on from its foot."""
    lost: Array
    """Through its bed."""
    withdrawn: Array


def prepare(
    network: Network,
    channels: Channels,
    lakes: Lakes | None = None,
    steps_per_day: int = STEPS_PER_DAY,
) -> River:
    """The river that `step` takes. `channels` and `lakes` are in the network's order."""
    direct, drained = muskingum_cunge(channels, DAY / steps_per_day)
    lost = lost_share(channels)
    if lakes is not None:
        direct, drained = direct.at[lakes.reach].set(0), drained.at[lakes.reach].set(0)
        lost = None if lost is None else lost.at[lakes.reach].set(0)
    gains = gains_of(network, _kept(direct, lost))
    return River(network, gains, direct, drained, lost, lakes, steps_per_day)


def step(
    river: River, storage: Array, inflow: Array, demand: Array | None = None
) -> tuple[Array, Flows]:
    """Advance by a day, and return the new storage and the flows. All are in the network's order.

    Args:
        storage: The m3 in each reach, which is the whole state.
        inflow: The m3/s that enter the head of each reach from the land, evenly through the day.
        demand: The m3/s that are wanted from the foot of each reach, or from a lake's store.
    """
    seconds, lakes = DAY / river.steps, river.lakes
    local, wanted = inflow * seconds, None if demand is None else demand * seconds
    of_lakes = None
    if lakes is not None and wanted is not None:
        of_lakes, wanted = wanted[lakes.reach], wanted.at[lakes.reach].set(0)
    onward = _kept(river.direct, river.lost)

    def advance(held: Array) -> tuple[Array, Flows]:
        released, withdrawn = river.drained * held, jnp.zeros_like(held)
        if lakes is not None:
            stored = held[lakes.reach]
            if of_lakes is not None:
                drawn = jnp.minimum(of_lakes, stored)
                stored, withdrawn = stored - drawn, withdrawn.at[lakes.reach].set(drawn)
                held = held.at[lakes.reach].set(stored)
            released = released.at[lakes.reach].set(lake_outflow(lakes, stored, seconds))
        entered = inflows(
            river.network, river.gains, onward, _kept(released, river.lost), local, wanted
        )
        left = river.direct * entered + released
        outflow = _kept(left, river.lost)
        lost = jnp.zeros_like(left) if river.lost is None else river.lost * left
        if wanted is not None:
            taken = jnp.where(outflow >= wanted, wanted, outflow)
            outflow, withdrawn = (
                jnp.where(outflow >= wanted, outflow - wanted, 0),
                withdrawn + taken,
            )
        return (held - released) + (1 - river.direct) * entered, Flows(outflow, lost, withdrawn)

    # Sums that are always zero stay out of the loop.
    counted = [True, river.lost is not None, demand is not None]

    def add(before: tuple[Array, list[Array]], _: None) -> tuple[tuple[Array, list[Array]], None]:
        held, flows = advance(before[0])
        volumes = (each for each, counts in zip(flows, counted, strict=True) if counts)
        return (held, [a + b for a, b in zip(before[1], volumes, strict=True)]), None

    nothing = jnp.zeros_like(storage + local)
    start = storage + nothing, [nothing] * sum(counted)
    (storage, sums), _ = lax.scan(add, start, length=river.steps)
    return storage, Flows(*(sums.pop(0) / DAY if counts else nothing for counts in counted))


def route(
    network: Network,
    channels: Channels,
    inflow: ArrayLike,
    *,
    storage: ArrayLike | None = None,
    lakes: Lakes | None = None,
    demand: ArrayLike | None = None,
    steps_per_day: int = STEPS_PER_DAY,
) -> tuple[Array, Flows]:
    """Route `(days, reaches)` of inflow, and return the last storage and each day's flows.

    Unlike `step`, it takes and gives reaches as they were numbered for `make_network`. `demand` is
    by reach, or by day and reach. The river starts empty unless `storage` is given.
    """
    inflow, order = jnp.asarray(inflow), jnp.asarray(network.order)
    inflow = inflow.astype(jnp.result_type(inflow, 1.0))
    rank = jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))

    def ordered(values: ArrayLike) -> Array:
        return jnp.broadcast_to(jnp.asarray(values, inflow.dtype), order.shape)[order]

    if lakes is not None:
        sizes = (jnp.asarray(each, inflow.dtype) for each in lakes[1:])
        lakes = Lakes(rank[jnp.asarray(lakes.reach)], *sizes)
    channels = Channels(*(None if each is None else ordered(each) for each in channels))
    river = prepare(network, channels, lakes, steps_per_day)

    def run_day(held: Array, today: tuple[Array, Array | None]) -> tuple[Array, Flows]:
        held, flows = step(river, held, *jax.tree.map(ordered, today))
        return held, jax.tree.map(lambda flow: flow[rank], flows)

    daily = inflow, None if demand is None else jnp.broadcast_to(jnp.asarray(demand), inflow.shape)
    last, flows = rollout(run_day, ordered(0 if storage is None else storage), daily, remember=True)
    return last[rank], flows


def _kept(flow: Array, lost: Array | None) -> Array:
    return flow if lost is None else (1 - lost) * flow
