"""What a model's step is told of the day."""

from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
from jax import Array

from awrax_kernels.weather.atmosphere import Weather, mean_temperature
from awrax_kernels.weather.derived import TYPICAL_WIND, completed
from awrax_kernels.weather.meteorology import REPORT
from awrax_kernels.weather.radiation import grass_evaporation
from awrax_kernels.weather.sun import Angle, Season


@dataclass
class Day:
    """One day in one cell. `weather` has the forcing as it was given, and None for the rest."""

    weather: Weather
    season: Season
    latitude: Angle
    mean_wind: Array | None

    @property
    def precip(self) -> Array:
        """Precipitation (mm)."""
        return self.weather.precip

    @cached_property
    def pet(self) -> Array:
        """Potential evaporation (mm): the forcing's, or else Penman's over grass."""
        wind = (
            jnp.full_like(self.precip, TYPICAL_WIND) if self.mean_wind is None else self.mean_wind
        )
        return grass_evaporation(self.weather, self.season, self.latitude, wind)

    @cached_property
    def temperature(self) -> Array:
        """Mean air temperature (degC)."""
        return mean_temperature(completed(self.weather, self.season, self.latitude, REPORT))
