"""The hillslope's speed, its figures beside the paper's, and the fit of its synthetic weather.

python -m benchmarks.hillslope [--paper | --convergence | --gradients | --reconstruct]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
from scipy.optimize import least_squares

import awrax
from awrax.jobs.hillslope.reconstruction import FITTED, seasonal_climate
from awrax.jobs.hillslope.study import as_weather
from awrax_kernels.hillslope import (
    Parameters,
    Weather,
    annual_cycle,
    depth_to_water,
    initial_state,
    simulate,
)
from awrax_kernels.hillslope._compile import quick_jit
from awrax_kernels.hillslope.continuation import Continuation, Point
from awrax_kernels.hillslope.cycle import monthly_budget
from awrax_kernels.hillslope.parameters import PAPER_OUTLET_GRADIENT
from benchmarks.timing import describe_machine

OUTLETS = {
    "head": Parameters(),
    "gradient": Parameters(outlet_gradient=PAPER_OUTLET_GRADIENT, river_conductance=0.0),
}
KS = {"head": (0.1, 0.5, 0.75), "gradient": (0.075, 1.0, 2.5)}
HIGHEST_KS = {"head": 1.5, "gradient": 5.0}
FIGURES = (
    "lower fold", "upper fold", "depth at low ks", "shallow depth", "deep depth",
    "depth at high ks", "depth without feedback",
    "shallow baseflow", "deep baseflow", "shallow total flow", "deep total flow",
)  # fmt: skip
PAPER = {
    "head": (0.2, 0.61, 0.68, 0.9, 2.51, 2.53, 2.56, 0.018, 0.0012, 0.046, 0.013),
    "gradient": (0.1, 2.4, 0.68, 0.9, 45.7, 47.4, 45.7),
}
SEMI_ARID = 0.5  # the most that rain may be, as a share of PET


def figures(outlet: str, climate: Weather, cells: int, steps_per_month: int = 1) -> np.ndarray:
    """`FIGURES`, with depths at 250 m on 1 January."""
    low, middle, high = KS[outlet]
    line = Continuation(OUTLETS[outlet], climate, "ks", low, HIGHEST_KS[outlet])
    off = replace(line, parameters=line.parameters._replace(feedback=0.0))

    def deep_cycle(of: Continuation, ks: float) -> Point:
        start = initial_state(of.at(ks), cells, 0.2)
        cycle = annual_cycle(of.at(ks), climate, start, steps_per_month)
        assert cycle.converged
        return Point(ks, cycle.states)

    def depth(point: Point) -> float:
        centres = (np.arange(cells) + 0.5) * line.parameters.length / cells
        return np.interp(250, centres, depth_to_water(line.at(point.value), point.states)[-1])

    def nearest(points: list[Point], ks: float) -> Point:
        return min(points, key=lambda point: abs(point.value - ks))

    branch = list(line.follow(*deep_cycle(line, line.high)[:2], False, [middle, high]))
    first, second = [number for number, point in enumerate(branch) if point.is_fold][:2]
    deep, shallow = branch[: first + 1], branch[second:]
    pair = nearest(shallow, middle), nearest(deep, middle)
    depths = map(depth, [branch[-1], *pair, nearest(deep, high), deep_cycle(off, middle)])
    totals = [monthly_budget(line.at(each.value), climate, each.states)[0] for each in pair]
    baseflow = [np.sum(each.baseflow) for each in totals]
    flow = [np.sum(each.baseflow + each.runoff) for each in totals]
    return np.array([deep[-1].value, shallow[0].value, *depths, *baseflow, *flow])


def paper() -> None:
    for outlet, printed in PAPER.items():
        ours = figures(outlet, as_weather(seasonal_climate(**FITTED)), 200)
        for name, theirs, value in zip(FIGURES, printed, ours, strict=False):
            print(f"{outlet:9} {name:24} paper {theirs:<7g} awrax {value:.3g}")


def convergence() -> None:
    climate = as_weather(seasonal_climate(**FITTED))
    for outlet in OUTLETS:
        for spacing, steps in ((40, 1), (40, 2), (20, 1)):
            lower, upper = figures(outlet, climate, 2000 // spacing, steps)[:2]
            print(f"{outlet:9} {spacing:2} m, {steps} a month: folds {lower:.5f} {upper:.5f}")


def gradients() -> None:
    """A year's run from a dry and a wet start, under jit, vmap and grad at once."""
    climate, starts = as_weather(seasonal_climate(**FITTED)), np.array([0.2, 0.98])

    def groundwater(factors: np.ndarray, fullness: float) -> jax.Array:
        ks, rain, depth = factors
        p = Parameters(ks=ks / 2, rain_scale=rain, half_lai_depth=2 * depth)
        return simulate(p, climate, initial_state(p, 40, fullness), 1e-7).states.groundwater[-1, 5]

    slopes = quick_jit(jax.vmap(jax.grad(groundwater), (None, 0)))(np.ones(3), starts)
    for fullness, slope in zip(starts.tolist(), np.asarray(slopes), strict=True):
        above, below = (
            np.array([groundwater(row, fullness) for row in (1 + step * np.eye(3)).tolist()])
            for step in (1e-4, -1e-4)
        )
        differences = (above - below) / 2e-4
        error = np.linalg.norm(slope - differences) / np.linalg.norm(differences)
        print(f"from {fullness:.0%} full: {slope}, finite differences {differences}: {error:.1e}")


def reconstruct() -> None:
    """Least squares on the logarithms of the general-head figures, with 50 m cells."""
    first = np.array([550, 0.15, 0.49, 1.8])  # rain, its swing, rain over PET, LAI

    def numbers(scaled: np.ndarray) -> dict[str, float]:
        rain, swing, wetness, lai = map(float, scaled * first)
        return {"rain": rain, "rain_swing": swing, "pet": rain / wetness, "lai": lai}

    def misfit(scaled: np.ndarray) -> np.ndarray:
        climate = as_weather(seasonal_climate(**numbers(scaled)))
        return np.log(figures("head", climate, 40) / PAPER["head"])

    bounds = np.array([[250, 0, 0.2, 0.2], [800, 0.9, SEMI_ARID, 4]]) / first
    fit = least_squares(
        misfit, np.ones(4), bounds=bounds, diff_step=1e-4, ftol=1e-3, max_nfev=10, verbose=2
    )
    print(numbers(fit.x))


def speed() -> None:
    """Each command from a cold start, with nothing compiled."""
    print(describe_machine())
    only_diagram = ["starts=[]", "diagram.confirm_folds=false", "diagram.without_feedback=false"]
    for outlet in OUTLETS:
        for label, keys in (("diagram", only_diagram), ("whole example", [])):
            with tempfile.TemporaryDirectory() as folder:
                config = awrax.example(f"hillslope-{outlet}", Path(folder))
                if keys:
                    config.write_text(config.read_text().replace("\nweather =", "\n# weather ="))
                command = [sys.executable, "-m", "awrax", "hillslope", str(config), "--quiet"]
                command += [f"--set=hillslope.{key}" for key in keys]
                start = time.perf_counter()
                subprocess.run(
                    command, check=True, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
                )
                print(f"hillslope-{outlet}, {label}: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for job in (paper, convergence, gradients, reconstruct):
        parser.add_argument(f"--{job.__name__}", dest="job", action="store_const", const=job)
    with jax.enable_x64(True):
        (parser.parse_args().job or speed)()
