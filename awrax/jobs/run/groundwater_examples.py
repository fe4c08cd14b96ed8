"""A pumped regional aquifer, for `run`."""

import numpy as np
import pandas as pd
import xarray as xr

from awrax.store.schema import describe
from awrax.synthetic.catchments import DAYS, INPUTS
from awrax.synthetic.example import Example, Files
from awrax.synthetic.region import SyntheticRegion
from awrax_kernels.awral.variables import OPTIONAL_LANDSCAPE

_CONFIG = """
[model.parameters]
ne_scale = 0.5      # a specific yield near 0.06
K_gw_scale = 0.05   # slow drainage to streams
drawdown_limit = 20 # m below each cell's lowest point
storativity = 0.0005
t_eq = 2000         # days

[groundwater]
confined = true
lateral = true      # the transmissivities and the coast's fixed head are layers of the landscape
points = "wells.csv"
points_unit = "ML/d"

[period]
start = 2002-01-01

[spinup]
years = 20

[output]
path = "out"
frequency = "monthly"
variables = [
    "qtot", "etot", "head", "head_confined", "depth_to_water", "lateral_flow", "boundary_flow",
    "leakage", "pumped", "pumping_shortfall", "river_recharge", "balance_error",
]
"""


def _landscape(region: SyntheticRegion) -> xr.Dataset:
    """Thick sediments on the plains, thin ones under the range, and the sea at a head of zero."""
    landscape = region.landscape()
    plain = np.exp(-landscape["slope"] / 2)
    on_coast = landscape["f_tree"].notnull() & landscape["f_tree"].shift(longitude=-1).isnull()
    layers = {
        "transmissivity": 1 + 800 * plain,
        "transmissivity_confined": 0.1 + 2500 * plain**2,
        "fixed_head": xr.where(on_coast, 0.0, np.nan),
    }
    return landscape.assign(
        {k: (v.dims, v.values, describe(OPTIONAL_LANDSCAPE[k])) for k, v in layers.items()}
    )


def _wells() -> str:
    """A bore field in each aquifer from 2003, the shallow one for summers only, and a river."""
    rows = [("town", -34.25, 148.15, "2003-01-01", 0, 12, 0)]
    for year in 2003, 2004:
        rows.append(("farms", -34.6, 148.1, f"{year}-10-01", 150, 0, 0))
        rows.append(("farms", -34.6, 148.1, f"{year + 1}-04-01", 0, 0, 0))
    rows += [(f"river {n}", -34.8, 148 + n / 20, "2001-01-01", 0, 0, 3) for n in range(5)]
    columns = "id", "latitude", "longitude", "date", "pumping", "pumping_confined", "river_loss"
    table = pd.DataFrame(rows, columns=columns).to_csv(index=False, lineterminator="\n")
    return f"# Synthetic wells and river nodes\n{table}"


def _files() -> Files:
    region = SyntheticRegion.of_size(18, 24)
    return {
        "landscape.nc": _landscape(region),
        "forcing.nc": region.weather(DAYS).round(1),
        "wells.csv": _wells(),
        "config.toml": INPUTS + _CONFIG,
    }


EXAMPLES = {"groundwater": Example("run", "A pumped regional aquifer, in two layers", _files)}
