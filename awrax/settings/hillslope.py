"""The config section of `hillslope`."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, Field, create_model

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import File
from awrax.settings.effects import Need, by, needs, when_not
from awrax_kernels.core.variables import unknown_name
from awrax_kernels.hillslope.parameters import PAPER_OUTLET_GRADIENT, PARAMETERS, Parameters

_FEEDBACK = Need(
    lambda s: s("hillslope.feedback") or s("hillslope.diagram.parameter") == "feedback",
    "without hillslope.feedback",
)


def _key(name: str) -> Any:
    declared = PARAMETERS[name]
    default = getattr(Parameters(outlet_gradient=PAPER_OUTLET_GRADIENT), name)
    unit = "" if declared.unit == "1" else f" ({declared.unit})"
    about = f"{declared.description}{unit}."
    readers = by("hillslope", *[_FEEDBACK] * (name in ("half_lai_depth", "lai_depth_exponent")))
    return Annotated[float, readers], Field(
        default, ge=declared.low, le=declared.high, description=about
    )


def _known_parameter(name: str) -> str:
    if name not in PARAMETERS:
        raise ValueError(unknown_name("parameter", name, PARAMETERS))
    return name


if TYPE_CHECKING:
    HillslopeParameters = Section
else:
    HillslopeParameters = create_model(
        "HillslopeParameters",
        __base__=Section,
        __doc__="The shape, soil and vegetation. The defaults are the paper's Table 1.",
        **{name: _key(name) for name in PARAMETERS if name != "feedback"},
    )

_Year = Field(min_length=12, max_length=12)


class Climate(Section):
    """The usual year, as twelve values from January. Rain and PET that are left out are the
    monthly means of `hillslope.weather`. Anything else left out is the synthetic reconstruction."""

    READERS = by("hillslope")

    rain: Annotated[list[Annotated[float, Field(ge=0, le=3000)]], _Year] | None = None
    """Each month's rain (mm)."""
    pet: Annotated[list[Annotated[float, Field(ge=0, le=600)]], _Year] | None = None
    """Each month's potential evapotranspiration (mm)."""
    lai: Annotated[list[Annotated[float, Field(ge=0, le=15)]], _Year] | None = None
    """Each month's leaf area index over a deep water table."""


class Diagram(Section):
    """The continuation of the annual cycle."""

    READERS = by("hillslope")

    parameter: Annotated[str, AfterValidator(_known_parameter)] = "ks"
    """The one that varies: any key of `hillslope.parameters`, or `feedback` from 0 to 1."""
    range: tuple[float, float] | None = None
    """Its lowest and highest value, around the configured one. For `ks` it is by default a tenth
    to four times that; for any other it must be given."""
    without_feedback: Annotated[
        bool, needs("hillslope.feedback"), when_not("hillslope.diagram.parameter", "feedback")
    ] = True
    """Also trace the diagram with the feedback off."""
    confirm_folds: bool = True
    """Integrate in time on either side of each fold."""
    margin: Annotated[float, Field(ge=0.001, le=0.5), needs("hillslope.diagram.confirm_folds")] = (
        0.1
    )
    """How far either side: a share of the fold's value, or of the range if that is narrower."""


class Hillslope(Section):
    """The stable states of a vegetated hillslope."""

    READERS = by("hillslope")

    outlet: Literal["head", "gradient"] = "head"
    """`head` for a river behind a bank, or `gradient` for a fixed slope of the water table."""
    feedback: bool = True
    """Whether a shallow water table lowers LAI."""
    spacing: Annotated[float, Field(gt=0)] = 10.0
    """The longest that a cell may be (m)."""
    positions: Annotated[list[float], OneOrMore, Field(min_length=1, max_length=6)] | None = None
    """Distances from the outlet at which depth is reported (m). By default an eighth and a half
    of the length."""
    starts: Annotated[
        list[Annotated[float, Field(gt=0, lt=1)]], OneOrMore, Field(max_length=200)
    ] = [0.2, 0.4, 0.6, 0.8, 0.9, 0.98]
    """Initial states whose attractor is found: saturated thickness over the depth to the bed."""
    weather: File | None = None
    """A table of monthly or daily `rain` and `pet` (mm), to run from each attractor."""
    max_years: Annotated[int, Field(gt=0, le=100_000)] = 10_000
    """A run that has reached no attractor after this many years is reported as undecided."""
    tolerance: Annotated[float, Field(ge=1e-8, le=1e-2)] = 1e-4
    """The relative error allowed in a step of time integration."""
    steps_per_month: Annotated[int, Field(gt=0, le=4)] = 1
    """Collocation steps in each month of an annual cycle."""
    parameters: HillslopeParameters = HillslopeParameters()
    """Values that differ from the paper's."""
    climate: Climate = Climate()
    """The usual year."""
    diagram: Diagram = Diagram()
    """What varies, and how far."""
