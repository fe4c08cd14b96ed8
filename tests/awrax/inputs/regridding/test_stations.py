"""Weather from stations, as the model gets it."""

import logging
import re

import numpy as np
import pytest
import scipy
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from awrax import AwraxError
from awrax.inputs.regridding.stations import kriging
from awrax.store.schema import provenance
from tests.awrax.inputs.regridding import grids
from tests.awrax.inputs.regridding.grids import LATITUDE, LONGITUDE, job_for, write_polygons
from tests.awrax.inputs.regridding.networks import CELLS, kilometres, read, stations, write_tables

CENTRES = kilometres(LATITUDE[:, None], LONGITUDE)
LUMPED = {"landscape": {"f_tree": 0.4}}


def assert_same(found, expected, **tolerance):
    for name, values in expected.items():
        assert np.isfinite(values).all()
        np.testing.assert_allclose(found[name], values, err_msg=name, **{"rtol": 0} | tolerance)


def by_scipy(network, values, places=CENTRES):
    """Radial functions with a constant are ordinary kriging, here with a linear variogram."""
    known = np.isfinite(values)
    own = kilometres(network.latitude.values, network.longitude.values)[known]
    return scipy.interpolate.RBFInterpolator(own, values[known], 12, kernel="linear")(places)


@pytest.fixture
def linear(monkeypatch):
    monkeypatch.setattr(kriging, "POWER", 1)


@pytest.mark.parametrize(("count", "gaps"), [(40, 0), (12, 0.3)])
def test_temperature_is_kriged_from_the_stations_that_report(linear, count, gaps):
    network = stations(count, gaps=gaps)
    expected = [by_scipy(network, day) for day in network.tmax.values]
    np.testing.assert_allclose(read(network)["tmax"].reshape(6, -1), expected, atol=1e-3)


@given(st.integers(0, 999))
def test_a_gap_is_as_if_the_station_were_not_there(seed):
    network = stations(10, days=2, seed=seed)
    without = read(network.isel(station=slice(3, None)))
    gappy = network.where((network.station > "s02") | (network.time > network.time[0]))
    first = ({k: v[0] for k, v in each.items()} for each in (read(gappy), without))
    assert_same(*first, atol=1e-3)


def test_cells_take_far_stations_when_all_near_ones_are_missing():
    network = stations(80)
    network["tmax"][2] = np.where(network.longitude == network.longitude.max(), 31.5, np.nan)
    np.testing.assert_allclose(read(network)["tmax"][2], 31.5, atol=1e-4)


def test_a_day_with_no_station_is_refused_until_it_may_be_filled():
    network = stations()
    network["tmin"][3] = np.nan
    with pytest.raises(AwraxError, match=r"tmin.*2001-01-04.*inputs\.fill"):
        read(network)
    filled = read(network, fill=["tmin"])["tmin"]
    np.testing.assert_allclose(filled[3], np.delete(filled, 3, 0).mean(0), atol=1e-4)


def test_a_lapse_rate_gives_back_a_field_that_follows_it():
    network, heights = stations(gaps=0.2), np.random.default_rng(1).uniform(0, 2000, (10, 12))
    network["tmax"] = network.tmax * 0 + 25 - 0.006 * network.elevation.values
    feet = (network.elevation / 0.3048).assign_attrs(units="ft").variable
    network = network.drop_vars("elevation").assign(alt=feet)
    land = grids.landscape().assign(elevation=(("latitude", "longitude"), heights))
    found = read(network, land, lapse_rate=6)["tmax"]
    np.testing.assert_allclose(found, np.broadcast_to(25 - 0.006 * heights, found.shape), atol=1e-4)


def write_mean(folder, **kept):
    """Rain that rises threefold to the east, on a grid that is twice as fine as the cells."""
    axes = {"lat": np.arange(49.025, 51, 0.05), "lon": np.arange(5.525, 7.7, 0.05)}
    mean = xr.Dataset(coords=axes)
    mean["normal"] = 500 + 600 * (mean.lon - 5.5) + 0 * mean.lat
    mean.sel(kept).to_netcdf(folder / "mean.nc")
    return str(folder / "mean.nc"), mean.normal


def test_rain_that_is_one_share_of_the_mean_follows_the_map(tmp_path):
    (path, mean), network = write_mean(tmp_path), stations(gaps=0.2)
    own = mean.sel(lat=network.latitude, lon=network.longitude, method="nearest").values
    network["precip"] = network.precip * 0 + own / 100
    found = read(network, mean_precip=path)["precip"]
    np.testing.assert_allclose(found, np.broadcast_to(5 + 6 * (LONGITUDE - 5.5), found.shape), 1e-5)


