"""The config sections of a water balance run."""

from typing import TYPE_CHECKING, Annotated, Any, Final, Literal, Self

from pydantic import AfterValidator, ByteSize, Field, model_validator

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import Count, Day, File, Latitude, Longitude, among
from awrax.settings.effects import (
    ALL,
    BALANCE,
    FITS,
    GRIDS,
    LANDSCAPE_WEATHER,
    PINNED,
    RAIN_MAPS,
    STEPPED,
    SUBGRID_CELLS,
    TRAINS,
    Need,
    by,
    needs,
    unless,
)
from awrax_kernels.awral.physics import PHYSICS, PROCESSES
from awrax_kernels.awral.variables import MAIN_OUTPUTS, OPTIONAL_LANDSCAPE
from awrax_kernels.core.networks import KEYS
from awrax_kernels.lateral.flow import MOST_STAGES
from awrax_kernels.models import MODELS
from awrax_kernels.weather.variables import EXCHANGES

if TYPE_CHECKING:
    ModelName = str
    OtherName = str
else:
    ModelName = Literal[*MODELS]
    OtherName = Literal["awral", *(name for name in MODELS if name not in PHYSICS)]

EDITION: Final = 2
# Each name means one set for ever, so that a later set changes no old result.
PRETRAINED = {
    "pretrained": "pretrained-1",
    "pretrained-1": "pretrained-1",
    "pretrained-2": "pretrained-2",
}
_HEAD = OPTIONAL_LANDSCAPE["fixed_head"]
Transmissivity = Annotated[float, Field(ge=0, le=OPTIONAL_LANDSCAPE["transmissivity"].high)]
_LATERAL = needs("groundwater.lateral")
_STANDARD = Need(lambda s: s.table.kind != "module", "on a module of your own")
_OWN_MODULE = Need(lambda s: s.table.kind == "module", "without a module of your own")
_SETTLING = by("run assimilate open_model bmi", needs("spinup.equilibrium"))
_SPUN_UP = Need(
    lambda s: (
        needs("spinup.years", "spinup.equilibrium", "calibration.start_from").holds(s)
        or str(s("model.parameters")) in PRETRAINED
    ),
    "without spinup.years or spinup.equilibrium",
)


class Period(Section):
    """The days that are written."""

    READERS = (
        by(ALL)
        | TRAINS
        | by("landscape", needs("inputs.forcing"), LANDSCAPE_WEATHER)
        | by("watertable", needs("watertable.rain", "watertable.observed", "inputs.forcing"))
        | by("subgrid", RAIN_MAPS)
    )

    start: Day | None = None
    """The first day. By default the day after `inputs.state`, or else the first with forcing."""
    end: Day | None = None
    """The last day. By default the last with forcing."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"end {self.end} is before start {self.start}")
        return self


class Network(Section):
    """A network that corrects or replaces one process, as `[model.networks.infiltration]`."""

    READERS = by(BALANCE)

    kind: Literal["mlp", "gru", "module"] = KEYS["kind"]
    """`mlp`, or `gru`, which remembers earlier days. From Python, give your own as `module`."""
    width: Annotated[int, Field(gt=0, le=256), _STANDARD] = KEYS["width"]
    """Units in each hidden layer."""
    depth: Annotated[int, Field(gt=0, le=8), _STANDARD] = KEYS["depth"]
    """Hidden layers."""
    mode: Literal["correct", "replace"] = KEYS["mode"]
    """`correct` multiplies the flux by exp(output). `replace` takes the share sigmoid(output) of
    the water that is available."""
    inputs: Annotated[list[str], OneOrMore] = []
    """What it sees. By default `flux`, `available`, and the process's own inputs."""
    memory: Annotated[int, Field(ge=0, le=256), _OWN_MODULE] = 0
    """The size of the state that your own `module` carries from day to day."""


