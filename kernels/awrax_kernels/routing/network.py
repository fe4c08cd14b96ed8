"""Pass water through a whole network at once, in rounds that grow with the logarithm of its size.

This is tree contraction. Each round removes every headwater, and every second reach of each
unbranched stretch, whose one tributary is then joined to the reach below. On the way back, the
removed reaches learn what that tributary brought. The work is proportional to the reaches, and
has only sums and products of numbers that are not negative.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

TRUSTED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Round(NamedTuple):
    """Reaches that are removed together. Its numbers count among the reaches that remain."""

    below: Any
    """What each drains to. The number after the last reach is the sea."""
    above: Any
    """The one tributary of each but the headwaters, which come first."""


class Network(NamedTuple):
    """Reaches in the order in which they are solved. Every array of a `River` is in that order."""

    order: Any
    """The number that each had in the `downstream` given to `make_network`."""
    rounds: tuple[Round, ...]


class Gains(NamedTuple):
    """For one round, the shares of outflow that pass the reaches which were removed before."""

    onward: Array
    """Of each removed reach's."""
    inward: Array
    """Of each one's tributary's."""


def make_network(downstream: ArrayLike) -> Network:
    """Schedule a network, from the number of the reach below each, or -1 at an outlet.

    Raises:
        ValueError: Where a reach is unknown, or lies on a loop.
    """
    below = np.array(downstream, np.int64)
    count = len(below)
    if ((below < -1) | (below >= count)).any():
        raise ValueError(f"downstream must hold reach numbers below {count}, or -1 at an outlet")
    if len(loop := find_loop(below)):
        raise ValueError(f"reaches {loop[:10].tolist()} flow in a loop")
    below[below < 0] = count
    alive, stages = np.arange(count), []
    while len(alive):
        heads, links, tributaries = _removable(below, alive)
        removed = np.concatenate([heads, links])
        stages.append((removed, below[removed], tributaries))
        below[tributaries] = below[links]
        alive = np.setdiff1d(alive, removed, assume_unique=True)

    order = np.concatenate([removed for removed, *_ in stages])
    rank, done, rounds = np.full(count + 1, count, np.int32), 0, []
    rank[order] = np.arange(count)
    for removed, receivers, tributaries in stages:
        done += len(removed)
        rounds.append(Round(rank[receivers] - done, rank[tributaries] - done))
    return Network(order.astype(np.int32), tuple(rounds))


def find_loop(downstream: np.ndarray) -> np.ndarray:
    """The reaches of one loop in the order of its flow, or none. An outlet has -1."""
    ahead = np.append(downstream, -1)
    for _ in range(len(downstream).bit_length()):
        if (ahead < 0).all():
            break
        ahead = ahead[ahead]
    loop = ahead[ahead >= 0][:1].tolist()
    while loop and (following := int(downstream[loop[-1]])) != loop[0]:
        loop.append(following)
    return np.array(loop, int)


def accumulate(downstream: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each reach's value plus those of all reaches above it, in NumPy."""
    total, ahead = np.array(values, float), np.array(downstream)
    while len(flowing := np.flatnonzero(ahead >= 0)):
        total += np.bincount(ahead[flowing], total[flowing], len(total))
        ahead[flowing] = ahead[ahead[flowing]]
    return total


def path_sums(downstream: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each reach's value plus those of all reaches below it, in NumPy."""
    total, ahead = np.array(values, float), np.array(downstream)
    while len(going := np.flatnonzero(ahead >= 0)):
        total[going], ahead[going] = total[going] + total[ahead[going]], ahead[ahead[going]]
    return total


def inherit(downstream: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each reach's label, or where that is -1 the first that lies below it, in NumPy."""
    found, ahead = np.array(labels), np.array(downstream)
    while len(seeking := np.flatnonzero((found < 0) & (ahead >= 0))):
        found[seeking], ahead[seeking] = found[ahead[seeking]], ahead[ahead[seeking]]
    return found


def _removable(below: np.ndarray, alive: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Headwaters, and links with their tributaries. No two of the first two kinds touch."""
    size = len(below) + 1
    fed_by = np.bincount(below[alive], minlength=size)
    tributary = np.zeros(size, int)
    tributary[below[alive]] = alive
    links = alive[(fed_by[alive] == 1) & (fed_by[tributary[alive]] > 0)]
    number = np.full(size, -1)
    number[links] = np.arange(len(links))
    ahead = number[below[links]]
    odd = ahead >= 0  # of the distance to the foot of its stretch
    while len(going := np.flatnonzero(ahead >= 0)):
        odd[going] ^= odd[ahead[going]]
        ahead[going] = ahead[ahead[going]]
    return alive[fed_by[alive] == 0], links[~odd], tributary[links[~odd]]


def gains_of(network: Network, direct: Array) -> tuple[Gains, ...]:
    """`direct` is the share of each reach's inflow that leaves it within a step."""
    passed, gains = jnp.ones_like(direct), []
    for below, above in network.rounds:
        size, heads = len(below), len(below) - len(above)
        onward, passed = passed[:size], passed[size:]
        gains.append(Gains(onward, passed.at[above].get(**TRUSTED)))
        through = gains[-1].inward * (onward * direct[:size])[heads:]
        passed = passed.at[above].set(through, unique_indices=True, **TRUSTED)
        direct = direct[size:]
    return tuple(gains)


def inflows(
    network: Network,
    gains: tuple[Gains, ...],
    direct: Array,
    released: Array,
    local: Array,
    demand: Array | None,
) -> Array:
    """Each reach's whole inflow: `local`, and the outflows of its tributaries.

    A reach's outflow is `max(direct * inflow + released - demand, 0)`. Such functions keep their
    form when they are chained, so demands are met exactly, from upstream down.
    """
    known, owed, first = jnp.append(local, 0), demand, 0
    waiting = []
    for (below, above), gain in zip(network.rounds, gains, strict=True):
        size, heads = len(below), len(below) - len(above)
        own, first = slice(first, first + size), first + size
        inflow, known = known[:size], known[size:]
        sent = gain.onward * (direct[own] * inflow + released[own])
        owed_above = None
        if owed is not None:
            asked, owed = owed[:size], owed[size:]
            sent, unmet = _less(sent, asked), jnp.where(sent >= asked, 0, asked - sent)
            owed_above = owed.at[above].get(**TRUSTED)
            chained = (gain.onward * direct[own])[heads:] * owed_above + unmet[heads:]
            owed = owed.at[above].set(chained, unique_indices=True, **TRUSTED)
        known = known.at[below].add(sent, **TRUSTED)
        waiting.append((own, heads, inflow, owed_above))

    outflow, found = local[:0], []
    for (_, above), gain, (own, heads, inflow, owed_above) in reversed(
        list(zip(network.rounds, gains, waiting, strict=True))
    ):
        if len(above):
            brought = _less(gain.inward * outflow.at[above].get(**TRUSTED), owed_above)
            inflow = inflow + jnp.pad(brought, (heads, 0))
        found.append(inflow)
        outflow = jnp.concatenate([direct[own] * inflow + released[own], outflow])
    return jnp.concatenate(found[::-1])


def _less(flow: Array, demand: Array | None) -> Array:
    return flow if demand is None else jnp.where(flow >= demand, flow - demand, 0)
