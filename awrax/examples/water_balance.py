"""The examples of `run`, `calibrate` and `evaluate`."""

import numpy as np
import pandas as pd
import xarray as xr

import awrax
from awrax._progress import log
from awrax.examples.example import Example, Files
from awrax.examples.synthetic import SyntheticRegion
from awrax_kernels.awral.variables import BASIC_WEATHER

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
_RUN = """
[period]
start = 2002-01-01
end = 2004-12-31

[spinup]
years = 7

[output]
path = "out"  # a zarr store; a name that ends in .nc gives netCDF
"""
_POINT = """\
# The weather here is synthetic: it stands for no real place.

[inputs]
forcing = "weather.csv"  # or a SILO point file, which states its own latitude

[inputs.landscape]  # layers that are left out take stand-ins, which a warning lists
latitude = -35.3
f_tree = 0.4
slope = 2
height = [560, 600, 700]
"""
_GAUGES = """
[calibration]
streamflow = "streamflow.csv"  # the model's own flow under other parameters, with noise
streamflow_unit = "mm/d"
gauges = "calibration.txt"
score_from = 2002-01-01
"""
_EVALUATE = f"""
[evaluation]
validation = "validation.txt"

[evaluation.runs]
Published = {{}}
Known = {{ {", ".join(f"{name} = {value}" for name, value in TRUE_PARAMETERS.items())} }}
"""
_OUT = """
[output]
path = "out"
"""


def _grid(rows: int = 18, columns: int = 24) -> dict[str, xr.Dataset]:
    region = SyntheticRegion.of_size(rows, columns)
    return {"landscape.nc": region.landscape(), "forcing.nc": region.weather(DAYS).round(1)}


def synthetic_catchments() -> dict[str, xr.Dataset]:
    """Eight cells of the example grid, as lumped catchments."""
    ids = [f"{number:03}" for number in range(1, 9)]
    picks = {
        dim: xr.DataArray(list(positions), coords={"catchment": ids})
        for dim, positions in {"latitude": range(1, 17, 2), "longitude": range(4, 20, 2)}.items()
    }
    return {name: dataset.isel(picks) for name, dataset in _grid().items()}


def synthetic_streamflow(inputs: dict[str, xr.Dataset]) -> xr.DataArray:
    """The model's own flow under `TRUE_PARAMETERS`, with errors of about 10%."""
    # These flows start cold on purpose, as the fits to them do, so the run's warning is hidden.
    was_disabled, log.disabled = log.disabled, True
    try:
        flow = awrax.run(
            landscape=inputs["landscape.nc"],
            forcing=inputs["forcing.nc"],
            parameters=TRUE_PARAMETERS,
            progress=False,
        )["qtot"]
    finally:
        log.disabled = was_disabled
    noisy = flow * np.random.default_rng(0).lognormal(0, 0.1, flow.shape)
    return noisy.rename("streamflow").drop_attrs().assign_attrs(units="mm d-1")


def _gauged(config: str) -> Files:
    inputs = synthetic_catchments()
    table = (
        synthetic_streamflow(inputs).to_pandas().to_csv(float_format="%.5g", lineterminator="\n")
    )
    lists = {"calibration.txt": "001\n003\n004\n006\n008\n", "validation.txt": "002\n005\n007\n"}
    return {**inputs, **lists, "streamflow.csv": table, "config.toml": INPUTS + _GAUGES + config}


def _point() -> Files:
    weather = synthetic_catchments()["forcing.nc"].isel(catchment=5).reset_coords(drop=True)
    table = weather.to_pandas().rename_axis("date")[list(BASIC_WEATHER)]
    table.columns = [f"{name} ({weather[name].attrs['units']})" for name in table]
    text = table.to_csv(float_format="%.1f", lineterminator="\n")
    return {"weather.csv": f"# Synthetic weather\n{text}", "config.toml": _POINT + _RUN}


def _ensemble() -> Files:
    sets = ", ".join(f"{{ Kssat_scale = {scale} }}" for scale in (0.01, 0.02, 0.08))
    model = f"\n[model]\nparameters = [{sets}]\n"
    return {**_grid(), "config.toml": f'{INPUTS}{model}{_RUN}frequency = "monthly"\n'}


EXAMPLES = {
    "run": Example("run", "A small grid, daily", lambda: {**_grid(), "config.toml": INPUTS + _RUN}),
    "catchments": Example(
        "run",
        "Eight lumped catchments",
        lambda: {**synthetic_catchments(), "config.toml": INPUTS + _RUN},
    ),
    "point": Example("run", "One site, from a table of weather and a few constants", _point),
    "ensemble": Example("run", "Three parameter sets in one run, monthly", _ensemble),
    "calibrate": Example(
        "calibrate", "Recover known parameters from five gauges", lambda: _gauged(_OUT)
    ),
    "evaluate": Example(
        "evaluate", "Two parameter sets, side by side", lambda: _gauged(_EVALUATE + _OUT)
    ),
}
