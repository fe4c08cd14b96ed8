"""The config section of `subgrid`."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import File
from awrax.settings.effects import SUBGRID_CELLS, Need, by, needs, when, when_not
from awrax_kernels._textures import TEXTURES
from awrax_kernels.core.arguments import refuse_unknown
from awrax_kernels.subgrid.parameters import require_possible

_STORMS = when_not("subgrid.experiment", "evaporation")
_PREF = Need(
    lambda s: (pref := s("landscape.layers.pref")) and pref.value == "subgrid",
    'without landscape.layers.pref = "subgrid"',
)


def _texture(name: str) -> str:
    name = name.lower().replace("_", " ")
    refuse_unknown("texture", [name], TEXTURES)
    return name


def _rising(ends: list[float]) -> list[float]:
    if ends[0] > ends[-1]:
        raise ValueError("should be a number, or [lowest, highest]")
    return ends


Values = Annotated[list[float], Field(min_length=2, max_length=12)]
Range = Annotated[
    list[float], Field(min_length=1, max_length=2), OneOrMore, AfterValidator(_rising)
]


class _Parameters(Section):
    @field_validator("*")
    @classmethod
    def _possible(cls, value: Any, info: ValidationInfo) -> Any:
        """A key that is named for one of the kernels' parameters has its range."""
        require_possible({info.field_name: value})
        return value


class DesignStorm(_Parameters):
    rain: Annotated[float, Field(ge=0.1)]
    hours: Annotated[float, Field(ge=0.01, le=480)]
    peak: Annotated[float, Field(ge=0, le=1)] | None = None


class Index(Section):
    """The topographic index `ln(a / tan(slope))`: from a table, a DEM, or else a distribution."""

    READERS = by("subgrid", _STORMS) | by("landscape", _PREF)

    spread: float = 1.8
    """The distribution's standard deviation."""
    skew: Annotated[float, Field(ge=-2, le=2)] = 1.0
    """The distribution's skewness. It is a shifted gamma, and normal at 0."""
    table: File | None = None
    """A CSV file with the columns `index` and `area`, which may be in any unit."""
    dem: File | None = None
    """Elevations (m) as GeoTIFF or netCDF, with no data outside the catchment (`geo` extra)."""
    variable: Annotated[
        str | None, by("subgrid", _STORMS, needs("subgrid.index.dem")) | by("landscape", _PREF)
    ] = None
    """The DEM's netCDF variable, if its file holds several."""
    crs: Annotated[
        str | None, by("subgrid", _STORMS, needs("subgrid.index.dem")) | by("landscape", _PREF)
    ] = None
    """The DEM's projection, such as `"EPSG:28350"`, in place of the file's own."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        require_possible({"index_spread": self.spread})
        shaped = bool({"spread", "skew"} & self.model_fields_set)
        if shaped + bool(self.table) + bool(self.dem) > 1:
            raise ValueError("give only one of table, dem, and spread with skew")
        return self


class Sweep(_Parameters):
    """The catchments that equation 6 is fitted to: every combination, with the catchment's own."""

    READERS = by("subgrid", when("subgrid.experiment", "infiltration"))

    mean_depth: Values = [0.5, 1.0, 2.0, 4.0, 8.0, 12.0]
    """Mean depths of the water table (m)."""
    decay: Values = [0.5, 1.0, 2.0, 5.0, 10.0]
    """Rates of decay of conductivity (m-1)."""
    conductivity_factor: Annotated[
        list[Annotated[float, Field(ge=1e-3, le=1e3)]], Field(min_length=2, max_length=12)
    ] = [0.25, 1.0, 4.0]
    """Multiples of the surface conductivity."""


