"""The config sections of `calibrate` and `evaluate`."""

from typing import Annotated, Any, Literal, Self

from pydantic import AliasChoices, Field, model_validator

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import Day, File
from awrax.settings.effects import FITS, OF_AWRAL, TRAINS, Need, Pinned, by, needs, when, when_not
from awrax.settings.water_balance import PRETRAINED, OtherName

_NO_MAPPING = Need(
    lambda s: s("calibration.mapping") == "none",
    "with a calibration.mapping, whose training takes calibration.mapping_steps",
)
_MAPPING = when_not("calibration.mapping", "none")
_SEARCHED = Need(
    lambda s: (
        not OF_AWRAL.holds(s)
        or not (s("calibration.start_from") or str(s("model.parameters")) in PRETRAINED)
    ),
    "in fine-tuning, which starts from the pretrained set alone",
)
_NO_NETWORKS = Need(
    lambda s: not s("model.networks"), "with model.networks, whose training has one start"
)
_POLYGONS = Need(
    lambda s: (s("calibration.catchments") or ".csv")[-4:].lower() not in (".csv", ".txt"),
    "without polygons in calibration.catchments",
)
_STARTED = needs("calibration.start_from", "model.parameters")
_TUNED = by(
    "calibrate",
    _STARTED._replace(holds=lambda s: _STARTED.holds(s) or s("model.networks")),
    OF_AWRAL,
)


