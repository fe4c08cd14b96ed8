"""Each remedy works when it is applied, and nothing is passed over in silence. All is synthetic."""

import logging
import tomllib

import numpy as np
import pytest
import xarray as xr

import awrax
from awrax import AwraxError
from awrax.inputs.job import open_job
from awrax.inputs.units import conversion_from
from awrax.settings.config import load_config
from awrax_kernels.core.variables import Variable
from tests.awrax.inputs.normalise.made import by_hour, clean_days, in_unit
from tests.readers import advised, read_flow, weather_of

SITE = clean_days(days=40).isel(latitude=0, longitude=0, drop=True)
SITE = SITE.assign(vp=in_unit(SITE.tmin, "Pa", 50, 500))


def config_for(folder, form, weather):
    path = folder / f"weather.{form}"
    if form == "nc":
        weather.to_netcdf(path)
    else:
        headers = {k: f"{k} ({v.units})" if v.attrs.get("units") else k for k, v in weather.items()}
        weather.rename(headers).to_dataframe().to_csv(path)
    inputs = {"forcing": str(path), "landscape": {}, "sites": {"latitude": -30}}
    return {"inputs": inputs, "model": {"observed": ["vp"]}}


@pytest.mark.parametrize("form", ["csv", "nc"])
@pytest.mark.parametrize(
    ("name", "label", "scale", "offset"),
    [
        ("tmax", "", 1, 273.15),
        ("tmax", "degC", 1.8, 32),
        ("tmax", "", 10, 0),
        ("tmin", "K", 1, 0),
        ("solar", "", 1e6 / 86400, 0),
        ("solar", "MJ m-2", 100, 0),
        ("solar", "MJ m-2", 1e3, 0),
        ("solar", "W m-2", 1e6, 0),
        ("precip", "kg m-2 s-1", 1, 0),
        ("vp", "hPa", 1, 0),
    ],
)
def test_the_unit_that_is_advised_gives_the_true_weather(
    tmp_path, form, name, label, scale, offset
):
    config = config_for(
        tmp_path, form, SITE.assign({name: in_unit(SITE[name], label, scale, offset)})
    )
    with pytest.raises(AwraxError) as refusal:
        weather_of(config)
    np.testing.assert_allclose(
        weather_of(config, **advised(str(refusal.value)))[name], SITE[name], 1e-5
    )


@pytest.mark.parametrize("form", ["csv", "nc"])
def test_a_repeated_impossible_value_is_a_mark_and_a_lone_one_gets_no_remedy(tmp_path, form):
    weather = SITE.copy(deep=True)
    weather.tmax[5] = 88
    with pytest.raises(AwraxError, match="correct it") as refusal:
        weather_of(config_for(tmp_path, form, weather))
    assert "tmax." not in str(refusal.value)
    weather.tmax[9] = 88
    with pytest.raises(AwraxError, match="looks like a mark") as refusal:
        weather_of(config := config_for(tmp_path, form, weather))
    mended = weather_of(config, **advised(str(refusal.value)), **{"inputs.fill": "tmax"})
    assert mended["tmax"].max() == pytest.approx(SITE.tmax.drop_isel(time=[5, 9]).max())


def test_hours_of_radiation_with_no_unit_are_told_the_unit_of_a_rate(tmp_path):
    hours = by_hour(SITE)
    config = config_for(tmp_path, "csv", hours.assign(solar=in_unit(hours.solar, "", 1e6 / 3600)))
    with pytest.raises(AwraxError) as refusal:
        weather_of(config | {"model": {}})
    mended = weather_of(config | {"model": {}}, **advised(str(refusal.value)))
    np.testing.assert_allclose(mended["solar"], SITE.solar, 1e-5)


@pytest.mark.parametrize("form", ["csv", "nc"])
def test_a_daily_mean_of_hourly_metres_is_given_its_remedy(tmp_path, form, caplog):
    weather_of(config_for(tmp_path, form, SITE.assign(precip=in_unit(SITE.precip, "m", 1e-3))))
    assert "24 times" not in caplog.text
    config = config_for(tmp_path, form, SITE.assign(precip=in_unit(SITE.precip, "m", 1e-3 / 24)))
    weather_of(config)
    mended = weather_of(config, **advised(caplog.text))
    np.testing.assert_allclose(mended["precip"], SITE.precip, 1e-5)


@pytest.mark.parametrize("form", ["csv", "nc"])
def test_a_mark_that_could_be_rain_draws_a_warning(tmp_path, form, caplog):
    weather = SITE.copy(deep=True)
    weather.precip[5] = 999.9
    config = config_for(tmp_path, form, weather)
    awrax.run(config, progress=False).close()
    (warning,) = (each for each in caplog.messages if "taken as rain" in each)
    with pytest.raises(AwraxError, match="precip is missing on"):
        weather_of(config, **advised(warning))


def test_constants_of_the_config_assume_no_unit(tmp_path, caplog):
    caplog.set_level(logging.INFO, "awrax")
    weather_of(config_for(tmp_path, "csv", SITE))
    assert "states no unit" not in caplog.text


