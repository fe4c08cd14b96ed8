"""The edition and the climate that stored work began with, so that resuming keeps its numbers."""

import json
from pathlib import Path
from typing import Any

import xarray as xr

from awrax.base.errors import blaming
from awrax.base.formats import SEARCH_FORMAT
from awrax.inputs.parameters.pretrained.climate import PERIOD_KEY, PREFIX
from awrax.settings.config import Config, is_url
from awrax.store import netcdf
from awrax.store.archive import DAMAGED, unpack
from awrax.store.checkpoint import EDITION_KEY
from awrax.store.folder import ResultFolder
from awrax.store.zarr_store import ZarrStore


def edition_of_run(config: Config) -> int | None:
    """None where `output.path` holds no run."""
    if not config.settings.output.path:
        return None
    location, is_file = _output_of(config)
    with blaming(location, "cannot be inspected"):
        attrs = ZarrStore(f"{location}.partial").own_attrs() or (
            netcdf.own_attrs(Path(location)) if is_file else ZarrStore(location).own_attrs()
        )
        if not attrs or "status" not in attrs or "config" not in attrs:
            return None
        return int(json.loads(attrs["config"])["model"].get("edition", 1))


def climate_of_run(config: Config) -> xr.Dataset | None:
    """The climate that the run in `output.path` began with, if it is of pretrained parameters."""
    if not config.settings.output.path:
        return None
    location, is_file = _output_of(config)
    with blaming(location, "cannot be inspected"):
        if ZarrStore(partial := f"{location}.partial").own_attrs():
            location, is_file = partial, False
        attrs = netcdf.own_attrs(Path(location)) if is_file else ZarrStore(location).own_attrs()
        if PERIOD_KEY not in (attrs or {}):
            return None
        opening: Any = {} if is_file else {"engine": "zarr", "consolidated": False}
        with xr.open_dataset(location, decode_times=False, **opening) as output:
            return output[[name for name in map(str, output) if name.startswith(PREFIX)]].load()


def _output_of(config: Config) -> tuple[str, bool]:
    """Its location, and whether that is a netCDF file."""
    location = config.locate(config.settings.output.path or "").rstrip("/")
    return location, location.lower().endswith(".nc") and not is_url(location)


def edition_of_search(folder: ResultFolder) -> int | None:
    """None where no calibration is being resumed."""
    if not (content := folder.read_checkpoint()):
        return None
    with blaming(folder.path, DAMAGED):
        return int(unpack(content, folder.path, SEARCH_FORMAT)[0].get(EDITION_KEY, 1))
