"""The parameters of AWRA-L, declared once, with the Bureau's published values."""

from dataclasses import replace

from awrax_kernels.awral.physics import Physics, physics_named
from awrax_kernels.awral.variables import LONGEST_LAG, POSITIVE, Variable, in_use, only_with

_HRUS = {"hruSR": "shallow-rooted", "hruDR": "deep-rooted"}

_FOR_EACH_HRU = (
    Variable("alb_dry", "1", "Albedo of dry soil", 0, 1),
    Variable("alb_wet", "1", "Albedo of wet soil", 0, 1),
    Variable("w0ref_alb", "1", "Top-soil wetness over which albedo falls", POSITIVE, 100),
    Variable("Vc", "1", "Photosynthetic capacity per unit cover", POSITIVE, 2),
    Variable("cGsmax", "m s-1", "Maximum stomatal conductance per unit of Vc", POSITIVE, 10),
    Variable("S_sls", "mm", "Canopy storage per unit leaf area", 0, 100),
    Variable("FsoilEmax", "1", "Share of spare energy that wet ground evaporates", 0, 2),
    Variable("w0limE", "1", "Top-soil wetness below which evaporation falls", POSITIVE, 100),
    Variable("Us0", "mm d-1", "Maximum uptake from the shallow soil", 0, 1000),
    Variable("Ud0", "mm d-1", "Maximum uptake from the deep soil", 0, 1000),
    Variable("wslimU", "1", "Shallow-soil wetness below which uptake falls", POSITIVE, 100),
    Variable("wdlimU", "1", "Deep-soil wetness below which uptake falls", POSITIVE, 100),
    Variable("RD", "m", "Rooting depth", 0, 1000),
    Variable("LAIref", "1", "Leaf area index at 63% cover", POSITIVE, 100),
    Variable("SLA", "m2 kg-1", "Specific leaf area", POSITIVE, 1000),
    Variable("Tgrow", "d", "Time scale of leaf growth", 1, 1e6),
    Variable("Tsenc", "d", "Time scale of leaf fall", 1, 1e6),
)
_SINGLE = (
    Variable(
        "ER_frac_ref_hruDR",
        "1",
        "Evaporation over rainfall in storms; halved for the shallow-rooted HRU",
        POSITIVE,
        0.999,
    ),
    Variable("hveg_hruSR", "m", "Height of shallow-rooted vegetation", 0, 120),
    Variable("Pref_gridscale", "1", "Scale on reference precipitation", POSITIVE, 1e3),
    Variable("S0max_scale", "1", "Scale on top-soil capacity", POSITIVE, 1e3),
    Variable("Ssmax_scale", "1", "Scale on shallow-soil capacity", POSITIVE, 1e3),
    Variable("Sdmax_scale", "1", "Scale on deep-soil capacity", POSITIVE, 1e3),
    Variable("K0sat_scale", "1", "Scale on top-soil conductivity", POSITIVE, 1e3),
    Variable("Kssat_scale", "1", "Scale on shallow-soil conductivity", POSITIVE, 1e3),
    Variable("Kdsat_scale", "1", "Scale on deep-soil conductivity", POSITIVE, 1e3),
    Variable("slope_coeff", "1", "Weight of slope in interflow (k_beta)", 0, 1e5),
    Variable("Kr_coeff", "1", "Weight of the conductivity ratio in interflow (k_zeta)", 0, 1e3),
    Variable("ne_scale", "1", "Scale on effective porosity", POSITIVE, 1e3),
    Variable("K_gw_scale", "1", "Scale on the groundwater drainage coefficient", 0, 1e3),
    Variable("K_rout_int", "1", "Intercept of the stream store's rate", 0, 1e3),
    Variable("K_rout_scale", "d mm-1", "Slope of the stream store's rate on mean PET", 0, 1e3),
)
_OPTIONAL = (
    *only_with(
        "snow",
        Variable("snow_temp", "degC", "Mean temperature at which half falls as snow", -20, 20),
        Variable("snow_spread", "K", "Spread of temperature within the cell and day", 0.01, 20),
        Variable("snow_cover_depth", "mm", "Snow that covers half of the cell", 0.001, 1e4),
        Variable("melt_temp", "degC", "Temperature at which melt begins", -20, 20),
        Variable("melt_factor", "mm K-1 d-1", "Melt for each degree-day, with no sun", 0, 100),
        Variable("melt_solar", "mm m2 MJ-1 K-1", "Rise of the melt factor with sunlight", 0, 10),
    ),
    *only_with(
        "lag",
        Variable("lag_days", "d", "Centre of the unit hydrograph", 0, LONGEST_LAG),
        Variable("lag_spread", "d", "Width of the unit hydrograph", 0.01, LONGEST_LAG),
    ),
    *only_with(
        "confined",
        Variable("storativity", "1", "Storativity of the confined aquifer", POSITIVE, 1),
        Variable("t_eq", "d", "Time for the two aquifers to equilibrate", 1, 1e12),
    ),
    *only_with(
        ("lateral", "exchanges"),
        Variable(
            "drawdown_limit", "m", "How far below the lowest point a head can be drawn", 0, 1e4
        ),
    ),
    *only_with(
        "corrections",
        Variable("precip_scale", "1", "Scale on precipitation", 0, 10),
        Variable("pet_scale", "1", "Scale on potential evaporation", 0, 10),
    ),
    *only_with(
        "wet_area",
        Variable("wet_area_max", "1", "Share of rain that runs off full soil", 0, 1),
        Variable("wet_area_power", "1", "How sharply that share rises with wetness", 1, 100),
        Variable("wet_area_deep", "1", "Weight of the deep soil in that wetness", 0, 1),
    ),
    *only_with(
        "flow_paths",
        Variable("slow_share", "1", "Share of light runoff that takes the slow path", 0, 1),
        Variable("slow_intake", "mm d-1", "The most that the slow path takes in", 0.001, 1e6),
        Variable("slow_rate", "d-1", "Rate at which the slow store empties", 0, 1e3),
        Variable("flood_depth", "mm", "Stream store at which its rate has doubled", 0.001, 1e9),
    ),
    *only_with(
        "losses",
        Variable("deep_loss_share", "1", "Share of baseflow that passes unseen", 0, 1),
        Variable("channel_loss_max", "mm d-1", "The most that stream beds take", 0, 1e3),
    ),
    *only_with(
        "snow_bands",
        Variable("band_cooling", "K", "How much colder each band is than the one below", 0, 30),
    ),
    *only_with(
        "seasons",
        Variable("warmth_days", "d", "Time over which air temperature is remembered", 1, 1e4),
        Variable("growth_temp", "degC", "Warmth at which half of the plants wake", -30, 40),
        Variable("dormant_share", "1", "Share of the canopy that sleeps in the cold", 0, 1),
        Variable("frost_temp", "degC", "Warmth at which half of the frost has set in", -40, 20),
        Variable("frost_share", "1", "Share of the ground that frost can seal", 0, 1),
    ),
    *only_with(
        "routing",
        Variable("celerity_scale", "1", "Scale on the speed of flood waves", 0.001, 1e3),
        Variable("diffusivity_scale", "1", "Scale on the spreading of flood waves", 0, 1e4),
    ),
    *only_with(
        "river_losses",
        Variable("loss_rate", "km-1", "Share of a river's flow that its bed takes in a km", 0, 10),
    ),
)

