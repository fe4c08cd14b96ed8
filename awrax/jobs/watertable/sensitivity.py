"""A site with one parameter changed: the paper's Figures 4, 9 and 10."""

import jax
import numpy as np

from awrax_kernels.watertable import Parameters, distribution, steady_profiles

_FACTORS = {
    "storm_rate": (2 / 3, 1, 4 / 3),
    "storm_depth": (3 / 4, 1, 5 / 4),
    "root_depth": (1 / 3, 1, 4 / 3),
}

Curve = tuple[np.ndarray, np.ndarray]


def varied_densities(site: Parameters) -> dict[str, list[tuple[float, Curve]]]:
    """For each parameter and value: depths, and the probability above each."""
    varied: dict[str, list[tuple[float, Curve]]] = {name: [] for name in _FACTORS}
    for name, factors in _FACTORS.items():
        for value in getattr(site, name) * np.array(factors):
            steady = distribution(site._replace(**{name: value}))
            varied[name].append((value, jax.device_get((steady.edges, steady.cumulative))))
    return varied


def critical_depths(site: Parameters) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Root depths, with the critical depth by equation 21 and by Richards' equation."""
    roots = np.linspace(0.05, max(0.6, float(site.root_depth)), 12)
    sites = [site._replace(root_depth=depth) for depth in roots]
    approximate = [distribution(each).column.critical_depth for each in sites]
    solutions = [jax.device_get(steady_profiles(each)) for each in sites]
    numerical = [each.critical_depth if each.solved else np.nan for each in solutions]
    return roots, np.array(approximate), np.array(numerical)
