"""Score the pretrained set beside the published one, through `awrax evaluate`, with no fit."""

import argparse
import logging
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import Geod

import awrax
from awrax.inputs.parameters.pretrained.shipped import shipped
from benchmarks.pretrain.__main__ import MEMBERS
from benchmarks.pretrain.rivers import folds_of, read_records
from benchmarks.pretrain.scoring import held_out, medians
from benchmarks.pretrain.training import TrainingData

SETS = {"published": {}, "pretrained": "pretrained"}
DISTANCES = (0, 50), (50, 100), (100, np.inf), (50, np.inf), (0, np.inf)  # km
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


def kilometres(places: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """`(places, others)`: the distances between two tables of longitude and latitude."""
    first, second = (each[["longitude", "latitude"]].to_numpy(float).T for each in (places, others))
    ends = np.broadcast_arrays(*first[:, :, np.newaxis], *second[:, np.newaxis])
    return np.asarray(Geod(ellps="WGS84").inv(*ends)[2]) / 1000


def show_by_distance(title: str, scores: pd.DataFrame) -> None:
    """Print the median of each column, in bands of the column `km`."""
    bands = {f"{a} to {b} km": scores[scores["km"].between(a, b, "left")] for a, b in DISTANCES}
    table = pd.DataFrame({name: rows.median() for name, rows in bands.items()}).T
    print(title, table.assign(rivers=list(map(len, bands.values()))).round(3), sep="\n")


def by_distance(data: Path, validation: xr.Dataset) -> None:
    """Print skill by the distance to the nearest gauge that the networks were trained on."""
    records = read_records(data)
    fold = folds_of(records, MEMBERS)
    rivers = held_out(TrainingData(records), shipped("pretrained-1"), fold)
    own = rivers["gauge"].map(dict(zip((r.gauge for r in records), fold, strict=True))).to_numpy()
    rivers["km"] = np.where(own[:, np.newaxis] == own, np.inf, kilometres(rivers, rivers)).min(1)
    print("Cross-validation:", medians(rivers))
    for source, rows in [("all", rivers), *rivers.groupby("source")]:
        show_by_distance(f"Cross-validation, {source}", rows[["km", "nse", "aridity"]])

    table = pd.read_csv(data / "camels_us/validation/attributes.csv", dtype={"catchment": str})
    places = table.rename(columns={"gauge_lat": "latitude", "gauge_lon": "longitude"})
    places = places.set_index("catchment").assign(km=kilometres(places, rivers).min(axis=1))
    scores = validation["nse_daily"].transpose("catchment", ...).to_pandas()
    show_by_distance("Validation", scores.join(places[["km", "aridity"]]))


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
            print(name, scores.to_dataframe()[columns].round(3).to_string(), sep="\n", flush=True)
            if name == "bom":
                print(result[["simulated_et", "observed_et"]].mean("time").to_dataframe().round(2))
            if name == "validation":
                by_distance(options.data, result)


if __name__ == "__main__":
    main()
