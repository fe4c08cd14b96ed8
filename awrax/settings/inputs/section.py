"""`[inputs]`: the files that are read."""

from typing import Annotated, Any, Literal

from pydantic import Field

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import File, Latitude, Longitude, among
from awrax.settings.effects import (
    ALL,
    BALANCE,
    GRIDS,
    LANDSCAPE_WEATHER,
    OF_AWRAL,
    PINNED,
    RAIN_MAPS,
    STEPPED,
    SUBGRID_CELLS,
    TABLES,
    TRAINS,
    WATERTABLE_MAPS,
    WATERTABLE_RAIN,
    Need,
    by,
    needs,
)
from awrax.settings.inputs.regridding import RegriddingKeys
from awrax.settings.inputs.subdaily import SubdailyKeys
from awrax.settings.inputs.tables import TableKeys
from awrax.settings.inputs.variables import Variables
from awrax_kernels.weather.variables import FORCING

_LEARNED = Need(
    lambda s: s("model.parameters") or s("calibration.streamflow"),  # a fit takes areas from it
    "without a learned mapping in model.parameters",
)


class Site(Section):
    id: Annotated[str, Field(min_length=1)] | None = None
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    area: Annotated[float, Field(gt=0, le=1e7)] | None = None


class _Files(Section):
    landscape: Annotated[
        File | dict[str, Any] | None,
        TRAINS | by(f"{BALANCE} watertable") | by("subgrid", SUBGRID_CELLS),
    ] = None
    """Maps of vegetation, soil and terrain: netCDF, zarr or the Bureau's HDF5 file. For weather at
    points, it may be a table of constants, as `{f_tree = 0.4, slope = 3}`. Pretrained parameters
    need none, and use what it has."""
    mask: Annotated[
        File | None, by(f"{BALANCE} landscape") | by("watertable", needs("inputs.landscape"))
    ] = None
    """Which cells are land: a netCDF or HDF5 map, or the Bureau's mask file. By default those where
    the landscape has values."""
    forcing: Annotated[
        list[File],
        OneOrMore,
        TRAINS
        | by(f"{GRIDS} floodplain")
        | by("landscape", LANDSCAPE_WEATHER)
        | by("subgrid", RAIN_MAPS),
        PINNED,
    ] = []
    """Daily weather: netCDF, zarr or tables, as files, globs or folders. Variables are recognised
    by name."""
    variables: Variables = {}
    """What the files call each variable, as `precip = "Prec"`, or with its unit, gap marks and a
    shift of days. `streamflow`, `et`, `soil_moisture`, and a table's `date`, `quality` and `id`
    can be named likewise."""
    sites: Annotated[Site | File | None, TRAINS | by(GRIDS) | by(STEPPED, TABLES)] = None
    """A table of `id` with any of `latitude`, `longitude`, `area` (km2) and `file`, for what other
    tables leave unsaid. Its other columns may be landscape layers, such as `f_tree` or `clay`, in
    place of `landscape`. For one site, `{id = "410730", latitude = -35.6, area = 130}`."""
    attributes: Annotated[
        File | None, TRAINS | by(f"{BALANCE} landscape") | by(STEPPED, _LEARNED)
    ] = None
    """Predictors for learned parameter fields: a table with a row for each lumped catchment, or
    netCDF maps."""
    state: Annotated[File | None, by(BALANCE) | by("calibrate", OF_AWRAL)] = None
    """The stores on the day before the run: a saved state, a folder of the Bureau's state files,
    or a daily output that holds every state."""
    fill: Annotated[
        list[str],
        OneOrMore,
        among("forcing variable", FORCING),
        TRAINS | by(GRIDS) | by("watertable", WATERTABLE_RAIN) | by("subgrid", RAIN_MAPS),
    ] = ["solar"]
    """Forcing whose gaps take the cell's calendar-month mean, or zero for pumping and river
    water. Any other gap is an error."""
    climatology: Annotated[File | None, by(f"{BALANCE} landscape", needs("inputs.fill"))] = None
    """Twelve monthly means to fill gaps from, or a year of days that is averaged by month. By
    default they are computed from the forcing."""
    allow_revisions: Annotated[bool, by("run assimilate calibrate")] = False
    """Lets `run` and `assimilate` resume, with a warning, when weather or inflows have changed on
    days that are already run. Those days keep their results. It also lets any job resume, on
    another processor, what an earlier release began."""
    invalid_cells: Annotated[
        Literal["error", "skip"],
        TRAINS | by(GRIDS) | by("watertable", WATERTABLE_MAPS) | by("subgrid", SUBGRID_CELLS),
    ] = "error"
    """`error` or `skip`, for land cells with a missing or impossible landscape value."""


class Inputs(RegriddingKeys, SubdailyKeys, TableKeys, _Files):
    """The files that are read."""

    READERS = TRAINS | by(ALL)
