"""Synthetic days, spread over their hours in each product's way, come back as those days."""

import logging
import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import awrax
from awrax import AwraxError
from awrax.inputs.weather.opening import find_forcing
from tests.awrax.inputs.normalise.made import (
    HOUR,
    assert_weather,
    by_hour,
    clean_days,
    in_unit,
    read_back,
    stored,
)

DAYS = clean_days()
HOURS = by_hour(DAYS)


def later(dataset, by):
    return dataset.assign_coords(time=dataset.time + by)


def era5(hours, running=False):
    amounts = xr.Dataset(
        {"tp": in_unit(hours.precip, "m", 1e-3), "ssrd": in_unit(hours.solar, "J m**-2", 1e6)}
    )
    for array in amounts.values() if running else ():
        days = array.values.reshape(-1, 24, *array.shape[1:])
        array.values = days.cumsum(1).reshape(array.shape)
    temperature = in_unit(hours.temp, "K", offset=273.15).to_dataset(name="t2m")
    files = {"accum": later(amounts, HOUR), "instant": temperature}
    return {name: file.rename(time="valid_time") for name, file in files.items()}


def rates(hours):
    return hours.assign(
        precip=in_unit(hours.precip, "kg m-2 s-1", 1 / 3600),
        solar=in_unit(hours.solar, "W/m2", 1e6 / 3600),
    )


def bounded_at_end(hours):
    file = later(hours, HOUR).assign(
        edges=(("time", "nv"), hours.time.values[:, None] + [0 * HOUR, HOUR])
    )
    file.time.attrs["bounds"], file.time.encoding["units"] = "edges", "hours since 2000-01-01"
    return {"a": file.isel(time=slice(100)), "b": file.isel(time=slice(100, None))}


def packed_apart(hours):
    files = {}
    for number, (name, file) in enumerate(era5(hours, running=True).items()):
        for part, rows in enumerate([slice(23), slice(23, 90), slice(90, None)]):
            files[f"{name}{part}"] = cut = file.isel(valid_time=rows)
            for array in cut.values():
                scale = float(abs(array).max()) / (2e9 - 1e8 * part)
                array.encoding = {"dtype": "i4", "scale_factor": scale, "_FillValue": -number - 1}
    return files


def three_hourly(hours):
    steps = hours.resample(time="3h")
    amounts = {k: in_unit(steps.sum()[k], hours[k].units) for k in ("precip", "solar")}
    return {"all": xr.Dataset(amounts | {"tmax": steps.max().temp, "tmin": steps.min().temp})}


def level(_):
    even = DAYS.reindex(time=HOURS.time, method="ffill")
    return {"all": HOURS.assign(precip=in_unit(even.precip, "mm", 1 / 24))}


def never_reset(hours):
    dry = (hours.precip.isel(time=[0]) * 0).assign_coords(time=hours.time[:1])
    total = xr.concat(
        [dry, later(hours.precip.cumsum("time").assign_coords(time=hours.time), HOUR)], "time"
    )
    return {"rain": in_unit(total, "mm").to_dataset(name="rain"), "rest": hours.drop_vars("precip")}


