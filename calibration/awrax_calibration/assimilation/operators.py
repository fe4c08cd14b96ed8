"""Observation operators: what an instrument would see, from the model's outputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

Outputs = Mapping[str, Array]
InCell = Callable[[Outputs], Array]
MOST_DAYS = 62  # each is one more value that every member carries in every cell


def mean_of_days(values: Array) -> Array:
    return values.mean(axis=0)


@dataclass(frozen=True)
class Operator:
    """What an instrument would see over several days or cells. Each part is a JAX function.

    Attributes:
        in_cell: From one day's outputs by name to a value for each cell.
        days: How many days an observation spans, up to the one on which it is dated.
        over_days: From those days' `(days, cells)` values, oldest first, to `(cells,)`. By default
            their mean.
        over_cells: From `(cells,)` values, and each cell's share of one site, to that site's value.
            Cells outside the site have a share of 0. By default the weighted mean.
    """

    in_cell: InCell
    days: int = 1
    over_days: Callable[[Array], Array] = mean_of_days
    over_cells: Callable[[Array, Array], Array] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.days, int) or not 1 <= self.days <= MOST_DAYS:
            raise ValueError(f"an operator spans 1 to {MOST_DAYS} days, and not {self.days!r}")


def top_soil(outputs: Outputs) -> Array:
    """Water in the top 0.1 m."""
    return outputs["s0"]


def root_zone(outputs: Outputs) -> Array:
    """Water in the top metre."""
    return outputs["s0"] + outputs["ss"]


def profile(outputs: Outputs) -> Array:
    """Water in all 6 m of soil."""
    return root_zone(outputs) + outputs["sd"]


def et(outputs: Outputs) -> Array:
    return outputs["etot"]


def lai(outputs: Outputs) -> Array:
    return outputs["lai"]


def storage(outputs: Outputs) -> Array:
    """Soil water, groundwater, surface water and snow."""
    return outputs["storage"]


def head(outputs: Outputs) -> Array:
    return outputs["head"]


def streamflow(outputs: Outputs) -> Array:
    return outputs["qtot"]


class Kind(NamedTuple):
    operator: Operator
    unit: str


KINDS = {
    operator.__name__: Kind(Operator(operator), unit)
    for unit, operators in {
        "mm": (top_soil, root_zone, profile, storage),
        "mm d-1": (et, streamflow),
        "1": (lai,),
        "m": (head,),
    }.items()
    for operator in operators
}
