"""A small grid, and gauged catchments on it, that several examples use."""

import numpy as np
import pandas as pd
import xarray as xr

from awrax.engine.in_memory import outputs_of
from awrax.inputs.job import open_job
from awrax.settings.config import load_config
from awrax.synthetic.example import Files
from awrax.synthetic.region import SyntheticRegion

DAYS = pd.date_range("2001-01-01", "2004-12-31")
TRUE_PARAMETERS = {
    "Pref_gridscale": 0.4,
    "K_rout_int": 0.9,
    "Kssat_scale": 0.012,
    "S_sls_hruDR": 0.4,
}
INPUTS = """\
# The inputs here are synthetic: they stand for no real place or weather.

[inputs]
landscape = "landscape.nc"
forcing = ["forcing.nc"]
"""
_GAUGES = """
[calibration]
streamflow = "streamflow.csv"  # the model's own flow under other parameters, with noise
streamflow_unit = "mm/d"
gauges = "calibration.txt"
score_from = 2002-01-01
"""
_OUT = """
[output]
path = "out"
"""


def synthetic_grid(rows: int = 18, columns: int = 24) -> dict[str, xr.Dataset]:
    region = SyntheticRegion.of_size(rows, columns)
    return {"landscape.nc": region.landscape(), "forcing.nc": region.weather(DAYS).round(1)}


def synthetic_catchments() -> dict[str, xr.Dataset]:
    """Eight cells of the example grid, as lumped catchments."""
    ids = [f"{number:03}" for number in range(1, 9)]
    picks = {
        dim: xr.DataArray(list(positions), coords={"catchment": ids})
        for dim, positions in {"latitude": range(1, 17, 2), "longitude": range(4, 20, 2)}.items()
    }
    return {name: dataset.isel(picks) for name, dataset in synthetic_grid().items()}


def synthetic_streamflow(inputs: dict[str, xr.Dataset]) -> xr.DataArray:
    """The model's own flow under `TRUE_PARAMETERS`, with errors of about 10%."""
    config = load_config({"output": {"variables": ["qtot"]}})
    job = open_job(config, inputs["landscape.nc"], inputs["forcing.nc"], TRUE_PARAMETERS)
    flow = outputs_of(job)["qtot"][0]
    noisy = flow * np.random.default_rng(0).lognormal(0, 0.1, flow.shape)
    return noisy.rename("streamflow").drop_attrs().assign_attrs(units="mm d-1")


def gauged_files(sections: str = "") -> Files:
    inputs = synthetic_catchments()
    table = (
        synthetic_streamflow(inputs).to_pandas().to_csv(float_format="%.5g", lineterminator="\n")
    )
    lists = {"calibration.txt": "001\n003\n004\n006\n008\n", "validation.txt": "002\n005\n007\n"}
    return {
        **inputs,
        **lists,
        "streamflow.csv": table,
        "config.toml": INPUTS + _GAUGES + sections + _OUT,
    }
