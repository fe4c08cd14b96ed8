"""The config section of `pretrain`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from awrax.base.keys import OneOrMore, Section
from awrax.settings.base import Count, File
from awrax.settings.effects import Need, Pinned, by

_PINNED = Pinned("pretrain")
_OF_MAPS = Need(lambda s: s.table.means, "without means")


class Source(Section):
    """Places that share their files, as `[pretrain.sources.mopex]`."""

    READERS = by("pretrain")

    inputs: dict[str, Any] = {}
    """Its daily weather and its land, with the keys of `[inputs]`, as `inputs.forcing = "a.nc"`."""
    calibration: dict[str, Any] = {}
    """What was observed, with the keys of `[calibration]`: `streamflow`, `et`, `gauges`,
    `streamflow_unit` and `water_year_start`."""
    period: dict[str, Any] = {}
    """The days that are used, with the keys of `[period]`. By default all."""
    totals: dict[Literal["precip", "pet", "tmean", "solar"], File] = {}
    """In place of `inputs.forcing`: files of monthly or annual weather, as `{precip = "rain.csv"}`.
    Their days are stand-ins, from `pretrain.stations`."""
    maps: Annotated[list[File], OneOrMore] = []
    """netCDF maps. A site takes from them any predictor that it lacks."""
    means: dict[Literal["precip", "streamflow", "et", "recharge"], str] = {}
    """To train on `maps` themselves: their variables that hold long-term means, as
    `{precip = "rain", recharge = "recharge_p50"}`. The days are stand-ins."""
    cells: Annotated[Count, _OF_MAPS] = 600
    """How many cells of those maps are used. They are drawn at random."""
    columns: dict[str, str] = {}
    """What `inputs.attributes` calls a predictor, as `{kssat = "conductivity"}`."""
    weight: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    """How often each of its places is drawn, beside those of other sources."""

    @model_validator(mode="after")
    def _one_weather(self) -> Self:
        if sum(map(bool, ("forcing" in self.inputs, self.totals, self.means))) != 1:
            raise ValueError("give one of inputs.forcing, totals and means")
        if "precip" not in (self.totals or self.means or ["precip"]):
            raise ValueError("totals and means need precip")
        if self.means and (len(self.means) < 2 or not self.maps):
            raise ValueError("means needs maps, and one of streamflow, et and recharge")
        return self


class Pretrain(Section):
    """How a pretrained set is trained, and on what."""

    READERS = by("pretrain")

    sources: dict[str, Source] = {}
    """The training data by name. By default, the config's own `[inputs]` and `[calibration]`."""
    stations: File | None = None
    """A year or more of daily `precip`, `tmax` and `tmin` at stations, to make stand-in days from.
    Places that have no temperature are also trained with theirs."""
    predictors: Annotated[list[str] | None, OneOrMore, _PINNED] = None
    """What the networks see beside the climate: landscape layers, `area`, or any number in
    `inputs.attributes`. By default those of `pretrained-2` that the sources have."""
    score: Annotated[Literal["blend", "nse", "kge"], _PINNED] = "blend"
    """What is raised at each gauge. `blend` is NSE, with lesser weights on low flows and volume."""
    members: Annotated[int, Field(ge=2, le=100), _PINNED] = 10
    """How many networks are trained. Each is scored on the fold of places that it leaves out."""
    block_km: Annotated[float, Field(gt=0, le=20_000), _PINNED] = 150.0
    """Places in a group up to this wide share a fold."""
    regional_km: Annotated[float, Field(ge=0, le=20_000), _PINNED] = 200.0
    """Over what distance a place takes after the gauges around it. 0 leaves its location out."""
    steps: Annotated[int, Field(gt=0, le=1_000_000), _PINNED] = 1000
    """Steps of each member's training."""
    seed: Annotated[int, Field(ge=0), _PINNED] = 0
    """For the first weights, and the stretches that are drawn."""
    credit: str = ""
    """Who made the data. It is kept in the set."""
