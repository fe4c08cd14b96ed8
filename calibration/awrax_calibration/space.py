"""The free parameters, mapped onto the unit cube in which a search moves."""

from typing import Any, NamedTuple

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
