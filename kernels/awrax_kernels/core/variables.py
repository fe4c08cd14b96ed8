"""How a model declares its parameters, maps, stores and outputs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from math import inf, nan
from typing import Any, Literal, NamedTuple, TypeVar

POSITIVE = 1e-9  # the low end of a range that excludes zero
ROLES = ("top", "shallow", "deep", "leaf_area", "groundwater", "snow", "stream", "slow", "fixed")


@dataclass(frozen=True)
class Variable:
    """A quantity, under its name in files. A value outside `low` to `high` is an error."""

    name: str
    unit: str
    description: str
    low: float = -inf
    high: float = inf
    over_time: Literal["sum", "mean"] = "mean"
    standard_name: str | None = None
    needs: tuple[str, ...] = ()
    """It exists only where one of these options is on."""
    balance: int = 0
    """1 for water that enters the cell, and -1 for water that leaves it."""


@dataclass(frozen=True)
class Parameter(Variable):
    """A parameter, with its `default` and the `bounds` of a fit, by default `low` to `high`."""

    default: float = nan
    bounds: tuple[float, float] | None = None


@dataclass(frozen=True)
class Store(Variable):
    """What a cell carries from one day to the next."""

    low: float = 0
    high: float = 1e6
    water: bool = True
    """Whether it counts in the water balance, in mm."""
    area: str = ""
    """The part of the cell that holds it, as `LandModel.areas` names them. By default all."""
    role: str = ""
    """Which of `ErrorSizes` assimilation perturbs it by: `top`, `shallow` or `deep` for soil,
    `leaf_area`, `groundwater`, `snow`, `stream` or `slow`. A `fixed` one is never corrected."""


class Process(NamedTuple):
    """A flux that a network may replace or correct, through `Day.revised`."""

    description: str
    inputs: tuple[str, ...] = ()
    """What the step tells the network, beside the inputs that all processes have."""
    areas: tuple[str, ...] = ("",)
    """The parts of the cell that each have this flux, and so their own memory."""


Declared = TypeVar("Declared", bound=Variable)


def flux(name: str, description: str, balance: int = 0) -> Variable:
    """A daily depth of water. `balance` is 1 if it enters the cell, and -1 if it leaves."""
    return Variable(name, "mm", description, over_time="sum", balance=balance)


def table(*variables: Declared) -> dict[str, Declared]:
    return {variable.name: variable for variable in variables}


COMMON_OUTPUTS = table(
    flux("qtot", "Streamflow", -1),
    flux("etot", "Total evapotranspiration", -1),
    flux("e0", "Potential evaporation"),
    replace(
        flux("precip", "Precipitation", 1), standard_name="lwe_thickness_of_precipitation_amount"
    ),
    Variable("storage", "mm", "All the water in the cell"),
    flux("balance_error", "All inflows less all outflows and the gain in storage"),
)


def only_with(options: str | tuple[str, ...], *variables: Declared) -> list[Declared]:
    """Variables that belong to an option, or to any of several."""
    needs = (options,) if isinstance(options, str) else options
    return [replace(variable, needs=needs) for variable in variables]


def in_use(variables: Mapping[str, Declared], model: Any) -> dict[str, Declared]:
    """A table without the entries that need an option which is not in `model.options`."""
    return {k: v for k, v in variables.items() if not v.needs or {*v.needs} & {*model.options}}


def unknown_name(kind: str, name: str, known: Collection[str]) -> str:
    """A message for a misspelt name, with the nearest right one."""
    by_case = {option.lower(): option for option in known}
    nearest = get_close_matches(name.lower(), by_case, n=1)
    advice = f"did you mean {by_case[nearest[0]]!r}?" if nearest else f"known: {', '.join(known)}"
    return f"unknown {kind} {name!r}; {advice}"
