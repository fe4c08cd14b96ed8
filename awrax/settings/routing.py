"""`[routing]`: the river network, and what lies on it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import File, Latitude, Longitude
from awrax.settings.effects import ROUTED, Need, Pinned, by, needs, unless, when
from awrax.settings.inputs.variables import Entry
from awrax_kernels.core.arguments import refuse_unknown

Id = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) is int else v), Field(min_length=1)]
_NETWORK = needs("routing.flow_directions", "routing.dem", "routing.reaches")
_PLACES = needs("routing.gauges", "routing.lakes", "routing.reservoirs", "routing.withdrawals")
_ASSUMED = Need(
    lambda s: not isinstance(s.settings.inputs.landscape, str) and not s("routing.runoff"),
    "while a file gives the cells",
)


Convention = Literal["d8", "ldd", "taudem", "grass", "whitebox", "saga", "smash"]
_NAMEABLE = (
    "id", "downstream", "length", "slope", "width", "celerity", "diffusivity", "leakiness",
    "latitude", "longitude", "x", "y", "reach", "area", "surface", "capacity", "release", "rate",
    "flow_directions", "dem", "runoff",
)  # fmt: skip


class Gauge(Section):
    id: Id
    reach: Id | None = None
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    area: Annotated[float, Field(gt=0, le=1e7)] | None = None


def _form(value: Any) -> str:
    return "listed" if isinstance(value, list | tuple | dict) else "file"


Gauges = Annotated[
    Annotated[File, Tag("file")] | Annotated[list[Gauge], OneOrMore, Tag("listed")],
    Discriminator(_form),
]


class Routing(Section):
    """Rivers that carry the cells' runoff downstream. A raster or a table turns them on."""

    READERS = by(ROUTED, _NETWORK)

    flow_directions: Annotated[File | None, by(ROUTED)] = None
    """A raster of flow directions, in any projection (`geo` extra)."""
    convention: Annotated[Convention, by(ROUTED, needs("routing.flow_directions"))] = "d8"
    """Its codes: `d8` has 1 for east, 2 for south-east and so on to 128, and `ldd` has the digits
    of a keypad. `taudem`, `grass`, `whitebox`, `saga` and `smash` are those programs' codes."""
    dem: Annotated[File | None, by(ROUTED)] = None
    """A raster of heights, for slopes. Without `flow_directions`, it gives those too."""
    reaches: Annotated[File | None, by(ROUTED)] = None
    """In place of rasters, a table of `id`, `downstream` and `length`, with any of `slope`,
    `width`, `celerity`, `diffusivity`, `leakiness`, `latitude` and `longitude`. It may be a GIS
    file, or HydroRIVERS, MERIT-Basins, NHDPlus or the Geofabric as published. `inputs.sites`
    then gives each lumped unit's `reach` and `area`."""
    variables: dict[str, Entry] = {}
    """What the tables call each column, as `downstream = "DSLINKNO"`, or with its unit and gap
    marks. `flow_directions`, `dem` and `runoff` name the variables of netCDF files."""
    cell_size: Annotated[Annotated[float, Field(ge=0.001, le=10)] | None, _ASSUMED] = None
    """With no landscape file, the size in degrees of cells that are laid over the rasters. By
    default they are the weather's cells, or for projected weather about their size."""
    gauges: Gauges | None = None
    """A table of `id`, with `reach` or `latitude` and `longitude` or `x` and `y`, and if known
    `area` in km2. For a few, `[{id = "398", latitude = 49.47, longitude = 6.37, area = 11636}]`."""
    snap_distance: Annotated[Annotated[float, Field(gt=0, le=500)] | None, _PLACES] = None
    """How many km a place may move to reach a river of its stated area. By default 5, or three
    pixels where that is more."""
    runoff: Annotated[File | None, by(ROUTED), Pinned("rivers")] = None
    """A netCDF file or zarr store of daily `qtot`, which `run` routes in place of running the
    model."""
    steps_per_day: Annotated[int, Field(ge=1, le=288)] | None = None
    """Steps of the river in each day. More keep a flood wave sharper, and take longer. By default
    24 for up to 20,000 reaches, 4 for up to 200,000, and 2 for more."""
    celerity: Annotated[float, Field(ge=0.001, le=100)] | None = None
    """The speed of flood waves in m/s, where the table gives none. By default Manning's."""
    diffusivity: Annotated[float, Field(ge=0, le=1e7)] | None = None
    """Their diffusivity in m2/s, likewise."""
    roughness: Annotated[float, Field(ge=0.005, le=1), unless("routing.celerity")] = 0.035
    """Manning's n."""
    reference_runoff: Annotated[float, Field(gt=0, le=1000)] = 2.0
    """Celerity, diffusivity and width are those of this many mm/d from all the land upstream."""
    losses: Annotated[Literal["none", "lost", "recharge"], Pinned("rivers")] = "none"
    """Whether river beds take water, at the parameter `loss_rate`, and whether it is `lost` or goes
    to `recharge` the aquifer."""
    recharge_delay: Annotated[
        int,
        Field(ge=1, le=366),
        by("run sensitivity open_model", when("routing.losses", "recharge")),
    ] = 10
    """The days that those losses take to reach the aquifer."""
    lakes: File | None = None
    """A table of `id`, a place as for gauges, `surface` in km2, and if known the outlet's `width`
    in m."""
    reservoirs: File | None = None
    """A table of `id`, a place, `capacity` in m3, and `release` in m3/s."""
    withdrawals: File | None = None
    """A table of `id`, a place, and a `rate` in m3/s, or twelve of them from `jan` to `dec`."""
    inflows: Annotated[list[File], OneOrMore] = []
    """Measured flow in m3/s, laid out like `calibration.streamflow`. A gauge's series replaces the
    flow there, and a reach's is added to that reach."""

    @property
    def is_on(self) -> bool:
        return bool(self.flow_directions or self.dem or self.reaches)

    @property
    def recharges(self) -> bool:
        return self.is_on and self.losses == "recharge"

    @model_validator(mode="after")
    def _one_network(self) -> Self:
        if self.reaches and (self.flow_directions or self.dem):
            raise ValueError("give reaches, or flow_directions and dem, not both")
        refuse_unknown("variable", self.variables, _NAMEABLE)
        for name, each in self.variables.items():
            if name != "runoff" and (each.shift or each.running_total is not None):
                raise ValueError(f"variables.{name} has no dates to shift, or to total over")
        if self.runoff and not self.is_on:
            raise ValueError("runoff needs a network: give flow_directions, dem or reaches")
        if self.runoff and self.losses == "recharge":
            raise ValueError('stored runoff has no aquifer to recharge; set losses = "lost"')
        return self
