"""The config section of `watertable`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import File
from awrax.settings.effects import (
    WATERTABLE_MAPS,
    WATERTABLE_RAIN,
    Need,
    by,
    needs,
    not_replaced_in,
)
from awrax_kernels._textures import TEXTURES
from awrax_kernels.core.arguments import refuse_unknown

Percent = Annotated[float, Field(ge=0, le=100)]
Saturation = Annotated[float, Field(ge=0, le=1)]
_WELL = needs("watertable.observed")
_ONE_SITE = Need(lambda s: not WATERTABLE_MAPS.holds(s), "in maps, being for one site")


def _parameter_names(names: list[str]) -> list[str]:
    # Every command imports this module, and the model's solvers are slow to import.
    from awrax_kernels.watertable.parameters import PARAMETERS

    refuse_unknown("parameter", names, PARAMETERS)
    return list(dict.fromkeys(names))


def _texture_class(name: str) -> str:
    name = name.lower().replace("_", " ").replace("-", " ").strip()
    refuse_unknown("texture", [name], TEXTURES)
    return name


def _deepening(pairs: list[tuple[float, float]]) -> list[tuple[float, float]]:
    depths = [depth for depth, _ in pairs]
    if depths != sorted(set(depths)) or depths[0] < 0:
        raise ValueError("depths must increase, from 0 or more")
    return pairs


class Site(Section):
    READERS = by("watertable")

    texture: Annotated[str, AfterValidator(_texture_class)] | None = None
    """A USDA class, such as `"loam"`. By default loamy sand."""
    sand: Percent | None = None
    """Percent by mass. With `clay`, it gives the soil in place of `texture`."""
    clay: Percent | None = None
    """Percent by mass."""
    porosity: float | None = None
    """Effective porosity. This and the next four replace the value of the soil above."""
    air_entry: float | None = None
    """Air-entry suction in mm, positive."""
    pore_index: float | None = None
    """The Brooks-Corey pore-size index."""
    conductivity: float | None = None
    """Saturated conductivity in mm/d."""
    residual: float | None = None
    """Residual water content. It enters only the critical depth."""
    storm_rate: float | None = None
    """Storms in a day. By default from the rain, or else 0.3."""
    storm_depth: float | None = None
    """The mean depth of a storm in mm. By default from the rain, or else 20."""
    interception: float | None = None
    """The mm of each storm that the canopy holds. By default 0."""
    transpiration: float | None = None
    """Potential transpiration in mm/d. By default the landscape's `meanPET`, or else 5."""
    root_depth: float | None = None
    """The mean depth of roots in m. By default from the landscape's `f_tree`, or else 0.3."""
    external_depth: float | None = None
    """The level of the nearby water body, in m below the ground. By default 2."""
    lateral_conductance: float | None = None
    """Lateral flow for each unit of head, in 1/d. By default `conductivity` over 400 m."""
    reach: Annotated[float, Field(gt=0, le=200)] | None = None
    """The depth in m that roots reach. By default three times `root_depth`."""
    moisture: (
        Annotated[list[tuple[float, Saturation]], Field(min_length=1), AfterValidator(_deepening)]
        | None
    ) = None
    """The low-moisture zone's mean saturation, for some depths in m of its base, as
    `[[0, 0.25], [1, 0.2]]`. By default it is derived from the zone's water balance."""

    @model_validator(mode="after")
    def _one_soil(self) -> Self:
        if self.texture and (self.sand is not None or self.clay is not None):
            raise ValueError("give texture, or sand and clay, not both")
        return self


class Watertable(Site):
    """The distribution of a water table under random rain. It is mapped if `inputs.forcing`,
    `inputs.landscape` or `maps` is given, and is otherwise found for one site."""

    READERS = by("watertable", not_replaced_in("watertable.cases"))

    cases: Annotated[dict[str, Site], Field(max_length=12)] = {}
    """Variants by name, each changing any of the keys above, as `{dry = {storm_rate = 0.1}}`."""
    maps: Annotated[File | None, by("watertable")] = None
    """netCDF or zarr, with a map for any of the keys from `sand` to `lateral_conductance`."""
    rain: Annotated[File | None, by("watertable")] = None
    """For a site: a table of dates and daily rain in mm."""
    rain_column: Annotated[str | None, by("watertable", needs("watertable.rain"))] = None
    """Its header. By default `rain`, or a name that `precip` is recognised by."""
    rain_estimator: Annotated[Literal["moments", "wet_days"], by("watertable", WATERTABLE_RAIN)] = (
        "moments"
    )
    """Storms from the mean and variance of daily rain (`moments`), or from its `wet_days`."""
    observed: Annotated[File | None, by("watertable")] = None
    """For a site: a table of dates and depths to water in m, which `free` is fitted to."""
    observed_column: Annotated[str, by("watertable", _WELL)] = "depth"
    """Its header."""
    ground_level: Annotated[
        Annotated[float, Field(ge=-500, le=9000)] | None, by("watertable", _WELL)
    ] = None
    """If set, `observed` holds water levels, on the datum that this height in m is on."""
    observation_error: Annotated[float, Field(ge=0.001, le=10), by("watertable", _WELL)] = 0.02
    """The standard deviation of a reading's error in m."""
    free: Annotated[list[str], OneOrMore, AfterValidator(_parameter_names), by("watertable")] = [
        "lateral_conductance",
        "external_depth",
    ]
    """The parameters that are fitted. With none, the observations are only compared."""
    storms: Annotated[int, Field(ge=0, le=100_000_000), by("watertable", _ONE_SITE)] = 250_000
    """For a site: how many storms are simulated to check the density. 0 skips the check."""
    seed: Annotated[
        int,
        Field(ge=0, lt=2**32),
        by("watertable", _ONE_SITE, needs("watertable.storms", "watertable.observed")),
    ] = 0
    """For those storms, and for the starting points of a fit."""
    richards: Annotated[bool, by("watertable", _ONE_SITE)] = True
    """For a site: whether to compare with the numerical solution of Richards' equation."""
    sweep: Annotated[bool, by("watertable", _ONE_SITE)] = True
    """For a site: whether to sweep the texture triangle."""