LAYOUTS = {
    "amounts": lambda h: {"all": h},
    "rates at the half hour": lambda h: {"all": later(rates(h), np.timedelta64(30, "m"))},
    "from 01:00 to midnight": lambda h: {"all": later(h, HOUR)},
    "time last": lambda h: {"all": h.transpose(..., "time")},
    "era5": era5,
    "era5-land": lambda h: era5(h, running=True),
    "packed, with days astride files": packed_apart,
    "bounds": bounded_at_end,
    "three-hourly": three_hourly,
    "level": level,
    "never reset": never_reset,
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_hours_give_their_days(tmp_path, layout, monkeypatch):
    monkeypatch.setattr("awrax.inputs.normalise.steps.READ_VALUES", 100)
    assert_weather(read_back(stored(tmp_path, layout(HOURS))), DAYS)


def test_a_file_for_each_step_is_joined(tmp_path):
    steps = three_hourly(HOURS)["all"]
    files = {f"step{n}": steps.isel(time=[n]) for n in range(16)}
    assert_weather(read_back(stored(tmp_path, files)), DAYS.isel(time=slice(2)))


def test_a_model_calendar_keeps_its_days(tmp_path):
    stamps = xr.date_range("2001-02-26", periods=192, freq="h", calendar="360_day")
    found = read_back(stored(tmp_path, {"all": HOURS.assign_coords(time=stamps)}))
    assert_weather(found, DAYS.assign_coords(time=stamps[::24]))


@pytest.mark.parametrize("running", [False, True])
@pytest.mark.parametrize(("start", "offset"), [(9, None), (0, 10), (-15, -5)])
def test_days_start_at_the_chosen_local_hour(tmp_path, running, start, offset, caplog):
    config = stored(tmp_path, era5(HOURS, running), day_start=start, utc_offset=offset)
    local = later(HOURS, ((offset or 0) - start) * HOUR).resample(time="1D")
    expected = local.sum()[["precip", "solar"]].assign(tmax=local.max().temp, tmin=local.min().temp)
    assert_weather(read_back(config), expected.isel(time=slice(1, -1)))
    assert "incomplete days at its ends are left out" in caplog.text
    assert "no effect" not in caplog.text


def test_stamps_can_be_said_to_end_their_steps(tmp_path, caplog):
    caplog.set_level(logging.INFO, "awrax")
    config = stored(tmp_path, {"all": later(HOURS, HOUR).isel(time=slice(-3))}, stamped_at="end")
    assert_weather(read_back(config), DAYS.isel(time=slice(-1)))
    assert "daily precip is the sum of its 1 h steps" in caplog.text


def test_a_day_with_a_step_absent_or_marked_is_a_gap(tmp_path, caplog):
    hours = rates(HOURS).copy(deep=True)
    hours.solar[12, 0, 0] = -999
    found = read_back(stored(tmp_path, {"all": hours.drop_isel(time=60)}))
    expected = DAYS.copy(deep=True)
    expected.solar[0, 0, 0] = np.nan
    assert_weather(found, expected.drop_isel(time=2))
    assert "lack some of their steps are gaps: 2003-12-30" in caplog.text


def test_the_keys_say_when_the_weather_is_daily_already(tmp_path, caplog):
    read_back(stored(tmp_path, {"all": DAYS}, day_start=9))
    assert "inputs.day_start has no effect" in caplog.text


WRONG = {
    "has no unit, so it may be amounts": {"a": HOURS.assign(precip=HOURS.precip.drop_attrs())},
    "within the times of": {"a": HOURS.isel(time=slice(50)), "b": HOURS.isel(time=slice(49, None))},
    "repeated or out of order": {"a": HOURS.isel(time=[0, 1, 2, 4, 3, 5])},
    "breaks its step of 5 h": {"a": HOURS.isel(time=slice(0, None, 5))},
    "no whole day": {"a": HOURS.isel(time=slice(20))},
    "comes every 6 h": {k: v.isel(valid_time=slice(0, None, 6)) for k, v in era5(HOURS).items()},
}


@pytest.mark.parametrize(("message", "files"), WRONG.items(), ids=WRONG)
def test_hours_that_cannot_make_days_are_refused(tmp_path, message, files):
    with pytest.raises(AwraxError, match=message):
        find_forcing(stored(tmp_path, files), None)


def test_days_are_read_in_another_process_without_holding_their_hours(tmp_path, monkeypatch):
    monkeypatch.setattr("awrax.inputs.normalise.steps.READ_VALUES", 2**13)
    wide = HOURS.isel(latitude=[0] * 40, longitude=[0] * 50)
    wide = wide.assign_coords(latitude=np.arange(40.0), longitude=np.arange(50.0))
    (opened,) = find_forcing(stored(tmp_path, {"all": wide}), None)["precip"]
    sent = pickle.dumps((opened.array.variable, opened.close))
    variable, close = pickle.loads(sent)
    tracemalloc.start()
    values, peak = variable.values, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(values[:, 7, 9], DAYS.precip[:, 0, 0])
    np.testing.assert_array_equal(variable[1:7:2, 3, ::-9], values[1:7:2, 3, ::-9])
    close()
    assert max(len(sent), peak) < wide.precip.nbytes / 3


def test_convert_stores_the_days(tmp_path):
    stored(tmp_path, era5(HOURS, running=True))
    store = awrax.convert(tmp_path / "*.nc", tmp_path / "days.zarr", progress=False)
    assert_weather(dict(store.load()), DAYS)


def test_the_same_weather_hourly_or_under_other_names_gives_the_same_flow(project, plain_result):
    def assert_same_flow(result):
        np.testing.assert_allclose(result.qtot, plain_result.qtot, rtol=0.002, atol=1e-4)

    daily = project.forcing
    names = {"precip": "Niederschlag", "solar": "G", "tmax": "hi", "tmin": "lo"}
    project.write(forcing=daily.rename(names))
    assert_same_flow(project.run(inputs__variables=names))

    (project.folder / "forcing.nc").unlink()
    # The reference has days with tmax below tmin, and with negative radiation.
    files = era5(by_hour(daily.assign(solar=daily.solar.clip(0))), running=True)
    project.write(**{f"forcing_{name}": file for name, file in files.items()})
    assert_same_flow(project.run())
