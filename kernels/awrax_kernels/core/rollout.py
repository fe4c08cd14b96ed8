"""The loops over days. Each takes any step, of the land, a river or an ensemble."""

from collections.abc import Callable
from functools import partial
from math import ceil, sqrt
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from awrax_kernels._loop import SEGMENT, Loop

Tree = Any
_recomputed = partial(jax.checkpoint, prevent_cse=False)


def rollout(
    step: Callable[[Tree, Tree], tuple[Tree, Tree]],
    state: Tree,
    days: Tree,
    live: Array | None = None,
    remember: bool = False,
) -> tuple[Tree, Tree]:
    """Apply `step(state, today)` to each day. Return the last state, and each day's outputs.

    The state stands still on days that are not `live`. A gradient runs each day again, unless it
    is told to `remember` the day's working.
    """

    def run_day(before: Tree, inputs: tuple[Tree, Array | None]) -> tuple[Tree, Tree]:
        after, outputs = step(before, inputs[0])
        if inputs[1] is not None:
            after = jax.tree.map(partial(jnp.where, inputs[1]), after, before)
        return after, outputs

    return lax.scan(run_day if remember else _recomputed(run_day), state, (days, live))


def rollout_into(
    step: Callable[[Tree, Array], tuple[Tree, Tree]],
    state: Tree,
    count: Array,
    slots: Any,
    rows: Tree,
) -> tuple[Tree, Tree]:
    """Apply `step(state, day)` for a traced `count` of days, so that one program serves any.

    Each day's outputs replace the row `slots[day]` of `rows`. It has no reverse-mode gradient.
    """

    def run_day(day: Array, running: tuple[Tree, Tree]) -> tuple[Tree, Tree]:
        state, outputs = step(running[0], day)
        write = partial(lax.dynamic_update_index_in_dim, index=on_day(slots, day), axis=0)
        return state, jax.tree.map(write, running[1], outputs)

    return lax.fori_loop(jnp.zeros_like(count), count, run_day, (state, rows))


def sharded_like(state: Tree, inputs: Tree) -> Tree:
    """Within `shard_map`, a loop's state must vary over devices as all that feeds it does."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return state
    leaves = jax.tree.leaves((state, inputs))
    never = sum(jnp.ravel(lax.stop_gradient(leaf))[:0].sum() for leaf in leaves) > 0
    return jax.tree.map(lambda leaf: jnp.where(never, 0, leaf), state)


def on_day(series: Tree, day: Array) -> Tree:
    return jax.tree.map(partial(lax.dynamic_index_in_dim, index=day, keepdims=False), series)


def rollout_lanes(loop: Loop, arrays: list[Array]) -> list[Array]:
    """The last carry and the outputs, from the dates, uniform values, own arrays and inputs.

    Dates are `(days, values)`. Lanes are the last axis of the own arrays, inputs and results.
    """
    (dates, uniform, *rest), count = arrays, len(loop.own)

    def run_lane(own: list[Array], inputs: list[Array]) -> list[Array]:
        constants, carry = loop.begin(uniform, *own)
        carry, outputs = rollout_in_segments(
            lambda carry, today: loop.day(constants, carry, *today),
            sharded_like(carry, arrays),
            (list(dates.T), inputs),
        )
        return [jnp.stack(carry), *outputs]

    return list(jax.vmap(run_lane, -1, -1)(rest[:count], rest[count:]))


def rollout_in_segments(
    step: Callable[[Tree, Tree], tuple[Tree, Tree]], state: Tree, series: Tree
) -> tuple[Tree, Tree]:
    """`rollout`, whose gradient keeps the state only between segments of about sqrt(days) days."""
    days = len(jax.tree.leaves(series)[0])
    segments = ceil(days / max(sqrt(days), SEGMENT))
    if segments == 1:
        return rollout(step, state, series)
    length = ceil(days / segments)
    # The last segment ends on the last day, so it may start with days that are already done.
    repeated = segments * length - days

    def to_segments(leaf: Array) -> Array:
        joined = jnp.concatenate([leaf[: (segments - 1) * length], leaf[days - length :]])
        return joined.reshape(segments, length, *leaf.shape[1:])

    def from_segments(leaf: Array) -> Array:
        return jnp.concatenate([leaf[:-1].reshape(-1, *leaf.shape[2:]), leaf[-1, repeated:]])

    def run_segment(state: Tree, segment: tuple[Array, Tree]) -> tuple[Tree, Tree]:
        live = jnp.arange(length) >= jnp.where(segment[0] == segments - 1, repeated, 0)
        return rollout(step, state, segment[1], live)

    state, outputs = lax.scan(
        _recomputed(run_segment), state, (jnp.arange(segments), jax.tree.map(to_segments, series))
    )
    return state, jax.tree.map(from_segments, outputs)
