"""The config sections of `calibrate` and `evaluate`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import Day, File


class Calibration(Section):
    """The gauges and observations of `calibrate` and `evaluate`, and how a fit is made."""

    streamflow: File | list[File] | None = None
    """Daily flow: netCDF over `(time, catchment)`, or tables with a column or a file for each
    gauge. It may be a list, a glob or a folder."""
    streamflow_unit: str = "mm/d"
    """For flow whose file states no unit: `mm/d`, `ML/d`, `m3/s`, `cfs` or the like. Where
    it is not set, mm/d is assumed with a warning."""
    catchments: File | None = None
    """For a grid: a CSV of `gauge`, `latitude`, `longitude` and `area_km2`, or polygons."""
    id_field: str | None = None
    """The polygons' attribute that holds the gauge id. By default a usual name is sought."""
    gauges: File | None = None
    """The gauges to use, one id on each line. By default all."""
    score_from: Day | None = None
    """The first day that is scored. By default a year in, unless there is a spin-up or a state."""
    validate_from: Day | None = None
    """The first day that is held out. Later observations have no part in a fit, and are scored
    apart from the earlier ones."""
    et: File | list[File] | None = None
    """Observed evapotranspiration, laid out like `streamflow`. It may be daily, monthly, or
    composites such as 8-day ones, as totals (`mm`, `mm/month`) or as rates (`mm/d`)."""
    soil_moisture: File | list[File] | None = None
    """Observed soil moisture, laid out like `streamflow`, in any unit. It may be readings on any
    days, or monthly, 10-day or 8-day means."""
    soil_depth: Annotated[float, Field(gt=0, le=6)] = 0.1
    """The depth in metres that `soil_moisture` stands for."""
    targets: Annotated[list[Literal["streamflow", "et", "soil_moisture"]], OneOrMore] = []
    """The observations that are fitted. By default all that are given. Flow always is."""
    model: Literal["awral", "gr4j"] = "awral"
    """`awral`, or the yardstick `gr4j`."""
    score: Literal["f", "nse", "kge"] = "f"
    """Each catchment's score: the report's `f`, or daily `nse` or `kge`. A mapping or a
    fine-tuning that is fitted to flow alone takes `nse` by default."""
    free: Annotated[list[str], OneOrMore] = []
    """The parameters that are fitted. By default the Bureau's 21, or Table 2's 20 for `report`,
    with those of snow and lag where they are on. A mapping frees 8 more."""
    bounds: dict[str, tuple[float, float]] = {}
    """Other bounds for free parameters, as `{K_gw_scale = [0.01, 20]}`."""
    sets: Literal["global", "region", "catchment"] = "global"
    """One `global` parameter set, or one for each `region` or each `catchment`."""
    regions: File | None = None
    """A CSV of `gauge` and `region`."""
    starts: Annotated[int, Field(gt=0, le=1000)] = 40
    """How many starting points are followed."""
    steps: Annotated[int, Field(gt=0, le=100_000)] = 80
    """Steps in the last round. Earlier rounds take a quarter and a half as many. Fine-tuning has
    one round."""
    seed: Annotated[int, Field(ge=0)] = 0
    """For the random starting points, folds, networks and samples."""
    samples: Annotated[int, Field(ge=0, le=10_000)] = 0
    """Draw this many sets from a global fit's uncertainty, into `ensemble.json`."""
    start_from: Literal["pretrained", "pretrained-1"] | None = None
    """Fine-tune that set, in place of a search from random points. It needs no landscape.
    `model.parameters = "pretrained"` does the same."""
    pull: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    """How strongly fine-tuning is pulled back to its start. 0 leaves it free."""
    local_km: Annotated[float, Field(gt=0, le=20_000)] | None = None
    """Let fine-tuning vary smoothly over this many km, so that a place without a gauge takes after
    the gauges around it. It suits a basin with many."""
    mapping: Literal["none", "linear", "neural"] = "none"
    """Learn each cell's parameters from its predictors, by a `linear` or `neural` mapping."""
    predictors: Annotated[list[str], OneOrMore] = []
    """The layers and attributes that a mapping sees. By default all that vary."""
    folds: Annotated[int, Field(ge=2, le=100)] = 5
    """Folds of the gauges, for choosing a mapping's penalty and when to stop."""
    penalties: Annotated[
        list[Annotated[float, Field(ge=0)]], OneOrMore, Field(min_length=1, max_length=20)
    ] = [0.0005, 0.002]
    """Penalties on a mapping's squared weights, among which the folds choose."""
    mapping_steps: Annotated[int, Field(gt=0, le=100_000)] = 300
    """Steps of a mapping's training."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.mapping != "none" and self.sets != "global":
            raise ValueError("give a mapping or sets, not both")
        if self.samples and (self.mapping != "none" or self.sets != "global"):
            raise ValueError("samples are for one global set, with no mapping")
        if self.validate_from and self.score_from and self.validate_from <= self.score_from:
            raise ValueError("validate_from must be later than score_from")
        if self.samples == 1:
            raise ValueError("an ensemble needs 2 or more samples")
        return self


class Evaluation(Section):
    """What `evaluate` compares. Its gauges and observations are those of `[calibration]`."""

    runs: dict[str, File | dict[str, Any]] = {}
    """Parameters by name, as `{Fitted = "fit", Published = {}}`. By default `model.parameters`."""
    validation: File | None = None
    """Held-out gauges: a list of ids in the same inputs, or a `.toml` config with other inputs."""
    series: dict[str, File | list[File]] = {}
    """Other models' daily flow by name, as `{Sacramento = "sacramento.csv"}`, laid out like
    `calibration.streamflow`."""
    et: File | list[File] | None = None
    """Evapotranspiration at points such as flux towers, laid out like `calibration.et`."""
    soil_moisture: File | list[File] | None = None
    """Soil moisture at probes, laid out like `calibration.soil_moisture`, in any unit."""
    soil_depth: Annotated[float, Field(gt=0, le=6)] = 0.1
    """The probes stand for the soil from the surface down to this depth, in metres."""
    sites: File | None = None
    """For a grid: a table of the points' `id`, `latitude` and `longitude`. By default
    `inputs.sites`."""
