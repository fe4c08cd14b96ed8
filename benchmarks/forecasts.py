"""Forecast flow at CAMELS-US and Australian gauges, or on the Delaware from half its gauges."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

import awrax
from awrax.settings.config import parse_override

LEADS = [1, 3, 7]
DELAWARE = Path(__file__).parent / "basins/delaware.toml"


def camels(data: Path, folder: Path, changes: dict[str, object], flow: Any = None) -> xr.Dataset:
    config = {
        "inputs": {"landscape": data / "landscape.nc", "forcing": data / "forcing.nc"},
        "model": {"parameters": "pretrained-1"},
        "period": {"start": "2005-01-01"},
        "spinup": {"years": 9},
        "assimilation": {
            "leads": LEADS,
            "observations": {"streamflow": {"files": data / "streamflow.nc"}},
        },
        "output": {"path": folder},
    }
    given = None if flow is None else {"streamflow": flow}
    awrax.assimilate(config, observations=given, overrides=changes, overwrite=True)
    return xr.load_dataset(folder / "forecasts.nc")


def digits(data: Path, folder: Path, changes: dict[str, object]) -> None:
    """Move every reading in its eighth digit."""
    flow = xr.load_dataset(data / "streamflow.nc")["streamflow"].astype(float)
    moved = flow.copy(data=flow * (1 + np.random.default_rng(0).uniform(-1e-7, 1e-7, flow.shape)))
    one, other = (camels(data, folder, changes, each) for each in (flow, moved))
    print(
        "Readings that differ as float32:", float((flow.astype("f4") != moved.astype("f4")).mean())
    )
    print("Largest change (mm/d):", abs(one - other).max().to_pandas().to_string())


def gaps(data: Path, folder: Path, changes: dict[str, object]) -> None:
    """Hide the last 10 of every 30 days of the period, and score a day ahead within those gaps."""
    flow = xr.load_dataset(data / "streamflow.nc")["streamflow"]
    day = (flow["time"] - np.datetime64("2005-01-01")).dt.days
    hidden, series = (day > 0) & (day % 30 >= 20), {}
    for source in "open_loop", "filter", "network":
        own = camels(data, folder, changes | {"assimilation.forecast": source}, flow.where(~hidden))
        series[f"{source}, corrected"] = own["qtot"].sel(lead=1)
    series["filter alone"] = own["qtot_uncorrected"].sel(lead=1)
    series["open loop"] = camels(
        data, folder, changes | {"assimilation.learn_years": 0}, flow.where(day == day.max())
    )["qtot"].sel(lead=1)
    truth = flow.where(hidden & (day % 30 > 20), drop=True)
    for name, values in series.items():
        nse = 1 - ((values - truth) ** 2).mean("time") / truth.var("time")
        print(f"{name:22}{float(nse.median()):.3f}")


def australia(data: Path, folder: Path, changes: dict[str, object]) -> None:
    """Each river's last six years, after up to ten. The network was not trained on these."""
    tables = []
    for flow in sorted((data / "flow").glob("*.csv")):
        weather = data / "weather" / flow.name
        last = pd.read_csv(weather, index_col=0, parse_dates=True).index[-1].year
        sets = {"streamflow": {"files": flow}}
        config = {
            "inputs": {"forcing": weather, "sites": data / "sites.csv"},
            "model": {"parameters": "pretrained-1"},
            "period": {"start": f"{last - 5}-01-01"},
            "spinup": {"years": 2},
            "assimilation": {"leads": LEADS, "learn_years": 10, "observations": sets},
            "output": {"path": folder},
        }
        awrax.assimilate(config, overrides=changes, overwrite=True, progress=False)
        tables.append(pd.read_csv(folder / "forecast_scores.csv"))
    table = pd.concat(tables).drop(columns=["site", "gauges"])
    print(table.groupby("lead").median().T.round(3).to_string())
    print(
        (table["nse"] > table["nse_corrected_open_loop"]).groupby(table["lead"]).sum().to_string()
    )


