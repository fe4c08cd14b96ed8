"""What a fast path generates a loop from: one lane's start, and its day."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np


class Loop(NamedTuple):
    """Every value has one `dtype`. All but the arguments of `begin` are scalars."""

    begin: Callable[..., tuple[Any, list[Any]]]
    """`(uniform, *own)` to a pytree of constants, and the carry."""
    day: Callable[[Any, list[Any], list[Any], list[Any]], tuple[list[Any], list[Any]]]
    """`(constants, carry, date, inputs)` to the carry, and the outputs."""
    dtype: np.dtype
    uniform: int
    """The values that all lanes share."""
    own: tuple[int, ...]
    """The rows of each array that `begin` takes from its lane."""
    carried: int
    dates: int
    """The values that all lanes share on a day."""
    inputs: int
    outputs: int

    def traced(self) -> tuple[Any, Any]:
        """The jaxprs of `begin` and `day`."""
        arrays = (jax.ShapeDtypeStruct((rows,), self.dtype) for rows in (self.uniform, *self.own))
        one = jax.ShapeDtypeStruct((), self.dtype)
        with jax.enable_x64(self.dtype == np.float64):
            begin, started = jax.make_jaxpr(self.begin, return_shape=True)(*arrays)
            return begin, jax.make_jaxpr(self.day)(
                *started, [one] * self.dates, [one] * self.inputs
            )
