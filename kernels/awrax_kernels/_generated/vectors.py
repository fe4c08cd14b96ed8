"""Write a traced function of one lane as LLVM instructions on vectors of lanes.

A value is an array of the names of LLVM's values, so a small array within a lane is unrolled.
"""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from awrax_kernels._generated.elementary import ELEMENTARY

TYPES = {"float32": "float", "float64": "double", "int32": "i32", "int64": "i64", "bool": "i1"}
# `contract` lets a product and a sum round once. Nothing else may be reordered.
_ON_FLOATS = {"add": "fadd contract", "sub": "fsub contract", "mul": "fmul contract", "div": "fdiv"}
_ON_FLOATS |= {name: f"fcmp o{name}" for name in ("lt", "le", "gt", "ge", "eq")}
_ON_FLOATS |= {"ne": "fcmp une", "neg": "fneg"}
_ON_INTEGERS = {name: name for name in ("add", "sub", "and", "or")}
_ON_INTEGERS |= {"shift_left": "shl", "shift_right_arithmetic": "ashr", "eq": "icmp eq"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "max": "maximum", "min": "minimum"}
_CONVERSIONS = {"bf": "uitofp", "if": "sitofp", "ii": "trunc"}
_UNCHANGED = {"copy", "stop_gradient", "optimization_barrier", "name"}


