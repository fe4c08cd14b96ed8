"""Synthetic stations around the small grid of `grids.py`."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.awrax.inputs.regridding import grids
from tests.awrax.inputs.regridding.grids import LATITUDE, LONGITUDE

CELLS = xr.Dataset(coords={"latitude": LATITUDE, "longitude": LONGITUDE})


def stations(count=30, days=6, seed=0, gaps=0.0):
    """With storms of about 40 km, so that some are wet and some are dry."""
    random = np.random.default_rng(seed)
    north, east = random.uniform(49.4, 50.6, count), random.uniform(5.9, 7.3, count)
    apart = np.hypot(north - north[:, None], 0.64 * (east - east[:, None]))
    fields = random.multivariate_normal(np.zeros(count), np.exp(-apart / 0.4), (3, days))
    values = np.array([12 * fields[0].clip(0) ** 1.5, 18 + 2 * fields[1], 5 + fields[2]]).round(1)
    values[random.random(values.shape) < gaps] = np.nan
    units = {"precip": "mm", "tmax": "degC", "tmin": "degC"}
    return xr.Dataset(
        {
            k: (("time", "station"), v, {"units": units[k]})
            for k, v in zip(units, values, strict=True)
        },
        {
            "time": pd.date_range("2001-01-01", periods=days),
            "station": [f"s{number:02}" for number in range(count)],
            "latitude": ("station", north.round(4)),
            "longitude": ("station", east.round(4)),
            "elevation": ("station", random.uniform(0, 1500, count).round(), {"units": "m"}),
        },
    )


def read(forcing, land=None, **keys):
    return grids.read(forcing, land, **{"stations": True} | keys)


def kilometres(latitude, longitude):
    north, east = np.radians(np.broadcast_arrays(latitude, longitude)).reshape(2, -1)
    return 6371 * np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]


def write_tables(folder, network):
    """A table for each station, without its blank columns and days, and one that places them."""
    (folder / "weather").mkdir()
    for id_ in network.station.values:
        table = network.sel(station=id_).reset_coords(drop=True).to_pandas().rename_axis("date")
        table.dropna(how="all").dropna(axis=1, how="all").to_csv(folder / f"weather/{id_}.csv")
    places = network.drop_dims("time").reset_coords().to_pandas().rename_axis("id")
    places.to_csv(folder / "stations.csv")
    return str(folder / "weather"), str(folder / "stations.csv")
