"""Rewrite a traced program so that XLA's CPU compiler makes good loops of it.

Neither change alters what is computed:

- XLA copies cheap operations into every fusion that uses them, but never copies a division. So
  a value that many fusions need is divided by one, which LLVM later removes.
- XLA runs a loop body as many separately dispatched kernels, unless the loop is marked as a
  "small call". Then it compiles the whole loop as one function.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var
from jax.interpreters.partial_eval import dce_jaxpr

from awrax_kernels._dense import is_mark, written_out

# A value is stored once where that saves at least this many repeated operations.
WORTH_STORING = 8

TUNED_CALL = "awrax_tuned_call"
_CALLS = {"jit", "closed_call", "eval_jaxpr", "custom_jvp_call", TUNED_CALL}
_LOOP_BODIES = {"scan": "jaxpr", "while": "body_jaxpr"}
_NEVER_COPIED = {"div", "exp", "expm1", "log", "log1p", "tanh", "sqrt", "rsqrt", "pow", "acos"}
_FREE = {"broadcast_in_dim", "convert_element_type", "reshape", "squeeze", "copy", "stop_gradient"}
_FREE |= {"lt", "le", "gt", "ge", "eq", "ne"}
# What a small call is known to compile. Reductions, for one, become library calls and do not.
_SIMPLE = _NEVER_COPIED | _FREE | set(_LOOP_BODIES)
_SIMPLE |= {"add", "add_any", "sub", "mul", "neg", "abs", "sign", "max", "min", "integer_pow"}
_SIMPLE |= {
    "square",
    "one_minus_square",
    "select_n",
    "and",
    "or",
    "not",
    "iota",
    "optimization_barrier",
}
_SIMPLE |= {"slice", "dynamic_slice", "dynamic_update_slice", "pad", "transpose"}
_IN_NETWORKS = {"name", "concatenate", "stack", "unstack", "split", "logistic"}

Binder = Callable[[JaxprEqn, list[Any]], Sequence[Any]]


def rewrite_for_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function of array pytrees, with its loops tuned."""

    def rewritten(*args: Any) -> Any:
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
        results = _evaluate(_pruned(_flattened(traced)), jax.tree.leaves(args), _bind_outside_loop)
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return rewritten


def _evaluate(program: ClosedJaxpr, args: Sequence[Any], bind: Binder) -> list[Any]:
    jaxpr = program.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*program.consts, *args], strict=True))

    def read(variables: Sequence[Any]) -> list[Any]:
        return [v.val if isinstance(v, Literal) else values[v] for v in variables]

    for equation in jaxpr.eqns:
        values.update(zip(equation.outvars, bind(equation, read(equation.invars)), strict=True))
    return read(jaxpr.outvars)


def _bind(equation: JaxprEqn, inputs: list[Any]) -> Sequence[Any]:
    primitive = equation.primitive
    results = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
    return results if primitive.multiple_results else [results]


def _retraced(program: ClosedJaxpr, bind: Binder) -> ClosedJaxpr:
    return jax.make_jaxpr(lambda *args: _evaluate(program, args, bind))(*program.in_avals)


def _with_body(loop: JaxprEqn, change: Callable[[ClosedJaxpr], ClosedJaxpr]) -> JaxprEqn:
    key = _LOOP_BODIES[loop.primitive.name]
    return loop.replace(params={**loop.params, key: change(loop.params[key])})


def _flattened(program: ClosedJaxpr) -> ClosedJaxpr:
    """Inline nested calls, as XLA will, so that every use of a value can be counted."""
    return _retraced(program, _bind_inline)


def _pruned(program: ClosedJaxpr) -> ClosedJaxpr:
    """Drop what no result needs now, since a small call keeps all of its arguments alive."""
    used = [True] * len(program.out_avals)
    return ClosedJaxpr(dce_jaxpr(program.jaxpr, used, instantiate=True)[0], program.consts)


def _bind_inline(equation: JaxprEqn, inputs: list[Any]) -> Sequence[Any]:
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return _evaluate(params.get("jaxpr") or params["call_jaxpr"], inputs, _bind_inline)
    if "prevent_cse" in params and not params["prevent_cse"]:
        return _evaluate(ClosedJaxpr(params["jaxpr"], ()), inputs, _bind_inline)
    return _bind(_with_body(equation, _flattened) if name in _LOOP_BODIES else equation, inputs)


