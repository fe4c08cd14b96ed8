"""Translate a traced function of one lane into LLVM instructions on vectors of lanes.

A value is an array of the names of instructions, so a small array within a lane is unrolled.
"""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache, reduce
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from awrax_kernels._generated.elementary import ELEMENTARY

TYPES = {"float32": "float", "float64": "double", "int32": "i32", "int64": "i64", "bool": "i1"}
NAME = re.compile(r"%n\d+")
MOST_INSTRUCTIONS = 40_000  # with more, as in a large network, XLA compiles sooner
# `contract` lets a product and a sum round once. Nothing else may be reordered.
_ON_FLOATS = {"add": "fadd contract", "sub": "fsub contract", "mul": "fmul contract", "div": "fdiv"}
_ON_FLOATS |= {name: f"fcmp o{name}" for name in ("lt", "le", "gt", "ge", "eq")}
_ON_FLOATS |= {"ne": "fcmp une", "neg": "fneg"}
_ON_INTEGERS = {name: name for name in ("add", "sub", "and", "or", "xor")}
_ON_INTEGERS |= {"shift_left": "shl", "shift_right_arithmetic": "ashr"}
_ON_INTEGERS |= {"eq": "icmp eq", "ne": "icmp ne"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "max": "maximum", "min": "minimum", "floor": "floor"}
_CONVERSIONS = {"bf": "uitofp", "if": "sitofp", "fi": "fptosi", "bi": "zext"}
_RESIZINGS = {"ff": ("fptrunc", "fpext"), "ii": ("trunc", "sext")}
_REDUCTIONS = {"reduce_sum": "add", "reduce_max": "max", "reduce_min": "min"}
_UNCHANGED = {"copy", "stop_gradient", "optimization_barrier", "name"}
_CALLS = {"jit", "closed_call", "eval_jaxpr", "custom_jvp_call", "custom_vjp_call"}


