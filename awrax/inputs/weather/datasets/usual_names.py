"""Recognise weather in files of no known product, by what people usually call it."""

import re

import numpy as np

from awrax.inputs.weather.datasets.pieces import File

_USUAL = {
    "precip": "pre prec prcp precipitation precipitation_amount rain rainfall ppt pcp prate mtpr "
    "avg_tprate",
    "solar": "srad swdown swrad dswrf ssr_down solar_radiation global_radiation msdwswrf "
    "avg_sdswrf",
    "tmax": "t_max temp_max max_temperature maximum_temperature temperature_max t2m_max tmx",
    "tmin": "t_min temp_min min_temperature minimum_temperature temperature_min t2m_min tmn",
    "wind": "wind2 wind_2m wind_speed_2m ws2",
    "vp": "vap vapour_pressure vapor_pressure",
    "pet": "eto et0 potet potential_evaporation potential_evapotranspiration",
    "tmean": "tavg tave t_mean t_avg temp tair temperature air_temperature mean_temperature",
    "wind10": "wind_10m wind_speed_10m ws10",
    "dewpoint": "tdew dew_point dewpoint_temperature dew_point_temperature",
    "humidity": "rh rhum relhum relative_humidity",
}
_SPEEDS = "wind_speed", "windspeed", "wspd", "ws"
_COMPONENTS = ("eastward_wind", "northward_wind"), ("x_wind", "y_wind")
_HEIGHTS = {"wind": 2, "wind10": 10}  # m
_PUNCTUATION = re.compile(r"[\W_]+")
_EXTREME = re.compile(r"(?<![a-z])(max|min)(imum)?(?![a-z])")
_METRES = re.compile(r"(\d+(?:\.\d+)?)[ -]?(?:m|met(?:re|er)s?)\b(?! ?/| s-)")


def is_usual(file: File, key: str, name: str) -> bool:
    """Whether a variable is usually `name`. A wind speed must state its height."""
    plain = _PUNCTUATION.sub("_", key.lower())
    usual = f" {plain} " in f" {_USUAL.get(name, '')} "
    if name in _HEIGHTS and (plain in _SPEEDS or _standard_name(file, key) == "wind_speed"):
        usual = usual or _height(file, key) == _HEIGHTS[name]
    return usual and (name in ("tmax", "tmin") or not is_extreme(file, key))


def is_extreme(file: File, key: str) -> bool:
    """Whether a variable says that it is a maximum or a minimum."""
    return bool(_EXTREME.search(file.words(key)))


def northward_of(file: File, key: str, name: str, files: list[File]) -> str | None:
    """For an eastward wind at the height of `name`, the name of the other component."""
    for eastward, northward in _COMPONENTS if name in _HEIGHTS else ():
        if _standard_name(file, key) == eastward and _height(file, key) == _HEIGHTS[name]:
            for other, theirs in ((each, k) for each in (file, *files) for k in each.attrs):
                described = _standard_name(other, theirs) == northward
                if described and _height(other, theirs) == _HEIGHTS[name]:
                    return theirs
    return None


def _standard_name(file: File, key: str) -> str:
    return str(file.attrs[key].get("standard_name", "")).strip()


def _height(file: File, key: str) -> float | None:
    """From its own attributes first, since a file's one height may be that of its temperature."""
    if "height" in file.attrs[key]:
        number = re.search(r"\d+(\.\d+)?", str(file.attrs[key]["height"]))
        return float(number[0]) if number else None
    if stated := _METRES.search(file.words(key)):
        return float(stated[1])
    for name, axis in file.dataset[key].coords.items():
        is_height = str(name).startswith("height") or axis.attrs.get("standard_name") == "height"
        if is_height and axis.size == 1 and axis.dtype.kind in "fiu":
            return float(np.ravel(axis.values)[0])
    return None
