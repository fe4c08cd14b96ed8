"""Score the pretrained set beside the published one, through `awrax evaluate`, with no fit."""

import argparse
import logging
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

import awrax

SETS = {"published": {}, "pretrained": "pretrained"}
_CAMELS_COLUMNS = {"area_gages2": "area", "frac_forest": "f_tree", "elev_mean": "elevation"}


def camels(folder: Path, scratch: Path) -> dict[str, Any]:
    """Weather, area, tree cover, slope and elevation."""
    table = pd.read_csv(folder / "attributes.csv", dtype={"catchment": str}, index_col="catchment")
    sites = table[list(_CAMELS_COLUMNS)].rename(columns=_CAMELS_COLUMNS)
    sites.assign(slope=table["slope_mean"] / 10).to_csv(path := scratch / f"{folder.name}.csv")
    return {
        "inputs": {"forcing": folder / "forcing.nc", "sites": path},
        "calibration": {"streamflow": folder / "streamflow.nc", "score_from": "1987-10-01"},
    }


def mopex(folder: Path) -> dict[str, Any]:
    return {
        "inputs": {"forcing": folder / "forcing.nc", "sites": folder / "attributes.csv"},
        "calibration": {"streamflow": folder / "streamflow.nc", "score_from": "1975-10-01"},
    }


def australia(folder: Path) -> dict[str, Any]:
    return {
        "inputs": {"forcing": folder / "weather", "sites": folder / "sites.csv"},
        "spinup": {"years": 5},
        "calibration": {"streamflow": folder / "flow"},
    }


def bureau(folder: Path) -> dict[str, Any]:
    return {
        "inputs": {"landscape": folder / "landscape.nc", "forcing": folder / "forcing"},
        "spinup": {"years": 7},
        "calibration": {
            "streamflow": folder / "q_obs.csv",
            "et": folder / "cmrset_obs.csv",
            "soil_moisture": folder / "sm_amsre_obs.csv",
            "catchments": folder / "catchment_cells.csv",
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="the folder with mopex/, australia/, camels_us/ and bom/"
    )
    parser.add_argument("--only", nargs="+", help="some of the sets of rivers")
    options = parser.parse_args()
    logging.getLogger("awrax").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        configs = {
            "mopex": mopex(options.data / "mopex"),
            "australia": australia(options.data / "australia"),
            **{
                k: camels(options.data / "camels_us" / k, Path(scratch))
                for k in ("calibration", "validation")
            },
            "bom": bureau(options.data / "bom"),
        }
        for name in options.only or configs:
            result = awrax.evaluate(
                configs[name], overrides={"evaluation.runs": SETS}, progress=False
            )
            columns = [
                k
                for k in ("nse_daily", "nse_monthly", "kge", "bias", "r_et", "r_soil_moisture")
                if k in result
            ]
            scores = result[columns] if name == "bom" else result[columns].median("catchment")
            print(name, scores.to_dataframe()[columns].round(3), sep="\n", flush=True)
            if name == "bom":
                print(result[["simulated_et", "observed_et"]].mean("time").to_dataframe().round(2))


if __name__ == "__main__":
    main()
