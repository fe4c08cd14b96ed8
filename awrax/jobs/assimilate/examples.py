"""Examples of `assimilate`, in which the model's own run stands for the truth."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from awrax.engine.in_memory import outputs_of
from awrax.inputs.job import open_job
from awrax.settings.config import load_config
from awrax.synthetic.catchments import INPUTS, TRUE_PARAMETERS, synthetic_catchments
from awrax.synthetic.example import Example, Files
from awrax.synthetic.region import SyntheticRegion

START = "2002-01-01"
NOISE = 0.8  # mm
GAPS = 0.4
DAILY_RAIN_ERROR, LASTING_RAIN_ERROR = 0.2, 0.4  # of the logarithm

_CONFIG = """\
# The run starts from the default stores, not the true ones, and its rain is wrong.

[assimilation]
method = "{method}"
rain_error = {daily}
rain_bias = {lasting}
{own}
[assimilation.observations.top_soil]
files = "top_soil.nc"  # the truth with noise, and with {gaps:.0%} of the values missing
error = {noise}

[assimilation.observations.root_zone]
files = "truth.nc"
withheld = true

[output]
path = "out"
"""
_OWN = {
    "4dvar": 'controls = ["state", "rain"]\nbackground = { ss = 0.01, sd = 0.005, lai = 0.02 }\n',
    "enkf": "model_error = 0.01\n",
}
_FORECAST = """
[period]
start = 2003-01-01  # the two years before it are learned from

[spinup]
years = 2

[assimilation]
leads = [1, 3, 7]
outlook = { days = 60 }  # from the last day on, under each past year's weather

[assimilation.observations.streamflow]
files = "streamflow.nc"  # the model's own flow under other parameters, with noise

[output]
path = "out"
"""


def _forecast_files() -> Files:
    inputs = synthetic_catchments()
    config = load_config({"spinup": {"years": 7}, "output": {"variables": ["qtot"]}})
    truth = outputs_of(
        open_job(config, inputs["landscape.nc"], inputs["forcing.nc"], TRUE_PARAMETERS)
    )["qtot"][0]
    noisy = truth * np.random.default_rng(0).lognormal(0, 0.1, truth.shape).astype(np.float32)
    flow = noisy.reset_coords(drop=True).rename("streamflow").assign_attrs(units="mm d-1")
    return {
        **inputs,
        "streamflow.nc": flow.to_dataset().assign_attrs(title="Synthetic streamflow"),
        "config.toml": INPUTS + _FORECAST,
    }


def _files(method: str) -> Files:
    region, random = SyntheticRegion.of_size(10, 14), np.random.default_rng(0)
    landscape, weather = (
        region.landscape(),
        region.weather(pd.date_range("2001-01-01", "2003-06-30")).round(1),
    )
    config = {"period": {"start": START}, "spinup": {"years": 3}}
    truth = outputs_of(open_job(load_config(config), landscape, weather)).isel(member=0)
    weather, shape = weather.sel(time=slice(START, None)), truth["s0"].shape

    wrong = np.exp(
        random.normal(0, DAILY_RAIN_ERROR, shape) + random.normal(0, LASTING_RAIN_ERROR, shape[1:])
    )
    seen = (truth["s0"] + random.normal(0, NOISE, shape)).where(random.random(shape) > GAPS)
    own = _CONFIG.format(
        method=method,
        daily=DAILY_RAIN_ERROR,
        lasting=LASTING_RAIN_ERROR,
        own=_OWN[method],
        gaps=GAPS,
        noise=NOISE,
    )

    def labelled(values: xr.DataArray, name: str) -> xr.Dataset:
        array = values.astype(np.float32).assign_attrs(units="mm")
        return xr.Dataset({name: array}, attrs={"title": f"Synthetic {name}"})

    return {
        "landscape.nc": landscape,
        "forcing.nc": weather.assign(
            precip=weather["precip"].copy(data=weather["precip"].values * wrong)
        ),
        "top_soil.nc": labelled(seen, "top_soil"),
        "truth.nc": labelled(truth["s0"] + truth["ss"], "root_zone"),
        "config.toml": INPUTS + own,
    }


EXAMPLES = {
    "forecast": Example("assimilate", "Forecast flow at eight gauges", _forecast_files),
    "twin-4dvar": Example(
        "assimilate", "Recover soil moisture by 4D-Var", partial(_files, "4dvar")
    ),
    "twin-enkf": Example(
        "assimilate", "The same, by an ensemble Kalman filter", partial(_files, "enkf")
    ),
}