def test_a_unit_that_is_unknown_gets_no_guess(tmp_path):
    with pytest.raises(AwraxError, match=r"has units 'buckets'.* precip.unit$"):
        weather_of(config_for(tmp_path, "nc", SITE.assign(precip=in_unit(SITE.precip, "buckets"))))


def test_the_remedy_for_a_sample_of_hours_keeps_the_rest_of_its_entry(tmp_path):
    rain = xr.full_like(by_hour(SITE).precip, 0.001).isel(time=slice(5, None, 6))
    rain = in_unit(rain, "m").assign_coords(time=rain.time + np.timedelta64(1, "h"))
    rain.to_dataset(name="tp").to_netcdf(tmp_path / "tp.nc")
    config = config_for(tmp_path, "nc", SITE)
    config["inputs"] |= {"forcing": str(tmp_path), "variables": {"precip": "tp"}}
    with pytest.raises(AwraxError, match="comes every 6 h") as refusal:
        weather_of(config)
    config["inputs"] |= tomllib.loads(str(refusal.value).partition("\n")[2])["inputs"]
    np.testing.assert_allclose(weather_of(config)["precip"], 24)


def test_a_column_of_ids_is_never_called_a_gap(tmp_path):
    (file := tmp_path / "q.csv").write_text("date,flow\n2001-01-01,G1\n2001-01-02,G1\n")
    with pytest.raises(AwraxError, match=r"'G1' is not a number$"):
        read_flow(file)


@pytest.mark.parametrize("form", ["csv", "nc"])
def test_one_line_names_what_is_not_read_and_one_what_is_assumed(tmp_path, form, caplog):
    caplog.set_level(logging.INFO, "awrax")
    weather = SITE.assign(tmin=in_unit(SITE.tmin, ""), snow=SITE.precip, cloud=in_unit(SITE.vp, ""))
    weather_of(config_for(tmp_path, form, weather))
    (unread,) = (each for each in caplog.messages if "not read" in each)
    assert unread.replace(" (mm d-1)", "").endswith("not read: snow, cloud")
    assert f"weather.{form}: states no unit, so this is assumed: tmin in degC\n" in caplog.text


def test_half_of_a_models_precipitation_draws_a_warning(tmp_path, caplog):
    split = SITE.rename(precip="RAINNC").assign(RAINC=SITE.precip)
    weather_of(config_for(tmp_path, "nc", split), **{"inputs.variables.precip": "RAINNC"})
    assert "RAINC is the rest of the precipitation" in caplog.text
    caplog.clear()
    weather_of(config_for(tmp_path, "nc", split.assign(precip=in_unit(SITE.precip, "mm", 2))))
    assert "the rest of" not in caplog.text


def test_a_state_with_no_unit_says_which_is_assumed(tmp_path, caplog):
    caplog.set_level(logging.INFO, "awrax")
    config = load_config(config_for(tmp_path, "nc", SITE))
    stores = {k: ((), 0.1, {"units": v.unit}) for k, v in config.land_model.stores.items()}
    open_job(config, state=xr.Dataset(stores | {"sg": 10.0}))
    (assumed,) = (each for each in caplog.messages if "states no unit" in each)
    assert assumed == "state: states no unit, so this is assumed: sg in mm"


def test_a_near_miss_among_the_sites_draws_a_warning(tmp_path, caplog):
    (sites := tmp_path / "sites.csv").write_text(
        "site_no,lat,ftree,elevation_ft,owner\nweather,-30,0.4,1000,us\n"
    )
    weather_of(config_for(tmp_path, "csv", SITE), **{"inputs.sites": str(sites)})
    (warning,) = (each for each in caplog.messages if "resembles" in each)
    assert "'ftree' resembles f_tree" in warning


@pytest.mark.parametrize(
    ("units", "wanted", "one"),
    [
        (["[m/day]", "(m/d)", "metres per day", "m d**-1"], "mm d-1", 1000),
        (["0.1 mm", "tenths of mm", "in 0.1 mm", "mm*10", "mm x 10", "1/10 mm"], "mm d-1", 0.1),
        (["kg/m2/s", "kg m^-2 s^-1", "kgm-2s-1", "kg.m-2.s-1"], "mm d-1", 86400),
        (["0.1 degC", "0.1°C", "tenths of degrees C", "degC*10", "1/10 °C", "C/10"], "degC", 0.1),
        (["million m3", "10^6 m3", "MCM", "hm³", "GL", "Mm3", "1e6 m3"], "m3", 1e6),
        (["Mio m3", "x10^6 m3"], "m3", 1e6),
        (["acre-feet", "ac-ft"], "m3", 1233.48),
        (["MGD"], "m3 s-1", 0.043813),
        (["‰", "permille", "m/km"], "1", 0.001),
        (["ML/d", "megalitres per day", "ML", "thousand m3/day"], "m3 s-1", 1 / 86.4),
        (["%", "percent", "cm/m"], "1", 0.01),
        (["degrees", "°"], "percent", 100 * np.tan(np.pi / 180)),
        (["sq mi", "square miles", "mi²"], "km2", 2.59),
    ],
)
def test_a_unit_applies_in_any_usual_spelling(units, wanted, one):
    for unit in units:
        found = conversion_from(unit, Variable("slope", wanted, "")).apply(np.array(1.0))
        assert found == pytest.approx(one, rel=1e-4), unit
