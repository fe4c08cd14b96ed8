"""What headers say: names in any letter case, and units as people write them."""

import re

from awrax.inputs.formats.tables.flow_units import flow_unit_named
from awrax.inputs.names import spellings

ID_NAMES = ("gauge", "gauge_id", "catchment", "station", "station_id", "stationid", "id", "name")
DATE_NAMES = ("date", "yyyy_mm_dd", "datetime", "date_time", "timestamp", "time", "day")
_EVERYDAY_NAMES = {
    "precip": ("rain", "rainfall", "precipitation", "prcp"),
    "solar": ("solar_radiation", "solar_exposure"),
    "tmax": ("t_max", "maximum_temperature"),
    "tmin": ("t_min", "minimum_temperature"),
    "wind": ("wind_speed", "windspeed"),
    "vp": ("vapour_pressure", "vapor_pressure"),
    "streamflow": ("flow", "discharge", "runoff"),
    "latitude": ("lat",),
    "longitude": ("lon", "long"),
    "area": ("catchment_area", "drainage_area"),
}
# In lower case, and without spaces or carets. To a hydrologist, ml is never a millilitre.
_EVERYDAY_UNITS = {
    "ML d-1": "ml mld ml/d ml/day mld-1 megalitre/day megalitres/day megalitresperday",
    "GL d-1": "gl/d gl/day",
    "m3 s-1": "m3/s m3s m3s-1 m3/sec m3/seg cumec cumecs cms "
    "cubicmeterpersecond cubicmetrepersecond",
    "m3 d-1": "m3/d m3/day m3d-1",
    "L s-1": "l/s lps",
    "ft3 s-1": "cfs ft3/s ft3s-1 cusec cusecs",
    "mm d-1": "mm/d mm/day mmd mmd-1 mmday mm/j mm/jour mm/dia mm/día mm/tag",
    "mm": "mm millimeter millimetre",
    "m": "m meter metre mahd masl mnap",
    "cm": "cm",
    "ft": "ft feet",
    "inch": "in inches",
    "km2": "km2 sqkm",
    "m2": "m2",
    "hectare": "ha",
    "mile2": "mi2 sqmi",
    "degC": "c oc °c ºc degc celsius degreec degreesc degreecelsius degreescelsius gradc ℃",
    "degF": "f of °f ºf degf fahrenheit degreef degreesf degreesfahrenheit",
    "K": "k kelvin",
    "MJ m-2 d-1": "mj/m2 mjm-2 mj/m2/d mj/m2/day mjm-2d-1 mj/mm mjm2",
    "kW h m-2": "kwh/m2 kwh/m2/d kwh/m2/day kw-hr/m2/day",
    "W h m-2": "wh/m2",
    "J cm-2": "j/cm2",
    "W m-2": "w/m2 wm-2",
    "m s-1": "m/s m/sec ms-1",
    "km h-1": "km/h kmh",
    "mile h-1": "mph mp/h",
    "knot": "kn knots",
    "Pa": "pa",
    "hPa": "hpa",
    "kPa": "kpa",
}
_UNITS = {each: unit for unit, written in _EVERYDAY_UNITS.items() for each in written.split()}
_TYPOGRAPHY = str.maketrans("²³\N{MINUS SIGN}", "23-", " ^*_")
_BRACKETED = re.compile(r"\s*[(\[\uff08]([^()\[\]\uff08\uff09]*)[)\]\uff09]$")  # or full-width


def plain(text: object) -> str:
    """A name without its letter case or punctuation."""
    return re.sub(r"[\W_]+", "_", str(text).lower()).strip("_")


def usual_names(name: str) -> list[str]:
    """What a table that is of no known product may call a quantity."""
    return list(dict.fromkeys(map(plain, [*spellings(name), *_EVERYDAY_NAMES.get(name, ())])))


def quantity_named(name: str) -> str:
    """The quantity that a plain name is usual for, if any."""
    return next((k for k, names in _EVERYDAY_NAMES.items() if name == k or name in names), "")


def everyday_unit(written: str) -> str | None:
    """As UDUNITS spells it, if it is one that tables often have."""
    return _UNITS.get(written.lower().translate(_TYPOGRAPHY)) or flow_unit_named(written)


def split_unit(header: str) -> tuple[str, str]:
    """The name and unit of `stage (ft)`, or of `flow_cfs` where the name is a usual one."""
    if found := _BRACKETED.search(header):
        return header[: found.start()], found[1].strip()
    for gap in re.finditer("[_ ]", header):
        name, unit = header[: gap.start()], header[gap.end() :]
        if everyday_unit(unit) and any(plain(name) in usual_names(k) for k in _EVERYDAY_NAMES):
            return name, unit
    return header, ""
