"""Convert a variable from the unit on its label to the unit that the model declares."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import xarray as xr
from cf_units import Unit, suppress_errors

from awrax.base.errors import AwraxError
from awrax.inputs.names import unit_spelling
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.variables import WEATHER

# Other dimensions that mean the same in daily data: a day's total, or a mass of water.
_EQUIVALENTS = {
    "mm d-1": ("mm", "kg m-2 d-1", "kg m-2"),
    "mm": ("kg m-2",),
    "MJ m-2 d-1": ("MJ m-2",),
}
# Spellings that UDUNITS lacks, or reads as something else (coulombs, millibarns).
_EVERYDAY = {
    "c": "degC", "deg c": "degC", "degrees c": "degC", "degrees celsius": "degC", "mb": "hPa",
    "-": "1", "none": "1", "fraction": "1", "dimensionless": "1", "unitless": "1",
    "cumecs": "m3 s-1", "m of water equivalent": "m", "(0 - 1)": "1",
}  # fmt: skip
# Tried in turn on a unit that does not convert as it is written, in lower case.
_RESPELLINGS = (
    (r"^(?:deg(?:ree)?s?\.?|[°ºo˚])?[ _]*(?:c|celsius|celcius|centigrade)$", "degC"),
    (r"^(?:deg(?:ree)?s?\.?|[°ºo˚])?[ _]*(?:f|fahrenheit)$", "degF"),
    (r"^(?:deg(?:ree)?s?\.?|°)?[ _]*(?:k|kelvins?)$", "K"),
    (r" ?(?:/|per) ?(?:time)?[ _]?step$| of water$| w\.?e\.?$", ""),
    (r"/ ?(\d+) ?(h|hr|hours?|min)$", r"/(\1 \2)"),
    (r"\b(mm|m|km|kg|[mk]?j|w)(?=(?:m|s|h|d|day)(?:\^|\*\*)?-\d)", r"\1 "),
    (r"\b(?:dy|days)\b", "day"),
    (r"\bkph\b", "km/h"),
    (r"\bmph\b", "mile/h"),
    (r"\bmj\b", "MJ"),
    (r"\b(k?)j\b", r"\1J"),
    (r"\b(k?)w[ -]?(?:h|hr)\b", r"\1W h"),
    (r"\b(k?)w\b", r"\1W"),
    (r"\b([hk]?)pa\b", r"\1Pa"),
)
MOST_HECTOPASCALS = 80  # of vapour; as pascals, it is drier than any inhabited place


class Conversion(NamedTuple):
    """`value * scale + offset`."""

    scale: float = 1.0
    offset: float = 0.0

    def apply(self, values: np.ndarray) -> np.ndarray:
        """The values in the model's unit."""
        if self == Conversion():
            return values
        return values.astype(np.float64) * self.scale + self.offset


def conversion_for(array: xr.DataArray, declared: Variable, label: str) -> Conversion:
    """How to convert an array. One with no unit is taken to be in the declared unit."""
    if array.dtype.kind not in "fiu":
        raise AwraxError(f"{label}: {array.name} does not hold numbers")
    unit, what = str(array.attrs.get("units", "")), f"{label}: {array.name}"
    if declared.name in WEATHER and not converts(unit, declared):
        raise AwraxError(
            f"{_refusal(unit, declared, what)}, or state the unit in [inputs.variables], as "
            f'{declared.name}.unit = "{declared.unit}"'
        )
    return conversion_from(unit, declared, what)


def conversion_from(unit: str, declared: Variable, what: str = "") -> Conversion:
    """From a unit as it is written. `what` names the values in an error."""
    if found := _conversion(unit, declared):
        return found[0]
    raise AwraxError(_refusal(unit, declared, what))


def converts(unit: str, declared: Variable) -> bool:
    return _conversion(unit, declared) is not None


def is_amount(unit: str, declared: Variable) -> bool:
    """Whether a unit is of a total, with no time in it, where the model's is of a daily rate."""
    found = _conversion(unit, declared)
    return bool(found and declared.unit.endswith(" d-1") and not found[1].endswith(" d-1"))


def _refusal(unit: str, declared: Variable, what: str) -> str:
    return (
        f"{what} has units {unit.strip()!r}, which cannot be converted to "
        f"{declared.unit}; correct the values or the 'units' attribute"
    )


def _conversion(unit: str, declared: Variable) -> tuple[Conversion, str] | None:
    """With the unit that it converts to: the declared one, or one that means the same."""
    written = unit.strip()
    spelled = _EVERYDAY.get(written.lower(), unit_spelling(written))
    if spelled in ("", declared.unit):
        return Conversion(), declared.unit
    found = _by_udunits(spelled, declared)
    if found or declared.name not in WEATHER:  # in lower case, a megalitre is a millilitre
        return found
    respelled = written.lower()
    for pattern, replacement in _RESPELLINGS:
        respelled = re.sub(pattern, replacement, respelled)
    return _by_udunits(respelled, declared)


def _by_udunits(spelled: str, declared: Variable) -> tuple[Conversion, str] | None:
    with suppress_errors():
        try:
            given = Unit(spelled)
        except ValueError:
            return None
        # UDUNITS counts an angle as a pure number, which would turn degrees into percent.
        is_angle = "rad" in given.definition
        for target in (declared.unit, *_EQUIVALENTS.get(declared.unit, ())):
            if given.is_convertible(target) and not is_angle:
                zero, large, twice = given.convert(np.array([0.0, 1e6, 2e6]), target)
                if np.isfinite(zero):  # UDUNITS also converts a unit to its reciprocal
                    return Conversion(float(f"{(twice - large) / 1e6:.12g}"), float(zero)), target
    return None


def is_depth(array: xr.DataArray) -> bool:
    """Whether an array is labelled as an amount of water, with no time in its unit."""
    with suppress_errors(), suppress(ValueError):
        return any(map(Unit(array.attrs.get("units")).is_convertible, ("mm", "kg m-2")))
    return False
