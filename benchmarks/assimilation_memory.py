"""A continental month with synthetic soil moisture on a coarse grid: its memory, and a kill."""

import argparse
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr

import awrax
from awrax_kernels.awral.physics import PROCESSES
from benchmarks.continent import write_inputs
from benchmarks.timing import describe_machine, measure_command

FOOTPRINT = 5  # cells along each side
CONFIG = """
[inputs]
landscape = "landscape.nc"
forcing = ["forcing.zarr"]
[assimilation.observations.top_soil]
files = "top_soil.nc"
error = 1.0
[output]
path = "out"
"""


def write_observations(folder: Path) -> None:
    """The model's own top soil under more rain, with noise, on every second day of a footprint."""
    weather = xr.open_zarr(folder / "forcing.zarr", consolidated=False)
    wetter = weather.assign(precip=weather["precip"].copy(data=1.3 * weather["precip"].data))
    changes = {"output.path": None, "output.variables": ["s0"]}
    top = awrax.run(folder / "config.toml", forcing=wetter, overrides=changes)["s0"]
    coarse = top.coarsen(latitude=FOOTPRINT, longitude=FOOTPRINT, boundary="trim").mean()
    random = np.random.default_rng(0)
    seen = (coarse + random.normal(0, 1, coarse.shape)).where(random.random(coarse.shape) < 0.5)
    seen.drop_attrs().assign_attrs(units="mm").to_netcdf(folder / "top_soil.nc")


def killed_and_resumed(folder: Path, after: float) -> bool:
    """Whether a job that is killed this long after its first checkpoint ends with the same bits."""
    command = [sys.executable, "-m", "awrax", "assimilate", str(folder / "config.toml"), "--quiet"]
    command += ["--set", "output.path=killed"]
    with subprocess.Popen(command) as job:
        while job.poll() is None and not (folder / "killed/cycle.npz").exists():
            time.sleep(0.1)
        time.sleep(after)
        if job.poll() is not None:
            raise SystemExit("the job ended before it could be killed")
        job.kill()
    subprocess.run([*command, "--resume"], check=True)
    for name, engine in ("analysis.zarr", "zarr"), ("state.nc", "netcdf4"):
        whole, resumed = (
            xr.open_dataset(folder / own / name, engine=engine, cache=False)
            for own in ("out", "killed")
        )
        if any(whole[key].values.tobytes() != resumed[key].values.tobytes() for key in whole):
            return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mask", type=Path, help="a netCDF map that is missing over the sea")
    parser.add_argument("folder", type=Path, help="for the inputs, which are reused")
    parser.add_argument("--all-stores", action="store_true", help="as pretrained parameters have")
    parser.add_argument("--kill", action="store_true", help="then kill a second job, and resume it")
    options = parser.parse_args()
    mask, folder = xr.load_dataarray(options.mask).squeeze(drop=True).notnull(), options.folder
    print(f"{describe_machine()}; {int(mask.sum()):,} cells")
    if not (folder / "top_soil.nc").exists():
        folder.mkdir(parents=True)
        write_inputs(folder, mask, 31)
        write_observations(folder)
    for name in "out", "killed":
        shutil.rmtree(folder / name, ignore_errors=True)
    model = (
        f"[model]\nsnow = true\nlag = true\nprocesses = {list(PROCESSES)}\n" * options.all_stores
    )
    (folder / "config.toml").write_text(CONFIG + model)
    run = measure_command("assimilate", folder)
    print(f"{run.seconds:.0f} s, {run.peak_gib:.2f} GiB", flush=True)
    if options.kill:
        print("Killed and resumed, the same bits:", killed_and_resumed(folder, run.seconds / 4))


if __name__ == "__main__":
    main()
