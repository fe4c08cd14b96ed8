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
from affine import Affine

from awrax.synthetic.example import geotiff
from awrax.synthetic.region import SyntheticRegion
from awrax.synthetic.rivers import NO_DIRECTION, SyntheticRivers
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
WELLS = 2000
ZARR = "One year from zarr"
LATERAL = "groundwater.lateral=true", "groundwater.transmissivity=500"
CONFINED = "confined=true", "transmissivity_confined=5000", "edges=fixed-head", "points=wells.csv"
CASES = {  # each one's changes to the config
    ZARR: (),
    "From netCDF": ("inputs.forcing=netcdf",),
    "Pretrained, with its spin-up": ("model.parameters=pretrained",),
    "Routed": ("routing.flow_directions=d8.tif",),
    "One aquifer": LATERAL,
    "Two aquifers, wells and edges": (*LATERAL, *(f"groundwater.{each}" for each in CONFINED)),
}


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


def write_rivers_and_wells(folder: Path, mask: xr.DataArray) -> None:
    mask = mask.sortby("latitude", ascending=False)
    north, west = float(mask["latitude"][0]), float(mask["longitude"][0])
    side = round(float(mask["longitude"][-1] - west) / (mask.sizes["longitude"] - 1), 6)
    rivers = SyntheticRivers.over(mask.values, 1e5 * side)
    place = Affine(side, 0, round(west - side / 2, 4), 0, -side, round(north + side / 2, 4))
    (folder / "d8.tif").write_bytes(geotiff(rivers.directions(), place, "EPSG:4326", NO_DIRECTION))
    land = mask.to_series().loc[lambda is_land: is_land]
    land.sample(WELLS, random_state=0).rename("pumping").mul(2000).to_csv(folder / "wells.csv")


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


def run_awrax(folder: Path, days: int, *changes: str) -> Measured:
    """The `awrax run` command, from start-up to exit."""
    shutil.rmtree(folder / "out.zarr", ignore_errors=True)
    end = f"period.end={np.datetime64('2001-01-01') + np.timedelta64(days - 1, 'D')}"
    return measure_command("run", folder, *(f"--set={each}" for each in (end, *changes)))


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
    parser.add_argument("--turns", type=int, default=3)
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
        write_rivers_and_wells(folder, mask)
        shutil.rmtree(folder / "compiled", ignore_errors=True)
        runs, rates = {name: [] for name in CASES}, []
        # They take turns, since the machine's speed drifts. The first turn compiles.
        for _ in range(1 + options.turns):
            for name, changes in CASES.items():
                runs[name].append(run_awrax(folder, 365, *changes))
            rates.append(peer_rate(options.shipped) if options.shipped else np.nan)
        peer, usual = cell_days / max(rates), min(runs[ZARR][1:]).seconds
        print(f"{'Peer kernel alone, one year':32}{peer:7.1f} s")
        for name, (first, *later) in runs.items():
            seconds, peak = min(later).seconds, max(each.peak_gib for each in runs[name])
            print(
                f"{name:32}{seconds:7.1f} s{peak:6.2f} GiB{peer / seconds:5.1f} x the peer's speed"
                f"{seconds / usual:6.2f} x the first row's time; at first {first.seconds:.1f} s"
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
