"""How gauged flow is weighed: in transformed space, with an error that grows with the flow."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

LOW_FLOW = 0.02  # mm/d, added to flows so that a dry river has a finite slope and some error
STRONGEST_PULL = 15.0  # standard deviations: the background check of flow, unless one is set
IMPOSSIBLE_FACTOR, IMPOSSIBLE_BASE = 40.0, 1.0  # times, and mm/d


class Gauging(NamedTuple):
    """How a set of flows is weighed. Each is a number, or one for each site."""

    relative_error: Any
    """A share of the model's flow. A share of the gauge's would trust low readings more than high
    ones, and so dry the model."""
    power: Any
    """Of the Box-Cox transform: 1 is none, and 0 would be the logarithm."""


def transformed(flow: Any, power: Any) -> Array:
    return ((jnp.maximum(flow, 0) + LOW_FLOW) ** power - 1) / power


def slope(flow: Any, power: Any) -> Array:
    """Of `transformed`."""
    return (jnp.maximum(flow, 0) + LOW_FLOW) ** (power - 1)


def relative_part(background: Any, gauging: Gauging) -> Array:
    """The part of a reading's standard deviation that grows with the flow (mm/d)."""
    return gauging.relative_error * (jnp.maximum(background, 0) + LOW_FLOW)


def possible(flow: Any, highest: Any) -> Any:
    """Whether a reading is there, and could be a flood that the model's `highest` flow missed."""
    return flow <= IMPOSSIBLE_FACTOR * (highest + IMPOSSIBLE_BASE)
