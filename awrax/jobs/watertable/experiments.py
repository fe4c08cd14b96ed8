"""What a site's distribution is compared with: simulations, Richards' equation, other soils."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from awrax.jobs.watertable.batches import statistics_of_many
from awrax.jobs.watertable.cases import Case
from awrax.settings.watertable import Watertable
from awrax_kernels.watertable import Parameters, Storms, random_storms, simulate, steady_profiles
from awrax_kernels.watertable.parameters import (
    MM_PER_M,
    lacks_field_capacity,
    soil_of_mixture,
    usual_conductance,
)
from awrax_kernels.watertable.richards import numerical_distribution
from awrax_kernels.watertable.summary import RESOLVED

Curves = Mapping[str, np.ndarray]

BLOCK = 2**14  # storms that are simulated at once
SHOWN_STORMS = 500
SWEEP_STEP = 2.0  # percent


def against_simulation(
    site: Parameters,
    curves: Curves,
    start: float,
    settings: Watertable,
    after_block: Callable[[int], None],
) -> dict[str, Any]:
    """Count a long simulation's depths on the mesh, and keep its first storms."""
    above, shown = np.zeros(len(curves["depth"])), {}
    key = jax.random.key(settings.seed)
    for first in range(0, settings.storms, BLOCK):
        storms = jax.device_get(random_storms(jax.random.fold_in(key, first), site, BLOCK))
        path = jax.device_get(simulate(site, storms, np.float64(start)))
        depths = path.after_drying[: settings.storms - first]
        above += np.searchsorted(np.sort(depths), curves["depth"], side="right")
        start = depths[-1]
        if not first:
            days = np.append(0, np.cumsum(storms.dry_days[: SHOWN_STORMS - 1]))
            shown = {
                "storm_day": ("storm", days),
                "depth_after_storm": ("storm", path.after_storm[:SHOWN_STORMS]),
                "depth_after_drying": ("storm", path.after_drying[:SHOWN_STORMS]),
            }
        after_block(first + len(depths))
    simulated = above / settings.storms
    return shown | {
        "simulated_probability": ("level", simulated),
        "ks_distance": _distance(curves, simulated),
    }


def under_rain(site: Parameters, rain: pd.Series, start: float) -> xr.DataArray:
    """The depth at the end of each day, with a day's rain as one storm at its start."""
    daily, depths = rain.fillna(0).to_numpy(), []
    for first in range(0, len(daily), BLOCK):
        storms = Storms(np.resize(daily[first:], BLOCK), np.ones(BLOCK))
        depths.append(np.asarray(simulate(site, storms, np.float64(start)).after_drying))
        start = depths[-1][-1]
    return xr.DataArray(np.concatenate(depths)[: len(daily)], {"time": rain.index})


def against_richards(site: Parameters, curves: Curves) -> dict[str, Any]:
    """The numerical counterpart of each approximation, or nothing if the solver fails."""
    profiles = jax.device_get(steady_profiles(site))
    if not profiles.solved:
        return {}
    steady = jax.device_get(numerical_distribution(site, profiles))
    fronts = curves["depth"] - site.air_entry / MM_PER_M
    edges = np.append(steady.levels.front, steady.bound)
    probability = np.interp(fronts, edges, np.append(0, np.cumsum(np.exp(steady.log_mass))))
    yields = np.interp(fronts, profiles.midpoints, profiles.specific_yield)
    tops = np.interp(fronts, profiles.front, profiles.zero_flux_depth)
    evenly = np.linspace(fronts[0], fronts[-1], 2000)
    error = np.interp(evenly, fronts, curves["specific_yield"] - yields)
    return {
        "numerical_probability": ("level", probability),
        "numerical_specific_yield": ("level", yields),
        "numerical_zero_flux_depth": ("level", tops),
        "numerical_critical_depth": profiles.critical_depth,
        "numerical_ks_distance": _distance(curves, probability),
        "specific_yield_error": np.sqrt(np.mean(error**2)),
    }


def over_textures(case: Case, threads: int) -> dict[str, xr.DataArray]:
    """The case on every soil of the texture triangle: the paper's Figures 5 and 8."""
    percents = np.arange(0, 100 + SWEEP_STEP, SWEEP_STEP)
    sand, clay = (each.ravel() for each in np.meshgrid(percents, percents))
    soil = jax.device_get(soil_of_mixture(sand, clay))
    sites = case.site._replace(**soil)
    if "lateral_conductance" not in case.given:
        sites = sites._replace(lateral_conductance=usual_conductance(sites.conductivity))
    valid = (sand + clay <= 100) & ~lacks_field_capacity(sites.conductivity, sites.transpiration)
    found = statistics_of_many(sites, case.reach, valid, threads)
    found["variation"] = found["std_depth"] / found["mean_depth"]
    return {
        f"sweep_{name}": xr.DataArray(
            found[name].reshape(len(percents), -1), [("clay", percents), ("sand", percents)]
        )
        for name in ("critical_depth", "mean_depth", "variation", "p_within_reach")
    }


def _distance(curves: Curves, probability: np.ndarray) -> float:
    """Kolmogorov-Smirnov, on the mesh, short of its unresolved end."""
    resolved = curves["depth"] < curves["depth"][-1] - RESOLVED
    return float(np.abs(probability - curves["probability"])[resolved].max(initial=0))
