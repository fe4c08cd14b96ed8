"""Skill of routed fits: the Mosel in its later years, and the Delaware at gauges left out."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import awrax

CONFIGS = Path(__file__).with_name("basins")
DATA = CONFIGS / "../../../shared/data"


def discharge(basin: str, parameters: Path | str, **changes: object) -> pd.DataFrame:
    settings = {"model.parameters": parameters, "output.variables": ["gauge_discharge"]}
    settings |= {"output.path": None} | changes
    return awrax.run(CONFIGS / f"{basin}.toml", overrides=settings)["gauge_discharge"].to_pandas()


def compare(basin: str, fit: Path, observed: pd.DataFrame) -> None:
    """Median daily NSE. The baselines are the untuned set, and that set's runoff summed at once."""
    at_once = {"model.overrides": {"celerity_scale": 1000}}
    runs = {
        "Fitted": discharge(basin, fit),
        "Pretrained": discharge(basin, "pretrained"),
        "Pretrained, summed with no delay": discharge(basin, "pretrained", **at_once),
    }
    for name, flow in runs.items():
        errors = flow.loc[observed.index, observed.columns] - observed
        nse = 1 - (errors**2).mean() / observed.var(ddof=0)
        print(f"{basin}, {nse.count()} gauges: {name:34}{nse.median():.3f}", flush=True)


def mosel(folder: Path) -> None:
    fit = folder / "mosel"
    awrax.calibrate(CONFIGS / "mosel.toml", overrides={"output.path": fit}, overwrite=True)
    flow = np.loadtxt(DATA / "mosel/00398.txt", skiprows=5)[:, 5]
    observed = pd.DataFrame({"398": flow}, pd.date_range("1990-01-01", periods=len(flow)))
    compare("mosel", fit, observed.loc["1992":])


def delaware(folder: Path) -> None:
    """Every fourth gauge is left out, in the order of their ids."""
    observed = pd.read_csv(DATA / "delaware/flow.csv", index_col=0, parse_dates=True)
    observed = observed.rename(columns=lambda header: header.split()[0]).sort_index(axis=1)
    left_out, fit = observed.columns[1::4], folder / "delaware"
    (gauges := folder / "fitted.txt").write_text("\n".join(observed.columns.drop(left_out)))
    settings = {"output.path": fit, "calibration.gauges": gauges}
    awrax.calibrate(CONFIGS / "delaware.toml", overrides=settings, overwrite=True)
    compare("delaware", fit, observed.loc["1980", left_out])


if __name__ == "__main__":
    basins = {"mosel": mosel, "delaware": delaware}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the fits")
    parser.add_argument("--basin", choices=basins, help="by default, both")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in [options.basin] if options.basin else basins:
        basins[name](options.folder.resolve())
