import os
import subprocess
import sys

import numpy as np
import pyproj
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import awrax
from tests.projects import LOOPBACK_CLUSTER, assert_same_bits, sabotaged

SHORT = {"spinup.years": 0, "period.start": "2003-08-20", "period.end": "2003-12-31"}


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return awrax.example("groundwater", tmp_path_factory.mktemp("aquifer"))


def run(config, changes=None, **options):
    return awrax.run(
        config, overrides=SHORT | {"output.path": None} | (changes or {}), **options
    ).load()


def command(config, *arguments, launcher=("-m", "awrax"), **options):
    settings = [f"--set={key}={value}" for key, value in SHORT.items()]
    return subprocess.run(
        [sys.executable, *launcher, "run", config, *settings, *arguments],
        capture_output=True,
        check=False,
        **options,
    )


@pytest.fixture(scope="module")
def whole(config):
    return run(config)


def test_the_example_draws_down_both_aquifers_and_balances(config):
    result = run(config, {"spinup.years": 20, "period.start": "2002-01-01", "period.end": None})
    assert abs(result.balance_error).max() < 0.01
    for name, latitude, longitude in ("head_confined", -34.25, 148.15), ("head", -34.6, 148.1):
        fall = result[name].sel(time="2002-12").squeeze() - result[name].isel(time=-1)
        assert fall.sel(latitude=latitude, longitude=longitude) == fall.max() > 1

    geod = pyproj.Geod(a=6371007.2, f=0)
    area = geod.polygon_area_perimeter([0, 0.05, 0.05, 0], [-34.625, -34.625, -34.575, -34.575])[0]
    farms = (result.pumped + result.pumping_shortfall).sel(latitude=-34.6, longitude=148.1)
    np.testing.assert_allclose(
        farms.sel(time=slice("2003-09", "2003-10")) * area / 1e6, [0, 150 * 31], rtol=1e-5
    )
    assert farms.sel(time="2004-04").item() == 0
    assert abs(result["head"].isel(time=-1)).min() < 1e-3  # the coast


@pytest.mark.slow
def test_tiles_a_restart_and_a_cluster_give_the_same_bits(config, whole, tmp_path):
    assert_same_bits(run(config, {"compute.tile": 7, "compute.days": 19}), whole)
    run(config, {"period.end": "2003-10-31", "output.state": tmp_path / "state.nc"})
    later = run(config, {"period.start": "2003-11-01", "inputs.state": tmp_path / "state.nc"})
    assert_same_bits(later, whole.sel(time=slice("2003-11", None)))
    with (
        LocalCluster(n_workers=2, processes=False, protocol="tcp", **LOOPBACK_CLUSTER) as cluster,
        Client(cluster) as client,
    ):
        spread = run(
            config, {"compute.tile": 10, "output.path": tmp_path / "cluster"}, scheduler=client
        )
    assert_same_bits(spread, whole)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_bits_and_only_as_it_was(config, whole, tmp_path):
    out = {"output.path": tmp_path / "out", "compute.days": 20}
    arguments = [f"--set={key}={value}" for key, value in out.items()]
    assert command(config, *arguments, launcher=sabotaged("checkpoint", 4)).returncode == -9
    with pytest.raises(awrax.AwraxError, match="landscape transmissivity"):
        run(config, out | {"groundwater.transmissivity": 5}, resume=True)
    assert_same_bits(run(config, out, resume=True), whole)


@pytest.mark.slow
def test_several_devices_agree(config, whole, tmp_path):
    devices = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    done = command(config, f"--set=output.path={tmp_path / 'out'}", env=devices)
    assert done.returncode == 0, done.stderr
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "out").load(), whole, rtol=1e-5, atol=2e-3)


def test_members_are_not_coupled_and_gaps_are_filled(config, whole):
    forcing = xr.load_dataset(config.with_name("forcing.nc"))
    pair = forcing.assign(precip=xr.concat([2 * forcing.precip, forcing.precip], "member"))
    pair["solar"] = pair.solar.where(pair.time != np.datetime64("2003-12-31"))
    result = run(config, {"compute.tile": 12}, forcing=pair).isel(time=slice(-1))
    assert_same_bits(result.isel(member=1, drop=True), whole.isel(time=slice(-1)))
    assert result["head"].isel(member=0).mean() > result["head"].isel(member=1).mean()


@pytest.mark.slow
def test_fixed_edges_and_a_field_of_pumping(config):
    forcing = xr.load_dataset(config.with_name("forcing.nc"))
    monthly = forcing.precip.resample(time="MS").mean() * 0 + 0.01
    forcing = [
        forcing,
        (monthly * monthly.time.dt.month)
        .where(monthly.latitude > -34.1)
        .to_dataset(name="overbank")
        .drop_attrs(),
    ]
    changes = {
        "groundwater.edges": "fixed-head",
        "groundwater.fixed_head": 90,
        "groundwater.fields": "overbank",
    }
    with pytest.raises(awrax.AwraxError, match="overbank is missing on 2003-08-20"):
        run(config, changes, forcing=forcing)
    result = run(config, changes | {"inputs.fill": "overbank"}, forcing=forcing)
    np.testing.assert_allclose(result["head"].isel(longitude=0), 90, atol=1e-3)
    assert result.river_recharge.sel(time="2003-11").isel(
        latitude=0, longitude=3
    ).item() == pytest.approx(3.3)
    forcing[1].overbank.attrs["units"] = "mm"
    with pytest.raises(awrax.AwraxError, match="must be a rate"):
        run(config, changes, forcing=forcing)


WELL = "lat,lon,date,pumping\n-34.2,148.1,2003-01-01,5\n"


@pytest.mark.parametrize(
    ("changes", "wells", "message"),
    [
        ({}, WELL.replace("148.1", "150"), "line 2, column lat: .* not on a land cell"),
        ({}, WELL + "-34.2,148.1,2003-01-01,6\n", "line 3, .* repeats a day for this point"),
        ({}, WELL.replace("pumping", "rate"), "needs a column named one of pumping"),
        (
            {},
            WELL.replace("pumping", "river_loss").replace(",5", ",-5"),
            "not a possible river_loss",
        ),
        ({"groundwater.points_unit": "mm"}, WELL, "cannot be converted to m3 d-1"),
        ({"groundwater.transmissivity": -1}, WELL, "groundwater.transmissivity"),
        ({"groundwater.transmissivity": "forcing.nc"}, WELL, "has no variable transmissivity"),
        ({"groundwater.fixed_head": 3}, WELL, 'needs edges = "fixed-head"'),
        ({"groundwater.lateral": False}, WELL, "lateral_flow needs groundwater.lateral"),
    ],
)
def test_bad_input_is_refused_before_the_run(config, tmp_path, changes, wells, message):
    (tmp_path / "wells.csv").write_text(wells)
    with pytest.raises(awrax.AwraxError, match=message):
        run(config, changes | {"groundwater.points": tmp_path / "wells.csv"}, dry_run=True)


def test_transmissivity_beyond_the_stages_is_lowered_aloud(config, caplog):
    run(config, {"groundwater.transmissivity": 1e12}, dry_run=True)
    assert "transmissivity is lowered in" in caplog.text
