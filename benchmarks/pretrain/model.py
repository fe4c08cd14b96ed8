"""AWRA-L as the pretrained set runs it: what is learned, and the compiled passes."""

from collections.abc import Collection
from typing import Any

import jax
import numpy as np

from awrax_calibration.pretrained import REFERENCE, REFERENCE_HEIGHTS, REFERENCE_PERCENTILES, TREES
from awrax_calibration.space import Bounded
from awrax_kernels import tuned_jit
from awrax_kernels.awral import simulate
from awrax_kernels.awral.bounds import PROCESS_BOUNDS
from awrax_kernels.awral.parameters import defaults_in_use
from awrax_kernels.awral.physics import PROCESSES, physics_named
from awrax_kernels.awral.variables import STATES
from awrax_kernels.core.variables import in_use

OPTIONS = ("snow", "lag", *PROCESSES)
PHYSICS = physics_named("v5", OPTIONS)
STORES = list(in_use(STATES, PHYSICS))

# A rain scale gained nothing in cross-validation, so no water is made or lost by it.
FIXED = {"K_rout_scale": 0.0, "Tgrow_hruDR": 200.0, "precip_scale": 1.0}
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
    **{
        k: (*pair, defaults_in_use(PHYSICS)[k])
        for k, pair in PROCESS_BOUNDS.items()
        if k not in FIXED
    },
    TREES: (0, 1, 0.5),
}
FREE = tuple(Bounded(name, low, high) for name, (low, high, _) in _RANGES.items())
NAMES = list(_RANGES)
FIRST_POSITIONS = np.array([each.position(_RANGES[each.name][2]) for each in FREE])

# Values that take a process out, so that one compiled program serves every trial.
_WITHOUT = {
    "corrections": {"pet_scale": 1},
    "wet_area": {"wet_area_max": 0},
    "flow_paths": {"slow_share": 0, "flood_depth": 1e9},
    "losses": {"deep_loss_share": 0, "channel_loss_max": 0},
    "snow_bands": {"band_cooling": 0},
    "seasons": {"dormant_share": 0, "frost_share": 0},
    "snow": {"snow_temp": -20, "snow_spread": 0.01},
}


def held_values(without: Collection[str]) -> np.ndarray:
    """`(free,)`: NaN for each parameter that is left to the networks."""
    held = {name: value for option in without for name, value in _WITHOUT[option].items()}
    return np.array([held.get(name, np.nan) for name in NAMES], np.float32)


def _flow(values: Any, latitude: Any, stores: Any, weather: Any, day_of_year: Any) -> Any:
    """From `(lanes, free)` and `(lanes, stores)`, `qtot`, `etot` and the stores at the end."""
    parameters = dict(zip(NAMES, values.T, strict=True))
    curve = {
        "height": np.array(REFERENCE_HEIGHTS),
        "hypsometric_percentile": np.array(REFERENCE_PERCENTILES),
    }
    land = REFERENCE | curve | {TREES: parameters.pop(TREES), "latitude": latitude}
    state = dict(zip(STORES, stores.T, strict=True))
    run = simulate(
        parameters | FIXED,
        land,
        weather,
        day_of_year,
        state=state,
        outputs=["qtot", "etot"],
        options=OPTIONS,
    )
    return run.outputs, jax.numpy.stack([run.state[name] for name in STORES], axis=1)


flow = tuned_jit(_flow)
flow_and_pullback = tuned_jit(
    jax.jit(lambda values, *rest: jax.vjp(lambda v: _flow(v, *rest), values, has_aux=True))
)
