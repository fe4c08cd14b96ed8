"""Train the pretrained set, and cross-validate it. With --trials, compare designs instead."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from rich.progress import track

from awrax.inputs.parameters.pretrained.shipped import write_pretrained
from awrax_calibration.pretrained import LAND, TREES, Pretrained
from awrax_kernels.awral.physics import PROCESSES
from benchmarks.pretrain.rivers import folds_of, read_records
from benchmarks.pretrain.scoring import clearing, held_out, medians
from benchmarks.pretrain.training import Design, TrainingData, train

MEMBERS, TRIAL_FOLDS, TRIAL_STEPS = 10, 3, 300
CREDIT = (
    "Fitted to MOPEX (Duan et al. 2006; NOAA and USGS), CAMELS-US (Newman et al. 2015, Addor "
    "et al. 2017; CC BY 4.0), and records of Australian state agencies and the Bureau"
)
FITTED_PROCESSES = tuple(name for name in PROCESSES if name != "no_overdraft")
TRIALS = {
    "all processes": {},
    "another seed": {"seed": 1},
    "no process": {"without": tuple(FITTED_PROCESSES)},
    **{f"without {name}": {"without": (name,)} for name in FITTED_PROCESSES},
    "no demand on trees": {"least_gain": 0},
    "no demand on ET": {"et_weight": 0},
}
BANDS = {
    "aridity": [0, 1, 1.7, np.inf],
    "snow_share": [-1, 0.1, 0.4, 1],
    "area": [0, 200, 3000, np.inf],
}


def trained(data: TrainingData, fold: np.ndarray, design: Design) -> Pretrained:
    seen = fold != np.arange(fold.max() + 1)[:, np.newaxis]
    *_, mapping = track(train(data, seen, design), "Training", design.steps, transient=True)
    return mapping


def describe(data: TrainingData, mapping: Pretrained, fold: np.ndarray) -> None:
    scores = held_out(data, mapping, fold)
    print("Median daily NSE, held out:", medians(scores))
    for label, given in ("weather alone", ()), ("all that is known", (*LAND, TREES)):
        print(f"  with {label}:", medians(held_out(data, mapping, fold, given=given)))
    for kind in "extremes", "mean", "hargreaves and mean", "stand-in weather":
        print(f"  with rain and {kind}:", medians(held_out(data, mapping, fold, kind=kind)))
    scores["volume error"] = (scores["ratio"] - 1).abs()
    for name, edges in BANDS.items():
        bands = scores.groupby(pd.cut(scores[name], edges), observed=True)
        print(bands[["nse", "ratio", "volume error"]].median().assign(rivers=bands.size()).round(2))
    print(f"ET over precipitation is at most {scores['et_share'].max():.3f}")
    gains = clearing(data, mapping, fold)
    print(f"Clearing raises flow in {(gains['gain'] > 0).mean():.1%} of the rivers, by mm a year:")
    bands = gains.groupby(pd.cut(gains["rain"], [0, 600, 900, 1200, 1600, np.inf]), observed=True)
    print(bands.median().assign(rivers=bands.size()).round())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with mopex/, australia/ and camels_us/")
    aim = parser.add_mutually_exclusive_group(required=True)
    aim.add_argument("--output", type=Path, help="a new .npz file for the set")
    aim.add_argument("--trials", nargs="*", choices=TRIALS, help="by default all")
    options = parser.parse_args()
    if options.output and options.output.exists():
        parser.error(f"{options.output} exists; a released set must not change, so name a new one")
    data = TrainingData(read_records(options.data))
    if options.output:
        mapping = trained(data, fold := folds_of(data.records, MEMBERS), Design())
        write_pretrained(options.output, mapping, CREDIT)
        describe(data, mapping, fold)
        return
    fold = folds_of(data.records, TRIAL_FOLDS)
    for name in options.trials or TRIALS:
        design = Design(TRIAL_STEPS)._replace(**TRIALS[name])
        scores = held_out(data, trained(data, fold, design), fold, design.without)
        print(f"{name}: {medians(scores)}", flush=True)


if __name__ == "__main__":
    main()
