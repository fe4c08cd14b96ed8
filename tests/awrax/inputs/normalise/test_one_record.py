"""One synthetic record gives the same days in each format, step, unit and way of accumulating."""

import tempfile
from datetime import timedelta, timezone
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from awrax.settings.config import load_config
from tests.awrax.inputs.normalise.made import assert_weather, read_back
from tests.readers import read_flow

DAYS = pd.date_range("2001-01-24", periods=16)
STEPS = {"15 min": 15, "1 h": 60, "3 h": 180, "6 h": 360, "1 d": 1440}
# What one mm is in each. A rate is for each minute of a step.
AMOUNTS = {"mm": 1, "m": 1e-3, "inches": 1 / 25.4, "kg m-2": 1, "0.1 mm": 10, "[cm]": 0.1}
RATES = {"mm/hr": 60, "kg m-2 s-1": 1 / 60, "[m/day]": 1.44, "in/h": 60 / 25.4}
TEMPERATURES = {"degC": (1, 0), "K": (1, 273.15), "°F": (1.8, 32), "0.1 degC": (10, 0)}
# Minutes between restarts, and those after midnight at which they fall.
RESTARTS = {"daily": (1440, 0), "at 09:00": (1440, 540), "6-hourly": (360, 0), "never": (10**9, 0)}
UNEVEN = "monthly", "emptied"
WAYS = "from the start", "to the end", "rate", *UNEVEN, *RESTARTS


