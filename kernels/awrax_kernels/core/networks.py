"""Networks inside the step: each replaces or corrects one of a model's fluxes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from hashlib import sha256
from math import prod
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from awrax_kernels._numerics import greater, lesser
from awrax_kernels._tuning import is_traced
from awrax_kernels.core.arguments import refuse_unknown
from awrax_kernels.core.variables import Process, Store

MODES = ("correct", "replace")
COMMON_INPUTS = ("flux", "available", "precip", "pet", "temperature")
USUAL_INPUTS = COMMON_INPUTS[:2]
KEYS: dict[str, Any] = {
    "kind": "mlp",
    "width": 8,
    "depth": 1,
    "mode": "correct",
    "inputs": (),
    "memory": 0,
}
LARGEST_OUTPUT, LARGEST_MEMORY = 20.0, 1e6


@dataclass(frozen=True, eq=False)
class Flattened:
    """A module without its weights, which are all of its floating-point arrays in a row."""

    skeleton: Any
    """With a shape in place of each array. A bare structure would not survive dask's pickling."""

    @classmethod
    def of(cls, module: Any) -> tuple[Self, Any]:
        """With it go the weights, which may be traced."""
        arrays = [each for each in jax.tree.leaves(module) if _is_weight(each)]
        xp: Any = jnp if is_traced(arrays) else np
        weights = xp.concatenate([np.zeros(0, np.float32), *map(xp.ravel, arrays)])
        shape = partial(jax.ShapeDtypeStruct, dtype=np.float32)
        return cls(jax.tree.map(lambda k: shape(k.shape) if _is_weight(k) else k, module)), weights

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [each.shape for each in jax.tree.leaves(self.skeleton) if _is_shape(each)]

    def split(self, weights: Any) -> list[Any]:
        stops = np.cumsum([prod(shape) for shape in self.shapes], dtype=int).tolist()
        pairs = zip(stops, self.shapes, strict=True)
        return [weights[stop - prod(shape) : stop].reshape(shape) for stop, shape in pairs]

    def joined(self, arrays: Sequence[Any]) -> np.ndarray:
        """The inverse of `split`, for stored weights, which are checked."""
        if (shapes := [np.shape(each) for each in arrays]) != self.shapes:
            raise ValueError(f"the fit's weights have the shapes {shapes}, not {self.shapes}")
        return np.concatenate([np.zeros(0), *map(np.ravel, arrays)])

    def module(self, weights: Any) -> Any:
        arrays = iter(self.split(weights))
        return jax.tree.map(lambda k: next(arrays) if _is_shape(k) else k, self.skeleton)

    def __call__(self, weights: Any, *inputs: Array) -> Any:
        with jax.default_matmul_precision("highest"):  # or a GPU keeps only 10 bits of each factor
            return self.module(jnp.asarray(weights, inputs[0].dtype))(*inputs)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Two are equal if they compute the same, so that either's compiled code serves both."""

    process: str
    keys: Mapping[str, Any]
    """Each of `KEYS`."""
    areas: tuple[str, ...]
    layout: Flattened
    computation: str
    """A digest of the traced module."""
    weights: Any
    """None while they are passed apart, as an argument of a compiled function."""

    @cached_property
    def _description(self) -> str:
        weights = self.weights is not None and _digest(np.asarray(self.weights, float).tobytes())
        return f"Network{self.process, self.keys, self.computation, weights}"

    def __repr__(self) -> str:
        return self._description

    def __hash__(self) -> int:
        return hash(self._description)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self._description == other._description

    @property
    def module(self) -> Any:
        return self.layout.module(jnp.asarray(self.weights))

    def memory(self, area: str) -> list[str]:
        """The names of its stores in one part of the cell."""
        stem = "_".join(filter(None, (self.process, "memory", area)))
        return [f"{stem}_{number}" for number in range(1, self.keys["memory"] + 1)]

    @property
    def stores(self) -> list[Store]:
        meaning, span = f"State of the {self.process} network", (-LARGEST_MEMORY, LARGEST_MEMORY)
        names = [name for area in self.areas for name in self.memory(area)]
        return [Store(name, "1", meaning, *span, water=False, role="fixed") for name in names]

    def revised(
        self, flux: Array, limit: Array, inputs: Sequence[Array], memory: Sequence[Array]
    ) -> tuple[Array, list[Array]]:
        """The flux, from 0 to `limit` whatever the module says, and the new memory."""
        arguments = [jnp.stack(each).astype(flux.dtype) for each in (inputs, memory) if each]
        found = self.layout(self.weights, *arguments)
        output, state = found if memory else (found, ())
        output, limit = _within(jnp.reshape(output, ()), LARGEST_OUTPUT, flux), greater(limit, 0.0)
        if self.keys["mode"] == "replace":
            new = limit * jax.nn.sigmoid(output)
        else:
            new = jnp.where(flux > 0, lesser(flux * jnp.exp(output), greater(limit, flux)), flux)
        return new, [_within(state[row], LARGEST_MEMORY, flux) for row in range(len(memory))]


