"""The parameters of AWRA-L, declared once, with the Bureau's published values."""

from typing import Any

from awrax_kernels.awral.physics import Physics, physics_named
from awrax_kernels.awral.processes import of_processes
from awrax_kernels.awral.variables import LONGEST_LAG
from awrax_kernels.core.variables import POSITIVE, Parameter, in_use, only_with, table
from awrax_kernels.routing.variables import RIVER_PARAMETERS

Pair = tuple[float, float]


def _for_each_hru(*declared: Any, defaults: Pair, bounds: Pair, grass: Pair | None = None) -> Any:
    """For the shallow-rooted HRU, which may have other bounds as `grass`, and the deep-rooted."""
    hrus = ("SR", "shallow", defaults[0], grass or bounds), ("DR", "deep", defaults[1], bounds)
    name, unit, meaning, low, high = declared
    return [
        Parameter(f"{name}_hru{hru}", unit, f"{meaning}, {roots}-rooted HRU", low, high,
                  default=default, bounds=own)
        for hru, roots, default, own in hrus
    ]  # fmt: skip


# With the Bureau's values for v5, and its bounds.
_PUBLISHED = (
    *_for_each_hru("alb_dry", "1", "Albedo of dry soil",
        0, 1, defaults=(0.26, 0.26), bounds=(0.1, 0.5)),
    *_for_each_hru("alb_wet", "1", "Albedo of wet soil",
        0, 1, defaults=(0.16, 0.16), bounds=(0.1, 0.5)),
    *_for_each_hru("w0ref_alb", "1", "Top-soil wetness over which albedo falls",
        POSITIVE, 100, defaults=(0.3, 0.3), bounds=(0.2, 0.5)),
    *_for_each_hru("Vc", "1", "Photosynthetic capacity per unit cover",
        POSITIVE, 2, defaults=(0.65, 0.35), bounds=(0.05, 1)),
    *_for_each_hru("cGsmax", "m s-1", "Maximum stomatal conductance per unit of Vc",
        POSITIVE, 10, defaults=(0.02371068048102, 0.0320045265678736), bounds=(0.02, 0.05)),
    *_for_each_hru("S_sls", "mm", "Canopy storage per unit leaf area",
        0, 100, defaults=(0.042742565428351, 0.0945974208063683), bounds=(0.03, 0.8)),
    *_for_each_hru("FsoilEmax", "1", "Share of spare energy that wet ground evaporates",
        0, 2, defaults=(0.929708357540083, 0.227465527270008), bounds=(0.2, 1)),
    *_for_each_hru("w0limE", "1", "Top-soil wetness below which evaporation falls",
        POSITIVE, 100, defaults=(0.85, 0.85), bounds=(0.6, 0.9)),
    *_for_each_hru("Us0", "mm d-1", "Maximum uptake from the shallow soil",
        0, 1e3, defaults=(6.0, 6.0), bounds=(1, 7)),
    *_for_each_hru("Ud0", "mm d-1", "Maximum uptake from the deep soil",
        0, 1e3, defaults=(0.0, 7.13637970759585), bounds=(0.001, 10), grass=(0, 10)),
    *_for_each_hru("wslimU", "1", "Shallow-soil wetness below which uptake falls",
        POSITIVE, 100, defaults=(0.3, 0.3), bounds=(0.15, 0.5)),
    *_for_each_hru("wdlimU", "1", "Deep-soil wetness below which uptake falls",
        POSITIVE, 100, defaults=(0.3, 0.3), bounds=(0.15, 0.5)),
    *_for_each_hru("RD", "m", "Rooting depth",
        0, 1e3, defaults=(1.0, 6.0), bounds=(3, 20), grass=(0.5, 2)),
    *_for_each_hru("LAIref", "1", "Leaf area index at 63% cover",
        POSITIVE, 100, defaults=(1.4, 2.5), bounds=(1.3, 2.5)),
    *_for_each_hru("SLA", "m2 kg-1", "Specific leaf area",
        POSITIVE, 1e3, defaults=(10.0, 3.0), bounds=(0.7, 70)),
    *_for_each_hru("Tgrow", "d", "Time scale of leaf growth",
        1, 1e6, defaults=(150.0, 1000.0), bounds=(20, 1e3)),
    *_for_each_hru("Tsenc", "d", "Time scale of leaf fall",
        1, 1e6, defaults=(10.0, 60.0), bounds=(10, 200)),
    Parameter("ER_frac_ref_hruDR", "1", "Evaporation over rainfall in storms; "
        "halved for the shallow-rooted HRU",
        POSITIVE, 0.999, default=0.0735562467806121, bounds=(0.04, 0.25)),
    Parameter("hveg_hruSR", "m", "Height of shallow-rooted vegetation",
        0, 120, default=0.5, bounds=(0.1, 50)),
    Parameter("Pref_gridscale", "1", "Scale on reference precipitation",
        POSITIVE, 1e3, default=1.81529436817838, bounds=(0.1, 3)),
    Parameter("S0max_scale", "1", "Scale on top-soil capacity",
        POSITIVE, 1e3, default=2.99584999113427, bounds=(0.5, 3)),
    Parameter("Ssmax_scale", "1", "Scale on shallow-soil capacity",
        POSITIVE, 1e3, default=2.43326110876421, bounds=(0.5, 3)),
    Parameter("Sdmax_scale", "1", "Scale on deep-soil capacity",
        POSITIVE, 1e3, default=0.795122015004998, bounds=(0.5, 1)),
    Parameter("K0sat_scale", "1", "Scale on top-soil conductivity",
        POSITIVE, 1e3, default=2.87280828479753, bounds=(0.1, 10)),
    Parameter("Kssat_scale", "1", "Scale on shallow-soil conductivity",
        POSITIVE, 1e3, default=0.0202384169380067, bounds=(0.01, 10)),
    Parameter("Kdsat_scale", "1", "Scale on deep-soil conductivity",
        POSITIVE, 1e3, default=0.0100361082712838, bounds=(0.01, 1)),
    Parameter("slope_coeff", "1", "Weight of slope in interflow (k_beta)",
        0, 1e5, default=0.951765660211542),
    Parameter("Kr_coeff", "1", "Weight of the conductivity ratio in interflow (k_zeta)",
        0, 1e3, default=0.074055027961705, bounds=(0.01, 1)),
    Parameter("ne_scale", "1", "Scale on effective porosity",
        POSITIVE, 1e3, default=0.0551891007464962, bounds=(0.01, 1)),
    Parameter("K_gw_scale", "1", "Scale on the groundwater drainage coefficient",
        0, 1e3, default=0.502237767850745, bounds=(0.1, 10)),
    Parameter("K_rout_int", "1", "Intercept of the stream store's rate",
        0, 1e3, default=0.157715263798048, bounds=(0.05, 3)),
    Parameter("K_rout_scale", "d mm-1", "Slope of the stream store's rate on mean PET",
        0, 1e3, default=0.0507853186467834, bounds=(0.05, 3)),
)  # fmt: skip
# The defaults are round figures of our own: the Bureau publishes none.
OPTIONAL = (
    *only_with(
        "snow",
        Parameter("snow_temp", "degC", "Mean temperature at which half falls as snow",
                  -20, 20, default=1.0, bounds=(-3, 4)),
        Parameter("snow_spread", "K", "Spread of temperature within the cell and day",
                  0.01, 20, default=1.0, bounds=(0.3, 4)),
        Parameter("snow_cover_depth", "mm", "Snow that covers half of the cell",
                  0.001, 1e4, default=10.0, bounds=(1, 500)),
        Parameter("melt_temp", "degC", "Temperature at which melt begins",
                  -20, 20, default=0.0, bounds=(-3, 5)),
        Parameter("melt_factor", "mm K-1 d-1", "Melt for each degree-day, with no sun",
                  0, 100, default=2.0, bounds=(0.1, 8)),
        Parameter("melt_solar", "mm m2 MJ-1 K-1", "Rise of the melt factor with sunlight",
                  0, 10, default=0.1, bounds=(0, 0.4)),
    ),
    *only_with(
        "lag",
        Parameter("lag_days", "d", "Centre of the unit hydrograph",
                  0, LONGEST_LAG, default=1.0, bounds=(0, 4)),
        Parameter("lag_spread", "d", "Width of the unit hydrograph",
                  0.01, LONGEST_LAG, default=0.3, bounds=(0.15, 1.5)),
    ),
    *only_with(
        "confined",
        Parameter("storativity", "1", "Storativity of the confined aquifer",
                  POSITIVE, 1, default=0.001, bounds=(1e-5, 0.01)),
        Parameter("t_eq", "d", "Time for the two aquifers to equilibrate",
                  1, 1e12, default=1000.0, bounds=(10, 1e5)),
    ),
    *only_with(
        ("lateral", "exchanges"),
        Parameter("drawdown_limit", "m", "How far below the lowest point a head can be drawn",
                  0, 1e4, default=0.0, bounds=(0, 100)),
    ),
    *of_processes(Parameter),
    *RIVER_PARAMETERS.values(),
)  # fmt: skip

PARAMETERS = table(*_PUBLISHED, *OPTIONAL)

_V5 = {each.name: each.default for each in _PUBLISHED}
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


def default_parameters(physics: str = "v5") -> dict[str, float]:
    """The Bureau's published values. `report` has none of its own, and takes those of `v5`.

    They were fitted with the Bureau's maps. Recalibrate them for any other landscape.
    """
    physics_named(physics)
    return dict(_V6 if physics == "v6" else _V5)


def defaults_in_use(physics: Physics) -> dict[str, float]:
    """The published values, and ours for the options that are on."""
    values = default_parameters(physics.name) | {each.name: each.default for each in OPTIONAL}
    return {name: values[name] for name in in_use(PARAMETERS, physics)}
