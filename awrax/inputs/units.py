"""Convert a variable from the unit on its label to the unit that the model declares."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import xarray as xr
from cf_units import Unit, suppress_errors

from awrax.base.errors import AwraxError
from awrax.inputs.names import unit_spelling
from awrax_kernels.awral.variables import Variable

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
    return conversion_from(str(array.attrs.get("units", "")), declared, f"{label}: {array.name}")


def conversion_from(unit: str, declared: Variable, what: str = "") -> Conversion:
    """From a unit as it is written. `what` names the values in an error."""
    written = unit.strip()
    spelled = _EVERYDAY.get(written.lower(), unit_spelling(written))
    if spelled in ("", declared.unit):
        return Conversion()
    with suppress_errors():
        try:
            given = Unit(spelled)
        except ValueError:
            given = Unit("unknown")
        # UDUNITS counts an angle as a pure number, which would turn degrees into percent.
        is_angle = "rad" in given.definition
        for target in (declared.unit, *_EQUIVALENTS.get(declared.unit, ())):
            if given.is_convertible(target) and not is_angle:
                zero, large, twice = given.convert(np.array([0.0, 1e6, 2e6]), target)
                if np.isfinite(zero):  # UDUNITS also converts a unit to its reciprocal
                    return Conversion(float(f"{(twice - large) / 1e6:.12g}"), float(zero))
    raise AwraxError(
        f"{what} has units {written!r}, which cannot be converted to "
        f"{declared.unit}; correct the values or the 'units' attribute"
    )


def is_depth(array: xr.DataArray) -> bool:
    """Whether an array is labelled as an amount of water, with no time in its unit."""
    with suppress_errors(), suppress(ValueError):
        return any(map(Unit(array.attrs.get("units")).is_convertible, ("mm", "kg m-2")))
    return False
