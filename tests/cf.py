"""Hold a file to the CF conventions, with the IOOS compliance checker and its packaged names."""

import tempfile
import warnings
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr
from compliance_checker.base import BaseCheck
from compliance_checker.suite import CheckSuite

CHECKER = "cf:1.11"
# Lumped files are (time, catchment), with text ids as the coordinate: docs/tasks/running.md.
LUMPED_EXCEPTIONS = (
    *(f"time (T), {place} (U) (with" for place in ("catchment", "reach", "gauge")),
    "strict_monotonicity crashed: TypeError",
)


def assert_follows_cf(path, allowed=()):
    """No error and no warning, but those whose message holds a text in `allowed`."""
    found = [each for each in cf_findings(path) if not any(text in each for text in allowed)]
    assert not found, "\n".join(found)


def cf_findings(path, priority=BaseCheck.MEDIUM):
    """The checker's messages. It reads netCDF, so a zarr store is copied undecoded."""
    if Path(path).is_dir():
        with tempfile.TemporaryDirectory() as folder:
            return cf_findings(_as_netcdf(path, Path(folder) / "copy.nc"), priority)
    with netCDF4.Dataset(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if CHECKER not in CheckSuite.checkers:
            CheckSuite.load_all_available_checkers()
        # This attribute would make the checker download the table that it names.
        assert "standard_name_vocabulary" not in file.ncattrs()
        results, crashes = CheckSuite().run_all(file, [CHECKER], skip_checks=[])[CHECKER]
    assert results
    failed = [each for each in results if each.weight >= priority and each.value[0] < each.value[1]]
    found = [f"{each.name}: {text}" for each in failed for text in _messages(each) or ["failed"]]
    found += [f"{check} crashed: {error!r}" for check, (error, _) in crashes.items()]
    return list(dict.fromkeys(found))


def _messages(result):
    return [*result.msgs, *(text for child in result.children for text in _messages(child))]


def _as_netcdf(store, path):
    """Not by `to_netcdf`, which would add and drop attributes."""
    with xr.open_zarr(store, decode_cf=False) as stored, netCDF4.Dataset(path, "w") as file:
        file.setncatts(stored.attrs)
        for dim, size in stored.sizes.items():
            file.createDimension(dim, size)
        for name, array in stored.variables.items():
            attrs, text = dict(array.attrs), array.dtype.kind in "OUT"
            dtype = str if text else np.dtype(array.dtype.name)
            fill = attrs.pop("_FillValue", None)
            copy = file.createVariable(name, dtype, array.dims, fill_value=fill)
            copy[...] = array.values.astype(object) if text else array.values
            copy.setncatts(attrs)
    return path
