"""Whole jobs from stations."""

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import awrax
from tests.awrax.inputs.regridding.grids import landscape
from tests.awrax.inputs.regridding.networks import stations
from tests.cases import ROOT, SHARED
from tests.projects import LOOPBACK_CLUSTER, assert_same_bits

CONTINENT = ROOT / "benchmarks/basins/continent.toml"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stations")
    stations(40, days=300, gaps=0.3).to_netcdf(folder / "stations.nc")
    land = landscape()
    land["f_tree"][:3, :4] = np.nan
    land.assign(mean_precip=600 + 900 * land.f_tree).to_netcdf(folder / "maps.nc")
    files = {"forcing": "stations.nc", "landscape": "maps.nc", "mean_precip": "maps.nc"}
    inputs = {k: str(folder / v) for k, v in files.items()} | {"stations": True, "lapse_rate": 6}
    return {"inputs": inputs, "output": {"variables": ["precip", "e0", "qtot"]}}


def run(config, overrides=None, **options):
    return awrax.run(config, overrides=overrides, progress=False, **options).load()


@pytest.fixture(scope="module")
def whole(config):
    return run(config)


def test_no_tile_epoch_or_region_changes_a_bit(config, whole):
    assert whole.station_distance.count() == 108
    assert_same_bits(run(config, {"compute.tile": 3, "compute.days": 47}), whole)
    part = run(config, {"region.box": {"south": 49.9, "north": 50.3, "west": 6.2, "east": 6.7}})
    assert_same_bits(part, whole.sel(latitude=part.latitude, longitude=part.longitude))


def test_a_run_is_extended_on_a_cluster_when_the_stations_have_new_days(config, whole, tmp_path):
    keys = {"output.path": str(tmp_path / "out.zarr"), "compute.tile": 6}
    with xr.open_dataset(config["inputs"]["forcing"]) as network:
        run(config, keys, forcing=network.isel(time=slice(100)))
    with (
        LocalCluster(n_workers=2, processes=False, protocol="tcp", **LOOPBACK_CLUSTER) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        extended = run(config, keys, resume=True, scheduler=client)
    assert_same_bits(extended, whole)
    assert extended.errors_at_stations_left_out == whole.errors_at_stations_left_out


def test_converted_stations_give_the_same_run(config, whole, tmp_path):
    store, onto = tmp_path / "weather.zarr", config["inputs"]["landscape"]
    converted = awrax.convert([], store, onto=onto, config=config, progress=False)
    assert "99th percentile" in converted.errors_at_stations_left_out
    assert_same_bits(
        run(config, {"inputs.forcing": str(store)}), whole.drop_vars("station_distance")
    )


@pytest.mark.realdata
@pytest.mark.slow
def test_the_australian_alps_gain_by_the_map_of_rain_and_every_cell_is_routed():
    keys = {
        "output.path": None,
        "region.box": {"south": -37.6, "north": -36, "west": 146, "east": 148.5},
        "routing.flow_directions": str(SHARED / "data/continent/flow_direction.nc"),
        "routing.convention": "ldd",
    }
    result = run(CONTINENT, keys)
    assert result.discharge.count() == result.qtot.count() > 12 * 1600
    gauged = (
        xr.load_dataset(SHARED / "data/australia_totals/annual.nc")
        .precip.sel(time="2020")
        .squeeze("time", drop=True)
    )
    gauged = gauged[(abs(gauged.latitude + 36.8) < 0.8) & (abs(gauged.longitude - 147.25) < 1.25)]
    assert len(gauged) > 15

    def error(output):
        rain = output.precip.sel(
            {k: gauged[k] for k in ("latitude", "longitude")}, method="nearest"
        )
        return np.median(np.abs(rain.sum("time").values / 366 / gauged.values - 1))

    unmapped = run(CONTINENT, keys | {"inputs.mean_precip": None})
    assert error(result) < error(unmapped)