PARAMETERS = {
    f"{each.name}_{hru}": replace(
        each, name=f"{each.name}_{hru}", description=f"{each.description}, {roots} HRU"
    )
    for each in _FOR_EACH_HRU
    for hru, roots in _HRUS.items()
} | {single.name: single for single in (*_SINGLE, *_OPTIONAL)}

_V5 = {
    "alb_dry_hruSR": 0.26,
    "alb_dry_hruDR": 0.26,
    "alb_wet_hruSR": 0.16,
    "alb_wet_hruDR": 0.16,
    "w0ref_alb_hruSR": 0.3,
    "w0ref_alb_hruDR": 0.3,
    "Vc_hruSR": 0.65,
    "Vc_hruDR": 0.35,
    "cGsmax_hruSR": 0.02371068048102,
    "cGsmax_hruDR": 0.0320045265678736,
    "S_sls_hruSR": 0.042742565428351,
    "S_sls_hruDR": 0.0945974208063683,
    "FsoilEmax_hruSR": 0.929708357540083,
    "FsoilEmax_hruDR": 0.227465527270008,
    "w0limE_hruSR": 0.85,
    "w0limE_hruDR": 0.85,
    "Us0_hruSR": 6.0,
    "Us0_hruDR": 6.0,
    "Ud0_hruSR": 0.0,
    "Ud0_hruDR": 7.13637970759585,
    "wslimU_hruSR": 0.3,
    "wslimU_hruDR": 0.3,
    "wdlimU_hruSR": 0.3,
    "wdlimU_hruDR": 0.3,
    "RD_hruSR": 1.0,
    "RD_hruDR": 6.0,
    "LAIref_hruSR": 1.4,
    "LAIref_hruDR": 2.5,
    "SLA_hruSR": 10.0,
    "SLA_hruDR": 3.0,
    "Tgrow_hruSR": 150.0,
    "Tgrow_hruDR": 1000.0,
    "Tsenc_hruSR": 10.0,
    "Tsenc_hruDR": 60.0,
    "ER_frac_ref_hruDR": 0.0735562467806121,
    "hveg_hruSR": 0.5,
    "Pref_gridscale": 1.81529436817838,
    "S0max_scale": 2.99584999113427,
    "Ssmax_scale": 2.43326110876421,
    "Sdmax_scale": 0.795122015004998,
    "K0sat_scale": 2.87280828479753,
    "Kssat_scale": 0.0202384169380067,
    "Kdsat_scale": 0.0100361082712838,
    "slope_coeff": 0.951765660211542,
    "Kr_coeff": 0.074055027961705,
    "ne_scale": 0.0551891007464962,
    "K_gw_scale": 0.502237767850745,
    "K_rout_int": 0.157715263798048,
    "K_rout_scale": 0.0507853186467834,
}
_V6 = _V5 | {
    "cGsmax_hruSR": 0.03209419,
    "cGsmax_hruDR": 0.02124781,
    "S_sls_hruSR": 0.29276959,
    "S_sls_hruDR": 0.06743782,
    "FsoilEmax_hruSR": 0.58500527,
    "FsoilEmax_hruDR": 0.99960822,
    "Ud0_hruDR": 11.5698941,
    "ER_frac_ref_hruDR": 0.06425805,
    "Pref_gridscale": 2.56420087,
    "S0max_scale": 2.80487914,
    "Ssmax_scale": 1.99322065,
    "Sdmax_scale": 0.88436116,
    "K0sat_scale": 3.89200702,
    "Kssat_scale": 0.05234894,
    "Kdsat_scale": 0.0122021,
    "slope_coeff": 0.43879647,
    "Kr_coeff": 0.66159026,
    "ne_scale": 0.04253378,
    "K_gw_scale": 0.93908135,
    "K_rout_int": 0.16542047,
    "K_rout_scale": 0.04855041,
}
# Round figures of our own: the Bureau publishes none.
_OPTIONAL_DEFAULTS = {
    "snow_temp": 1.0,
    "snow_spread": 1.0,
    "snow_cover_depth": 10.0,
    "melt_temp": 0.0,
    "melt_factor": 2.0,
    "melt_solar": 0.1,
    "lag_days": 1.0,
    "lag_spread": 0.3,
    "storativity": 0.001,
    "t_eq": 1000.0,
    "drawdown_limit": 0.0,
    "precip_scale": 1.0,
    "pet_scale": 1.0,
    "wet_area_max": 0.7,
    "wet_area_power": 3.0,
    "wet_area_deep": 0.2,
    "slow_share": 0.7,
    "slow_intake": 7.0,
    "slow_rate": 0.07,
    "flood_depth": 30.0,
    "deep_loss_share": 0.05,
    "channel_loss_max": 0.01,
    "band_cooling": 2.0,
    "warmth_days": 20.0,
    "growth_temp": 9.0,
    "dormant_share": 0.7,
    "frost_temp": -1.0,
    "frost_share": 0.3,
    "celerity_scale": 1.0,
    "diffusivity_scale": 1.0,
    "loss_rate": 0.001,
}


def default_parameters(physics: str = "v5") -> dict[str, float]:
    """The Bureau's published values. `report` has none of its own, and takes those of `v5`.

    They were fitted with the Bureau's maps. Recalibrate them for any other landscape.
    """
    physics_named(physics)
    return dict(_V6 if physics == "v6" else _V5)


def defaults_in_use(physics: Physics) -> dict[str, float]:
    """The published values, and ours for the options that are on."""
    values = default_parameters(physics.name) | _OPTIONAL_DEFAULTS
    return {name: values[name] for name in in_use(PARAMETERS, physics)}
