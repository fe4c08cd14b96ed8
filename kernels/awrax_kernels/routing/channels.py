"""One reach: the speed and spread of its flood wave, and its Muskingum-Cunge coefficients."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array


class Channels(NamedTuple):
    """Each is `(reaches,)`."""

    length: Any
    """In m. A reach of no length passes its inflow straight on."""
    celerity: Any
    """The speed of a flood wave, in m/s."""
    diffusivity: Any
    """In m2/s."""
    loss_rate: Any = None
    """The flow falls by a factor of exp(-loss_rate) in each km."""


def manning_wave(flow: Any, width: Any, slope: Any, roughness: Any) -> tuple[Any, Any]:
    """Celerity (m/s) and diffusivity (m2/s) of a wide channel at a flow (m3/s), by Manning."""
    per_metre = flow / width
    velocity = per_metre**0.4 * slope**0.3 / roughness**0.6
    return 5 / 3 * velocity, per_metre / (2 * slope)


def muskingum_cunge(channels: Channels, seconds: float) -> tuple[Array, Array]:
    """The shares of a step's inflow, and of the water held before it, that leave in that step.

    They are Muskingum's C0 and 1 - C2, with Cunge's weighting. They delay a wave by L/c and add
    2DL/c3 to its variance, as the diffusive wave does. Where C0 or C2 would be negative, the
    weighting gives way: the delay stays exact, and the wave spreads as little as it then can.
    """
    length, celerity, diffusivity, _ = channels
    travel = length / (celerity * seconds)
    spread = 2 * diffusivity / (celerity**2 * seconds)
    drained = 1 / jnp.maximum((1 + travel + spread) / 2, jnp.maximum(travel, 1))
    return jnp.maximum(1 - travel * drained, 0), drained


def lost_share(channels: Channels) -> Array | None:
    """Of a reach's outflow."""
    if channels.loss_rate is None:
        return None
    return -jnp.expm1(-channels.loss_rate * channels.length / 1000)
