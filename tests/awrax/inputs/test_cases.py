"""Files that were once misread give their right results. All their values are invented."""

import logging
import shutil

import numpy as np
import pandas as pd
import pytest

import awrax
from awrax import AwraxError
from awrax.gauges.study import Given, open_study
from awrax.inputs.job import open_job
from awrax.settings.config import load_config
from tests.cases import TESTS
from tests.readers import advised, weather_of

CASES = TESTS / "fixtures/misread"


def config(case):
    return CASES / case / "config.toml"


@pytest.fixture
def run(tmp_path):
    def ran(case, **overrides):
        shutil.copytree(CASES / case, tmp_path, dirs_exist_ok=True)
        options = {"overrides": overrides, "overwrite": True, "progress": False}
        with awrax.run(tmp_path / "config.toml", **options) as result:
            return result.load()

    return ran


@pytest.mark.parametrize(
    ("case", "name", "statistic", "expected"),
    [
        ("acorn_text", "tmin", "mean", 10.30),
        ("daylight_saving_hours", "precip", "sum", 181.5),
        ("hourly_tmean_unit", "tmax", "mean", 10),
        ("hourly_tmean_unit", "tmin", "mean", 0),
        ("running_total_restarts", "precip", "sum", 194.0),
        ("running_total_table", "precip", "sum", 194.9),
        ("tenths_of_degree", "tmax", "mean", 17.37),
        ("unit_in_brackets", "precip", "sum", 123.2),
    ],
)
def test_weather(case, name, statistic, expected):
    assert weather_of(config(case))[name].agg(statistic) == pytest.approx(expected, abs=0.01)


def test_a_unit_that_only_a_note_states():
    weather = weather_of(config("tenths_of_degree"), **{"inputs.variables": {}})
    assert weather["tmax"].mean() == pytest.approx(17.37, abs=0.01)


def test_a_zone_in_the_time_units_keeps_its_dates():
    rain = weather_of(config("zone_in_time_units"))["precip"]
    assert (rain.index[0], rain.idxmax()) == ("2021-01-01", "2021-02-28")


def test_stamped_at_applies_to_tables():
    written = pd.read_csv(CASES / "stamped_at_tables/a.csv")["rain (mm)"][::24].to_numpy()
    np.testing.assert_allclose(weather_of(config("stamped_at_tables"))["precip"], written[1:], 1e-6)


def test_old_caravans_pet_is_named_and_not_read(caplog):
    caplog.set_level(logging.INFO, "awrax")
    assert list(weather_of(config("caravan_old_pet"))) == ["precip", "tmax", "tmin"]
    assert any(
        "not read" in each and "potential_evaporation_sum" in each for each in caplog.messages
    )
    named = {"inputs.variables.pet": "potential_evaporation_sum"}
    assert "pet" in weather_of(config("caravan_old_pet"), **named)


def test_a_value_beyond_the_valid_range_is_a_gap():
    with pytest.raises(AwraxError, match="precip is missing on 2001-03-01"):
        weather_of(config("valid_range"))


@pytest.mark.parametrize(
    ("case", "holds"),
    [
        ("era5_daily_mean_rain", lambda rain: rain.sum() == pytest.approx(1277, abs=0.5)),
        ("era5_land_midnight", lambda rain: rain.idxmax() == "2021-01-22"),
    ],
)
def test_a_warnings_remedy_gives_the_true_rain(case, holds, caplog):
    assert not holds(weather_of(config(case))["precip"])
    (warning,) = (each for each in caplog.messages if "[inputs.variables]" in each)
    caplog.clear()
    assert holds(weather_of(config(case), **advised(warning))["precip"])
    assert "[inputs.variables]" not in caplog.text


def test_a_constant_in_one_cell_is_a_mark_and_not_fahrenheit():
    with pytest.raises(AwraxError, match="looks like a mark") as refusal:
        weather_of(config("wrong_remedy"))
    np.testing.assert_allclose(
        weather_of(config("wrong_remedy"), **advised(str(refusal.value)))["tmax"], 24
    )


@pytest.mark.parametrize(
    ("case", "message"),
    [("container_not_named", "is GRIB.*netCDF"), ("workbook_stray_cell", "CQ1048576")],
)
def test_refusals_name_the_cause(case, message):
    with pytest.raises(AwraxError, match=message):
        weather_of(config(case))


def test_percent_cells_are_what_the_sheet_shows():
    layers = open_job(load_config(config("excel_percent_cells"))).surveyed
    assert [layers[name].item() for name in ("clay", "sand", "slope")] == [55, 20, 12]


def flow_of(case):
    study = open_study(load_config(config(case)), Given(None, None, None, {}), ["streamflow"])
    return pd.Series(study.observed["streamflow"][:, 0], study.dates.astype(str))


def test_flow(caplog):
    assert flow_of("daily_flow_at_utc_midnight").idxmax() == "2001-09-15"
    assert flow_of("hubeau").mean() == pytest.approx(0.961, abs=5e-4)
    flow = flow_of("grdc_original_only")
    assert (flow.count(), flow.mean()) == (731, pytest.approx(1.113, abs=5e-4))
    assert "731 gaps in Calculated take the value of Original" in caplog.text


def assert_gauge(result, area, flow):
    found = result.gauge_area.item(), result.gauge_discharge[-1].item()
    assert found == pytest.approx((area, flow), rel=1e-3)


@pytest.mark.parametrize(
    ("case", "area", "flow"),
    [
        ("dem_void", 2437, 28.20),
        ("directions_among_maps", 2296, 26.57),
        ("reach_subset_marks", 864, 10),
        ("reach_table_names", 864, 10),
        ("reaches_in_gis_file", 864, 10),
        ("signed_byte_d8", 2288, 26.48),
    ],
)
def test_networks(run, case, area, flow, caplog):
    assert_gauge(run(case), area, flow)
    assert ("void" in caplog.text) if case == "dem_void" else not caplog.text


@pytest.mark.parametrize(
    ("case", "area", "flow"), [("d8_one_to_eight", 2290, 26.50), ("whitebox_pointer", 2321, 26.86)]
)
def test_the_convention_that_a_refusal_gives_is_right(run, case, area, flow):
    with pytest.raises(AwraxError) as refusal:
        run(case)
    assert_gauge(run(case, **advised(str(refusal.value))), area, flow)


def test_runoff_with_no_unit(run, caplog):
    run("runoff_without_unit")
    assert "it has no units, and looks like 'kg m-2 s-1'" in caplog.text
    result = run("runoff_without_unit", **{"routing.variables.runoff.unit": "kg m-2 s-1"})
    assert_gauge(result, 2298, 53.2)
    assert "has no effect" not in caplog.text


@pytest.mark.slow
def test_tables_of_rivers(run):
    result = run("hash_id_row_dropped")
    assert result.gauge.values.tolist() == ["upper", "#2 weir", "mouth"]
    assert result.gauge_discharge.sel(gauge="mouth").mean() == pytest.approx(0.636, abs=5e-4)
    assert run("slope_percent_header").discharge.max() == pytest.approx(2.601, abs=5e-4)
    flow = run("ignored_river_columns", **{"routing.reaches": "reaches_width.csv"}).gauge_discharge
    assert flow.sel(time="2001-09").mean() == pytest.approx(1.060, abs=5e-4)
    clean = run("ignored_river_columns", **{"routing.withdrawals": "sep.csv"}).gauge_discharge
    np.testing.assert_array_equal(flow, clean)
