"""Sources for the tests that build a landscape."""

import numpy as np
import rasterio

from awrax.settings.layers import DEFAULTS, MODEL_LAYERS

STAND_INS = {name: "default" for name in MODEL_LAYERS if name in DEFAULTS}


def write_tiff(path, values, transform, crs="EPSG:4326", nodata=None, **properties):
    bands = np.reshape(values, (-1, *values.shape[-2:]))
    count, rows, columns = bands.shape
    with rasterio.open(
        path, "w", "GTiff", columns, rows, count, crs, transform, bands.dtype, nodata
    ) as file:
        file.write(bands)
        for name, value in properties.items():
            setattr(file, name, [value] * count)
    return str(path)
