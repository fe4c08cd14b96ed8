"""A continental run as a whole process: synthetic zarr forcing in, daily qtot and etot out."""

import argparse
import os
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from math import ceil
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
WEATHER = "precip", "solar", "tmax", "tmin"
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


def lengthen(folder: Path, days: int) -> None:
    """Later years repeat the first's whole chunks, as links, so that they take no room."""
    store, cycle = zarr.open_group(folder / "forcing.zarr"), 365 // CHUNKS["time"]
    for name, array in store.arrays():
        if array.metadata.dimension_names[0] == "time":
            array.resize((days, *array.shape[1:]))
        chunks = folder / "forcing.zarr" / name / "c"
        for number in range(cycle, ceil(days / CHUNKS["time"])) if array.ndim == 3 else ():
            shutil.rmtree(chunks / str(number), ignore_errors=True)
            shutil.copytree(
                chunks / str(number % cycle), chunks / str(number), copy_function=os.link
            )
    store["time"][:] = np.arange(days)


def write_netcdf(folder: Path) -> None:
    """The first year again, as the Bureau and SILO serve it: a deflated file for each variable."""
    (folder / "netcdf").mkdir(exist_ok=True)
    year = xr.open_zarr(folder / "forcing.zarr", consolidated=False).isel(time=slice(365))
    for name, values in year.drop_encoding().items():
        encoding = {"complevel": 4, "zlib": True, "chunksizes": (1, *values.shape[1:])}
        values.load().to_netcdf(folder / "netcdf" / f"{name}_2001.nc", encoding={name: encoding})


def run_awrax(folder: Path, days: int, *arguments: str) -> Measured:
    """The `awrax run` command, from start-up to exit."""
    shutil.rmtree(folder / "out.zarr", ignore_errors=True)
    end = f"period.end={np.datetime64('2001-01-01') + np.timedelta64(days - 1, 'D')}"
    return measure_command("run", folder, "--set", end, *arguments)


def input_output_floor(folder: Path, mask: xr.DataArray, days: int, native: bool) -> float:
    """Seconds for zarr alone, or with zarrs, to read the forcing and write as many outputs.

    It uses all cores. Every year is written with the values of the first, and none is synced.
    """
    pipeline = {"codec_pipeline.path": "zarrs.ZarrsCodecPipeline"} if native else {}
    with zarr.config.set(pipeline | {"array.write_empty_chunks": True}):
        weather = [zarr.open_array(folder / "forcing.zarr" / name) for name in WEATHER]
        outputs = [zarr.open_array(folder / "out.zarr" / name) for name in ("qtot", "etot")]
    side, length = CHUNKS["latitude"], 12 * CHUNKS["time"]
    corners = [(y, x) for y in range(0, mask.shape[0], side) for x in range(0, mask.shape[1], side)]
    windows = [np.s_[y : y + side, x : x + side] for y, x in corners]
    windows = [window for window in windows if mask.values[window].any()]
    results = [[array[:length, *window] for array in outputs] for window in windows]

    def move(number: int) -> None:
        for first in range(0, days, length):
            place = slice(first, min(first + length, days)), *windows[number]
            for array in weather:
                array[place]
            for array, values in zip(outputs, results[number], strict=True):
                array[place] = values[: days - first]

    for array in outputs:
        shutil.rmtree(array.store.root / "c")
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
    parser.add_argument(
        "--years", type=int, default=10, help="length of the long run, or 0 for none"
    )
    parser.add_argument("--folder", type=Path, help="keep the inputs here, and reuse them")
    options = parser.parse_args()
    mask = xr.load_dataarray(options.mask).squeeze(drop=True).notnull()
    cell_days = int(mask.sum()) * 365
    print(f"{describe_machine()}; {int(mask.sum()):,} cells")

    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        if not (folder / "config.toml").exists():
            folder.mkdir(parents=True, exist_ok=True)
            write_inputs(folder, mask, 365)
        if not (folder / "netcdf").exists():
            write_netcdf(folder)
        shutil.rmtree(folder / "compiled", ignore_errors=True)
        runs = {"One year, first run (compiles)": run_awrax(folder, 365)}
        # They take turns, since the machine's speed drifts.
        from_zarr, from_netcdf, rates = zip(*(
            (
                run_awrax(folder, 365),
                run_awrax(folder, 365, "--set", "inputs.forcing=netcdf"),
                options.shipped and peer_rate(options.shipped),
            )
            for _ in range(3)
        ), strict=True)  # fmt: skip
        runs |= {"One year from zarr": min(from_zarr), "One year from netCDF": min(from_netcdf)}
        peer = cell_days / max(rates) if options.shipped else np.nan
        print(f"{'Peer kernel alone, one year':32}{peer:7.1f} s")
        for name, run in runs.items():
            print(
                f"{name:32}{run.seconds:7.1f} s{run.peak_gib:7.2f} GiB{peer / run.seconds:6.1f} x"
            )
        if days := 365 * options.years:
            lengthen(folder, days)
            long = run_awrax(folder, days)
            print(f"{f'{options.years} years':32}{long.seconds:7.1f} s{long.peak_gib:7.2f} GiB")
            native = bool(find_spec("zarrs"))
            floor, name = (
                input_output_floor(folder, mask, days, native),
                "zarrs" if native else "zarr",
            )
            print(f"{f'Their files alone, with {name}':32}{floor:7.1f} s")
            print(f"The run takes {long.seconds / floor:.2f} times that")


if __name__ == "__main__":
    main()
