"""A call whose loops are tuned as it is compiled, after any `grad` or `vmap` around it.

It is a primitive that holds a program. Each of JAX's transformations is applied to that program,
and gives another such call.
"""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive, Var, jaxpr_as_fun
from jax.interpreters import ad, batching, mlir
from jax.interpreters import partial_eval as pe

from awrax_kernels._rewrite import TUNED_CALL, rewrite_for_cpu
from awrax_kernels._tuning import TUNED_LOOPS, VECTOR_LANES

_call = Primitive(TUNED_CALL)
_call.multiple_results = True


def tuned_call(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function of array pytrees."""

    def call(*args: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
        jaxpr, inputs = traced.jaxpr, [*traced.consts, *jax.tree.leaves(args)]
        if jaxpr.effects:
            return function(*args)
        if traced.consts:  # they may be traced, so they become arguments
            count = len(traced.consts)
            traced = jax.make_jaxpr(
                lambda *flat: jaxpr_as_fun(ClosedJaxpr(jaxpr, flat[:count]))(*flat[count:])
            )(*inputs)
        results = _call.bind(*inputs, jaxpr=traced)
        # An input that is handed back stays what it was: unbatched, say, or known.
        given = dict(zip(traced.jaxpr.invars, inputs, strict=True))
        pairs = zip(traced.jaxpr.outvars, results, strict=True)
        results = [given.get(v, result) if isinstance(v, Var) else result for v, result in pairs]
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return call


def check() -> None:
    """Raise unless a tuned loop, under `vmap` and `grad`, gives a reservoir's closed form."""
    days, kept = 5, np.array([0.5, 0.9], "float32")

    def storage(kept: jax.Array) -> jax.Array:
        day = jax.checkpoint(lambda store, _: (store * kept, None), prevent_cse=False)
        return jax.lax.scan(day, jnp.ones(VECTOR_LANES, kept.dtype), length=days)[0].mean()

    found = jax.jit(jax.vmap(jax.value_and_grad(tuned_call(storage))))(jax.device_put(kept))
    if not np.allclose(jax.device_get(found), [kept**days, days * kept ** (days - 1)], rtol=1e-5):
        raise ArithmeticError("it gives wrong numbers on a small case")


def _merged(chosen: Sequence[bool], these: Sequence[Any], others: Sequence[Any]) -> list[Any]:
    """`others`, with `these` in the chosen places."""
    new = iter(these)
    return [next(new) if is_chosen else old for is_chosen, old in zip(chosen, others, strict=True)]


def _reached(jaxpr: Jaxpr, sources: Sequence[bool]) -> list[bool]:
    """The outputs that may depend on some inputs."""
    found = set(compress(jaxpr.invars, sources))
    for equation in jaxpr.eqns:
        if any(isinstance(each, Var) and each in found for each in equation.invars):
            found.update(equation.outvars)
    return [isinstance(each, Var) and each in found for each in jaxpr.outvars]


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], *, jaxpr: ClosedJaxpr) -> Any:
    """Two calls, of which the second is linear. Reverse mode transposes that one."""
    moving = [not isinstance(each, ad.Zero) for each in tangents]
    pairs = zip(_reached(jaxpr.jaxpr, moving), jaxpr.out_avals, strict=True)
    moved = [depends and jnp.issubdtype(aval.dtype, jnp.inexact) for depends, aval in pairs]

    def linearised(*primals: Any) -> Any:
        def of_moving(*own: Any) -> Any:
            outputs = jaxpr_as_fun(jaxpr)(*_merged(moving, own, primals))
            return list(compress(outputs, moved)), outputs

        return jax.linearize(of_moving, *compress(primals, moving), has_aux=True)[1:]

    linear, outputs = tuned_call(linearised)(*primals)
    gradients = tuned_call(lambda f, own: f(*own))(linear, list(compress(tangents, moving)))
    still = [ad.Zero(aval.to_tangent_aval()) for aval in jaxpr.out_avals]
    return outputs, _merged(moved, gradients, still)


def _transpose(cotangents: Sequence[Any], *args: Any, jaxpr: ClosedJaxpr) -> list[Any]:
    linear = list(map(ad.is_undefined_primal, args))
    felt = [not isinstance(each, ad.Zero) for each in cotangents]
    known = [None if is_linear else each for is_linear, each in zip(linear, args, strict=True)]

    def transposed(known: list[Any], cotangents: list[Any]) -> Any:
        def of_linear(*own: Any) -> list[Any]:
            return list(compress(jaxpr_as_fun(jaxpr)(*_merged(linear, own, known)), felt))

        return jax.linear_transpose(of_linear, *compress(jaxpr.in_avals, linear))(cotangents)

    gradients = tuned_call(transposed)(known, list(compress(cotangents, felt)))
    return _merged(linear, gradients, [None] * len(args))


def _batch(args: Sequence[Any], axes: Sequence[int | None], *, jaxpr: ClosedJaxpr) -> Any:
    batched = _reached(jaxpr.jaxpr, [axis is not None for axis in axes])
    out_axes = [0 if each else None for each in batched]
    return tuned_call(jax.vmap(jaxpr_as_fun(jaxpr), tuple(axes), out_axes))(*args), out_axes


def _prune(used: list[bool], *rest: Any) -> tuple[list[bool], JaxprEqn | None]:
    equation = rest[-1]  # later versions of JAX say first which inputs are live
    if not any(used):
        return [False] * len(equation.invars), None
    program = equation.params["jaxpr"]
    jaxpr, needed = pe.dce_jaxpr(program.jaxpr, used)
    return needed, equation.replace(
        invars=list(compress(equation.invars, needed)),
        outvars=list(compress(equation.outvars, used)),
        params={"jaxpr": ClosedJaxpr(jaxpr, program.consts)},
    )


def _as_it_stands(*args: Any, jaxpr: ClosedJaxpr) -> Any:
    return jaxpr_as_fun(jaxpr)(*args)


def _rewritten(*args: Any, jaxpr: ClosedJaxpr) -> Any:
    try:
        jaxpr = jax.make_jaxpr(rewrite_for_cpu(jaxpr_as_fun(jaxpr)))(*args)
    except Exception as error:  # within the user's own `jit`, nothing else could catch it
        TUNED_LOOPS.failed(error)
    return jaxpr_as_fun(jaxpr)(*args)


_call.def_impl(_as_it_stands)
_call.def_abstract_eval(lambda *_, jaxpr: jaxpr.out_avals)
ad.primitive_jvps[_call] = _jvp
ad.primitive_transposes[_call] = _transpose
batching.primitive_batchers[_call] = _batch
pe.dce_rules[_call] = _prune
mlir.register_lowering(_call, mlir.lower_fun(_as_it_stands))
mlir.register_lowering(_call, mlir.lower_fun(_rewritten), platform="cpu")
