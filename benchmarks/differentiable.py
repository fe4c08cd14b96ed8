"""The gradient of a squared error in flow, beside other differentiable models, on one core.

All take the same catchments and days, with a parameter set for each catchment. Install the others
with `pip install --no-deps jfuse hydrologeez ctrl-freak`. They are given awrax's potential
evaporation ready made, and each keeps the best of its settings.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import awrax
from awrax_kernels.gr4j import GR4J
from awrax_kernels.models import MODELS
from awrax_kernels.simulation import simulate
from benchmarks.timing import best_seconds, describe_machine, use_cores

Contestant = tuple[str, Callable[..., jax.Array], Any, Any]
"""A name, `flow(parameters, inputs)`, and those two. What follows a # in the name is a setting."""
GR6J_VALUES = {"x1": 350, "x2": 0.1, "x3": 90, "x4": 1.7, "x5": 0.1, "x6": 5}
HBV_VALUES = {
    "tt": 0, "cfmax": 3, "sfcf": 1, "cwh": 0.1, "cfr": 0.05, "fc": 250, "lp": 0.8, "beta": 2,
    "k0": 0.3, "k1": 0.1, "k2": 0.02, "perc": 1.5, "uzl": 20, "maxbas": 2.5,
}  # fmt: skip


def ours(model: awrax.Model, weather: dict[str, Any], count: int) -> Iterator[Contestant]:
    def own(values: dict[str, Any]) -> dict[str, Any]:
        return {
            k: v[..., :count] if k != "hypsometric_percentile" else v for k, v in values.items()
        }

    def flow(land: Any, parameters: Any, inputs: Any) -> jax.Array:
        return simulate(land, parameters, *inputs, outputs=["qtot"]).outputs["qtot"]

    days, simple = model.day_of_year, {k: weather[k] for k in ("precip", "pet")}
    for name, land, inputs in (
        ("AWRA-L v5", MODELS["v5"], (own(model.landscape), own(model.forcing), days)),
        ("awrax's GR4J", GR4J(), ({}, simple, days)),
    ):
        parameters = {k: np.full(count, v, "f4") for k, v in land.defaults.items()}
        yield name, partial(flow, land), parameters, inputs


def jfuse(weather: dict[str, Any], count: int) -> Iterator[Contestant]:
    from jfuse.fuse import config
    from jfuse.fuse.model import fuse_simulate
    from jfuse.fuse.state import Parameters, State

    def flow(structure: Any, again: bool, parameters: Any, forcing: Any) -> jax.Array:
        start = State.default(count)
        return fuse_simulate(forcing, start, parameters, structure, remat_scan=again)[0]

    forcing = tuple(weather[name] for name in ("precip", "pet", "temp"))
    for name in "PRMS", "SACRAMENTO", "TOPMODEL", "VIC":
        for again in True, False:
            run = partial(flow, getattr(config, f"{name}_CONFIG"), again)
            yield f"jFUSE#{name} {again}", run, Parameters.default(count), forcing


def hydrologeez(weather: dict[str, Any], count: int) -> Iterator[Contestant]:
    """It insists on float64."""
    from hydrologeez.models.gr6j.model import GR6J, GR6JForcing
    from hydrologeez.models.hbv.model import HBVForcing, HBVModel

    wide = {name: values.astype(float) for name, values in weather.items()}
    for name, kind, values, forcing in (
        ("GR6J", GR6J, GR6J_VALUES, GR6JForcing(wide["precip"], wide["pet"])),
        ("HBV", HBVModel, HBV_VALUES, HBVForcing(**wide)),
    ):
        parameters = kind(**{k: np.full(count, v, float) for k, v in values.items()})
        flow = jax.vmap(lambda model, forcing: model.run(forcing), (0, 1), 1)
        yield f"hydrologeez's {name}, float64", flow, parameters, forcing


def compared(model: awrax.Model, weather: dict[str, Any], count: int, seconds: float) -> None:
    weather, calls, compiling = {k: v[:, :count] for k, v in weather.items()}, {}, {}
    makers = [partial(ours, model), *(k for k in (jfuse, hydrologeez) if find_spec(k.__name__))]
    use_cores(1)
    for make in makers:
        with jax.enable_x64(make is hydrologeez):
            for name, flow, *arguments in make(weather, count):
                start, arguments = time.perf_counter(), jax.device_put(arguments)
                loss = jax.value_and_grad(lambda *own, flow=flow: jnp.mean((flow(*own) - 1) ** 2))
                calls[name] = partial(jax.jit(loss).lower(*arguments).compile(), *arguments)
                compiling[name] = time.perf_counter() - start
    times, shown = best_seconds(calls, seconds), set()
    print(f"\n{count} catchments for {len(model.day_of_year):,} days")
    for name in sorted(times, key=times.get):
        if (label := name.partition("#")[0]) not in shown:
            shown.add(label)
            print(
                f"{name:32}{1000 * times[name]:7.1f} ms{times[name] / times['AWRA-L v5']:6.2f} x "
                f"AWRA-L's time; ready in {compiling[name]:.1f} s"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with landscape.nc and forcing.nc")
    parser.add_argument("--seconds", type=float, default=10, help="how long to keep timing")
    options = parser.parse_args()
    print(describe_machine())
    files = {name: str(options.data.resolve() / f"{name}.nc") for name in ("landscape", "forcing")}
    model = awrax.open_model({"inputs": files})
    weather = {
        "precip": model.forcing["precip"],
        "pet": np.asarray(model.simulate(["e0"]).outputs["e0"]),
        "temp": (model.forcing["tmax"] + model.forcing["tmin"]) / 2,
    }
    for count in weather["precip"].shape[1], 1:
        compared(model, weather, count, options.seconds)


if __name__ == "__main__":
    main()
