"""The config section of `assimilate`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import File

Size = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Distance = Annotated[float, Field(ge=0, le=20_000)]


class Observation(Section):
    """One set of observations, as `[assimilation.observations.NAME]`."""

    kind: str | None = None
    """The operator: `top_soil`, `root_zone`, `profile`, `et`, `lai`, `storage`, `head`,
    `streamflow`, or one given from Python. By default the set's name."""
    files: Annotated[list[File], OneOrMore] = []
    """Grids as netCDF or zarr, or one file with a series for each site."""
    variable: str | None = None
    """The variable in those files. By default the only one, or the one with the set's name."""
    sites: File | None = None
    """Where a grid's series were taken: catchments as for `calibration.catchments`, or wells as a
    table of `id`, `latitude` and `longitude`."""
    error: Size | File = 0.0
    """A standard deviation in the observations' unit. For one that varies: a variable of the same
    files, or a table laid out like theirs."""
    relative_error: Size = 0.0
    """A share of each value, combined with `error`."""
    average: Literal["day", "month"] = "day"
    """Whether a value is for its `day`, or is the mean of the `month` in which it is dated."""
    rescale: Literal["none", "mean", "mean-variance", "cdf"] = "none"
    """Match each site's record to the open loop's: `none`, `mean`, `mean-variance` or `cdf`."""
    valid: tuple[float, float] | None = None
    """Values outside `[low, high]` are rejected."""
    background_check: Annotated[float, Field(gt=0, le=1e6)] = 5.0
    """A value this many standard deviations from the background is rejected."""
    withheld: bool = False
    """Only score the results against these."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not (self.withheld or self.error or self.relative_error):
            raise ValueError("needs an error or a relative_error")
        if self.valid and self.valid[0] >= self.valid[1]:
            raise ValueError("valid needs its low end first")
        return self


class Background(Section):
    """Standard deviations of the stores: at the start of each 4D-Var window, or of the filter."""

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
    swe: Share = 0.2
    """Of snow, as a share of the pack."""
    layer_correlation: Share = 0.5
    """Between one soil layer's error and the next's."""


class Assimilation(Section):
    """How `assimilate` weighs the model against observations."""

    method: Literal["4dvar", "enkf"] = "enkf"
    """`4dvar`, or the ensemble Kalman filter `enkf`."""
    observations: dict[str, Observation] = {}
    """Sets of observations, by name."""
    controls: Annotated[
        list[Literal["state", "rain", "model_error"]], OneOrMore, Field(min_length=1)
    ] = [
        "state",
        "rain",
        "model_error",
    ]
    """What may be wrong: the starting `state`, the `rain`, and each day's `model_error`."""
    background: Background = Background()
    """The errors of the starting state."""
    model_error: Share = 0.05
    """Each day's error in the stores, as a share of `background`."""
    rain_error: Annotated[float, Field(ge=0, le=2)] = 0.3
    """The standard deviation of the logarithm of a daily multiplier on rain."""
    rain_bias: Annotated[float, Field(ge=0, le=2)] = 0.1
    """Likewise of a multiplier that lasts for about a year."""
    correlation_length: Distance | None = None
    """Of all those errors, in km. By default 0, or 50 with shared observations or localisation."""
    members: Annotated[int, Field(gt=0, le=1000)] | None = None
    """By default 32 for `enkf`. For `4dvar` it is 1, and more give a spread."""
    localisation: Distance = 0.0
    """For `enkf`: how far beyond its own cells an observation reaches, in km."""
    inflation: Share = 0.2
    """For `enkf`: the share of the spread lost in an analysis that is given back."""
    window: Literal["month"] | Annotated[int, Field(gt=0, le=366)] = "month"
    """For `4dvar`: a calendar `month`, or a number of days."""
    iterations: Annotated[int, Field(gt=0, le=10_000)] = 40
    """For `4dvar`: gradients taken in each window."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """For the perturbations."""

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
        return self
