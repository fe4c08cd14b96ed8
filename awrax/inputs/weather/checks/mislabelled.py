"""Name the likely cause of an impossible value: a mark for a gap, or another unit."""

from math import isclose, isfinite

from awrax.inputs.grids.packing import MARKS
from awrax.inputs.units import Conversion, conversion_from
from awrax_kernels.core.variables import Variable

_HUGE = 1e19  # CMIP marks gaps with 1e20, and netCDF with 1e37
# For each of the model's units, those that files mistake for it, and their usual values.
_MISTAKEN: dict[str, dict[str, tuple[float, float]]] = {
    "degC": {"K": (180, 345), "degC": (-95, 70), "degF": (70, 135)},
    "MJ m-2 d-1": {"W m-2": (60, 600), "kJ m-2": (600, 5e4), "J m-2": (5e4, 5e7)},
    "mm d-1": {"mm": (0, 2000)},
    "Pa": {"Pa": (150, 8000)},
}


def likely_cause(declared: Variable, value: float, conversion: Conversion) -> str:
    """Advice on an impossible value, which `conversion` made from the one in the file."""
    written = (value - conversion.offset) / conversion.scale
    if _is_mark(written):
        return (
            f"the file's {written:g} looks like a mark for missing values, so declare it as the "
            f"_FillValue, or in [inputs.variables] as {declared.name}.missing = {written:g}"
        )
    for unit, (low, high) in _MISTAKEN.get(declared.unit, {}).items():
        meant = conversion_from(unit, declared)
        if low <= written <= high and meant != conversion:
            words = "Kelvin" if unit == "K" else unit
            return (
                f"the file's {written:g} looks like {words}; if so, set its units to {unit!r}, in "
                f'the file or in [inputs.variables] as {declared.name}.unit = "{unit}"'
            )
    return "check the file's units and its _FillValue"


def _is_mark(value: float) -> bool:
    huge = isfinite(value) and abs(value) > _HUGE
    return huge or any(isclose(value, mark, rel_tol=1e-5) for mark in MARKS)
