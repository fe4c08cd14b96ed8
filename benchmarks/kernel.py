"""The kernel and its gradient, beside the Bureau's kernel or a plain NumPy loop."""

import argparse
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd

from awrax.engine.kernel.calls import CALL_DAYS, Lanes, advance_lanes, call_shape
from awrax.engine.machine import this_machine
from awrax.inputs.weather.forcing import day_number
from awrax.jobs.doctor import case as doctor
from awrax.synthetic.region import SyntheticRegion
from awrax_kernels import _kernels
from awrax_kernels.awral import default_parameters, simulate
from awrax_kernels.backends.lane import Program, packed
from awrax_kernels.models import MODELS
from benchmarks import peer
from benchmarks.timing import CORES, best_seconds, describe_machine, use_cores
from tests.cases import Case
from tests.paper import run_paper

MAIN = ("qtot", "etot")
GRADIENT = "simulate, with gradient"
PEER_BLOCKS = (64, 256, 1024)  # cells in a call; the peer keeps its best
Contestant = tuple[int, Callable[[], object]]  # cell-days, and the call that runs them


def synthetic_case(cells: int, days: int, dtype: str = "float32") -> Case:
    """The demo's land cells, repeated as needed."""
    region, dates = SyntheticRegion.of_size(36, 48), pd.date_range("2001-01-01", periods=days)
    rows, columns = (np.resize(at, cells) for at in np.nonzero(region.land))
    landscape = region.landscape()
    maps, forcing = (
        {name: array.values[..., rows, columns].astype(dtype) for name, array in dataset.items()}
        for dataset in (landscape, region.weather(dates))
    )
    maps["latitude"] = landscape["latitude"].values[rows].astype(dtype)
    maps["hypsometric_percentile"] = landscape["hypsometric_percentile"].values.astype(dtype)
    return Case(default_parameters(), maps, forcing, dates.day_of_year.to_numpy(np.int32))


def streaming_kernel(outputs: Sequence[str], dtype: str, generated: bool = True) -> Contestant:
    """One call of the kernel that `awrax run` uses, from NumPy's arrays to NumPy's."""
    machine = this_machine()._replace(devices=1, threads=1)
    shape = call_shape(machine, 2**18, 4 + len(outputs), np.dtype(dtype).itemsize)
    shape = shape._replace(one_cpu=shape.one_cpu and generated)
    program, shared, lanes = in_lanes(synthetic_case(shape.lanes, CALL_DAYS, dtype), outputs)
    days = range(day_number("2001-01-01"), day_number("2001-01-01") + CALL_DAYS)
    arguments = program, shape, shared, lanes, days, np.arange(CALL_DAYS + 1)
    return shape.lanes * CALL_DAYS, partial(advance_lanes, *arguments)


def in_lanes(case: Case, outputs: Sequence[str]) -> tuple[Program, np.ndarray, Lanes]:
    parameters, maps, forcing, _ = case
    names = tuple(forcing), tuple(outputs)
    program, shared, fields = packed(MODELS["v5"], parameters, maps, *names, CALL_DAYS)
    carry = np.full((program.carry_rows, fields.shape[-1]), np.nan, fields.dtype)
    return program, shared, Lanes(fields, list(map(np.ascontiguousarray, forcing.values())), carry)


def differentiable_kernel() -> dict[str, Contestant]:
    """`simulate` for ten years, and the gradient of a sum of squares for all 49 parameters.

    Each is under plain `jax.jit`, with generated kernels and without.
    """
    case = jax.device_put(synthetic_case(576 if jax.default_backend() == "cpu" else 2**16, 3652))

    def loss(*case: object) -> jax.Array:
        return (simulate(*case, outputs=["qtot"]).outputs["qtot"] ** 2).sum()

    programs = {"simulate": jax.jit(loss), GRADIENT: jax.jit(jax.value_and_grad(loss))}
    with patch.object(_kernels, "fused_loop", lambda _: None):
        jax.clear_caches()
        plain = {f"{k}, plain": v.lower(*case).compile() for k, v in programs.items()}
    jax.clear_caches()
    programs |= plain
    size = case.forcing["precip"].size
    return {name: (size, lambda run=run: run(*case)) for name, run in programs.items()}


