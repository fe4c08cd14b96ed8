"""AWRA-L as a `LandModel`."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax.numpy as jnp

from awrax_kernels.awral import bounds, soil, variables
from awrax_kernels.awral.cell import Cell, make_cell
from awrax_kernels.awral.hybrid import REVISABLE
from awrax_kernels.awral.parameters import PARAMETERS, defaults_in_use
from awrax_kernels.awral.physics import OPTIONS, Physics, physics_named
from awrax_kernels.awral.state import cell_mean, tree_fraction_of
from awrax_kernels.awral.step import step
from awrax_kernels.core.day import Day
from awrax_kernels.core.model import Aquifers, Bounds, LandModel, Named
from awrax_kernels.weather.variables import FORCING, has_daily_wind

INITIAL_LAI = 2.0
_INITIAL = {"sg": 100.0, "warmth": 10.0}  # mm and degC


@dataclass(frozen=True)
class Awral(LandModel):
    PARAMETERS = tuple(PARAMETERS.values())
    STORES = tuple(variables.STATES.values())
    OUTPUTS = tuple(variables.OUTPUTS.values())
    MAPS = tuple(variables.LANDSCAPE.values())
    FORCING = tuple(FORCING)
    TARGETS = ("streamflow", "et", "soil_moisture")
    SOIL = {"s0": soil.TOP_DEPTH, "ss": soil.SHALLOW_DEPTH, "sd": soil.DEEP_DEPTH}  # noqa: RUF012
    PROCESSES = REVISABLE
    MAIN_OUTPUTS = variables.MAIN_OUTPUTS
    OPTIONS = tuple(OPTIONS)
    VECTORS = ("height", "hypsometric_percentile")

    version: str = "v5"

    @property
    def name(self) -> str:
        return self.version

    @property
    def title(self) -> str:
        return "AWRA-L"

    @cached_property
    def meteorology(self) -> Physics:
        physics = physics_named(self.version, self.options)
        return (
            replace(physics, needs_temperature=True) if self.networks_need_temperature else physics
        )

    def prepare(self, values: Named) -> Cell:
        return make_cell(values, values, self.meteorology)

    def initial_state(self, cell: Cell) -> Named:
        """Table 1 of the report: soils half full, 100 mm of groundwater, and an LAI of 2."""
        state: dict[str, Any] = {name: _INITIAL.get(name, 0.0) for name in self.stores}
        state |= {name: capacity / 2 for name, capacity in self.capacities(cell).items()}
        for hru, plants in zip(variables.HRUS, (cell.grass, cell.trees), strict=True):
            state[f"mleaf_{hru}"] = INITIAL_LAI / plants.foliage.specific_leaf_area
        if "cold_start" in self.options:
            state["sg"] = cell.added["start_sg"]
            for name in "sd_sr", "sd_dr":
                state[name] = jnp.minimum(cell.added[f"start_{name}"], cell.ground.deep.capacity)
        return state | {"f_tree": cell.tree_fraction}

    def step(self, cell: Cell, state: Named, day: Day) -> tuple[Named, Named]:
        return step(cell, state, day, self.meteorology)

    def capacities(self, cell: Cell) -> Named:
        layers = zip(self.SOIL, cell.ground, strict=False)
        return {f"{k}_{hru}": layer.capacity for k, layer in layers for hru in variables.HRUS}  # type: ignore[union-attr]

    def floors(self, cell: Cell) -> dict[str, Any]:
        depth, per_mm = cell.aquifer.depth, cell.aquifer.head_per_mm
        return {"sg": 0.0 if depth is None else -depth / per_mm, "sgc": -jnp.inf}

    def error_scales(self, cell: Cell) -> Named:
        leaves = zip(variables.HRUS, (cell.grass.foliage, cell.trees.foliage), strict=True)
        return self.capacities(cell) | {f"mleaf_{k}": 1 / v.specific_leaf_area for k, v in leaves}

    def areas(self, cell: Cell, state: Named) -> Named:
        return {"sr": 1 - (trees := tree_fraction_of(cell, state)), "dr": trees}

    def describe(self, cell: Cell, state: Named) -> Named:
        trees, aquifer = tree_fraction_of(cell, state), cell.aquifer
        found = {k: cell_mean(trees, state[f"{k}_sr"], state[f"{k}_dr"]) for k in self.SOIL}
        rise = state["sg"] * aquifer.head_per_mm
        found |= {"head": aquifer.base + rise, "depth_to_water": aquifer.mean_rise - rise}  # 36
        if aquifer.confined:
            found["head_confined"] = aquifer.base + state["sgc"] * aquifer.confined.head_per_mm
        return found

    def aquifers(self, cell: Cell) -> Aquifers:
        aquifer, unread = cell.aquifer, ("grass", "trees", "ground", "added")
        head_per_mm = {"sg": aquifer.head_per_mm}
        if aquifer.confined:
            head_per_mm["sgc"] = aquifer.confined.head_per_mm
        part: Any = dict.fromkeys(unread) | {
            "aquifer": aquifer._replace(heights=(), area_per_metre=())
        }
        return Aquifers(aquifer.base, head_per_mm, aquifer.depth, cell._replace(**part))

    @property
    def defaults(self) -> dict[str, float]:
        return defaults_in_use(self.meteorology)

    def search_space(self, learned: bool = False, edition: int = 2) -> tuple[Bounds, list[str]]:
        # Edition 1 has the bounds for a slope in percent, whatever the physics.
        physics = replace(self.meteorology, slope_unit=1.0) if edition == 1 else self.meteorology
        wider = bounds.learned_bounds(physics) if learned else {}
        free = [*bounds.usually_free(physics), *filter(self.parameters.get, wider)]
        return bounds.calibration_bounds(physics) | wider, free

    def maps_read(
        self, given: Collection[str], forcing: Collection[str], outputs: Collection[str]
    ) -> list[str]:
        is_high = "elevation" in given and variables.needs_elevation(self.meteorology, outputs)
        needed = variables.required_landscape(self.meteorology, has_daily_wind(forcing))
        return needed + ["elevation"] * is_high
