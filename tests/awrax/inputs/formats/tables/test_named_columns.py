"""`[inputs.variables]`, looser names, and the choice among substitutes."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from awrax import AwraxError
from tests.readers import config_with, read_flow, read_weather

ODD = "When,Wet,Hot,Cold,Sun\n2001-01-01,0.5,86,10,20\n2001-01-02,x,50,5,21\n2001-01-03,77,68,6,9\n"
COMPLETE = "date,rain,tmax,tmin,solar{}\n2001-01-01,1,20,10,15{}\n"


def values(weather):
    return {name: array.values[:, 0].tolist() for name, array in weather.items()}


def mended(error):
    """The config that a refusal ends with."""
    return tomllib.loads(str(error.value).partition("\n")[2])["inputs"]["variables"]


def test_weather_is_named_with_units_marks_and_shifts(write):
    variables = {
        "precip": {"name": "wet", "unit": "inch", "missing": ["X", 77]},
        "tmax": {"name": "Hot", "unit": "degF"},
        "tmin": "Cold",
        "solar": {"name": "Sun", "shift": -1},
    }
    found = values(read_weather(write(ODD.replace("Hot", "Hot (C)")), inputs__variables=variables))
    assert found.pop("precip") == pytest.approx([12.7, np.nan], nan_ok=True)
    assert found == {"tmax": pytest.approx([30, 10]), "tmin": [10, 5], "solar": [21, 9]}


def test_a_named_column_is_nothing_else(write):
    swapped = {"tmax": "tmin", "tmin": "tmax"}
    found = values(read_weather(write(COMPLETE.format("", "")), inputs__variables=swapped))
    assert (found["tmax"], found["tmin"]) == ([10], [20])


def test_files_with_a_column_for_each_site_take_entries(write):
    file = write("date,A,B\n2001-01-01,1,7\n", "wet.csv")
    entry = {"unit": "cm", "missing": 7}
    weather = read_weather(file, inputs__variables={"precip": {"name": "wet", **entry}})
    np.testing.assert_array_equal(weather["precip"], [[10, np.nan]])
    flow = read_flow(file, inputs__variables={"streamflow": {"shift": 1, **entry}})
    np.testing.assert_array_equal(flow.loc["2001-01-02"], [10, np.nan])


def test_flow_dates_codes_and_ids_are_named(write):
    file = write("Where,J,Mt,Tg,Out,Ok\nA,2001,1,2,1,y\nA,2001,1,3,5,n\nB,2001,1,2,3,y\n")
    variables = {"id": "Where", "date": "J, Mt, Tg", "streamflow": "Out", "quality": "Ok"}
    flow = read_flow(file, inputs__variables=variables, inputs__exclude_codes="n")
    assert flow.stack().dropna().to_dict() == {("2001-01-02", "A"): 1, ("2001-01-02", "B"): 3}


def test_netcdf_observations_are_named(tmp_path):
    dims, file = ("when", "n"), tmp_path / "q.nc"
    xr.Dataset(
        {
            "out": (dims, [[1.0], [7.0], [3.0]], {"units": "mm/d"}),
            "ok": (dims, [[0], [0], [9]]),
            "other": (dims, np.ones((3, 1)), {"units": "m"}),
            "code_of_site": ("n", ["A"]),
        },
        {"when": pd.date_range("2001-01-02", periods=3)},
    ).to_netcdf(file)
    variables = {"date": "when", "id": "code_of_site", "quality": "ok"}
    with pytest.raises(AwraxError, match=r"it holds .*out.*\n\[inputs.variables\]\nstreamflow = "):
        read_flow(file, inputs__variables=variables)
    variables["streamflow"] = {"name": "out", "unit": "cumecs", "missing": 7, "shift": -1}
    flow = read_flow(
        file, inputs__variables=variables, inputs__exclude_codes=9, inputs__sites={"area": 43.2}
    )
    assert flow["A"].dropna().to_dict() == {"2001-01-01": pytest.approx(2)}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("date,flow\n2001-01-01,2\n2001-01-02,flood\n", [2, np.nan]),
        ("date,flow\n2001-01-01,2\n2001-01-02,-5\n", [2, np.nan]),
        ("date,flow (mm/d),discharge (mm/d)\n2001-01-01,2,3\n", [2]),
    ],
)
def test_the_lines_of_a_refusal_mend_it(write, content, expected):
    with pytest.raises(AwraxError) as error:
        read_flow(file := write(content))
    np.testing.assert_array_equal(read_flow(file, inputs__variables=mended(error))["q"], expected)


def test_an_entry_that_matches_nothing_says_so(write, caplog):
    file = write(COMPLETE.format("", ""))
    with pytest.raises(AwraxError, match=r"variables.precip: .*no file has 'Prec'.* rain, tmax"):
        read_weather(file, inputs__variables={"precip": "Prec"})
    with pytest.raises(AwraxError, match=r"no column 'Out', .* its columns are rain, tmax"):
        read_flow(file, inputs__variables={"streamflow": "Out"})
    read_weather(file, inputs__variables={"date": "When"})
    assert "inputs.variables.date has no effect" in caplog.text
    with pytest.raises(AwraxError, match="id takes no unit"):
        config_with(inputs__variables={"id": {"unit": "m"}})
    with pytest.raises(AwraxError, match=r"its columns are Wet, Hot, Cold, Sun") as error:
        read_weather(write(ODD))
    assert list(mended(error)) == ["precip", "solar", "tmax", "tmin"]


@pytest.mark.parametrize(
    "header",
    [
        "Datum;Niederschlag [mm];Temperatur max (°C);Temperatur min (°C);Globalstrahlung (MJ/m²)",
        "Date;Pluie en mm;Température maximale;Température minimale;Rayonnement",
        "Fecha;Precipitación;Temp. máxima;Temp. mínima;Radiación solar",
        "Data;Chuva;TX;TN;Rs",
        "day;Total Precip (mm);Max Temp (degrees Celsius);min_air_temp_c;Solar Rad",
    ],
)
def test_weather_has_looser_names(write, header):
    found = values(read_weather(write(f"{header}\n2001-01-01;1;20;10;15\n")))
    assert found == {"precip": [1], "tmax": [20], "tmin": [10], "solar": [15]}


def test_looser_names_and_substitutes_leave_complete_weather_alone(write):
    junk = COMPLETE.format(",P,pet,evap,temp,T,rh,u2", ",x" * 7)
    other = write("date,prec,tx\n2001-01-01,x,x\n", "other.csv")
    found = values(read_weather(write(junk), other))
    assert found == {"precip": [1], "tmax": [20], "tmin": [10], "solar": [15]}


def test_substitutes_are_chosen_among_all_tables(write):
    site = {"inputs__sites": {"id": "A"}}
    first = write("date,rain,ETP,temp,RH (%),dew point\n2001-01-01,1,3,15,x,4\n", "a.csv")
    rest = write("date,tmax,tmin,solar\n2001-01-01,20,10,15\n", "b.csv")
    assert values(read_weather(first)) == {"precip": [1], "pet": [3], "tmean": [15]}
    found = read_weather(first, rest, model__observed=["vp"], **site)
    assert {*found} == {"precip", "tmax", "tmin", "solar", "dewpoint"}
    assert "pet" in read_weather(first, rest, inputs__variables={"pet": "ETP"}, **site)


def test_impossible_marks_in_weather_are_gaps(write):
    rain = read_weather(write("date,rain\n2001-01-01,99.9\n2001-01-02,-99.9\n"))["precip"]
    np.testing.assert_array_equal(rain[:, 0], [99.9, np.nan])
    with pytest.raises(AwraxError, match=r"line 2.*'-3' is outside the range"):
        read_weather(write("date,rain\n2001-01-01,-3\n"))
