"""The config section of `floodplain`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import Day, Latitude
from awrax.settings.effects import Asked, Need, by, needs, not_replaced_in, unless, when_not
from awrax_kernels.core.variables import unknown_name

GREATEST_RELIEF = 50  # m: water further above the ground than this is on another datum


def _soil_is_used(s: Asked) -> bool:
    transects = s("floodplain.transects").values()
    return any(s.path[2] in site.soil for each in transects for site in each.sites.values())


_COLUMNS = when_not("floodplain.columns", "none")


def _plain_name(name: str) -> str:
    if not name.strip() or "." in name or name == "date":
        raise ValueError(f"{name!r} cannot be a name: it is empty, has a full stop or is 'date'")
    return name


Name = Annotated[str, AfterValidator(_plain_name)]
Header = Annotated[str, Field(min_length=1)]
Elevation = Annotated[float, Field(ge=-2000, le=9000)]
Distance = Annotated[float, Field(ge=0.1, le=100_000)]
Conductivity = Annotated[float, Field(ge=1e-6, le=10_000)]
SpecificYield = Annotated[float, Field(ge=1e-4, le=1)]
Drainage = Annotated[float, Field(ge=-10, le=10)]
Depth = Annotated[float, Field(gt=0, le=200)]


class SoilType(Section):
    """A van Genuchten soil, under a name of your choice, as `[floodplain.soils.clay]`."""

    READERS = by("floodplain", _COLUMNS, Need(_soil_is_used, "while no site has this soil"))

    residual: Annotated[float, Field(ge=0, lt=1)]
    """Residual water content (m3/m3)."""
    porosity: Annotated[float, Field(gt=0, le=1)]
    """Saturated water content (m3/m3)."""
    alpha: Annotated[float, Field(ge=0.1, le=50)]
    """van Genuchten's alpha, in 1/m and not 1/cm."""
    n: Annotated[float, Field(ge=1.05, le=8)]
    """van Genuchten's n."""
    conductivity: Conductivity
    """Vertical saturated conductivity (m/d)."""

    @model_validator(mode="after")
    def _has_pores(self) -> Self:
        if self.porosity <= self.residual:
            raise ValueError(f"porosity {self.porosity} must exceed residual {self.residual}")
        return self


class Site(Section):
    """A place that is reported, as `[floodplain.transects.NAME.sites.NAME]`."""

    READERS = by("floodplain")

    distance: Distance
    """From the river (m)."""
    surface: Elevation
    """Elevation of the ground (m)."""
    soil: Annotated[list[str], OneOrMore, _COLUMNS] = []
    """The name of a soil, or of one for each layer from the top down."""
    boundaries: Annotated[list[Depth], OneOrMore, _COLUMNS] = []
    """The depths at which one layer gives way to the next (m)."""
    observed: Header | None = None
    """The column that holds the measured elevation of the water table (m). It may have gaps."""

    @model_validator(mode="after")
    def _layered(self) -> Self:
        if len(self.boundaries) != max(len(self.soil) - 1, 0):
            raise ValueError("give one depth in boundaries between each two layers in soil")
        if self.boundaries != sorted(set(self.boundaries)):
            raise ValueError("boundaries must deepen")
        return self


