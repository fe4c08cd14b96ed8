"""AWRA-L as a new set runs it: its processes, and what the networks give it."""

from awrax_calibration.pretrained import LAND, TREES
from awrax_calibration.pretraining.design import Learned
from awrax_calibration.space import Bounded
from awrax_kernels.awral.bounds import PROCESS_BOUNDS
from awrax_kernels.awral.physics import PROCESSES
from awrax_kernels.awral.simulation import awral_for

USUAL_PREDICTORS = (*LAND, "clay", "ndvi", "greenness_max")
_MODEL = awral_for("v5", ("snow", "lag", *PROCESSES), (), False)
# A rain scale gained nothing in cross-validation, so no water is made or lost by it.
_FIXED = {"K_rout_scale": 0.0, "Tgrow_hruDR": 200.0, "precip_scale": 1.0}
_WITHOUT_TEMPERATURE = {
    "snow_temp": -20,
    "snow_spread": 0.01,
    **dict.fromkeys(("band_cooling", "dormant_share", "frost_share"), 0),
}
# Low, high and first value, in the reference landscape. The soils hold 15 mm or more on top, and
# 35 to 450 mm in the first metre, so that their water stays realistic.
_RANGES = {
    "cGsmax_hruDR": (0.01, 0.15, 0.03),
    "cGsmax_hruSR": (0.005, 0.06, 0.012),
    "ER_frac_ref_hruDR": (0.02, 0.4, 0.1),
    "S_sls_hruDR": (0.03, 0.8, 0.12),
    "S_sls_hruSR": (0.01, 0.3, 0.04),
    "FsoilEmax_hruDR": (0.1, 1, 0.5),
    "FsoilEmax_hruSR": (0.1, 1, 0.6),
    "w0limE_hruDR": (0.2, 1, 0.7),
    "w0limE_hruSR": (0.2, 1, 0.7),
    "K_gw_scale": (0.1, 20, 0.8),
    "K_rout_int": (0.03, 4, 0.35),
    "K0sat_scale": (0.1, 30, 8),
    "Kssat_scale": (0.003, 3, 0.07),
    "Kdsat_scale": (0.0003, 1, 0.004),
    "Kr_coeff": (0.001, 1, 0.03),
    "slope_coeff": (0.5, 200, 6),
    "Pref_gridscale": (0.2, 20, 1),
    "S0max_scale": (1.5, 6, 2),
    "Ssmax_scale": (0.4, 5, 1.6),
    "Sdmax_scale": (0.03, 1.5, 0.2),
    "Ud0_hruDR": (0.5, 12, 2.5),
    "Ud0_hruSR": (0.01, 4, 0.4),
    "Us0_hruDR": (2, 12, 7),
    "Us0_hruSR": (2, 12, 6),
    "wslimU_hruDR": (0.15, 1, 0.45),
    "wslimU_hruSR": (0.15, 1, 0.45),
    "wdlimU_hruDR": (0.15, 1, 0.5),
    "ne_scale": (0.02, 5, 0.5),
    "RD_hruDR": (0.5, 20, 2.5),
    "RD_hruSR": (0.05, 2, 0.3),
    "Tgrow_hruSR": (10, 300, 40),
    "Tsenc_hruSR": (10, 200, 40),
    "snow_temp": (-3, 4, 0),
    "snow_spread": (0.3, 5, 1.7),
    "snow_cover_depth": (1, 500, 20),
    "melt_temp": (-3, 5, 0),
    "melt_factor": (0.2, 8, 3),
    "melt_solar": (0, 0.4, 0.08),
    "lag_days": (0, 5, 0.8),
    "lag_spread": (0.12, 1.5, 0.3),
    **{k: (*pair, _MODEL.defaults[k]) for k, pair in PROCESS_BOUNDS.items() if k not in _FIXED},
    TREES: (0, 1, 0.5),
}
LEARNED = Learned(
    _MODEL,
    tuple(Bounded(name, low, high) for name, (low, high, _) in _RANGES.items()),
    tuple(first for *_, first in _RANGES.values()),
    tuple(_FIXED.items()),
    tuple(_WITHOUT_TEMPERATURE.items()),
)
