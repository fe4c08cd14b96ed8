"""The catalog's table products. Real files are checked against their own lines."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from awrax import AwraxError
from awrax.inputs.formats.tables import read_table
from awrax.inputs.normalise.sites import read_register
from awrax.inputs.series import read_series
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.variables import FORCING
from tests.cases import SHARED
from tests.readers import config_with, read_flow, read_weather

FORMATS = SHARED / "formats"
HRS = FORMATS / "410730_daily_ts_201510.csv"
LEVELS = FORMATS / "csv.w00074.20230518092046.409215.csv"
BASINS = FORMATS / "camels_aus_location_boundary_area.csv"
SILO_NAMES = {"precip": "daily_rain", "solar": "radiation", "tmax": "max_temp", "tmin": "min_temp"}
STAGE = Variable("stage", "m", "", -100, 9000)


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("name", "site", "place"),
    [
        ("silo_patched_point_daily_values", "8137", [-30.8917, 116.7186, 283]),
        (
            "silo_data_drill_all_daily_values",
            "silo_data_drill_all_daily_values",
            [-27.85, 150.05, 254.5],
        ),
    ],
)
def test_silo_points(name, site, place):
    rows = pd.read_csv(FORMATS / f"{name}.csv").dropna(subset="YYYY-MM-DD")
    weather = read_weather(FORMATS / f"{name}.csv", model__observed="vp").sel(catchment=site)
    assert weather["time"].dt.strftime("%Y-%m-%d").values.tolist() == rows["YYYY-MM-DD"].tolist()
    assert [weather[each].item() for each in ("latitude", "longitude", "elevation")] == place
    for ours, theirs in SILO_NAMES.items():
        np.testing.assert_allclose(weather[ours], rows[theirs])
    np.testing.assert_allclose(weather["vp"], 100 * rows["vp"])


@pytest.mark.realdata
def test_a_reference_station_loses_its_model_filled_days(caplog):
    rows = pd.read_csv(HRS, comment="#", index_col="Date")
    flow = read_flow(HRS)["410730"]
    assert flow["1963-07-05"] == pytest.approx(127.322 / 130)
    assert list(flow.index) == list(rows.index)
    np.testing.assert_allclose(flow, rows["Flow (ML)"].where(rows["Bureau QCode"] != "G") / 130)
    assert "left out 33 days of quality code G" in caplog.text
    assert read_flow(HRS, inputs__exclude_codes=[])["410730"].notna().all()
    assert read_flow(HRS, inputs__exclude_codes=["g", "C"])["410730"].isna().sum() == 33 + 305


@pytest.mark.realdata
@pytest.mark.parametrize("separator", ",;")
def test_water_data_online_levels_keep_their_local_dates(write, plain_config, separator):
    rows = pd.read_csv(LEVELS, comment="#", header=None)
    table = read_table(plain_config, write(LEVELS.read_text().replace(",", separator)))
    for name in "stage", "409215", "Value":
        stage = read_series(table, {name: STAGE}, gaps=[name])[name]
        assert stage["1974-12-20"] == 4.083
        assert stage.index.strftime("%Y-%m-%d").tolist() == rows[0].str[:10].tolist()
        np.testing.assert_allclose(stage, rows[1])
    with pytest.raises(AwraxError, match="holds Water Course Level, not streamflow"):
        read_flow(LEVELS)


@pytest.mark.realdata
def test_a_raw_camels_basin_is_the_prepared_one():
    raw = FORMATS / "01118300_lump_cida_forcing_leap.txt"
    weather = read_weather(raw).sel(catchment="01118300")
    assert weather["solar"][0] == pytest.approx(221.5 * 32486.4 / 1e6)
    assert (weather["latitude"], weather["elevation"], weather["area"]) == (41.42, 93, 10.407302)
    folder = SHARED / "data/camels_us/calibration"
    prepared = xr.load_dataset(folder / "forcing.nc").sel(catchment="01118300")
    for name in SILO_NAMES:
        np.testing.assert_allclose(
            weather[name].sel(time=prepared["time"]), prepared[name], atol=0.006
        )

    flows = FORMATS / "01118300_streamflow_qc.txt"
    cubic_feet = pd.read_csv(flows, sep=r"\s+", header=None)[4]
    flow = read_flow(flows, inputs__sites={"area": 10.407302})["01118300"]
    depths = cubic_feet.where(cubic_feet >= 0) * 0.3048**3 * 86_400 / 10_407_302 * 1000
    np.testing.assert_allclose(flow, depths)
    assert (flow.index[0], flow.index[-1], flow.isna().sum()) == ("1980-01-01", "2014-12-31", 549)


@pytest.mark.realdata
def test_gsod_is_metric(write, plain_config):
    text = (FORMATS / "A5125600451_2025_excerpt.csv").read_text()
    text = text.replace('"  48.2"', '"9999.9"').replace('" 0.00"', '" 0.50"', 1)
    columns = {name: FORCING[name] for name in ("precip", "tmax", "tmin", "wind")}
    series = read_series(read_table(plain_config, write(text)), columns, gaps=columns)
    knot = 1852 / 3600
    np.testing.assert_allclose(
        series, [[12.7, 6, -1, 6.3 * knot], [0, np.nan, -1, 1.3 * knot]], 1e-6
    )


@pytest.mark.realdata
def test_camels_aus_has_its_places_in_one_table_and_a_file_for_each_variable(write):
    listed = read_register(config_with(inputs__sites=str(BASINS))).facts
    rows = pd.read_csv(BASINS, dtype={"station_id": str}, index_col="station_id")
    assert list(listed) == list(rows.index)
    np.testing.assert_allclose(
        pd.DataFrame(listed).T, rows[["lat_centroid", "long_centroid", "catchment_area"]]
    )

    # Synthetic series, in the product's layout.
    text = "year,month,day,912101A,401009\n2001,2,28,5,-99.99\n2001,3,1,0,21.55\n"
    flow = read_flow(write(text, "streamflow_MLd.csv"), inputs__sites=str(BASINS))
    np.testing.assert_allclose(flow, [[5 / 12577.3, np.nan], [0, 0.1]])
    assert read_flow(write(text, "streamflow_mmd.csv")).loc["2001-03-01", "401009"] == 21.55
    names = "precipitation_AGCD", "precipitation_var_AGCD", "tmax_AWAP", "radiation_SILO", "vp_SILO"
    files = [write(text, f"{name}.csv") for name in names]
    weather = read_weather(*files, inputs__sites=str(BASINS), model__observed="vp")
    last = weather.sel(time="2001-03-01", catchment="401009")
    assert [last[name] for name in ("precip", "tmax", "solar", "vp")] == pytest.approx(
        [21.55] * 3 + [2155]
    )
    assert last["latitude"] == -35.869998
    with pytest.raises(AwraxError, match="holds tmax, not streamflow"):
        read_flow(files[2])


# The files below are synthetic, in the products' layouts.
SILO_STANDARD = """\
"17701231" 365 31/12/1770 -99.9 999 -99.9 999 9999.9 999 999.9  999 999.9 999
""
" A made-up file, with notes"
" * {site}"
" * Elevation:  169m "
Date       Day Date2      T.Max Smx T.Min Smn Rain   Srn Radn   Ssl VP    Svp
(yyyymmdd)  () (ddmmyyyy)  (oC)  ()  (oC)  ()   (mm)  () (MJ/m2) () (hPa)  ()
20110101     1  1-01-2011  28.5  25  15.0  25    6.7  25   7.0   25  11.0  25
20110102     2  2-01-2011  28.0  25  13.5  25    0.0  25  17.0   25  10.0  25
"""
SILO_APSIM = """\
[weather.met.weather]
!Your Ref:  "
latitude = -20.5  (DECIMAL DEGREES)
longitude =  140.25  (DECIMAL DEGREES)
year  day radn  maxt   mint  rain    vp   code
 ()   () (MJ/m^2) (oC)  (oC)  (mm) (hPa)     ()