class Transect(Section):
    """A line at right angles to a river, as `[floodplain.transects.NAME]`."""

    READERS = by("floodplain")

    base: Elevation
    """Elevation of the impermeable layer (m)."""
    stage: Header = "stage"
    """The column that holds the river's stage (m)."""
    gauge_zero: Elevation = 0.0
    """The elevation at which the stage is zero (m)."""
    stage_factor: Annotated[float, Field(gt=0, le=100)] = 1.0
    """Multiplies the stage about the gauge's zero, so it moves the river's mean level too."""
    stage_gain: Annotated[float, Field(gt=0, le=100)] = 1.0
    """Multiplies the stage's departures from its mean, for a gauge on a reach that rises more or
    less than this one. The river's mean level stays where it is."""
    mean_stage: Annotated[
        Annotated[float, Field(ge=-90, le=9000)] | None,
        Need(
            lambda s: s.table.stage_gain != 1 or s("floodplain.calibration"), "without stage_gain"
        ),
    ] = None
    """The reading that `stage_gain` scales about (m). By default the mean over the period."""
    width: Distance | None = None
    """From the river to the closed inland boundary (m). By default twice each site's distance,
    or twice the furthest if `columns` is `every`."""
    conductivity: Conductivity | None = None
    """In place of `floodplain.conductivity`."""
    specific_yield: SpecificYield | None = None
    """In place of `floodplain.specific_yield`."""
    drainage: Drainage | None = None
    """In place of `floodplain.drainage`."""
    sites: Annotated[dict[Name, Site], Field(min_length=1)]
    """The sites on it, by name."""

    @model_validator(mode="after")
    def _holds_its_sites(self) -> Self:
        for name, site in self.sites.items():
            if self.width and site.distance >= self.width:
                raise ValueError(f"site {name!r} must be nearer than the width, {self.width} m")
            if site.surface < self.base + 0.1:
                raise ValueError(f"the surface of site {name!r} must be above the base")
        if len({site.distance for site in self.sites.values()}) < len(self.sites):
            raise ValueError("two sites are at the same distance")
        return self


class Station(Section):
    """A weather station and its vegetation. With this table, Penman-Monteith replaces `et`."""

    READERS = by("floodplain", _COLUMNS)

    latitude: Latitude
    """Degrees north."""
    elevation: Annotated[float, Field(ge=-500, le=9000)]
    """Above sea level (m)."""
    albedo: Annotated[float, Field(ge=0, le=1)] | None = None
    """By default 0.107."""
    leaf_area_index: Annotated[float, Field(ge=0, le=15)] | None = None
    """By default 1.65."""
    leaf_conductance: Annotated[float, Field(gt=0, le=0.1)] | None = None
    """In m/s. By default 0.005."""
    shelter: Annotated[float, Field(gt=0, le=1)] | None = None
    """The share of the leaves that transpires. By default 0.5."""
    displacement: Annotated[float, Field(ge=0, le=100)] | None = None
    """Zero-plane displacement (m). By default 0.2."""
    roughness: Annotated[float, Field(ge=1e-5, le=10)] | None = None
    """Roughness height (m). By default 0.04."""
    wind_height: Annotated[float, Field(gt=0, le=200)] | None = None
    """The height at which wind is measured (m). By default 2.6."""


class Fit(Section):
    """A calibration against the sites' `observed` water tables, made before the run."""

    READERS = by("floodplain")

    method: Literal["criteria", "gradient"] = "gradient"
    """The paper's two `criteria`, for one conductivity and one drainage, or least squares by
    `gradient`, for any parameters."""
    free: Annotated[dict[str, tuple[float, float]], Field(min_length=1, max_length=50)] = {
        "conductivity": (0.01, 1000.0),
        "drainage": (-1.0, 1.0),
    }
    """Keys of `[floodplain]`, such as `"soils.clay.alpha"`, with their bounds. Each starts from
    its value in the config."""
    sites: Annotated[list[str], OneOrMore] = []
    """The sites that are fitted. By default all that are observed."""
    start: Day | None = None
    """The first day that is fitted. Days outside `start` to `end` are scored apart."""
    end: Day | None = None
    """The last day that is fitted."""
    max_runs: Annotated[int, Field(gt=1, le=10_000)] = 100
    """Stop after this many runs of the model, with a warning."""


