"""Every input, state and output of AWRA-L, declared once. `parameters` declares the parameters."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from math import inf
from typing import Literal

from awrax_kernels.awral.physics import OPTIONS, Physics

POSITIVE = 1e-9  # the low end of a range that excludes zero
LONGEST_LAG = 7  # days


@dataclass(frozen=True)
class Variable:
    """A quantity, under its name in the Bureau's files."""

    name: str
    unit: str
    description: str
    low: float = -inf
    high: float = inf
    """`low` to `high` is the feasible range: a value outside it is an error."""
    over_time: Literal["sum", "mean"] = "mean"
    standard_name: str | None = None
    needs: tuple[str, ...] = ()
    """It exists only where one of these `OPTIONS` is on."""


def _table(*variables: Variable) -> dict[str, Variable]:
    return {variable.name: variable for variable in variables}


def _flux(name: str, description: str, standard_name: str | None = None) -> Variable:
    return Variable(name, "mm", description, over_time="sum", standard_name=standard_name)


def only_with(options: str | tuple[str, ...], *variables: Variable) -> list[Variable]:
    """Variables that belong to an option, or to any of several."""
    needs = (options,) if isinstance(options, str) else options
    return [replace(variable, needs=needs) for variable in variables]


LANDSCAPE = _table(
    Variable("f_tree", "1", "Fraction of the cell under deep-rooted vegetation", 0, 1),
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
    Variable("windspeed", "m s-1", "Long-term mean wind speed at 2 m", 0, 50),
    Variable("pref", "mm d-1", "Reference precipitation", 0, 1e6),
    Variable("height", "m", "Elevation at each hypsometric percentile", -500, 9000),
    Variable("hypsometric_percentile", "percent", "Share of the cell below each height", 0, 100),
    Variable("latitude", "degrees_north", "Latitude, negative in the south", -90, 90),
)
OPTIONAL_LANDSCAPE = _table(
    Variable("elevation", "m", "Mean height of the cell above sea level", -500, 9000),
    Variable("transmissivity", "m2 d-1", "Transmissivity of the unconfined aquifer", 0, 1e15),
    Variable(
        "transmissivity_confined", "m2 d-1", "Transmissivity of the confined aquifer", 0, 1e15
    ),
    Variable(
        "fixed_head", "m", "Head at which a cell is held; missing where it is free", -1e4, 1e4
    ),
)
MAY_HAVE_GAPS = ("fixed_head",)

WEATHER = _table(
    Variable("precip", "mm d-1", "Precipitation", 0, 5000),
    # Satellite estimates dip below zero; the model floors them.
    Variable("solar", "MJ m-2 d-1", "Incoming shortwave radiation", -50, 60),
    Variable("tmax", "degC", "Maximum air temperature", -95, 70),
    Variable("tmin", "degC", "Minimum air temperature", -95, 70),
    Variable("wind", "m s-1", "Wind speed at 2 m", 0, 120),
    Variable("vp", "Pa", "Vapour pressure", 0, 15000),
    Variable("pet", "mm d-1", "Potential evaporation, in place of Penman's", -5, 50),
    Variable("tmean", "degC", "Mean air temperature, where there is no tmax or tmin", -95, 70),
    Variable("wind10", "m s-1", "Wind speed at 10 m, where there is no wind", 0, 160),
    Variable("dewpoint", "degC", "Dew point, where there is no vp", -110, 55),
    Variable("humidity", "percent", "Mean relative humidity, where there is no vp", 0, 110),
)
LAND_COVER = _table(
    Variable("lai", "1", "Leaf area index", 0, 30),
    Variable("fpar", "1", "Absorbed fraction of photosynthetically active radiation", 0, 1),
    Variable("albedo", "1", "Albedo", 0, 1),
    LANDSCAPE["f_tree"],
)
EXCHANGES = _table(
    Variable("pumping", "mm d-1", "Demand on the unconfined aquifer; negative injects", -1e6, 1e6),
    Variable(
        "pumping_confined", "mm d-1", "Demand on the confined aquifer; negative injects", -1e6, 1e6
    ),
    Variable("river_loss", "mm d-1", "Recharge through river beds", 0, 1e6),
    Variable("overbank", "mm d-1", "Recharge from overbank floods", 0, 1e6),
)
FORCING = WEATHER | LAND_COVER | EXCHANGES
BASIC_WEATHER = ("precip", "solar", "tmax", "tmin")

_SOIL = {"s0": "top soil (0-0.1 m)", "ss": "shallow soil (0.1-1 m)", "sd": "deep soil (1-6 m)"}
_HRU_STATES = (
    *(Variable(name, "mm", f"Water in the {layer}", 0, 1e6) for name, layer in _SOIL.items()),
    Variable("mleaf", "kg m-2", "Leaf biomass", 0, 1e3),
)