class Model(Section):
    """What is run."""

    READERS = by(f"{BALANCE} landscape")

    physics: Annotated[ModelName, by(GRIDS), PINNED] = "v5"
    """AWRA-L, as the Bureau's `v5` or `v6` program or as the equations of the `report`. Or `gr4j`
    or `sacramento`, or from Python a `LandModel` of your own."""
    parameters: Annotated[
        File | dict[str, Any] | list[File | dict[str, Any]] | None,
        by(f"{BALANCE} landscape") | by("evaluate", unless("evaluation.runs")),
    ] = None
    """`"pretrained-2"` or the output of `awrax pretrain`, which need no landscape and no
    calibration. Or a JSON or netCDF file, a folder with `parameters.json`, or a table of values; a
    list of these is an ensemble. Parameters left out take the Bureau's published values."""
    climate: Annotated[Period | File | None, by(BALANCE)] = None
    """For a pretrained set: the years whose weather stands for the climate, as
    `{start = 1981-01-01, end = 2010-12-31}`, or an earlier output or state to take it from. By
    default that of `inputs.state`, or else the forcing's first 20 years."""
    spread: Annotated[bool, by(BALANCE)] = False
    """For a pretrained set: run each member of the mapping, as an ensemble."""
    overrides: dict[str, float] = {}
    """Values that replace those of `parameters`, in every member of an ensemble. With a file or a
    list there, `--set model.parameters.NAME=VALUE` sets these."""
    precision: Annotated[Literal["float32", "float64"], PINNED] = "float32"
    """`float32` or `float64`, for the arithmetic and the output."""
    observed: Annotated[
        list[Literal["vp", "wind", "pet", "lai", "fpar", "albedo", "f_tree", "elevation"]],
        OneOrMore,
    ] = []
    """Forcing to use in place of the model's own estimate: `vp`, `wind`, `pet`, `lai`, `fpar`,
    `albedo`, and `f_tree` by year. `elevation` sets the air pressure from the height. `vp` may
    come from `dewpoint` or `humidity`, and `wind` from `wind10`. `pet` is used unasked where the
    forcing lacks `solar`, `tmax` or `tmin`."""
    snow: bool = False
    """Add a degree-day snow store."""
    lag: bool = False
    """Delay `qtot` by a unit hydrograph."""
    processes: Annotated[list[str], OneOrMore, among("process", PROCESSES)] = []
    """Processes that the report lacks: `corrections`, `wet_area`, `flow_paths`, `losses`,
    `snow_bands`, `seasons`, `no_overdraft`, `wetting`, `snow_energy`, `pools`, `cold_start` and
    `interval`. `pretrained-2` turns on all of these. A `neural` mapping with snow and lag turns on
    the first seven."""
    networks: dict[str, Network] = {}
    """By process, a network inside the step, which `calibrate` trains. A stored fit has its own."""
    edition: Literal[1, 2] = EDITION
    """The reading of the model that hand-written parameters were made for. In `1`, slope is not
    turned into a fraction, and equation 1 has the natural logarithm. A stored fit knows its own."""


class Groundwater(Section):
    """Aquifers beyond the Bureau's one store in each cell. Each part is off by default."""

    READERS = by(BALANCE)

    confined: bool = False
    """Add a confined aquifer, which leaks to and from the unconfined one."""
    lateral: bool = False
    """Let groundwater flow between neighbouring cells."""
    transmissivity: Annotated[Transmissivity | File | None, by(STEPPED, _LATERAL)] = None
    """Of the unconfined aquifer: m2/d, or a netCDF file. By default the landscape's layer."""
    transmissivity_confined: Annotated[
        Transmissivity | File | None, by(STEPPED, _LATERAL, needs("groundwater.confined"))
    ] = None
    """Likewise for the confined aquifer."""
    edges: Annotated[Literal["no-flow", "fixed-head"], by(STEPPED, _LATERAL)] = "no-flow"
    """`no-flow`, or `fixed-head` to hold every cell on the coast or the region's edge."""
    fixed_head: Annotated[
        Annotated[float, Field(ge=_HEAD.low, le=_HEAD.high)] | File | None, by(STEPPED, _LATERAL)
    ] = None
    """The edges' head in metres above sea level; by default each edge cell's lowest point. A netCDF
    file, or a landscape layer of this name, holds every cell where it has a value."""
    max_stages: Annotated[int, Field(gt=0, le=4096), by(STEPPED, _LATERAL)] = MOST_STAGES
    """The most stages in a day of lateral flow. Transmissivity that needs more is lowered."""
    fields: Annotated[list[str], OneOrMore, among("groundwater input", EXCHANGES)] = []
    """Which of `pumping`, `pumping_confined`, `river_loss` and `overbank` to read from
    `inputs.forcing`, in mm/d."""
    points: File | None = None
    """A table of `latitude`, `longitude`, an optional `date`, and any of those four."""
    points_unit: Annotated[str, needs("groundwater.points")] = "m3/d"
    """The unit of that table's rates, such as `m3/d`, `ML/d`, `m3/s` or `L/s`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.fixed_head, float) and self.edges == "no-flow":
            raise ValueError('a number for fixed_head needs edges = "fixed-head"')
        if "pumping_confined" in self.fields and not self.confined:
            raise ValueError("pumping_confined needs confined = true")
        return self


class Spinup(Section):
    """Warming up the stores before the period. By default none, or 5 years if pretrained."""

    READERS = by(BALANCE)

    years: Annotated[int, Field(ge=0, le=10000), PINNED] = 0
    """Run this many years first: those before `period.start` if the forcing has them all, or else
    the cycle, repeated."""
    equilibrium: Annotated[bool, PINNED] = False
    """Repeat the cycle until each cell's stores settle."""
    cycle_years: Annotated[int, Field(gt=0, le=1000), _SPUN_UP, PINNED] = 1
    """The cycle is this many years of forcing from `period.start`."""
    tolerance: Annotated[float, Field(gt=0), _SETTLING, PINNED] = 0.1
    """A cell has settled when no store changes by more than this many mm in a cycle."""
    max_years: Annotated[int, Field(gt=0, le=10000), _SETTLING, PINNED] = 100
    """Stop seeking equilibrium after this many years, with a warning."""

    @model_validator(mode="after")
    def _one_method(self) -> Self:
        if self.years and self.equilibrium:
            raise ValueError("give years or equilibrium, not both")
        return self


