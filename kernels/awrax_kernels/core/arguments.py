"""Check the names and shapes that a caller gives to `simulate`, and give them one dtype."""

from collections.abc import Collection, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from awrax_kernels.core.variables import unknown_name

Values = Mapping[str, ArrayLike]


def refuse_unknown(kind: str, given: Collection[str], known: Collection[str]) -> None:
    """Raise `ValueError` for the first name that is not known."""
    for name in given:
        if name not in known:
            raise ValueError(unknown_name(kind, name, known))


def pick(kind: str, given: Values, names: Collection[str]) -> dict[str, Any]:
    """The named entries, all of which must be there."""
    if missing := [name for name in names if name not in given]:
        raise ValueError(f"{kind} lacks {', '.join(missing)}")
    return {name: given[name] for name in names}


def float_type(values: Values) -> DTypeLike:
    """float64 where JAX has it on and any of the values is float64, else float32."""
    wide = any(jnp.asarray(value).dtype == jnp.float64 for value in values.values())
    return jnp.float64 if wide else jnp.float32


def as_arrays(values: Values, dtype: DTypeLike) -> dict[str, Array]:
    """The values as JAX arrays of one dtype."""
    return {name: jnp.asarray(value).astype(dtype) for name, value in values.items()}


def require_shapes(values: Mapping[str, Array], *shapes: tuple[int, ...]) -> None:
    """Raise `ValueError` for the first value that has none of the shapes."""
    for name, value in values.items():
        if value.shape not in shapes:
            expected = " or ".join(map(str, shapes))
            raise ValueError(f"{name} has shape {value.shape}; expected {expected}")