def delaware(data: Path, folder: Path, changes: dict[str, object], half: int) -> None:
    """Every second gauge, by id, is withheld. 1979 is learned from, and 1980 is scored."""
    folder.mkdir(parents=True, exist_ok=True)
    flow = pd.read_csv(data / "flow.csv", index_col=0).sort_index(axis=1)
    sets = {}
    for name, first in ("taken", half), ("withheld", 1 - half):
        flow.iloc[:, first::2].to_csv(path := folder.resolve() / f"{name}.csv")
        sets[name] = {"kind": "streamflow", "files": path, "withheld": name == "withheld"}
    own = {
        "model.parameters": "pretrained-1",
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
    free = {key: value for key, value in own.items() if not key.startswith("assimilation")}
    free |= {"output.path": None, "output.variables": ["gauge_discharge"]}
    open_loop = awrax.run(DELAWARE, overrides=free)["gauge_discharge"].to_pandas()
    flow = flow.loc["1980-01-01":].rename(columns=lambda name: name.split()[0])
    for name, nse in interpolation_scores(data, open_loop[flow.columns].values, flow, half).items():
        print(f"Interpolating the {name} of the errors, at withheld gauges: {nse:.3f}")


def interpolation_scores(
    data: Path, open_loop: np.ndarray, flow: pd.DataFrame, half: int
) -> dict[str, float]:
    """The baselines: errors weighted by the inverse square of the distance between catchments."""
    gauges = pd.read_csv(data / "gauges.csv", dtype={"id": str}, index_col="id").loc[flow.columns]
    units = pd.read_csv(data / "units.csv")
    below = pd.read_csv(data / "reaches.csv", index_col="id")["downstream"]
    above, reach = np.zeros((len(gauges), len(units))), units["reach"]
    while reach.notna().any():
        above += np.equal.outer(gauges["reach"].values, reach.values) * units["area"].values
        reach = reach.map(below)
    centre = above @ (units[["latitude", "longitude"]].values * [111, 85]) / above.sum(1)[:, None]
    taken, withheld = slice(half, None, 2), slice(1 - half, None, 2)
    weights = 1 / (cdist(centre[taken], centre[withheld]) ** 2 + 1)
    observed, modelled = (k * 86.4 / gauges["area"].values + 0.02 for k in (flow.values, open_loop))
    scores = {}
    for name, power in {"depths": 1, "fourth roots": 0.25, "logarithms": 0.001}.items():
        errors = (observed**power - modelled**power)[:, taken]
        change = np.nan_to_num(errors) @ weights / (~np.isnan(errors) @ weights)
        miss = (modelled[:, withheld] ** power + change).clip(0) ** (1 / power) - observed[
            :, withheld
        ]
        scores[name] = np.median(1 - np.nanmean(miss**2, 0) / np.nanvar(observed[:, withheld], 0))
    return scores


def show(folder: Path) -> None:
    summary = json.loads((folder / "summary.json").read_text())
    table = pd.DataFrame(summary.get("forecasts", {"gauges": [], "lead": []}))
    print(table.set_index(["gauges", "lead"]).T.round(3).to_string())
    if "forecasts" in summary:
        gauges = pd.read_csv(folder / "forecast_scores.csv").set_index(["gauges", "lead"])
        wins = pd.DataFrame(
            {
                "nse": gauges["nse"] > gauges["nse_corrected_open_loop"],
                "crps": gauges["crps"] < gauges["crps_corrected_open_loop"],
            }
        )
        print("Gauges at which the forecast beats the corrected open loop:")
        print(wins.groupby(["gauges", "lead"]).agg(["sum", "count"]).to_string())
    scores = pd.read_csv(folder / "scores.csv").query("site != 'all'")
    scores["relative_bias_background"] = scores["bias_background"] / scores["mean_observed"]
    scores["analysis_is_better"] = scores["nse_analysis"] > scores["nse_open_loop"]
    by_set = scores.groupby("observations")
    print(by_set[scores.filter(regex="^nse|^relative").columns].median().round(3).to_string())
    print(by_set["analysis_is_better"].agg(["sum", "count"]).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("river", choices=["camels", "digits", "gaps", "australia", "delaware"])
    parser.add_argument("data", type=Path, help="the folder with the weather and flow")
    parser.add_argument("folder", type=Path, help="a folder for the results")
    parser.add_argument("--half", type=int, choices=[0, 1], default=0, help="of the Delaware")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    data, changes = options.data.resolve(), dict(map(parse_override, options.set))
    if options.river == "camels":
        camels(data, options.folder, changes)
        show(options.folder)
    elif options.river == "delaware":
        delaware(data, options.folder, changes, options.half)
        show(options.folder / "out")
    else:
        jobs = {"digits": digits, "gaps": gaps, "australia": australia}
        jobs[options.river](data, options.folder, changes)


if __name__ == "__main__":
    main()
