"""Rain that was gathered over several days. The fixture's values are invented."""

import numpy as np
import pandas as pd
import pytest

from awrax.inputs.formats.tables import read_table
from awrax.inputs.job import open_job
from awrax.inputs.series import read_series
from awrax.settings.config import load_config
from awrax_kernels.weather.variables import FORCING
from tests.cases import TESTS
from tests.readers import read_weather

CASE = TESTS / "fixtures/multiday_rain"


def table(rows, header="period (days)"):
    """Rows of day in January, rain and period."""
    return f"date,rain,{header}\n" + "".join(f"2001-01-0{row}\n" for row in rows.split())


def test_a_total_is_shared_among_its_days(caplog):
    rain = open_job(load_config(CASE / "config.toml")).forcing["precip"][0].variable.values[:, 0]
    assert rain[99:106].tolist() == [9.7, 8, 8, 8, 8, 8, 2.2]
    assert rain.sum() == pytest.approx(pd.read_csv(CASE / "gauge.csv").iloc[:, 5].sum())
    assert "gauge.csv: spread 1 totals of several days' rain evenly over their 5" in caplog.text
    assert "twice" not in caplog.text


@pytest.mark.parametrize("header", ["period (days)", "Days of accumulation", "days"])
@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("1,1,1 2,, 3,, 4,9,3", [1, 3, 3, 3]),
        ("4,9,3 1,1,1", [1, 3, 3, 3]),
        ("1,1, 2,0, 3,0, 4,9,3", [1, 3, 3, 3]),
        ("1,1,1 2,, 3,, 4,8,2", [1, np.nan, 4, 4]),
        ("1,, 2,8,4 3,0,1 4,1,1", [2, 2, 0, 1]),
        ("1,1,1 2,5,1 3,, 4,8,3", [1, 5, 4, 4]),
    ],
    ids=["blank", "absent", "zero", "longer gap", "before the record", "overlap"],
)
def test_weather_and_series_spread_alike(write, plain_config, header, rows, expected):
    file = write(table(rows, header))
    np.testing.assert_equal(read_weather(file)["precip"].values[:, 0], expected)
    series = read_series(read_table(plain_config, file), {"rain": FORCING["precip"]}, gaps=["rain"])
    np.testing.assert_equal(series["rain"].values, expected)


def test_a_total_reaches_into_an_earlier_file(write):
    files = write(table("1,1,1 2,,"), "a.csv"), write(table("3,6,2 4,0,1"), "b.csv")
    weather = read_weather(*files, inputs__sites={"id": "one"})
    assert weather["precip"].values[:, 0].tolist() == [1, 3, 3, 0]


def test_a_count_of_days_is_no_period(write):
    weather = read_weather(write(table("1,0,1 2,0,2 3,6,3 4,0,4", "days")))
    assert weather["precip"].values[:, 0].tolist() == [0, 0, 6, 0]


def test_filled_days_before_what_may_be_their_total_are_warned_of(write, caplog):
    read_weather(write(table("1,1,1 2,, 3,9,1")), inputs__fill="precip")
    read_weather(write(table("1,1, 2,, 3,0,", "remark")), inputs__fill="precip")
    assert not caplog.text
    read_weather(write(table("1,1, 2,, 3,9,", "remark")), inputs__fill="precip")
    assert "q.csv: rain follows blank days 1 times, first on 2001-01-03" in caplog.text
    assert "'period (days)'" in caplog.text
