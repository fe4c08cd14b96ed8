"""The examples of `watertable`."""

import numpy as np
import pandas as pd
import xarray as xr

from awrax.synthetic.example import Example, Files
from awrax.synthetic.region import SyntheticRegion

TRUE_WELL = {"lateral_conductance": 0.002, "external_depth": 1.4}

_OUT = """
[output]
path = "out"
"""
_PAPER = """\
# The two soils of Figure 7 in Laio et al. (2009). The storms are synthetic.

[watertable]
storm_rate = 0.3     # storms a day
storm_depth = 20     # mm
interception = 0     # mm
transpiration = 5    # mm/d
root_depth = 0.3     # m
external_depth = 2   # m; the lateral conductance follows the soil: 3.7e-3 and 7.9e-4 a day

[watertable.cases]
"loamy sand" = { texture = "loamy sand" }
loam = { texture = "loam" }
"""
_FIT = f"""\
# The well is synthetic: the model's own water table, read weekly with an error of 2 cm, under
# {", ".join(f"{name} = {value}" for name, value in TRUE_WELL.items())}.

[watertable]
texture = "loam"
interception = 0
transpiration = 5
root_depth = 0.3
rain = "well.csv"
rain_estimator = "wet_days"  # this rain has at most one storm a day
observed = "well.csv"
free = ["lateral_conductance", "external_depth"]

[watertable.cases]
"synthetic well" = {{}}
"""
_MAP = """\
# The inputs here are synthetic: they stand for no real place or weather.

[inputs]
landscape = "landscape.nc"  # land, potential evaporation and tree cover
forcing = ["rain.nc"]

[watertable]
maps = "maps.nc"  # sand, clay and external_depth
interception = 1  # mm
"""


def _well() -> Files:
    import jax

    from awrax.jobs.watertable.experiments import under_rain
    from awrax_kernels.watertable import make_parameters

    random = np.random.default_rng(0)
    days = pd.date_range("1981-01-01", "2020-12-31", name="date")
    rain = pd.Series(random.exponential(16, len(days)) * (random.random(len(days)) < 0.2), days)
    with jax.enable_x64(True):
        site = jax.tree.map(np.float64, make_parameters("loam", **TRUE_WELL))
        site = site._replace(storm_rate=np.float64(0.2), storm_depth=np.float64(16))
        depth = under_rain(site, rain.rename_axis("time"), 1.2).values
    read = pd.Series(depth + random.normal(0, 0.02, len(days)), days)[::7]
    table = pd.DataFrame({"rain (mm)": rain.round(1), "depth (m)": read.round(3)})
    return {"well.csv": table.to_csv(lineterminator="\n"), "config.toml": _FIT + _OUT}


def synthetic_maps(landscape: xr.Dataset) -> xr.Dataset:
    """Finer soils where it is wet, and drains that lie deeper where it is steep."""
    maps = {
        "sand": (66 - 45 * landscape["f_tree"], "percent"),
        "clay": (8 + 22 * landscape["f_tree"], "percent"),
        "external_depth": (1 + 0.15 * landscape["slope"], "m"),
    }
    layers = {name: each.drop_attrs().assign_attrs(units=u) for name, (each, u) in maps.items()}
    return xr.Dataset(layers, attrs={"title": "Synthetic soils and drains"})


def _region() -> Files:
    region = SyntheticRegion.of_size(18, 24)
    landscape = region.landscape()
    return {
        "landscape.nc": landscape,
        "rain.nc": region.weather(pd.date_range("2001-01-01", "2010-12-31"))[["precip"]].round(1),
        "maps.nc": synthetic_maps(landscape),
        "config.toml": _MAP + _OUT,
    }


EXAMPLES = {
    "watertable": Example(
        "watertable",
        "A water table under random rain, in two soils",
        lambda: {"config.toml": _PAPER + _OUT},
    ),
    "watertable-fit": Example("watertable", "Fit that water table to a well's readings", _well),
    "watertable-map": Example("watertable", "Maps of groundwater dependence", _region),
}
