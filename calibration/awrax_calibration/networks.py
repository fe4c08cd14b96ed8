"""Small networks from predictors to parameters, several at a time."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from awrax_kernels.core.networks import Flattened


class Layer(NamedTuple):
    """Several networks' versions of one layer."""

    weights: Any
    """`(networks, inputs, outputs)`."""
    bias: Any
    """`(networks, outputs)`."""


Networks = tuple[Layer, ...]


def own_networks(
    make: Callable[..., Any], inputs: int, outputs: int, seeds: Iterable[int] = (0,)
) -> tuple[Flattened, Networks]:
    """The layout of a user's module, and one for each seed with all its weights as one layer."""
    made = [Flattened.of(make(inputs, outputs, jax.random.key(seed))) for seed in seeds]
    layout, rows = made[0][0], np.array([weights for _, weights in made])
    found = jax.eval_shape(layout, rows[0], np.zeros(inputs, np.float32))
    if getattr(found, "shape", None) != (outputs,):
        raise ValueError(f"it must turn {inputs} predictors into {outputs} numbers, not {found}")
    return layout, (Layer(rows[:, np.newaxis], np.zeros((len(rows), 0))),)


def logits(networks: Networks, predictors: Any, xp: Any = jnp, own: Flattened | None = None) -> Any:
    """`(networks, cells, free)`, from `(cells, predictors)` that may differ by network."""
    if own:
        each = jax.vmap(jax.vmap(own, (None, 0)), (0, 0 if predictors.ndim == 3 else None))
        return each(jnp.asarray(networks[0].weights[:, 0]), jnp.asarray(predictors))
    values = predictors
    with jax.default_matmul_precision("highest"):  # or a GPU keeps only 10 bits of each factor
        for number, (weights, bias) in enumerate(networks):
            values = (xp.tanh(values) if number else values) @ weights + bias[:, np.newaxis]
    return values


def positions_of(
    networks: Networks, predictors: np.ndarray, own: Flattened | None = None
) -> np.ndarray:
    """`(cells, free)`, from 0 to 1: the networks' consensus."""
    mean = np.asarray(logits(networks, predictors, np, own), float).mean(axis=0)
    return np.asarray(0.5 + 0.5 * np.tanh(mean / 2))
