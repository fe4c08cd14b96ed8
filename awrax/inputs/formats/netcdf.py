"""Open netCDF files and zarr stores, without reading their values."""

import warnings
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from awrax.base.errors import AwraxError, blaming
from awrax.base.formats import FORMAT_KEY
from awrax.inputs.formats.blosc import checked_store
from awrax.inputs.formats.chunks import read_in_parallel
from awrax.inputs.formats.locations import is_zarr
from awrax.settings.config import is_url

Closer = Callable[[], None]


def open_gridded(location: str) -> xr.Dataset:
    """Open netCDF or zarr without reading its values."""
    return open_with_closer(location, unpack=True)[0]


def open_with_closer(location: str, unpack: bool) -> tuple[xr.Dataset, Closer | None]:
    """Also return a function that closes a netCDF file, each time that reading has reopened it.

    Without `unpack`, fill values and scales are left for the reader to apply.
    """
    if not is_url(location) and not Path(location).exists():
        raise AwraxError(f"{location}: no such file")
    with blaming(location, "cannot be read as netCDF or zarr"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
        warnings.filterwarnings("ignore", "Unable to decode time axis into full numpy")
        netcdf = None if is_zarr(location) else xr.backends.NetCDF4DataStore.open(location)
        dataset = xr.open_dataset(
            netcdf or checked_store(location),
            engine=None if netcdf else "zarr",
            mask_and_scale=unpack,
            decode_times=xr.coders.CFDatetimeCoder(time_unit="s"),
            decode_timedelta=False,
            cache=False,
        )
        if not (unpack or is_url(location)):
            read_in_parallel(dataset, location, bool(netcdf))
    if FORMAT_KEY in dataset.attrs and dataset.attrs.get("status") == "unfinished":
        raise AwraxError(f"{location}: is an unfinished run; finish it with --resume")
    return dataset, netcdf.close if netcdf else None
