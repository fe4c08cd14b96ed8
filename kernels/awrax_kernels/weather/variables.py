"""Every forcing variable, declared once."""

from collections.abc import Collection

from awrax_kernels.core.variables import Variable, table

WEATHER = table(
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
LAND_COVER = table(
    Variable("lai", "1", "Leaf area index", 0, 30),
    Variable("fpar", "1", "Absorbed fraction of photosynthetically active radiation", 0, 1),
    Variable("albedo", "1", "Albedo", 0, 1),
    Variable("f_tree", "1", "Fraction of the cell under deep-rooted vegetation", 0, 1),
)
EXCHANGES = table(
    Variable("pumping", "mm d-1", "Demand on the unconfined aquifer; negative injects", -1e6, 1e6),
    Variable(
        "pumping_confined", "mm d-1", "Demand on the confined aquifer; negative injects", -1e6, 1e6
    ),
    Variable("river_loss", "mm d-1", "Recharge through river beds", 0, 1e6),
    Variable("overbank", "mm d-1", "Recharge from overbank floods", 0, 1e6),
)
FORCING = WEATHER | LAND_COVER | EXCHANGES
BASIC_WEATHER = ("precip", "solar", "tmax", "tmin")
SITE = table(
    Variable("windspeed", "m s-1", "Long-term mean wind speed at 2 m", 0, 50),
    Variable("latitude", "degrees_north", "Latitude, negative in the south", -90, 90),
)


def has_daily_wind(forcing: Collection[str]) -> bool:
    """Whether the forcing takes the place of the map of mean wind."""
    return "wind" in forcing or "wind10" in forcing
