"""Maps that follow from other maps: equation 10, and soil from its texture.

Each gives a map as the model reads it, before its calibrated scale. Equation 1 is in `runoff`.
"""

import jax.numpy as jnp
from jax import Array

LEAST_DRAINAGE_DENSITY = 0.2  # km-1, which caps the flow length at 2500 m
ORGANIC_MATTER = 2.5  # percent by weight
LEAST_AVAILABLE_WATER = 0.02  # the regressions cross beyond the textures that they were fitted to


def saturated_conductivity(clay: Array) -> Array:
    """Dane and Puckett (1994), from percent clay to mm d-1."""
    return 7291.6 * jnp.exp(-0.144 * clay)


def available_water(sand: Array, clay: Array) -> Array:
    """The water held between 33 and 1500 kPa (m3 m-3), from percent sand and clay.

    Equations 1 and 2 of Saxton and Rawls (2006), with the organic matter of their Table 3.
    """
    s, c, organic = sand / 100, clay / 100, ORGANIC_MATTER
    dry = 0.031 - 0.024 * s + 0.487 * c + 0.068 * s * c + organic * (0.006 + 0.005 * s - 0.013 * c)
    wet = 0.299 - 0.251 * s + 0.195 * c + 0.452 * s * c + organic * (0.011 + 0.006 * s - 0.027 * c)
    wilting_point, field_capacity = 1.14 * dry - 0.02, 1.283 * wet**2 + 0.626 * wet - 0.015
    return jnp.maximum(field_capacity - wilting_point, LEAST_AVAILABLE_WATER)


def flow_length(drainage_density: Array) -> Array:
    """From a divide to its stream (m): 1 / (2 lambda_d), with the density in km-1."""
    return 1000 / (2 * jnp.maximum(drainage_density, LEAST_DRAINAGE_DENSITY))


def flow_path_drop(slope: Array, drainage_density: Array, relief: Array) -> Array:
    """An estimate of h_u (m): the mean slope (percent) over the flow length, up to the relief."""
    return jnp.minimum(slope / 100 * flow_length(drainage_density), relief)


def groundwater_coefficient(
    conductivity: Array, drainage_density: Array, depth: Array, drop: Array, porosity: Array
) -> Array:
    """Equation 10 (d-1), from m d-1, km-1, m, m and the mapped porosity."""
    return conductivity * jnp.maximum(depth, drop) / (flow_length(drainage_density) ** 2 * porosity)
