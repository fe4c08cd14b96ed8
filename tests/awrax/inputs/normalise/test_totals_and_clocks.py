"""Running totals are told from what only resembles them, on any clock. Rain is synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from awrax import AwraxError
from awrax.inputs.weather.opening import find_forcing
from awrax.settings.config import load_config
from tests.awrax.inputs.normalise.test_one_record import FORMATS, as_grid, csv
from tests.basins import Gridded, lumped
from tests.cases import SHARED
from tests.readers import advised, read_flow, weather_of

DAYS = pd.date_range("2001-01-01", periods=200)
DAILY = pd.Series(np.random.default_rng(0).gamma(0.3, 10, 200).round(), DAYS).mask(DAYS.day == 1, 0)
HOURS = pd.date_range("2001-01-01", periods=24 * 20, freq="h")
HOURLY = pd.Series(np.random.default_rng(1).gamma(0.1, 4, len(HOURS)).round(1), HOURS)


def pieces_of(folder, **overrides):
    config = load_config({"inputs": {"forcing": f"{folder}/*"}}, overrides)
    return [each.array for each in find_forcing(config, None, ["precip"])["precip"]]


def rain_of(folder, **overrides):
    rain = xr.concat(pieces_of(folder, **overrides), "time")
    return rain.values.reshape(len(rain), -1)[:, 0]


def on_a_grid(folder, **overrides):
    """As a run takes it, since a grid's days are looked at only in the run's cells."""
    for name, value in ("tmax", 25.0), ("tmin", 10.0):
        FORMATS["netcdf"](folder / name, pd.Series(value, DAYS), "degC")
    config = {"inputs": {"forcing": f"{folder}/*"}, "model": {"physics": "gr4j"}}
    return weather_of(config, **overrides)["precip"].to_numpy()


def daily_rain(folder, form, **overrides):
    if form in ("netcdf", "zarr", "geotiff"):
        return on_a_grid(folder, **overrides)
    one_site = {"inputs.sites": {"id": "site"}} if form == "two_csvs" else {}
    return rain_of(folder, **one_site, **overrides)


@pytest.mark.parametrize("form", FORMATS)
def test_a_daily_total_since_the_first_of_the_month(tmp_path, form, caplog):
    FORMATS[form](tmp_path / "precip", DAILY.groupby(DAYS.month).cumsum(), "mm")
    np.testing.assert_allclose(daily_rain(tmp_path, form), DAILY)
    assert "running total" in caplog.text


@pytest.mark.parametrize("form", ["csv", "netcdf"])
@pytest.mark.parametrize("is_running", [True, False])
def test_the_config_overrules_the_values(tmp_path, form, is_running, caplog):
    written = DAYS.month.to_numpy() - 1 if is_running else DAILY.groupby(DAYS.month).cumsum()
    FORMATS[form](tmp_path / "precip", pd.Series(written, DAYS, float), "mm")
    found = daily_rain(tmp_path, form, **{"inputs.variables.precip.running_total": is_running})
    np.testing.assert_allclose(found, np.diff(written, prepend=0) if is_running else written)
    assert "running total" not in caplog.text


def test_a_meter_of_flow_is_differenced_when_asked_and_a_temperature_never(tmp_path):
    csv(tmp_path / "runoff", DAILY.cumsum(), "mm")
    asked = {"inputs__variables": {"streamflow": {"running_total": True}}}
    np.testing.assert_allclose(read_flow(tmp_path / "runoff.csv", **asked)["runoff"], DAILY)
    (tmp_path / "runoff.csv").unlink()
    FORMATS["netcdf"](tmp_path / "precip", DAILY, "mm")
    with pytest.raises(AwraxError, match="tmax is no series of amounts"):
        on_a_grid(tmp_path, **{"inputs.variables.tmax.running_total": True})


def test_a_daily_total_runs_on_through_monthly_files(tmp_path):
    for month, part in DAILY.cumsum().groupby(DAYS.month):
        as_grid(part, "mm").to_dataset(name="precip").to_netcdf(tmp_path / f"{month}.nc")
    np.testing.assert_allclose(on_a_grid(tmp_path), DAILY)


@pytest.mark.parametrize("form", ["csv", "netcdf"])
@pytest.mark.parametrize(
    "rain",
    [DAYS.month.to_numpy() / 2, DAYS.month.to_numpy() ** 2, 3 - 2 * np.cos(np.arange(200) / 70)],
    ids=["monthly means", "a monsoon", "a smooth season"],
)
def test_means_that_rise_for_months_are_no_running_total(tmp_path, form, rain):
    rain = pd.Series(rain, DAYS, float)
    FORMATS[form](tmp_path / "precip", rain, "mm")
    np.testing.assert_allclose(daily_rain(tmp_path, form), rain)


@pytest.mark.realdata
def test_a_year_of_real_daily_rain_is_no_running_total():
    with xr.open_dataset(SHARED / "data/continent/stations.nc") as stations:
        every = stations["precip"].transpose(..., "time").load()
    for rain in every.values[np.isfinite(every.values).any(axis=1)][::4]:
        site = xr.Dataset({"precip": ("time", rain, {"units": "mm"})}, {"time": every["time"]})
        (piece,) = find_forcing(load_config({}), site, ["precip"])["precip"]
        np.testing.assert_array_equal(piece.array.values[:, 0], rain)


@pytest.mark.parametrize("form", ["csv", "netcdf"])
def test_a_total_that_starts_again_on_the_stamp_of_midnight(tmp_path, form):
    FORMATS[form](tmp_path / "precip", HOURLY.groupby(HOURS.day).cumsum(), "mm")
    np.testing.assert_allclose(rain_of(tmp_path), HOURLY.resample("D").sum())


@pytest.mark.parametrize("form", ["csv", "netcdf"])
def test_a_running_total_that_is_labelled_as_a_rate_is_given_its_remedy(tmp_path, form, caplog):
    FORMATS[form](tmp_path / "precip", HOURLY.groupby(HOURS.day).cumsum(), "mm/h")
    rain_of(tmp_path)
    mended = rain_of(tmp_path, **advised(caplog.text))
    np.testing.assert_allclose(mended, HOURLY.resample("D").sum())


@pytest.mark.parametrize("zone", [" +10:00", " 00:00 +10", "T00:00:00+0930", " 00:00:00.0 -6:00"])
def test_any_zone_in_the_time_units_keeps_the_dates(tmp_path, zone):
    time = "time", np.arange(len(DAYS)), {"units": f"days since 2001-01-01{zone}"}
    rain = as_grid(DAILY, "mm").assign_coords(time=time)
    rain.to_dataset(name="precip").to_netcdf(tmp_path / "rain.nc")
    np.testing.assert_array_equal(pieces_of(tmp_path)[0].indexes["time"].floor("D"), DAYS)


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("zone", ["Europe/Paris", "America/Denver", "Australia/Adelaide"])
def test_daylight_saving_loses_no_rain(tmp_path, zone, minutes):
    times = pd.date_range(
        "2021-03-01", "2021-11-10", freq=f"{minutes}min", tz=zone, inclusive="left"
    )
    rain = pd.Series(np.random.default_rng(0).integers(0, 3, len(times)) / 10, times)
    csv(tmp_path / "precip", rain.tz_localize(None), "mm")
    np.testing.assert_allclose(rain_of(tmp_path), rain.resample("D").sum())


def test_a_lost_hour_on_another_night_is_a_gap(tmp_path):
    rain = pd.Series(0.5, pd.date_range("2021-03-23", periods=72, freq="h"))
    csv(tmp_path / "precip", rain.drop(rain.index[26]), "mm")
    np.testing.assert_array_equal(rain_of(tmp_path), [12, np.nan, 12])


YEAR = pd.date_range("2001-01-01", periods=365)
STEADY = pd.Series(np.random.default_rng(2).uniform(2, 6, 365).round(1), YEAR)
TOTALS = {"monthly": STEADY.groupby(YEAR.month).cumsum(), "never": STEADY.cumsum()}


def pet_of(folder, form, pet, **overrides):
    FORMATS[form](folder / "precip", STEADY, "mm")
    FORMATS[form](folder / "pet", pet, "mm")
    one_site = {"inputs.sites": {"id": "site", "latitude": -30}} if form == "csv" else {}
    config = {"inputs": {"forcing": f"{folder}/*"}, "model": {"physics": "gr4j"}}
    return weather_of(config, **one_site, **overrides)["pet"]


@pytest.mark.parametrize("form", ["csv", "netcdf"])
@pytest.mark.parametrize("restart", TOTALS)
@pytest.mark.parametrize("is_said", [True, False])
def test_a_daily_total_of_pet_may_pass_the_range_of_a_day(tmp_path, form, restart, is_said, caplog):
    said = {"inputs.variables.pet.running_total": True} if is_said else {}
    found = pet_of(tmp_path, form, TOTALS[restart], **said)
    np.testing.assert_allclose(found, STEADY[1:], 1e-6)
    assert ("running total" in caplog.text) != is_said


@pytest.mark.parametrize(("pet", "said"), [(TOTALS["never"], False), (STEADY * 10, None)])
def test_other_pet_past_its_range_is_refused(tmp_path, pet, said):
    overrides = {} if said is None else {"inputs.variables.pet.running_total": said}
    with pytest.raises(AwraxError, match=r"line .* outside the range of pet"):
        pet_of(tmp_path, "csv", pet, **overrides)


@pytest.mark.parametrize("restart", TOTALS)
def test_a_daily_total_of_flow_is_found_unasked(tmp_path, restart, caplog):
    csv(tmp_path / "runoff", TOTALS[restart], "mm")
    np.testing.assert_allclose(read_flow(tmp_path / "runoff.csv")["runoff"], STEADY[1:])
    assert "running total" in caplog.text


@pytest.mark.parametrize(
    "flow",
    [np.arange(365), YEAR.day.to_numpy(), 3 - 2 * np.cos(np.arange(180) / 58)],
    ids=["a ramp", "even teeth", "half a season"],
)
def test_flow_that_rises_evenly_or_with_the_season_is_no_running_total(tmp_path, flow):
    csv(tmp_path / "runoff", pd.Series(flow, YEAR[: len(flow)]), "mm")
    np.testing.assert_allclose(read_flow(tmp_path / "runoff.csv")["runoff"], flow)


@pytest.mark.parametrize(
    ("make", "said"),
    [(lumped, "is taken as a running total"), (Gridded, "say runoff.running_total")],
)
def test_a_daily_total_of_stored_runoff_is_routed_as_its_rises(tmp_path, make, said, caplog):
    def discharge(runoff):
        basin.store(xr.DataArray(runoff, dims="time") * land)
        return basin.run(period__start="2001-01-02")["discharge"]

    basin, land = make(tmp_path), xr.DataArray(np.ones(4), {"catchment": list("1234")})
    if make is Gridded:
        land = basin.landscape["f_tree"] * 0 + 1
        del basin.config["inputs"]
    expected = discharge(STEADY)
    np.testing.assert_allclose(discharge(TOTALS["monthly"]), expected, 1e-5)
    assert said in caplog.text
