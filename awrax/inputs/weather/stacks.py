"""Stacks of dated rasters, as forcing."""

from collections.abc import Iterator

import xarray as xr

from awrax.inputs.grids.files import Closer
from awrax.settings.config import Config


def is_raster(location: str) -> bool:
    return False


def raster_stacks(
    config: Config, locations: list[str]
) -> Iterator[tuple[str, xr.Dataset, Closer | None]]:
    yield from ()
