"""GRIB files, through cfgrib."""

import warnings
from importlib import import_module
from importlib.util import find_spec

import xarray as xr

from awrax.base.errors import AwraxError, blaming
from awrax.inputs.formats.locations import opening_of


def is_grib(location: str) -> bool:
    return opening_of(location).startswith(b"GRIB")


def open_grib(location: str) -> list[xr.Dataset]:
    """A dataset for each kind of level and of step."""
    advice = "order it as netCDF, or convert it with `cdo -f nc4 copy`"
    if not find_spec("cfgrib"):
        raise AwraxError(f"{location}: is GRIB; install awrax with its 'grib' extra, or {advice}")
    with (
        blaming(location, f"is GRIB that cannot be read; {advice}"),
        warnings.catch_warnings(action="ignore"),
    ):
        # No index is kept: it would be a pickle beside the user's file.
        options = {"indexpath": "", "errors": "raise"}
        datasets = import_module("cfgrib").open_datasets(
            location, backend_kwargs=options, cache=False, decode_timedelta=True
        )
    if not datasets:
        raise AwraxError(f"{location}: is GRIB with no data; {advice}")
    return list(datasets)
