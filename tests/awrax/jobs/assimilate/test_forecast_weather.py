"""An ensemble forecast for one watershed, as published. All is synthetic but the GEPS file."""

import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax.engine.weather_reader import whole_weather
from awrax.inputs.job import open_job
from awrax.jobs.assimilate.forecasts.outlook import scenarios_of
from awrax.settings.config import load_config
from tests.cases import SHARED

GEPS = SHARED / "formats/eccc_forecasts_geps_watershed.nc"
ISSUED = pd.Timestamp("2020-12-10")
CONSTANTS = {"f_tree": 0.5, "slope": 3}
SITE = {"id": "A", "latitude": 47.3}
ROUNDING = 0.011  # mm: GEPS's totals fall by up to 0.0102


def forecast(steps=None):
    """Three members, 6-hourly, with rain summed since the start and an incomplete last day."""
    random = np.random.default_rng(0)
    steps = random.gamma(0.3, 3, (3, 24)) if steps is None else steps
    steps[:, 0] = 0
    rain, warmth = steps.cumsum(1), random.normal(-5, 4, (3, 24))
    dims = "member", "time"
    return xr.Dataset(
        {
            "pr": (dims, rain, {"units": "mm", "GRIB_stepType": "accum"}),
            "tas": (dims, warmth, {"units": "degC", "GRIB_stepType": "instant"}),
        },
        {
            "member": [1.0, 2.0, 3.0],
            "time": pd.date_range(ISSUED, periods=24, freq="6h"),
            "reftime": ((), ISSUED, {"standard_name": "forecast_reference_time"}),
        },
    )


def days_of(file):
    """Each as `(members, days)`."""
    rain, warmth = (file[name].to_pandas().T.astype(float) for name in ("pr", "tas"))
    rain, warmth = rain.at_time("00:00").diff().shift(-1).dropna(), warmth.resample("D")
    daily = {"precip": rain, "tmax": warmth.max(), "tmin": warmth.min()}
    return {name: each.loc[rain.index].to_numpy().T for name, each in daily.items()}


def past():
    days = pd.date_range("2019-10-01", ISSUED, inclusive="left", name="date")
    summer = -np.cos(2 * np.pi * (days.day_of_year - 15) / 365).to_numpy()
    rain = np.random.default_rng(1).gamma(0.5, 6, len(days))
    columns = {"tmax": 8 + 16 * summer, "tmin": 15 * summer - 3, "solar": 11 + 8 * summer}
    return pd.DataFrame({"precip": rain, **columns}, days)


@pytest.fixture
def config(tmp_path):
    past().to_csv(tmp_path / "past.csv")
    forecast().to_netcdf(tmp_path / "forecast.nc")
    return {
        "inputs": {"forcing": str(tmp_path / "past.csv"), "sites": {"latitude": 47.3}},
        "model": {"parameters": "pretrained"},
        "assimilation": {"outlook": {"forcing": str(tmp_path / "forecast.nc")}},
    }


def assert_outlook(config, expected, tolerance=1e-5):
    job = open_job(load_config(config))
    scenarios = scenarios_of(job, None)
    assert [each.label for each in scenarios] == list(range(len(expected["precip"])))
    for member, forcing, days in scenarios:
        assert job.calendar.text(days.start) == "2020-12-10"
        own = replace(job, forcing=forcing, days=days)
        found = whole_weather(own, [days], 1, False)
        assert found.keys() == expected.keys()
        for name, values in found.items():
            np.testing.assert_allclose(values[:, 0], expected[name][member], atol=tolerance)


def assert_forcing(path, expected, tolerance=1e-5):
    inputs = {"forcing": str(path), "sites": SITE, "landscape": CONSTANTS}
    job = open_job(load_config({"inputs": inputs}))
    assert (job.members, job.calendar.text(job.days[0])) == (len(expected["precip"]), "2020-12-10")
    for member in range(job.members):
        for name, values in whole_weather(job, [job.days], 1, False, member).items():
            np.testing.assert_allclose(values[:, 0], expected[name][member], atol=tolerance)


@pytest.mark.realdata
def test_geps_is_read_as_published(config):
    expected = days_of(xr.load_dataset(GEPS))
    assert expected["precip"].shape == (20, 15)
    config["assimilation"]["outlook"]["forcing"] = str(GEPS)
    assert_outlook(config, expected, ROUNDING)
    assert_forcing(GEPS, expected, ROUNDING)


@pytest.mark.parametrize("is_pretrained", [True, False])
def test_a_forecast_with_no_place_serves_the_only_catchment(config, is_pretrained, caplog):
    if not is_pretrained:
        config["model"], config["inputs"]["landscape"] = {}, CONSTANTS
    assert_outlook(config, days_of(forecast()))
    assert "(solar from tmax and tmin), and the analysis with complete weather" in caplog.text
    assert "running total" not in caplog.text


