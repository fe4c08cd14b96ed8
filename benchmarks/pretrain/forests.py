"""What clearing trees does to flow in the catchments that Zhang et al. (2001) gathered."""

import numpy as np

TREE_COVERS = (0.9, 0.1)
# The coefficient of plant-available water, and the yearly potential evaporation (mm).
FOREST, GRASS = (2.0, 1410.0), (0.5, 1100.0)


def zhang_gain(rain: np.ndarray) -> np.ndarray:
    """The flow that is gained from the first of `TREE_COVERS` to the second. Both are in mm d-1."""
    yearly = 365.25 * rain
    forest, grass = (
        (1 + water * energy / yearly) / (1 + water * energy / yearly + yearly / energy)
        for water, energy in (FOREST, GRASS)
    )
    return rain * (forest - grass) * (TREE_COVERS[0] - TREE_COVERS[1])
