"""River routing: the kernel on the Rhine beside earthkit-hydro, and a routed continental year."""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import jax
import numpy as np
import xarray as xr
from affine import Affine

from awrax.rivers.network import usual_steps
from awrax.rivers.pixels import Pixels, read_pixels
from awrax.settings.config import load_config
from awrax.synthetic.example import geotiff
from awrax.synthetic.rivers import NO_DIRECTION, SyntheticRivers
from awrax_kernels.routing import Channels, River, make_network, prepare, step
from awrax_kernels.routing.network import path_sums
from benchmarks.continent import run_awrax, write_inputs
from benchmarks.timing import best_seconds, describe_machine, use_cores

DAYS = 32


def depth_of(downstream: np.ndarray) -> int:
    return int(path_sums(downstream, np.ones(len(downstream))).max())


def ours(pixels: Pixels, inflow: np.ndarray, steps: int) -> Callable[[], object]:
    network, dtype = make_network(pixels.downstream), inflow.dtype
    length = pixels.step[network.order].astype(dtype)
    channels = Channels(length, np.ones_like(length), np.full_like(length, 1000))
    river = jax.jit(partial(prepare, steps_per_day=steps))(network, channels)

    @jax.jit
    def route(river: River, inflow: jax.Array) -> jax.Array:
        def run_day(storage: jax.Array, today: jax.Array) -> tuple[jax.Array, jax.Array]:
            storage, flows = step(river, storage, today)
            return storage, flows.discharge

        return jax.lax.scan(run_day, 0 * inflow[0], inflow)[1]

    return partial(route, river, jax.device_put(inflow[:, network.order]))


def earthkit(directions: Path, inflow: np.ndarray) -> dict[str, Callable[[], object]]:
    """Its accumulation, which passes a day's water to the sea at once, and stores none."""
    import earthkit.hydro as hydro
    import rasterio
    from earthkit.hydro._readers import from_d8
    from earthkit.hydro.data_structures import RiverNetwork

    with rasterio.open(directions) as file:  # its own reader of files needs earthkit-data
        network = RiverNetwork(from_d8(file.read(1), "merit_d8"))
    assert network.n_nodes == inflow.shape[1]
    total = partial(hydro.upstream.array.sum, network, return_type="masked")
    return {
        "earthkit-hydro, a day at a time": lambda: [total(day) for day in inflow],
        "earthkit-hydro, all days at once": lambda: total(inflow),
    }


def kernel(directions: Path, seconds: float) -> None:
    pixels = read_pixels(load_config({"routing": {"flow_directions": directions}}))
    count = len(pixels.downstream)
    print(f"{count:,} reaches, {depth_of(pixels.downstream):,} deep, on one core")
    inflow = np.random.default_rng(0).gamma(0.5, 0.02, (DAYS, count))
    use_cores(1)
    with jax.enable_x64(True):
        contestants = {
            f"awrax, {dtype}, {steps} steps a day": ours(pixels, inflow.astype(dtype), steps)
            for dtype in ("float64", "float32")
            for steps in (usual_steps(count), 1)
        }
        if find_spec("earthkit"):
            contestants |= earthkit(directions, inflow)
        best = best_seconds(contestants, seconds)
    peer = min((v for k, v in best.items() if not k.startswith("awrax")), default=np.nan)
    for name, each in best.items():
        print(f"{name:36}{DAYS * count / each / 1e6:8.1f} million reach-days/s{peer / each:7.2f}x")


def continent(mask: xr.DataArray, folder: Path, turns: int) -> None:
    mask = mask.sortby("latitude", ascending=False)
    if not (folder / "config.toml").exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_inputs(folder, mask, 365)
    north, west = float(mask["latitude"][0]), float(mask["longitude"][0])
    side = round(float(mask["longitude"][-1] - west) / (mask.sizes["longitude"] - 1), 6)
    rivers = SyntheticRivers.over(mask.values, 1e5 * side)
    place = Affine(side, 0, round(west - side / 2, 4), 0, -side, round(north + side / 2, 4))
    (folder / "d8.tif").write_bytes(geotiff(rivers.directions(), place, "EPSG:4326", NO_DIRECTION))
    print(
        f"{int(mask.sum()):,} cells; the longest river has {depth_of(rivers.downstream):,}, and "
        f"the largest basin {rivers.pixels_above.max():,.0f}"
    )
    runs = {"Unrouted": [], "Routed": ["--set", "routing.flow_directions=d8.tif"]}
    found = {name: [] for name in runs}
    for _ in range(turns + 1):  # the first compiles
        for name, arguments in runs.items():
            found[name].append(run_awrax(folder, 365, *arguments))
    for name, each in found.items():
        best, ratio = min(each[1:]), min(each[1:]).seconds / min(found["Unrouted"][1:]).seconds
        print(f"{name:10}{best.seconds:7.1f} s{ratio:6.2f}x{best.peak_gib:6.2f} GiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--d8", type=Path, help="a D8 raster, to time the kernel on")
    parser.add_argument("--seconds", type=float, default=20, help="for the kernel's turns")
    parser.add_argument("--mask", type=Path, help="a netCDF map that is missing over the sea")
    parser.add_argument("--folder", type=Path, help="keep the continent's inputs here")
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    print(describe_machine())
    if options.mask:
        mask = xr.load_dataarray(options.mask).squeeze(drop=True).notnull()
        with tempfile.TemporaryDirectory() as scratch:
            continent(mask, options.folder or Path(scratch), options.turns)
    if options.d8:
        kernel(options.d8.resolve(), options.seconds)


if __name__ == "__main__":
    main()
