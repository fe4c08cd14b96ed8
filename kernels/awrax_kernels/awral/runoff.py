"""Infiltration and surface runoff (equations 1, 11-15)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from awrax_kernels._numerics import greater, lesser

# Equation 1 is infinite on flat ground, and negative for tight soil on steep ground.
LEAST_SLOPE = 1e-3  # percent
LEAST_REFERENCE_PRECIPITATION = 1e-3  # mm d-1
LEAST_WETNESS = 1e-3


class WetArea(NamedTuple):
    """Soil depth varies within a cell, so thin soils fill, and shed rain, before the rest."""

    largest: Array
    power: Array
    deep_weight: Array


class Wetting(NamedTuple):
    """Its three parameters, in the order of their declaration."""

    intake_decline: Array
    storm_weight: Array
    top_weight: Array

    def intake(self, shallow_wetness: Array) -> Array:
        """A scale on the reference precipitation, which is 1 for soil that is half full."""
        return jnp.exp(self.intake_decline * (0.5 - lesser(shallow_wetness, 1.0)))

    def added(self, top_wetness: Array, storm: Array) -> Array:
        """To the wet area's wetness. The `storm` is a share of the shallow soil's capacity."""
        return self.storm_weight * storm + self.top_weight * (lesser(top_wetness, 1.5) - 0.5)


def wet_share(
    area: WetArea, shallow_wetness: Array, deep_wetness: Array, added: Array | None = None
) -> Array:
    """The share of an HRU whose soil is full: a power of its wetness, as in HBV."""
    wetness = shallow_wetness + area.deep_weight * (deep_wetness - shallow_wetness)
    if added is not None:
        wetness += added
    return area.largest * jnp.exp(
        area.power * jnp.log(greater(lesser(wetness, 1.0), LEAST_WETNESS))
    )


def reference_precipitation(
    top_conductivity: Array, slope: Array, natural_log: bool = False
) -> Array:
    """Equation 1 before its scale (mm d-1), from slope in percent.

    The Bureau's map follows the base-10 logarithm. Edition 1's parameters need the natural one.
    """
    logarithm = jnp.log if natural_log else jnp.log10
    return 20 * (2 + logarithm(top_conductivity / jnp.maximum(slope, LEAST_SLOPE)))


def infiltration(net_rain: Array, saturated_fraction: Array, reference: Array) -> Array:
    """What equations 13 and 14 leave of the net rain (mm). The rest runs off."""
    accepted = reference * jnp.tanh(net_rain / reference)
    return (1 - saturated_fraction) * lesser(accepted, net_rain)