def test_a_late_shower_with_a_fall_from_rounding_is_still_a_total(tmp_path):
    steps = np.zeros((3, 24))
    steps[:, 15:18] = 4, -0.0102, 2
    forecast(steps).to_netcdf(tmp_path / "dry.nc")
    assert_forcing(tmp_path / "dry.nc", days_of(forecast(steps)), ROUNDING)


def test_a_forecast_may_open_with_its_first_step(tmp_path):
    whole = forecast()
    whole[["pr"]].isel(time=slice(1, None)).to_netcdf(tmp_path / "pr.nc")
    whole[["tas"]].to_netcdf(tmp_path / "tas.nc")
    assert_forcing(tmp_path / "*.nc", days_of(whole))


def test_a_differenced_copy_is_not_differenced_again(tmp_path):
    copy = forecast()
    copy["pr"].values = np.diff(copy["pr"], prepend=0)
    copy.to_netcdf(tmp_path / "copy.nc")
    assert_forcing(tmp_path / "copy.nc", days_of(forecast()))


@pytest.mark.parametrize(
    ("columns", "entries"),
    [
        ({"precip": "Wet", "tmax": "Hi"}, {"precip": {"name": "Wet", "unit": "in"}, "tmax": "Hi"}),
        ({"precip": "pr"}, {"precip": {"name": "pr", "unit": "in", "running_total": False}}),
        ({}, {"precip": {"shift": 1}, "tmax": {"unit": "degF"}, "solar": {"unit": "MJ m-2"}}),
    ],
)
def test_entries_for_the_past_do_not_bend_a_forecast(config, columns, entries):
    table = past()
    table["precip"] /= 25.4 if columns else 1
    table["tmax"] = table["tmax"] if columns else 32 + 1.8 * table["tmax"]
    table.rename(columns=columns).to_csv(config["inputs"]["forcing"])
    config["inputs"]["variables"] = entries
    assert_outlook(config, days_of(forecast()))


def test_entries_still_describe_an_outlook_in_the_form_of_the_past(config, tmp_path):
    inches = past().assign(precip=past()["precip"] / 25.4).rename(columns={"precip": "Wet"})
    inches.to_csv(config["inputs"]["forcing"])
    inches[:5].set_axis(pd.date_range(ISSUED, periods=5, name="date")).to_csv(tmp_path / "next.csv")
    config["inputs"] |= {"sites": SITE, "variables": {"precip": {"name": "Wet", "unit": "in"}}}
    config["assimilation"]["outlook"]["forcing"] = str(tmp_path / "next.csv")
    assert_outlook(config, {name: [each[:5]] for name, each in past().items()})


def test_several_catchments_are_refused_with_advice_that_works(config):
    both = pd.concat([past().assign(id=id_, latitude=47.3) for id_ in "AB"])
    both.to_csv(config["inputs"]["forcing"])
    del config["inputs"]["sites"]
    with pytest.raises(awrax.AwraxError, match="does not name, and the run has 2") as refusal:
        assert_outlook(config, {})
    advice = tomllib.loads(str(refusal.value).partition("\n")[2])
    assert_outlook(config | advice, days_of(forecast()))
    forecast().expand_dims(catchment=["A", "B"]).to_netcdf(
        config["assimilation"]["outlook"]["forcing"]
    )
    assert_outlook(config, days_of(forecast()))


def test_a_run_of_the_forecast_alone_asks_for_its_site(config):
    inputs = {"forcing": config["assimilation"]["outlook"]["forcing"], "landscape": CONSTANTS}
    with pytest.raises(awrax.AwraxError, match=r'inputs.sites = {id = "NAME", latitude'):
        open_job(load_config({"inputs": inputs}))


def test_a_forecast_for_another_site_is_refused(config):
    other = forecast().assign(id=((), "B", {"cf_role": "timeseries_id"}))
    other.to_netcdf(config["assimilation"]["outlook"]["forcing"])
    with pytest.raises(awrax.AwraxError, match="has no cell at catchment past"):
        assert_outlook(config, {})


@pytest.mark.slow
def test_an_outlook_is_issued_from_such_a_forecast(config, tmp_path):
    flow = past()["precip"].ewm(10).mean().rename("A") / 2
    flow.to_csv(tmp_path / "flow.csv")
    config["inputs"]["sites"] = SITE
    config["assimilation"] |= {
        "learn_years": 0,
        "members": 8,
        "observations": {"streamflow": {"files": str(tmp_path / "flow.csv")}},
    }
    config |= {"period": {"start": "2020-11-01"}, "output": {"path": str(tmp_path / "out")}}
    awrax.assimilate(config, progress=False)
    outlook = xr.load_dataset(tmp_path / "out/outlook.nc")
    assert outlook.member.values.tolist() == [0, 1, 2]
    np.testing.assert_array_equal(outlook.time, pd.date_range(ISSUED, periods=5))
    assert np.isfinite(outlook.qtot).all()
    assert outlook.qtot.std("member").max() > 0
