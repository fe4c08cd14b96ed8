"""Calibration bounds. They guide a search; the feasible ranges in `parameters` are wider."""

from awrax_kernels.awral.parameters import PARAMETERS
from awrax_kernels.awral.physics import PROCESSES, Physics
from awrax_kernels.awral.variables import in_use

# The Bureau's. A name with no HRU suffix serves both HRUs.
_BOUNDS = {
    "alb_dry": (0.1, 0.5),
    "alb_wet": (0.1, 0.5),
    "w0ref_alb": (0.2, 0.5),
    "Vc": (0.05, 1),
    "cGsmax": (0.02, 0.05),
    "S_sls": (0.03, 0.8),
    "FsoilEmax": (0.2, 1),
    "w0limE": (0.6, 0.9),
    "Us0": (1, 7),
    "Ud0": (0.001, 10),
    "Ud0_hruSR": (0, 10),
    "wslimU": (0.15, 0.5),
    "wdlimU": (0.15, 0.5),
    "RD": (3, 20),
    "RD_hruSR": (0.5, 2),
    "LAIref": (1.3, 2.5),
    "SLA": (0.7, 70),
    "Tgrow": (20, 1000),
    "Tsenc": (10, 200),
    "ER_frac_ref_hruDR": (0.04, 0.25),
    "hveg_hruSR": (0.1, 50),
    "K_gw_scale": (0.1, 10),
    "K_rout_int": (0.05, 3),
    "K_rout_scale": (0.05, 3),
    "K0sat_scale": (0.1, 10),
    "Kdsat_scale": (0.01, 1),
    "Kr_coeff": (0.01, 1),
    "Kssat_scale": (0.01, 10),
    "ne_scale": (0.01, 1),
    "Pref_gridscale": (0.1, 3),
    "S0max_scale": (0.5, 3),
    "Sdmax_scale": (0.5, 1),
    "Ssmax_scale": (0.5, 3),
}
_OURS = {
    "snow_temp": (-3, 4),
    "snow_spread": (0.3, 4),
    "snow_cover_depth": (1, 500),
    "melt_temp": (-3, 5),
    "melt_factor": (0.1, 8),
    "melt_solar": (0, 0.4),
    "lag_days": (0, 4),
    "lag_spread": (0.15, 1.5),
    "storativity": (1e-5, 0.01),
    "t_eq": (10, 1e5),
    "drawdown_limit": (0, 100),
    "celerity_scale": (0.25, 4),
    "diffusivity_scale": (0.1, 30),
    "loss_rate": (1e-5, 0.05),
}
PROCESS_BOUNDS = {
    "precip_scale": (0.7, 1.5),
    "pet_scale": (0.6, 1.4),
    "wet_area_max": (0, 1),
    "wet_area_power": (1, 10),
    "wet_area_deep": (0, 1),
    "slow_share": (0, 1),
    "slow_intake": (1, 100),
    "slow_rate": (0.01, 0.5),
    "flood_depth": (1, 2000),
    "deep_loss_share": (0, 0.8),
    "channel_loss_max": (0.001, 0.5),
    "band_cooling": (0, 8),
    "warmth_days": (4, 60),
    "growth_temp": (0, 18),
    "dormant_share": (0, 1),
    "frost_temp": (-12, 3),
    "frost_share": (0, 0.8),
}
# A learned field must suit each catchment, not their average, so it needs more room and more
# parameters. These were chosen by cross-validation among the CAMELS-US calibration catchments.
_LEARNED = {
    "cGsmax_hruDR": (0.005, 0.1),
    "cGsmax_hruSR": (0.005, 0.1),
    "ER_frac_ref_hruDR": (0.01, 0.4),
    "FsoilEmax_hruDR": (0.05, 1),
    "FsoilEmax_hruSR": (0.05, 1),
    "K_gw_scale": (0.05, 20),
    "K_rout_int": (0.02, 3),
    "K_rout_scale": (0.001, 1),
    "K0sat_scale": (0.01, 10),
    "Kdsat_scale": (0.001, 3),
    "Kr_coeff": (0.001, 3),
    "Kssat_scale": (0.002, 10),
    "Pref_gridscale": (0.1, 20),
    "S_sls_hruDR": (0.01, 0.8),
    "S0max_scale": (0.3, 8),
    "Sdmax_scale": (0.02, 1.5),
    "Ssmax_scale": (0.2, 5),
    "Ud0_hruDR": (0.1, 15),
    "ne_scale": (0.002, 1),
    "Us0_hruDR": (1, 10),
    "wslimU_hruDR": (0.1, 1),
    "wdlimU_hruDR": (0.1, 1),
    "LAIref_hruDR": (1, 4),
    "Tgrow_hruDR": (5, 1000),
    "Tsenc_hruDR": (5, 200),
    "Vc_hruDR": (0.1, 1),
    "w0limE_hruDR": (0.2, 1),
    "lag_days": (0.05, 4),
}
_TABLE_2 = {"K_gw_scale": (0.01, 10), "Kssat_scale": (0.01, 1)}
_FREE_IN_TABLE_2 = (
    "cGsmax_hruDR",
    "cGsmax_hruSR",
    "ER_frac_ref_hruDR",
    "FsoilEmax_hruDR",
    "FsoilEmax_hruSR",
    "K_gw_scale",
    "K_rout_int",
    "K_rout_scale",
    "K0sat_scale",
    "Kdsat_scale",
    "Kr_coeff",
    "Kssat_scale",
    "Pref_gridscale",
    "S_sls_hruDR",
    "S_sls_hruSR",
    "S0max_scale",
    "Sdmax_scale",
    "slope_coeff",
    "Ssmax_scale",
    "Ud0_hruDR",
)


# Of slope_coeff, for a slope in percent: in one set, and in a learned field.
_PER_PERCENT, _LEARNED_PER_PERCENT = (0.01, 1), (0.003, 3)
# For a fraction. The Bureau's upper bound of 1 suits its own maps, and fits to others pass it.
_PER_FRACTION, _LEARNED_PER_FRACTION = (0.01, 1000), (0.3, 300)


def calibration_bounds(physics: Physics) -> dict[str, tuple[float, float]]:
    """The Bureau's bounds, or for `report` those of the report's Tables 2 and 3."""
    bounds = _BOUNDS | _OURS | PROCESS_BOUNDS | (_TABLE_2 if physics.name == "report" else {})
    bounds["slope_coeff"] = _PER_PERCENT if physics.slope_unit == 1 else _PER_FRACTION
    return {name: bounds.get(name) or bounds[name.rpartition("_")[0]] for name in PARAMETERS}


def learned_bounds(physics: Physics) -> dict[str, tuple[float, float]]:
    """The parameters that a mapping frees, where their bounds are wider."""
    slope = _LEARNED_PER_PERCENT if physics.slope_unit == 1 else _LEARNED_PER_FRACTION
    return _LEARNED | {"slope_coeff": slope}


def usually_free(physics: Physics) -> tuple[str, ...]:
    """The 20 of Table 2, `ne_scale` as in the Bureau's programs, and those of added processes."""
    used = in_use(PARAMETERS, physics)
    added = [name for name, each in used.items() if {"snow", "lag", *PROCESSES} & set(each.needs)]
    added += [name for name, each in used.items() if {"routing", "river_losses"} & set(each.needs)]
    return (*_FREE_IN_TABLE_2, *["ne_scale"] * (physics.name != "report"), *added)
