"""The small networks that a config can name. Each gives zero until it is trained."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array


class Recurrent(eqx.Module):
    cell: eqx.nn.GRUCell
    head: eqx.nn.MLP

    def __call__(self, inputs: Array, state: Array) -> tuple[Array, Array]:
        state = self.cell(inputs, state)
        return self.head(state), state


def mlp(inputs: int, width: int, depth: int, seed: int) -> Any:
    with jax.ensure_compile_time_eval():
        key = jax.random.key(seed)
        made = eqx.nn.MLP(inputs, "scalar", width, depth, jnp.tanh, dtype=jnp.float32, key=key)
        return eqx.tree_at(lambda each: each.layers[-1], made, replace_fn=_zeroed)


def gru(inputs: int, width: int, depth: int, seed: int) -> Any:
    with jax.ensure_compile_time_eval():
        cell = eqx.nn.GRUCell(inputs, width, dtype=jnp.float32, key=jax.random.key(seed))
    return Recurrent(cell, mlp(width, width, depth - 1, seed + 1))


def _zeroed(layer: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, layer)


KINDS = {"mlp": mlp, "gru": gru}
