"""Lateral flow: its error against analytic solutions, and its cost over a continent."""

import argparse
import tempfile
from pathlib import Path

import jax
import numpy as np
import xarray as xr

from benchmarks.continent import CONFIG, run_awrax, write_inputs
from benchmarks.timing import describe_machine
from tests.aquifers import mound_error, well_drawdown

COUPLED = """
[groundwater]
lateral = true
transmissivity = 500
"""
BOTH = """confined = true
transmissivity_confined = 5000
edges = "fixed-head"
points = "wells.csv"
"""
WELLS = 2000


def accuracy() -> None:
    with jax.enable_x64(True):
        for cells in 8, 16, 32:
            print(f"Mound, {cells} cells across: {mound_error(cells, aspect=2):.2%}")
        for width in 200, 100, 50:
            print(
                f"Well, {width} m cells: {np.abs(np.divide(*well_drawdown(width)) - 1).max():.2%}"
            )
        as_printed = np.divide(*well_drawdown(100, 2 * np.pi / 3))
        print(f"The report's factors, over Theis: {as_printed.round(3)}")


def continent(mask: xr.DataArray, folder: Path) -> None:
    """Whole processes, which take turns. Each keeps its best time, after one run that compiles."""
    if not (folder / "forcing.zarr").exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_inputs(folder, mask, 365)
    land = mask.to_series().loc[lambda is_land: is_land]
    land.sample(WELLS, random_state=0).rename("pumping").mul(2000).to_csv(folder / "wells.csv")
    configs = {
        "Uncoupled": "",
        "One aquifer": COUPLED,
        "Two aquifers, wells and edges": COUPLED + BOTH,
    }
    runs: dict[str, list] = {name: [] for name in configs}
    for _ in range(3):
        for name, extra in configs.items():
            (folder / "config.toml").write_text(CONFIG + extra)
            runs[name].append(run_awrax(folder, 365))
    (folder / "config.toml").write_text(CONFIG)
    for name, (first, *later) in runs.items():
        best, ratio = min(later), min(later).seconds / min(runs["Uncoupled"][1:]).seconds
        print(
            f"{name:32}{best.seconds:6.1f} s{ratio:6.2f} x"
            f"{best.peak_gib:6.2f} GiB; first {first.seconds:.1f} s"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--mask", type=Path, help="time a year on this map, which is missing at sea"
    )
    parser.add_argument("--folder", type=Path, help="keep the inputs here, and reuse them")
    options = parser.parse_args()
    if not options.mask:
        return accuracy()
    print(describe_machine())
    with tempfile.TemporaryDirectory() as scratch:
        return continent(
            xr.load_dataarray(options.mask).squeeze(drop=True).notnull(),
            options.folder or Path(scratch),
        )


if __name__ == "__main__":
    main()
