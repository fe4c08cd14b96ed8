"""Agencies' and data sets' files give what a clean table does. All values are invented."""

import numpy as np
import pandas as pd
import pytest

from awrax import AwraxError
from awrax.engine.weather_reader import whole_weather
from awrax.gauges.study import Given, open_study
from awrax.inputs.job import open_job
from awrax.settings.config import load_config
from tests.cases import SHARED, TESTS
from tests.readers import read_flow, read_weather

FIXTURES = TESTS / "fixtures"
CLEAN = pd.read_csv(FIXTURES / "late_stamps/weather.csv", index_col="date")
CLEAN = CLEAN.rename(columns={"rain": "precip"})
FLOW = pd.read_csv(FIXTURES / "products/camels_gb/G1.csv")["discharge_spec"].to_numpy()[31:]
SITE = {"area": 43.2}  # where one cumec is 2 mm a day


def weather_of(case):
    job = open_job(load_config(FIXTURES / case / "config.toml"))
    return job, {k: v[:, 0] for k, v in whole_weather(job, [job.days], 1, False).items()}


def study_of(case, **overrides):
    config = load_config(FIXTURES / case / "config.toml", overrides)
    return open_study(config, Given(None, None, None, {}), ["streamflow"])


@pytest.mark.parametrize("case", ["bom_cdo", "nasa_power", "open_meteo", "caravan_attributes"])
def test_weather_is_that_of_the_clean_table(case):
    _, weather = weather_of(f"products/{case}")
    assert weather.keys() == {*CLEAN}
    expected = CLEAN.copy()
    if case == "bom_cdo":  # it has a total of 40 mm over five days
        expected.loc["2004-10-09":"2004-10-13", "precip"] = 8
    for name, values in weather.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-6)


def test_daymet_has_daylight_means_and_short_leap_years(caplog):
    _, weather = weather_of("products/daymet_pixel")
    lacking = CLEAN.index == "2004-12-31"
    for name, values in weather.items():
        np.testing.assert_allclose(values[~lacking], CLEAN[name][~lacking], atol=0.01)
    assert weather["precip"][lacking] == 0
    assert weather["tmax"][lacking] == pytest.approx(CLEAN["tmax"]["2004-12-30"])
    assert "lacks 31 December in 1 leap years" in caplog.text


@pytest.mark.parametrize(
    ("case", "gauge", "days"),
    [
        ("products/camels_gb", "G1", 184),
        ("products/grdc_day", "9999001", 183),
        ("products/hydstra_export", "G1", 124),
        ("products/nrfa_gdf", "G1", 184),
        ("products/usgs_rdb", "01999000", 182),
        ("products/wdo_megalitre", "G1", 184),
        ("own_tables/flow_file_named_otherwise", "G1", 184),
        ("own_tables/flow_gap_mark", "G1", 124),
    ],
)
def test_flow_is_that_of_the_clean_table(case, gauge, days):
    study = study_of(case)
    flow = study.observed["streamflow"][:, 0]
    seen = ~np.isnan(flow)
    assert (study.gauges, seen.sum()) == ([gauge], days)
    np.testing.assert_allclose(flow[seen], FLOW[seen], atol=0.007)


def test_one_gauge_is_paired_with_one_site_but_not_with_two(write, caplog):
    case = "own_tables/flow_file_named_otherwise"
    study_of(case)
    assert "my_river, is taken as the flow of the only catchment, G1" in caplog.text
    table = CLEAN.to_csv()
    two = {
        "inputs.forcing": [write(table, "398.csv"), write(table, "B.csv")],
        "inputs.sites": write("id,lat,area\n398,-35,1500\nB,-35,9\n", "sites.csv"),
    }
    with pytest.raises(AwraxError, match="none of its gauges"):
        study_of(case, **two)
    padded = write((FIXTURES / case / "my_river.csv").read_bytes(), "00398.csv")
    assert study_of(case, **two, **{"calibration.streamflow": padded}).gauges == ["398"]


def test_weather_without_radiation_or_temperature_is_read():
    weather = read_weather(FIXTURES / "own_tables/no_solar/weather.csv")
    assert list(weather) == ["precip", "tmax", "tmin"]
    np.testing.assert_array_equal(weather["tmin"][:, 0], CLEAN["tmin"])
    weather = read_weather(file := FIXTURES / "own_tables/rain_pet_gr4j/G1.csv")
    assert list(weather) == ["precip", "pet"]
    np.testing.assert_array_equal(weather["pet"][:, 0], pd.read_csv(file)["evap[mm/d]"])