class Floodplain(Section):
    """Soil moisture and the water table beside a river."""

    READERS = by("floodplain", _COLUMNS)

    transects: dict[Name, Transect] = {}
    """The transects, by name."""
    soils: dict[Name, SoilType] = {}
    """The soils, by name."""
    columns: Annotated[Literal["one", "every", "none"], by("floodplain")] = "one"
    """`one` soil column for each site, which recharges a transect of its own as in the paper; a
    column at `every` node; or `none`, for the uncoupled aquifer."""
    conductivity: Annotated[
        Conductivity, by("floodplain", not_replaced_in("floodplain.transects"))
    ] = 5.756
    """Ks, the aquifer's lateral conductivity (m/d). The default is the paper's."""
    specific_yield: Annotated[
        SpecificYield, by("floodplain", not_replaced_in("floodplain.transects"))
    ] = 0.045
    """Of the aquifer. The default is the paper's."""
    drainage: Annotated[Drainage, by("floodplain", not_replaced_in("floodplain.transects"))] = 0.0
    """Dr, the rate at which regional drainage lowers the water table (m/d). Inflow is negative."""
    max_ponding: Annotated[float, Field(ge=0, le=100)] = 0.1
    """Water deeper than this runs off the surface (m), unless the river is higher."""
    root_depth: Annotated[float, Field(ge=0, le=50)] = 0.0
    """Mean depth of the roots (m). At 0, as in the paper, water is taken only at the surface."""
    column_depth: Annotated[float, Field(ge=0.1, le=200)] = 10.0
    """How deep the soil columns go (m), if the base is no shallower."""
    bottom: Literal["open", "sealed"] = "open"
    """While the water table is below a column, its bottom is `open` or, as in the paper,
    `sealed`."""
    rain: Header = "precip"
    """The column that holds rain (mm/d)."""
    et: Annotated[Header, unless("floodplain.station")] = "et"
    """The column that holds potential evapotranspiration (mm/d), unless there is a `station`."""
    et_factor: Annotated[float, Field(ge=0, le=10)] = 1.0
    """Multiplies potential evapotranspiration."""
    station: Station | None = None
    """For evapotranspiration from the columns `tmax`, `tmin`, `dewpoint`, `wind` and `pressure`."""
    longest_gap: Annotated[int, Field(ge=0, le=366), by("floodplain")] = 0
    """Gaps in the forcing of up to this many days are interpolated, or taken as rainless."""
    spinup: Annotated[
        Literal["repeat", "steady"], by("floodplain", needs("floodplain.spinup_days"))
    ] = "repeat"
    """`repeat` the first year, or hold the water table `steady` under mean evapotranspiration."""
    spinup_days: Annotated[int, Field(ge=0, le=36500), by("floodplain")] = 730
    """The length of the spin-up."""
    intervals: Annotated[
        list[Annotated[float, Field(ge=0, le=200)]], Field(min_length=2, max_length=21)
    ] = [0, 1, 2, 3, 4, 5]
    """The depths between which water content is averaged (m)."""
    cells: Annotated[int, Field(ge=8, le=2000)] = 64
    """Cells in a soil column."""
    nodes: Annotated[int, Field(ge=4, le=2000), by("floodplain")] = 32
    """Nodes across a transect."""
    steps_per_day: Annotated[int, Field(ge=1, le=1440), by("floodplain")] = 8
    """Time steps in a day."""
    calibration: Fit | None = None
    """By default there is none."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.intervals != sorted(set(self.intervals)):
            raise ValueError("intervals must deepen")
        seen = set()
        for transect in self.transects.values():
            if len(transect.sites) >= self.nodes:
                raise ValueError("a transect needs more nodes than sites")
            for name, site in transect.sites.items():
                if name in seen:
                    raise ValueError(f"two sites are named {name!r}")
                seen.add(name)
                if self.columns != "none" and not 0 < len(site.soil) <= self.cells:
                    raise ValueError(f"site {name!r} needs a soil, with no more layers than cells")
                if unknown := [each for each in site.soil if each not in self.soils]:
                    raise ValueError(unknown_name("soil", unknown[0], self.soils))
        return self
