"""A source of parameters chooses the processes, the landscape and the spin-up that they need."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from awrax.base.calendars import Calendar
from awrax.base.progress import log
from awrax.inputs.constants import constant_landscape, warn_of_unused_columns
from awrax.inputs.formats.raw import Found
from awrax.inputs.landscape.maps import Landscape, Wanted, read_landscape
from awrax.inputs.landscape.other_models import has_every_layer, own_maps
from awrax.inputs.parameters.pretrained import options
from awrax.inputs.parameters.pretrained.climate import Climate, measured_climate, stored_climate
from awrax.inputs.parameters.pretrained.fields import mapped
from awrax.inputs.parameters.pretrained.survey import Known, surveyed_landscape
from awrax.inputs.parameters.sets import GivenParameters, Parameters, fitted_climate
from awrax.inputs.weather.forcing import Forcing
from awrax.settings.config import Config
from awrax_kernels.awral.physics import PHYSICS
from awrax_kernels.weather.variables import has_daily_wind

PLACE = ("latitude", "elevation")


@dataclass
class ParameterSource:
    """Values, files, fits and mappings, which take the user's landscape and options as they are."""

    given: GivenParameters | None = None
    state: xr.Dataset | None = None
    begun: xr.Dataset | None = None

    def configured(self, config: Config, found: Found) -> Config:
        if idle := [
            f"model.{k}" for k in ("climate", "spread") if getattr(config.settings.model, k)
        ]:
            needed = 'model.parameters = "pretrained-2"'
            log.warning("%s: %s has no effect without %s", config.label, ", ".join(idle), needed)
        return config

    def stated_landscape(
        self, config: Config, given: xr.Dataset | None, rain: xr.DataArray, found: Found
    ) -> xr.Dataset | None:
        """Any layers that are in no file."""
        warn_of_unused_columns(config, given)
        if given is None:
            return constant_landscape(config, rain, has_daily_wind(found), found.get("pet", ()))
        return given

    def landscape(self, config: Config, wanted: Wanted) -> tuple[Landscape, Known]:
        """The model's, and any layers of the user's that reach it only through the parameters."""
        return read_landscape(config, wanted), {}

    def fields(
        self, config: Config, land: Landscape, known: Known, forcing: Forcing
    ) -> tuple[Landscape, Parameters | None, Climate | None]:
        """The finished landscape, any values in place of the defaults, and their climate."""
        chosen = self.given is not None or config.settings.model.parameters or config.calibrating
        if not (chosen or land.is_bureaus):
            log.warning(
                "the published parameters were fitted to the Bureau's maps, and give poor flow "
                'with others; set model.parameters = "pretrained-2", or calibrate them'
            )
        return land, None, None

    def with_spinup(
        self, config: Config, forcing: Forcing, first: int, calendar: Calendar
    ) -> Config:
        return config


class PretrainedSet(ParameterSource):
    """Parameters from the climate, for the set's own landscape and processes."""

    def configured(self, config: Config, found: Found) -> Config:
        return options.for_weather(config, found)

    def stated_landscape(
        self, config: Config, given: xr.Dataset | None, rain: xr.DataArray, found: Found
    ) -> xr.Dataset | None:
        return given

    def landscape(self, config: Config, wanted: Wanted) -> tuple[Landscape, Known]:
        return surveyed_landscape(config, wanted)

    def fields(
        self, config: Config, land: Landscape, known: Known, forcing: Forcing
    ) -> tuple[Landscape, Parameters | None, Climate | None]:
        if not config.pretrained_set.networks:  # it is about to be trained on these inputs
            return land, None, None
        climate = stored_climate(config, self.begun, self.state, land.domain) or measured_climate(
            config, forcing, land.domain, fitted_climate(config, self.given)
        )
        return *mapped(config, land, climate, known, forcing), climate

    with_spinup = staticmethod(options.with_spinup)


class OtherModel(ParameterSource):
    """A model that needs none of AWRA-L's layers. Where all are given, a mapping can see them."""

    def stated_landscape(
        self, config: Config, given: xr.Dataset | None, rain: xr.DataArray, found: Found
    ) -> xr.Dataset | None:
        stated = config.settings.inputs.landscape
        names = {*stated} - {*PLACE, "longitude"} if isinstance(stated, dict) else None
        is_survey = names is not None and (not names or "area" in names)  # and so not AWRA-L's
        if is_survey or "catchment" not in rain.coords:
            return given
        return super().stated_landscape(config, given, rain, found)

    def landscape(self, config: Config, wanted: Wanted) -> tuple[Landscape, Known]:
        if has_every_layer(config, wanted):
            land = read_landscape(config, wanted)
        else:
            land = surveyed_landscape(config, wanted)[0]
            land = land._replace(maps={k: v for k, v in land.maps.items() if k in PLACE})
        return land._replace(maps=land.maps | own_maps(config, wanted, land.domain)), {}

    def fields(
        self, config: Config, land: Landscape, known: Known, forcing: Forcing
    ) -> tuple[Landscape, Parameters | None, Climate | None]:
        if self.given is None and not (config.settings.model.parameters or config.calibrating):
            log.warning("%s runs with its default parameters; calibrate them", config.model)
        return land, None, None


def source_of(config: Config, *given: Any) -> ParameterSource:
    if config.settings.model.physics not in PHYSICS:
        return OtherModel(*given)
    return (PretrainedSet if config.pretrained else ParameterSource)(*given)
