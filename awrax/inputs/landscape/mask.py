"""Which cells are land, where the landscape alone does not say."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.locations import expand, is_netcdf
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.formats.raw import Found, Opened
from awrax.inputs.grids.domain import LUMPED, Domain, read_cells
from awrax.inputs.landscape.bureau_hdf5 import is_bureau_landscape, read_bureau_landscape
from awrax.inputs.names import recognise
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.rasters.raster import read_map
from awrax.settings.config import Config

SEA_TEST_DAYS = 10
VALUES_AT_ONCE = 2**22


def in_mask(config: Config, domain: Domain) -> np.ndarray:
    """The cells where `inputs.mask` is above zero. Without one, all of them."""
    if not config.settings.inputs.mask:
        return np.ones(domain.size, bool)
    location = config.locate(config.settings.inputs.mask)
    mask = _read_mask(location)
    if domain.dims == LUMPED and "catchment" not in mask.dims:
        log.warning("%s: inputs.mask has no effect, because the run is of sites", config.label)
        return np.ones(domain.size, bool)
    if mask.dtype.kind not in "fiub":
        raise AwraxError(f"{location}: {mask.name} does not hold numbers; mark land with 1")
    land = np.broadcast_to(read_cells(domain, mask, location) > 0, domain.size)
    if not land.any():
        raise AwraxError(f"{location}: marks none of the run's cells as land; mark land with 1")
    return land


def _read_mask(location: str) -> xr.DataArray:
    if is_bureau_landscape(location):
        layers = read_bureau_landscape(location, ["mask"], "")
        if "mask" not in layers:
            raise AwraxError(f"{location}: has no parameters/mask; name the Bureau's mask file")
        return layers["mask"]
    mask = read_map(location, "mask")
    # The Bureau's mask.flt names no projection. Any other than degrees matches no cell.
    is_bare = not is_netcdf(location) and "y" in mask.dims
    return mask.rename(y="latitude", x="longitude") if is_bare else mask


def has_weather(found: Found, domain: Domain) -> np.ndarray:
    """Where precipitation, and temperature or else PET, each have a value in their first days."""
    land = np.ones(domain.size, bool)
    others = [name for name in ("tmax", "tmean", "pet") if name in found]
    for name in ["precip"] * ("precip" in found) + others[:1]:
        opened, seen = found[name][0], np.zeros(domain.size, bool)
        days = np.arange(opened.array.sizes.get("time", 0))[:SEA_TEST_DAYS]
        for values in slabs(opened, domain, days):
            seen |= ~np.isnan(values).all(axis=(0, 1))
        land &= seen
    return land


def has_state(config: Config, given: xr.Dataset | None, domain: Domain) -> np.ndarray:
    """Where the starting state has groundwater. Without a state, everywhere."""

    def holding(dataset: xr.Dataset, label: str) -> np.ndarray | bool:
        store = recognise(with_standard_axes(dataset), ["sg"], label).get("sg")
        if store is None:
            return True
        last = store.isel(time=-1, member=0, missing_dims="ignore")
        return ~np.isnan(read_cells(domain, last, label))

    land, pattern = np.ones(domain.size, bool), config.settings.inputs.state or ()
    if given is not None:
        return land & holding(given, "state")
    for location in expand(config, "inputs.state", pattern):
        with open_gridded(location) as dataset:
            land &= holding(dataset, location)
    return land


def slabs(opened: Opened, domain: Domain, steps: np.ndarray) -> Iterator[np.ndarray]:
    """`(members, days, cells)` for consecutive time steps, a few at a time."""
    array = xr.decode_cf(opened.array.to_dataset(name="values"), decode_timedelta=False)["values"]
    length = max(VALUES_AT_ONCE // (int(np.prod(domain.shape)) * array.sizes.get("member", 1)), 1)
    try:
        for first in steps[::length]:
            slab = array.isel(time=slice(first, min(first + length, steps[-1] + 1)))
            yield read_cells(
                domain, slab.rename(opened.array.name), opened.label, ["member", "time"]
            )
    finally:
        if opened.close:
            opened.close()
