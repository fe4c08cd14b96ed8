"""Synthetic files, made to match GRIB, WRF, netCDF's own gaps, and rasters by hour and day."""

import zipfile

import eccodes
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from awrax import AwraxError
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.weather.opening import find_forcing
from awrax.settings.config import load_config
from tests.awrax.inputs.formats.test_stacks import write
from tests.awrax.inputs.normalise.made import (
    HOUR,
    assert_weather,
    by_hour,
    clean_days,
    in_unit,
    read_back,
    stored,
)

DAYS = clean_days(days=3).drop_vars("solar")
HOURS = by_hour(clean_days(days=3))


def forcing(*files, **tables):
    return load_config({"inputs": {"forcing": list(map(str, files))}, **tables})


def test_grib_with_forecast_steps(tmp_path):
    """As ERA5-Land's: rain runs on through each day's forecast, and temperature is analysed."""
    grid = {"Ni": 3, "Nj": 2, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
    for end, latitude, longitude in ("First", -30, 140), ("Last", -31, 142):
        grid[f"latitudeOf{end}GridPointInDegrees"] = latitude
        grid[f"longitudeOf{end}GridPointInDegrees"] = longitude
    totals = HOURS.precip.values.reshape(3, 24, 6).cumsum(1).reshape(72, 6) / 1000
    with (tmp_path / "era5.grib").open("wb") as file:
        for at, time in enumerate(HOURS.indexes["time"]):
            rain = {"paramId": 228, "dataTime": 0, "stepType": "accum", "endStep": time.hour + 1}
            heat = {"paramId": 167, "dataTime": 100 * time.hour}
            for keys, values in (rain, totals[at]), (heat, HOURS.temp.values[at].ravel() + 273.15):
                message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
                for key, value in (grid | keys | {"dataDate": int(f"{time:%Y%m%d}")}).items():
                    eccodes.codes_set(message, key, value)
                eccodes.codes_set_values(message, values)
                eccodes.codes_write(message, file)
                eccodes.codes_release(message)
    assert_weather(read_back(forcing(tmp_path)), DAYS, 1e-3)
    assert [each.name for each in tmp_path.iterdir()] == ["era5.grib"]


def test_wrfs_times_and_its_rain_since_the_start(tmp_path):
    times = HOURS.time.values[0] + np.arange(73) * HOUR
    total = np.concatenate([np.zeros((1, 2, 3)), HOURS.precip.values.cumsum(0)])
    written = np.array(pd.DatetimeIndex(times).strftime("%Y-%m-%d_%H:%M:%S"), "S19")
    rain = ("Time", "south_north", "west_east"), total, {"units": "mm"}
    config = stored(
        tmp_path,
        {"wrfout": xr.Dataset({"Times": ("Time", written), "RAINNC": rain})},
        variables={"precip": "RAINNC"},
    )
    (found,) = find_forcing(config, None, ["precip"])["precip"]
    assert_weather({"precip": found.array}, DAYS[["precip"]])


@pytest.mark.parametrize("name", ["era5.zip", "era5.nc"])
def test_a_zip_is_named_for_what_it_is(tmp_path, name):
    with zipfile.ZipFile(tmp_path / name, "w") as archive:
        archive.writestr("data_0.nc", bytes(DAYS.to_netcdf(engine="scipy")))
    with pytest.raises(AwraxError, match=r"is a zip archive.*unpack it"):
        find_forcing(forcing(tmp_path / name), None)


@pytest.mark.parametrize(
    ("kind", "attrs", "gap"),
    [
        ("f4", {"valid_range": np.array([0, 900], "f4")}, 999),
        ("f4", {"valid_min": np.float32(0)}, -5),
        ("i2", {"scale_factor": 0.1, "valid_range": np.array([0, 9000], "i2")}, 9990),
        ("f4", {}, netCDF4.default_fillvals["f4"]),
        ("f4", {"missing_value": "-9.5"}, -9.5),
    ],
)
def test_netcdfs_own_gaps(tmp_path, kind, attrs, gap):
    values = np.full((3, 2, 3), 20, kind)
    values[1, 0, 0] = gap
    DAYS.drop_vars("precip").to_netcdf(path := tmp_path / "a.nc")
    with netCDF4.Dataset(path, "a") as file:
        rain = file.createVariable("precip", kind, DAYS.precip.dims)
        rain[:] = values
        rain.setncatts(attrs | {"units": "mm"})
    expected = np.where(values == 20, 20 * attrs.get("scale_factor", 1), np.nan)
    np.testing.assert_allclose(read_back(forcing(path))["precip"], expected)
    with open_gridded(str(path)) as layers:
        np.testing.assert_allclose(layers["precip"], expected)


def test_a_valid_range_that_outlived_its_unit_is_not_used(tmp_path, caplog):
    stale = DAYS.assign(tmax=in_unit(DAYS.tmax, "degC", valid_range=[150.0, 400.0]))
    assert_weather(read_back(stored(tmp_path, {"a": stale})), DAYS)
    assert "valid_range of tmax does not suit its unit" in caplog.text


def test_a_raster_for_each_hour_beside_pet_by_the_day_of_the_year(tmp_path):
    for at, time in enumerate(HOURS.indexes["time"]):
        write(tmp_path / f"rain/{time:%Y%m%d%H}.tif", HOURS.precip.values[[at]], units=["mm"])
    for day in 1, 362, 363, 364:
        write(tmp_path / f"pet_{day:03d}.tif", np.full((1, 2, 3), day / 100))
    assert_weather(
        read_back(forcing(tmp_path)),
        DAYS[["precip"]].assign(pet=DAYS.precip * 0 + DAYS.time.dt.dayofyear / 100),
    )
