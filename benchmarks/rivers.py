"""Configs for the real rivers, as `awrax evaluate` and `awrax calibrate` take them."""

from pathlib import Path
from typing import Any

import pandas as pd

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
