"""Apply a file's fill values and scales to values that were read as they are stored."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

MARKS = (-99, -99.9, -99.99, -999, -999.9, -9999, -99999, -32767, -32768, 999, 999.9, 9999, 32767)
"""What files often write for a gap."""
_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}


def decoded(values: np.ndarray, attrs: Mapping[Any, Any]) -> np.ndarray:
    """Values of a variable with these attributes, with NaN for its gaps."""
    packing = {key: value for key, value in attrs.items() if key in _PACKING}
    if values.dtype.kind == "f" and set(packing) <= {"_FillValue", "missing_value"}:
        for fill in (each for fills in packing.values() for each in np.ravel(np.array(fills))):
            if not np.isnan(fill) and (gaps := values == values.dtype.type(fill)).any():
                values = np.where(gaps, np.nan, values)
        return values
    packed = xr.Dataset({"values": ([f"axis{n}" for n in range(values.ndim)], values, packing)})
    return xr.decode_cf(packed)["values"].values
