"""Forecast flow at CAMELS-US catchments for 2005-2010, or on the Delaware from half its gauges."""

import argparse
import json
from pathlib import Path

import pandas as pd

import awrax
from awrax.settings.config import parse_override

LEADS = [1, 3, 7]
DELAWARE = Path(__file__).parent / "basins/delaware.toml"


def camels(data: Path, folder: Path, changes: dict[str, object]) -> None:
    config = {
        "inputs": {"landscape": data / "landscape.nc", "forcing": data / "forcing.nc"},
        "model": {"parameters": "pretrained"},
        "period": {"start": "2005-01-01"},
        "spinup": {"years": 9},
        "assimilation": {
            "leads": LEADS,
            "observations": {"streamflow": {"files": data / "streamflow.nc"}},
        },
        "output": {"path": folder},
    }
    awrax.assimilate(config, overrides=changes, overwrite=True)


def delaware(data: Path, folder: Path, changes: dict[str, object], half: int) -> None:
    """Every second gauge, by id, is withheld. 1979 is learned from, and 1980 is scored."""
    folder.mkdir(parents=True, exist_ok=True)
    flow = pd.read_csv(data / "flow.csv", index_col=0).sort_index(axis=1)
    sets = {}
    for name, first in ("taken", half), ("withheld", 1 - half):
        flow.iloc[:, first::2].to_csv(path := folder.resolve() / f"{name}.csv")
        sets[name] = {"kind": "streamflow", "files": path, "withheld": name == "withheld"}
    own = {
        "model.parameters": "pretrained",
        "inputs.forcing": data / "*.nc",
        "inputs.sites": data / "units.csv",
        "routing.reaches": data / "reaches.csv",
        "routing.gauges": data / "gauges.csv",
        "period.start": "1980-01-01",
        "assimilation.leads": LEADS,
        "assimilation.observations": sets,
        "output.path": folder.resolve() / "out",
    }
    awrax.assimilate(DELAWARE, overrides=own | changes, overwrite=True)


def show(folder: Path) -> None:
    summary = json.loads((folder / "summary.json").read_text())
    table = pd.DataFrame(summary.get("forecasts", {"gauges": [], "lead": []}))
    print(table.set_index(["gauges", "lead"]).T.round(3).to_string())
    if "forecasts" in summary:
        gauges = pd.read_csv(folder / "forecast_scores.csv").set_index(["gauges", "lead"])
        wins = (gauges["nse"] > gauges["nse_corrected_open_loop"]).groupby(["gauges", "lead"])
        print("Gauges at which the forecast beats the corrected open loop:")
        print(wins.agg(["sum", "count"]).to_string())
    scores = pd.read_csv(folder / "scores.csv").query("site != 'all'")
    scores["relative_bias_background"] = scores["bias_background"] / scores["mean_observed"]
    scores["analysis_is_better"] = scores["nse_analysis"] > scores["nse_open_loop"]
    by_set = scores.groupby("observations")
    print(by_set[scores.filter(regex="^nse|^relative").columns].median().round(3).to_string())
    print(by_set["analysis_is_better"].agg(["sum", "count"]).to_string())
    print(summary.get("learned"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("river", choices=["camels", "delaware"])
    parser.add_argument("data", type=Path, help="the folder with the weather and flow")
    parser.add_argument("folder", type=Path, help="a folder for the results")
    parser.add_argument("--half", type=int, choices=[0, 1], default=0, help="of the Delaware")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    data, changes = options.data.resolve(), dict(map(parse_override, options.set))
    if options.river == "camels":
        camels(data, options.folder, changes)
        show(options.folder)
    else:
        delaware(data, options.folder, changes, options.half)
        show(options.folder / "out")


if __name__ == "__main__":
    main()
