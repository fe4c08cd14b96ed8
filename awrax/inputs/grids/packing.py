"""Apply a file's fill values and scales to values that were read as they are stored."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}


def decoded(values: np.ndarray, attrs: Mapping[Any, Any]) -> np.ndarray:
    """`(days, members, cells)` of a variable with these attributes, with NaN for its gaps."""
    packing = {key: value for key, value in attrs.items() if key in _PACKING}
    if values.dtype.kind == "f" and set(packing) <= {"_FillValue", "missing_value"}:
        for fill in (each for fills in packing.values() for each in np.ravel(np.array(fills))):
            if not np.isnan(fill) and (gaps := values == values.dtype.type(fill)).any():
                values = np.where(gaps, np.nan, values)
        return values
    packed = xr.Dataset({"values": (("time", "member", "cell"), values, packing)})
    return xr.decode_cf(packed)["values"].values
