"""A continental year from synthetic weather at 0.25 degrees, beside one on the model's grid."""

import argparse
import shutil
import tempfile
from pathlib import Path

import xarray as xr

from benchmarks.continent import CHUNKS, write_inputs
from benchmarks.timing import Measured, describe_machine, measure_command

COARSER = 5  # the model's cells along each side of a coarse one
DAYS = 365
FORCINGS = {
    "On the model's grid": "forcing.zarr",
    "Regridded from zarr": "coarse.zarr",
    "Regridded from netCDF": "coarse.nc",
}


def write_coarse(folder: Path, days: int = DAYS) -> None:
    """Means over land. The edges are moved by half a fine cell, so that cells straddle them."""
    fine = xr.open_zarr(folder / "forcing.zarr", consolidated=False, chunks=None).drop_encoding()
    margin = dict.fromkeys(("latitude", "longitude"), COARSER)
    parts = [
        fine.isel(time=slice(start, min(start + CHUNKS["time"], days)))
        .load()
        .coarsen(margin, boundary="pad")
        .mean()
        for start in range(0, days, CHUNKS["time"])
    ]
    coarse = xr.concat(parts, "time").pad(dict.fromkeys(margin, 1), mode="edge", keep_attrs=True)
    for dim in margin:
        step = float(fine[dim][-1] - fine[dim][0]) / (fine.sizes[dim] - 1)
        first = float(fine[dim][0]) + step * (COARSER / 2 - COARSER)
        coarse[dim] = [round(first + COARSER * step * at, 6) for at in range(coarse.sizes[dim])]
    daily_maps = {"zlib": True, "complevel": 1, "chunksizes": (1, *coarse["precip"].shape[1:])}
    chunks = {name: {"chunks": tuple(CHUNKS.values())} for name in coarse}
    coarse.to_zarr(folder / "coarse.zarr", mode="w", encoding=chunks, consolidated=False)
    coarse.to_netcdf(folder / "coarse.nc", encoding=dict.fromkeys(coarse, daily_maps))


def run_year(folder: Path, forcing: str) -> Measured:
    """The `awrax run` command, from start-up to exit."""
    shutil.rmtree(folder / "out.zarr", ignore_errors=True)
    return measure_command(
        "run", folder, "--set", "period.end=2001-12-31", "--set", f"inputs.forcing={forcing}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mask", type=Path, help="a netCDF map that is missing over the sea")
    parser.add_argument("--folder", type=Path, help="keep the inputs here, and reuse them")
    options = parser.parse_args()
    mask = xr.load_dataarray(options.mask).squeeze(drop=True).notnull()
    print(f"{describe_machine()}; {int(mask.sum()):,} cells")

    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        if not (folder / "config.toml").exists():
            folder.mkdir(parents=True, exist_ok=True)
            write_inputs(folder, mask, DAYS)
        if not (folder / "coarse.nc").exists():
            write_coarse(folder)
        # They take turns, since the machine's speed drifts. The first turn may compile.
        turns = [[run_year(folder, each) for each in FORCINGS.values()] for _ in range(3)]

    best = [min(runs) for runs in zip(*turns, strict=True)]
    for name, run in zip(FORCINGS, best, strict=True):
        ratio = run.seconds / best[0].seconds
        print(f"{name:24}{run.seconds:7.1f} s{run.peak_gib:7.2f} GiB{ratio:7.2f} times as long")


if __name__ == "__main__":
    main()
