import pickle

import numpy as np
import pytest
import rasterio

from awrax import AwraxError
from awrax.inputs.formats.geotiffs.names import date_in
from awrax.inputs.weather.opening import find_forcing
from awrax.settings.config import load_config
from tests.awrax.inputs.regridding.grids import DAYS, coarse, job_for, projected, read

DEGREES = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.25, 0, 5.5, 0, -0.25, 51)}
METRES = {"transform": rasterio.Affine(12e3, 0, 3.994e6, 0, -12e3, 3.096e6)}


def write(path, values, place=DEGREES, nodata=None, **attributes):
    path.parent.mkdir(parents=True, exist_ok=True)
    shape = dict(zip(("count", "height", "width"), values.shape, strict=True))
    with rasterio.open(
        path, "w", "GTiff", dtype=values.dtype, nodata=nodata, **shape, **place
    ) as f:
        f.write(values)
        for name, value in attributes.items():
            setattr(f, name, value)


def test_each_layout_gives_the_weather_of_the_netcdf_file(tmp_path):
    source = coarse().sortby("latitude", ascending=False)
    source.precip[1, 3, 3] = np.nan
    for at, day in enumerate(DAYS):
        one = source.isel(time=[at])
        write(tmp_path / f"chirps-v2.0.{day:%Y.%m.%d}.tif", one.precip.fillna(-9999).values)
        write(tmp_path / f"tmax/2001/{day:%Y%j}.tif", one.tmax.values + 273.15, units=["K"])
        packed = ((one.tmin.values - 2) * 1e4).round().astype("i2")
        write(tmp_path / f"x_tmin_{day:%Y%m%d}.TIF", packed, scales=[1e-4], offsets=[2])
    write(tmp_path / "solar_2001.tif", source.solar.values, descriptions=DAYS.astype(str).tolist())
    expected = read(source, fill=["precip"])
    for name, values in read(str(tmp_path), fill=["precip"]).items():
        np.testing.assert_allclose(values, expected[name], atol=1e-4)


@pytest.mark.parametrize(("own", "keys"), [("EPSG:3035", {}), (None, {"crs": "EPSG:3035"})])
def test_projected_rasters_may_have_a_band_for_each_variable(own, keys, tmp_path):
    source = projected()
    for day in DAYS:
        bands = source.sel(time=day).to_dataarray().values
        write(tmp_path / f"{day:%F}.tif", bands, METRES | {"crs": own}, descriptions=list(source))
    job = job_for(str(tmp_path / "*.tif"), **keys)
    found = pickle.loads(pickle.dumps(job.forcing["tmin"][0].variable))
    np.testing.assert_allclose(found, read(source, crs="EPSG:3035")["tmin"], 1e-6)


def test_the_config_may_name_the_variable(tmp_path):
    write(tmp_path / "rfe2001_01_02.tif", np.array([[[1, -1]]], "i2"), nodata=-1)
    inputs = {"forcing": str(tmp_path / "*.tif"), "variables": {"precip": "rfe"}}
    ((rain,),) = find_forcing(load_config({"inputs": inputs}), None, ()).values()
    np.testing.assert_array_equal(rain.array, [[[1, np.nan]]])


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("chirps-v2.0.1981.02.03", "1981-02-03"),
        ("PRISM_ppt_stable_4kmD2_20010203_bil", "2001-02-03"),
        ("MOD15A2H.A2004366.h18v04", "2004-12-31"),
        ("lai_2001-02", "2001-02-01"),
        ("rain_03-02-2001", "None"),
        ("rain_03.02.2001_05", "None"),
        ("rain_2001", "None"),
    ],
)
def test_dates_in_names(text, day):
    assert str(date_in(text, "")) == day


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["precip.tif"], "has no date"),
        (["precip_20010231.tif"], "not a real date"),
        (["precip_20010101_20010131.tif"], "more than one date"),
        (["data/x_20010101.tif"], "says which variable"),
        (["tmax_tmin_20010101.tif"], "could mean tmax or tmin"),
        (["precip_20010101.tif", "precip_v2_20010101.tif"], "also in band 1 of .*precip_2001"),
    ],
)
def test_unclear_names_are_refused(names, message, tmp_path):
    for name in names:
        write(tmp_path / name, np.ones((1, 2, 2)))
    with pytest.raises(AwraxError, match=message):
        job_for(str(tmp_path))
