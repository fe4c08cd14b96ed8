"""A traced loop's derivatives, as JAX finds them from its start and its day."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from awrax_kernels._loop import Loop, merged


def floats(avals: Sequence[Any]) -> list[bool]:
    """Which of some values have derivatives."""
    return [jnp.issubdtype(each.dtype, jnp.floating) for each in avals]


def pullback(program: ClosedJaxpr) -> ClosedJaxpr:
    """From its arguments, and then the gradient in its results, to that in its arguments."""

    def pull(args: list[Any], gradients: list[Any]) -> Any:
        function, point = _of_floats(program, args)
        return jax.vjp(function, *point, has_aux=True)[1](gradients)

    results = list(compress(program.out_avals, floats(program.out_avals)))
    return jax.make_jaxpr(pull)(program.in_avals, results)


def tangent_loop(loop: Loop, moving: Sequence[bool]) -> Loop:
    """The loop that also carries a change, and whose outputs are the changes in the outputs.

    `moving` marks the uniform values, each own array and each input. The changes in those that
    are marked follow the others of their kind, and the change in the carry follows the carry.
    """
    begin, day = loop.traced()
    (is_shared, *of_own), of_inputs = moving[: 1 + len(loop.own)], moving[1 + len(loop.own) :]
    count, carried = len(loop.own), loop.carried

    def start(uniform: Any, *own: Any) -> Any:
        args = [uniform[: loop.uniform], *own[:count]]
        changes = [uniform[loop.uniform :]] * is_shared + list(own[count:])
        found, moved = _pushed(begin, args, _or_zero(args, [is_shared, *of_own], changes))
        fixed = found[: len(found) - carried], moved[: len(moved) - carried]
        return fixed, found[len(found) - carried :] + moved[len(moved) - carried :]

    def step(fixed: Any, carry: list[Any], date: list[Any], inputs: list[Any]) -> Any:
        today = [*date, *inputs[: loop.inputs]]
        changes = _or_zero(today, [False] * len(date) + [*of_inputs], inputs[loop.inputs :])
        found, moved = _pushed(
            day, fixed[0] + carry[:carried] + today, fixed[1] + carry[carried:] + changes
        )
        return found[:carried] + moved[:carried], moved[carried:]

    return loop._replace(
        begin=start,
        day=step,
        uniform=loop.uniform * (1 + is_shared),
        own=(*loop.own, *compress(loop.own, of_own)),
        carried=2 * carried,
        inputs=loop.inputs + sum(of_inputs),
    )


def _of_floats(program: ClosedJaxpr, args: list[Any]) -> tuple[Any, list[Any]]:
    """The function from its floats to its floats, with all of its results beside them."""
    given, made = floats(program.in_avals), floats(program.out_avals)

    def function(*own: Any) -> tuple[list[Any], list[Any]]:
        found = jaxpr_as_fun(program)(*merged(given, own, args))
        return list(compress(found, made)), found

    return function, list(compress(args, given))


def _pushed(program: ClosedJaxpr, args: list[Any], changes: list[Any]) -> tuple[Any, Any]:
    function, point = _of_floats(program, args)
    _, moved, found = jax.jvp(function, point, changes, has_aux=True)
    return found, moved


def _or_zero(args: list[Any], moving: list[bool], changes: list[Any]) -> list[Any]:
    return merged(moving, changes, [np.zeros(each.shape, each.dtype) for each in args])
