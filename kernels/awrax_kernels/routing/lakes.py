"""Lakes that drain over a sill, and reservoirs that release a set flow and spill when full."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

WEIR = 1.7  # m^0.5/s: a broad crest passes WEIR * width * head^1.5


class Lakes(NamedTuple):
    """Reaches that are lakes or reservoirs in place of channels. Each is `(lakes,)`."""

    reach: Any
    """Their numbers, with none twice."""
    capacity: Any
    """The m3 above which a reservoir spills, and 0 for a lake."""
    release: Any
    """The m3/s that a reservoir lets go while it has water, and 0 for a lake."""
    outlet: Any
    """A lake's `sill`, and 0 for a reservoir."""


def sill(width: Any, surface: Any) -> Any:
    """The outflow (m3/s) of a lake that holds 1 m3 above a sill, from its m and the lake's m2."""
    return WEIR * width / surface**1.5


def lake_outflow(lakes: Lakes, held: Array, seconds: float) -> Array:
    """The m3 that leave in a step. A lake follows the exact solution of dS/dt = -k S^1.5."""
    wet = held > 0
    fall = lakes.outlet * seconds / 2 * jnp.where(wet, jnp.sqrt(jnp.where(wet, held, 1)), 0)
    over_sill = held * fall * (2 + fall) / (1 + fall) ** 2
    from_dam = jnp.maximum(lakes.release * seconds, held - lakes.capacity)
    return jnp.minimum(jnp.where(lakes.outlet > 0, over_sill, from_dam), held)
