"""Time and memory of gradient steps on a synthetic problem of the report's size."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from awrax.engine.scheduler import open_scheduler
from awrax.gauges.problems import open_problem
from awrax.gauges.study import Given, open_study
from awrax.inputs.parameters.free import free_parameters
from awrax.settings.config import load_config
from awrax.synthetic.region import SyntheticRegion
from awrax_calibration import f_score
from benchmarks.timing import describe_machine

DAYS = pd.date_range("1981-01-01", "2010-12-31")
ROWS, COLUMNS, ACROSS = 5, 6, 15  # cells of a catchment, and catchments in a row of the grid
CONFIG = """
[inputs]
landscape = "landscape.nc"
forcing = ["forcing*.nc"]
[calibration]
streamflow = "streamflow.nc"
catchments = "cells.csv"
"""


def write_inputs(folder: Path, catchments: int) -> None:
    """Rectangular catchments, whose "observed" flow is a smoothed share of their rain."""
    region = SyntheticRegion.of_size(ROWS * -(-catchments // ACROSS), COLUMNS * ACROSS)
    region.land[:] = True
    landscape, rain = region.landscape(), []
    landscape.to_netcdf(folder / "landscape.nc")
    for year, days in DAYS.groupby(DAYS.year).items():
        weather = region.weather(days)
        weather.to_netcdf(folder / f"forcing{year}.nc")
        rain.append(weather["precip"].values[:, ::ROWS, ::COLUMNS].reshape(len(days), -1))
    flow = 0.3 * pd.DataFrame(np.vstack(rain)[:, :catchments]).ewm(halflife=3).mean()
    coords = {"time": DAYS, "catchment": np.arange(catchments).astype(str)}
    xr.DataArray(flow.to_numpy(), coords, name="streamflow").to_netcdf(folder / "streamflow.nc")
    row, column = np.indices(region.land.shape).reshape(2, -1)
    cells = {
        "gauge": row // ROWS * ACROSS + column // COLUMNS,
        "latitude": landscape["latitude"].values[row],
        "longitude": landscape["longitude"].values[column],
        "area_km2": 25,
    }
    pd.DataFrame(cells).to_csv(folder / "cells.csv", index=False)
    (folder / "config.toml").write_text(CONFIG)


def take_steps(folder: Path) -> None:
    """The gradients that `calibrate` takes, for one start."""
    config = load_config(folder / "config.toml").for_calibration()
    study, free = (
        open_study(config, Given(None, None, None, {}), ["streamflow"]),
        free_parameters(config),
    )
    position = np.array(
        [[[each.position(study.job.parameters[each.name].item()) for each in free]]]
    )
    with (
        open_scheduler(config) as workers,
        open_problem(
            study, study.groups("global"), free, f_score, workers, folder, False
        ) as problem,
    ):
        seconds = {}
        for smoothing in 0.0, 0.1, 0.0:  # the first compiles
            start = time.perf_counter()
            problem.gradient(position, smoothing)
            seconds[smoothing] = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"{len(study.gauges)} catchments, {study.job.domain.size:,} cells, {len(DAYS):,} days: "
        f"{seconds[0.1]:.1f} s a smoothed step, {seconds[0.0]:.1f} s an exact one, {peak:.2f} GiB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--catchments", type=int, nargs="+", default=[75, 300])
    parser.add_argument("--steps-in", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.steps_in:
        take_steps(options.steps_in)
        return
    print(describe_machine())
    for count in options.catchments:
        with tempfile.TemporaryDirectory() as folder:
            write_inputs(Path(folder), count)
            subprocess.run([sys.executable, "-m", __spec__.name, "--steps-in", folder], check=True)


if __name__ == "__main__":
    main()
