"""Synthetic daily weather, and ways to store it and read it back without running the model."""

import numpy as np
import pandas as pd
import xarray as xr

from awrax.inputs.grids.packing import decoded
from awrax.inputs.units import conversion_for
from awrax.inputs.weather.opening import find_forcing
from awrax.settings.config import load_config
from awrax_kernels.weather.variables import FORCING

HOUR = np.timedelta64(1, "h")
_RANGES = {"precip": (0, 20), "solar": (8, 28), "tmax": (20, 35), "tmin": (0, 15)}


def clean_days(start="2003-12-28", days=8):
    random = np.random.default_rng(0)
    coords = {
        "time": pd.date_range(start, periods=days),
        "latitude": [-30.0, -31.0],
        "longitude": [140.0, 141.0, 142.0],
    }
    return xr.Dataset(
        {
            name: (list(coords), random.uniform(*span, (days, 2, 3)), {"units": FORCING[name].unit})
            for name, span in _RANGES.items()
        },
        coords,
    )


def in_unit(array, units, scale=1, offset=0, **attrs):
    return (array.astype(float) * scale + offset).drop_attrs().assign_attrs(attrs, units=units)


def by_hour(daily):
    """Stamped as each hour starts: rain and sun as amounts, and `temp` between the extremes."""
    hours = xr.DataArray(np.arange(24), dims="hour")
    showers = 1.2 + np.sin(1.7 * hours)
    sun = np.sin((hours - 5.5) * np.pi / 12).clip(0)
    warmth = (1 - np.cos((hours - 3) * np.pi / 12)) / 2
    spread = xr.Dataset({
        "precip": in_unit(daily.precip * showers / showers.sum(), "mm"),
        "solar": in_unit(daily.solar * sun / sun.sum(), "MJ m-2"),
        "temp": in_unit(daily.tmin * (1 - warmth) + daily.tmax * warmth, "degC"),
    })  # fmt: skip
    stamps = (daily.time.values[:, None] + np.arange(24) * HOUR).ravel()
    flat = spread.stack(step=["time", "hour"], create_index=False).drop_vars("time")
    return flat.rename(step="time").assign_coords(time=stamps).transpose("time", ...)


def stored(folder, files, **inputs):
    """A config for some datasets, which are written under their keys."""
    for name, dataset in files.items():
        dataset.to_netcdf(folder / f"{name}.nc")
    model = inputs.pop("model", {})
    return load_config({"inputs": {"forcing": str(folder / "*.nc"), **inputs}, "model": model})


def read_back(config, given=None):
    """What a run would be given, in the model's units."""
    arrays = {}
    for name, opened in find_forcing(config, given).items():
        parts = []
        for label, array, close, _ in opened:
            values = decoded(array.values, array.attrs)
            values = conversion_for(array, FORCING[name], label).apply(values)
            parts.append(array.copy(data=values).transpose("time", ...))
            if close:
                close()
        arrays[name] = xr.concat(parts, "time").sortby("time")
    return arrays


def assert_weather(found, expected, tolerance=1e-5):
    assert set(found) == set(expected)
    for name, array in found.items():
        assert [str(each)[:10] for each in array.time.values] == [
            str(each)[:10] for each in expected.time.values
        ]
        np.testing.assert_allclose(array, expected[name], 1e-6, tolerance, err_msg=name)
