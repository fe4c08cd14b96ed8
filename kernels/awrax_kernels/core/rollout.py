"""The loops over days. Each takes any step, of the land, a river or an ensemble."""

from collections.abc import Callable
from functools import partial
from math import ceil, sqrt
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from awrax_kernels._tuning import CPU_BLOCK, VECTOR_LANES, on_cpu

SHORTEST_SEGMENT = 32  # days; below this, the bookkeeping between segments shows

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


def rollout_cells(
    day: Callable[[Tree, Tree, Tree, Tree], tuple[Tree, Tree]],
    constants: Tree,
    state: Tree,
    forcing: Tree,
    calendar: Tree,
    together: bool = False,
) -> tuple[Tree, Tree]:
    """`rollout` of `day(constants, state, forcing, calendar)`, in blocks that suit the cache.

    Leaves of `constants` and `state` are `(cells,)`, of `forcing` `(days, cells)`, and of
    `calendar` `(days,)`. Reverse mode keeps the state between segments of about sqrt(days) days,
    and recomputes one segment at a time. Cells that interact go `together`, in one block.
    """
    days, cells = jax.tree.leaves(forcing)[0].shape
    series = forcing, calendar
    if days == 1:  # XLA would unroll a loop of one day, and then round it differently
        series = jax.tree.map(lambda leaf: jnp.concatenate([leaf, leaf]), series)
    stored = max(days, 2)
    segments = ceil(stored / max(sqrt(stored), SHORTEST_SEGMENT))
    length = ceil(stored / segments)
    # The last segment ends on the last day, so it may start with days that are already done.
    repeated = segments * length - days
    width = cells if together else _block_width(cells)
    blocks = ceil(cells / width)

    def to_blocks(leaf: Array) -> Array:
        filler = jnp.broadcast_to(leaf[..., -1:], (*leaf.shape[:-1], blocks * width - cells))
        padded = jnp.concatenate([leaf, lax.stop_gradient(filler)], axis=-1)
        return jnp.moveaxis(padded.reshape(*leaf.shape[:-1], blocks, width), -2, 0)

    def from_blocks(leaf: Array) -> Array:
        return jnp.moveaxis(leaf, 0, -2).reshape(*leaf.shape[1:-1], -1)[..., :cells]

    def to_segments(leaf: Array) -> Array:
        joined = jnp.concatenate([leaf[: (segments - 1) * length], leaf[stored - length :]])
        return joined.reshape(segments, length, *leaf.shape[1:])

    def from_segments(leaf: Array) -> Array:
        return jnp.concatenate([leaf[:-1].reshape(-1, cells), leaf[-1, repeated:]])

    blocked_constants = jax.tree.map(to_blocks, constants)

    def run_segment(state: Tree, segment: tuple[Array, Tree]) -> tuple[Tree, Tree]:
        index, stacked = segment
        first = jnp.minimum(index * length, stored - length)
        live = jnp.arange(length) >= jnp.where(index == segments - 1, repeated, 0)

        def window(whole: Array, stacked: Array) -> Array:
            values = lax.dynamic_slice_in_dim(lax.stop_gradient(whole), first, length)
            return _with_tangent_of(values, stacked)

        forcing, calendar = jax.tree.map(window, series, stacked)

        @_recomputed
        def run_block(block: tuple[Tree, Tree, Tree]) -> tuple[Tree, Tree]:
            constants, state, forcing = block
            return rollout(
                lambda s, today: day(constants, s, *today), state, (forcing, calendar), live
            )

        blocked = blocked_constants, state, jax.tree.map(to_blocks, forcing)
        state, outputs = lax.map(run_block, blocked)
        return state, jax.tree.map(from_blocks, outputs)

    state, outputs = lax.scan(
        _recomputed(run_segment),
        jax.tree.map(to_blocks, state),
        (jnp.arange(segments), jax.tree.map(to_segments, series)),
    )
    return jax.tree.map(from_blocks, state), jax.tree.map(from_segments, outputs)


def _block_width(cells: int) -> int:
    if not on_cpu():
        return cells
    blocks = max(1, round(cells / CPU_BLOCK))
    return VECTOR_LANES * ceil(cells / blocks / VECTOR_LANES)


@jax.custom_jvp
def _with_tangent_of(value: Array, twin: Array) -> Array:
    """`value`, differentiated as `twin`, which equals it.

    Slicing the forcing in place needs no copy of it, but is slow to transpose. A stacked copy is
    quick to transpose, and since only its tangent is used, the copy itself is never made.
    """
    return value


@_with_tangent_of.defjvp
def _tangent_of_twin(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    return _with_tangent_of(*primals), tangents[1]
