"""A loop's generated kernels, as one function that JAX can compile, batch and differentiate."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress
from math import ceil, sqrt
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import zero_from_primal

from awrax_kernels._generated.linear import Arrays, changes_in, is_moving, pulled, pushed
from awrax_kernels._loop import MOST_SEGMENTS, SEGMENT, Loop
from awrax_kernels.core.rollout import rollout_lanes, sharded_like

MOST_FOLDED = 64  # lanes; on a CPU, a batch of wider calls goes in turn, which copies nothing
FEW_SAVED = 2**24  # bytes of carries, up to which one is saved for every segment

Moving = tuple[bool, ...]
Call = Callable[..., Any]


class Fused:
    """`rollout_lanes` of one loop. Its `arrays` are the dates, and then those that can move.

    `forward` is the forward kernel. `derivatives(self, moving)` gives the tangent and backward
    kernels, or None where plain JAX must serve.
    """

    def __init__(
        self,
        device: ModuleType,
        loop: Loop,
        forward: Call,
        derivatives: Callable[["Fused", Moving], tuple[Call, Call] | None],
    ) -> None:
        self.device, self.loop, self.plain = device, loop, partial(rollout_lanes, loop)
        self._forward, self._derivatives = forward, derivatives
        self._ruled = jax.custom_jvp(self._results, nondiff_argnums=(0,))
        self._ruled.defjvp(self._differentiated, symbolic_zeros=True)

    def __call__(self, arrays: Arrays) -> Arrays:
        return list(self._run(False, sharded_like(arrays, arrays))[:-1])

    def advance(self, arrays: Arrays, days: Array, slots: Array, rows: int) -> Arrays:
        """For a traced count of days, each of which writes its slot of so many rows of output."""
        heights = self.loop.carried, *[rows] * self.loop.outputs, 1
        dates, uniform, *read = arrays
        return self._launch(self._forward, heights, dates, uniform, read, (days, SEGMENT), slots)[
            :-1
        ]

    def run(self, arrays: Arrays, saving: bool = False) -> Arrays:
        """The results, and after them the saved carries."""
        heights = self._heights(arrays, saving)
        return self._batched(self._forward, heights, arrays)(*arrays[:2], arrays[2:])

    def push(self, tangent: Call, moving: Moving, arrays: Arrays, changes: Arrays) -> Arrays:
        """`pushed`, with the arrays in the order of `tangent_loop`."""
        loop, (dates, uniform, *rest), count = self.loop, arrays, len(self.loop.own)
        if moving[0]:
            uniform, changes = jnp.concatenate([uniform, changes[0]]), changes[1:]
        own = sum(moving[1 : 1 + count])
        read = [*rest[:count], *changes[:own], *rest[count:], *changes[own:]]
        heights = 2 * loop.carried, *self._heights(arrays, False)[1:]
        last, *outputs, _ = self._batched(tangent, heights, arrays)(dates, uniform, read)
        return [last[loop.carried :], *outputs]

    def pull(
        self, backward: Call, moving: Moving, arrays: Arrays, saved: Array, felt: Arrays
    ) -> Arrays:
        """`pulled`."""
        heights = [len(each) for each in compress(arrays[1:], moving)]
        found = self._batched(backward, heights, arrays)(*arrays[:2], [*arrays[2:], saved, *felt])
        return [found[0].sum(axis=-1), *found[1:]] if moving[0] else found

    def _run(self, saving: bool, arrays: Arrays) -> Arrays:
        """The gradient of a user's `scan` would strip a bare call of its rule, which a second
        derivative needs. A checkpoint that saves everything protects it, and repeats nothing."""
        options = {"prevent_cse": False, "policy": jax.checkpoint_policies.everything_saveable}
        return list(jax.checkpoint(partial(self._ruled, saving), **options)(arrays))

    def _results(self, saving: bool, arrays: Arrays) -> Arrays:
        def plain(arrays: Arrays) -> Arrays:
            found = self.plain(arrays)
            shape = self._heights(arrays, saving)[-1], found[0].shape[-1]
            return [*found, sharded_like(jnp.zeros(shape, self.loop.dtype), arrays)]

        return self._where_it_runs(partial(self.run, saving=saving), plain)(arrays)

    def _differentiated(self, saving: bool, primals: Any, tangents: Any) -> Any:
        (arrays,), moving = primals, is_moving(tangents[0])
        changes = list(tangents[0])
        # The first carry counts as moving, or a loop of the user's would ask for kernels twice.
        if not moving[start := 1 + len(self.loop.own)]:
            moving[start], changes[start] = True, jnp.zeros_like(arrays[start])
        moving[0] = False  # dates are whole days
        changes, own = list(compress(changes, moving)), tuple(moving[1:])
        *results, saved = self._run(True, arrays)
        if kernels := self._derivatives(self, own):
            plain = [partial(each, self.plain, arrays, moving) for each in (pushed, pulled)]
            push = self._where_it_runs(partial(self.push, kernels[0], own, arrays), plain[0])
            pull = self._where_it_runs(partial(self.pull, kernels[1], own, arrays, saved), plain[1])
            moved = changes_in(results, self.plain, arrays, moving, changes, push, pull)
        else:
            moved = pushed(self.plain, arrays, moving, changes)
        saved = saved if saving else saved[:1]
        return [*results, saved], [*moved, zero_from_primal(saved, symbolic_zeros=True)]

    def _where_it_runs(self, fused: Call, plain: Call) -> Call:
        """Beside a GPU there is always a CPU, on which a user may put the arrays."""
        if self.device.PLATFORM == "cpu":
            return fused
        return partial(lax.platform_dependent, default=plain, **{self.device.PLATFORM: fused})

    def _span(self, arrays: Arrays) -> int:
        """The days between saved carries. About sqrt(days) saves memory, and costs one more run."""
        days, lanes = len(arrays[0]), arrays[2].shape[-1]
        if days / SEGMENT * self.loop.carried * lanes * self.loop.dtype.itemsize <= FEW_SAVED:
            return SEGMENT
        return SEGMENT * min(max(round(sqrt(days) / SEGMENT), 1), MOST_SEGMENTS)

    def _heights(self, arrays: Arrays, saving: bool) -> tuple[int, ...]:
        days = len(arrays[0])
        saved = ceil(days / self._span(arrays)) * self.loop.carried if saving else 1
        return self.loop.carried, *[days] * self.loop.outputs, saved

    def _batched(self, kernel: Call, heights: Sequence[int], arrays: Arrays) -> Call:
        """A launch for all days, whose batches under `vmap` become more lanes."""
        counts = len(arrays[0]), self._span(arrays)

        @custom_vmap
        def launch(dates: Array, uniform: Array, read: Arrays) -> Arrays:
            slots = jnp.arange(len(dates), dtype="int32")
            return self._launch(kernel, heights, dates, uniform, read, counts, slots)

        @launch.def_vmap
        def for_each(size: int, batched: Any, *args: Any) -> Any:
            lanes, batched = args[2][0].shape[-1], tuple(batched)
            is_wide = self.device.PLATFORM == "cpu" and lanes >= MOST_FOLDED

            def one(number: Array) -> Arrays:
                return launch(*jax.tree.map(lambda a, on: a[number] if on else a, args, batched))

            def folded(array: Array) -> Array:
                whole = jnp.broadcast_to(array, (size, *array.shape[-2:]))
                return whole.swapaxes(0, 1).reshape(-1, size * lanes)

            if batched[0] or batched[1] or is_wide or not size:
                found = lax.map(one, jnp.arange(size))
            else:
                found = launch(*args[:2], list(map(folded, args[2])))
                found = [each.reshape(-1, size, lanes).swapaxes(0, 1) for each in found]
            return found, [True] * len(found)

        return launch

    def _launch(
        self,
        kernel: Call,
        heights: Sequence[int],
        dates: Array,
        uniform: Array,
        read: Arrays,
        counts: tuple[Any, int],
        slots: Array,
    ) -> Arrays:
        lanes, dtype = read[0].shape[-1], self.loop.dtype
        if (width := max(lanes, self.device.WIDTH)) > lanes:  # copies of a lane fill one vector
            filler = [jnp.broadcast_to(each[:, :1], (len(each), width - lanes)) for each in read]
            read = [jnp.concatenate(pair, axis=1) for pair in zip(read, filler, strict=True)]
        # With one row, an array takes whatever is written to any.
        strides = [width * (height > 1) for height in (*map(len, read), *heights)]
        sizes = jnp.array([width, 0, counts[1], *strides], "int32").at[1].set(counts[0])
        shared = (each if each.size else jnp.zeros(1, dtype) for each in (uniform, dates))
        results = [jax.ShapeDtypeStruct((height, width), dtype) for height in heights]
        found = kernel(results, sizes, *shared, slots, *read)
        return sharded_like([each[:, :lanes] for each in found], read)
