"""`[inputs]`: the files that are read."""

from typing import Annotated, Any, Literal

from pydantic import Field

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import File, Latitude, Longitude, among
from awrax.settings.inputs.regridding import RegriddingKeys
from awrax.settings.inputs.subdaily import SubdailyKeys
from awrax.settings.inputs.tables import TableKeys
from awrax.settings.inputs.variables import Variables
from awrax_kernels.awral.variables import FORCING


class Site(Section):
    id: Annotated[str, Field(min_length=1)] | None = None
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    area: Annotated[float, Field(gt=0, le=1e7)] | None = None


class _Files(Section):
    landscape: File | dict[str, Any] | None = None
    """Maps of vegetation, soil and terrain: netCDF, zarr or the Bureau's HDF5 file. For weather at
    points, it may be a table of constants, as `{f_tree = 0.4, slope = 3}`. Pretrained parameters
    need none, and use what it has."""
    mask: File | None = None
    """Which cells are land: a netCDF or HDF5 map, or the Bureau's mask file. By default those where
    the landscape has values."""
    forcing: Annotated[list[File], OneOrMore] = []
    """Daily weather: netCDF, zarr or tables, as files, globs or folders. Variables are recognised
    by name."""
    variables: Variables = {}
    """What the files call each variable, as `precip = "Prec"`, or with its unit, gap marks and a
    shift of days. `streamflow`, `et`, `soil_moisture`, and a table's `date`, `quality` and `id`
    can be named likewise."""
    sites: Site | File | None = None
    """A table of `id` with any of `latitude`, `longitude`, `area` (km2) and `file`, for what other
    tables leave unsaid. Its other columns may be landscape layers, such as `f_tree` or `clay`, in
    place of `landscape`. For one site, `{id = "410730", latitude = -35.6, area = 130}`."""
    attributes: File | None = None
    """Predictors for learned parameter fields: a table with a row for each lumped catchment, or
    netCDF maps."""
    state: File | None = None
    """The stores on the day before the run: a saved state, a folder of the Bureau's state files,
    or a daily output that holds every state."""
    fill: Annotated[list[str], OneOrMore, among("forcing variable", FORCING)] = ["solar"]
    """Forcing whose gaps take the cell's calendar-month mean, or zero for pumping and river
    water. Any other gap is an error."""
    climatology: File | None = None
    """Twelve monthly means to fill gaps from, or a year of days that is averaged by month. By
    default they are computed from the forcing."""
    allow_revisions: bool = False
    """Lets `run` and `assimilate` resume, with a warning, when weather or inflows have changed on
    days that are already run. Those days keep their results. It also lets any job resume, on
    another processor, what an earlier release began."""
    invalid_cells: Literal["error", "skip"] = "error"
    """`error` or `skip`, for land cells with a missing or impossible landscape value."""


class Inputs(RegriddingKeys, SubdailyKeys, TableKeys, _Files):
    """The files that are read."""
