"""Synthetic netCDF of stations and points, in the layouts that people write."""

import numpy as np
import pytest
import xarray as xr

from awrax import AwraxError
from awrax.inputs.job import open_job
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.settings.config import load_config
from tests.awrax.inputs.normalise.made import assert_weather, by_hour, clean_days, read_back, stored
from tests.cases import SHARED

SITES = clean_days().isel(latitude=0, drop=True).drop_vars("longitude").rename(longitude="n")
POINT = SITES.isel(n=0)
CHARS = np.array([b"A1 ", b"B22", b"007"])
LATITUDES = "n", [-30.0, -31, -32], {"units": "degrees_north"}
CONSTANTS = {"f_tree": 0.3, "slope": 3}


@pytest.mark.parametrize(
    ("file", "ids"),
    [
        (SITES.assign(label=("n", CHARS, {"cf_role": "timeseries_id"})), ["A1", "B22", "007"]),
        (SITES.assign(station=("n", ["a", "b", "c"])), ["a", "b", "c"]),
        (SITES.assign(station_id=("n", [7, 8, 9])).rename(n="station"), ["7", "8", "9"]),
        (SITES.assign_coords(n=[4.0, 5.0, 6.0]).transpose("n", "time"), ["4", "5", "6"]),
        (SITES.assign(lat=LATITUDES, lon=("n", [1, 2, 3])), ["1", "2", "3"]),
    ],
)
def test_any_dimension_may_hold_the_sites(tmp_path, file, ids):
    found = read_back(stored(tmp_path, {"all": file}))
    assert_weather(found, SITES)
    assert found["precip"].catchment.values.tolist() == ids
    assert with_standard_axes(file).catchment.values.tolist() == ids


def test_latitudes_are_known_by_their_units(tmp_path):
    config = stored(tmp_path, {"all": SITES.assign(hru_y=LATITUDES)}, landscape=CONSTANTS)
    assert open_job(config).domain.per_cell("latitude").tolist() == LATITUDES[1]


@pytest.mark.parametrize(
    ("files", "sites", "id_"),
    [
        ({"hill": POINT.assign(lat=-30.0, lon=140.0)}, None, "hill"),
        ({"hill": POINT.expand_dims(lat=[-30.0], lon=[140.0])}, None, "hill"),
        ({"a": POINT.assign(lat=-30.0, id=((), "G7", {"cf_role": "timeseries_id"}))}, None, "G7"),
        ({k: POINT[[k]] for k in POINT}, {"id": "G1", "latitude": -30}, "G1"),
        ({k: POINT[[k]].assign(lat=-30.0) for k in POINT}, None, "precip"),
    ],
)
def test_a_single_point_is_one_catchment(tmp_path, files, sites, id_):
    config = stored(tmp_path, files, landscape=CONSTANTS, sites=sites)
    domain = open_job(config).domain
    assert domain.per_cell("catchment").tolist() == [id_]
    assert domain.per_cell("latitude").tolist() == [-30]
    assert_weather(read_back(config), SITES.isel(n=[0]))


def test_caravans_file_for_each_site_may_span_its_own_days(tmp_path):
    names = {"precip": "total_precipitation_sum", "tmax": "temperature_2m_max"}
    theirs = SITES.drop_attrs().rename(names | {"tmin": "temperature_2m_min", "time": "date"})
    files = {f"site_{n}": theirs.isel(n=n, date=slice(n, None)) for n in range(3)}
    found = read_back(stored(tmp_path, files))
    assert found["tmax"].catchment.values.tolist() == list(files)
    assert_weather(found, SITES.where(xr.DataArray(np.arange(8), dims="time") >= SITES.n))


def test_hourly_files_for_each_site_are_each_made_daily(tmp_path):
    files = {f"site_{n}": by_hour(SITES).isel(n=n) for n in range(3)}
    assert_weather(read_back(stored(tmp_path, files)), SITES)


def test_a_site_may_not_have_a_day_twice(tmp_path):
    ids = {"a": "A", "b": "A", "c": "B"}
    files = {name: POINT.assign_coords(station=id_) for name, id_ in ids.items()}
    with pytest.raises(AwraxError, match=r"b\.nc: precip at A for 2003-12-28 is also in .*a\.nc"):
        read_back(stored(tmp_path, files))


@pytest.mark.realdata
def test_the_delawares_files_open_as_published():
    files = [str(SHARED / f"data/delaware/{name}.nc") for name in ("prcp", "tmax", "tmin")]
    found = read_back(load_config({"inputs": {"forcing": files}}))
    with xr.open_dataset(files[0]) as rain, xr.open_dataset(files[1]) as heat:
        np.testing.assert_allclose(found["precip"], rain.prcp * 25.4, 1e-6)
        np.testing.assert_allclose(found["tmax"], (heat.tmax - 32) / 1.8, atol=1e-4)
        assert found["tmin"].catchment.values.tolist() == rain.nhm_id.astype(str).values.tolist()