def record(seed):
    """Rain in mm and temperature, every 15 minutes. The month ends in a dry spell."""
    random = np.random.default_rng(seed)
    times = pd.date_range(DAYS[0], periods=96 * len(DAYS), freq="15min")
    is_wet = np.repeat(random.random(len(times) // 12) < 0.45, 12) & ~times.day.isin([31, 1])
    is_wet &= (times.day != 8) | (times.hour < 18)
    rain = is_wet * random.integers(1, 9, len(times)) / 10
    return pd.DataFrame({"rain": rain, "temp": random.integers(-50, 300, len(times)) / 10}, times)


def written(frame, minutes, way, rain_unit, temperature_unit):
    """Series by name, each with its unit."""
    steps, step = frame.resample(f"{minutes}min"), pd.Timedelta(minutes=minutes)
    rain, since = steps["rain"].sum(), np.arange(0, 1440 * len(DAYS), minutes)
    if way == "monthly":
        rain = rain.groupby(rain.index.month).cumsum()
    elif way == "emptied":  # at several times of day, in dry weather
        visits = pd.to_datetime(["2001-01-31 06:00", "2001-02-01 12:00", "2001-02-08 18:00"])
        rain = rain.groupby(visits.searchsorted(rain.index, "right")).cumsum()
    elif way in RESTARTS:
        period, phase = RESTARTS[way]
        rain = rain.groupby((since - phase) // period).cumsum()
    rain *= RATES[rain_unit] / minutes if way == "rate" else AMOUNTS[rain_unit]
    if way not in ("rate", "from the start") and minutes < 1440:
        rain = rain.shift(freq=step)
    if way in (*UNEVEN, "never", "at 09:00"):  # such a total needs its opening value
        rain = pd.concat([pd.Series(0.0, [rain.index[0] - step]), rain])
    scale, zero = TEMPERATURES[temperature_unit]
    return {
        "precip": (rain, rain_unit),
        "tmax": (scale * steps["temp"].max() + zero, temperature_unit),
        "tmin": (scale * steps["temp"].min() + zero, temperature_unit),
    }


def as_grid(series, unit):
    values = np.broadcast_to(series.to_numpy()[:, None, None], (len(series), 2, 2))
    coords = {"time": series.index.to_numpy(), "lat": [-30.0, -31], "lon": [140.0, 141]}
    return xr.DataArray(values, coords, attrs={"units": unit})


def csv(path, series, unit):
    series.rename(f"{path.stem} ({unit})").rename_axis("time").to_csv(path.with_suffix(".csv"))


def two_csvs(path, series, unit):
    """With semicolons and a zone, and cut within a day."""
    series = series.tz_localize(timezone(timedelta(hours=10))).rename(f"{path.stem} ({unit})")
    for number, part in enumerate([series[: len(series) // 3], series[len(series) // 3 :]]):
        part.rename_axis("time").to_csv(f"{path}{number}.csv", sep=";", decimal=",")


def wide_csv(path, series, unit):
    series.rename(f"site ({unit})").rename_axis("time").to_csv(path.with_suffix(".csv"))


def workbook(path, series, unit):
    series.rename(f"{path.stem} ({unit})").rename_axis("time").to_excel(path.with_suffix(".xlsx"))


def netcdf(path, series, unit):
    as_grid(series, unit).to_dataset(name=path.stem).to_netcdf(path.with_suffix(".nc"))


def stations(path, series, unit):
    array = as_grid(series, unit).isel(lat=0, drop=True).rename(lon="station")
    array.to_dataset(name=path.stem).to_netcdf(path.with_suffix(".nc"))


def zarr(path, series, unit):
    as_grid(series, unit).to_dataset(name=path.stem).to_zarr(
        path.with_suffix(".zarr"), consolidated=False
    )


def geotiff(path, series, unit):
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 140, 0, -1, -30)}
    shape = {"count": len(series), "height": 2, "width": 2}
    with rasterio.open(
        path.with_suffix(".tif"), "w", "GTiff", dtype="float64", **shape, **place
    ) as file:
        file.write(as_grid(series, unit).values)
        file.descriptions, file.units = series.index.strftime("%Y%m%dT%H%M"), [unit] * len(series)


FORMATS = {
    k.__name__: k for k in (csv, two_csvs, wide_csv, workbook, netcdf, stations, zarr, geotiff)
}


def is_possible(step, way):
    """Restarts need two steps between them. A daily total shows itself only in a longer record."""
    period, phase = RESTARTS.get(way, (10**9, 0))
    is_running = way in (*UNEVEN, *RESTARTS)
    return not is_running or (2 * STEPS[step] <= min(period, 1440) and not phase % STEPS[step])


def check(seed, form, step, way, units):
    frame, inputs = (
        record(seed),
        {"sites": {"id": "site"}} if "csv" in form or form == "workbook" else {},
    )
    rain_unit = list(RATES if way == "rate" else AMOUNTS)[units % (4 if way == "rate" else 6)]
    series = written(frame, STEPS[step], way, rain_unit, list(TEMPERATURES)[units % 4])
    with tempfile.TemporaryDirectory() as folder:
        for name, each in series.items():
            FORMATS[form](Path(folder, name), *each)
        found = read_back(load_config({"inputs": {"forcing": f"{folder}/*", **inputs}}))
        first = {k: v.isel(dict.fromkeys(v.dims[1:], 0)).load() for k, v in found.items()}
    days = frame.resample("D")
    expected = {
        "precip": days["rain"].sum(),
        "tmax": days["temp"].max(),
        "tmin": days["temp"].min(),
    }
    assert_weather(first, pd.DataFrame(expected).rename_axis("time").to_xarray())


LAYOUTS = [each for each in product(STEPS, WAYS) if is_possible(*each)]


@settings(max_examples=40)
@given(
    st.integers(0, 999),
    st.sampled_from(list(FORMATS)),
    st.sampled_from(LAYOUTS),
    st.integers(0, 11),
)
def test_any_writing_gives_the_same_days(seed, form, layout, units):
    check(seed, form, *layout, units)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMATS)
def test_each_step_and_way_in_each_format(form):
    for number, layout in enumerate(LAYOUTS):
        check(number, form, *layout, number + list(FORMATS).index(form))


@pytest.mark.parametrize("form", ["csv", "stations"])
@pytest.mark.parametrize(("way", "unit"), [("rate", "mm/hr"), ("to the end", "mm"), ("daily", "m")])
def test_flow_takes_the_same_road(tmp_path, form, way, unit):
    frame = record(0)
    FORMATS[form](tmp_path / "runoff", *written(frame, 60, way, unit, "K")["precip"])
    flow = read_flow(*tmp_path.iterdir()).iloc[:, 0]
    np.testing.assert_allclose(flow, frame["rain"].resample("D").sum(), atol=1e-9)


def test_a_slow_recession_is_no_running_total(tmp_path):
    hours = pd.date_range("2001-01-01", periods=240, freq="h")
    flow = pd.Series(np.interp(range(240), [0, 30, 36, 240], [0.01, 0.01, 0.9, 0.3]), hours)
    csv(tmp_path / "runoff", flow, "mm")
    np.testing.assert_allclose(
        read_flow(tmp_path / "runoff.csv")["runoff"], flow.resample("D").sum()
    )
