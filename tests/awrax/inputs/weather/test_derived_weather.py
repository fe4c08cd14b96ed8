"""Runs and fits on weather that lacks something. The weather is invented, unless marked."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax.base.errors import AwraxError
from awrax.bmi import AwraxBmi
from awrax.inputs.job import open_job
from awrax.inputs.weather.choice import chosen_forcing
from awrax.inputs.weather.derivation import derived_weather
from awrax.settings.config import load_config
from tests.cases import SHARED

CONSTANTS = {"inputs": {"landscape": {}}}
RAIN_AND_PET = "e0 from pet; tmax and tmin from typical values"


def weather(*names, days=400):
    summer = np.cos(2 * np.pi * np.arange(days) / 365)
    series = {
        "precip": np.random.default_rng(0).gamma(0.3, 10, days),
        "solar": 17 + 8 * summer,
        "tmax": 22 + 8 * summer,
        "tmin": 9 + 6 * summer,
        "tmean": 15 + 7 * summer,
        "pet": 3.5 + 2 * summer,
        "wind10": 3 + summer,
        "humidity": 70 - 10 * summer,
    }
    places = {"catchment": ["G1"], "latitude": ("catchment", [-35.0])}
    return xr.Dataset(
        {name: (("time", "catchment"), series[name][:, None]) for name in ("precip", *names)},
        {"time": pd.date_range("2001-01-01", periods=days), **places},
    )


def opened(forcing, parameters=None, **model):
    return open_job(load_config(CONSTANTS | {"model": model}), None, forcing, parameters)


@pytest.mark.parametrize(
    ("held", "model", "used", "record"),
    [
        ("solar tmax tmin pet tmean wind10 dewpoint", {}, "solar tmax tmin", ""),
        ("solar tmax tmin wind10", {"physics": "report"}, "solar tmax tmin", ""),
        ("tmax tmin tmean", {}, "tmax tmin", "solar from tmax and tmin"),
        ("solar tmean", {}, "solar tmean", "tmax and tmin from tmean and solar"),
        ("solar tmax tmean", {}, "solar tmax tmean", "tmin from tmean and tmax"),
        ("solar tmax tmin pet", {"observed": "pet"}, "tmax tmin pet", "e0 from pet"),
        ("pet tmax", {}, "pet", RAIN_AND_PET),
        ("pet", {"physics": "v6"}, "pet", "e0 from pet; tmax, tmin and wind from typical values"),
        (
            "pet tmean", {"snow": True}, "pet tmean",
            "e0 from pet; tmax and tmin from tmean; solar from tmax and tmin",
        ),
        (
            "solar tmax tmin wind10 humidity dewpoint", {"physics": "v6", "observed": "vp"},
            "solar tmax tmin wind10 dewpoint", "vp from dewpoint; wind from wind10",
        ),
    ],
)  # fmt: skip
def test_only_what_is_absent_is_derived(held, model, used, record):
    config = load_config({"model": model})
    chosen = chosen_forcing(config, ["precip", *held.split()])
    assert chosen == ["precip", *used.split()]
    assert derived_weather(config, chosen) == record


@pytest.mark.parametrize(
    ("forcing", "model", "message"),
    [
        (weather("solar", "tmax"), {}, r"no file has tmin.*\(tmean\).*\(pet\) would also serve"),
        (weather("pet"), {"snow": True}, "no file has tmax.*model.snow needs a temperature"),
        (weather("tmean"), {"physics": "v6"}, "no file has wind.*wind10 would also serve"),
        (weather("tmean"), {"observed": "pet"}, "no file has pet"),
        (weather("pet").assign(pet=lambda d: d.pet / 1000), {}, "pet never exceeds 0.0055"),
        (weather("pet").assign(pet=lambda d: -d.pet / 2), {}, "pet never exceeds 0 .*negative"),
        (
            weather("tmean", "humidity").assign(humidity=lambda d: d.humidity / 100),
            {"observed": "vp"},
            "looks like a fraction",
        ),
    ],
)
def test_weather_that_cannot_serve_is_refused(forcing, model, message):
    with pytest.raises(AwraxError, match=message):
        opened(forcing, **model)


def test_a_mean_temperature_of_the_wrong_hemisphere_draws_a_warning(caplog):
    opened(weather("tmean").assign_coords(latitude=("catchment", [50.0])))
    assert "tmean is highest in what is winter at latitude 50" in caplog.text


def test_wind_at_10_m_takes_the_place_of_the_map_and_constants_take_the_mean_pet():
    forcing = weather("pet", "wind10")
    maps = opened(forcing, observed="wind").landscape.maps
    assert "windspeed" not in maps
    assert maps["meanPET"] == pytest.approx(forcing["pet"].mean().item())


@pytest.mark.slow
def test_a_run_on_rain_and_pet_says_so_everywhere_and_the_bmi_agrees(tmp_path, caplog):
    (forcing := weather("pet")).to_netcdf(tmp_path / "weather.nc")
    config = tmp_path / "config.toml"
    config.write_text(
        '[inputs]\nforcing = "weather.nc"\nlandscape = {}\n'
        "[period]\nstart = 2001-01-01\nend = 2001-01-20\n"
    )
    output = {"path": "out.nc", "state": "state.nc", "variables": ["e0", "qtot"]}
    with caplog.at_level(logging.INFO):
        run = awrax.run(config, overrides={f"output.{k}": v for k, v in output.items()})
    assert caplog.text.count(RAIN_AND_PET) == 1
    assert "calibrate them" in caplog.text
    np.testing.assert_allclose(run["e0"], forcing["pet"][:20], rtol=1e-6)
    for name in "out.nc", "state.nc":
        assert xr.load_dataset(tmp_path / name).attrs["derived_weather"] == RAIN_AND_PET

    model = AwraxBmi()
    model.initialize(str(config))
    for _ in range(20):
        model.update()
    assert model.get_value_ptr("qtot").item() == pytest.approx(run["qtot"][-1].item(), rel=1e-5)
    model.finalize()


@pytest.mark.slow
def test_gr4j_is_fitted_on_rain_and_pet_and_its_fit_remembers(tmp_path, caplog):
    forcing = weather("pet", "tmean")
    forcing["precip"].rolling(time=5, min_periods=1).mean().pipe(lambda rain: rain / 4).rename(
        "streamflow"
    ).assign_attrs(units="mm/d").to_netcdf(tmp_path / "flow.nc")
    search = {"streamflow": tmp_path / "flow.nc", "model": "gr4j", "starts": 1, "steps": 2}
    config = CONSTANTS | {"calibration": search | {"score_from": "2001-03-01"}}
    folder = tmp_path / "fit"
    fit = awrax.calibrate(config | {"output": {"path": folder}}, forcing=forcing)
    for name in "parameters.json", "summary.json":
        assert json.loads((folder / name).read_text())["derived_weather"] == "e0 from pet"
    assert "Derived: e0 from pet." in (folder / "report.html").read_text()

    fitting = load_config(config).for_calibration()
    for source, given in (str(folder), None), (None, fit["parameters"]):
        caplog.clear()
        using = fitting.with_values("model", parameters=source)
        open_job(using, None, forcing, given)
        assert "was fitted with" not in caplog.text
        open_job(using, None, weather("solar", "tmax", "tmin"), given)
        assert "derived weather (e0 from pet), and now runs with complete weather" in caplog.text


@pytest.mark.realdata
def test_mopex_runs_without_radiation():
    forcing = xr.open_dataset(SHARED / "data/mopex/forcing.nc").isel(time=slice(365))
    run = awrax.run(CONSTANTS, forcing=forcing)
    assert run.attrs["derived_weather"] == "solar from tmax and tmin"
    assert ((run["e0"].mean("time") > 1) & (run["e0"].mean("time") < 8)).all()