class Box(Section):
    south: Latitude
    north: Latitude
    west: Longitude
    east: Longitude

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.north < self.south:
            raise ValueError(f"north {self.north} is below south {self.south}")
        return self


class Point(Section):
    latitude: Latitude
    longitude: Longitude


class Region(Section):
    """The cells that are run. By default all land; with several keys, the cells common to all."""

    READERS = by(GRIDS) | by("subgrid", SUBGRID_CELLS)

    box: Box | None = None
    """Cells centred within `{south = -36, north = -35, west = 148, east = 150}`."""
    points: Annotated[list[Point], OneOrMore, Field(min_length=1)] | None = None
    """The cells that hold `[{latitude = -35.3, longitude = 149.1}, ...]`."""
    polygon: File | None = None
    """Cells centred within the polygons of a GeoJSON, shapefile or GeoPackage (`geo` extra)."""
    catchments: Annotated[list[str], OneOrMore, Field(min_length=1)] | None = None
    """Ids of lumped catchments, in quotes."""


class Output(Section):
    """What is written."""

    READERS = by("run assimilate bmi")

    path: Annotated[
        File | None,
        by(f"run {FITS} assimilate pretrain landscape floodplain hillslope watertable subgrid"),
    ] = None
    """For `run`, a netCDF file if it ends in `.nc`, or else a zarr store, which may be a URL.
    For the other commands, a folder."""
    variables: Annotated[
        list[str],
        OneOrMore,
        AfterValidator(lambda v: [*dict.fromkeys(v)]),
        Field(min_length=1),
        PINNED,
    ] = list(MAIN_OUTPUTS)
    """The outputs to write. A routed run adds `discharge`, unless these name an output of the
    river, and `gauge_discharge` where it has gauges. For other models than AWRA-L, the default is
    `qtot`, `etot`, `e0` and `storage`."""
    frequency: Annotated[Literal["daily", "monthly", "annual"], by("run assimilate"), PINNED] = (
        "daily"
    )
    """`daily`, `monthly` or `annual`. Fluxes are summed and stores are averaged."""
    state: File | None = None
    """A netCDF file for the stores at the end of the run."""


class Compute(Section):
    """How the work is done. None of these changes a result."""

    READERS = by(f"{BALANCE} landscape")

    threads: Annotated[
        Annotated[int, Field(gt=0, le=4096)] | None,
        by(GRIDS)
        | by(f"run {FITS} assimilate sensitivity open_model pretrain", unless("compute.scheduler")),
    ] = None
    """Tiles computed at once. By default three for every two cores."""
    scheduler: Annotated[
        str | None, by(f"run {FITS} assimilate sensitivity open_model landscape pretrain")
    ] = None
    """The address of a dask.distributed scheduler (`cluster` extra)."""
    memory: Annotated[ByteSize, Field(gt=0)] | None = None
    """The most memory to plan for, such as `"4GiB"`. By default what is free."""
    device_memory: Annotated[
        Annotated[ByteSize, Field(gt=0)] | None, by(f"run {FITS} assimilate sensitivity open_model")
    ] = None
    """Likewise for each GPU. By default all that JAX may use."""
    tile: Count | None = None
    """Cells along each side of a tile. By default it follows the forcing's chunks."""
    days: Count | None = None
    """Days between checkpoints. By default it follows the forcing's chunks."""
