"""AWRA-L's day in one cell."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
from jax import Array

from awrax_kernels._numerics import delay, lesser
from awrax_kernels.awral.cell import Cell, Ground, Vegetation
from awrax_kernels.awral.groundwater import area_below, exchange, update_aquifer
from awrax_kernels.awral.hybrid import SOIL, revised_drainage, revised_melt, revised_uptake
from awrax_kernels.awral.interception import interception
from awrax_kernels.awral.land_cover import SurfaceProperties, surface_properties, with_tree_fraction
from awrax_kernels.awral.phenology import update_leaves
from awrax_kernels.awral.physics import Physics
from awrax_kernels.awral.runoff import infiltration, wet_share
from awrax_kernels.awral.seasons import active_share, frozen_share, update_running_mean
from awrax_kernels.awral.snow import exposed_share, update_bands
from awrax_kernels.awral.soil import Layer, LayerDay, update_layer
from awrax_kernels.awral.state import HruState, cell_mean, tree_fraction_of
from awrax_kernels.awral.stream import channel_loss, update_paths, update_pools, update_stream
from awrax_kernels.awral.uptake import potential_transpiration, root_uptake, supply_at
from awrax_kernels.awral.variables import HRUS, IN_TRANSIT
from awrax_kernels.core.day import Day
from awrax_kernels.core.intervals import root_limits
from awrax_kernels.core.model import Named
from awrax_kernels.weather.atmosphere import Air, describe_air, mean_temperature
from awrax_kernels.weather.derived import completed
from awrax_kernels.weather.radiation import potential_evaporation


class HruFluxes(NamedTuple):
    """One HRU's day, in mm. The groundwater terms are demands on the cell's aquifer."""

    potential_evaporation: Array
    interception: Array
    soil_evaporation: Array
    shallow_uptake: Array
    deep_uptake: Array
    groundwater_evaporation: Array
    groundwater_transpiration: Array
    surface_runoff: Array
    interflow: Array
    deep_drainage: Array


class Conditions(NamedTuple):
    """What the options make of a day, for both HRUs. Each is None where its option is off."""

    melt: Array | None = None
    evaporation_scale: Array | None = None
    active: Array | None = None
    """The share of the canopy that is not dormant."""
    frozen: Array | None = None
    """The share of the ground that frost seals."""


def _wetness(ground: Ground, state: HruState) -> list[Array]:
    layers = (state.s0, ground.top), (state.ss, ground.shallow), (state.sd, ground.deep)
    return [store * layer.wetness_per_mm for store, layer in layers]


def step_hru(
    plants: Vegetation,
    ground: Ground,
    state: HruState,
    surface: SurfaceProperties,
    air: Air,
    rain: Array,
    today: Conditions,
    saturated: Array,
    within_reach: Array,
    physics: Physics,
    revised: Callable[..., Array],
) -> tuple[HruState, HruFluxes]:
    """Advance one HRU.

    `saturated` (fs) and `within_reach` (fEg) are the fractions of the cell where groundwater
    stands at the surface, and where roots reach it. `revised` is `Day.revised` for this HRU.
    """
    wetness = _wetness(ground, state)
    revised = partial(revised, **dict(zip(SOIL, wetness, strict=True)), cover=surface.cover)
    potential = potential_evaporation(air, surface.albedo)
    if today.evaporation_scale is not None:
        potential *= today.evaporation_scale
    transpiring = surface.cover if today.active is None else surface.cover * today.active

    coupling = air.ventilation * plants.conductance_ratio
    supplies = supply_at(plants.shallow_roots, wetness[1]), supply_at(plants.deep_roots, wetness[2])
    demand = potential_transpiration(potential, transpiring, coupling)
    uptake = root_uptake(demand, *supplies, state.ss, state.sd, physics)
    most = lesser(potential, state.ss + state.sd)
    uptake = revised_uptake(partial(revised, "uptake"), uptake, supplies, most)
    spare_energy = potential - uptake.shallow - uptake.deep
    wet_ground_rate = plants.soil_evaporation.unlimited * spare_energy
    soil_demand = (1 - saturated) * supply_at(plants.soil_evaporation, wetness[0]) * spare_energy
    soil_demand = revised("soil_evaporation", soil_demand, lesser(spare_energy, state.s0))

    intercepted = interception(plants.canopy, rain, surface.leaf_area, surface.cover)
    intercepted = revised("interception", intercepted, rain)
    net_rain = rain - intercepted if today.melt is None else rain - intercepted + today.melt
    reference, wetting = ground.reference_precipitation, ground.wetting
    if wetting:
        reference *= wetting.intake(wetness[1])
    infiltrated = infiltration(net_rain, saturated, reference)
    if today.frozen is not None:
        infiltrated *= 1 - today.frozen
    if ground.wet_area:
        storm = infiltrated * ground.shallow.wetness_per_mm
        added = wetting.added(wetness[0], storm) if wetting else None
        infiltrated *= 1 - wet_share(ground.wet_area, wetness[1], wetness[2], added)
    infiltrated = revised("infiltration", infiltrated, net_rain)

    def drained(process: str, number: int, layer: Layer, inflow: Array, demand: Array) -> LayerDay:
        slope = ground.scaled_slope
        day = update_layer(layer, state[number], inflow, demand, slope, physics)
        return revised_drainage(partial(revised, process), layer, day, slope, wetness[number])

    top = drained("top_drainage", 0, ground.top, infiltrated, soil_demand)
    shallow = drained("drainage", 1, ground.shallow, top.drainage, uptake.shallow)
    deep = drained("deep_drainage", 2, ground.deep, shallow.drainage, uptake.deep)
    leaf_mass = update_leaves(plants.foliage, state.mleaf, potential, uptake.maximum, coupling)

    return HruState(top.store, shallow.store, deep.store, leaf_mass), HruFluxes(
        potential_evaporation=potential,
        interception=intercepted,
        soil_evaporation=top.extracted,
        shallow_uptake=shallow.extracted,
        deep_uptake=deep.extracted,
        groundwater_evaporation=saturated * wet_ground_rate,  # 74
        groundwater_transpiration=(within_reach - saturated) * wet_ground_rate,  # 71
        surface_runoff=net_rain - infiltrated,
        interflow=top.interflow + shallow.interflow + deep.interflow,
        deep_drainage=deep.drainage,
    )


def step(cell: Cell, state: Named, day: Day, physics: Physics) -> tuple[Named, Named]:
    """Advance one cell by a day. Return its stores and its fluxes."""
    weather = completed(day.weather, day.season, day.latitude, physics)
    if weather.f_tree is not None:
        state = with_tree_fraction(state, weather.f_tree)
    tree_fraction, after = tree_fraction_of(cell, state), dict(state)
    mean = partial(cell_mean, tree_fraction)
    surfaces = surface_properties(cell, state, weather, tree_fraction)
    air = describe_air(weather, day.season, day.latitude, day.mean_wind, physics, cell.air_pressure)
    head = state["sg"] * cell.aquifer.head_per_mm
    saturated = area_below(cell.aquifer, head)

    soil = jax.tree.map(mean, *(_wetness(cell.ground, HruState.of(state, k)) for k in HRUS))
    revised = partial(day.revised, **dict(zip(SOIL, soil, strict=True)))

    given, today, extras = weather.precip, Conditions(), {}
    if "corrections" in physics.options:
        weather = weather._replace(precip=given * cell.added["precip_scale"])
        today = today._replace(evaporation_scale=cell.added["pet_scale"])
        extras["precip_correction"] = weather.precip - given
    if "snow_energy" in physics.options:
        exposed = exposed_share(cell.added["snow_shield"], state["swe"])
        today = today._replace(evaporation_scale=exposed * cell.added.get("pet_scale", 1))
    if seasons := cell.seasons:
        recent = update_running_mean(seasons, state["warmth"], mean_temperature(weather))
        today = today._replace(
            active=active_share(seasons, recent), frozen=frozen_share(seasons, recent)
        )
        after["warmth"] = recent
    rain = weather.precip
    if cell.snowpack:
        outer = {name: state[name] for name in ("swe_low", "swe_high") if name in state}
        snow, bands = update_bands(cell.snowpack, state["swe"], tuple(outer.values()), weather)
        snow, bands = revised_melt(partial(revised, "melt"), snow, bands)
        after.update(zip(outer, bands, strict=True), swe=snow.store)
        rain, today = rain - snow.snowfall, today._replace(melt=snow.melt)
        extras |= {"snowfall": snow.snowfall, "melt": snow.melt}

    def advance(hru: str, plants: Vegetation, surface: SurfaceProperties, taps: bool) -> HruFluxes:
        reach = area_below(cell.aquifer, head + plants.rooting_depth) if taps else saturated
        before, own = HruState.of(state, hru), partial(day.revised, area=hru)
        stores, fluxes = step_hru(
            plants, cell.ground, before, surface, air, rain, today, saturated, reach, physics, own
        )
        after.update(stores.named(hru))
        return fluxes

    grass = advance("sr", cell.grass, surfaces[0], physics.grass_taps_groundwater)
    trees = advance("dr", cell.trees, surfaces[1], True)
    flux, surface = jax.tree.map(mean, (grass, surfaces[0]), (trees, surfaces[1]))

    aquifer = update_aquifer(
        cell.aquifer,
        state["sg"],
        flux.deep_drainage,
        flux.groundwater_evaporation,
        flux.groundwater_transpiration,
        physics,
        partial(revised, "baseflow"),
    )
    moved = exchange(cell.aquifer, aquifer.store, state.get("sgc"), weather)
    after["sg"] = moved.unconfined
    if moved.confined is not None:
        after["sgc"] = moved.confined
    baseflow, runoff = aquifer.baseflow, flux.surface_runoff + flux.interflow
    if "losses" in physics.options:
        extras["deep_loss"] = cell.added["deep_loss_share"] * baseflow
        baseflow -= extras["deep_loss"]
    release = cell.stream_release, partial(revised, "release")
    if cell.paths:
        after["sr"], after["sl"], streamflow = update_paths(
            cell.paths, state["sr"], state["sl"], runoff, *release
        )
        streamflow += baseflow
    else:
        after["sr"], streamflow = update_stream(state["sr"], runoff + baseflow, *release)
    if "losses" in physics.options:
        extras["channel_loss"] = channel_loss(cell.added["channel_loss_max"], streamflow)
        streamflow -= extras["channel_loss"]
    if cell.unit_hydrograph:
        due, streamflow = delay(cell.unit_hydrograph, [state[k] for k in IN_TRANSIT], streamflow)
        after.update(zip(IN_TRANSIT, due, strict=True))

    evapotranspiration = (  # 60
        flux.interception + flux.soil_evaporation + flux.shallow_uptake + flux.deep_uptake
    ) + (aquifer.evaporation + aquifer.transpiration)
    if "pools" in physics.options:
        pools = cell.added["pool_depth"], cell.added["pool_area"] * flux.potential_evaporation
        after["pools"], extras["ep"], streamflow = update_pools(state["pools"], streamflow, *pools)
        evapotranspiration += extras["ep"]
    if "interval" in physics.options:
        extras["qtot_low"], extras["qtot_high"] = (
            k * k for k in root_limits(cell.added, streamflow)
        )
    return after, {
        **extras,
        "qtot": streamflow,
        "etot": evapotranspiration,
        "e0": flux.potential_evaporation,
        "dd": flux.deep_drainage,
        "ei": flux.interception,
        "es": flux.soil_evaporation,
        "eg": aquifer.evaporation,
        "us": flux.shallow_uptake,
        "ud": flux.deep_uptake,
        "y": aquifer.transpiration,
        "qr": flux.surface_runoff,
        "qif": flux.interflow,
        "qg": baseflow,
        "lai": surface.leaf_area,
        "fpar": surface.cover,
        "albedo": surface.albedo,
        "fsat": saturated,
        "leakage": moved.leakage,
        "pumped": moved.pumped,
        "pumping_shortfall": moved.shortfall,
        "river_recharge": moved.river_recharge,
    }
