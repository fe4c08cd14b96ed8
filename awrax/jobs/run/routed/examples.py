"""The example of routing: a DEM, weather and three nested gauges, all made up."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import optional_module
from awrax.base.progress import quietly
from awrax.jobs.run.job import run
from awrax.synthetic.catchments import DAYS
from awrax.synthetic.example import Example, Files, geotiff
from awrax.synthetic.region import CELL_DEGREES, SyntheticRegion
from awrax.synthetic.rivers import GAUGES, SyntheticRivers

TRUE_PARAMETERS = {"celerity_scale": 0.4, "K_rout_int": 1.5, "Pref_gridscale": 0.4}
PIXELS = 5  # along a cell
_CONFIG = """\
# The inputs here are synthetic: they stand for no real place or weather.

[inputs]
forcing = ["forcing.nc"]
landscape = { f_tree = 0.4, pref = 120 }  # the DEM gives the terrain, and the rest are stand-ins

[routing]
dem = "dem.tif"  # with flow_directions too, it gives only slopes
gauges = "gauges.csv"

[period]
start = 2002-01-01

[spinup]
years = 4

[calibration]
streamflow = "flow.csv"  # the model's own flow under other parameters, with noise
free = ["celerity_scale", "K_rout_int", "Pref_gridscale"]
score = "nse"
starts = 2
steps = 30

[output]
path = "out"
"""


def _files() -> Files:
    region = SyntheticRegion.of_size(18, 24)
    weather, step = region.weather(DAYS).round(1), CELL_DEGREES / PIXELS
    land = np.kron(region.land, np.ones((PIXELS, PIXELS), bool))
    rivers = SyntheticRivers.over(land, 1e5 * step)
    north = weather["latitude"].values[0] + CELL_DEGREES / 2
    west = weather["longitude"].values[0] - CELL_DEGREES / 2
    place = optional_module("affine", "geo").Affine(step, 0, west, 0, -step, north)
    # A rim of high ground keeps the rivers from leaving by the raster's edges.
    heights = rivers.heights()
    heights[[0, -1]] += 50
    heights[:, 0] += 50
    dem = geotiff(np.nan_to_num(heights, nan=-9999).astype(np.float32), place, "EPSG:4326", -9999)

    pixels = rivers.nested(tuple(GAUGES.values()))
    row, column = (at[pixels] + 0.5 for at in np.nonzero(land))
    latitude, longitude = north - step * row, west + step * column
    area = rivers.pixels_above[pixels] * (111.2 * step) ** 2 * np.cos(np.radians(latitude))
    # As in real lists, the places are a little off the river.
    places = {"latitude": latitude + 0.008, "longitude": longitude - 0.006, "area": area.round(-1)}
    gauges = pd.DataFrame({"id": list(GAUGES), **places}).round(3)
    files = {"dem.tif": dem, "gauges.csv": _text(gauges).encode(), "config.toml": _CONFIG.encode()}
    return {
        **files,
        "forcing.nc": weather,
        "flow.csv": _flow(files, weather),
        "config.toml": _CONFIG,
    }


def _flow(files: dict[str, bytes], weather: xr.Dataset) -> str:
    with tempfile.TemporaryDirectory() as folder, quietly():
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        flow = run(
            Path(folder, "config.toml"), forcing=weather, parameters=TRUE_PARAMETERS,
            overrides={"output.path": None}, progress=False,
        )["gauge_discharge"].to_pandas()  # fmt: skip
    noisy = flow * np.random.default_rng(0).lognormal(0, 0.1, flow.shape)
    return _text(noisy.add_suffix(" (m3/s)").rename_axis("date").reset_index(), "%.5g")


def _text(table: pd.DataFrame, digits: str | None = None) -> str:
    return "# Synthetic\n" + table.to_csv(index=False, float_format=digits, lineterminator="\n")


EXAMPLES = {"rivers": Example("run", "From a DEM to discharge at three gauges", _files)}
