"""Small networks from predictors to parameters, several at a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Layer(NamedTuple):
    """Several networks' versions of one layer."""

    weights: Any
    """`(networks, inputs, outputs)`."""
    bias: Any
    """`(networks, outputs)`."""


Networks = tuple[Layer, ...]


def logits(networks: Networks, predictors: Any, xp: Any = jnp) -> Any:
    """`(networks, cells, free)`, from `(cells, predictors)` that may differ by network."""
    values = predictors
    with jax.default_matmul_precision("highest"):  # or a GPU keeps only 10 bits of each factor
        for number, (weights, bias) in enumerate(networks):
            values = (xp.tanh(values) if number else values) @ weights + bias[:, np.newaxis]
    return values


def positions_of(networks: Networks, predictors: np.ndarray) -> np.ndarray:
    """`(cells, free)`, from 0 to 1: the networks' consensus."""
    return np.asarray(0.5 + 0.5 * np.tanh(logits(networks, predictors, np).mean(axis=0) / 2))
