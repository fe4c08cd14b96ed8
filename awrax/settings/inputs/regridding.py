"""The keys of `[inputs]` for weather on another grid, or at stations."""

from typing import Annotated, Literal

from pydantic import Field

from awrax.base.keys import Section
from awrax.settings.base import File
from awrax.settings.effects import BALANCE, GRIDS, PINNED_IF_SET, TRAINS, by, needs

Position = Literal["centre", "upper_left", "upper_right", "lower_left", "lower_right", "lat_lon"]


class RegriddingKeys(Section):
    crs: Annotated[str | None, TRAINS | by(GRIDS), PINNED_IF_SET] = None
    """The projection of every file that names none, such as `EPSG:3035`."""
    cell_position: Annotated[Position | None, TRAINS | by(GRIDS), PINNED_IF_SET] = None
    """Which point of a cell the x and y of projected weather give: `centre`, `upper_left`,
    `upper_right`, `lower_left` or `lower_right`. They then overrule the file's latitudes and
    longitudes, and `lat_lon` does the reverse. By default they are centres, and the two must
    agree."""
    own_grid: Annotated[bool, by(BALANCE), PINNED_IF_SET] = False
    """Whether to run projected weather on its own cells, with no regridding. Each cell is then a
    site, named `row_column`."""
    catchments: Annotated[File | None, TRAINS | by(f"{BALANCE} landscape"), PINNED_IF_SET] = None
    """Polygons to average gridded weather over, as GeoJSON, a shapefile or a GeoPackage. The run is
    then lumped, with each polygon's latitude and area."""
    id_field: Annotated[
        str | None, TRAINS | by(f"{BALANCE} landscape", needs("inputs.catchments")), PINNED_IF_SET
    ] = None
    """The attribute that names each of those polygons. By default a usual name, such as `id`."""
    stations: Annotated[bool | File, TRAINS | by(GRIDS), PINNED_IF_SET] = False
    """`true` interpolates weather at points to the polygons of `catchments`, or else to `sites`, or
    else to the landscape's cells. Where the weather's files do not place the stations, give a table
    of `id`, `latitude`, `longitude`, and any `elevation` and `file`."""
    mean_precip: Annotated[
        File | None, TRAINS | by(GRIDS, needs("inputs.stations")), PINNED_IF_SET
    ] = None
    """A map of long-term mean precipitation, as netCDF or a GeoTIFF. Stations' rain is then
    interpolated as a share of it, so that it follows the hills and coasts between them."""
    lapse_rate: Annotated[
        Annotated[float, Field(ge=0.5, le=15)] | None,
        TRAINS | by(f"{BALANCE} landscape"),
        PINNED_IF_SET,
    ] = None
    """How much regridded or interpolated temperatures fall with height, in degC per km. 6.5 is
    usual."""
    forcing_elevation: Annotated[
        File | None, TRAINS | by(f"{BALANCE} landscape", needs("inputs.lapse_rate")), PINNED_IF_SET
    ] = None
    """For the lapse rate, a map of the elevation of the weather's own cells. By default each has
    the mean elevation of the landscape within it."""
