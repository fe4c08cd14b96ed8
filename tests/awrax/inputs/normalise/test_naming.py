"""Synthetic files under other names, or made to a product's conventions, give the clean weather."""

import tomllib

import numpy as np
import pytest
import xarray as xr

from awrax import AwraxError
from awrax.inputs.units import conversion_from
from awrax.inputs.weather.opening import find_forcing
from awrax.settings.config import load_config
from awrax_kernels.weather.variables import FORCING
from tests.awrax.inputs.normalise.made import (
    assert_weather,
    by_hour,
    clean_days,
    in_unit,
    read_back,
    stored,
)

DAYS = clean_days()
WATTS = 1e6 / 86400
ODD = xr.Dataset({
    "Wet": in_unit(DAYS.precip, "in", 1 / 25.4, long_name="rainfall"),
    "Glob": in_unit(DAYS.solar, "W/m2", WATTS),
    "Thigh": in_unit(DAYS.tmax, "degree_fahrenheit", 1.8, 32),
    "Tlow": in_unit(DAYS.tmin, "deg C"),
})  # fmt: skip


def test_a_refusal_lists_what_is_there_and_its_lines_mend_it(tmp_path):
    with pytest.raises(AwraxError, match=r"The files hold Wet \(in\), Glob \(W/m2\)") as refusal:
        find_forcing(stored(tmp_path, {"odd": ODD}), None)
    lines = tomllib.loads(str(refusal.value).split("\n", 1)[1])
    assert_weather(read_back(stored(tmp_path, {}, **lines["inputs"])), DAYS)


@pytest.mark.parametrize("packing", [{}, {"dtype": "i4", "scale_factor": 1e-5, "_FillValue": -1}])
def test_an_entry_overrules_the_unit_marks_gaps_and_shifts_days(tmp_path, packing):
    rain = in_unit(DAYS.precip, "mm", 0.1).assign_coords(time=DAYS.time + np.timedelta64(1, "D"))
    rain[3, 1, 1], rain.encoding = 88.8, packing
    entry = {"name": "prec", "unit": "cm", "missing": [88.8, "NA"], "shift": -1}
    files = {"rain": rain.to_dataset(name="Prec"), "rest": DAYS.assign(precip=DAYS.precip * 2)}
    expected = DAYS.copy(deep=True)
    expected.precip[3, 1, 1] = np.nan
    config = stored(tmp_path, files, variables={"precip": entry})
    assert_weather(read_back(config), expected, 1e-4)


def test_entries_serve_datasets_from_python_and_leave_them_unchanged():
    given = DAYS.rename(tmax="tmin", tmin="tmax").chunk(time=3)
    entries = {"tmax": {"name": "tmin", "missing": 99}, "tmin": {"name": "tmax", "unit": "C"}}
    assert_weather(read_back(load_config({"inputs": {"variables": entries}}), given), DAYS)
    assert given.tmax.units == "degC"


def test_an_entry_that_matches_nothing_says_so(tmp_path, caplog):
    with pytest.raises(AwraxError, match=r"(?s)variables.precip: no file has 'precp'.*\"precip\""):
        find_forcing(stored(tmp_path, {"all": DAYS}, variables={"precip": "precp"}), None)
    find_forcing(stored(tmp_path, {}, variables={"vp": "ea"}), None)
    assert "inputs.variables.vp has no effect, since no file has 'ea'" in caplog.text


def test_stray_variables_do_not_disturb_complete_files(tmp_path):
    strays = dict.fromkeys(["prcp", "pre", "tx", "tas", "tavg", "tg", "WS2M", "pet"], DAYS.tmax)
    config = stored(tmp_path, {"all": DAYS.assign(strays)}, model={"physics": "report"})
    assert_weather(read_back(config), DAYS)


def gridmet():
    def file(array, name, short, *unit):
        array = in_unit(array, *unit, long_name=short, standard_name=short, grid_mapping="crs")
        whole = array.to_dataset(name=name).rename(time="day", latitude="lat", longitude="lon")
        return short, whole.assign_coords(crs=[3])

    return dict([
        file(DAYS.precip, "precipitation_amount", "pr", "mm"),
        file(DAYS.solar, "surface_downwelling_shortwave_flux_in_air", "srad", "W m-2", WATTS),
        file(DAYS.tmax, "air_temperature", "tmmx", "K", 1, 273.15),
        file(DAYS.tmin, "air_temperature", "tmmn", "K", 1, 273.15),
    ])  # fmt: skip


def daymet(days=DAYS):
    length = 30000 + 1000 * days.tmin
    arrays = {
        "prcp": in_unit(days.precip, "mm/day"),
        "srad": in_unit(days.solar / length, "W/m2", 1e6),
        "dayl": in_unit(length, "s"),
        "tmax": in_unit(days.tmax, "degrees C"),
        "tmin": in_unit(days.tmin, "degrees C"),
    }
    return {k: xr.Dataset({k: v}, attrs={"source": "Daymet Software"}) for k, v in arrays.items()}


def renamed(*names, solar=("W/m2", WATTS)):
    days = DAYS.assign(solar=in_unit(DAYS.solar, *solar))
    return {"all": days.rename(dict(zip(DAYS, names, strict=True)))}