2011   1    7.0  28.5  15.0   6.7  11.0 400020
2011   2   17.0  28.0  13.5   0.0  10.0 400020
"""
WEATHER = {
    "a grid point": SILO_STANDARD.format(site="Data Drill for Lat, Long: -20.50 140.25 (DECIMAL"),
    "a station": SILO_STANDARD.format(
        site="Patched Point data for station: 1 A  Lat: -20.5 Long: 140.25"
    ),
    "APSIM": SILO_APSIM,
    "no product": "Date;Lat;Lon;Rain_mm;TMAX (K);Tmin [°F];Solar (MJ/m²);vp (kPa)\n"
    "2011-01-01;-20,5;140,25;6,7;301,65;59;7;1,1\n2011-01-02;-20,5;140,25;0;301,15;56,3;17;1\n",
}


@pytest.mark.parametrize("content", WEATHER.values(), ids=WEATHER)
def test_weather_in_other_layouts(write, content):
    weather = read_weather(write(content), model__observed="vp").isel(catchment=0)
    assert (weather["latitude"], weather["longitude"]) == (-20.5, 140.25)
    assert weather["time"][0] == np.datetime64("2011-01-01")
    np.testing.assert_allclose(
        weather[["precip", "tmax", "tmin", "solar", "vp"]].to_dataarray(),
        [[6.7, 0], [28.5, 28], [15, 13.5], [7, 17], [1100, 1000]],
    )


def test_flows_of_several_products_are_read_together(write):
    numbered_codes = (
        '#,"Hydrologic Reference Stations"\n#,"Some Creek (A0001234)"\n'
        '#,"Catchment area:",1200.5,"km^2"\n'
        "Date,Flow (ML),Bureau QCode\n2001-01-01,2401,10\n2001-01-02,1,300\n"
    )
    nine_am = (
        "#station_no;405212\n#parametertype_name;Water Course Discharge\n#ts_unitsymbol;cumec\n"
        "#Timestamp;Value;Quality Code\n2001-01-01T09:00:00.000+10:00;1.000;10\n"
        "2001-01-02T09:00:00.000+10:00;;-1\n"
    )
    files = write(numbered_codes, "a.csv"), write(nine_am, "b.csv")
    flow = read_flow(*files, inputs__sites=write("id,area\n405212,43.2\n", "sites.csv"))
    assert list(flow) == ["A0001234", "405212"]
    np.testing.assert_allclose(flow.loc[["2001-01-01", "2001-01-02"]], [[2, 2], [np.nan] * 2])
    with pytest.raises(AwraxError, match=r"c.csv: gauge 405212 for 2001-01-01 is also in .*b.csv"):
        read_flow(files[1], write(nine_am, "c.csv"))


@pytest.mark.parametrize("stamp", ["2001-01-01T23:30:00.000+09:30", "2001-01-01T14:00:00.000Z"])
def test_a_midnight_written_in_another_zone_keeps_its_day(write, caplog, stamp):
    text = "#Station Number,1\n#Parameter Type Name,Water Course Discharge\n#Timestamp,Value\n"
    text += f"{stamp},1\n"
    assert list(read_flow(write(text), inputs__sites={"area": 1}).index) == ["2001-01-02"]
    assert list(read_flow(write(f"date,a\n{stamp},1\n")).index) == ["2001-01-01"]
    assert "may be the next day where it was measured" in caplog.text


def test_a_user_adds_a_product_without_code(write, tmp_path, monkeypatch):
    (tmp_path / "catalog").mkdir()
    write(
        """
        title = "An agency's gauges"
        [[tables]]
        recognised_by = { columns = ["Tag", "Abfluss"] }
        date = "Tag"
        quality = "Status"
        excluded_codes = "geschätzt"
        facts = { id = 'Pegel (\\w+)', area = { pattern = '(\\S+) ha', scale = 0.01 } }
        variables = { Abfluss = { means = "streamflow", unit = "L s-1", missing = -777 } }
        """,
        "catalog/agency.toml",
    )
    monkeypatch.setenv("AWRAX_CATALOG", str(tmp_path / "catalog"))
    text = "Pegel 042\n4320,0 ha\nStatus;Tag;Abfluss\nok;13.01.2001;1000\n"
    text += "ok;14.01.2001;-777\nGeschätzt;15.01.2001;5\n"
    np.testing.assert_allclose(read_flow(write(text))["042"], [2, np.nan, np.nan])
