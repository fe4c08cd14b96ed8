"""Open files of any format as raw datasets."""

from collections.abc import Callable, Iterator, Sequence

from awrax.base.progress import each_file
from awrax.inputs.formats.geotiffs.stacks import raster_stacks
from awrax.inputs.formats.grib import is_grib, open_grib
from awrax.inputs.formats.locations import is_raster, is_table
from awrax.inputs.formats.netcdf import open_with_closer
from awrax.inputs.formats.raw import File
from awrax.inputs.formats.tables.reading import read_table
from awrax.inputs.formats.tables.table import Table
from awrax.settings.config import Config


def raw_files(
    config: Config, locations: Sequence[str], of_table: Callable[[Table], list[File]], use: str
) -> Iterator[File]:
    """`of_table` says how a table's columns are laid out, and `use` picks a workbook's sheet."""
    rasters = list(filter(is_raster, locations))
    for location in each_file(f"Reading {use}", [k for k in locations if not is_raster(k)]):
        if is_grib(location):
            yield from (File(location, each) for each in open_grib(location))
        elif is_table(location):
            yield from of_table(read_table(config, location, use))
        else:
            yield File(location, *open_with_closer(location, unpack=False))
    yield from raster_stacks(config, rasters) if rasters else ()
