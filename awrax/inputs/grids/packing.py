"""How files store values: their scales, and the numbers that mark a gap."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
VALID = {"valid_range", "valid_min", "valid_max"}
# These are gaps only where the variable cannot have such a value.
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(1, 7) for part in range(4)]
_LIKELY = [*_NINES, *(-each for each in _NINES), -777, -888, -7777, -8888, -6999]
_LIKELY += [-32768, -32767, 32767]
GAP_MARKERS = (-9999.0, -999.0, -99.99, -99.0)
_HUGE = 1e19  # CMIP marks gaps with 1e20, and netCDF with 1e37


def is_likely_marker(values: Any) -> np.ndarray:
    rounded = np.round(np.clip(values, -1e9, 1e9), 3).astype(np.float32)
    return np.isin(rounded, np.array(_LIKELY, np.float32)) | (np.abs(values) > _HUGE)


def is_gap_marker(values: np.ndarray) -> np.ndarray:
    return np.isin(values.astype(np.float32), np.array(GAP_MARKERS, np.float32))


def decoded(values: np.ndarray, attrs: Mapping[Any, Any]) -> np.ndarray:
    """Values of a variable with these attributes, with NaN for its gaps."""
    packing = {key: value for key, value in attrs.items() if key in PACKING}
    if values.dtype.kind == "f" and set(packing) <= {"_FillValue", "missing_value"}:
        for fill in (each for fills in packing.values() for each in np.ravel(np.array(fills))):
            if not np.isnan(fill) and (gaps := values == values.dtype.type(fill)).any():
                values = np.where(gaps, np.nan, values)
        return values
    packed = xr.Dataset({"values": ([f"axis{n}" for n in range(values.ndim)], values, packing)})
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        return xr.decode_cf(packed)["values"].values


def valid_range(array: xr.DataArray | xr.Variable) -> np.ndarray:
    """The lowest and highest values that it declares valid, once unpacked."""
    said = array.encoding | array.attrs
    ends = said.get("valid_range", [said.get("valid_min", -np.inf), said.get("valid_max", np.inf)])
    ends = np.ravel(re.findall(r"[-+.\de]+", ends) if isinstance(ends, str) else ends)
    try:
        low, high = (float(each) for each in ends)
    except ValueError:
        low, high = -np.inf, np.inf
    # CF gives the range of packed values in their own type, and some files in the unpacked one.
    if all(np.asarray(said[key]).dtype.kind in "iu" for key in VALID & said.keys()):
        low, high = (
            each * said.get("scale_factor", 1) + said.get("add_offset", 0) for each in (low, high)
        )
    return np.sort([low, high]) + 1e-6 * np.abs([low, high]) * [-1, 1]