def networks_for(
    processes: Mapping[str, Process],
    given: Mapping[str, Any],
    existing: Sequence[Network] = (),
    seed: int = 0,
) -> tuple[Network, ...]:
    """Each entry is a module, or a table of `KEYS` that may hold a `module`.

    A module that takes the place of an `existing` network keeps its keys.
    """
    refuse_unknown("process", given, processes)
    found = {each.process: each for each in existing}
    for name, entry in given.items():
        if not isinstance(entry, Network):
            keys = dict(entry) if isinstance(entry, Mapping) else {"module": entry}
            earlier = found[name].keys if name in found and "module" in keys else {}
            entry = _network(name, processes[name], {**earlier, **keys}, seed)
        found[name] = entry
    return tuple(found[name] for name in processes if name in found)


def with_weights(networks: Sequence[Network], weights: Any) -> tuple[Network, ...]:
    """`weights` holds those of all the networks in a row, or is None to take them out."""
    found, first = [], 0
    for each in networks:
        stop = first + sum(map(prod, each.layout.shapes))
        found.append(replace(each, weights=None if weights is None else weights[first:stop]))
        first = stop
    return tuple(found)


def _network(name: str, process: Process, given: dict[str, Any], seed: int) -> Network:
    refuse_unknown("key of a network", given, [*KEYS, "module", "weights"])
    module, trained = given.pop("module", None), given.pop("weights", None)
    keys: dict[str, Any] = KEYS | given
    keys["inputs"] = list(keys["inputs"] or (*USUAL_INPUTS, *process.inputs))
    refuse_unknown("mode", [keys["mode"]], MODES)
    refuse_unknown(f"input of {name}", keys["inputs"], (*COMMON_INPUTS, *process.inputs))
    if module is None:
        from awrax_kernels.core.standard_networks import KINDS

        refuse_unknown("kind of network", [keys["kind"]], KINDS)
        keys["memory"] = keys["width"] * (keys["kind"] == "gru")
        module = KINDS[keys["kind"]](len(keys["inputs"]), keys["width"], keys["depth"], seed)
    else:
        keys["kind"] = "module"
    layout, weights = Flattened.of(module)
    if trained is not None:
        weights = layout.joined(trained)
    return Network(name, keys, process.areas, layout, _traced(name, layout, keys), weights)


def _traced(name: str, layout: Flattened, keys: Mapping[str, Any]) -> str:
    """A digest of what a module computes. Raises `ValueError` if it takes or gives other shapes."""
    sizes = [size for size in (len(keys["inputs"]), keys["memory"]) if size]
    like = partial(jax.ShapeDtypeStruct, dtype=np.float32)
    expected = f"take {sizes[0]} inputs ({', '.join(keys['inputs'])}) and return one number"
    expected += f", each with a state of {keys['memory']} numbers beside it" * (len(sizes) > 1)
    try:
        traced, shapes = jax.make_jaxpr(layout, return_shape=True)(
            like((sum(map(prod, layout.shapes)),)), *(like((size,)) for size in sizes)
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"the {name} network must {expected}: {error}") from error
    if [each.size for each in jax.tree.leaves(shapes)] != [1, *sizes[1:]]:
        raise ValueError(f"the {name} network must {expected}, but returns {shapes}")
    if any(isinstance(each, jax.core.Tracer) for each in traced.consts):
        raise ValueError(f"the {name} network closes over a traced value; make that a field of it")
    constants = b"".join(np.asarray(each).tobytes() for each in traced.consts)
    return _digest(re.sub("0x[0-9a-f]+", "", str(traced)).encode() + constants)


def _is_weight(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray | Array) and jnp.issubdtype(leaf.dtype, jnp.floating)


def _is_shape(leaf: Any) -> bool:
    return isinstance(leaf, jax.ShapeDtypeStruct)


def _digest(content: bytes) -> str:
    return sha256(content).hexdigest()[:24]


def _within(value: Array, largest: float, like: Array) -> Array:
    """NaN counts as zero."""
    value = value.astype(like.dtype)
    return jnp.where(value != value, 0.0, greater(lesser(value, largest), -largest))