class Vectors:
    """The instructions of a function, as they are added."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.lines: list[str] = []

    def type_of(self, dtype: Any) -> str:
        return f"<{self.width} x {TYPES[np.dtype(dtype).name]}>"

    def add(self, instruction: str) -> str:
        """Returns the name of its result."""
        self.lines.append(f"{(name := f'%v{len(self.lines)}')} = {instruction}")
        return name

    def call(self, program: ClosedJaxpr, args: Sequence[Any]) -> list[np.ndarray]:
        """Raises `NotImplementedError` for a primitive that has no translation."""
        jaxpr = program.jaxpr
        values: dict[Any, Any] = dict(zip(jaxpr.invars, args, strict=True))
        for variable, value in zip(jaxpr.constvars, program.consts, strict=True):
            values[variable] = _constant(value, variable.aval)

        def read(atoms: Sequence[Any]) -> list[np.ndarray]:
            return [
                _constant(v.val, v.aval) if isinstance(v, Literal) else np.array(values[v], object)
                for v in atoms
            ]

        for each in jaxpr.eqns:
            values.update(zip(each.outvars, self._results(each, read(each.invars)), strict=True))
        return read(jaxpr.outvars)

    def _results(self, equation: JaxprEqn, args: list[np.ndarray]) -> Sequence[Any]:
        name, params = equation.primitive.name, equation.params
        if name in _UNCHANGED:
            return args
        if name in ("jit", "custom_jvp_call"):
            return self.call(params.get("jaxpr") or params["call_jaxpr"], args)
        if name == "scan" and _has_only_a_carry(equation):
            fixed = len(args) - len(equation.outvars)
            for _ in range(params["length"]):
                args[fixed:] = self.call(params["jaxpr"], args)
            return args[fixed:]
        if not args:
            raise NotImplementedError(name)
        given: Any = equation.invars[-1].aval
        made: Any = equation.outvars[0].aval
        if name in ("squeeze", "reshape"):
            return [args[0].reshape(made.shape)]
        if name == "broadcast_in_dim":
            new = set(range(made.ndim)) - set(params["broadcast_dimensions"])
            return [np.broadcast_to(np.expand_dims(args[0], tuple(new)), made.shape)]
        if name == "slice":
            limits = params["start_indices"], params["limit_indices"]
            return [args[0][tuple(map(slice, *limits, params["strides"] or [1] * made.ndim))]]
        if name in ("concatenate", "stack"):
            return [getattr(np, name)(args, params.get("dimension", params.get("axis")))]
        if name == "split":
            return np.split(args[0], np.cumsum(params["sizes"])[:-1], params["axis"])
        if name == "transpose":
            return [args[0].transpose(params["permutation"])]
        if name == "dot_general" and not any(params["dimension_numbers"][1]):
            return [self._product(args[0], args[1], params["dimension_numbers"][0], made.dtype)]
        if name == "reduce_sum":
            add = np.frompyfunc(self._operation("add", given.dtype, made.dtype), 2, 1)
            return [reduce(add.reduce, sorted(params["axes"], reverse=True), args[0])]
        if name == "integer_pow":
            return [np.frompyfunc(lambda x: self._power(x, params["y"], made.dtype), 1, 1)(*args)]
        return [np.frompyfunc(self._operation(name, given.dtype, made.dtype), len(args), 1)(*args)]

    def _product(self, left: np.ndarray, right: np.ndarray, axes: Any, dtype: np.dtype) -> Any:
        """`np.tensordot`."""
        add, times = (np.frompyfunc(self._operation(k, dtype, dtype), 2, 1) for k in ("add", "mul"))
        left, right = (
            np.moveaxis(each, own, range(len(own))).reshape(-1, *np.delete(each.shape, own))
            for each, own in zip((left, right), axes, strict=True)
        )
        return reduce(add, map(times.outer, left, right))

    def _power(self, base: str, exponent: int, dtype: np.dtype) -> str:
        if exponent < 1:
            raise NotImplementedError(f"a power of {exponent}")
        if exponent == 1:
            return base
        times, half = self._operation("mul", dtype, dtype), self._power(base, exponent // 2, dtype)
        return times(times(half, half), base) if exponent % 2 else times(half, half)

    def _operation(self, name: str, given: np.dtype, made: np.dtype) -> Callable[..., str]:
        own, new = self.type_of(given), self.type_of(made)
        if name in ELEMENTARY:
            return lambda *args: self.call(_traced(name, given, len(args)), args)[0].item()
        if instruction := (_ON_FLOATS if given.kind == "f" else _ON_INTEGERS).get(name):
            return lambda *args: self.add(f"{instruction} {own} {', '.join(args)}")
        if name in _INTRINSICS and given.kind == "f":
            function = f"@llvm.{_INTRINSICS[name]}.v{self.width}f{8 * given.itemsize}"
            return lambda *args: self.add(
                f"call {own} {function}({', '.join(f'{own} {each}' for each in args)})"
            )
        if name == "select_n":
            return lambda which, no, yes: self.add(
                f"select {self.type_of(bool)} {which}, {own} {yes}, {own} {no}"
            )
        if name == "bitcast_convert_type":
            return lambda x: self.add(f"bitcast {own} {x} to {new}")
        if name == "convert_element_type":
            if given == made:
                return lambda x: x
            floats = {"ff": "fptrunc" if made.itemsize < given.itemsize else "fpext"}
            if conversion := (_CONVERSIONS | floats).get(given.kind + made.kind):
                return lambda x: self.add(f"{conversion} {own} {x} to {new}")
        raise NotImplementedError(f"{name} of {given}")


def _has_only_a_carry(scan: JaxprEqn) -> bool:
    """Whether it neither takes nor gives a series, which would have one more axis than its body."""
    outside, body = (*scan.invars, *scan.outvars), scan.params["jaxpr"]
    pairs: Any = zip(outside, (*body.in_avals, *body.out_avals), strict=True)
    return all(whole.aval.shape == part.shape for whole, part in pairs)


@cache
def _traced(name: str, dtype: np.dtype, arguments: int) -> ClosedJaxpr:
    with jax.enable_x64(dtype == np.float64):
        return jax.make_jaxpr(ELEMENTARY[name])(*[jax.ShapeDtypeStruct((), dtype)] * arguments)


def _constant(values: Any, aval: Any) -> np.ndarray:
    def splat(value: Any) -> str:
        exact = f"0x{np.float64(value).view(np.uint64):016X}"
        return f"splat ({TYPES[aval.dtype.name]} {exact if aval.dtype.kind == 'f' else int(value)})"

    return np.array(np.frompyfunc(splat, 1, 1)(np.asarray(values, aval.dtype)), object)
