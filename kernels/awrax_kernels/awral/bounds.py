"""Calibration bounds. They guide a search; the feasible ranges in `parameters` are wider."""

from awrax_kernels.awral.parameters import OPTIONAL, PARAMETERS
from awrax_kernels.awral.physics import Physics
from awrax_kernels.awral.processes import PROCESSES, UNFITTED, of_processes
from awrax_kernels.core.variables import Parameter

PROCESS_BOUNDS = {each.name: each.bounds for each in of_processes(Parameter)}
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
    slope = _PER_PERCENT if physics.slope_unit == 1 else _PER_FRACTION
    bounds = {name: each.bounds or slope for name, each in PARAMETERS.items()}  # slope_coeff's
    return bounds | (_TABLE_2 if physics.name == "report" else {})


def learned_bounds(physics: Physics) -> dict[str, tuple[float, float]]:
    """The parameters that a mapping frees, where their bounds are wider."""
    slope = _LEARNED_PER_PERCENT if physics.slope_unit == 1 else _LEARNED_PER_FRACTION
    return _LEARNED | {"slope_coeff": slope}


def usually_free(physics: Physics) -> tuple[str, ...]:
    """The 20 of Table 2, `ne_scale` as in the Bureau's programs, and those of added processes."""
    fitted = {"snow", "lag", *PROCESSES, "routing", "river_losses"} & {*physics.options}
    fitted -= {*UNFITTED}
    added = [each.name for each in OPTIONAL if fitted & {*each.needs}]
    return (*_FREE_IN_TABLE_2, *["ne_scale"] * (physics.name != "report"), *added)