# In the order of the fields of `state.State`.
STATES = _table(
    *(
        replace(state, name=f"{state.name}_{hru}", description=f"{state.description}, {roots} HRU")
        for hru, roots in (("sr", "shallow-rooted"), ("dr", "deep-rooted"))
        for state in _HRU_STATES
    ),
    Variable("sg", "mm", "Groundwater, relative to the cell's lowest point", -1e9, 1e9),
    Variable("sr", "mm", "Surface water store", 0, 1e6),
    *only_with(
        "confined",
        Variable("sgc", "mm", "Confined groundwater, relative to the same point", -1e9, 1e9),
    ),
    *only_with("snow", Variable("swe", "mm", "Snow, as water", 0, 1e9)),
    *only_with(
        "lag",
        *(
            Variable(f"lag_{day}", "mm", f"Streamflow that is due in {day} d", 0, 1e6)
            for day in range(1, LONGEST_LAG + 1)
        ),
    ),
    *only_with("f_tree", LANDSCAPE["f_tree"]),
    *only_with("flow_paths", Variable("sl", "mm", "Slow store on the way to the stream", 0, 1e6)),
    *only_with(
        "snow_bands",
        Variable("swe_low", "mm", "The part of swe that lies in the lowest band", 0, 1e9),
        Variable("swe_high", "mm", "The part of swe that lies in the highest band", 0, 1e9),
    ),
    *only_with("seasons", Variable("warmth", "degC", "Running mean of air temperature", -95, 70)),
)

OUTPUTS = _table(
    _flux("qtot", "Streamflow"),
    _flux("etot", "Total evapotranspiration"),
    _flux("e0", "Potential evaporation"),
    _flux("dd", "Deep drainage to groundwater"),
    *_HRU_STATES[:3],
    *STATES.values(),
    _flux("ei", "Evaporation of intercepted rain"),
    _flux("es", "Evaporation from the top soil"),
    _flux("eg", "Evaporation from groundwater"),
    _flux("us", "Transpiration from the shallow soil"),
    _flux("ud", "Transpiration from the deep soil"),
    _flux("y", "Transpiration from groundwater"),
    _flux("qr", "Surface runoff"),
    _flux("qif", "Interflow"),
    _flux("qg", "Baseflow"),
    Variable(
        "lai", "1", "Leaf area index at the start of the day", standard_name="leaf_area_index"
    ),
    Variable("fsat", "1", "Saturated fraction of the cell at the start of the day"),
    _flux("precip", "Precipitation", "lwe_thickness_of_precipitation_amount"),
    Variable("fpar", "1", "Canopy cover at the start of the day"),
    Variable("albedo", "1", "Albedo at the start of the day", standard_name="surface_albedo"),
    Variable("storage", "mm", "All the water in the cell"),
    Variable("head", "m", "Height of the water table above sea level"),
    Variable("depth_to_water", "m", "Depth of the water table below the mean land surface"),
    *only_with(
        "confined",
        Variable("head_confined", "m", "Head of the confined aquifer above sea level"),
        _flux("leakage", "Leakage from the confined aquifer to the unconfined"),
    ),
    *only_with(
        "lateral",
        _flux("lateral_flow", "Net groundwater inflow from neighbours, to both aquifers"),
        _flux("boundary_flow", "Water added to hold a fixed head"),
    ),
    *only_with(
        "exchanges",
        _flux("pumped", "Groundwater pumped from both aquifers, less that injected"),
        _flux("pumping_shortfall", "Demand that the aquifers could not meet"),
        _flux("river_recharge", "Recharge from river losses and overbank floods"),
    ),
    *only_with("snow", _flux("snowfall", "Snowfall, as water"), _flux("melt", "Snowmelt")),
    *only_with("corrections", _flux("precip_correction", "Water added to the given precipitation")),
    *only_with(
        "losses",
        _flux("deep_loss", "Groundwater that leaves without reaching the stream"),
        _flux("channel_loss", "Streamflow that the bed and banks take"),
    ),
    _flux("balance_error", "All inflows less all outflows and the gain in storage"),
)
MAIN_OUTPUTS = ("qtot", "etot", "e0", "dd", "s0", "ss", "sd", "sg")


def in_use(table: Mapping[str, Variable], physics: Physics) -> dict[str, Variable]:
    """A table without the entries of options that are off."""
    return {
        name: each
        for name, each in table.items()
        if not each.needs or set(each.needs) & set(physics.options)
    }


def needs_option(variable: Variable) -> str:
    """A message for a variable whose option is off."""
    return f"{variable.name} needs {' or '.join(OPTIONS[each] for each in variable.needs)}"


def has_daily_wind(forcing: Collection[str]) -> bool:
    """Whether the forcing takes the place of the map of mean wind."""
    return "wind" in forcing or "wind10" in forcing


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


def unknown_name(kind: str, name: str, known: Collection[str]) -> str:
    """A message for a misspelt name, with the nearest right one."""
    by_case = {option.lower(): option for option in known}
    nearest = get_close_matches(name.lower(), by_case, n=1)
    advice = f"did you mean {by_case[nearest[0]]!r}?" if nearest else f"known: {', '.join(known)}"
    return f"unknown {kind} {name!r}; {advice}"
