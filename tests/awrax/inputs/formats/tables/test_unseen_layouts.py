"""Layouts of no product, workbooks, and rows within a day."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from awrax import AwraxError
from awrax.inputs.formats.tables import read_table
from tests.readers import read_flow, read_weather

SITE = {"area": 86.4}  # where one cumec is 1 mm a day
ROWS = "2001-01-13,1.5\n2001-01-14,\n2001-01-15,3\n"
HEADED = "date,flow (m3/s)\n" + ROWS
LAYOUTS = {
    "a footer": HEADED
    + "\nTotal,4.5\nSource: us, and others, too\nDownloaded,2020-01-01\n3 rows\n",
    "a unit in the footer": "date,flow\n" + ROWS + "Flow is in cubic metres per second\n",
    "a format row": HEADED.replace(")\n", ")\n10d,12n\n"),
    "short rows": HEADED.replace("14,", "14"),
    "keys and values": "Station,A\nRiver,B\nUnit,m3/s\nMissing,-5\n\nDate,Value\n"
    + ROWS.replace("14,", "14,-5"),
    "notes and no header": "# Discharge in cumecs\n" + ROWS,
    "three rows of header": "Date,Discharge\n,daily mean\n,m3/s\n" + ROWS,
    "units that name the date": "Day,Q,Tw,Silt\ndate,m3/s,Celsius,g/l or ppm\n"
    + ROWS.replace("\n", ",9,9\n"),
    "codes beside each series": "date,level,Qual,flow (m3/s),Qual\n2001-01-13,9,1,1.5,1\n"
    "2001-01-14,9,1,Ice,1\n2001-01-15,9,1,3,1\n",
    "German": "Datum;Wasserstand [cm];Abfluss in m³/s\n13.01.2001;9;1,5\n14.01.2001;9;Lücke\n"
    "15. Januar 2001;9;3\n",
    "French": "Année;Mois;Jour;Débit (l/s)\n2001;1;13;1500\n2001;1;14;-9.999\n2001;1;15;3000\n",
    "Spanish": "Caudal medio diario (m3/s),Fecha\n1.5,13 de enero de 2001\n-1,14-ene-2001\n"
    "3,15/01/2001\n",
    "year and day": "YR JDAY Q_cms\n2001 13 1.5\n2001 14 Eqp\n2001 15 3\nEnd of the record\n",
    "a column of units": "date,value,unit\n" + ROWS.replace("\n", ",m3/s\n"),
}


@pytest.mark.parametrize("content", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts_give_the_same_flow(write, content, caplog):
    flow = read_flow(write(content), inputs__sites=SITE)
    assert list(flow.index) == ["2001-01-13", "2001-01-14", "2001-01-15"]
    np.testing.assert_allclose(flow["q"], [1.5, np.nan, 3])
    assert "states no unit" not in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADED + "Total,4.5\n2001-01-16,1\n", "line 5.*'Total' is not a date"),
        (HEADED + "Janury 16 2001,1\n", "line 5.*is not a date"),
        ("date rain flow\n2001-01-13 1 2\n2001-01-14 2\n2001-01-15 1 2\n", "line 3 has 2 cells"),
        ("date,stage (m)\n" + ROWS, "no column of streamflow; its columns are stage"),
        ("date,Q_mm,Q_m3s\n2001-01-13,1,2\n", "both 'Q_mm' and 'Q_m3s' could be streamflow"),
        ("date,variable,value\n2001-01-13,Q,1\n2001-01-14,H,2\n", "line 3.*keep only streamflow"),
    ],
)
def test_doubtful_layouts_are_refused(write, content, message):
    with pytest.raises(AwraxError, match=message):
        read_flow(write(content), inputs__sites=SITE)


def test_what_looks_like_a_margin_or_a_name_may_be_data(write, plain_config):
    sites = write("id,opened,note\nA,,new\nB,2001-01-01,\nC,2001-01-02,\nD,2001-01-03,\nE,,old\n")
    assert read_table(plain_config, sites).texts("id").tolist() == list("ABCDE")
    assert list(read_flow(write("date,P,Q,R\n2001-01-01,1,2,3\n"))) == list("PQR")


@pytest.mark.parametrize("upper", ["Rain,Temperature,", "Rain,Temp,Temp", "Rain,Temp,Air temp"])
def test_extremes_may_be_named_in_a_second_row(write, upper):
    weather = read_weather(write(f"Date,{upper}\n,total,max,min\n2001-01-01,1,20,10\n"))
    assert {k: v.item() for k, v in weather.items()} == {"precip": 1, "tmax": 20, "tmin": 10}


def test_a_workbook_is_read_by_its_sheets(tmp_path):
    book, file = Workbook(), tmp_path / "A.xlsx"
    flow = book.create_sheet("Flow")
    for row in ["Gauged"], [], ["Date", "Flow (mm/d)"], [date(2001, 1, 2), 1.234]:
        flow.append(row)
    book.save(file)
    assert read_flow(file, inputs__decimal_mark="comma").to_dict() == {"A": {"2001-01-02": 1.234}}
    weather = book.create_sheet("Weather")
    for row in ["year", "doy", "rain"], [2001, 2, 7]:
        weather.append(row)
    flow.append([date(2001, 1, 3), "high"])
    book.save(file)
    with pytest.raises(AwraxError, match="has several sheets; choose among Flow, Weather"):
        read_flow(file)
    sheets = {"forcing": "weather", "streamflow": "Flow"}
    assert read_weather(file, inputs__sheet=sheets)["precip"].item() == 7
    with pytest.raises(AwraxError, match=r"line 5.*'high' is not a number"):
        read_flow(file, inputs__sheet=sheets)


HOURS = pd.date_range("2001-01-01", periods=72, freq="h", name="time")
HOURLY = pd.DataFrame(
    np.random.default_rng(0).uniform(0, [2, 30, 400], (72, 3)).round(2),
    HOURS,
    ["rain (mm)", "temperature", "solar (W/m2)"],
)


def assert_days_of(weather, hourly):
    days = hourly.resample("D")
    whole = days.size() == 24
    expected = {
        "precip": days.sum()["rain (mm)"],
        "tmax": days.max()["temperature"],
        "tmin": days.min()["temperature"],
        "solar": days.sum()["solar (W/m2)"] * 3600e-6,
    }
    assert {*weather} == {*expected}
    for name, each in expected.items():
        np.testing.assert_array_equal(weather["time"], each.index[whole])
        np.testing.assert_allclose(weather[name][:, 0], each[whole])


def test_hours_become_days(write):
    assert_days_of(read_weather(write(HOURLY.to_csv())), HOURLY)
    ending = HOURLY.shift(freq="h")
    assert_days_of(read_weather(write(ending.to_csv())), HOURLY)
    parts = HOURLY.assign(Yr=2001, Mo=1, Dy=HOURS.day, Hr=HOURS.hour)
    assert_days_of(read_weather(write(parts.to_csv(index=False))), HOURLY)
    late = read_weather(write(HOURLY.to_csv()), inputs__day_start=9)
    assert_days_of(late, HOURLY.shift(-9, freq="h"))


def test_hours_move_to_the_sites_zone(write, caplog):
    zoned = HOURLY.tz_localize("UTC").to_csv()
    noted = "latitude,longitude,elevation,utc_offset_seconds\n1,2,3,7200\n\n" + HOURLY.to_csv()
    for content, hours in (zoned, 10), (noted, 8):
        weather = read_weather(write(content), inputs__utc_offset=10)
        assert_days_of(weather, HOURLY.shift(hours, freq="h"))
    assert "no effect" not in caplog.text
    read_weather(write("date,rain\n2001-01-01,1\n"), inputs__day_start=9)
    assert "is daily, so inputs.day_start has no effect" in caplog.text


def test_incomplete_days_of_flow_are_gaps(write, caplog):
    times = pd.date_range("2001-01-01", periods=5 * 96, freq="15min")
    flow = pd.Series(np.arange(len(times), dtype=float), times, name="Q (m3/s)")
    expected = flow.resample("D").mean().to_numpy() * [1, np.nan, 1, np.nan, 1]
    flow.iloc[100] = -999
    table = flow.drop(times[300]).to_frame()
    table = table.assign(Date=table.index.date, Time=table.index.time)
    found = read_flow(write(table.to_csv(index=False)), inputs__sites=SITE)
    np.testing.assert_allclose(found["q"], expected)
    assert "2 incomplete days" in caplog.text
    depths = read_flow(write(HOURLY["rain (mm)"].rename("runoff (mm)").to_csv()))
    np.testing.assert_allclose(depths["q"], HOURLY["rain (mm)"].resample("D").sum())
