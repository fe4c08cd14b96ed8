import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax.jobs.hillslope.record import read_record
from awrax.jobs.hillslope.study import open_study
from awrax.settings.config import load_config
from tests.cf import LUMPED_EXCEPTIONS, assert_follows_cf

COARSE = {"hillslope.spacing": 50}
DIAGRAM_ONLY = {"starts": [], "spacing": 50}


def run(config, **options):
    result = awrax.hillslope(config, progress=False, **options)
    return result, json.loads(result.attrs["summary"])


def diagram_only(diagram, weather=None, **keys):
    diagram = {"confirm_folds": False, "without_feedback": False} | diagram
    return run({"hillslope": DIAGRAM_ONLY | keys | {"diagram": diagram}}, weather=weather)


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    config = awrax.example("hillslope-head", tmp_path_factory.mktemp("head"))
    changes = {"hillslope.diagram.range": [0.19, 0.75], "hillslope.starts": [0.2, 0.98]}
    result, _ = run(
        config,
        overrides=COARSE | changes | {"period.start": "2000-04-01"} | {"period.end": "2012-10-31"},
    )
    return config, result, json.loads((config.parent / "out/summary.json").read_text())


def assert_bistable_by_feedback_alone(summary):
    assert list(summary["cycles"]) == ["shallow", "repellor", "deep"]
    assert np.all(np.diff([each["depth"] for each in summary["cycles"].values()], axis=0) > 0)
    other = summary["without_feedback"]
    assert (other["attractors"], other["repellors"], other["folds"]) == (1, 0, [])
    assert 0 < summary["balance_error_mm_per_day"] < 0.1


@pytest.mark.slow
def test_the_head_example_has_folds_that_time_integration_confirms(head):
    _, result, summary = head
    assert_bistable_by_feedback_alone(summary)
    assert np.abs(np.log2(np.divide(summary["folds"], [0.2, 0.61]))).max() < 1
    assert [each["confirmed"] for each in summary["fold_checks"]] == [True, True]
    assert [each["reaches"] for each in summary["basins"]] == ["deep", "shallow"]
    assert summary["synthetic"] == ["rain", "pet", "lai"]
    assert not summary["warnings"]
    values = result["value"].values[~result["comparison"].values]
    turns = np.flatnonzero(np.diff(np.sign(np.diff(values)))) + 1
    np.testing.assert_array_equal(turns, np.flatnonzero(result["fold"]))
    np.testing.assert_allclose(result["multiplier"][turns], 1, atol=1e-4)
    gap = result["cycle_profile"].sel(cycle="deep") - result["cycle_profile"].sel(cycle="repellor")
    assert summary["cycles"]["deep"]["resilience"] == pytest.approx(float((gap**2).mean() ** 0.5))


def test_a_drought_tips_only_the_shallow_state(head):
    _, result, summary = head
    assert [each["tipped"] for each in summary["weather"]] == [True, False]
    # The record starts in April with the usual weather, so each run is still on its cycle.
    december = result["run_depth"].sel(time="2000-12-01")
    cycles = result["cycle_depth"].isel(day=-1).sel(cycle=december["run"])
    np.testing.assert_allclose(december, cycles, rtol=2e-3)


def test_results_are_stored_and_not_replaced_unasked(head):
    config, result, _ = head
    xr.testing.assert_identical(xr.load_dataset(config.parent / "out/hillslope.nc"), result)
    allowed = [*LUMPED_EXCEPTIONS, "time (T), position (U)"]
    assert_follows_cf(config.parent / "out/hillslope.nc", allowed)
    table = pd.read_csv(config.parent / "out/branches.csv")
    np.testing.assert_allclose(table["depth_at_250"], result["depth"][:, 0], rtol=1e-5)
    assert "Synthetic" in (config.parent / "out/report.html").read_text()
    with pytest.raises(awrax.AwraxError, match="already holds results"):
        run(config)


@pytest.mark.slow
def test_the_gradient_example_finds_branches_that_join_outside_the_range(tmp_path):
    config = awrax.example("hillslope-gradient", tmp_path)
    keys = {
        "starts": [],
        "weather": None,
        "diagram.range": [1, 2.6],
        "diagram.confirm_folds": False,
    }
    changes = {f"hillslope.{key}": value for key, value in keys.items()}
    result, summary = run(config, overrides=COARSE | changes | {"output.path": None})
    assert_bistable_by_feedback_alone(summary)
    assert summary["folds"] == [pytest.approx(2.4, rel=0.2)]
    assert summary["cycles"]["deep"]["depth"][0] == pytest.approx(45.7, abs=1)
    assert int(result["branch"].max()) == 2


def test_a_range_with_no_fold_says_that_it_missed_the_repellor():
    _, summary = diagram_only({"range": [0.5, 0.51]}, parameters={"ks": 0.5})
    assert (summary["attractors"], summary["repellors"]) == (2, 0)
    assert "repellor between the attractors was not found" in summary["warnings"][0]


