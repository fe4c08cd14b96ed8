"""What a cell remembers of the cold: bare branches and frozen ground."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

DORMANCY_SPREAD = 4.0  # K
FROST_SPREAD = 3.0  # K
INITIAL_WARMTH = 10.0  # degC


class Memory(NamedTuple):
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


def update_warmth(memory: Memory, warmth: Array, temperature: Array) -> Array:
    """The running mean of air temperature (degC)."""
    return warmth + memory.rate * (temperature - warmth)


def active_share(memory: Memory, warmth: Array) -> Array:
    """The share of the canopy that transpires."""
    asleep = colder_than(memory.growth_temperature, warmth, DORMANCY_SPREAD)
    return 1 - memory.dormant_share * asleep


def frozen_share(memory: Memory, warmth: Array) -> Array:
    """The share of the ground that frost seals."""
    return memory.frost_share * colder_than(memory.frost_temperature, warmth, FROST_SPREAD)
