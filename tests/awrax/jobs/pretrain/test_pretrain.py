"""`awrax pretrain`, on synthetic gauges whose flow depends on a predictor of the user's own."""

import json
import shutil

import distributed
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax.inputs.parameters.pretrained.shipped import packed, shipped
from awrax.jobs.pretrain import job
from awrax.jobs.pretrain.data import sources_of, training_data
from awrax.settings.config import load_config
from awrax.store import training
from awrax.synthetic.region import SyntheticRegion
from awrax_calibration import nse
from tests.projects import LOOPBACK_CLUSTER

DAYS = pd.date_range("2001-01-01", "2005-12-31")
IDS = [f"G{number:02}" for number in range(16)]
KARST = pd.Series(np.arange(16) // 2 % 2, pd.Index(IDS, name="id"), name="Karst")
CONFIG = """
[inputs]
forcing = "weather.nc"
attributes = "attributes.csv"
landscape = { f_tree = 0.4 }

[calibration]
streamflow = "flow.nc"

[pretrain]
predictors = ["Karst"]
members = 4
block_km = 1
regional_km = 50
steps = 100
credit = "<b>Synthetic</b>"

[output]
path = "set"
"""


@pytest.fixture(scope="module")
def weather():
    grid = SyntheticRegion.of_size(18, 24).weather(DAYS).stack(catchment=["latitude", "longitude"])
    land = grid.dropna("catchment").reset_index("catchment")
    wettest = land.sortby(-land["precip"].mean("time")).isel(catchment=slice(0, 96, 6))
    return wettest.assign_coords(catchment=IDS)[["precip", "tmax", "tmin"]]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory, weather):
    """Flow is a linear reservoir of half the rain, with noise. Karst empties more slowly."""
    folder = tmp_path_factory.mktemp("rivers")
    rain = weather["precip"].to_pandas()
    flow = {k: rain[k].ewm(alpha=0.05 if KARST[k] else 0.5).mean() / 2 for k in IDS}
    flow = xr.DataArray(pd.DataFrame(flow).rename_axis(columns="catchment"), name="streamflow")
    flow = flow * np.random.default_rng(0).lognormal(0, 0.25, flow.shape)
    flow.assign_attrs(units="mm/d").to_netcdf(folder / "flow.nc")
    weather.to_netcdf(folder / "weather.nc")
    KARST.to_csv(folder / "attributes.csv")
    (folder / "config.toml").write_text(CONFIG)
    return folder


@pytest.fixture
def config(inputs, tmp_path):
    return shutil.copytree(inputs, tmp_path / "rivers", ignore=lambda *_: ["set"]) / "config.toml"


@pytest.fixture(scope="module")
def scores(inputs):
    return awrax.pretrain(inputs / "config.toml", progress=False)


def run(folder, parameters, **settings):
    settings = {k.replace("__", "."): v for k, v in settings.items()}
    settings |= {"model.parameters": parameters, "output.path": None}
    return awrax.run(folder / "config.toml", overrides=settings, progress=False)


@pytest.mark.slow
def test_a_set_learns_the_users_predictor_and_runs_as_it_was_scored(inputs, scores, tmp_path):
    assert scores["nse"].median() > 0.5
    assert 0.8 < scores["coverage"].mean() < 0.97
    observed = xr.load_dataarray(inputs / "flow.nc").values[365:]
    as_scored = {"spinup__years": 8, "spinup__cycle_years": 4, "model__spread": True}
    members = run(inputs, "set", **as_scored)["qtot"].transpose("member", "time", ...)
    unseen = members.values[scores["fold"].values, 365:, np.arange(16)].T
    np.testing.assert_allclose(1 - nse(unseen, observed), 1 - scores["nse"], rtol=0.01)
    (1 - KARST).to_csv(swapped := tmp_path / "swapped.csv")
    misled = run(inputs, "set/pretrained.npz", inputs__attributes=swapped)
    assert np.median(nse(misled["qtot"].values[365:], observed)) < scores["nse"].median() - 0.2
    assert misled.attrs["pretrained"] == scores.attrs["pretrained"]
    assert "&lt;b&gt;Synthetic" in (inputs / "set/report.html").read_text()