FLOWS = {
    "q.csv": "x,y,monitoring_location_id,parameter_code,statistic_id,time,value,qualifier\n"
    "1,2,USGS-007,00060,00003,2001-01-01,35.3146667,\n1,2,USGS-007,00065,00003,2001-01-01,9,\n",
    "wsc.csv": "Daily Discharge (m3/s) (PARAM = 1) and Daily Water Level (m) (PARAM = 2)\n"
    " ID,PARAM,Date,Value,SYM\n007,1,2001/01/01,1,B\n007,2,2001/01/01,9,\n",
    "geomet.csv": "STATION_NUMBER,DATE,LEVEL,DISCHARGE,DISCHARGE_SYMBOL_EN\n007,2001-01-01,9,1,\n",
    "mhm.txt": "007:GAUGE 1 (Abfluss) DAILY\nnodata -9999\nn 1 measurements per day [1, 1440]\n"
    "start 2001 01 01 00 00 (YYYY MM DD HH MM)\nend 2001 01 01 00 00 (YYYY MM DD HH MM)\n"
    "2001 01 01 00 00 1.000\n2001 01 02 00 00 -9999\n2001 01 03 00 00 -9999\n",
    "qld.csv": '"Time","007","","007",""\n"and","140.00","","140.00",""\n'
    '"Date","Discharge (Cumecs)","","Discharge (Cumecs)",""\n"","Max","Qual","Mean","Qual"\n'
    "01/01/2001 00:00,5,9,1,9,,Sites:\n",
    "wateroffice.csv": "ID,Date,Parameter/Paramètre,Value/Valeur,Symbol/Symbole\n"
    "007,2001-01-01,47,1,\n007,2001-01-01,46,9,\n",
    "00000007_streamflow.txt": "year month day streamflow_m3s qual_flag\n2001 1 1 1 1\n",
    "gb_timeseries_007_v2.csv": "date,precipitation_cehgear,discharge_spec,discharge_vol\n"
    "2001-01-01,9,2,1\n",
    "ID_007.csv": "YYYY;MM;DD;qobs;ckhs\n2001;1;1;1;1\n",
    "007.csv": "date,total_precipitation_sum,streamflow\n2001-01-01,9,2\n",
    "3_CAMELScl_streamflow_mm.txt": '"gauge_id"\t"007"\n"2001-01-01"\t"2"\n',
    "CAMELS_FR_tsd_007.csv": "# notes\ntsd_date;tsd_q_l;tsd_q_mm;tsd_prec\n20010101;1000;2;9\n",
    "CAMELS_CH_obs_based_007.csv": "date;discharge_vol(m3/s);discharge_spec(mm/d);"
    "precipitation(mm/d)\n2001-01-01;1;2;9\n",
    "CAMELS_DK_obs_based_007.csv": "time,catch_id,precipitation,pet,Qobs\n2001-01-01,7,9,9,1\n",
    "catchment_id_007_A.csv": "Year,Month,Day,Qobs_m3s,Qobs_mm,Pobs_mm,Tobs_C\n2001,1,1,1,2,9,9\n",
}


@pytest.mark.parametrize("name", FLOWS)
def test_each_layout_gives_its_id_and_unit(write, name):
    flow = read_flow(write(FLOWS[name], name), inputs__sites=SITE)
    id_ = "00000007" if name.startswith("0000") else "007"
    assert flow.dropna().to_dict() == {id_: {"2001-01-01": pytest.approx(2)}}


def test_hourly_power_gives_the_radiation_of_each_hour(write):
    notes = "NASA/POWER\nALLSKY_SFC_SW_DWN Sun (MJ/hr)\nYEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN,T2M\n"
    rows = "".join(f"2001,1,1,{hour},{1.5 * (6 <= hour < 18)},9\n" for hour in range(24))
    assert read_weather(write(notes + rows))["solar"].item() == 18


def test_a_products_empty_column_takes_its_other_one(write):
    text = "year month day p_brdwgd p_mswep\n2001 1 1 nan 3\n2001 1 2 nan 4\n"
    assert read_weather(write(text, "00000007_precipitation.txt"))["precip"].values.tolist() == [
        [3],
        [4],
    ]


def test_power_takes_the_unit_of_radiation_from_its_notes(write):
    text = (FIXTURES / "products/nasa_power/power.csv").read_text()
    weather = read_weather(write(text.replace("MJ/m^2/day", "W/m^2")))
    np.testing.assert_allclose(weather["solar"][:, 0], CLEAN["solar"] * 0.0864)
    assert weather["latitude"] == -35


@pytest.mark.realdata
def test_a_real_gauge_file_of_mhm():
    file = SHARED / "data/mosel/00398.txt"
    cumecs = pd.read_csv(file, skiprows=5, sep=r"\s+", header=None)[5]
    flow = read_flow(file, inputs__sites={"area": 11636})["00398"]
    assert (flow.index[0], flow.index[-1]) == ("1990-01-01", "1993-12-31")
    np.testing.assert_allclose(flow, cumecs * 86.4 / 11636)


@pytest.mark.realdata
def test_a_lone_gauge_finds_its_cells_on_a_grid(write):
    folder = SHARED / "data/bom"
    depths = pd.read_csv(folder / "q_obs.csv", index_col=0)["105001"].rename("flow (mm/d)")
    config = {
        "inputs": {"forcing": str(folder / "forcing"), "landscape": str(folder / "landscape.nc")},
        "calibration": {
            "streamflow": write(depths.to_csv(), "00105001.csv"),
            "catchments": str(folder / "catchment_cells.csv"),
        },
    }
    study = open_study(load_config(config), Given(None, None, None, {}), ["streamflow"])
    assert study.gauges == ["105001"]
    np.testing.assert_allclose(study.observed["streamflow"][:, 0], depths[study.dates.astype(str)])