PRODUCTS = {
    "gridmet": gridmet(),
    "daymet": daymet(),
    "eobs": renamed("rr", "qq", "tx", "tn"),
    "power": renamed(
        "PRECTOTCORR", "ALLSKY_SFC_SW_DWN", "T2M_MAX", "T2M_MIN", solar=("kW-hr/m^2/day", 1 / 3.6)
    ),
    "usual": renamed("Pre", "srad", "T_max", "min_temperature"),
}


@pytest.mark.parametrize("files", PRODUCTS.values(), ids=PRODUCTS)
def test_products_and_usual_names_need_no_entries(tmp_path, files, caplog):
    assert_weather(read_back(stored(tmp_path, files)), DAYS)
    assert "is not used" not in caplog.text


def test_daymets_radiation_needs_its_day_length(tmp_path):
    files = {name: file for name, file in daymet().items() if name != "dayl"}
    with pytest.raises(AwraxError, match="srad is a daylight mean, and needs dayl"):
        find_forcing(stored(tmp_path, files), None)


def test_daymets_dropped_day_repeats_its_eve_without_rain(tmp_path, caplog):
    days = clean_days("2004-12-28")
    found = read_back(stored(tmp_path, daymet(days.drop_sel(time="2004-12-31")), fill=[]))
    expected = days.isel(time=[0, 1, 2, 2, 4, 5, 6, 7]).assign_coords(time=days.time)
    expected.precip[3] = 0
    assert_weather(found, expected)
    assert "lacks 31 December in 1 leap years, for which precip is zero" in caplog.text


SPEED = in_unit(DAYS.tmin, "m s-1")
EAST, NORTH = in_unit(SPEED, "m s-1", -0.6), in_unit(SPEED, "km/h", 0.8 * 3.6)


@pytest.mark.parametrize(
    ("extra", "name"),
    [
        ({"u10": EAST, "v10": NORTH}, "wind10"),
        ({"sfcWind": SPEED}, "wind10"),
        ({"f": SPEED.assign_attrs(standard_name="wind_speed").assign_coords(height=10)}, "wind10"),
        ({"wind_speed": SPEED.assign_attrs(long_name="Wind speed at 2 m")}, "wind"),
        (
            {
                "a": EAST.assign_attrs(standard_name="eastward_wind", height="10 m"),
                "b": NORTH.assign_attrs(standard_name="northward_wind", height="10 m"),
            },
            "wind10",
        ),
        ({"wind_speed": SPEED}, None),
        ({"wind_speed": SPEED.assign_attrs(long_name="Maximum wind at 10 m")}, None),
    ],
)
def test_wind_is_taken_at_the_height_that_it_states(tmp_path, extra, name):
    files = {"all": DAYS} | {key: array.to_dataset(name=key) for key, array in extra.items()}
    config = stored(tmp_path, files, model={"physics": "v6"})
    if name:
        assert_weather(read_back(config), DAYS.assign({name: SPEED}))
    else:
        assert not find_forcing(config, None, ["wind", "wind10"])


@pytest.mark.parametrize(
    ("key", "unit", "standard_name", "name"),
    [
        ("d2m", "degC", "", "dewpoint"),
        ("x", "degC", "dew_point_temperature", "dewpoint"),
        ("RH", "%", "", "humidity"),
    ],
)
def test_vapour_has_its_substitutes(tmp_path, key, unit, standard_name, name):
    files = {"all": DAYS.assign({key: in_unit(DAYS.tmin, unit, standard_name=standard_name)})}
    found = read_back(stored(tmp_path, files, model={"observed": ["vp"]}))
    assert_weather(found, DAYS.assign({name: DAYS.tmin}))


def test_a_projected_grid_keeps_its_axes_and_mapping(tmp_path):
    hours = by_hour(DAYS).rename(latitude="y", longitude="x")
    lat, lon = (each.variable for each in xr.broadcast(hours.y, hours.x))
    hours = hours.assign(lat=lat, lon=lon, lcc=((), 0, {"grid_mapping_name": "a projection"}))
    hours.precip.attrs["grid_mapping"] = "lcc"
    for (opened,) in find_forcing(stored(tmp_path, {"all": hours}), None).values():
        assert opened.array.dims == ("time", "y", "x")
        assert opened.array.lcc.grid_mapping_name == "a projection"
        np.testing.assert_array_equal(opened.array.latitude, lat)


@pytest.mark.parametrize(
    ("name", "units", "written", "ours"),
    [
        ("precip", ["mm/day", "MM", "mm/dy", "mmday-1", "mm/timestep"], 3, 3),
        ("precip", ["in", "inches", "in/day"], 2, 50.8),
        ("precip", ["mm/3hr"], 1, 8),
        ("tmax", ["deg C", "Celsius", "°C", "ºC", "degree Celsius", "Deg. C"], 7, 7),
        ("tmax", ["degree_fahrenheit", "F", "°F", "degrees F"], 212, 100),
        ("solar", ["W/m2", "W/m^2", "Wm-2", "w/m2"], 100, 8.64),
        ("wind10", ["m/s", "ms-1"], 4, 4),
        ("humidity", ["1", "fraction"], 0.5, 50),
    ],
)
def test_everyday_units_convert(name, units, written, ours):
    for unit in units:
        converted = conversion_from(unit, FORCING[name]).apply(np.array(written))
        assert converted == pytest.approx(ours), unit
