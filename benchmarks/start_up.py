"""Short jobs as whole processes, at first and again, beside importing the libraries."""

import argparse
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import awrax
from benchmarks.timing import Measured, describe_machine, measure_command, measure_python

GAUGE = "412028"
GRADIENT = """
import awrax, jax
model = awrax.open_model({config!r})
flow = lambda values: model.simulate(["qtot"], parameters=values).outputs["qtot"].mean()
jax.block_until_ready(jax.jit(jax.grad(flow))(model.parameters))
"""
FINE_TUNING = f"""
[inputs]
forcing = "{{data}}/weather/{GAUGE}.csv"
sites = "{{data}}/sites.csv"
[spinup]
years = 5
[calibration]
streamflow = "{{data}}/flow/{GAUGE}.csv"
start_from = "pretrained"
[output]
path = "out"
"""


def jobs(scratch: Path, australia: Path | None) -> dict[str, Callable[[], Measured]]:
    point, forecast = (awrax.example(name, scratch / name) for name in ("point", "forecast"))
    script = GRADIENT.format(config=str(point))
    found = {
        "The point example": partial(measure_command, "run", point.parent),
        "Its gradient": partial(measure_python, point.parent, "-c", script),
        "The forecast example": partial(measure_command, "assimilate", forecast.parent),
    }
    if australia:
        (folder := scratch / GAUGE).mkdir()
        (folder / "config.toml").write_text(FINE_TUNING.format(data=australia.absolute()))
        found[f"Fine-tuning {GAUGE}"] = partial(measure_command, "calibrate", folder)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--australia", type=Path, help="the folder with weather/ and flow/")
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    print(describe_machine())
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)

        def seconds(job: Callable[[], Measured], *removed: str) -> float:
            for folder in (each for kind in removed for each in scratch.glob(f"*/{kind}")):
                shutil.rmtree(folder)
            return job().seconds

        importing = partial(measure_python, scratch, "-c", "import jax, xarray, zarr")
        for label, job in jobs(scratch, options.australia).items():
            turns = [
                (seconds(job, "out", "compiled"), seconds(job, "out"), seconds(importing))
                for _ in range(options.turns)
            ]
            first, again, imports = map(min, zip(*turns, strict=True))
            print(
                f"{label:26} first {first:5.1f} s, {first / imports:4.1f} x; "
                f"again {again:5.1f} s, {again / imports:4.1f} x the imports' {imports:.1f} s"
            )


if __name__ == "__main__":
    main()
