"""Calibrate on the low-snow CAMELS-US catchments, beside SCE-UA driving the Bureau's kernel."""

import argparse
import io
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout, suppress
from pathlib import Path

import jax
import numpy as np
import xarray as xr

import awrax
from awrax_calibration import f_score, percentile_objective
from awrax_calibration.space import Bounded
from awrax_kernels.models import MODELS
from benchmarks.peer import Peer
from benchmarks.timing import CORES, describe_machine
from tests.cases import Case

GOAL = 0.60
SCORE_FROM = "1987-10-01"
OTHER_MODELS = {"GR4J": "gr4j", "Sacramento": "sacramento"}
MOST_SCE_RUNS = 10_000
CONFIG = """
[inputs]
landscape = "{folder}/landscape.nc"
forcing = ["{folder}/forcing.nc"]
[calibration]
streamflow = "{folder}/streamflow.nc"
gauges = "{folder}/low_snow.txt"
score_from = {score_from}
"""
# The `awrax` command, printing the best objective after each step.
_TRACED = """
import logging, awrax.cli, awrax.store.training as fit
fit.log = logging.getLogger("traced")
fit.log.debug = lambda _, step, best: print(best, flush=True)
fit.log.setLevel(logging.ERROR)
awrax.cli.main()
"""


def by_gradients(config: Path, output: str, *settings: str) -> tuple[float, float, float]:
    """The objective, the seconds to `GOAL`, and the whole time: a new process, compiling anew."""
    flags = [word for each in (f"output.path={output}", *settings) for word in ("--set", each)]
    command = [sys.executable, "-c", _TRACED, "calibrate", str(config), "--quiet", *flags]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    environment["XDG_CACHE_HOME"] = str(config.parent / f"{output}-cache")
    start, reached = time.perf_counter(), np.inf
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        for line in process.stdout:
            if float(line) >= GOAL:
                reached = min(reached, time.perf_counter() - start)
    summary = json.loads((config.parent / output / "summary.json").read_text())
    return summary["objective"], reached, time.perf_counter() - start


class GoalReached(Exception):
    pass


class PeerModel:
    """The same problem for spotpy, with the catchments shared among the cores."""

    def __init__(self, library: Path, folder: Path) -> None:
        import spotpy

        gauges = (folder / "low_snow.txt").read_text().split()
        landscape, forcing, flow = (
            xr.load_dataset(folder / f"{name}.nc").sel(catchment=gauges)
            for name in ("landscape", "forcing", "streamflow")
        )
        self._model = MODELS["v5"]
        self._peers = []
        # Whole vectors of eight, which the peer runs fastest.
        width = 8 * -(-len(gauges) // (8 * len(CORES)))
        for cells in np.arange(width * len(CORES)).reshape(-1, width) % len(gauges):
            maps, weather = (
                {
                    k: v.values
                    for k, v in each.isel(catchment=cells).variables.items()
                    if v.dtype.kind == "f"
                }
                for each in (landscape, forcing)
            )
            maps["slope"] = maps["slope"] / 100  # the kernel takes a fraction
            case = Case(
                dict(self._model.defaults), maps, weather, forcing["time"].dt.dayofyear.values
            )
            self._peers.append(Peer(library, case))
        self._pool = ThreadPoolExecutor(len(CORES))
        observed = flow["streamflow"].sel(time=slice(SCORE_FROM, None))
        month = observed["time"].values.astype("datetime64[M]").astype(int)

        def objective(flows: list[jax.Array], observed: jax.Array, month: jax.Array) -> jax.Array:
            simulated = jax.numpy.hstack(flows)[-len(month) :, : len(gauges)]
            series = ({"streamflow": each} for each in (simulated, observed))
            return percentile_objective(f_score(*series, month))

        self._objective = jax.jit(objective)
        self._observed = jax.device_put((observed.values, month - month[0]))
        # SCE-UA gets the same scales as the gradient search.
        bounds, free = self._model.search_space()
        self._free = [Bounded(name, *bounds[name]) for name in free]
        self.parameters = [
            spotpy.parameter.Uniform(each.name, 0, 1, minbound=0, maxbound=1) for each in self._free
        ]
        self.runs, self.best = 0, -np.inf

    def simulation(self, values: np.ndarray) -> list[float]:
        parameters = dict(self._model.defaults)
        parameters |= {
            each.name: each.value(at) for each, at in zip(self._free, values, strict=True)
        }
        flows = self._pool.map(
            lambda peer: peer.use(parameters)()["qtot"].astype(np.float32), self._peers
        )
        value = float(np.nan_to_num(self._objective(list(flows), *self._observed), nan=-1e9))
        self.runs, self.best = self.runs + 1, max(self.best, value)
        if self.best >= GOAL or self.runs >= MOST_SCE_RUNS:
            raise GoalReached
        return [value]

    def evaluation(self) -> list[float]:
        return [1.0]

    def objectivefunction(self, simulation: list[float], evaluation: list[float]) -> float:
        return evaluation[0] - simulation[0]


def by_sce(library: Path, folder: Path, seed: int) -> tuple[float, int, float]:
    """The best objective, the runs and the seconds, until `GOAL` or the limit. Set-up is free."""
    import spotpy

    model = PeerModel(library, folder)
    start = time.perf_counter()
    with suppress(GoalReached), redirect_stdout(io.StringIO()):
        sampler = spotpy.algorithms.sceua(
            model, dbformat="noData", random_state=seed, save_sim=False
        )
        sampler.sample(10 * MOST_SCE_RUNS, ngs=5, kstop=1000, pcento=0, peps=0)
    return model.best, model.runs, time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("camels", type=Path, help="the folder with calibration/ and validation/")
    parser.add_argument("--vectorised", type=Path, help="the peer library, vectorised for this CPU")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--sce-seeds", type=int, default=1)
    parser.add_argument("--folder", type=Path, help="keep the results in this new folder")
    options = parser.parse_args()
    print(describe_machine())
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(exist_ok=True)
        for name in "calibration", "validation":
            inputs = (options.camels / name).absolute()
            (folder / f"{name}.toml").write_text(
                CONFIG.format(folder=inputs, score_from=SCORE_FROM)
            )
        config, runs = folder / "calibration.toml", {}
        for seed in range(options.seeds):
            runs[f"AWRA-L, seed {seed}"] = f"seed{seed}"
            objective, reached, whole = by_gradients(
                config, f"seed{seed}", f"calibration.seed={seed}"
            )
            print(
                f"Gradients, seed {seed}: {GOAL} after {reached:.1f} s; "
                f"{objective:.4f} after {whole:.0f} s"
            )
            if options.vectorised and seed < options.sce_seeds:
                best, count, seconds = by_sce(
                    options.vectorised, options.camels / "calibration", seed
                )
                print(f"SCE-UA, seed {seed}: {best:.4f} after {count:,} runs and {seconds:.0f} s")
        for title, name in OTHER_MODELS.items():
            objective, _, whole = by_gradients(config, name, f"calibration.model={name}")
            print(f"{title}: {objective:.4f} after {whole:.0f} s")
        comparison = {
            "evaluation.runs": runs | OTHER_MODELS | {"AWRA-L, published": {}},
            "evaluation.validation": "validation.toml",
            "output.path": "evaluation",
        }
        awrax.evaluate(config, overrides=comparison, progress=False)
        print((folder / "evaluation/medians.csv").read_text())


if __name__ == "__main__":
    main()
