"""The config section of `assimilate`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import File
from awrax.settings.effects import Need, by, needs, when

Size = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Distance = Annotated[float, Field(ge=0, le=20_000)]


def _controlled(*controls: str) -> Need:
    return Need(
        lambda s: set(controls) & set(s("assimilation.controls")),
        f"without {' or '.join(controls)} among assimilation.controls",
    )


_GRIDDED = Need(
    lambda s: not s.table.files or not all(each.endswith(".csv") for each in s.table.files),
    "while the set's files are tables",
)
_ASSIMILATED = Need(lambda s: not s.table.withheld, "while the set is withheld")
_LEARNS = Need(
    lambda s: (
        s("assimilation.leads")
        or s("assimilation.outlook")
        or any(each.kind == "streamflow" for each in s("assimilation.observations").values())
    ),
    "without streamflow or assimilation.leads",
)
_FORECASTS = needs("assimilation.leads", "assimilation.outlook")
_ROUTED = Need(lambda s: s.settings.routing.is_on, "without a river network")
_OF_PARAMETERS = Need(
    lambda s: set(s("assimilation.estimate")) - {"rain"},
    "without a parameter in assimilation.estimate",
)
_STORE_ERRORS = _controlled("state", "model_error")


class Observation(Section):
    """One set of observations, as `[assimilation.observations.NAME]`."""

    READERS = by("assimilate")

    kind: str | None = None
    """The operator: `top_soil`, `root_zone`, `profile`, `et`, `lai`, `storage`, `head`,
    `streamflow`, or one given from Python. By default the set's name."""
    files: Annotated[list[File], OneOrMore] = []
    """Grids as netCDF or zarr, or one file with a series for each site."""
    variable: Annotated[str | None, _GRIDDED] = None
    """The variable in those files. By default the only one, or the one with the set's name."""
    sites: File | None = None
    """Where a grid's series were taken: catchments as for `calibration.catchments`, or wells as a
    table of `id`, `latitude` and `longitude`."""
    error: Size | File = 0.0
    """A standard deviation in the observations' unit. For one that varies: a variable of the same
    files, or a table laid out like theirs. Streamflow needs none."""
    relative_error: Size = 0.0
    """A share of each value, combined with `error`. For streamflow it is a share of the model's
    flow, and has a default where neither is given."""
    average: Literal["day", "month"] | Annotated[int, Field(ge=2, le=62, strict=True)] = "day"
    """Whether a value is for its `day`, is the mean of the `month` in which it is dated, or is the
    mean of this number of days, of which its date is the last."""
    anomaly: Annotated[bool | None, when("assimilation.method", "enkf")] = None
    """For `enkf`: whether each site's values are measured from a datum that is not known, which is
    then estimated. By default it is true for `storage` with `rescale = "mean"`, after a spin-up or
    a state."""
    rescale: Literal["none", "mean", "mean-variance", "cdf"] = "none"
    """Match each site's record to the open loop's: `none`, `mean`, `mean-variance` or `cdf`."""
    guard: Annotated[
        bool,
        _ASSIMILATED,
        Need(lambda s: s.table.rescale in ("mean-variance", "cdf"), "with that rescale"),
    ] = True
    """With `mean-variance` or `cdf`: take out the part of the misfit that follows the open loop's
    level, and raise the error to what the rest implies. `false` trusts the error as stated."""
    valid: tuple[float, float] | None = None
    """Values outside `[low, high]` are rejected."""
    background_check: Annotated[float, Field(gt=0, le=1e6), _ASSIMILATED] = 5.0
    """A value this many standard deviations from the background is rejected. Streamflow is kept,
    and pulls no harder than a value at this limit. For it and for anomalies, the limit is 15 unless
    set."""
    withheld: bool = False
    """Only score the results against these."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not (self.withheld or self.error or self.relative_error or self.kind == "streamflow"):
            raise ValueError("needs an error or a relative_error")
        if self.valid and self.valid[0] >= self.valid[1]:
            raise ValueError("valid needs its low end first")
        if self.anomaly and (self.kind == "streamflow" or self.rescale not in ("none", "mean")):
            raise ValueError('an anomaly cannot be of streamflow, and takes no rescale but "mean"')
        return self


class Background(Section):
    """Standard deviations of the stores: at the start of each 4D-Var window, or of the filter."""

    READERS = by("assimilate", _STORE_ERRORS)

    s0: Share = 0.1
    """Of the top soil, as a share of its capacity."""
    ss: Share = 0.1
    """Likewise of the shallow soil."""
    sd: Share = 0.02
    """Likewise of the deep soil."""
    lai: Size = 0.2
    """Of the leaf area index."""
    sg: Size = 10.0
    """Of groundwater, in mm."""
    swe: Annotated[Share, needs("model.snow")] = 0.2
    """Of snow, as a share of the pack."""
    layer_correlation: Share = 0.5
    """Between one soil layer's error and the next's."""


class Outlook(Section):
    """A forecast from the last analysis, for each member of an ensemble of weather."""

    forcing: Annotated[list[File], OneOrMore] = []
    """Weather from the day after `period.end`, with a `member` dimension. By default, the same
    days of past years in `inputs.forcing`."""
    years: Annotated[int, Field(ge=2, le=1000)] | None = None
    """How many past years are used, from the latest back. By default all."""
    days: Annotated[int, Field(gt=0, le=366)] | None = None
    """How far it runs. By default 90 days, or as far as `forcing` goes."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.forcing and self.years:
            raise ValueError("give forcing or years, not both")
        return self


