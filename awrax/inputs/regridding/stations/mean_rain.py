"""The map of mean rain, which shows the hills and coasts that lie between stations."""

import numpy as np
import scipy

from awrax.base.errors import AwraxError
from awrax.inputs.grids.domain import arranged
from awrax.inputs.rasters.raster import read_map
from awrax.inputs.regridding.lapse import mean_by_area
from awrax.inputs.regridding.own_grid import cell_places
from awrax.inputs.regridding.source import source_grid
from awrax.inputs.regridding.target import Target
from awrax.inputs.regridding.weights import weights_for
from awrax.settings.config import Config
from awrax_calibration.knots import on_globe

OFFSHORE = 50  # km beyond the map's cells, within which the nearest serves


class MeanRain:
    """Only its ratios count, so its unit does not."""

    def __init__(self, config: Config) -> None:
        self.label = label = config.locate(config.settings.inputs.mean_precip or "")
        array = read_map(label, "mean_precip")
        if not (grid := source_grid(array, label, config.settings.inputs)):
            raise AwraxError(f"{label}: {array.name} is not a map, as inputs.mean_precip needs")
        values = arranged(array, grid.dims, label).transpose(*grid.dims).values.astype(float)
        self.grid, self._map = grid, np.where((values > 0) & (values < 1e19), values, np.nan)
        ordered = self._map[:, slice(None) if grid.order is None else grid.order].ravel()
        if not (known := ~np.isnan(ordered)).any():
            raise AwraxError(f"{label}: {array.name} has no value above zero")
        latitude, longitude, areas = (each[known] for each in cell_places(grid))
        self._tree = scipy.spatial.KDTree(on_globe(latitude, longitude), balanced_tree=False)
        self._values = np.append(ordered[known], np.nan)
        self._reach = OFFSHORE + np.sqrt(areas.max() / 2)

    def at(self, places: np.ndarray) -> np.ndarray:
        """NaN far off the map."""
        return np.asarray(self._values[self._tree.query(places, 1, 0, 2, self._reach)[1]])

    def over(self, target: Target) -> np.ndarray:
        """Means by area, with NaN where the map has none."""
        weights = weights_for(self.grid, target)
        return mean_by_area(weights, self._map[weights.row, weights.column], target)
