"""Convert a variable from the unit on its label to the unit that the model declares."""

import re
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from cf_units import Unit, suppress_errors

from awrax.base.errors import AwraxError
from awrax.inputs.names import unit_spelling
from awrax.inputs.unit_words import everyday_unit
from awrax.settings.inputs.variables import NAMEABLE
from awrax_kernels.core.variables import Variable

_PURE_NUMBERS = ("-", "none", "fraction", "dimensionless", "unitless", "0 - 1", "0-1")
# What means the same in daily data: a mass of water, or the day's total.
_EQUIVALENTS = {
    "mm d-1": ("mm", "kg m-2 d-1", "kg m-2"),
    "mm": ("kg m-2",),
    "MJ m-2 d-1": ("MJ m-2",),
    "m3 d-1": ("m3",),
    "m3 s-1": ("86400 m3",),
}
_AMOUNTS = "mm", "m3", "MJ m-2"


class Conversion(NamedTuple):
    """`value * scale + offset`."""

    scale: float = 1.0
    offset: float = 0.0

    def apply(self, values: np.ndarray) -> np.ndarray:
        """The values in the model's unit."""
        if self == Conversion():
            return values
        return values.astype(np.float64) * self.scale + self.offset


class _OfAngle(Conversion):
    def apply(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.tan(np.radians(values, dtype=float)) * self.scale)


def unit_of(array: xr.DataArray | xr.Variable) -> str:
    return str(array.attrs.get("units", "")).strip()


def conversion_for(array: xr.DataArray, declared: Variable, label: str) -> Conversion:
    """How to convert an array. One with no unit is taken to be in the declared unit."""
    if array.dtype.kind not in "fiu":
        raise AwraxError(f"{label}: {array.name} does not hold numbers")
    return conversion_from(unit_of(array), declared, f"{label}: {array.name}")


def conversion_from(unit: str, declared: Variable, what: str = "") -> Conversion:
    """From a unit as it is written. `what` names the values in an error."""
    if found := _conversion(unit, declared):
        return found
    key = f", or state its true unit in [inputs.variables], as {declared.name}.unit"
    raise AwraxError(
        f"{what} has units {unit.strip()!r}, which cannot be converted to {declared.unit}; "
        f"correct the file{key * (declared.name in NAMEABLE)}"
    )


def converts(unit: str, declared: Variable) -> bool:
    return _conversion(unit, declared) is not None


def is_amount(unit: str, kinds: Collection[str] = _AMOUNTS) -> bool:
    """Whether a unit is of a total, with no time in it."""
    return bool(unit) and any(converts(unit, Variable("", each, "")) for each in kinds)


def _conversion(unit: str, declared: Variable) -> Conversion | None:
    if (written := unit.strip()) in ("", declared.unit):
        return Conversion()
    written = written[1:-1] if re.fullmatch(r"\[.*\]|\([^()]*\)", written) else written
    spelled = "1" if written.lower() in _PURE_NUMBERS else unit_spelling(written)
    if (spelled := everyday_unit(spelled) or spelled) == "degree" and declared.name == "slope":
        return _OfAngle(*conversion_from("1", declared))
    # UDUNITS would scale the zero of "0.1 degC" too.
    factor, _, rest = (
        spelled.partition(" ") if re.match(r"[\d.]+ deg", spelled) else (1, 0, spelled)
    )
    found = _by_udunits(rest, declared.unit)
    return found and found._replace(scale=found.scale * float(factor))


@lru_cache(maxsize=1024)
def _by_udunits(spelled: str, wanted: str) -> Conversion | None:
    with suppress_errors(), suppress(ValueError):
        given = Unit(spelled)
        # UDUNITS counts an angle as a pure number, which would turn degrees into percent.
        for target in () if "rad" in given.definition else (wanted, *_EQUIVALENTS.get(wanted, ())):
            if given.is_convertible(target):
                zero, large, twice = given.convert(np.array([0.0, 1e6, 2e6]), target)
                if np.isfinite(zero):  # UDUNITS also converts a unit to its reciprocal
                    return Conversion(float(f"{(twice - large) / 1e6:.12g}"), float(zero))
    return None
