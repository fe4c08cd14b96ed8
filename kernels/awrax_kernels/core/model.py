"""`LandModel`: all that runs, fits, assimilation and the BMI know of a model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from awrax_kernels.core.day import Day
from awrax_kernels.core.variables import COMMON_OUTPUTS, Parameter, Store, Variable, in_use, table
from awrax_kernels.routing.variables import RIVER_PARAMETERS
from awrax_kernels.weather.meteorology import Meteorology
from awrax_kernels.weather.variables import SITE

Named = dict[str, Array]
Bounds = dict[str, tuple[float, float]]


class Aquifers(NamedTuple):
    """A head (m) is `base` plus a store times its entry of `head_per_mm`."""

    base: Any
    head_per_mm: dict[str, Any]
    depth: Any
    """How far below `base` a head can be drawn (m)."""
    cell: Any
    """The part of the cell that `describe` and `areas` read."""


@dataclass(frozen=True)
class LandModel:
    """A daily water balance of one cell.

    A subclass declares `PARAMETERS` and `STORES`, and writes `initial_state` and `step` for
    single numbers. The rest is optional.
    """

    PARAMETERS: ClassVar[Sequence[Variable]] = ()
    STORES: ClassVar[Sequence[Store]] = ()
    OUTPUTS: ClassVar[Sequence[Variable]] = ()
    """Those that `step` gives beside `qtot` and `etot`."""
    MAPS: ClassVar[Sequence[Variable]] = ()
    """The layers of the landscape that `prepare` reads."""
    FORCING: ClassVar[Sequence[str]] = ("precip", "pet")
    """Add `tmean` to read `day.temperature`."""
    TARGETS: ClassVar[Sequence[str]] = ("streamflow", "et")
    """The observations that it can be fitted to."""
    SOIL: ClassVar[Mapping[str, float]] = {}
    """From the surface down, the outputs that are layers of soil, and their thicknesses (mm)."""
    MAIN_OUTPUTS: ClassVar[Sequence[str]] = ("qtot", "etot", "e0", "storage")
    OPTIONS: ClassVar[Sequence[str]] = ("routing", "river_losses")
    VECTORS: ClassVar[Sequence[str]] = ()
    """The maps that have several values in a cell."""

    options: tuple[str, ...] = ()

    def prepare(self, values: Named) -> Any:
        """From the parameters and maps by name to `cell`: any pytree that is constant in time."""
        return values

    def initial_state(self, cell: Any) -> Named:
        """Each store at a cold start."""
        raise NotImplementedError

    def step(self, cell: Any, state: Named, day: Day) -> tuple[Named, Named]:
        """The stores at the end of the day, and its outputs, among them `qtot` and `etot`."""
        raise NotImplementedError

    def capacities(self, cell: Any) -> Named:
        """The most that some stores hold. Assimilation keeps within them, and scales errors so."""
        return {}

    def floors(self, cell: Any) -> dict[str, Any]:
        """The least that some stores hold, where that is not zero."""
        return {}

    def error_scales(self, cell: Any) -> Named:
        """What an error of 1 comes to in each store of soil or leaves."""
        return self.capacities(cell)

    def areas(self, cell: Any, state: Named) -> Named:
        """The fraction of the cell in each `Store.area`."""
        return {}

    def describe(self, cell: Any, state: Named) -> Named:
        """Any outputs that follow from a state alone."""
        return {}

    def aquifers(self, cell: Any) -> Aquifers:
        """Those that lateral flow joins, from the top down."""
        return Aquifers(jnp.zeros(()), {}, None, cell)

    @property
    def name(self) -> str:
        """What results and fits are marked with."""
        return type(self).__name__.lower()

    @property
    def title(self) -> str:
        return type(self).__name__

    @cached_property
    def meteorology(self) -> Meteorology:
        return Meteorology(needs_temperature="tmean" in self.FORCING)

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """Those of the options that are on, with the river's."""
        return in_use(table(*self.PARAMETERS) | RIVER_PARAMETERS, self)

    @cached_property
    def stores(self) -> dict[str, Store]:
        return in_use(table(*self.STORES), self)

    @cached_property
    def outputs(self) -> dict[str, Variable]:
        own = table(*self.OUTPUTS)
        return in_use(own | COMMON_OUTPUTS | self.stores | own, self)

    @property
    def takes_only_rain_and_pet(self) -> bool:
        return {*self.FORCING} <= {"precip", "pet"}

    @property
    def defaults(self) -> dict[str, float]:
        return {name: each.default for name, each in self.parameters.items()}

    def search_space(self, learned: bool = False, edition: int = 2) -> tuple[Bounds, list[str]]:
        """The bounds, and the parameters that are usually free. A mapping is `learned`."""
        declared: dict[str, Parameter] = self.parameters
        return {k: v.bounds or (v.low, v.high) for k, v in declared.items()}, list(declared)

    def maps_read(
        self, given: Collection[str], forcing: Collection[str], outputs: Collection[str]
    ) -> list[str]:
        """The layers that a run needs, with those that it uses because they are `given`."""
        site = [k for k in SITE if k in given or (k == "latitude" and "pet" not in forcing)]
        return [*table(*self.MAPS), *site]
