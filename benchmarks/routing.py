"""River routing: the kernel on the Rhine beside earthkit-hydro."""

import argparse
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import jax
import numpy as np

from awrax.rivers.network import usual_steps
from awrax.rivers.pixels import Pixels, read_pixels
from awrax.settings.config import load_config
from awrax_kernels.routing import Channels, River, make_network, prepare, step
from awrax_kernels.routing.network import path_sums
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--d8", type=Path, required=True, help="a D8 raster")
    parser.add_argument("--seconds", type=float, default=20, help="for the kernel's turns")
    options = parser.parse_args()
    print(describe_machine())
    kernel(options.d8.resolve(), options.seconds)


if __name__ == "__main__":
    main()
