"""Fit the Bureau's two gridded catchments to flow alone, and to flow, ET and soil moisture."""

import argparse
from pathlib import Path

import awrax
from benchmarks.rivers import bureau


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bom", type=Path, help="the folder with the forcing and observations")
    parser.add_argument("folder", type=Path, help="a new folder for the results")
    options = parser.parse_args()
    bom, folder = options.bom, options.folder
    config = bureau(bom)
    config["calibration"]["starts"] = 8
    for name, targets in {"flow": ["streamflow"], "all": []}.items():
        awrax.calibrate(
            config, overrides={"calibration.targets": targets, "output.path": folder / name}
        )
    runs = {"Published": {}, "Flow": folder / "flow", "Flow, ET and soil": folder / "all"}
    awrax.evaluate(
        config, overrides={"evaluation.runs": runs, "output.path": folder / "evaluation"}
    )
    print((folder / "evaluation/scores.csv").read_text())


if __name__ == "__main__":
    main()
