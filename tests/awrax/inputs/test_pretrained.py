"""Runs with the parameters that ship with awrax."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax.inputs.job import open_config, open_job
from awrax.inputs.parameters.pretrained.shipped import FOLDER
from awrax.synthetic.catchments import synthetic_catchments, synthetic_grid
from benchmarks.rivers import camels
from tests.cases import SHARED
from tests.cf import LUMPED_EXCEPTIONS, assert_follows_cf

WEATHER = synthetic_catchments()["forcing.nc"]
IDS = WEATHER["catchment"].values
PRETRAINED = {"model": {"parameters": "pretrained"}}
OUTPUTS = ["qtot", "etot", "s0", "ss", "balance_error"]


def run(forcing=WEATHER, settings=(), **arguments):
    overrides = {"output.variables": OUTPUTS, **dict(settings)}
    with awrax.run(
        PRETRAINED, forcing=forcing, overrides=overrides, progress=False, **arguments
    ) as result:
        return result.load()


def opened(forcing=WEATHER, settings=(), **arguments):
    return open_job(
        open_config("run", PRETRAINED, dict(settings)), forcing=forcing, own_days=True, **arguments
    )


def assert_same_parameters(found, expected):
    for name, values in expected.parameters.items():
        np.testing.assert_allclose(found.parameters[name], values, rtol=1e-5, err_msg=name)
    np.testing.assert_allclose(
        found.landscape.maps["f_tree"], expected.landscape.maps["f_tree"], rtol=1e-6
    )


@pytest.fixture(scope="module")
def whole():
    return run()


def test_the_set_is_small():
    assert 0 < sum(path.stat().st_size for path in FOLDER.glob("*.npz")) < 1e6


@pytest.mark.slow
def test_weather_alone_gives_a_spun_up_balance_that_budyko_would_recognise(whole):
    assert abs(whole["balance_error"]).max() < 1e-3
    assert whole.attrs["spinup"].startswith("5 years")
    assert (whole.attrs["pretrained"], whole.attrs["climate_period"]) == (
        "pretrained-1",
        "2001-01-01 to 2004-12-31",
    )
    np.testing.assert_allclose(whole["climate_rain"], WEATHER["precip"].mean("time"), rtol=1e-4)
    dryness = whole["climate_aridity"]
    budyko = np.sqrt(dryness * np.tanh(1 / dryness) * (1 - np.exp(-dryness)))
    np.testing.assert_allclose(whole["etot"].mean("time") / whole["climate_rain"], budyko, atol=0.2)
    assert whole["s0"].max() < 60  # the pores of 100 mm of soil, and of 900
    assert whole["ss"].max() < 540


@pytest.mark.slow
def test_clearing_trees_raises_flow_and_changes_no_parameter():
    forest, cleared = ({"inputs.landscape": {"f_tree": each}} for each in (0.9, 0.1))
    before, after = (
        run(settings=each)["qtot"].mean("time") / WEATHER["precip"].mean("time")
        for each in (forest, cleared)
    )
    flowing = before > 0.05
    assert flowing.sum() >= 4
    assert (after > before)[flowing].all()
    assert (after > before - 0.01).all()  # the documented limit, where a river hardly flows
    np.testing.assert_equal(opened(settings=cleared).parameters, opened(settings=forest).parameters)


@pytest.mark.slow
@pytest.mark.parametrize("path", ["out.zarr", "out.nc"])
def test_a_run_that_is_extended_with_wetter_years_keeps_its_climate(tmp_path, path):
    early, settings = WEATHER.sel(time=slice("2002")), {"output.path": tmp_path / path}
    wetter = WEATHER.assign(
        precip=WEATHER["precip"].where(WEATHER.time.dt.year < 2003, 2 * WEATHER["precip"])
    )
    run(early, settings)
    extended = run(wetter, settings, resume=True)
    expected = run(wetter, {"model.climate": {"end": "2002-12-31"}})
    xr.testing.assert_equal(extended, expected)
    assert extended.attrs["climate_period"] == "2001-01-01 to 2002-12-31"


@pytest.mark.slow
def test_a_state_or_an_output_hands_its_climate_to_a_projection(tmp_path, whole):
    paths = {"output.path": tmp_path / "out.nc", "output.state": tmp_path / "state.nc"}
    run(settings=paths | {"period.end": "2003-12-31"})
    later = run(
        WEATHER.sel(time=slice("2004-01-01", "2004-03-31")), {"inputs.state": tmp_path / "state.nc"}
    )
    np.testing.assert_array_equal(later["qtot"], whole["qtot"].sel(time=later.time))
    drier = WEATHER.assign(precip=0.7 * WEATHER["precip"])
    assert_same_parameters(opened(drier, {"model.climate": tmp_path / "out.nc"}), opened())
    with pytest.raises(AssertionError):
        assert_same_parameters(opened(drier), opened())
    assert_follows_cf(tmp_path / "state.nc", LUMPED_EXCEPTIONS)


@pytest.mark.slow
def test_the_members_spread_about_the_consensus(whole):
    members = run(settings={"model.spread": True})["qtot"].mean("time")
    assert members.sizes["member"] > 2
    flow = whole["qtot"].mean("time")
    assert ((members.min("member") < flow) & (flow < members.max("member"))).all()


def test_the_land_may_be_told_by_a_table_a_dataset_or_attributes(tmp_path):
    land = pd.DataFrame(
        {"f_tree": 0.2, "area": 50.0 * np.arange(1, 9), "slope": 0.4, "elevation": 300.0},
        pd.Index(IDS, name="catchment"),
    )
    land.loc["002"] = np.nan
    land.to_csv(table := tmp_path / "sites.csv")
    listed = opened(settings={"inputs.sites": table})
    maps = xr.Dataset(land).assign_coords(latitude=WEATHER["latitude"])
    maps["slope"].attrs["units"] = "percent"
    assert_same_parameters(opened(landscape=maps), listed)
    assert_same_parameters(opened(settings={"inputs.attributes": table}), listed)
    blank = opened().parameters["lag_days"][0]
    assert (listed.parameters["lag_days"][0] == blank).tolist() == [id_ == "002" for id_ in IDS]

    stand_in = maps.assign(
        kssat=maps["f_tree"].copy(data=[150.0] * 8).assign_attrs(source="default: 150")
    )
    assert_same_parameters(opened(landscape=stand_in), listed)
    with pytest.raises(awrax.AwraxError, match=r"landscape: f_tree.*20"):
        opened(landscape=maps.assign(f_tree=maps["f_tree"] * 100))


def test_a_grid_of_weather_needs_no_landscape_and_a_cell_is_the_same_in_any_region():
    weather = synthetic_grid()["forcing.nc"]
    job = opened(weather)
    assert job.domain.size == weather["precip"].isel(time=0).count()
    point = {dim: float(job.domain.per_cell(dim)[40]) for dim in ("latitude", "longitude")}
    alone = opened(weather, {"region.points": [point]})
    for name, values in alone.parameters.items():
        assert values.item() == job.parameters[name][0, 40 % job.parameters[name].size], name


def test_each_site_takes_its_climate_from_its_own_whole_years():
    patchy = WEATHER.where(
        (WEATHER.time >= np.datetime64("2002-07-01")) | (WEATHER.catchment != "003")
    )
    rain = opened(patchy).climate.values["rain"]
    own = WEATHER["precip"].sel(catchment="003", time=slice("2002-07-01", "2004-06-30"))
    assert rain[2] == pytest.approx(own.mean().item(), rel=1e-4)
    assert rain[0] == pytest.approx(WEATHER["precip"][:, 0].mean().item(), rel=1e-4)


def test_rain_and_pet_alone_run_without_snow(caplog):
    weather = WEATHER[["precip"]].assign(pet=xr.full_like(WEATHER["precip"], 3))
    assert not {"snow", "seasons"} & {*opened(weather).config.physics.options}
    assert not [
        each
        for each in caplog.records
        if each.levelno >= logging.WARNING and "snow" in each.message
    ]
    opened(weather.assign_coords(latitude=weather["latitude"] * 0 + 60))
    assert "may fall as snow" in caplog.text


def test_a_desert_lies_outside_the_training_climates(caplog):
    opened(
        WEATHER.assign(
            precip=WEATHER["precip"].where(WEATHER.catchment != "005", WEATHER["precip"] / 40)
        )
    )
    assert "1 of 8 places, such as catchment 005" in caplog.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model.physics": "v6"}, "trained with its default"),
        ({"groundwater.lateral": True}, "real heights"),
        ({"model.climate": {"start": "1990-01-01"}}, "must lie within the forcing"),
        ({"model.climate": {"start": "2004-06-01"}}, "needs a year of weather"),
        ({"model.parameters": ["pretrained", {}]}, "cannot mix"),
        ({"model.observed": ["elevation"]}, "needs an elevation"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(awrax.AwraxError, match=message):
        opened(settings=settings)


def test_a_users_own_folder_of_that_name_keeps_its_meaning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pretrained").mkdir()
    (tmp_path / "pretrained/parameters.json").write_text(json.dumps({"K_gw_scale": 2}))
    job = opened(landscape=synthetic_catchments()["landscape.nc"])
    assert (job.parameters["K_gw_scale"].item(), job.climate) == (2, None)


def test_the_published_set_warns_of_other_maps_and_of_idle_keys(caplog):
    opened(
        settings={"model.parameters": None, "model.spread": True},
        landscape=synthetic_catchments()["landscape.nc"],
    )
    assert "fitted to the Bureau's maps" in caplog.text
    assert "model.spread has no effect" in caplog.text


@pytest.mark.slow
@pytest.mark.realdata
def test_it_meets_its_target_on_rivers_that_it_never_saw(tmp_path):
    config = camels(SHARED / "data/camels_us/validation", tmp_path) | PRETRAINED
    assert awrax.evaluate(config, progress=False)["nse_daily"].median() > 0.58