def peer_kernels(label: str, library: Path) -> dict[str, Contestant]:
    """The peer at several block sizes, once it is seen to compute what we do."""
    case = synthetic_case(PEER_BLOCKS[0], 365)
    ours, theirs = simulate(*case).outputs, peer.Peer(library, case)()
    gap = max(float(np.abs(ours[name] - theirs[name]).max()) for name in MAIN)
    print(f"{label}: qtot and etot are within {gap:.4f} mm/d of ours")
    known = Case(*doctor.reference_case("float64"))
    for name, totals in doctor.TOTALS.items():
        np.testing.assert_allclose(peer.Peer(library, known)()[name].sum(axis=0), totals, rtol=1e-5)
    calls = (peer.Peer(library, synthetic_case(cells, 2**17 // cells)) for cells in PEER_BLOCKS)
    return {f"{label}#{n}": (call.cell_days, call) for n, call in enumerate(calls)}


def rates(contestants: dict[str, Contestant], seconds: float) -> dict[str, float]:
    """Million cell-days a second. Of entries that differ only after a #, the best is kept."""
    times = best_seconds({name: call for name, (_, call) in contestants.items()}, seconds)
    best: dict[str, float] = {}
    for name, (work, _) in contestants.items():
        label = name.partition("#")[0]
        best[label] = max(best.get(label, 0), work / times[name] / 1e6)
    return best


def core_scaling(gradient: Callable[[], object], seconds: float) -> dict[str, float]:
    """The rate on all cores over the rate on one. A run's tasks bring their own threads."""
    _, call = streaming_kernel(MAIN, "float32")

    def run(cores: int) -> None:
        with ThreadPoolExecutor(cores) as pool:
            list(pool.map(lambda _: call(), range(16 * len(CORES))))

    def on(cores: int, work: Callable[[int], object]) -> object:
        use_cores(cores)
        return work(cores)

    found = {}
    for name, work in {"run kernel": run, "gradient": lambda _: gradient()}.items():
        times = best_seconds({n: partial(on, n, work) for n in (1, len(CORES))}, seconds / 2)
        found[name] = times[1] / times[len(CORES)]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shipped", type=Path, help="the peer library, built as its authors do")
    parser.add_argument("--vectorised", type=Path, help="the peer library, vectorised for this CPU")
    parser.add_argument("--seconds", type=float, default=60, help="how long to keep timing")
    options = parser.parse_args()
    print(describe_machine())

    baselines: dict[str, Contestant] = {}
    for label in "shipped", "vectorised":
        if library := getattr(options, label):
            baselines |= peer_kernels(f"peer, {label}", library)
    if not baselines:
        case = synthetic_case(4096, 32, "float64")
        baselines["NumPy loop, float64, report physics"] = 4096 * 32, lambda: run_paper(*case)
    contestants = {
        f"run kernel, {dtype}, {len(outputs)} outputs": streaming_kernel(outputs, dtype)
        for dtype in ("float32", "float64")
        for outputs in (MAIN, peer.OUTPUTS)
    }
    for dtype in "float32", "float64":
        contestants[f"the same through XLA, {dtype}"] = streaming_kernel(MAIN, dtype, False)
    contestants |= differentiable_kernel() | baselines
    best_seconds({name: call for name, (_, call) in contestants.items()}, 0)  # compile on all cores
    use_cores(1)
    found = rates(contestants, options.seconds)

    against = list(dict.fromkeys(name.partition("#")[0] for name in baselines))
    print(f"\n{'One core':46}{'M cell-days/s':>14}", *(f"  / {name}" for name in against))
    for name, rate in found.items():
        print(f"{name:46}{rate:14.1f}", *(f"{rate / found[b]:{len(b) + 4}.1f}" for b in against))
    print(f"\nA gradient costs {found['simulate'] / found[GRADIENT]:.2f} runs")
    for name, ratio in core_scaling(contestants[GRADIENT][1], options.seconds / 3).items():
        print(f"{len(CORES)} cores give the {name} {ratio:.2f} times one's rate")


if __name__ == "__main__":
    main()
