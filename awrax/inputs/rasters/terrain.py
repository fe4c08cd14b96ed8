"""The shape of the land, from a raster of heights."""

import numpy as np

from awrax.inputs.rasters.raster import Raster


def slope(heights: np.ndarray, raster: Raster, rows: slice, columns: slice) -> np.ndarray:
    """The steepest slope (percent) in a window, from heights with a rim of one pixel.

    Differences are central, and one-sided beside a gap or an edge.
    """

    def rise(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        behind, ahead = heights[1:-1, 1:-1] - before, after - heights[1:-1, 1:-1]
        return (np.fmin(behind, ahead) + np.fmax(behind, ahead)) / 2

    size = raster.pixel_size(rows, columns)
    along = rise(heights[1:-1, :-2], heights[1:-1, 2:]) / size.width
    down = rise(heights[:-2, 1:-1], heights[2:, 1:-1]) / size.height
    return 100 * np.sqrt(along**2 + (down - size.skew * along) ** 2 / (1 - size.skew**2))
