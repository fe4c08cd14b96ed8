"""The free parameters, mapped onto the unit cube in which a search moves."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # its parts load on first use

LOGARITHMIC_RATIO = 5  # bounds this far apart are searched on a logarithmic scale
NEAREST_BOUND = 1e-3  # of the range; a parameter on its bound could never leave it


class Bounded(NamedTuple):
    """One free parameter. Its methods take NumPy or JAX arrays."""

    name: str
    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        return self.low > 0 and self.high >= LOGARITHMIC_RATIO * self.low

    def value(self, position: Any) -> Any:
        """The parameter at a position from 0 to 1."""
        if self.logarithmic:
            return self.low * (self.high / self.low) ** position
        return self.low + (self.high - self.low) * position

    def within(self, position: np.ndarray) -> np.ndarray:
        """`value`, with no rounding past a bound."""
        return np.asarray(np.clip(self.value(position), self.low, self.high))

    def position(self, value: Any) -> np.ndarray:
        """The inverse of `value`, moved inside the bounds."""
        value = np.clip(value, self.low, self.high)
        if self.logarithmic:
            return np.log(value / self.low) / np.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def logit_of(parameter: Bounded, values: np.ndarray) -> np.ndarray:
    position = parameter.position(values).clip(NEAREST_BOUND, 1 - NEAREST_BOUND)
    return np.asarray(scipy.special.logit(position))


def shifted(parameter: Bounded, values: np.ndarray, shift: np.ndarray | float) -> np.ndarray:
    """With the logit of its position moved, as fine-tuning does."""
    return parameter.within(scipy.special.expit(logit_of(parameter, values) + shift))


class ParameterSpace:
    """Bounded parameters as one vector of unbounded numbers, for samplers and optimisers.

    Each number is the logit of a parameter's position between its bounds. The position is
    logarithmic where the bounds are positive and a factor of 5 or more apart.

    Args:
        bounds: The low and high bound of each parameter, by name.
    """

    def __init__(self, bounds: Mapping[str, tuple[float, float]]) -> None:
        for name in (name for name, (low, high) in bounds.items() if not low < high):
            raise ValueError(f"the bounds of {name} must have the low one first")
        self.bounds = dict(bounds)
        self._free = [Bounded(name, *pair) for name, pair in bounds.items()]

    def constrained(self, vector: Any) -> dict[str, Any]:
        """The parameters by name, from the last axis of `vector`."""
        positions = jnp.moveaxis(jax.nn.sigmoid(jnp.asarray(vector)), -1, 0)
        return {k.name: k.value(each) for k, each in zip(self._free, positions, strict=True)}

    def unconstrained(self, parameters: Mapping[str, Any]) -> np.ndarray:
        """The inverse of `constrained`, just inside the bounds. A field counts as its mean."""
        return np.array([logit_of(k, np.mean(parameters[k.name])) for k in self._free])

    def log_prior(self, vector: Any) -> Any:
        """The log-density of `vector` if each position is uniform."""
        return (jax.nn.log_sigmoid(vector) + jax.nn.log_sigmoid(-vector)).sum(axis=-1)