@pytest.mark.slow
def test_a_killed_training_resumes_on_a_cluster_to_the_same_set(
    config, inputs, scores, monkeypatch
):
    def stopping(data, member, *rest, trained=job.trained):
        if member.step:
            raise KeyboardInterrupt
        return trained(data, member, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(training, "SECONDS_BETWEEN_CHECKPOINTS", 0)
        patch.setattr(job, "trained", stopping)
        awrax.pretrain(config)
    assert [each.name for each in config.with_name("set").glob("[!.]*")] == ["checkpoint.npz"]
    with pytest.raises(awrax.AwraxError, match="continue it with --resume"):
        awrax.pretrain(config)
    with pytest.raises(awrax.AwraxError, match=r"has changed: pretrain\.seed"):
        awrax.pretrain(config, overrides={"pretrain.seed": 1}, resume=True)
    flow = xr.load_dataset(inputs / "flow.nc")
    flow.where(flow.time.dt.year != 2003).to_netcdf(config.with_name("other.nc"))
    with pytest.raises(awrax.AwraxError, match="has changed: the observations"):
        awrax.pretrain(config, overrides={"calibration.streamflow": "other.nc"}, resume=True)
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK_CLUSTER) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        resumed = awrax.pretrain(config, resume=True, scheduler=client)
    xr.testing.assert_identical(resumed, scores)


@pytest.mark.slow
def test_a_users_loss_is_what_is_minimised(config, scores):
    def half(simulated, observed):
        return jnp.abs(jnp.log(simulated.mean() / jnp.nanmean(observed / 2)))

    assert abs(scores["bias"].median()) < 0.15
    assert awrax.pretrain(config, loss=half)["bias"].median() == pytest.approx(-0.5, abs=0.1)


@pytest.mark.slow
def test_a_fit_that_is_tuned_from_a_users_set_runs_wherever_it_is_taken(config, tmp_path):
    own = shipped("pretrained-2")._replace(credit="A copy")
    config.with_name("own.npz").write_bytes(packed(own))
    xr.testing.assert_equal(run(config.parent, "own.npz"), run(config.parent, "pretrained-2"))
    tuning = {"calibration.start_from": "own.npz", "calibration.steps": 2, "output.path": "fit"}
    fit = awrax.calibrate(config, overrides=tuning)
    assert "low_scale" not in fit["parameter"]
    moved = shutil.move(config.with_name("fit"), tmp_path / "elsewhere")
    config.with_name("own.npz").unlink()
    flow = run(config.parent, moved)["qtot"].sel(time=fit["time"])
    np.testing.assert_allclose(flow, fit["simulated_streamflow"], rtol=1e-3, atol=1e-3)
    (tmp_path / "elsewhere/pretrained.npz").unlink()
    with pytest.raises(awrax.AwraxError, match=r"needs its pretrained\.npz beside the fit"):
        run(config.parent, moved)


