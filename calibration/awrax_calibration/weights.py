"""Train the networks inside the step, beside whatever moves the parameters.

Their weights follow the free parameters as more columns of the positions, alike in every cell.
"""

from typing import Any, NamedTuple, Self

import jax
import numpy as np
import optax

STEP_SIZE = 0.005  # chosen by cross-validation on CAMELS-US; at 0.02, the networks do harm
DECAY = 0.01  # of each weight's distance from its start, in a step of size 1
_ADAM = optax.scale_by_adam(b1=0.9, b2=0.99)


class Weights(NamedTuple):
    """As arrays, so that they can be stored and resumed."""

    values: np.ndarray
    """`(members, weights)`."""
    moments: Any
    first: np.ndarray
    best: np.ndarray
    """Each `(weights,)`."""

    @classmethod
    def of(cls, first: np.ndarray, members: int = 1) -> Self | None:
        """None for a model with no networks."""
        values = np.tile(first := first.astype(np.float32), (members, 1))
        return cls(values, jax.device_get(_ADAM.init(values)), first, first) if first.size else None

    def stepped(self, gradients: np.ndarray, pace: float) -> Self:
        """One Adam step up `(members, cells, weights)`."""
        total = np.nan_to_num(gradients, posinf=0, neginf=0).sum(axis=1).astype(np.float32)
        direction, moments = jax.device_get(_direction(total, self.moments))
        change = STEP_SIZE * pace * (direction - DECAY * (self.values - self.first))
        return self._replace(values=(self.values + change).astype(np.float32), moments=moments)


def with_weights(positions: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """`(..., cells, free)`, followed in each cell by `(..., weights)`."""
    if weights is None:
        return positions
    shape = *positions.shape[:-1], weights.shape[-1]
    return np.concatenate([positions, np.broadcast_to(weights[..., np.newaxis, :], shape)], axis=-1)


@jax.jit
def _direction(gradient: jax.Array, moments: Any) -> Any:
    return _ADAM.update(jax.vmap(optax.projections.projection_l2_ball)(gradient), moments)
