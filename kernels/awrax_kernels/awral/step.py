"""One day in one cell. Every run, on every path, goes through `step`."""

from functools import partial
from typing import NamedTuple

import jax
from jax import Array

from awrax_kernels.awral.atmosphere import Air, Weather, describe_air
from awrax_kernels.awral.cell import Cell, Ground, Vegetation
from awrax_kernels.awral.derived import completed
from awrax_kernels.awral.groundwater import area_below, exchange, update_aquifer
from awrax_kernels.awral.interception import interception
from awrax_kernels.awral.land_cover import Appearance, appearances, with_tree_fraction
from awrax_kernels.awral.phenology import update_leaves
from awrax_kernels.awral.physics import Physics
from awrax_kernels.awral.radiation import potential_evaporation
from awrax_kernels.awral.runoff import infiltration
from awrax_kernels.awral.snow import update_snow
from awrax_kernels.awral.soil import update_layer
from awrax_kernels.awral.state import (
    HruState,
    State,
    cell_mean,
    store_outputs,
    tree_fraction_of,
    water_gained,
)
from awrax_kernels.awral.stream import delay, update_stream
from awrax_kernels.awral.sun import Season
from awrax_kernels.awral.uptake import potential_transpiration, root_uptake, supply_at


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


def step_hru(
    plants: Vegetation,
    ground: Ground,
    state: HruState,
    look: Appearance,
    air: Air,
    rain: Array,
    melt: Array | None,
    saturated: Array,
    within_reach: Array,
    physics: Physics,
) -> tuple[HruState, HruFluxes]:
    """Advance one HRU.

    `saturated` (fs) and `within_reach` (fEg) are the fractions of the cell where groundwater
    stands at the surface, and where roots reach it.
    """
    top_wetness = state.top * ground.top.wetness_per_mm
    potential = potential_evaporation(air, look.albedo)

    coupling = air.ventilation * plants.conductance_ratio
    uptake = root_uptake(
        demand=potential_transpiration(potential, look.cover, coupling),
        shallow_supply=supply_at(
            plants.shallow_roots, state.shallow * ground.shallow.wetness_per_mm
        ),
        deep_supply=supply_at(plants.deep_roots, state.deep * ground.deep.wetness_per_mm),
        shallow_store=state.shallow,
        deep_store=state.deep,
        physics=physics,
    )
    spare_energy = potential - uptake.shallow - uptake.deep
    wet_ground_rate = plants.soil_evaporation.unlimited * spare_energy
    soil_demand = (1 - saturated) * supply_at(plants.soil_evaporation, top_wetness) * spare_energy

    intercepted = interception(plants.canopy, rain, look.leaf_area, look.cover)
    net_rain = rain - intercepted if melt is None else rain - intercepted + melt
    infiltrated = infiltration(net_rain, saturated, ground.reference_precipitation)

    slope = ground.scaled_slope
    top = update_layer(ground.top, state.top, infiltrated, soil_demand, slope, physics)
    shallow = update_layer(
        ground.shallow, state.shallow, top.drainage, uptake.shallow, slope, physics
    )
    deep = update_layer(ground.deep, state.deep, shallow.drainage, uptake.deep, slope, physics)
    leaf_mass = update_leaves(plants.foliage, state.leaf_mass, potential, uptake.maximum, coupling)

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


def step(
    cell: Cell, state: State, weather: Weather, season: Season, physics: Physics
) -> tuple[State, dict[str, Array]]:
    """Advance one cell by a day. Return its new state and the entries of `OUTPUTS`."""
    weather = completed(weather, season, cell.latitude, physics)
    if weather.f_tree is not None:
        state = with_tree_fraction(state, weather.f_tree)
    tree_fraction = tree_fraction_of(cell, state)
    mean = partial(cell_mean, tree_fraction)
    looks = appearances(cell, state, weather, tree_fraction)
    air = describe_air(weather, season, cell.latitude, cell.mean_wind, physics, cell.air_pressure)
    head = state.groundwater * cell.aquifer.head_per_mm
    saturated = area_below(cell.aquifer, head)

    rain, melt, snow, snow_outputs = weather.precip, None, None, {}
    if cell.snowpack and state.snow is not None:
        snow, snowfall, melt = update_snow(cell.snowpack, state.snow, weather)
        rain, snow_outputs = rain - snowfall, {"snowfall": snowfall, "melt": melt}

    def advance(
        plants: Vegetation, before: HruState, look: Appearance, taps: bool
    ) -> tuple[HruState, HruFluxes]:
        reach = area_below(cell.aquifer, head + plants.rooting_depth) if taps else saturated
        return step_hru(
            plants, cell.ground, before, look, air, rain, melt, saturated, reach, physics
        )

    grass, grass_fluxes = advance(cell.grass, state.grass, looks[0], physics.grass_taps_groundwater)
    trees, tree_fluxes = advance(cell.trees, state.trees, looks[1], True)
    flux, look = jax.tree.map(mean, (grass_fluxes, looks[0]), (tree_fluxes, looks[1]))

    aquifer = update_aquifer(
        cell.aquifer,
        state.groundwater,
        flux.deep_drainage,
        flux.groundwater_evaporation,
        flux.groundwater_transpiration,
        physics,
    )
    moved = exchange(cell.aquifer, aquifer.store, state.confined, weather)
    stream, streamflow = update_stream(
        state.stream, flux.surface_runoff + flux.interflow + aquifer.baseflow, cell.stream_release
    )
    in_transit = state.in_transit
    if cell.unit_hydrograph:
        in_transit, streamflow = delay(cell.unit_hydrograph, in_transit, streamflow)
    after = State(
        grass,
        trees,
        moved.unconfined,
        stream,
        moved.confined,
        snow,
        in_transit,
        state.tree_fraction,
    )

    evapotranspiration = (  # 60
        flux.interception + flux.soil_evaporation + flux.shallow_uptake + flux.deep_uptake
    ) + (aquifer.evaporation + aquifer.transpiration)
    net_inflow = weather.precip - evapotranspiration - streamflow
    if "exchanges" in physics.options:
        net_inflow += moved.river_recharge - moved.pumped
    return after, {
        **store_outputs(cell, after, physics),
        **snow_outputs,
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
        "qg": aquifer.baseflow,
        "lai": look.leaf_area,
        "fpar": look.cover,
        "albedo": look.albedo,
        "fsat": saturated,
        "precip": weather.precip,
        "leakage": moved.leakage,
        "pumped": moved.pumped,
        "pumping_shortfall": moved.shortfall,
        "river_recharge": moved.river_recharge,
        "balance_error": net_inflow - water_gained(state, after, tree_fraction),
    }
