"""Inputs for tests: the reference cases, and synthetic ones drawn from a seed."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from awrax_kernels.awral import variables
from awrax_kernels.awral.physics import PHYSICS
from awrax_kernels.core.variables import in_use

# With every option off.
STATES, OUTPUTS = (in_use(t, PHYSICS["v5"]) for t in (variables.STATES, variables.OUTPUTS))
TESTS = Path(__file__).parent
ROOT = TESTS.parent
REFERENCE, SHARED = TESTS / "reference", ROOT.parent / "shared"


class Case(NamedTuple):
    parameters: dict
    landscape: dict
    forcing: dict
    day_of_year: np.ndarray

    def days(self, selection):
        forcing = {name: values[selection] for name, values in self.forcing.items()}
        return self._replace(forcing=forcing, day_of_year=self.day_of_year[selection])


def reference_parameters(version):
    """For the files, whose slopes are in percent but went into the Bureau's program as they are."""
    published = json.loads((REFERENCE / version / "parameters.json").read_text())
    return published | {"slope_coeff": 100 * published["slope_coeff"]}


def reference_case(version, dtype="float64"):
    """A reference case's land cells as arrays, and the Bureau's results for them."""
    landscape, forcing, expected = (
        xr.load_dataset(REFERENCE / version / f"{name}.nc").stack(cell=("latitude", "longitude"))
        for name in ("landscape", "forcing", "expected")
    )
    land = np.isfinite(landscape.f_tree.values)

    def packed(dataset, *extra):
        return {name: dataset[name].values[..., land].astype(dtype) for name in (*dataset, *extra)}

    maps = packed(landscape, "latitude")
    maps["hypsometric_percentile"] = landscape.hypsometric_percentile.values
    parameters = json.loads((REFERENCE / version / "parameters.json").read_text())
    case = Case(parameters, maps, packed(forcing), forcing.time.dt.dayofyear.values)
    return case, packed(expected)


# Tables 2 and 3 of the report.
RANGES = {
    "alb_dry": (0.1, 0.5), "alb_wet": (0.1, 0.5), "w0ref_alb": (0.2, 0.5), "Vc": (0.05, 1),
    "cGsmax": (0.02, 0.05), "S_sls": (0.03, 0.8), "FsoilEmax": (0.2, 1), "w0limE": (0.6, 0.9),
    "Us0": (1, 7), "Ud0": (0.001, 10), "wslimU": (0.15, 0.5), "wdlimU": (0.15, 0.5),
    "RD": (0.5, 20), "LAIref": (1.3, 2.5), "SLA": (0.7, 70), "Tgrow": (20, 1000),
    "Tsenc": (10, 200),
}  # fmt: skip
RANGES = {f"{name}_{hru}": span for name, span in RANGES.items() for hru in ("hruSR", "hruDR")} | {
    "ER_frac_ref_hruDR": (0.04, 0.25), "hveg_hruSR": (0.1, 50), "Pref_gridscale": (0.1, 3),
    "S0max_scale": (0.5, 3), "Ssmax_scale": (0.5, 3), "Sdmax_scale": (0.5, 1),
    "K0sat_scale": (0.1, 10), "Kssat_scale": (0.01, 10), "Kdsat_scale": (0.01, 1),
    "slope_coeff": (0.01, 1), "Kr_coeff": (0.01, 1), "ne_scale": (0.01, 1),
    "K_gw_scale": (0.01, 10), "K_rout_int": (0.05, 3), "K_rout_scale": (0.05, 3),
}  # fmt: skip


def random_case(seed, cells=48, days=120, extreme=False, daily_wind=False):
    """Synthetic cells with a parameter set each. `extreme` adds the edges of every input."""
    random = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), cells))

    def sometimes(values, edge):
        return np.where(random.random(np.shape(values)) < 0.15 * extreme, edge, values)

    rises = sometimes(random.exponential(1, (11, cells)) * spread(0.05, 40), 0)
    landscape = {
        "latitude": random.uniform(-1, 1, cells) * (90 if extreme else 60),
        "f_tree": sometimes(sometimes(random.random(cells), 0), 1),
        "lai_max": sometimes(spread(0.2, 8), 0),
        "hveg_dr": sometimes(spread(2, 60), 0),
        "slope": sometimes(spread(0.05, 40), 0),
        **{name: spread(0.03, 0.3) for name in ("s0fracAWC", "ssfracAWC", "sdfracAWC", "ne")},
        "k0sat": spread(60, 3000),
        **{name: spread(0.5, 3000) for name in ("kssat", "kdsat")},
        "k_gw": sometimes(spread(1e-4, 1), 0),
        "meanPET": spread(1, 8),
        "windspeed": sometimes(spread(0.5, 6), 0),
        "pref": spread(20, 300),
        "height": 200 + np.cumsum(rises, axis=0),
        "hypsometric_percentile": np.array([0, 1, 2, 5, 10, 20, 40, 60, 75, 90, 100.0]),
    }
    shape = days, cells
    tmin = random.uniform(-45, 38, shape) if extreme else random.uniform(-5, 25, shape)
    forcing = {
        "precip": sometimes(random.exponential(25, shape) * (random.random(shape) < 0.3), 900),
        "solar": sometimes(random.uniform(1, 32, shape), -2),
        "tmin": tmin,
        "tmax": tmin + sometimes(random.uniform(1, 18, shape), -4),
    }
    if daily_wind:
        forcing["wind"] = sometimes(random.uniform(0.2, 25 if extreme else 8, shape), 0)
    parameters = {name: spread(*span) for name, span in RANGES.items()}
    return Case(parameters, landscape, forcing, (random.integers(366) + np.arange(days)) % 366 + 1)
