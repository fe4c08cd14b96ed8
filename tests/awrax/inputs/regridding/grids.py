"""Synthetic weather on several kinds of grid, and a landscape to put it on."""

import json

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

from awrax.engine.weather_reader import whole_weather
from awrax.inputs.job import open_job
from awrax.settings.config import load_config
from awrax.synthetic.region import SyntheticRegion

DAYS = pd.date_range("2001-01-01", periods=6)
LATITUDE, LONGITUDE = 50.45 - 0.1 * np.arange(10), 6.05 + 0.1 * np.arange(12)
LAEA = pyproj.CRS("EPSG:3035")
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def landscape(latitude=LATITUDE, longitude=LONGITUDE):
    region = SyntheticRegion(latitude, longitude)
    region.land = np.ones((len(latitude), len(longitude)), bool)
    return region.landscape()


def weather(**axes):
    shape = len(DAYS), *map(len, axes.values())
    noise, dims = np.random.default_rng(0).random((4, *shape)), ("time", *axes)
    values = {
        "precip": (dims, 20 * noise[0], {"units": "mm"}),
        "tmax": (dims, 10 + 5 * noise[1], {"units": "degC"}),
        "tmin": (dims, 5 * noise[2], {"units": "degC"}),
        "solar": (dims, 3 + noise[3], {"units": "MJ m-2"}),
    }
    return xr.Dataset(values, {"time": DAYS, **axes})


def coarse():
    return weather(latitude=np.arange(49.125, 51, 0.25), longitude=np.arange(5.625, 7.7, 0.25))


def projected():
    return weather(y=3.09e6 - 12e3 * np.arange(16), x=4.0e6 + 12e3 * np.arange(14))


def rotated():
    return weather(rlat=np.arange(-1, 1.2, 0.11), rlon=np.arange(-8.4, -6.2, 0.11))


def mapped(dataset, mapping):
    return dataset.map(lambda a: a.assign_attrs(grid_mapping="crs")).assign(crs=((), 0, mapping))


def in_degrees(crs, x, y):
    return pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)


def with_places(dataset, crs=LAEA):
    _, y, x = dims = dataset.precip.dims
    longitude, latitude = in_degrees(crs, *np.meshgrid(dataset[x], dataset[y]))
    return dataset.assign_coords(lat=(dims[1:], latitude), lon=(dims[1:], longitude))


def write_polygons(path, shapes, field="id"):
    features = [
        {"type": "Feature", "properties": {field: name}, "geometry": shapely.geometry.mapping(each)}
        for name, each in shapes.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)


def job_for(forcing=None, land=None, **keys):
    """Keys are of `[inputs]`, or spelled `section__key`."""
    keys = {k.replace("__", ".") if "__" in k else f"inputs.{k}": v for k, v in keys.items()}
    if land is None and "inputs.landscape" not in keys:
        land = landscape()
    if isinstance(forcing, str):
        keys["inputs.forcing"], forcing = forcing, None
    return open_job(load_config({}, keys), land, forcing, any_calendar=True)


def read(*arguments, **keys):
    """Each variable as `(days, *space)`, as the model gets it."""
    job = job_for(*arguments, **keys)
    return {k: job.domain.unpack(v) for k, v in whole_weather(job, [job.days], 1, False).items()}