class Evaporation(_Parameters):
    """The hillslopes of the evaporation experiment.

    Each key but `sets` is a number, or `[lowest, highest]` to draw from evenly.
    """

    READERS = by("subgrid", when("subgrid.experiment", "evaporation"))

    sets: Annotated[int, Field(gt=0, le=1000)] = 10
    """How many hillslopes are drawn."""
    relief: Range = [10.0, 50.0]
    """Height of the divide above the stream (m)."""
    horizon_depth: Range = [2.0, 5.0]
    """Depth of the A horizon (m)."""
    aquifer_thickness: Range = [10.0, 25.0]
    """Mean thickness of a full B store (m)."""
    taper: Range = [0.3, 0.9]
    """The share by which the aquifer is thinner at the stream, and thicker at the divide."""
    root_depth: Range = [2.0, 5.0]
    """Depth over which root density falls by a factor of e (m)."""
    root_length: Range = [1000.0, 5000.0]
    """Length of roots under unit area (m m-2)."""
    root_radius: Range = [0.2, 1.0]
    """Radius of a root (mm)."""
    compensation: Range = [1.0, 2.0]
    """The most that roots take, as a multiple of their share of the demand."""
    leaf_area: Range = [0.5, 3.0]
    """Leaf area index."""
    potential: Range = [2.0, 8.0]
    """Potential evaporation (mm/d)."""

    @model_validator(mode="after")
    def _can_be_fitted(self) -> Self:
        if self.relief[0] < self.horizon_depth[-1]:
            raise ValueError("relief must be at least horizon_depth, to hold a full A store")
        if min(self.leaf_area[0], self.potential[0]) < 0.01:
            raise ValueError("leaf_area and potential must be at least 0.01, to fit a law")
        return self


class Subgrid(_Parameters):
    """Lumped laws fitted to a point model."""

    READERS = by("subgrid", _STORMS) | by("landscape", _PREF)

    experiment: Annotated[Literal["infiltration", "evaporation", "grid"], by("subgrid")] = (
        "infiltration"
    )
    """`infiltration` in one catchment, `evaporation` on hillslopes, or infiltration in each cell
    of the `grid` of `inputs.landscape`."""
    texture: Annotated[str, AfterValidator(_texture), by("subgrid") | by("landscape", _PREF)] = (
        "loam"
    )
    """A USDA texture class, which gives defaults to the next four keys."""
    porosity: Annotated[float | None, by("subgrid") | by("landscape", _PREF)] = None
    """Water content at saturation, less residual water."""
    air_entry: Annotated[float | None, by("subgrid") | by("landscape", _PREF)] = None
    """Air-entry suction, which is the height of the capillary fringe (mm)."""
    pore_index: Annotated[float | None, by("subgrid") | by("landscape", _PREF)] = None
    """The pore-size index of Brooks and Corey."""
    conductivity: Annotated[float | None, by("subgrid")] = None
    """Mean saturated conductivity at the surface (mm/d). A grid takes it from `k0sat`."""
    conductivity_cv: float = 0.0
    """The coefficient of variation of that conductivity, which is lognormal."""
    decay: float = 2.0
    """`f`: conductivity falls with depth `z` as `exp(-f z)` (m-1)."""
    mean_depth: float = 2.0
    """Mean depth of the water table (m)."""
    storms: Annotated[
        list[DesignStorm], Field(min_length=1, max_length=50), OneOrMore, by("subgrid", _STORMS)
    ] = Field(
        default_factory=lambda: [
            DesignStorm(rain=25, hours=0.5),
            DesignStorm(rain=45, hours=2, peak=0.3),
            DesignStorm(rain=80, hours=6, peak=0.5),
            DesignStorm(rain=120, hours=12),
        ]
    )
    """The storms to fit to, as `[{rain = 40, hours = 3, peak = 0.3}, ...]`, with rain in mm. One
    with no `peak` is steady, and one with it a triangle. By default four, of 25 to 120 mm."""
    held_out: Annotated[
        int, Field(ge=10, le=10000), by("subgrid", when_not("subgrid.experiment", "grid"))
    ] = 200
    """How many random storms, or days of evaporation, the fitted laws are tested on."""
    seed: Annotated[int, Field(ge=0), by("subgrid", when_not("subgrid.experiment", "grid"))] = 0
    """The seed of every random draw."""
    wet_day_rain: float | Literal["forcing"] = 10.0
    """Mean net rain of a wet day (mm), for the reference precipitation. For a grid, `forcing` takes
    each cell's own from `inputs.forcing` over `[period]`."""
    storm_hours: float = 4.0
    """Hours in which a wet day's rain falls, for the reference precipitation."""
    maps: Annotated[File | None, by("subgrid", SUBGRID_CELLS) | by("landscape", _PREF)] = None
    """For a grid, a netCDF file on its cells with any of `porosity`, `air_entry`, `pore_index`,
    `conductivity_cv`, `decay`, `mean_depth`, `wet_day_rain`, `storm_hours` and `index_spread`."""
    index: Index = Index()
    """Where the topographic index comes from."""
    sweep: Sweep = Sweep()
    """The catchments for equation 6."""
    evaporation: Evaporation = Evaporation()
    """The hillslopes for equations 7 and 8."""