@pytest.mark.slow
def test_totals_and_maps_become_labelled_days_with_those_totals(config, weather):
    folder, months = config.parent, weather["precip"].resample(time="MS").sum()
    months.assign_attrs(units="mm/month").to_netcdf(folder / "months.nc")
    years = xr.load_dataset(folder / "flow.nc").resample(time="YS").mean(keep_attrs=True)
    years.to_netcdf(folder / "years.nc")
    axes = {k: np.unique(weather[k])[[0, -1]] for k in ("latitude", "longitude")}
    depths = {"rain": 730.5, "seepage": 36.525}
    maps = {k: (tuple(axes), np.full((2, 2), v), {"units": "mm/year"}) for k, v in depths.items()}
    xr.Dataset(maps | {"karst": (tuple(axes), np.eye(2))}, axes).to_netcdf(folder / "maps.nc")
    sources = {
        "totals": {
            "totals": {"precip": "months.nc"},
            "inputs": {"landscape": "months.nc", "attributes": "attributes.csv"},
            "calibration": {"streamflow": "years.nc"},
        },
        "maps": {"maps": "maps.nc", "means": {"precip": "rain", "recharge": "seepage"}, "cells": 3},
    }
    loaded = load_config(config, {"pretrain.sources": sources, "pretrain.stations": "weather.nc"})
    totals, cells = sources_of(loaded)
    assert totals.stand_in == cells.stand_in == "days"
    made = pd.DataFrame(totals.weather["precip"], DAYS).resample("MS").sum()
    np.testing.assert_allclose(made, months, rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(totals.observed["streamflow"].values, years["streamflow"], rtol=1e-6)
    np.testing.assert_array_equal(totals.known["karst"], KARST)
    np.testing.assert_allclose(cells.weather["precip"].mean(axis=0), [2, 2, 2], rtol=1e-3)
    np.testing.assert_allclose(cells.observed["recharge"].values, 0.1, rtol=1e-3)
    groups = training_data(loaded, [totals, cells])[0].groups
    assert {(k.target, k.step) for k in groups} == {("streamflow", "year"), ("recharge", "record")}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"output.path": None}, "output.path: is required"),
        ({"calibration.streamflow": None}, "calibration.streamflow: is required"),
        ({"pretrain.predictors": ["f_tree"]}, "f_tree is always used"),
        ({"pretrain.predictors": ["basalt"]}, "basalt is not known.*inputs.attributes"),
        ({"pretrain.block_km": 5000}, "only 1 block of 5000 km; lower it"),
        ({"period.end": "2003-12-31"}, "no place has four calendar years"),
        ({"pretrain.sources.a": {}}, "give one of inputs.forcing, totals and means"),
        ({"pretrain.sources.a": {"totals": {"precip": "weather.nc"}}}, "stations: is required"),
        ({"pretrain.sources.a": {"inputs": {"forcing": "weather.nc", "site": 1}}}, r"a: .*sites"),
        (
            {"pretrain.sources.a.totals.precip": "weather.nc", "pretrain.stations": "weather.nc"},
            "totals.precip: is daily",
        ),
    ],
)
def test_what_cannot_be_trained_is_refused_and_leaves_nothing(config, settings, message):
    with pytest.raises(awrax.AwraxError, match=message):
        awrax.pretrain(config, overrides=settings)
    assert not list(config.with_name("set").glob("[!.]*"))


def test_a_loss_that_cannot_be_trained_on_is_refused(config):
    with pytest.raises(awrax.AwraxError, match="two series into one number"):
        awrax.pretrain(config, loss=lambda simulated, observed: simulated - observed)
    with pytest.raises(awrax.AwraxError, match="no gradient where"):
        awrax.pretrain(config, loss=lambda a, b: jnp.nanmean((a - b) ** 2))


def test_a_file_that_is_no_set_is_never_unpickled(config):
    np.savez(config.with_name("own.npz"), about=np.array([{"awrax_format": 3}], object))
    with pytest.raises(awrax.AwraxError, match=r"own\.npz: is not a set that awrax pretrain wrote"):
        run(config.parent, "own.npz")
    np.savez(config.with_name("own.npz"), about=json.dumps({"awrax_format": 99}))
    with pytest.raises(awrax.AwraxError, match="format version 99"):
        run(config.parent, "own.npz")
    with pytest.raises(awrax.AwraxError, match=r"absent\.npz: .*No such file"):
        run(config.parent, "absent.npz")
    with pytest.raises(awrax.AwraxError, match="start_from: pretraned is no pretrained set"):
        awrax.calibrate(config, overrides={"calibration.start_from": "pretraned"})
