"""One day's step in a user's own scan, beside `Model.simulate`. The inputs are synthetic."""

import os

import jax
import pandas as pd

import awrax
from awrax.synthetic.region import SyntheticRegion
from awrax_kernels._fast_path import SWITCH
from benchmarks.timing import best_seconds, describe_machine, use_cores

SIZES = ((6, 8), (18, 24), (72, 96))  # rows and columns
DAYS = pd.date_range("2001-01-01", periods=730)


def ratios(rows: int, columns: int) -> str:
    region = SyntheticRegion.of_size(rows, columns)
    inputs = {"landscape": region.landscape(), "forcing": region.weather(DAYS), "parameters": {}}
    model = awrax.open_model(**inputs, progress=False)

    def whole(parameters: dict, days: dict) -> jax.Array:
        forcing = {name: days[name] for name in model.forcing}
        return model.simulate(["qtot"], parameters=parameters, forcing=forcing).outputs["qtot"]

    def stepped(parameters: dict, days: dict) -> jax.Array:
        step, state = model.make_step(["qtot"], parameters=parameters)
        return jax.lax.scan(step, state, days)[1]["qtot"]

    arguments = jax.device_put((model.parameters, model.daily))
    compiled = {"simulate": jax.jit(whole), "step": jax.jit(stepped)}
    for name, run in list(compiled.items()):
        compiled[f"gradient of {name}"] = jax.jit(jax.grad(lambda *own, run=run: run(*own).var()))
    best = best_seconds({k: lambda f=f: f(*arguments) for k, f in compiled.items()}, 4)
    forward, back = (best[f"{k}step"] / best[f"{k}simulate"] for k in ("", "gradient of "))
    cells = model.forcing["precip"].shape[1]
    return f"{cells:,} cells: {forward:.2f} for the run, and {back:.2f} for its gradient"


def main() -> None:
    print(describe_machine())
    print(f"The step's time over simulate's, on one core, with {SWITCH}={os.getenv(SWITCH, 'on')}")
    use_cores(1)
    for size in SIZES:
        print(ratios(*size), flush=True)


if __name__ == "__main__":
    main()
