"""Codes, units and stamps that decide what a flow is. The fixtures' values are invented."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from awrax import AwraxError
from awrax.gauges.study import Given, open_study
from awrax.inputs.formats.tables import read_table
from awrax.inputs.job import open_job
from awrax.inputs.series import read_series
from awrax.jobs.assimilate.observations import open_sets
from awrax.settings.config import load_config
from awrax_kernels.core.variables import Variable
from tests.cases import TESTS
from tests.readers import config_with, read_flow, read_weather

FIXTURES = TESTS / "fixtures"
SITE = {"area": 43.2}  # where one cumec is 2 mm a day
CUMEC, CFS, MEGALITRE = 2, 2 * 0.3048**3, 1 / 43.2


def scored_flow(case, **overrides):
    config = load_config(FIXTURES / case / "config.toml", overrides)
    study = open_study(config, Given(None, None, None, {}), ["streamflow"])
    return pd.Series(study.observed["streamflow"][:, 0], study.dates)


def flow_file(folder, attrs=None, **others):
    dims = "time", "catchment"
    variables = {name: (dims, np.array(values)[:, None]) for name, values in others.items()}
    xr.Dataset(
        {"flow": (dims, [[1.0], [0.0]], {"units": "mm/d"} if attrs is None else attrs)} | variables,
        {"time": pd.date_range("2001-01-01", periods=2), "catchment": ["A"]},
    ).to_netcdf(folder / "q.nc")
    return folder / "q.nc"


def test_zeros_that_are_coded_as_missing_are_not_scored(caplog):
    flow = scored_flow("exclude_codes_ignored")
    assert (flow.count(), flow.mean()) == (124, pytest.approx(0.941, abs=5e-4))
    assert "inputs.exclude_codes" not in caplog.text


@pytest.mark.parametrize("name", ["QC", "SYM", "Grade", "Flow Qual", "discharge_cd", "flag_flow"])
def test_codes_are_found_under_their_usual_names(write, name):
    file = write(f"date,flow (mm/d),{name}\n2001-01-01,1,1\n2001-01-02,0,255.0\n")
    np.testing.assert_equal(read_flow(file, inputs__exclude_codes=255)["q"].values, [1, np.nan])


def test_each_series_has_its_own_codes(write):
    rows = "2001-01-01,1,9,2,1\n2001-01-02,3,1,4,9\n"
    flow = read_flow(write("date,A,A_qual,B,B_qual\n" + rows), inputs__exclude_codes=9)
    assert list(flow) == ["A", "B"]
    np.testing.assert_equal(flow.values, [[np.nan, 2], [3, np.nan]])
    flow = read_flow(write("date,level,level qc,flow,flow qc\n" + rows), inputs__exclude_codes=9)
    np.testing.assert_equal(flow["q"].values, [2, np.nan])


def test_a_wide_table_may_share_its_codes_or_have_a_gauge_named_like_them(write):
    file = write("date,A,QC,Quality\n2001-01-01,1,2.5,9\n2001-01-02,3,4.5,1\n")
    np.testing.assert_equal(
        read_flow(file, inputs__exclude_codes=9).values, [[np.nan] * 2, [3, 4.5]]
    )
    assert list(read_flow(write("date,A,QC\n2001-01-01,1,2.5\n"))) == ["A", "QC"]


@pytest.mark.parametrize(("codes", "listed"), [([1, 255], 255), (["A", "E"], "e")])
def test_netcdf_codes_are_applied(tmp_path, codes, listed):
    flow = read_flow(flow_file(tmp_path, flow_qc=codes), inputs__exclude_codes=listed)
    np.testing.assert_equal(flow["A"].values, [1, np.nan])


@pytest.mark.parametrize(("header", "code"), [("flow", "255"), ("A", "M")])
def test_codes_under_an_unknown_name_are_refused(write, header, code):
    file = write(f"date,{header},Zeichen\n2001-01-01,1,\n2001-01-02,0,{code}\n")
    with pytest.raises(AwraxError, match=r"q.csv: .*exclude_codes.*'Zeichen'.*'quality'"):
        read_flow(file, inputs__exclude_codes=code)


def test_files_without_codes_are_named_once(write, tmp_path, caplog):
    coded = write("date,flow (mm/d),qual\n2001-01-01,1,9\n", "coded.csv")
    bare = write("date,flow (mm/d),stage\n2001-01-01,1,9\n2001-01-02,1,8\n", "bare.csv")
    flow = read_flow(coded, bare, flow_file(tmp_path), inputs__exclude_codes=9)
    assert flow.count().to_dict() == {"coded": 0, "bare": 2, "A": 2}
    assert caplog.text.count("bare.csv and 1 more: has no quality codes") == 1
    read_flow(coded, inputs__exclude_codes="X")
    assert (
        "coded.csv: has none of the codes in inputs.exclude_codes; its codes are 9" in caplog.text
    )


def test_weather_and_series_without_codes_say_so(write, caplog):
    file = write("date,rain,stage\n2001-01-01,1,2\n")
    read_weather(file, inputs__exclude_codes=9)
    table = read_table(config_with(inputs__exclude_codes=9), file)
    read_series(table, {"stage": Variable("stage", "m", "", 0, 9)})
    assert caplog.text.count("q.csv: has no quality codes") == 2


def test_a_commented_row_of_units_is_used(caplog):
    assert scored_flow("commented_unit_row").mean() == pytest.approx(0.961, abs=5e-4)
    assert "assumed" not in caplog.text


@pytest.mark.parametrize(
    ("note", "depth"),
    [
        ("# units: m3/s", CUMEC),
        ("# Unit of measure:  m³/s", CUMEC),
        ("# units,m^3 s^-1", CUMEC),
        ("Discharge in cubic feet per second", CFS),
        ("#  1001  00060  Discharge, cubic feet per second (Mean)", CFS),
        ("# Daily flow (ML)", MEGALITRE),
        ("# Daily flow 1990-2010 ML/day", MEGALITRE),
        ("# Rain in mm/d, flow in cumecs, level in m", CUMEC),
        ("# Flow in litres per second; the largest gauged was 350 m3/s", CUMEC / 1000),
        ("# Flow in mm/d, converted from m3/s", 1),
        ("# Converted from cfs to m3/s", CUMEC),
    ],
)
@pytest.mark.parametrize(
    "layout",
    ["{}\ndate,stage,flow\n2001-01-01,3,1\n2001-01-02,3,1\n", "{}\ndate,q\n2001-01-01,1\n"],
)
def test_a_unit_in_a_note_is_used(write, caplog, note, depth, layout):
    flow = read_flow(write(layout.format(note)), inputs__sites=SITE)
    assert flow["q"].iloc[0] == pytest.approx(depth)
    assert "assumed" not in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "date,flow\n# units: m3/s\n2001-01-01,1\n",
        "date,flow\n2001-01-01,1\n# All flows are in m3/s\n",
        "date,rain,flow\n#,mm/d,m3/s\n2001-01-01,7,1\n",
        "# units,mm/d,m3/s\ndate,rain,flow\n2001-01-01,7,1\n",
        "date;other;q\n#yyyy-mm-dd;[cfs];[m3/s]\n2001-01-01;7;1\n",
        "date,flow\uff08m3/s\uff09\n2001-01-01,1\n",
        "date,flow (cubic metres per second)\n2001-01-01,1\n",
    ],
)
def test_a_unit_may_stand_anywhere(write, text):
    assert read_flow(write(text), inputs__sites=SITE)["q"].item() == pytest.approx(CUMEC)


@pytest.mark.parametrize(
    "note",
    ["Peak of 350 m3/s", "Class,C", "Rain in mm/d", "Flow in l/s/km2", "Flow in thousands of m3/d"],
)
def test_a_note_of_something_else_gives_no_unit(write, caplog, note):
    assert read_flow(write(f"# {note}\ndate,flow\n2001-01-01,1\n"))["q"].item() == 1
    assert "mm/d is assumed" in caplog.text


def test_notes_with_two_units_need_the_config(write):
    file = write("# Flow in m3/s\n# Flow in cfs\ndate,flow\n2001-01-01,1\n")
    with pytest.raises(AwraxError, match=r"q.csv: its notes give flow in both.*streamflow_unit"):
        read_flow(file, inputs__sites=SITE)
    flow = read_flow(file, inputs__sites=SITE, calibration__streamflow_unit="cfs")
    assert flow["q"].item() == pytest.approx(CFS)


def test_flow_with_no_unit_is_warned_of_until_one_is_set(write, caplog):
    assert scored_flow("flow_without_unit").mean() == pytest.approx(0.961, abs=5e-4)  # HYDAT's
    file = write("date,flow\n2001-01-01,1\n")
    flow = read_flow(file, calibration__streamflow_unit="m3/s", inputs__sites=SITE)
    assert flow["q"].item() == pytest.approx(CUMEC)
    read_flow(file, calibration__streamflow_unit="mm/d")
    assert "streamflow_unit" not in caplog.text
    read_flow(file)
    assert caplog.text.count("q.csv: states no unit of flow, so mm/d is assumed") == 1


def test_netcdf_flow_with_no_units_attribute(tmp_path, caplog):
    named = flow_file(tmp_path, {"long_name": "Discharge (m3/s)"})
    assert read_flow(named, inputs__sites=SITE)["A"].iloc[0] == pytest.approx(CUMEC)
    read_flow(flow_file(tmp_path, {}))
    assert caplog.text.count("q.nc: states no unit of flow") == 1


def test_a_file_that_overrules_the_config_says_so(write, caplog):
    file = write("date,flow (m3/s)\n2001-01-01,1\n")
    read_flow(file, inputs__sites=SITE, calibration__streamflow_unit="cumecs")
    assert not caplog.text
    flow = read_flow(file, inputs__sites=SITE, calibration__streamflow_unit="ML/d")
    assert flow["q"].item() == pytest.approx(CUMEC)
    assert "q.csv: states that flow is in m3 s-1, which overrules" in caplog.text


def test_years_with_and_without_a_note_are_joined(write):
    first = write("# units: m3/s\ndate,A\n2001-12-31,1\n", "2001.csv")
    second = write("date,A\n2002-01-01,1\n", "2002.csv")
    flow = read_flow(first, second, inputs__sites=SITE, calibration__streamflow_unit="m3/s")
    np.testing.assert_allclose(flow["A"], CUMEC)


def test_the_remedy_for_late_stamps_works(caplog):
    early = scored_flow("late_stamps")
    assert "set inputs.utc_offset" in caplog.text
    caplog.clear()
    flow = scored_flow("late_stamps", **{"inputs.utc_offset": 10})
    assert (early.idxmax(), flow.idxmax()) == tuple(pd.to_datetime(["2004-08-08", "2004-08-09"]))
    assert not any("utc_offset" in r.message for r in caplog.records if r.levelname == "WARNING")


@pytest.mark.parametrize("offset", [-8, 5.5, 10])
@pytest.mark.parametrize(
    "stamp",
    [
        "2004-12-31T23:00:00.000Z",
        "2004-12-31 18:30 UTC",
        "2005-01-01 03:00:00+00",
        "2005-01-01T00:00:00+1100",
        "2004-12-31T16:00-03:30",
        "20041231T230000Z",
        "12/31/2004 11:00 PM GMT",
    ],
)
def test_stamps_are_dated_as_pandas_would(write, stamp, offset):
    local = pd.Timestamp(stamp).tz_convert("UTC") + pd.Timedelta(hours=offset)
    flow = read_flow(write(f"time,flow\n{stamp},1\n"), inputs__utc_offset=offset)
    assert flow.index.item() == str(local.date())


def test_an_offset_with_no_zone_to_move_says_so(write, caplog):
    flow = read_flow(write("time,flow\n2004-12-31 23:00,1\n"), inputs__utc_offset=10)
    assert flow.index.item() == "2004-12-31"
    assert "q.csv: inputs.utc_offset has no effect" in caplog.text


def test_assimilated_flow_with_no_unit_takes_the_configs(caplog):
    weather = FIXTURES / "flow_without_unit/weather.csv"
    inputs = {
        "forcing": weather,
        "landscape": {},
        "sites": {"id": "G1", "latitude": -35, "area": 2},
    }
    tables = {"inputs": inputs, "assimilation": {"observations": {"streamflow": {"error": 1}}}}
    days = xr.date_range("2004-07-01", periods=3)
    given = {"streamflow": xr.DataArray(np.ones((3, 1)), {"time": days, "catchment": ["G1"]})}

    def first_value(**changes):
        (found,) = open_sets(open_job(load_config(tables, changes)), given, {})
        return found.sources["streamflow (observed)"][0].variable.values[0, 0]

    assert first_value(**{"calibration.streamflow_unit": "m3/s"}) == pytest.approx(43.2)
    assert "mm/d is assumed" not in caplog.text
    assert first_value() == 1
    assert "mm/d is assumed" in caplog.text