class Assimilation(Section):
    """How `assimilate` weighs the model against observations."""

    READERS = by("assimilate")

    method: Literal["4dvar", "enkf"] = "enkf"
    """`4dvar`, or the ensemble Kalman filter `enkf`."""
    observations: dict[str, Observation] = {}
    """Sets of observations, by name."""
    leads: Annotated[list[Annotated[int, Field(gt=0, le=60, strict=True)]], OneOrMore] = []
    """Forecast flow this many days ahead from each day's analysis, as `[1, 3, 7]`."""
    outlook: Outlook | None = None
    """A table that asks for a forecast from ensemble weather, or from past years' weather."""
    forecast: Annotated[Literal["network", "filter", "open_loop"], _FORECASTS] = "network"
    """What each gauge's regression corrects: the forecast of the shipped `network`, which draws on
    both of the others, or that of the `filter` or the `open_loop` alone."""
    learn_years: Annotated[int, Field(ge=0, le=200), _LEARNS] = 15
    """The most years before `period.start` that are analysed first, and from which the forecasts'
    correction is learned. With 0, none are."""
    controls: Annotated[
        list[Literal["state", "rain", "model_error"]], OneOrMore, Field(min_length=1)
    ] = ["state", "rain", "model_error"]
    """What may be wrong: the starting `state`, the `rain`, and each day's `model_error`."""
    background: Background = Background()
    """The errors of the starting state."""
    model_error: Annotated[Share, _controlled("model_error")] = 0.05
    """Each day's error in the stores, as a share of `background`. With streamflow, this and the
    errors of rain have defaults of their own unless they are set. Where parameters are estimated,
    a tenth of the default is taken."""
    rain_error: Annotated[float, Field(ge=0, le=2), _controlled("rain")] = 0.3
    """The standard deviation of the logarithm of a daily multiplier on rain."""
    rain_bias: Annotated[float, Field(ge=0, le=2), _controlled("rain")] = 0.1
    """Likewise of a multiplier that lasts for about a year."""
    estimate: Annotated[list[str], OneOrMore] = []
    """What is estimated beside the stores, and written with them: the names of parameters, and
    `rain` for each day's multiplier on the rain."""
    parameter_error: Annotated[float, Field(gt=0, le=3), _OF_PARAMETERS] = 0.7
    """The standard deviation of the logit of an estimated parameter's position between its bounds.
    Midway between them, 1 is about a fifth of the range."""
    correlation_length: Distance | None = None
    """Of all those errors, in km. By default 0, or 50 with shared observations or localisation."""
    members: Annotated[int, Field(gt=0, le=1000)] | None = None
    """By default 32 for `enkf`. For `4dvar` it is 1, and more give a spread."""
    localisation: Annotated[Distance, when("assimilation.method", "enkf")] = 0.0
    """For `enkf`: how far beyond its own cells an observation reaches, in km. Unless it is set, a
    gauge on a network reaches 80 km within its own basin."""
    interpolate: Annotated[bool, when("assimilation.method", "enkf"), _ROUTED] = True
    """For `enkf` on a river network: whether the discharge that is written also takes in the
    errors at gauges on other rivers, by kriging. It changes no store."""
    inflation: Annotated[Share, when("assimilation.method", "enkf")] = 0.2
    """For `enkf`: the share of the spread lost in an analysis that is given back."""
    window: Annotated[
        Literal["month"] | Annotated[int, Field(gt=0, le=366)], when("assimilation.method", "4dvar")
    ] = "month"
    """For `4dvar`: a calendar `month`, or a number of days."""
    iterations: Annotated[int, Field(gt=0, le=10000), when("assimilation.method", "4dvar")] = 40
    """For `4dvar`: gradients taken in each window."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """For the perturbations."""

    @field_validator("observations", mode="before")
    @classmethod
    def _name_flow(cls, sets: Any) -> Any:
        """A set does not know its name, and must know whether it needs an error."""
        flow = sets.get("streamflow") if isinstance(sets, dict) else None
        if isinstance(flow, dict) and not flow.get("kind"):
            return sets | {"streamflow": flow | {"kind": "streamflow"}}
        return sets

    @field_validator("leads")
    @classmethod
    def _in_order(cls, leads: list[int]) -> list[int]:
        return sorted(set(leads))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method == "enkf" and self.members == 1:
            raise ValueError("the filter needs 2 or more members")
        if (
            self.method == "4dvar"
            and self.window != "month"
            and any(each.average == "month" for each in self.observations.values())
        ):
            raise ValueError('monthly observations need window = "month"')
        if set(self.controls) == {"rain"} and not (self.rain_error or self.rain_bias):
            raise ValueError("the controls have no error to correct")
        errs = "rain" in self.controls and (self.rain_error or self.rain_bias)
        if "rain" in self.estimate and not errs:
            raise ValueError("to estimate rain, put it among the controls, with a rain_error")
        return self
