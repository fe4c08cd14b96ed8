"""Convert synthetic yearly netCDF to zarr: peak memory by length, and a run from each format."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from awrax.synthetic.region import SyntheticRegion
from awrax_kernels.weather.variables import BASIC_WEATHER
from benchmarks.timing import PEAK_MEMORY, Measured, describe_machine, measure_command

FIRST_YEAR = 2001
CONFIG = f"""
[inputs]
landscape = "landscape.nc"
[period]
end = {FIRST_YEAR}-12-31
[output]
path = "out.zarr"
variables = ["qtot", "etot"]
"""


def write_inputs(folder: Path, rows: int, columns: int, years: int) -> None:
    """A file for each variable and year, packed and deflated, with a chunk for each day."""
    latitude, longitude = (0.05 * np.arange(count) for count in (rows, columns))
    region = SyntheticRegion((-10 - latitude).round(2), (112 + longitude).round(2))
    region.landscape().to_netcdf(folder / "landscape.nc")
    (folder / "files").mkdir()
    packing = {"dtype": "int16", "scale_factor": np.float32(0.1), "_FillValue": -32767}
    encoding = packing | {"zlib": True, "complevel": 1, "chunksizes": (1, rows, columns)}
    for year in range(FIRST_YEAR, FIRST_YEAR + years):
        print(f"\rWriting synthetic forcing: {year}", end="", file=sys.stderr)
        days = pd.date_range(f"{year}-01-01", f"{year}-12-31")
        months = [region.weather(days[days.month == month]) for month in range(1, 13)]
        for name in BASIC_WEATHER:
            xr.concat([month[name] for month in months], "time").to_netcdf(
                folder / f"files/{year}.{name}.nc", encoding={name: encoding}
            )
    print(file=sys.stderr)
    (folder / "config.toml").write_text(CONFIG)


def measure_conversion(folder: Path, years: int) -> Measured:
    """The command on the first years' files, from start-up to exit."""
    sources = [f"files/{FIRST_YEAR + year}.*.nc" for year in range(years)]
    command = [sys.executable, "-m", "awrax", "convert", *sources, "--output", f"{years}.zarr"]
    os.sync()
    start = time.perf_counter()
    peak = subprocess.check_output(
        [sys.executable, "-c", PEAK_MEMORY, *command, "--quiet"], cwd=folder
    )
    return Measured(time.perf_counter() - start, int(peak) / 2**20)


def measure_run(folder: Path, forcing: str) -> Measured:
    return measure_command("run", folder, "--overwrite", "--set", f"inputs.forcing={forcing}")


def gigabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=340, help="the continent has 681")
    parser.add_argument("--columns", type=int, default=420, help="the continent has 841")
    parser.add_argument("--years", type=int, default=5, help="of the long conversion, at least 2")
    parser.add_argument("--turns", type=int, default=3, help="runs from each format")
    options = parser.parse_args()
    years = max(2, options.years)
    print(f"{describe_machine()}; a synthetic grid of {options.rows} x {options.columns}")

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_inputs(folder, options.rows, options.columns, years)
        short, long = (measure_conversion(folder, count) for count in (1, years))
        formats = f"files/{FIRST_YEAR}.*.nc", "1.zarr"
        for forcing in formats:  # compiles
            measure_run(folder, forcing)
        turns = [[measure_run(folder, each) for each in formats] for _ in range(options.turns)]
        netcdf, store = (min(each) for each in zip(*turns, strict=True))
        sizes = gigabytes(folder / "files"), gigabytes(folder / f"{years}.zarr")

    results = {
        "Convert 1 year": short,
        f"Convert {years} years": long,
        "Run 1 year from netCDF": netcdf,
        "Run 1 year from zarr": store,
    }
    for name, result in results.items():
        print(f"{name:32}{result.seconds:7.1f} s{result.peak_gib:7.2f} GiB")
    print(f"{years} times the days take {long.peak_gib / short.peak_gib:.2f} times the memory")
    print(f"The run from zarr is {netcdf.seconds / store.seconds:.2f} times as fast")
    print(f"On disk: {sizes[0]:.3f} GB of netCDF, and {sizes[1]:.3f} GB of zarr")


if __name__ == "__main__":
    main()
