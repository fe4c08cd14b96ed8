"""What a model's step is told of the day."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
from jax import Array

from awrax_kernels._numerics import greater
from awrax_kernels.core.networks import Network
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
    networks: Mapping[str, Network]
    memory: dict[str, Array]
    """The networks' stores, which `revised` advances."""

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

    def revised(
        self, process: str, flux: Array, limit: Array, area: str = "", **inputs: Array
    ) -> Array:
        """A flux (mm) as any network would have it, up to the `limit` that the water allows.

        `inputs` are those that the `Process` declares, each scaled to about 1.
        """
        if not (network := self.networks.get(process)):
            return flux
        known = {"flux": flux, "available": limit}

        def value(name: str) -> Array:
            if name == "temperature":
                return self.temperature / 10
            if name in inputs:
                return inputs[name]
            return scaled_depth(known[name] if name in known else getattr(self, name))

        names, seen = network.memory(area), [value(name) for name in network.keys["inputs"]]
        flux, memory = network.revised(flux, limit, seen, [self.memory[name] for name in names])
        self.memory.update(zip(names, memory, strict=True))
        return flux


def scaled_depth(depth: Array) -> Array:
    """From mm to a network's input, so that neither drizzle nor a flood is lost on it."""
    return jnp.log(1 + greater(depth, 0.0))
