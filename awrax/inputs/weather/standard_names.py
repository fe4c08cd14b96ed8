"""Recognise forcing by its CF `standard_name`, for files whose own names are unknown."""

import re
from collections.abc import Mapping

_SHORTWAVE = "surface_downwelling_shortwave_flux_in_air"
# No wind: its standard name does not say how high it is measured, and it is seldom at 2 m.
SUBSTITUTES_STANDARD_NAMES = {
    "pet": ("water_potential_evaporation_flux", "water_potential_evaporation_amount"),
    "tmean": ("air_temperature",),
    "dewpoint": ("dew_point_temperature",),
    "humidity": ("relative_humidity",),
}
STANDARD_NAMES = SUBSTITUTES_STANDARD_NAMES | {
    "precip": (
        "precipitation_flux",
        "precipitation_amount",
        "lwe_precipitation_rate",
        "lwe_thickness_of_precipitation_amount",
    ),
    "solar": (
        _SHORTWAVE,
        _SHORTWAVE.removesuffix("_in_air"),
        f"integral_wrt_time_of_{_SHORTWAVE}",
        f"integral_of_{_SHORTWAVE}_wrt_time",
    ),
    "tmax": ("air_temperature",),
    "tmin": ("air_temperature",),
    "vp": ("water_vapor_partial_pressure_in_air", "water_vapor_pressure"),
    "lai": ("leaf_area_index",),
    "fpar": (
        "fraction_of_surface_downwelling_photosynthetic_radiative_flux_absorbed_by_vegetation",
    ),
    "albedo": ("surface_albedo",),
}
_EXTREMES = {"tmax": "maximum", "tmin": "minimum"}
_OVER_TIME = re.compile(r"time:\s*(?:\w+:\s*)*(\w+)")


def is_described_as(attrs: Mapping[str, object], name: str) -> bool:
    """Whether a variable's `standard_name` and `cell_methods` say that it is `name`."""
    if str(attrs.get("standard_name")).strip() not in STANDARD_NAMES.get(name, ()):
        return False
    methods = [_EXTREMES[name]] if name in _EXTREMES else [None, "mean", "sum", "point"]
    over_time = _OVER_TIME.search(str(attrs.get("cell_methods", "")))
    return (over_time[1] if over_time else None) in methods


def description_of(name: str) -> str:
    """A clause on the attributes that would have a variable recognised, if any would."""
    if name not in STANDARD_NAMES:
        return ""
    method = f" with cell_methods 'time: {_EXTREMES[name]}'" if name in _EXTREMES else ""
    return f", or by the standard_name {STANDARD_NAMES[name][0]}{method}"
