"""Elementary functions chosen for vector speed and for finite gradients at their edges."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

# Small enough to change no result, and large enough that its square survives in float32.
TINY = 1e-12

# Abramowitz and Stegun 4.4.46, highest power first. The error is under 2e-8.
_ARCCOS_COEFFICIENTS = (
    -0.0012624911, 0.0066700901, -0.0170881256, 0.0308918810,
    -0.0501743046, 0.0889789874, -0.2145988016, 1.5707963050,
)  # fmt: skip


def lesser(value: Array, limit: Array | float) -> Array:
    """The minimum, as one CPU instruction where `jnp.minimum` takes three.

    A NaN in `value` passes through. At a tie the gradient goes to `value`.
    """
    return jnp.where(limit < value, limit, value)


def greater(value: Array, limit: Array | float) -> Array:
    """The maximum, with the conventions of `lesser`."""
    return jnp.where(limit > value, limit, value)


def arccos_and_sine(cosine: Array) -> tuple[Array, Array]:
    """An angle in 0..pi and its sine, from a cosine that is clipped to -1..1."""
    size = jnp.abs(cosine)
    inside = size < 1
    size = jnp.where(inside, size, 0.0)
    sine = jnp.where(inside, jnp.sqrt((1 - size) * (1 + size)), 0.0)
    if cosine.dtype == jnp.float64:
        acute = jnp.arccos(size)
    else:
        # XLA's own arccos calls the C library one number at a time.
        series = jnp.full_like(size, _ARCCOS_COEFFICIENTS[0])
        for coefficient in _ARCCOS_COEFFICIENTS[1:]:
            series = series * size + coefficient
        acute = jnp.sqrt(1 - size) * series
    acute = jnp.where(inside, acute, 0.0)
    return jnp.where(cosine < 0, jnp.pi - acute, acute), sine


def drained_fraction(rate: ArrayLike) -> Array:
    """The share of a linear reservoir that leaves in a day, `1 - exp(-rate)`."""
    return -jnp.expm1(-jnp.asarray(rate))


def delay(
    shares: Sequence[Array], in_transit: Sequence[Array], flow: Array
) -> tuple[tuple[Array, ...], Array]:
    """Through a unit hydrograph: what is due on each later day, and what arrives today (mm)."""
    waiting = *in_transit, jnp.zeros_like(flow)
    today, *later = (due + share * flow for due, share in zip(waiting, shares, strict=True))
    return tuple(later), today
