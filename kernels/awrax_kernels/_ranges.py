"""Whether values lie in their declared range, and the words for one that does not."""

from typing import Any

import jax
import numpy as np

from awrax_kernels.core.variables import POSITIVE, Variable


def infeasible(values: np.ndarray, declared: Variable) -> np.ndarray:
    """Where values are missing or out of range."""
    return ~((values >= declared.low) & (values <= declared.high))


def range_text(declared: Variable) -> str:
    """A feasible range in words."""
    low = "above 0, up" if declared.low == POSITIVE else f"{declared.low:g}"
    return f"{low} to {declared.high:g}"


def complaint(declared: Variable, value: float, place: str = "") -> str:
    """What is wrong with one value. `place` is a phrase such as " at catchment 7"."""
    if np.isnan(value):
        return f"{declared.name} is missing{place}"
    unit = "" if declared.unit == "1" else f" {declared.unit}"
    return f"{declared.name} is {value:g}{place}, outside its range ({range_text(declared)}{unit})"


def require_in_range(declared: Variable, values: Any) -> None:
    """Raise `ValueError` for an impossible value. One that JAX is tracing cannot be seen."""
    if not isinstance(values, jax.core.Tracer):
        for value in (flat := np.ravel(values))[infeasible(flat, declared)][:1]:
            raise ValueError(complaint(declared, value))