class Vectors:
    """A graph of instructions, in which none is repeated."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.instructions: dict[str, str] = {}
        """By name, in the order in which they were added. That of an argument is empty."""
        self.types: dict[str, str] = {}
        self.operands: dict[str, list[str]] = {}
        self.by_reciprocals = False
        """Whether a new quotient is a product, so that those with one divisor share a division."""
        self.skipping_zeros = False
        """Whether a constant zero cancels any factor, as a tangent that JAX knows to be zero."""
        self._names: dict[str, str] = {}

    def type_of(self, dtype: Any) -> str:
        if (name := np.dtype(dtype).name) not in TYPES:
            raise NotImplementedError(name)
        return f"<{self.width} x {TYPES[name]}>"

    def arguments(self, count: int) -> list[str]:
        """New names, for values that the writer supplies."""
        return [self._new("") for _ in range(count)]

    def needed(self, results: Iterable[str], known: Collection[str] = ()) -> list[str]:
        """The names that some results are found from, as far back as the known.

        On vectors, the start of the longest chain comes first. Chains are then interleaved, and a
        CPU works on some while it waits for others. A GPU would only need more registers.
        """
        found, waiting = set(), [name for name in results if name in self.instructions]
        while waiting:
            if (name := waiting.pop()) not in found and name not in known:
                found.add(name)
                waiting += self.operands[name]
        cycles = {name: 0 for name in self.instructions if name in found}
        for name in reversed(cycles):
            cycles[name] += _latency(self.instructions[name])
            for operand in found.intersection(self.operands[name]):
                cycles[operand] = max(cycles[operand], cycles[name])
        return sorted(cycles, key=lambda name: -cycles[name]) if self.width > 1 else list(cycles)

    def following(self, sources: Iterable[str]) -> set[str]:
        """Some names, and all that depend on them."""
        found = set(sources)
        for name, operands in self.operands.items():
            if not found.isdisjoint(operands):
                found.add(name)
        return found

    def call(self, program: ClosedJaxpr, args: Sequence[Any]) -> list[np.ndarray]:
        """Raises `NotImplementedError` for a primitive that has no translation."""
        jaxpr = program.jaxpr
        values: dict[Any, Any] = dict(zip(jaxpr.invars, args, strict=True))
        for variable, value in zip(jaxpr.constvars, program.consts, strict=True):
            values[variable] = _constant(value, variable.aval.dtype)

        def read(atom: Any) -> np.ndarray:
            if isinstance(atom, Literal):
                return _constant(atom.val, atom.aval.dtype)  # type: ignore[attr-defined]
            return np.array(values[atom], object)

        for each in jaxpr.eqns:
            found = self._results(each, list(map(read, each.invars)))
            values.update(zip(each.outvars, found, strict=True))
        return list(map(read, jaxpr.outvars))

    def _new(self, instruction: str) -> str:
        if len(self.instructions) > MOST_INSTRUCTIONS:
            raise NotImplementedError(f"over {MOST_INSTRUCTIONS:,} operations in a day")
        self.instructions[name := f"%n{len(self.instructions)}"] = instruction
        self.operands[name] = NAME.findall(instruction)
        return name

    def _add(self, instruction: str, kind: str) -> str:
        if instruction not in self._names:
            self._names[instruction] = name = self._new(instruction)
            self.types[name] = kind
        return self._names[instruction]

    def _results(self, equation: JaxprEqn, args: list[np.ndarray]) -> Sequence[Any]:
        name, params = equation.primitive.name, equation.params
        if name in _UNCHANGED:
            return args
        if name in _CALLS:
            return self.call(params.get("jaxpr") or params["call_jaxpr"], args)
        if name == "scan":
            return self._unrolled(equation, args)
        if not args or not equation.outvars:
            raise NotImplementedError(name)
        given: Any = equation.invars[-1].aval
        made: Any = equation.outvars[0].aval
        if (moved := _rearranged(name, params, args, made.shape)) is not None:
            return moved
        if name == "dot_general" and not any(params["dimension_numbers"][1]):
            return [self._product(args[0], args[1], params["dimension_numbers"][0], made.dtype)]
        if name in _REDUCTIONS and args[0].size:
            pair = np.frompyfunc(self._operation(_REDUCTIONS[name], made.dtype), 2, 1)
            return [reduce(pair.reduce, sorted(params["axes"], reverse=True), args[0])]
        if name == "integer_pow":
            return [np.frompyfunc(lambda x: self._power(x, params["y"], made.dtype), 1, 1)(*args)]
        if name == "select_n" and equation.invars[0].aval.dtype != bool:  # type: ignore[attr-defined]
            raise NotImplementedError("a choice by number")
        operation = self._operation(name.removesuffix("_any"), given.dtype, made.dtype)
        return [np.frompyfunc(operation, len(args), 1)(*args)]

    def _unrolled(self, scan: JaxprEqn, args: list[np.ndarray]) -> list[np.ndarray]:
        """A series has one more axis outside the loop than within it."""
        body, steps = scan.params["jaxpr"], list(range(scan.params["length"]))
        order = slice(None, None, -1 if scan.params["reverse"] else 1)
        series = [a for a, part in zip(args, body.in_avals, strict=True) if a.ndim > part.ndim]
        pairs: Any = zip(scan.outvars, body.out_avals, strict=True)
        carried = sum(whole.aval.ndim == part.ndim for whole, part in pairs)
        held, rows = args[: len(args) - len(series)], []
        fixed = len(held) - carried
        for step in steps[order]:
            found = self.call(body, [*held, *(each[step] for each in series)])
            held[fixed:] = found[:carried]
            rows.append(found[carried:])
        return [*held[fixed:], *map(np.stack, zip(*rows[order], strict=True))]

    def _product(self, left: np.ndarray, right: np.ndarray, axes: Any, dtype: np.dtype) -> Any:
        """`np.tensordot`."""
        add, times = (np.frompyfunc(self._operation(k, dtype), 2, 1) for k in ("add", "mul"))
        left, right = (
            np.moveaxis(each, own, range(len(own))).reshape(-1, *np.delete(each.shape, own))
            for each, own in zip((left, right), axes, strict=True)
        )
        return reduce(add, map(times.outer, left, right))

    def _power(self, base: str, exponent: int, dtype: np.dtype) -> str:
        if exponent < 0:
            return self._power(self._reciprocal(base, dtype), -exponent, dtype)
        if exponent < 2:
            return base if exponent else _constant(1, dtype).item()
        times, half = self._operation("mul", dtype), self._power(base, exponent // 2, dtype)
        return times(times(half, half), base) if exponent % 2 else times(half, half)

    def _reciprocal(self, value: str, dtype: np.dtype) -> str:
        kind = self.type_of(dtype)
        return self._add(f"fdiv {kind} {_constant(1, dtype).item()}, {value}", kind)

    def _operation(self, name: str, given: np.dtype, made: Any = None) -> Callable[..., str]:
        made = given if made is None else made
        plain, zero = self._translated(name, given, made), _constant(0, given).item()
        if self.skipping_zeros:
            return lambda *args: _without_zero(name, args, zero) or plain(*args)
        return plain

    def _translated(self, name: str, given: np.dtype, made: np.dtype) -> Callable[..., str]:
        own, new = self.type_of(given), self.type_of(made)
        if name in ELEMENTARY and given.kind == "f":
            return lambda *args: self.call(_traced(name, given, len(args)), args)[0].item()
        if name == "div" and given.kind == "f" and self.by_reciprocals:
            return lambda a, b: (
                self._names.get(f"fdiv {own} {a}, {b}")
                or self._add(f"fmul contract {own} {a}, {self._reciprocal(b, given)}", new)
            )
        if instruction := (_ON_FLOATS if given.kind == "f" else _ON_INTEGERS).get(name):
            return lambda *args: self._add(f"{instruction} {own} {', '.join(args)}", new)
        if name in _INTRINSICS and given.kind == "f":
            function = f"@llvm.{_INTRINSICS[name]}.v{self.width}f{8 * given.itemsize}"
            return lambda *args: self._add(
                f"call {own} {function}({', '.join(f'{own} {each}' for each in args)})", new
            )
        if name == "not" and given.kind == "b":
            return lambda x: self._add(f"xor {own} {x}, splat (i1 1)", new)
        if name == "select_n":
            return lambda which, no, yes: self._add(
                f"select {self.type_of(bool)} {which}, {own} {yes}, {own} {no}", new
            )
        if name == "bitcast_convert_type" and given.itemsize == made.itemsize:
            return lambda x: self._add(f"bitcast {own} {x} to {new}", new)
        if name == "convert_element_type":
            kinds, is_wider = given.kind + made.kind, made.itemsize > given.itemsize
            if given == made:
                return lambda x: x
            if made.kind == "b":
                differs = self._translated("ne", given, made)
                return lambda x: differs(x, _constant(0, given).item())
            conversion = _RESIZINGS[kinds][is_wider] if kinds in _RESIZINGS else _CONVERSIONS[kinds]
            return lambda x: self._add(f"{conversion} {own} {x} to {new}", new)
        raise NotImplementedError(f"{name} of {given}")


def _latency(instruction: str) -> int:
    """In a CPU's cycles, roughly."""
    if "fdiv" in instruction or "sqrt" in instruction:
        return 18
    return 4 if instruction.startswith("f") else 2