class Calibration(Section):
    """The gauges and observations of `calibrate` and `evaluate`, and how a fit is made."""

    READERS = by("calibrate")

    streamflow: Annotated[File | list[File] | None, TRAINS | by(FITS)] = None
    """Daily, monthly or annual flow: netCDF over `(time, catchment)`, or tables with a column or a
    file for each gauge. It may be a list, a glob or a folder."""
    streamflow_unit: Annotated[str, TRAINS | by(f"{FITS} assimilate")] = "mm/d"
    """For flow whose file states no unit: `mm/d`, `ML/d`, `m3/s`, `cfs` or the like, or `mm` or
    `ML` for totals. Where it is not set, mm/d is assumed with a warning."""
    water_year_start: Annotated[int | None, Field(ge=1, le=12), TRAINS | by(FITS)] = None
    """For annual flow: the month in which its years start, such as 10 for October. A water year is
    named for the year in which it ends. By default the dates decide."""
    catchments: Annotated[File | None, by(f"{FITS} assimilate")] = None
    """For a grid: a CSV of `gauge`, `latitude`, `longitude` and `area_km2`, or polygons."""
    id_field: Annotated[str | None, by(FITS, _POLYGONS) | by("assimilate")] = None
    """The polygons' attribute that holds the gauge id. By default a usual name is sought."""
    gauges: Annotated[File | None, TRAINS | by(FITS)] = None
    """The gauges to use, one id on each line. By default all."""
    score_from: Annotated[Day | None, by(FITS)] = None
    """The first day that is scored. By default a year in, unless there is a spin-up or a state."""
    validate_from: Annotated[Day | None, by(FITS)] = None
    """The first day that is held out. Later observations have no part in a fit, and are scored
    apart from the earlier ones."""
    et: Annotated[File | list[File] | None, TRAINS | by(FITS)] = None
    """Observed evapotranspiration, laid out like `streamflow`. It may be daily, monthly, or
    composites such as 8-day ones, as totals (`mm`, `mm/month`) or as rates (`mm/d`)."""
    soil_moisture: Annotated[File | list[File] | None, by(FITS)] = None
    """Observed soil moisture, laid out like `streamflow`, in any unit. It may be readings on any
    days, or monthly, 10-day or 8-day means."""
    soil_depth: Annotated[
        float, Field(gt=0, le=6), by(FITS, needs("calibration.soil_moisture")), Pinned("search")
    ] = 0.1
    """The depth in metres that `soil_moisture` stands for."""
    targets: Annotated[list[Literal["streamflow", "et", "soil_moisture"]], OneOrMore] = []
    """The observations that are fitted. By default all that are given. Flow always is."""
    model: Annotated[OtherName, by(FITS), Pinned("search")] = "awral"
    """`gr4j` or `sacramento`, to fit that in place of `model.physics`."""
    score: Literal["f", "nse", "kge"] = "f"
    """Each catchment's score, at the flow's step: the report's `f`, or `nse` or `kge`. A mapping or
    a fine-tuning that is fitted to flow alone takes `nse` by default."""
    free: Annotated[list[str], OneOrMore] = []
    """The parameters that are fitted. By default the Bureau's 21, or Table 2's 20 for `report`,
    with those of snow and lag where they are on. A mapping frees 8 more."""
    bounds: dict[str, tuple[float, float]] = {}
    """Other bounds for free parameters, as `{K_gw_scale = [0.01, 20]}`."""
    sets: Literal["global", "region", "catchment"] = "global"
    """One `global` parameter set, or one for each `region` or each `catchment`."""
    regions: Annotated[
        File | None, by("calibrate", when("calibration.sets", "region")) | by("evaluate")
    ] = None
    """A CSV of `gauge` and `region`."""
    starts: Annotated[
        int, Field(gt=0, le=1000), _NO_MAPPING, _SEARCHED, _NO_NETWORKS, Pinned("search")
    ] = 40
    """How many starting points are followed."""
    steps: Annotated[int, Field(gt=0, le=100000), _NO_MAPPING, Pinned("search")] = 80
    """Steps in the last round. Earlier rounds take a quarter and a half as many. Fine-tuning has
    one round."""
    seed: Annotated[int, Field(ge=0), Pinned("search")] = 0
    """For the random starting points, folds, networks and samples."""
    samples: Annotated[int, Field(ge=0, le=10_000)] = 0
    """Draw this many sets from a global fit's uncertainty, into `ensemble.json`."""
    start_from: Annotated[File | None, OF_AWRAL] = None
    """Fine-tune a pretrained set, such as `"pretrained-2"` or one of your own, in place of a search
    from random points. It needs no landscape. Naming it in `model.parameters` does the same."""
    regularisation: Annotated[float, _TUNED, Pinned("tuning", stored_as="pull")] = Field(
        default=1.0, ge=0, le=1e6, validation_alias=AliasChoices("regularisation", "pull")
    )
    """How strongly fine-tuning is held to its start. 0 leaves it free. `pull` is the same key."""
    local_km: Annotated[float | None, Field(gt=0, le=20_000), _TUNED, Pinned("tuning", True)] = None
    """Let fine-tuning vary smoothly over this many km, so that a place without a gauge takes after
    the gauges around it. It suits a basin with many."""
    mapping: Annotated[Literal["none", "linear", "neural"], Pinned("mapping")] = "none"
    """Learn each cell's parameters from its predictors, by a `linear` or `neural` mapping. From
    Python, it may be a function that makes a network of your own."""
    predictors: Annotated[list[str], OneOrMore, _MAPPING] = []
    """The layers and attributes that a mapping sees. By default all that vary."""
    folds: Annotated[int, Field(ge=2, le=100), _MAPPING, Pinned("mapping")] = 5
    """Folds of the gauges, for choosing a mapping's penalty and when to stop."""
    penalties: Annotated[
        list[Annotated[float, Field(ge=0)]],
        OneOrMore,
        Field(min_length=1, max_length=20),
        _MAPPING,
        Pinned("mapping"),
    ] = [0.0005, 0.002]
    """Penalties on a mapping's squared weights, among which the folds choose."""
    mapping_steps: Annotated[int, Field(gt=0, le=100000), _MAPPING, Pinned("mapping")] = 300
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

    READERS = by("evaluate")

    runs: dict[str, File | dict[str, Any]] = {}
    """Parameters by name, as `{Fitted = "fit", Published = {}}`. By default `model.parameters`."""
    validation: File | None = None
    """Held-out gauges: a list of ids in the same inputs, or a `.toml` config with other inputs."""
    series: dict[str, File | list[File]] = {}
    """Other models' flow by name, as `{Sacramento = "sacramento.csv"}`, laid out like
    `calibration.streamflow`."""
    et: File | list[File] | None = None
    """Evapotranspiration at points such as flux towers, laid out like `calibration.et`."""
    soil_moisture: File | list[File] | None = None
    """Soil moisture at probes, laid out like `calibration.soil_moisture`, in any unit."""
    soil_depth: Annotated[float, Field(gt=0, le=6), needs("evaluation.soil_moisture")] = 0.1
    """The probes stand for the soil from the surface down to this depth, in metres."""
    sites: Annotated[File | None, needs("evaluation.et", "evaluation.soil_moisture")] = None
    """For a grid: a table of the points' `id`, `latitude` and `longitude`. By default
    `inputs.sites`."""
