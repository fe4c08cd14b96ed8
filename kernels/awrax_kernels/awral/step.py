"""One day in one cell. Every run, on every path, goes through `step`."""

from functools import partial
from typing import NamedTuple

import jax
from jax import Array

from awrax_kernels.awral.atmosphere import Air, Weather, describe_air, mean_temperature
from awrax_kernels.awral.cell import Cell, Ground, Vegetation
from awrax_kernels.awral.derived import completed
from awrax_kernels.awral.groundwater import area_below, exchange, update_aquifer
from awrax_kernels.awral.interception import interception
from awrax_kernels.awral.land_cover import Appearance, appearances, with_tree_fraction
from awrax_kernels.awral.phenology import update_leaves
from awrax_kernels.awral.physics import Physics
from awrax_kernels.awral.radiation import potential_evaporation
from awrax_kernels.awral.runoff import infiltration, wet_share
from awrax_kernels.awral.seasons import active_share, frozen_share, update_warmth
from awrax_kernels.awral.snow import update_bands
from awrax_kernels.awral.soil import update_layer
from awrax_kernels.awral.state import (
    HruState,
    State,
    cell_mean,
    store_outputs,
    tree_fraction_of,
    water_gained,
)
from awrax_kernels.awral.stream import channel_loss, delay, update_paths, update_stream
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


class Conditions(NamedTuple):
    """What the options make of a day, for both HRUs. Each is None where its option is off."""

    melt: Array | None = None
    evaporation_scale: Array | None = None
    active: Array | None = None
    """The share of the canopy that is not dormant."""
    frozen: Array | None = None
    """The share of the ground that frost seals."""


def step_hru(
    plants: Vegetation,
    ground: Ground,
    state: HruState,
    look: Appearance,
    air: Air,
    rain: Array,
    today: Conditions,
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
    if today.evaporation_scale is not None:
        potential *= today.evaporation_scale
    transpiring = look.cover if today.active is None else look.cover * today.active

    coupling = air.ventilation * plants.conductance_ratio
    uptake = root_uptake(
        demand=potential_transpiration(potential, transpiring, coupling),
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
    net_rain = rain - intercepted if today.melt is None else rain - intercepted + today.melt
    infiltrated = infiltration(net_rain, saturated, ground.reference_precipitation)
    if today.frozen is not None:
        infiltrated *= 1 - today.frozen
    if ground.wet_area:
        shallow_wetness = state.shallow * ground.shallow.wetness_per_mm
        deep_wetness = state.deep * ground.deep.wetness_per_mm
        infiltrated *= 1 - wet_share(ground.wet_area, shallow_wetness, deep_wetness)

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

    given, today, extras = weather.precip, Conditions(), {}
    if cell.corrections:
        weather = weather._replace(precip=given * cell.corrections.precipitation)
        today = today._replace(evaporation_scale=cell.corrections.evaporation)
        extras["precip_correction"] = weather.precip - given
    warmth = state.warmth
    if cell.memory and warmth is not None:
        warmth = update_warmth(cell.memory, warmth, mean_temperature(weather))
        today = today._replace(
            active=active_share(cell.memory, warmth), frozen=frozen_share(cell.memory, warmth)
        )
    rain, snow, bands = weather.precip, None, state.snow_bands
    if cell.snowpack and state.snow is not None:
        (snow, snowfall, melt), bands = update_bands(cell.snowpack, state.snow, bands, weather)
        rain, today = rain - snowfall, today._replace(melt=melt)
        extras |= {"snowfall": snowfall, "melt": melt}

    def advance(
        plants: Vegetation, before: HruState, look: Appearance, taps: bool
    ) -> tuple[HruState, HruFluxes]:
        reach = area_below(cell.aquifer, head + plants.rooting_depth) if taps else saturated
        return step_hru(
            plants, cell.ground, before, look, air, rain, today, saturated, reach, physics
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
    baseflow, runoff, slow = aquifer.baseflow, flux.surface_runoff + flux.interflow, state.slow
    if cell.losses:
        extras["deep_loss"] = cell.losses.deep_share * baseflow
        baseflow -= extras["deep_loss"]
    if cell.paths and slow is not None:
        stream, slow, streamflow = update_paths(
            cell.paths, state.stream, slow, runoff, cell.stream_release
        )
        streamflow += baseflow
    else:
        stream, streamflow = update_stream(state.stream, runoff + baseflow, cell.stream_release)
    if cell.losses:
        extras["channel_loss"] = channel_loss(cell.losses, streamflow)
        streamflow -= extras["channel_loss"]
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
        slow,
        bands,
        warmth,
    )

    evapotranspiration = (  # 60
        flux.interception + flux.soil_evaporation + flux.shallow_uptake + flux.deep_uptake
    ) + (aquifer.evaporation + aquifer.transpiration)
    net_inflow = weather.precip - evapotranspiration - streamflow
    if "exchanges" in physics.options:
        net_inflow += moved.river_recharge - moved.pumped
    if cell.losses:
        net_inflow -= extras["deep_loss"] + extras["channel_loss"]
    return after, {
        **store_outputs(cell, after, physics),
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
        "lai": look.leaf_area,
        "fpar": look.cover,
        "albedo": look.albedo,
        "fsat": saturated,
        "precip": given,
        "leakage": moved.leakage,
        "pumped": moved.pumped,
        "pumping_shortfall": moved.shortfall,
        "river_recharge": moved.river_recharge,
        "balance_error": net_inflow - water_gained(state, after, tree_fraction),
    }
