"""A derivative whose two directions are each computed by code that JAX cannot see into.

`custom_vjp` would give up forward mode, and a `custom_jvp` rule must be one that JAX can transpose.
Of its public functions, only `custom_linear_solve` lets a transpose be stated, and still works
under `vmap` and further derivatives. So a linear map `L` is applied by solving `[[I, 0], [-L, I]]`.
"""

from collections.abc import Callable, Sequence
from itertools import compress
from operator import add, sub
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from awrax_kernels._loop import merged

Arrays = list[Array]


def is_moving(tangents: Sequence[Any]) -> list[bool]:
    return [not isinstance(each, SymbolicZero) for each in tangents]


def pushed(
    function: Callable[..., Any], point: Arrays, moving: Sequence[bool], changes: Any
) -> Any:
    """`jax.jvp` of `function(point)`, for changes in the arrays that move."""
    given = list(compress(point, moving))
    return jax.jvp(lambda own: function(merged(moving, own, point)), [given], [list(changes)])[1]


def pulled(function: Callable[..., Any], point: Arrays, moving: Sequence[bool], felt: Any) -> Any:
    """`jax.vjp` of `function(point)`, in the arrays that move."""
    given = list(compress(point, moving))
    return jax.vjp(lambda own: function(merged(moving, own, point)), given)[1](list(felt))[0]


def changes_in(
    results: Arrays,
    function: Callable[[Arrays], Arrays],
    point: Arrays,
    moving: Sequence[bool],
    changes: Arrays,
    push: Callable[[Arrays], Arrays],
    pull: Callable[[Arrays], Arrays],
) -> Arrays:
    """`pushed`, by `push`, and in reverse by `pull`. Only second derivatives trace `function`."""
    forward = _one_way(push, lambda at, own: pushed(function, at, moving, own), point, results)
    backward = _one_way(pull, lambda at, own: pulled(function, at, moving, own), point, changes)
    (nothing,) = jax.linear_transpose(backward, results)(changes)
    return list(map(add, forward(changes), nothing))


def _one_way(
    fast: Callable[[Arrays], Arrays], plain: Callable[..., Arrays], point: Arrays, like: Arrays
) -> Callable[[Arrays], Arrays]:
    """A linear map that is `fast`, and zero while it is transposed. It equals `plain(point, ...)`.

    Each direction has its own, because a matrix loses its `custom_jvp` when JAX transposes it.
    """
    kinds, one = [(each.shape, each.dtype) for each in like], 1 + _nothing(point)

    def zeros(source: Arrays) -> Arrays:
        return [jnp.zeros(*kind) + _nothing(source) for kind in kinds]

    @jax.custom_jvp
    def drift(point: Arrays, given: Arrays) -> Arrays:
        """How far the map is from what it is at this point. A solve reads only its derivative."""
        return zeros([*point, *given])

    def drifting(primals: Any, tangents: Any) -> Any:
        (point, given), moving = primals, is_moving(tangents[0])
        changes = compress(tangents[0], moving)
        return drift(*primals), pushed(lambda at: plain(at, given), point, moving, changes)

    drift.defjvp(drifting, symbolic_zeros=True)

    def matrix(pair: Any) -> Any:
        lower = list(map(sub, pair[1], drift(point, pair[0])))
        return jax.tree.map(lambda each: one * each, (pair[0], lower))

    def solve(_: Any, pair: Any) -> Any:
        # `jit` hides its constants, whose types a solve within `shard_map` would change.
        return pair[0], list(map(add, pair[1], jax.jit(fast)(pair[0])))

    def apply(given: Arrays) -> Arrays:
        pair = _tied((given, zeros(point)))
        return list(_tied(lax.custom_linear_solve(matrix, pair, solve, lambda _, own: own))[1])

    return apply


def _tied(tree: Any) -> Any:
    """JAX 0.10 differentiates and transposes a solve only in all of its arrays at once."""
    nothing = _nothing(jax.tree.leaves(tree))
    return jax.tree.map(lambda each: each + nothing, tree)


def _nothing(arrays: Arrays) -> Array:
    """A zero that JAX takes to depend on each of them. XLA removes it."""
    return sum(lax.slice_in_dim(each, 0, 0).sum() for each in arrays)  # type: ignore[return-value]