def test_a_station_far_off_the_map_gives_no_rain_and_a_cell_there_is_refused(tmp_path, caplog):
    path, network = write_mean(tmp_path)[0], stations(8)
    network["longitude"][:2] = [4.0, 5.2]  # an island, and one just offshore
    found = read(network, mean_precip=path)
    assert "precip: left out 1 station (s00) with no inputs.mean_precip" in caplog.text
    without = read(network.isel(station=slice(1, None)), mean_precip=path)
    np.testing.assert_array_equal(found["precip"], without["precip"])
    assert (found["tmax"] != without["tmax"]).any()
    with pytest.raises(AwraxError, match=r"mean\.nc: has no mean rain within 50 km of latitude"):
        read(network, mean_precip=write_mean(tmp_path, lon=slice(0, 6))[0])


def test_unseen_stations_get_their_wet_days_storms_and_totals(tmp_path):
    network = stations(60, days=700, gaps=0.05)
    unseen, sites = network.isel(station=slice(40, None)), tmp_path / "sites.csv"
    unseen.drop_dims("time").reset_coords().to_pandas().rename_axis("id").to_csv(sites)
    found = read(network.isel(station=slice(40)), sites=str(sites), **LUMPED)["precip"]
    ours, theirs = (each[unseen.precip.notnull().values] for each in (found, unseen.precip.values))
    assert np.corrcoef(ours, theirs)[0, 1] > 0.8
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.03)
    assert np.mean(ours >= 0.2) == pytest.approx(np.mean(theirs >= 0.2), rel=0.15)
    assert np.quantile(ours, 0.99) == pytest.approx(np.quantile(theirs, 0.99), rel=0.2)


def test_a_site_at_a_station_has_its_weather_even_if_another_shares_the_place():
    network = stations()
    twin = network.isel(station=[0]).assign_coords(station=["twin"])
    site = {k: network[k].values[0] for k in ("latitude", "longitude")}
    found = read(xr.concat([network, twin], "station"), sites=site, **LUMPED)
    assert_same(found, {k: v.values[:, :1] for k, v in network.items()}, atol=1e-3)


def test_a_polygon_has_the_mean_of_its_cells(tmp_path):
    shapes = {
        "west": shapely.box(6, 49.5, 6.6, 50.5),
        "speck": shapely.box(7.05, 50.05, 7.051, 50.051),
    }
    network, path = stations(), write_polygons(tmp_path / "basins.geojson", shapes)
    lumped, cells = read(network, catchments=path, **LUMPED), read(network)
    means = {k: np.c_[v[:, :, :6].mean((1, 2)), v[:, 4, 10]] for k, v in cells.items()}
    assert_same(lumped, means, atol=0.05, rtol=0.03)


@pytest.mark.parametrize("layout", ["tables", "columns", "wide", "files", "years"])
def test_stations_may_have_their_own_days_and_variables_in_any_layout(tmp_path, layout):
    network = stations(15, gaps=0.1)
    network["tmax"][:, :4] = network["tmin"][:, :4] = np.nan  # rain gauges
    network = network.where((network.station < "s12") | (network.time > network.time[2]))
    forcing, table = write_tables(tmp_path, network)
    keys = {"stations": table} if layout in ("tables", "wide") else {}
    if layout == "columns":
        network.to_dataframe().to_csv(forcing := str(tmp_path / "long.csv"))
    elif layout == "wide":
        forcing = str(tmp_path / "[pt]*.csv")
        for name, values in network.items():
            values.to_pandas().to_csv(tmp_path / f"{name}.csv")
    elif layout == "files":
        forcing = [network.isel(station=slice(7, None)), network.isel(station=slice(7))]
    elif layout == "years":
        forcing = [
            network.isel(time=slice(3), station=slice(12)),
            network.isel(time=slice(3, None)),
        ]
    assert_same(read(forcing, lapse_rate=6, **keys), read(network, lapse_rate=6))


