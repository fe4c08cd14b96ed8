"""Every input, state and output of AWRA-L, declared once. `parameters` declares the parameters."""

from collections.abc import Collection
from dataclasses import astuple, replace

from awrax_kernels.awral.physics import OPTIONS, Physics
from awrax_kernels.awral.processes import FIXED, of_processes
from awrax_kernels.core.variables import (
    COMMON_OUTPUTS,
    POSITIVE,
    Store,
    Variable,
    flux,
    only_with,
    table,
)
from awrax_kernels.lateral.grid import AQUIFER_MAPS, LATERAL_OUTPUTS
from awrax_kernels.weather.variables import BASIC_WEATHER, LAND_COVER, SITE

LONGEST_LAG = 7  # days
IN_TRANSIT = tuple(f"lag_{day}" for day in range(1, LONGEST_LAG + 1))

LANDSCAPE = table(
    LAND_COVER["f_tree"],
    Variable("lai_max", "1", "Maximum leaf area index", 0, 30),
    Variable("hveg_dr", "m", "Height of deep-rooted vegetation", 0, 120),
    Variable("slope", "percent", "Mean slope of the land", 0, 1000),
    Variable("s0fracAWC", "1", "Available water fraction of the top soil", POSITIVE, 1),
    Variable("ssfracAWC", "1", "Available water fraction of the shallow soil", POSITIVE, 1),
    Variable("sdfracAWC", "1", "Available water fraction of the deep soil", POSITIVE, 1),
    Variable("k0sat", "mm d-1", "Saturated conductivity of the top soil", POSITIVE, 1e9),
    Variable("kssat", "mm d-1", "Saturated conductivity of the shallow soil", POSITIVE, 1e9),
    Variable("kdsat", "mm d-1", "Saturated conductivity of the deep soil", POSITIVE, 1e9),
    Variable("ne", "1", "Effective porosity of the aquifer", POSITIVE, 1),
    Variable("k_gw", "d-1", "Groundwater drainage coefficient", 0, 1e6),
    Variable("meanPET", "mm d-1", "Long-term mean potential evaporation", 0, 30),
    SITE["windspeed"],
    Variable("pref", "mm d-1", "Reference precipitation", 0, 1e6),
    Variable("height", "m", "Elevation at each hypsometric percentile", -500, 9000),
    Variable("hypsometric_percentile", "percent", "Share of the cell below each height", 0, 100),
    SITE["latitude"],
)
OPTIONAL_LANDSCAPE = table(
    Variable("elevation", "m", "Mean height of the cell above sea level", -500, 9000),
    *AQUIFER_MAPS.values(),
)
MAY_HAVE_GAPS = ("fixed_head",)

_SOIL = {"s0": "top soil (0-0.1 m)", "ss": "shallow soil (0.1-1 m)", "sd": "deep soil (1-6 m)"}
HRUS = {"sr": "shallow-rooted", "dr": "deep-rooted"}
_SOIL_STORES = [
    Store(name, "mm", f"Water in the {layer}", role=layer.split()[0])
    for name, layer in _SOIL.items()
]
_LEAVES = Store("mleaf", "kg m-2", "Leaf biomass", high=1e3, water=False, role="leaf_area")

# Checkpoints keep them in this order.
STATES = table(
    *(
        replace(
            each,
            name=f"{each.name}_{hru}",
            description=f"{each.description}, {roots} HRU",
            area=hru,
        )
        for hru, roots in HRUS.items()
        for each in (*_SOIL_STORES, _LEAVES)
    ),
    Store(
        "sg",
        "mm",
        "Groundwater, relative to the cell's lowest point",
        -1e9,
        1e9,
        role="groundwater",
    ),
    Store("sr", "mm", "Surface water store", role="stream"),
    *only_with(
        "confined",
        Store("sgc", "mm", "Confined groundwater, relative to the same point", -1e9, 1e9),
    ),
    *only_with("snow", Store("swe", "mm", "Snow, as water", high=1e9, role="snow")),
    *only_with(
        "lag",
        *(
            Store(name, "mm", f"Streamflow that is due in {day} d", role="stream")
            for day, name in enumerate(IN_TRANSIT, 1)
        ),
    ),
    *only_with("f_tree", Store(*astuple(LANDSCAPE["f_tree"])[:5], **FIXED)),
    *of_processes(Store),
)

OUTPUTS = table(
    *(COMMON_OUTPUTS[name] for name in ("qtot", "etot", "e0")),
    flux("dd", "Deep drainage to groundwater"),
    *_SOIL_STORES,
    *STATES.values(),
    flux("ei", "Evaporation of intercepted rain"),
    flux("es", "Evaporation from the top soil"),
    flux("eg", "Evaporation from groundwater"),
    flux("us", "Transpiration from the shallow soil"),
    flux("ud", "Transpiration from the deep soil"),
    flux("y", "Transpiration from groundwater"),
    flux("qr", "Surface runoff"),
    flux("qif", "Interflow"),
    flux("qg", "Baseflow"),
    Variable(
        "lai", "1", "Leaf area index at the start of the day", standard_name="leaf_area_index"
    ),
    Variable("fsat", "1", "Saturated fraction of the cell at the start of the day"),
    COMMON_OUTPUTS["precip"],
    Variable("fpar", "1", "Canopy cover at the start of the day"),
    Variable("albedo", "1", "Albedo at the start of the day", standard_name="surface_albedo"),
    COMMON_OUTPUTS["storage"],
    Variable("head", "m", "Height of the water table above sea level"),
    Variable("depth_to_water", "m", "Depth of the water table below the mean land surface"),
    *only_with(
        "confined",
        Variable("head_confined", "m", "Head of the confined aquifer above sea level"),
        flux("leakage", "Leakage from the confined aquifer to the unconfined"),
    ),
    *only_with("lateral", *LATERAL_OUTPUTS.values()),
    *only_with(
        "exchanges",
        flux("pumped", "Groundwater pumped from both aquifers, less that injected", -1),
        flux("pumping_shortfall", "Demand that the aquifers could not meet"),
        flux("river_recharge", "Recharge from river losses and overbank floods", 1),
    ),
    *only_with("snow", flux("snowfall", "Snowfall, as water"), flux("melt", "Snowmelt")),
    *of_processes(Variable),
    COMMON_OUTPUTS["balance_error"],
)
MAIN_OUTPUTS = ("qtot", "etot", "e0", "dd", "s0", "ss", "sd", "sg")


def needs_option(variable: Variable) -> str:
    """A message for a variable whose option is off."""
    return f"{variable.name} needs {' or '.join(OPTIONS[each] for each in variable.needs)}"


def required_landscape(physics: Physics, daily_wind: bool) -> list[str]:
    """The entries of `LANDSCAPE` that an option reads."""
    needed = {
        "sdfracAWC": physics.mapped_deep_capacity,
        "pref": physics.mapped_reference_precipitation,
        "windspeed": physics.mapped_wind != "none" and not daily_wind,
    }
    return [name for name in LANDSCAPE if needed.get(name, True)]


def needs_elevation(physics: Physics, outputs: Collection[str]) -> bool:
    """Whether it matters how high a cell is."""
    return bool(
        {"elevation", "lateral"} & {*physics.options} or {"head", "head_confined"} & {*outputs}
    )


def required_forcing(physics: Physics) -> list[str]:
    """The entries of `FORCING` that an option needs if none is to be estimated."""
    return [*BASIC_WEATHER, *["wind"] * (physics.mapped_wind == "none")]
