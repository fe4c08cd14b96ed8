"""Open a layer's source, so that its faults show before long work."""

from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from awrax.base.errors import AwraxError
from awrax.inputs.formats.locations import is_netcdf
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.formats.tables import Table, read_table
from awrax.inputs.grids.domain import PERCENTILE
from awrax.inputs.landscape.maps import percentiles_of as percentiles_of
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.rasters.raster import Raster, choose_variable, open_raster, raster_of
from awrax.jobs.landscape.sources.tables import TABLE_SUFFIXES
from awrax.settings.config import Config, is_url
from awrax.settings.landscape import Source


class Opened(NamedTuple):
    content: Table | xr.DataArray | Raster
    label: str
    """For errors."""
    origin: str
    """For the record, without the folder that the config is in."""


def open_source(
    config: Config, name: str, source: Source, given: xr.DataArray | None, stack: ExitStack
) -> Opened:
    """A table, an array with a value for each catchment or percentile, or a raster."""
    usual = config.settings.inputs.crs
    if given is not None:
        label = origin = f"the array given as {name}"
        array = with_standard_axes(given.to_dataset(name=name))[name]
    else:
        assert source.file
        label, origin = config.locate(source.file), source.file
        if is_url(label):
            raise AwraxError(f"{label}: layers are read from local files; download it first")
        if Path(label).suffix.lower() in TABLE_SUFFIXES:
            return Opened(read_table(config, label), label, origin)
        if not (Path(label).exists() and is_netcdf(label)):
            raster = stack.enter_context(
                open_raster(label, source.variable, source.crs, usual_crs=usual)
            )
            return Opened(raster, label, origin)
        dataset = with_standard_axes(stack.enter_context(open_gridded(label)))
        array = choose_variable(dataset, source.variable, name, label)
        origin += f", variable {array.name}"
    if {"catchment", PERCENTILE} & set(array.dims):
        return Opened(array, label, origin)
    return Opened(raster_of(array, label, source.crs, usual), label, origin)