@pytest.mark.slow
def test_another_parameter_meets_the_same_cycles_and_a_short_check_confirms_nothing(head):
    diagram = {"parameter": "feedback", "range": [0.955, 1], "confirm_folds": True}
    _, summary = diagram_only(diagram, parameters={"ks": 0.5}, max_years=2)
    for name, cycle in head[2]["cycles"].items():
        assert summary["cycles"][name]["depth"] == pytest.approx(cycle["depth"], rel=1e-4)
    assert [each["confirmed"] for each in summary["fold_checks"]] == [False]
    assert "did not confirm" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"diagram.parameter": "porosty"}, "did you mean 'porosity'"),
        ({"diagram.parameter": "kv"}, "range: is required for kv"),
        ({"diagram.parameter": "outlet_gradient"}, "has no effect"),
        ({"diagram.range": [2, 3]}, "hold the configured ks of 1"),
        ({"diagram.range": [0, 3]}, "ks is 0, outside its range"),
        ({"diagram.parameter": "length", "diagram.range": [1e3, 3e3]}, "bed reaches the surface"),
        ({"parameters.wilting_moisture": 0.4}, "must rise in order"),
        ({"parameters.river_level": 51}, "river_level must be below"),
        ({"parameters.outlet_gradient": 0.01}, "has no effect"),
        ({"parameters.air_entry": -0.3}, "air_entry"),
        ({"spacing": 1e-300}, "there must be 4 to 1000"),
        ({"positions": [2500]}, "from 0 to 2000 m"),
        ({"climate.rain": [1] * 11}, "at least 12"),
        ({"climate.pet": [3] * 12}, "not its daily mean"),
        ({"spacing": 50, "starts": 0.9999, "parameters.storage_smoothing": 400}, "no soil"),
        ({"weather": "absent.csv"}, "cannot be read"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(awrax.AwraxError, match=message):
        run(None, overrides={f"hillslope.{key}": value for key, value in changes.items()})


@pytest.mark.parametrize("key", [{"period.end": "2001-01-01"}, {"inputs.forcing": "rain.nc"}])
def test_keys_that_would_be_ignored_are_refused(key):
    with pytest.raises(awrax.AwraxError, match="is not used by hillslope"):
        run(None, overrides=key)


def record_of(tmp_path, text):
    (tmp_path / "weather.csv").write_text(text)
    return read_record(load_config({"hillslope": {"weather": tmp_path / "weather.csv"}}), None)


@pytest.mark.parametrize(
    "text",
    [
        "date,rain,pet\n2001-01,31,62\n2001-02,28,56\n",
        "Month;PET (mm/month);Rain [mm]\n2001/2;56,0;28\n2001/1;62;31\n",
        "year,month,rain,pet\n2001,1,31,62\n2001,2,28,56\n",
        "rain,date,pet\n31,2001-01-31,62\n28,2001-02-28,56\n",
        "date,rain,pet\n"
        + "".join(f"{day:%F},1,2\n" for day in pd.date_range("2000-12-30", "2001-03-05")),
    ],
    ids=["months", "spreadsheet", "columns", "month ends", "days"],
)
def test_weather_is_read_as_monthly_totals(tmp_path, text):
    record = record_of(tmp_path, text)
    assert list(record.index.strftime("%F")) == ["2001-01-01", "2001-02-01"]
    assert record.to_dict("list") == {"rain": [31, 28], "pet": [62, 56]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,rain,pet\n2001-01,31,62\n2001-03,28,56\n", "first in 2001-02"),
        ("date,rain,pet\n2001-01,-99,62\n", "outside the range"),
        ("date,rain (mm/d),pet\n2001-01,1,62\n", "mm/d"),
        ("date,rain,pet\n2001-01,1,62\n2001-01,1,62\n", "repeats"),
        ("date,rain,pet\n2001-01-01,1,2\n2001-01-02,1,2\n", "no whole month"),
        ("date,rain,pet\n" + "".join(f"2001-{m + 1:02},1,3\n" for m in range(12)), "daily means"),
    ],
)
def test_bad_weather_is_refused(tmp_path, text, message):
    with pytest.raises(awrax.AwraxError, match=message):
        record_of(tmp_path, text)


def test_the_usual_year_is_the_mean_of_a_given_record():
    time = pd.date_range("2001-01", periods=24, freq="MS")
    rain = np.repeat([1.0, 3.0], 12) * time.days_in_month
    weather = xr.Dataset({"rain": ("time", rain), "pet": ("time", 2 * rain)}, {"time": time})
    config = load_config({"hillslope": {"starts": []}})
    study = open_study(config, read_record(config, weather))
    np.testing.assert_allclose(study.climate.rain, 2e-3)
    np.testing.assert_allclose(study.climate.pet, 4e-3)
    assert study.reconstructed == ("lai",)