def _bind_written_out(equation: JaxprEqn, inputs: list[Any]) -> Sequence[Any]:
    if equation.primitive.name in _LOOP_BODIES:
        return _bind(_with_body(equation, partial(_retraced, bind=_bind_written_out)), inputs)
    result = written_out(equation, inputs)
    return _bind(equation, inputs) if result is None else [result]


def _equations(equation: JaxprEqn) -> Iterator[JaxprEqn]:
    yield equation
    if equation.primitive.name in _LOOP_BODIES:
        for inner in jax.tree.leaves(equation.params):
            for nested in inner.jaxpr.eqns if isinstance(inner, ClosedJaxpr) else ():
                yield from _equations(nested)


def _bind_outside_loop(equation: JaxprEqn, inputs: list[Any]) -> Sequence[Any]:
    if equation.primitive.name not in _LOOP_BODIES:
        return _bind(equation, inputs)
    loop, simple = equation, _SIMPLE
    if any(map(is_mark, _equations(equation))):
        loop = _with_body(equation, partial(_retraced, bind=_bind_written_out))
        loop, simple = _with_body(loop, _flattened), _SIMPLE | _IN_NETWORKS
    if not {each.primitive.name for each in _equations(loop)} <= simple:
        return _bind(_with_body(equation, partial(_retraced, bind=_bind_outside_loop)), inputs)
    loop = _with_body(loop, _with_shared_values)

    def call(*args: Any) -> Any:
        # XLA aborts on a small call with an argument that it finds no use for, so each gets one.
        firsts = (lax.slice(a, (0,) * a.ndim, (1,) * a.ndim) for a in args if a.size)
        return _bind(loop, list(args)), sum(a.astype(bool).reshape(()).astype(int) for a in firsts)

    inputs = lax.optimization_barrier(inputs)  # or constants move inside, and leave no use
    # Marking a result marks the call that made it. Unused results are dropped, so all are marked.
    marked = set_xla_metadata(jax.jit(call)(*inputs), xla_cpu_small_call="true", inlineable="false")
    return lax.optimization_barrier(marked)[0]


def _with_shared_values(body: ClosedJaxpr) -> ClosedJaxpr:
    shared = _worth_storing(body.jaxpr)

    def bind(equation: JaxprEqn, inputs: list[Any]) -> Sequence[Any]:
        if equation.primitive.name in _LOOP_BODIES:
            return _bind(_with_body(equation, _with_shared_values), inputs)
        results = _bind(equation, inputs)
        if equation.outvars and equation.outvars[0] in shared:
            return [results[0] / lax.optimization_barrier(jnp.ones_like(results[0]))]
        return results

    return _retraced(body, bind)


def _worth_storing(body: Jaxpr) -> set[Var]:
    """Predict XLA's fusions, last first, and pick the values that they would recompute most."""
    steps = {eq.outvars[0]: eq for eq in body.eqns if len(eq.outvars) == 1}
    users: dict[Var, set[Var]] = defaultdict(set)
    for value, equation in steps.items():
        for operand in _variables(equation.invars):
            users[operand].add(value)

    cost: dict[Var, int] = defaultdict(int)  # cheap operations that serve this value alone
    for value, equation in steps.items():
        name = equation.primitive.name
        if name not in _NEVER_COPIED:
            own = [cost[v] for v in _variables(equation.invars) if len(users[v]) == 1]
            cost[value] = (name not in _FREE) + sum(own)

    results = _variables(body.outvars)
    fusions: dict[Var, set[Var]] = {}  # the fusions that compute a value, named by their results
    shared = set()
    for value, equation in reversed(steps.items()):
        within = {value} if value in results else set()
        within = within.union(*(fusions[user] for user in users[value]))
        aval: Any = value.aval
        storable = aval.shape != () and jnp.issubdtype(aval.dtype, jnp.floating)
        if storable and cost[value] * (len(within) - 1) >= WORTH_STORING:
            shared.add(value)
        alone = value in shared or (equation.primitive.name in _NEVER_COPIED and len(within) > 1)
        fusions[value] = {value} if alone else within
    return shared


def _variables(atoms: Sequence[Any]) -> set[Var]:
    return {atom for atom in atoms if not isinstance(atom, Literal)}
