"""A continental run as a whole process: synthetic zarr forcing in, daily qtot and etot out."""

import argparse
import os
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from awrax.synthetic.region import SyntheticRegion
from benchmarks.kernel import PEER_BLOCKS, synthetic_case
from benchmarks.peer import Peer
from benchmarks.timing import CORES, Measured, best_seconds, describe_machine, measure_command

CHUNKS = {"time": 32, "latitude": 128, "longitude": 128}
CONFIG = """
[inputs]
landscape = "landscape.nc"
forcing = ["forcing.zarr"]
[output]
path = "out.zarr"
variables = ["qtot", "etot"]
"""


def write_inputs(folder: Path, mask: xr.DataArray, days: int) -> None:
    """Unrounded float32 values, in zarr's default compression."""
    region = SyntheticRegion(mask["latitude"].values, mask["longitude"].values)
    region.land = mask.values
    region.landscape().to_netcdf(folder / "landscape.nc")
    dates, step = pd.date_range("2001-01-01", periods=days), 2 * CHUNKS["time"]
    for start in range(0, days, step):
        print(f"\rWriting synthetic forcing: {start / days:.0%}", end="", file=sys.stderr)
        weather = region.weather(dates[start : start + step])
        encoding = {name: {"chunks": tuple(CHUNKS.values())} for name in weather}
        how = {"append_dim": "time"} if start else {"encoding": encoding}
        weather.to_zarr(folder / "forcing.zarr", consolidated=False, **how)
    print(file=sys.stderr)
    (folder / "config.toml").write_text(CONFIG)


def write_netcdf(folder: Path) -> None:
    """The first year again, as the Bureau and SILO serve it: a deflated file for each variable."""
    (folder / "netcdf").mkdir(exist_ok=True)
    year = xr.open_zarr(folder / "forcing.zarr", consolidated=False).isel(time=slice(365))
    for name, values in year.drop_encoding().items():
        encoding = {"complevel": 4, "zlib": True, "chunksizes": (1, *values.shape[1:])}
        values.load().to_netcdf(folder / "netcdf" / f"{name}_2001.nc", encoding={name: encoding})


def run_awrax(folder: Path, days: int) -> Measured:
    """The `awrax run` command, from start-up to exit."""
    shutil.rmtree(folder / "out.zarr", ignore_errors=True)
    return measure_command(
        "run", folder, "--set", f"period.end={np.datetime64('2001-01-01') + days - 1}"
    )


def input_output_floor(folder: Path, mask: xr.DataArray, days: int) -> float:
    """Seconds for zarr alone, on all cores, to read the forcing and write the same outputs."""
    forcing, output = (zarr.open_group(folder / f"{name}.zarr") for name in ("forcing", "out"))
    side = CHUNKS["latitude"]
    corners = [(y, x) for y in range(0, mask.shape[0], side) for x in range(0, mask.shape[1], side)]
    windows = [np.s_[y : y + side, x : x + side] for y, x in corners]
    windows = [(slice(days), *window) for window in windows if mask.values[window].any()]
    results = {
        name: (
            output[name].with_config({"write_empty_chunks": True}),
            [output[name][w] for w in windows],
        )
        for name in ("qtot", "etot")
    }

    def move(number: int) -> None:
        for name in "precip", "solar", "tmax", "tmin":
            forcing[name][windows[number]]
        for array, values in results.values():
            array[windows[number]] = values[number]

    for name in results:
        shutil.rmtree(folder / "out.zarr" / name / "c")
    os.sync()
    start = time.perf_counter()
    with ThreadPoolExecutor(len(CORES)) as pool:
        list(pool.map(move, range(len(windows))))
    return time.perf_counter() - start


def peer_rate(library: Path) -> float:
    """Cell-days a second for the peer's kernel alone, on all cores, at its best block size."""
    best = 0.0
    with ThreadPoolExecutor(len(CORES)) as pool:
        for cells in PEER_BLOCKS:
            peers = [Peer(library, synthetic_case(cells, 2**19 // cells)) for _ in CORES]
            timed = best_seconds(
                {"all": lambda peers=peers: list(pool.map(Peer.__call__, peers))}, 3
            )
            best = max(best, sum(each.cell_days for each in peers) / timed["all"])
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mask", type=Path, help="a netCDF map that is missing over the sea")
    parser.add_argument("--shipped", type=Path, help="the peer library, built as its authors do")
    parser.add_argument("--years", type=int, default=10, help="length of the long run (2 GB each)")
    parser.add_argument("--folder", type=Path, help="keep the inputs here, and reuse them")
    options = parser.parse_args()
    mask = xr.load_dataarray(options.mask).squeeze(drop=True).notnull()
    cell_days = int(mask.sum()) * 365
    print(f"{describe_machine()}; {int(mask.sum()):,} cells")

    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        if not (folder / "config.toml").exists():
            folder.mkdir(parents=True, exist_ok=True)
            write_inputs(folder, mask, 365 * options.years)
        shutil.rmtree(folder / "compiled", ignore_errors=True)
        runs = {"One year, first run (compiles)": run_awrax(folder, 365)}
        # The two take turns, since the machine's speed drifts.
        turns = [
            (run_awrax(folder, 365), options.shipped and peer_rate(options.shipped))
            for _ in range(3)
        ]
        runs["One year, best of 3"] = year = min(run for run, _ in turns)
        peer = cell_days / max(rate for _, rate in turns) if options.shipped else None
        floor = input_output_floor(folder, mask, 365)
        runs[f"{options.years} years"] = long = run_awrax(folder, 365 * options.years)

    for name, run in runs.items():
        print(f"{name:32}{run.seconds:7.1f} s{run.peak_gib:7.2f} GiB")
    print(f"{'zarr alone, one year':32}{floor:7.1f} s")
    print(f"{options.years} times the days take {long.seconds / year.seconds:.1f} times as long")
    if peer:
        first = next(iter(runs.values()))
        print(f"{'Peer kernel alone, one year':32}{peer:7.1f} s")
        print(
            f"Speed over the peer: {peer / year.seconds:.1f}, first run {peer / first.seconds:.1f}"
        )


if __name__ == "__main__":
    main()
