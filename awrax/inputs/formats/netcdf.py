"""Open netCDF files and zarr stores, without reading their values."""

import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError, blaming
from awrax.base.formats import FORMAT_KEY
from awrax.base.text import ONLY_AS_FORCING
from awrax.inputs.formats.blosc import checked_store
from awrax.inputs.formats.chunks import read_in_parallel
from awrax.inputs.formats.grib import is_grib
from awrax.inputs.formats.locations import is_zarr, refuse_archive
from awrax.inputs.grids.lazy import Closer, Field, formula
from awrax.inputs.grids.packing import VALID, valid_range
from awrax.settings.config import is_url

_DEFAULT_FILL = 9.969209968386869e36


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
        refuse_archive(location)
        if is_grib(location):
            raise AwraxError(f"{location}: {ONLY_AS_FORCING}")
        netcdf = None if is_zarr(location) else xr.backends.NetCDF4DataStore.open(location)
        source, engine = netcdf or checked_store(location), None if netcdf else "zarr"
        stored = xr.open_dataset(source, engine=engine, decode_cf=False, cache=False)
        for name in stored.data_vars:
            _declare_gaps(stored.variables[name], bool(netcdf))
        warnings.filterwarnings("ignore", "variable .* has multiple fill values")
        times = xr.coders.CFDatetimeCoder(time_unit="s")
        dataset = xr.decode_cf(
            stored, mask_and_scale=unpack, decode_times=times, decode_timedelta=False
        )
        for name in [k for k in dataset if unpack and VALID & dataset.variables[k].attrs.keys()]:
            field = Field(dataset.variables[name], valid=tuple(valid_range(dataset[name])))
            dataset[name] = formula(np.asarray, [field], dataset[name])
        if not (unpack or is_url(location)):
            read_in_parallel(dataset, location, bool(netcdf))
    if FORMAT_KEY in dataset.attrs and dataset.attrs.get("status") == "unfinished":
        raise AwraxError(f"{location}: is an unfinished run; finish it with --resume")
    return dataset, netcdf.close if netcdf else None


def _declare_gaps(variable: xr.Variable, is_netcdf: bool) -> None:
    """As the netCDF library reads them: a mark may be text, and floats have a default fill."""
    attrs = variable.attrs
    if isinstance(mark := attrs.get("missing_value"), str) and variable.dtype.kind in "fiu":
        del attrs["missing_value"]
        with suppress(ValueError):
            attrs["missing_value"] = variable.dtype.type(float(mark.strip().rstrip("f")))
    if is_netcdf and variable.dtype.kind == "f" and "since" not in str(attrs.get("units")):
        attrs.setdefault("_FillValue", variable.dtype.type(_DEFAULT_FILL))
