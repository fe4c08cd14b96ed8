"""Australia in 2020 from its stations: errors where they are left out, its water balance, and time.

python -m benchmarks.stations [--no-run]
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
import xarray as xr

import awrax
from awrax.base.progress import quietly
from awrax.inputs.grids.domain import domain_of
from awrax.inputs.parameters.pretrained.climate import PREFIX
from awrax.inputs.parameters.pretrained.fields import beyond_training
from awrax.inputs.parameters.pretrained.shipped import shipped
from awrax.inputs.regridding.stations.kriging import nearest_reporting
from awrax.inputs.regridding.stations.network import Network
from awrax.inputs.regridding.stations.skill import WET, left_out
from awrax.inputs.regridding.stations.weather import Interpolator
from awrax.inputs.weather.opening import find_forcing
from awrax.settings.config import load_config
from awrax.settings.water_balance import PRETRAINED
from awrax_calibration.climate import CLIMATE
from awrax_calibration.knots import on_globe
from benchmarks.timing import describe_machine, measure_python

CONFIG = Path(__file__).parent / "basins/continent.toml"
DATA = Path(__file__).parents[2] / "shared/data"
WHOLE_YEAR = 300  # days that a station must have for its total to be scored


def estimates(network: Network, day: np.ndarray, station: np.ndarray) -> dict[str, np.ndarray]:
    """By each method, from the other stations. The baselines take values as they are measured."""
    near = nearest_reporting(network.places, ~np.isnan(network.values), day, station)
    km = np.linalg.norm(network.places[near] - network.places[station, None], axis=-1)
    values, weights = network.values[day[:, None], near], np.maximum(km, 0.1) ** -2
    plain = replace(network, scale=np.ones_like(network.scale), offset=0 * network.offset)
    aid = "mean map" if network.declared.name == "precip" else "lapse rate"
    return {
        "Nearest station": values[np.arange(len(day)), km.argmin(axis=1)],
        "Inverse distance squared": np.average(values, 1, weights),
        f"awrax, without the {aid}": left_out(plain, day, station),
        "awrax": left_out(network, day, station),
    }


def scores(ours: np.ndarray, theirs: np.ndarray, station: np.ndarray | None) -> dict[str, float]:
    """With `station`, those of rain too. Each ratio is to what was measured."""
    found = {"MAE": np.abs(ours - theirs).mean(), "RMSE": np.sqrt(np.mean((ours - theirs) ** 2))}
    if station is None:
        return found | {"bias": np.mean(ours - theirs)}
    whole = np.bincount(station) >= WHOLE_YEAR
    totals = np.bincount(station, ours)[whole] / np.bincount(station, theirs)[whole]
    return found | {
        "median annual error": np.median(np.abs(totals - 1)),
        "total": ours.sum() / theirs.sum(),
        "dry days": np.mean(ours == 0) / np.mean(theirs == 0),
        "wet days": np.mean(ours >= WET) / np.mean(theirs >= WET),
        "days of 1 mm": np.mean(ours >= 1) / np.mean(theirs >= 1),
        **{f"q{q:g}": np.percentile(ours, q) / np.percentile(theirs, q) for q in (95, 99, 99.9)},
    }


def print_left_out() -> None:
    config = load_config(CONFIG)
    interpolator = Interpolator(
        config, domain_of(xr.load_dataset(DATA / "continent/maps.nc"), ""), True
    )
    for name, (opened,) in find_forcing(config, None).items():
        network = interpolator.network(name, opened, lapse=name != "precip")
        station, day = np.nonzero(~np.isnan(network.values).T)
        measured, of_rain = network.values[day, station], station if name == "precip" else None
        table = {
            k: scores(v, measured, of_rain) for k, v in estimates(network, day, station).items()
        }
        print(f"\n{name}, at {len(network.ids)} stations that are each left out")
        print(pd.DataFrame(table).T.round(3).to_string())


def checks(output: Path) -> dict[str, float]:
    """Each catchment is the cells in a circle of its area, or else the one nearest its centroid."""
    gauged = 366 * xr.load_dataset(DATA / "australia_totals/annual.nc").sel(time="2020-01-01")
    with xr.open_zarr(output) as result:
        year = result[["precip", "qtot", "dd"]].sum("time", skipna=False).load()
        climate = {k: result[PREFIX + k].to_series().dropna().to_numpy() for k in CLIMATE}
        outside = beyond_training(shipped(result.attrs["pretrained"]), climate).any(axis=1)
    year["recharge"] = year["dd"].copy(
        data=xr.load_dataset(DATA / "continent/recharge.nc")["recharge_p50"]
    )
    cells = year.to_dataframe().dropna(subset="precip")
    tree = scipy.spatial.KDTree(on_globe(*np.array(cells.index.tolist()).T))
    centres = on_globe(gauged["latitude"].values, gauged["longitude"].values)
    circles = tree.query_ball_point(centres, np.sqrt(gauged["area"].values / np.pi))
    pairs = zip(circles, tree.query(centres)[1], strict=True)
    means = pd.DataFrame([cells.iloc[own or [one]].mean() for own, one in pairs])
    flow = np.log((means["qtot"] + 5) / (gauged["streamflow"].values + 5))
    drainage = np.log((cells["dd"] + 1) / (cells["recharge"] + 1))
    return {
        "error in rain": (means["precip"] / gauged["precip"].values - 1).abs().median(),
        "gauges with flow": flow.count(),
        "error factor of flow": np.exp(flow.abs().median()),
        "its ratio": np.exp(flow.median()),
        "error factor of deep drainage": np.exp(drainage.abs().median()),
        "ratio of drainage": np.exp(drainage.median()),
        "land outside the training climates": outside.mean(),
    }


def print_runs(folder: Path) -> None:
    """The ready grid is the same weather, converted. Small runs first fill the caches."""
    grid, output = folder / "grid.zarr", folder / "out.zarr"
    awrax.convert([], grid, onto=DATA / "continent/maps.nc", config=CONFIG, progress=False)
    run = "-m", "awrax", "run", str(CONFIG), "--quiet", "--overwrite", f"--set=output.path={output}"
    runs = {
        "pretrained-1": ["--set=model.parameters=pretrained-1"],
        "pretrained-2": [],
        "from a ready grid": [f"--set=inputs.forcing={grid}", "--set=inputs.stations=false"],
    }
    found, box = {}, "--set=region.box={south=-31, north=-25, west=140, east=148}"
    for name, changes in runs.items():
        if name in PRETRAINED:
            measure_python(folder, *run, *changes, box)
        found[name] = measure_python(folder, *run, *changes)._asdict() | checks(output)
    print(describe_machine(), pd.DataFrame(found).round(3).to_string(), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-run", action="store_true", help="only the errors at stations")
    with quietly(), tempfile.TemporaryDirectory() as scratch:
        arguments = parser.parse_args()
        print_left_out()
        if not arguments.no_run:
            print_runs(Path(scratch))
