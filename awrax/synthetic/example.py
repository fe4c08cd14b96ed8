"""What an example is."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from awrax.base.errors import optional_module

Files = dict[str, xr.Dataset | str | bytes]


class Example(NamedTuple):
    command: str
    summary: str
    files: Callable[[], Files]


def geotiff(values: np.ndarray, transform: Any, crs: str, nodata: int) -> bytes:
    rasterio = optional_module("rasterio", "geo")
    rows, columns = values.shape
    with rasterio.MemoryFile() as memory:
        with memory.open(
            "GTiff", columns, rows, 1, crs, transform, values.dtype, nodata, compress="deflate"
        ) as file:
            file.write(values, 1)
        return bytes(memory.read())
