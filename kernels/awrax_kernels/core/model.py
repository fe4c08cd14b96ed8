"""`LandModel`: all that runs, fits, assimilation and the BMI know of a model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from awrax_kernels._tuning import is_traced
from awrax_kernels.core.day import Day
from awrax_kernels.core.networks import Network, networks_for, with_weights
from awrax_kernels.core.variables import (
    COMMON_OUTPUTS,
    ROLES,
    Parameter,
    Process,
    Store,
    Variable,
    in_use,
    table,
)
from awrax_kernels.routing.variables import RIVER_PARAMETERS
from awrax_kernels.weather.meteorology import Meteorology
from awrax_kernels.weather.variables import FORCING, SITE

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
    PROCESSES: ClassVar[Mapping[str, Process]] = {}
    """The fluxes that `step` passes through `Day.revised`."""
    MAIN_OUTPUTS: ClassVar[Sequence[str]] = ("qtot", "etot", "e0", "storage")
    OPTIONS: ClassVar[Sequence[str]] = ("routing", "river_losses")
    VECTORS: ClassVar[Sequence[str]] = ()
    """The maps that have several values in a cell."""

    options: tuple[str, ...] = ()
    networks: tuple[Network, ...] = field(default=(), kw_only=True)
    varies: bool = field(default=False, kw_only=True)
    """Whether some parameters come with the forcing, so that `prepare` is called on each day."""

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
        return Meteorology(
            needs_temperature="tmean" in self.FORCING or self.networks_need_temperature
        )

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """Those of the options that are on, with the river's."""
        return in_use(table(*self.PARAMETERS) | RIVER_PARAMETERS, self)

    @cached_property
    def stores(self) -> dict[str, Store]:
        memory = (store for each in self.networks for store in each.stores)
        return in_use(table(*self.STORES, *memory), self)

    @cached_property
    def outputs(self) -> dict[str, Variable]:
        own = table(*self.OUTPUTS)
        return in_use(own | COMMON_OUTPUTS | self.stores | own, self)

    @property
    def takes_only_rain_and_pet(self) -> bool:
        return {*self.FORCING} <= {"precip", "pet"} and not self.networks_need_temperature

    @property
    def networks_need_temperature(self) -> bool:
        return any("temperature" in each.keys["inputs"] for each in self.networks)

    def with_networks(self, given: Mapping[str, Any], seed: int = 0) -> Self:
        """Each entry is a module, or a table with the keys of `model.networks`."""
        return replace(self, networks=networks_for(self.PROCESSES, given, self.networks, seed))

    def with_weights(self, weights: Any) -> Self:
        """Those of all its networks in a row. Without any, it can be a static argument."""
        return replace(self, networks=with_weights(self.networks, weights))

    @property
    def weights(self) -> Any:
        arrays = [np.zeros(0, np.float32), *(each.weights for each in self.networks)]
        return (jnp if is_traced(arrays) else np).concatenate(arrays)

    @property
    def defaults(self) -> dict[str, float]:
        return {name: each.default for name, each in self.parameters.items()}

    def faults(self) -> list[str]:
        """What is wrong in its declarations."""
        declared, bounds = table(*self.PARAMETERS), self.search_space()[0]
        names = [each.name for each in (*self.PARAMETERS, *self.STORES, *self.MAPS)]
        checks = {
            "has no default from low to high": [
                k for k, v in declared.items() if not v.low <= self.defaults.get(k, v.low) <= v.high
            ],
            "needs finite bounds": [k for k, v in bounds.items() if not np.isfinite(v).all()],
            "is also the name of something else": [
                k for k in names if names.count(k) > 1 or (k in declared and k in FORCING)
            ],
            "is no kind of forcing": [k for k in self.FORCING if k not in FORCING],
            f"has a role that is not one of {', '.join(ROLES)}": [
                k for k, v in self.stores.items() if v.role and v.role not in ROLES
            ],
        }
        return [f"{self.title}: {name} {fault}" for fault, own in checks.items() for name in own]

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
