"""What a fast path generates a loop from: one lane's start, and its day."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

SEGMENT = 32  # days that a gradient runs again at a time
MOST_SEGMENTS = 8  # in a span: between the carries that a generated loop saves for its gradient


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


class Recipe(NamedTuple):
    """A `Loop` by name, so that its kernels are generated once."""

    make: Callable[..., Loop]
    args: tuple[Hashable, ...] = ()
    is_ours: bool = True
    """Whether awrax's source and the `repr` of the arguments say all that it computes."""
    must_translate: bool = True
    """Whether an operation that no code is generated for would be awrax's fault."""

    def loop(self) -> Loop:
        return self.make(*self.args)


def merged(chosen: Sequence[bool], these: Iterable[Any], others: Sequence[Any]) -> list[Any]:
    """`others`, with `these` in the chosen places."""
    new = iter(these)
    return [next(new) if is_chosen else old for is_chosen, old in zip(chosen, others, strict=True)]
