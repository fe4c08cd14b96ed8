"""Dormant plants and frozen ground, from a running mean of air temperature."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

DORMANCY_SPREAD = 4.0  # K
FROST_SPREAD = 3.0  # K


class Seasons(NamedTuple):
    """A cell's parameters, in the units of `PARAMETERS`."""

    rate: Array
    """1 / warmth_days (d-1)."""
    growth_temperature: Array
    dormant_share: Array
    frost_temperature: Array
    frost_share: Array


def colder_than(threshold: Array, temperature: Array, spread: Array | float) -> Array:
    """A rounded step from 1 in the cold to 0 in the warm."""
    return (1 - jnp.tanh((temperature - threshold) / spread)) / 2


def update_running_mean(seasons: Seasons, running_mean: Array, temperature: Array) -> Array:
    """The running mean of air temperature (degC)."""
    return running_mean + seasons.rate * (temperature - running_mean)


def active_share(seasons: Seasons, running_mean: Array) -> Array:
    """The share of the canopy that transpires."""
    asleep = colder_than(seasons.growth_temperature, running_mean, DORMANCY_SPREAD)
    return 1 - seasons.dormant_share * asleep


def frozen_share(seasons: Seasons, running_mean: Array) -> Array:
    """The share of the ground that frost seals."""
    return seasons.frost_share * colder_than(seasons.frost_temperature, running_mean, FROST_SPREAD)
