"""Small dense layers as sums of slices. XLA would call a library, which a tuned loop cannot."""

from collections.abc import Sequence
from functools import reduce
from math import prod
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import JaxprEqn

MARK = "awrax_network"
"""The `checkpoint_name` that shows a loop to hold a network."""
MOST_PRODUCTS = 2**16  # in one layer for a block of cells; with more, the library is quicker
TERMS = 8  # that are added in one pass


def is_mark(equation: JaxprEqn) -> bool:
    return equation.primitive.name == "name" and equation.params["name"] == MARK


def written_out(equation: JaxprEqn, inputs: list[Any]) -> Array | None:
    """The result of a small sum or product of matrices, or else None."""
    name, params = equation.primitive.name, equation.params
    if name == "reduce_sum" and 0 < np.size(inputs[0]) <= MOST_PRODUCTS:
        return _sum(inputs[0], params["axes"])
    if name != "dot_general" or any(params["dimension_numbers"][1]):
        return None
    summed = params["dimension_numbers"][0]
    left, right = (
        jnp.moveaxis(k, own, range(len(own))) for k, own in zip(inputs, summed, strict=True)
    )
    count = len(summed[0])
    if not 0 < left.size * prod(right.shape[count:]) <= MOST_PRODUCTS:
        return None
    products = jnp.expand_dims(left, range(left.ndim, left.ndim + right.ndim - count))
    return _sum(products * jnp.expand_dims(right, range(count, left.ndim)), range(count))


def _sum(values: Array, axes: Sequence[int]) -> Array:
    for axis in sorted(axes, reverse=True):
        while (size := values.shape[axis]) > 1:
            part = -(-size // TERMS)
            padding = [(0, -size % part * (each == axis)) for each in range(values.ndim)]
            whole = jnp.pad(values, padding) if size % part else values
            parts = (
                lax.slice_in_dim(whole, at, at + part, axis=axis) for at in range(0, size, part)
            )
            values = reduce(jnp.add, parts)
        values = values.squeeze(axis)
    return values
