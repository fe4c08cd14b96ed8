"""The monthly means that a user gives for filling gaps."""

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.accounting import account, assumed_unit
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.grids.domain import Domain, read_cells
from awrax.inputs.grids.ranges import require_feasible
from awrax.inputs.names import recognise
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.units import conversion_for
from awrax.settings.config import Config
from awrax_kernels.weather.variables import FORCING

_YEAR_OF_LENGTH = {365: "2001", 366: "2000"}


def read_climatology(config: Config, domain: Domain) -> dict[str, np.ndarray]:
    """`(12, 1, cells)` for each variable of `inputs.fill` that the file has."""
    inputs = config.settings.inputs
    if inputs.climatology is None:
        return {}
    location = config.locate(inputs.climatology)
    means = {}
    with open_gridded(location) as dataset:
        for name, array in recognise(with_standard_axes(dataset), inputs.fill, location).items():
            axis = next((dim for dim in ("month", "dayofyear") if dim in array.dims), "time")
            account(location, (), {str(array.name): assumed_unit(array, FORCING[name])})
            months = _months(array, axis, location)
            each = (array.isel({axis: np.flatnonzero(months == month)}) for month in range(1, 13))
            values = np.stack([read_cells(domain, one, location, [axis]).mean(0) for one in each])
            values = conversion_for(array, FORCING[name], location).apply(values)
            require_feasible(values, FORCING[name], domain, location)
            means[name] = np.broadcast_to(values[:, np.newaxis], (12, 1, domain.size))
    if not means:
        raise AwraxError(f"{location}: holds none of inputs.fill ({', '.join(inputs.fill)})")
    return means


def _months(array: xr.DataArray, axis: str, label: str) -> np.ndarray:
    """Each step's month: by its date, or else counting from January."""
    steps = array.sizes.get(axis, 0)
    if steps in _YEAR_OF_LENGTH:
        log.info("%s: its days are averaged by month", label)
    elif steps != 12:
        raise AwraxError(f"{label}: {array.name} needs 12 months or a year of days, from January")
    if array[axis].dtype.kind == "M" or isinstance(array.indexes.get(axis), xr.CFTimeIndex):
        months = array[axis].dt.month.values
        if len(set(months)) == 12:
            return months
        if steps == 12:  # its dates only number the months
            return np.argsort(np.argsort(months, kind="stable")) + 1
    if steps == 12:
        return np.arange(1, 13)
    return xr.date_range(_YEAR_OF_LENGTH[steps], periods=steps).month.values
