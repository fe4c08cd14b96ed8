"""The stores of the two hydrological response units (HRUs), among a cell's stores by name."""

from typing import NamedTuple

from jax import Array

from awrax_kernels.awral.cell import Cell
from awrax_kernels.core.model import Named


class HruState(NamedTuple):
    """One HRU's top, shallow and deep soil water (mm), and its leaf mass (kg m-2)."""

    s0: Array
    ss: Array
    sd: Array
    mleaf: Array

    @classmethod
    def of(cls, state: Named, hru: str) -> "HruState":
        return cls._make(state[f"{name}_{hru}"] for name in cls._fields)

    def named(self, hru: str) -> Named:
        return {f"{name}_{hru}": value for name, value in self._asdict().items()}


def cell_mean(tree_fraction: Array, grass: Array, trees: Array) -> Array:
    """The mean of the two HRUs, by area."""
    return (1 - tree_fraction) * grass + tree_fraction * trees


def tree_fraction_of(cell: Cell, state: Named) -> Array:
    """It is a store where it changes."""
    return state.get("f_tree", cell.tree_fraction)
