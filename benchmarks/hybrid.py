"""Cross-validate AWRA-L on CAMELS-US with networks inside its step, and without them."""

import argparse
import time
from pathlib import Path

import numpy as np

import awrax
from benchmarks.learned import config_for
from benchmarks.timing import describe_machine

COMMON = {
    "model.snow": True,
    "model.lag": True,
    "period.start": "1996-10-01",
    "period.end": "2008-09-30",
    "calibration.score_from": "1998-10-01",
}
TRAINING = {
    "calibration.mapping": "neural",
    "calibration.folds": 3,
    "calibration.penalties": 0.001,
    "calibration.mapping_steps": 150,
}
HYBRID = {"model.networks": {k: {} for k in ("infiltration", "uptake", "baseflow", "release")}}
MODELS = {
    "report": {"model.processes": []},
    "report-hybrid": {"model.processes": []} | HYBRID,
    "added": {},
    "added-hybrid": HYBRID,
}


def config(folder: Path) -> dict[str, dict[str, object]]:
    found = config_for(folder)
    del found["calibration"]["starts"]
    return found


def cross_validate(camels: Path, folder: Path, name: str, seed: int) -> str:
    start, fitted = time.perf_counter(), folder / f"{name}-{seed}"
    changes = COMMON | TRAINING | MODELS[name] | {"calibration.seed": seed, "output.path": fitted}
    fit = awrax.calibrate(config(camels / "calibration"), overrides=changes, progress=False)
    seconds = time.perf_counter() - start
    stored = COMMON | {"model.parameters": fitted, "output.variables": ["balance_error"]}
    run = awrax.run(config(camels / "calibration"), overrides=stored, progress=False)
    held_out = np.sort(fit["held_out_score"].values)
    return (
        f"held-out NSE has a median of {np.median(held_out):.3f}, and its best 80% a mean of "
        f"{held_out[len(held_out) // 5 :].mean():.3f}; the largest error of balance is "
        f"{float(abs(run['balance_error']).max()):.1g} mm; {seconds:.0f} s"
    )


def validate(camels: Path, folder: Path, name: str, seed: int) -> str:
    stored = COMMON | {"model.parameters": folder / f"{name}-{seed}"}
    unseen = awrax.evaluate(config(camels / "validation"), overrides=stored, progress=False)
    return f"median NSE {float(unseen['nse_daily'].median()):.3f} on the validation catchments"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("camels", type=Path, help="the folder with calibration/ and validation/")
    parser.add_argument("folder", type=Path, help="a new folder for the fits")
    parser.add_argument("--only", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--validate", action="store_true", help="score the fits that are there")
    options = parser.parse_args()
    print(describe_machine())
    measure = validate if options.validate else cross_validate
    for name in options.only:
        for seed in options.seeds:
            found = measure(options.camels, options.folder, name, seed)
            print(f"{name}, seed {seed}: {found}", flush=True)


if __name__ == "__main__":
    main()
