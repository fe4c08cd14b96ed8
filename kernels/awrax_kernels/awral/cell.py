"""Parameters and maps become a cell: everything that is constant in time (equations 1-9)."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from awrax_kernels._numerics import drained_fraction
from awrax_kernels.awral import runoff, soil
from awrax_kernels.awral.groundwater import Aquifer, Confined, hypsometric_ramps, mean_rise
from awrax_kernels.awral.interception import Canopy, make_canopy
from awrax_kernels.awral.phenology import Foliage, make_foliage
from awrax_kernels.awral.physics import Physics
from awrax_kernels.awral.processes import of_processes
from awrax_kernels.awral.runoff import WetArea, Wetting
from awrax_kernels.awral.seasons import Seasons
from awrax_kernels.awral.snow import Snowpack
from awrax_kernels.awral.soil import Layer, make_layer
from awrax_kernels.awral.stream import Paths, release_fraction, unit_hydrograph
from awrax_kernels.awral.uptake import Supply, conductance_ratio, make_supply
from awrax_kernels.core.variables import Parameter
from awrax_kernels.weather.atmosphere import pressure_at
from awrax_kernels.weather.radiation import Surface

Named = Mapping[str, Array]


class Vegetation(NamedTuple):
    """What sets one HRU apart from the other."""

    surface: Surface
    canopy: Canopy
    foliage: Foliage
    conductance_ratio: Array
    soil_evaporation: Supply
    shallow_roots: Supply
    deep_roots: Supply
    rooting_depth: Array


class Ground(NamedTuple):
    """The soil profile under both HRUs."""

    top: Layer
    shallow: Layer
    deep: Layer
    scaled_slope: Array
    """k_beta times slope, in equations 29 and 30."""
    reference_precipitation: Array
    wet_area: WetArea | None = None
    wetting: Wetting | None = None


class Cell(NamedTuple):
    """One grid cell or lumped catchment."""

    tree_fraction: Array
    grass: Vegetation
    trees: Vegetation
    ground: Ground
    aquifer: Aquifer
    stream_release: Array
    air_pressure: Array | None
    snowpack: Snowpack | None
    unit_hydrograph: tuple[Array, ...]
    paths: Paths | None
    seasons: Seasons | None
    added: Named
    """The parameters of the added processes that are on, as they were given."""


def make_cell(parameters: Named, maps: Named, physics: Physics) -> Cell:
    """Build one cell from values under the Bureau's names."""
    storm_ratio = parameters["ER_frac_ref_hruDR"]
    lai = jnp.maximum(maps["lai_max"], physics.least_maximum_lai)
    aquifer, on = _aquifer(parameters, maps, physics), physics.options
    return Cell(
        tree_fraction=maps["f_tree"],
        grass=_vegetation(parameters, "hruSR", parameters["hveg_hruSR"], storm_ratio / 2, lai),
        trees=_vegetation(parameters, "hruDR", maps["hveg_dr"], storm_ratio, lai),
        ground=_ground(parameters, maps, physics),
        aquifer=aquifer,
        stream_release=release_fraction(
            parameters["K_rout_int"], parameters["K_rout_scale"], maps["meanPET"]
        ),
        air_pressure=pressure_at(aquifer.base + aquifer.mean_rise) if "elevation" in on else None,
        snowpack=_snowpack(parameters) if "snow" in on else None,
        unit_hydrograph=(
            unit_hydrograph(parameters["lag_days"], parameters["lag_spread"]) if "lag" in on else ()
        ),
        paths=_paths(parameters) if "flow_paths" in on else None,
        seasons=_seasons(parameters) if "seasons" in on else None,
        added={k.name: parameters[k.name] for k in of_processes(Parameter) if k.needs[0] in on},
    )


def _paths(parameters: Named) -> Paths:
    return Paths(
        slow_share=parameters["slow_share"],
        slow_intake=parameters["slow_intake"],
        slow_release=drained_fraction(parameters["slow_rate"]),
        flood_depth=parameters["flood_depth"],
    )


def _seasons(parameters: Named) -> Seasons:
    return Seasons(
        rate=1 / parameters["warmth_days"],
        growth_temperature=parameters["growth_temp"],
        dormant_share=parameters["dormant_share"],
        frost_temperature=parameters["frost_temp"],
        frost_share=parameters["frost_share"],
    )


