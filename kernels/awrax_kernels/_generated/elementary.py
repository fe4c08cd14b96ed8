"""Elementary functions in plain arithmetic, which runs on whole vectors and needs no C library.

Each reduces its argument and sums a Taylor series, to within a few units in the last place.
"""

from collections.abc import Callable
from itertools import count, takewhile
from math import comb, factorial, log, pi, sqrt

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from awrax_kernels._numerics import greater, lesser

# Each constant is split, so that a whole number times its first part is exact.
_LN2 = 0.693359375, -2.1219444005469058e-4
_HALF_PI = 1.5703125, 4.837512969970703e-4, 7.549789954891882e-8


def _series(x: Array, coefficient: Callable[[int], float], largest: float) -> Array:
    """A power series, with the terms that count for an `x` up to `largest`."""
    least = float(jnp.finfo(x.dtype).eps) / 4
    powers = takewhile(lambda k: abs(coefficient(k)) * largest**k > least, count())
    *lower, highest = map(coefficient, powers)
    total = jnp.full_like(x, highest)
    for each in reversed(lower):
        total = total * x + each
    return total


def _bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}")


def _rounded(x: Array) -> tuple[Array, Array]:
    """The nearest whole number, and an integer whose low bits hold it."""
    shift = 1.5 * 2.0 ** jnp.finfo(x.dtype).nmant
    shifted = lax.optimization_barrier(x + shift)
    return shifted - shift, _bits(shifted)


def _exp_parts(x: Array) -> tuple[Array, Array]:
    """`scale` and `rest`, where exp(x) is `scale * (1 + rest)`."""
    info = jnp.finfo(x.dtype)
    whole, bits = _rounded(x * (1 / log(2)))
    x = x - whole * _LN2[0] - whole * _LN2[1]
    rest = x + x * x * _series(x, lambda k: 1 / factorial(k + 2), log(2) / 2)
    return lax.bitcast_convert_type((bits + (info.maxexp - 1)) << info.nmant, x.dtype), rest


def _within(x: Array, limit: float) -> Array:
    return lesser(greater(x, -limit), limit)


def _finite_exponent(x: Array) -> Array:
    """So exp ends at zero, and at half of the largest number."""
    return _within(x, (jnp.finfo(x.dtype).maxexp - 1) * log(2))


def _exp(x: Array) -> Array:
    scale, rest = _exp_parts(_finite_exponent(x))
    return scale * rest + scale


def _expm1(x: Array) -> Array:
    scale, rest = _exp_parts(_finite_exponent(x))
    return scale * rest + (scale - 1)


def _tanh(x: Array) -> Array:
    scale, rest = _exp_parts(_within(x + x, 40.0))
    grown = scale * rest + (scale - 1)
    return grown / (grown + 2)


def _log(x: Array) -> Array:
    info, bits = jnp.finfo(x.dtype), _bits(x)
    exponent = (bits - np.array(sqrt(0.5), x.dtype).view(bits.dtype)) >> info.nmant
    near_one = lax.bitcast_convert_type(bits - (exponent << info.nmant), x.dtype)
    ratio, whole = (near_one - 1) / (near_one + 1), exponent.astype("int32").astype(x.dtype)
    rest = ratio * _series(ratio * ratio, lambda k: 2 / (2 * k + 1), (3 - sqrt(8)) ** 2)
    found = whole * _LN2[0] + (whole * _LN2[1] + rest)
    unusual = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), found, unusual)


def _log1p(x: Array) -> Array:
    rounded = lax.optimization_barrier(1 + x)
    return jnp.where(rounded == 1, x, _log(rounded) * (x / (rounded - 1)))


def _sine(x: Array, quarters: int) -> Array:
    """Of `x` plus some right angles. It is accurate for angles up to a few turns."""
    whole, bits = _rounded((x + quarters * pi / 2) * (1 / pi))
    for part in _HALF_PI:
        x = x - (2 * whole - quarters) * part
    sine = x * _series(x * x, lambda k: (-1) ** k / factorial(2 * k + 1), (pi / 2) ** 2)
    return jnp.where(bits & 1 == 0, sine, -sine)


def _acos(x: Array) -> Array:
    steep = jnp.abs(x) > 0.5
    sine = jnp.where(steep, jnp.sqrt((1 - jnp.abs(x)) / 2), x)
    angle = sine * _series(sine * sine, lambda k: comb(2 * k, k) / 4**k / (2 * k + 1), 0.25)
    return jnp.where(steep, jnp.where(x > 0, 2 * angle, pi - 2 * angle), pi / 2 - angle)


def _pow(base: Array, power: Array) -> Array:
    size, half = _exp(power * _log(jnp.abs(base))), power / 2
    of_negative = jnp.where(jnp.floor(half) == half, size, -size)
    of_negative = jnp.where(jnp.floor(power) == power, of_negative, jnp.nan)
    return jnp.where(power == 0, 1, jnp.where(base < 0, of_negative, size))


ELEMENTARY: dict[str, Callable[..., Array]] = {
    "exp": _exp,
    "expm1": _expm1,
    "tanh": _tanh,
    "logistic": lambda x: 1 / (1 + _exp(-x)),
    "log": _log,
    "log1p": _log1p,
    "pow": _pow,
    "sin": lambda x: _sine(x, 0),
    "cos": lambda x: _sine(x, 1),
    "tan": lambda x: _sine(x, 0) / _sine(x, 1),
    "acos": _acos,
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1 - x) * (1 + x),
    "rsqrt": lambda x: 1 / jnp.sqrt(x),
    "sign": lambda x: jnp.where(x > 0, 1, jnp.where(x < 0, -1, x)),
}
"""By the name of JAX's primitive."""
