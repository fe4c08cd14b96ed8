"""Recognise forcing by its CF `standard_name`, for files whose own names are unknown."""

import re

import xarray as xr

_SHORTWAVE = "surface_downwelling_shortwave_flux_in_air"
# No wind: its standard name does not say how high it is measured, and it is seldom at 2 m.
STANDARD_NAMES = {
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


def described_as(dataset: xr.Dataset, name: str) -> list[xr.DataArray]:
    """The variables whose `standard_name` and `cell_methods` say that they are `name`."""
    methods = [_EXTREMES[name]] if name in _EXTREMES else [None, "mean", "sum", "point"]
    return [
        dataset[key]
        for key, variable in dataset.variables.items()
        if str(variable.attrs.get("standard_name")).strip() in STANDARD_NAMES.get(name, ())
        and _method_over_time(variable) in methods
    ]


def description_of(name: str) -> str:
    """A clause on the attributes that would have a variable recognised, if any would."""
    if name not in STANDARD_NAMES:
        return ""
    method = f" with cell_methods 'time: {_EXTREMES[name]}'" if name in _EXTREMES else ""
    return f", or by the standard_name {STANDARD_NAMES[name][0]}{method}"


def _method_over_time(variable: xr.Variable) -> str | None:
    match = _OVER_TIME.search(str(variable.attrs.get("cell_methods", "")))
    return match[1] if match else None