def _aquifer(parameters: Named, maps: Named, physics: Physics) -> Aquifer:
    curve = maps["height"], maps["hypsometric_percentile"]
    heights, area_per_metre = hypsometric_ramps(*curve)
    rise, confined = mean_rise(*curve), None
    if "confined" in physics.options:
        confined = Confined(1 / (1000 * parameters["storativity"]), 1 / parameters["t_eq"])
    return Aquifer(
        head_per_mm=1 / (1000 * parameters["ne_scale"] * maps["ne"]),
        baseflow_fraction=drained_fraction(parameters["K_gw_scale"] * maps["k_gw"]),
        heights=heights,
        area_per_metre=area_per_metre,
        base=maps["elevation"] - rise if "elevation" in maps else maps["height"][0],
        mean_rise=rise,
        depth=parameters.get("drawdown_limit"),
        confined=confined,
    )


def _snowpack(parameters: Named) -> Snowpack:
    return Snowpack(
        snow_temperature=parameters["snow_temp"],
        temperature_spread=parameters["snow_spread"],
        half_cover_depth=parameters["snow_cover_depth"],
        melt_temperature=parameters["melt_temp"],
        melt_factor=parameters["melt_factor"],
        solar_melt_factor=parameters["melt_solar"],
        band_cooling=parameters.get("band_cooling"),
        rain_melt_factor=parameters.get("melt_rain"),
    )


def _vegetation(
    parameters: Named, hru: str, height: Array, storm_ratio: Array, maximum_lai: Array
) -> Vegetation:
    def own(name: str) -> Array:
        return parameters[f"{name}_{hru}"]

    return Vegetation(
        surface=Surface(0.452 * own("Vc"), own("alb_wet"), own("alb_dry"), 1 / own("w0ref_alb")),
        canopy=make_canopy(own("S_sls"), storm_ratio),
        foliage=make_foliage(own("SLA"), own("LAIref"), maximum_lai, own("Tgrow"), own("Tsenc")),
        conductance_ratio=conductance_ratio(height, own("cGsmax") * own("Vc")),
        soil_evaporation=make_supply(own("FsoilEmax"), own("w0limE")),
        shallow_roots=make_supply(own("Us0"), own("wslimU")),
        deep_roots=make_supply(own("Ud0"), own("wdlimU")),
        rooting_depth=own("RD"),
    )


def _ground(parameters: Named, maps: Named, physics: Physics) -> Ground:
    top_capacity = soil.TOP_DEPTH * maps["s0fracAWC"] * parameters["S0max_scale"]
    shallow_fraction = maps["ssfracAWC"] * parameters["Ssmax_scale"]
    deep_fraction = maps["sdfracAWC"] if physics.mapped_deep_capacity else shallow_fraction
    deep_capacity = soil.DEEP_DEPTH * deep_fraction * parameters["Sdmax_scale"]
    top = parameters["K0sat_scale"] * maps["k0sat"]
    shallow = parameters["Kssat_scale"] * maps["kssat"]
    deep = parameters["Kdsat_scale"] * maps["kdsat"]
    if physics.mapped_reference_precipitation:
        reference = maps["pref"]
    else:
        natural_log = "natural_log" in physics.options
        reference = runoff.reference_precipitation(top, maps["slope"], natural_log)
    contrast, wet_area, wetting = parameters["Kr_coeff"], None, None
    if "wet_area" in physics.options:
        wet_area = WetArea(*(parameters[f"wet_area_{each}"] for each in ("max", "power", "deep")))
    if "wetting" in physics.options:
        names = "intake_decline", "wet_area_storm", "wet_area_top"
        wetting = Wetting(*(parameters[name] for name in names))
    return Ground(
        top=make_layer(top_capacity, top, shallow, contrast, physics),
        shallow=make_layer(soil.SHALLOW_DEPTH * shallow_fraction, shallow, deep, contrast, physics),
        deep=make_layer(deep_capacity, deep, None, contrast, physics),
        scaled_slope=parameters["slope_coeff"] * maps["slope"],
        reference_precipitation=jnp.maximum(
            parameters["Pref_gridscale"] * reference, runoff.LEAST_REFERENCE_PRECIPITATION
        ),
        wet_area=wet_area,
        wetting=wetting,
    )