def test_rain_gauges_go_with_a_grid_of_temperature():
    gauges, grid = stations()[["precip"]], grids.coarse()
    expected = grids.read(grid[["precip", "tmax", "tmin"]]) | {"precip": read(stations())["precip"]}
    assert_same(read([gauges, grid[["tmax", "tmin"]]]), expected)


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("precip", -9999, "impossible"),
        ("precip", 999.9, "impossible"),
        ("precip", 800, "spikes"),
        ("tmax", 61, "impossible"),
    ],
)
def test_a_value_that_cannot_be_is_a_gap_and_is_named(caplog, name, value, said):
    network, blank = stations(), stations()
    network[name][2, 5], blank[name][2, 5] = value, np.nan
    assert_same(read(network), read(blank))
    assert re.search(f"1 value of {name} as {said}.* s05 on 2001-01-03", caplog.text)


def test_a_great_storm_that_other_gauges_saw_is_kept(caplog):
    network = stations()
    network["precip"][2] = 90
    network["precip"][2, 5] = 800
    assert read(network)["precip"][2].max() > 400
    assert "spikes" not in caplog.text


def test_a_mistaken_unit_is_refused_with_advice_that_works():
    network = stations()
    kelvin = network.assign(tmax=(network.tmax + 273.15).drop_attrs())
    with pytest.raises(AwraxError, match=r'most values of tmax are impossible.*tmax\.unit = "K"'):
        read(kelvin)
    assert_same(read(kelvin, variables={"tmax": {"unit": "K"}}), read(network), atol=1e-4)


@pytest.mark.parametrize("fact", ["longitude", "elevation"])
def test_stations_that_lack_a_fact_are_left_out_until_a_table_gives_it(tmp_path, caplog, fact):
    network, keys = stations(), {"lapse_rate": 6}
    with pytest.raises(AwraxError, match=f"with no .*{fact}.* as inputs.stations"):
        read(network.drop_vars(fact), **keys)
    placed = read(network.drop_vars(fact), stations=write_tables(tmp_path, network)[1], **keys)
    assert_same(placed, read(network, **keys))
    network[fact][0] = -9999
    expected = read(network.isel(station=slice(1, None)), **keys)["tmax"]
    np.testing.assert_array_equal(read(network, **keys)["tmax"], expected)
    assert "left out 1 station (s00)" in caplog.text


def test_the_error_at_stations_left_out_is_logged_and_kept(linear, caplog):
    network, errors = stations(20, gaps=0.2), []
    places = kilometres(network.latitude.values, network.longitude.values)
    for day, station in np.argwhere(network.tmax.notnull().values):
        others = np.where(np.arange(20) == station, np.nan, values := network.tmax.values[day])
        errors += [by_scipy(network, others, places[[station]]) - values[station]]
    with caplog.at_level(logging.INFO, "awrax"):
        kept = provenance(job_for(network, stations=True))["errors_at_stations_left_out"]
    said = f"MAE {np.abs(errors).mean():.2f} and RMSE {np.sqrt(np.square(errors).mean()):.2f} degC"
    assert said in kept
    assert said in caplog.text


def test_distances_are_to_stations_that_report_and_far_cells_are_counted(caplog):
    network = stations(2).assign_coords(
        latitude=("station", [50, 51]), longitude=("station", [6, 5])
    )
    network["precip"][:2, 0] = np.nan
    km = scipy.spatial.distance.cdist(CENTRES, kilometres([50, 51], [6, 5])) @ [4 / 6, 2 / 6]
    np.testing.assert_allclose(
        job_for(network, stations=True).station_distance.values.ravel(), km, 1e-5
    )
    assert (
        f"{(km > 100).sum()} of 120 places are over 100 km from a station with precip"
        in caplog.text
    )


def test_land_is_where_any_map_has_a_value():
    heights = (CELLS.latitude * 0 + 100 * CELLS.longitude).where(CELLS.longitude < 6.5)
    job = job_for(
        stations(), heights.to_dataset(name="elevation"), stations=True, model__physics="gr4j"
    )
    assert job.domain.size == 50


def test_without_the_key_each_station_is_a_site():
    network = stations(4)
    assert_same(grids.read(network, **LUMPED), {k: v.values for k, v in network.items()}, atol=1e-5)


def test_keys_with_no_effect_say_so_and_stations_need_somewhere_to_go(caplog):
    read(grids.coarse())
    assert "inputs.stations has no effect" in caplog.text
    read(stations(), lapse_rate=6, forcing_elevation="heights.nc")
    assert "inputs.forcing_elevation has no effect" in caplog.text
    with pytest.raises(AwraxError, match="needs places to interpolate to"):
        read(stations(), **LUMPED)