def _without_zero(name: str, args: Sequence[str], zero: str) -> str | None:
    if name == "mul" and zero in args:
        return zero
    if name in ("div", "neg") and args[0] == zero:
        return zero
    if name == "select_n" and args[1] == args[2]:
        return args[1]
    if name in ("add", "sub") and args[1] == zero:
        return args[0]
    return args[1] if name == "add" and args[0] == zero else None


def _rearranged(name: str, params: Any, args: list[np.ndarray], shape: Any) -> Any:
    """The results of a primitive that only moves values, or else None."""
    if name == "squeeze" or (name == "reshape" and params["dimensions"] is None):
        return [args[0].reshape(shape)]
    if name == "broadcast_in_dim":
        new = set(range(len(shape))) - set(params["broadcast_dimensions"])
        return [np.broadcast_to(np.expand_dims(args[0], tuple(new)), shape)]
    if name == "slice":
        limits = params["start_indices"], params["limit_indices"]
        return [args[0][tuple(map(slice, *limits, params["strides"] or [1] * len(shape)))]]
    if name == "pad" and np.min(config := params["padding_config"], initial=0) >= 0:
        padded, ends = np.full(shape, args[1].item(), object), zip(config, shape, strict=True)
        padded[tuple(slice(low, n - high, gap + 1) for (low, high, gap), n in ends)] = args[0]
        return [padded]
    if name in ("concatenate", "stack"):
        return [getattr(np, name)(args, params.get("dimension", params.get("axis")))]
    if name == "split":
        return np.split(args[0], np.cumsum(params["sizes"])[:-1], params["axis"])
    if name == "unstack":
        return list(np.moveaxis(args[0], params["axis"], 0))
    if name == "rev":
        return [np.flip(args[0], params["dimensions"])]
    return [args[0].transpose(params["permutation"])] if name == "transpose" else None


@cache
def _traced(name: str, dtype: np.dtype, arguments: int) -> ClosedJaxpr:
    with jax.enable_x64(dtype == np.float64):
        return jax.make_jaxpr(ELEMENTARY[name])(*[jax.ShapeDtypeStruct((), dtype)] * arguments)


def _constant(values: Any, dtype: np.dtype) -> np.ndarray:
    def splat(value: Any) -> str:
        exact = f"0x{np.float64(value).view(np.uint64):016X}"
        return f"splat ({TYPES[dtype.name]} {exact if dtype.kind == 'f' else int(value)})"

    if dtype.name not in TYPES or isinstance(values, jax.core.Tracer):
        raise NotImplementedError(f"a constant of {dtype} that is traced or of another type")
    return np.array(np.frompyfunc(splat, 1, 1)(np.asarray(values, dtype)), object)
