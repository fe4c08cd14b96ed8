"""Accuracy and speed on JAX's usual device: forward and gradient, fused and plain.

It needs only `awrax_kernels` and its libraries. The inputs are synthetic.
"""

import argparse
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

from awrax_calibration.pretrained import FIRST_PROCESSES
from awrax_kernels import _kernels
from awrax_kernels.awral.physics import PROCESSES
from awrax_kernels.awral.simulation import awral_for
from awrax_kernels.core.model import LandModel
from awrax_kernels.models import MODELS
from awrax_kernels.simulation import simulate

CASES = {
    "v5": (MODELS["v5"], "float32"),
    "v5, pretrained-1": (awral_for("v5", ["snow", "lag", *FIRST_PROCESSES], (), False), "float32"),
    "v5, every process": (awral_for("v5", ["snow", "lag", *PROCESSES], (), False), "float32"),
    "v5, float64": (MODELS["v5"], "float64"),
}
KINDS = 64  # of cell
MAPS = {
    "latitude": (-43, -11), "f_tree": (0, 1), "lai_max": (1, 6), "hveg_dr": (2, 40),
    "slope": (0.01, 0.3), "s0fracAWC": (0.05, 0.2), "ssfracAWC": (0.05, 0.2), "ne": (0.03, 0.3),
    "k0sat": (60, 900), "kssat": (5, 300), "kdsat": (1, 100), "k_gw": (0.001, 0.1),
    "meanPET": (2, 7), "windspeed": (1, 5), "pref": (20, 300),
}  # fmt: skip
WEATHER = {"precip": (-50, 25), "solar": (5, 30), "tmin": (-5, 15), "tmax": (15, 35)}
SECONDS = 2  # of timing, for each program


def inputs_of(model: LandModel, cells: int, days: int, dtype: str) -> tuple[Any, ...]:
    """The arguments of `simulate`: some random cells, repeated, with the usual parameters."""
    random, chosen = np.random.default_rng(0), np.arange(cells) % KINDS
    maps = {name: random.uniform(*span, KINDS)[chosen] for name, span in MAPS.items()}
    maps["height"] = np.cumsum(random.uniform(1, 9, (20, KINDS)), axis=0)[:, chosen]
    maps["hypsometric_percentile"] = np.linspace(0, 100, 20)
    forcing = {name: random.uniform(*span, (days, KINDS)) for name, span in WEATHER.items()}
    forcing["precip"] = np.maximum(forcing["precip"], 0)
    floats = jax.tree.map(lambda each: np.array(each, dtype), (model.defaults, maps, forcing))
    forcing = {name: each[:, chosen] for name, each in floats[2].items()}
    return *floats[:2], forcing, np.arange(days, dtype=np.int32) % 365 + 1


def measured(function: Callable[..., Any], inputs: Any, fused: bool) -> tuple[Any, float, float]:
    """The result, the seconds to compile, and the best seconds of a call."""
    jax.clear_caches()
    start = time.perf_counter()
    with nullcontext() if fused else patch.object(_kernels, "fused_loop", lambda _: None):
        compiled = jax.jit(function).lower(*inputs).compile()
    compiling, seconds = time.perf_counter() - start, []
    while len(seconds) < 2 or sum(seconds) < SECONDS:
        start = time.perf_counter()
        found = jax.block_until_ready(compiled(*inputs))
        seconds.append(time.perf_counter() - start)
    return jax.device_get(found), compiling, min(seconds)


def main() -> None:
    on_cpu = jax.default_backend() == "cpu"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=1024 if on_cpu else 2**16)
    parser.add_argument("--days", type=int, default=730)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=["v5"])
    options = parser.parse_args()
    path = _kernels.CPU_GRADIENTS if on_cpu else _kernels.FUSED_KERNEL
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}; {path.name}: {path.status()}")
    print(f"{options.cells:,} cells for {options.days:,} days, in million cell-days a second")
    for case in options.cases:
        model, dtype = CASES[case]

        def flow(*inputs: Any, model: LandModel = model) -> jax.Array:
            return simulate(model, *inputs, outputs=["qtot"]).outputs["qtot"]

        gradient = jax.grad(lambda *inputs, flow=flow: (flow(*inputs) ** 2).mean())
        with jax.enable_x64(dtype == "float64"):
            inputs = jax.device_put(inputs_of(model, options.cells, options.days, dtype))
            for name, function in {"forward": flow, "gradient": gradient}.items():
                results, compiling, seconds = zip(
                    *(measured(function, inputs, fused) for fused in (True, False)), strict=True
                )
                fused, plain = (np.hstack(jax.tree.leaves(each)) for each in results)
                rates = options.cells * options.days / np.array(seconds) / 1e6
                print(
                    f"{case}, {name}: fused {rates[0]:,.1f} and plain {rates[1]:,.1f}, or "
                    f"{rates[0] / rates[1]:.1f} times; compiled in {compiling[0]:.0f} s and "
                    f"{compiling[1]:.0f} s; they differ by "
                    f"{np.linalg.norm(fused - plain) / np.linalg.norm(plain):.0e} of the whole",
                    flush=True,
                )
    if path.status() != "on":
        raise SystemExit(f"the fused figures are plain JAX's, since the path is {path.status()}")


if __name__ == "__main__":
    main()
