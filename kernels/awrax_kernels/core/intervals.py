"""Limits between which a gauge's flow is likely to lie, given the model's."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from awrax_kernels._numerics import TINY
from awrax_kernels.core.variables import Parameter

LEVELS = (0.05, 0.95)
PARAMETERS = (
    Parameter("low_scale", "1", "Scale on the root of flow, for its lower limit",
              0, 1, default=0.6, bounds=(0, 1)),
    Parameter("low_offset", "mm0.5", "Taken from that root",
              0, 100, default=0.1, bounds=(0.003, 1)),
    Parameter("high_scale", "1", "Scale on the root of flow, for its upper limit",
              1, 100, default=1.3, bounds=(1, 3)),
    Parameter("high_offset", "mm0.5", "Added to that root",
              0, 100, default=0.1, bounds=(0.003, 1)),
)  # fmt: skip


def root_limits(values: Mapping[str, Any], flow: Any, xp: Any = jnp) -> tuple[Any, Any]:
    """Straight lines in the square root of flow, on which scale its errors are about even."""
    root = xp.sqrt(xp.where(flow > TINY, flow, TINY))
    low = values["low_scale"] * root - values["low_offset"]
    return xp.where(low > 0, low, 0.0), values["high_scale"] * root + values["high_offset"]
