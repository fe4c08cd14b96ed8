import json
import tomllib

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax.jobs.floodplain.examples import CONFIG, TRUE_SITE, synthetic_records
from awrax.jobs.floodplain.layout import Transects
from awrax.jobs.floodplain.records import read_records
from awrax.settings.config import load_config
from awrax_calibration.floodplain import criteria, evaluation
from tests.cases import SHARED
from tests.cf import LUMPED_EXCEPTIONS, assert_follows_cf
from tests.kernels.floodplain.conftest import quick_compilation  # noqa: F401

RECORDS = synthetic_records(end="2012-06-29").rename_axis("time")
MOLLEE = "floodplain.transects.old_mollee"
UNCOUPLED = {"floodplain.columns": "none", "floodplain.spinup_days": 0, "floodplain.nodes": 8}
WELL = {f"{MOLLEE}.sites.320m.observed": "well"}


def config():
    return {"floodplain": tomllib.loads(CONFIG)["floodplain"]}


def run(overrides, records=RECORDS):
    return awrax.floodplain(
        config(), forcing=records.to_xarray(), overrides=overrides, progress=False
    )


@pytest.mark.slow
def test_the_example_balances_and_damps_and_delays_with_distance(tmp_path):
    path = awrax.example("floodplain", tmp_path)
    coarse = {"floodplain.cells": 16, "floodplain.nodes": 8, "floodplain.steps_per_day": 1}
    awrax.floodplain(path, overrides=coarse | {"period.end": "2012-12-31"}, progress=False)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    sites = pd.DataFrame(summary["sites"]).T
    assert summary["relative_balance_error"] < 1e-8
    assert (np.diff([1, *sites["amplitude_ratio"]]) < 0).all()
    assert (np.diff([0, *sites["delay"]]) > 0).all()
    assert "SYNTHETIC" in (tmp_path / "out/report.html").read_text()

    stored = xr.load_dataset(tmp_path / "out/floodplain.nc")
    assert_follows_cf(tmp_path / "out/floodplain.nc", [*LUMPED_EXCEPTIONS, "time (T), site (U)"])
    assert all("units" in each.attrs for each in stored.values())
    table = pd.read_csv(tmp_path / "out/water_table.csv", index_col="date")
    np.testing.assert_allclose(table, stored["water_table"], atol=1e-4, rtol=0)
    near = stored.sel(site="50m")
    under_water = near["water_table"] > near["surface"] - 3
    assert under_water.any()
    np.testing.assert_allclose(near["interval_water_content"][under_water, -1], 0.424)
    with pytest.raises(awrax.AwraxError, match="already holds results"):
        awrax.floodplain(path)


@pytest.mark.slow
def test_a_column_at_every_node_carries_steady_rain_through_layers_to_dupuits_mound():
    site = {"surface": 201, "soil": ["ed199", "ed200"], "boundaries": 1}
    short = {"a": site | {"distance": 30}, "b": site | {"distance": 60, "surface": 202}}
    transects = {
        "short": {"base": 190, "sites": short},
        "long": {
            "base": 190,
            "width": 200,
            "conductivity": 20,
            "sites": {"c": site | {"distance": 90}},
        },
    }
    keys = {"columns": "every", "station": None, "drainage": 0, "transects": transects, "cells": 12}
    keys |= {"nodes": 6, "steps_per_day": 1, "spinup": "steady", "spinup_days": 5}
    steady = RECORDS[["stage"]].assign(stage=198.0, precip=5.0, et=0.0)
    result = run({f"floodplain.{key}": value for key, value in keys.items()}, steady)

    x, width, conductivity = np.array([[30, 60, 90], [120, 120, 200], [5.756, 5.756, 20]])
    mound = 190 + np.sqrt(64 + 0.005 / conductivity * (2 * width * x - x**2))
    np.testing.assert_allclose(result["water_table"][-1], mound, atol=1e-3, rtol=0)
    assert (result["water_content"][-1, :, -1] == 0.4599).all()
    summary = json.loads(result.attrs["summary"])
    assert summary["relative_balance_error"] < 1e-8
    assert summary["sites"]["a"]["delay"] is None


@pytest.mark.slow
@pytest.mark.parametrize("method", ["criteria", "gradient"])
def test_a_twin_recovers_conductivity_and_drainage_and_ignores_later_days(method):
    level = run(UNCOUPLED)["water_table"].sel(site="320m").to_series()
    well = level.where(np.arange(len(level)) % 5 > 0) + (level.index > "2012-04-30")
    start = {"floodplain.conductivity": 1.0, "floodplain.drainage": 0.0}
    plan = {"floodplain.calibration": {"method": method, "end": "2012-04-30"}}
    result = run(UNCOUPLED | WELL | start | plan, RECORDS.assign(well=well))
    summary = json.loads(result.attrs["summary"])
    assert summary["calibration"]["converged"]
    expected = {"conductivity": 5.756, "drainage": 0.01568}
    assert summary["calibration"]["parameters"] == pytest.approx(expected, rel=1e-4)
    fitted, held_out = summary["scores"]
    assert fitted["nse"] == pytest.approx(1)
    assert held_out["pbias"] == pytest.approx(100 / well["2012-05":].mean(), rel=1e-3)


def test_the_criteria_and_scores_are_the_papers():
    model, well = 100 + np.random.default_rng(0).normal(0, [[1], [2]], (2, 90))
    smooth = [pd.Series(each).rolling(31, center=True).mean() for each in (model, well)]
    vd = (model - smooth[0]).abs().mean() - (well - smooth[1]).abs().mean()
    found = jax.jit(criteria)(model[:, None], well[:, None])
    np.testing.assert_allclose(found, [vd, (smooth[1] - smooth[0]).mean()])
    assert jax.jit(evaluation)(model, well)["r2"] == pytest.approx(
        np.corrcoef(model, well)[0, 1] ** 2
    )


def test_the_spinups_repeat_the_first_year_or_hold_still():
    def forcing(spinup):
        layout = Transects(load_config(config(), {"floodplain.spinup": spinup}).settings.floodplain)
        return jax.device_get(jax.jit(lambda: layout.forcing(layout.values, RECORDS))())

    repeated, steady = forcing("repeat"), forcing("steady")
    np.testing.assert_array_equal(repeated.rain[0], np.tile(RECORDS["precip"], 3))
    assert not repeated.held.any()
    assert steady.held[0].tolist() == [True] * 730 + [False] * 365
    assert not steady.rain[0, :730].any()
    np.testing.assert_allclose(steady.demand[0, :730], repeated.demand[0, 730:].mean())


def test_a_failed_solve_is_an_error_that_names_the_day(monkeypatch, tmp_path):
    def spoilt(*arguments):
        records = read_records(*arguments)
        records.forcing.loc["2011-09-05", "stage"] = np.nan
        return records

    monkeypatch.setattr("awrax.jobs.floodplain.job.read_records", spoilt)
    with pytest.raises(awrax.AwraxError, match="did not converge on 2011-09-05"):
        run(UNCOUPLED | {"output.path": tmp_path / "out"})
    assert not (tmp_path / "out/summary.json").exists()


def changed(column, value, days=slice("2011-08-01", "2011-08-03")):
    records = RECORDS.assign(well=RECORDS["stage"] + 197)
    records.loc[days, column] = value
    return records


def freeing(name, low, high, **plan):
    return WELL | {"floodplain.calibration": {"free": {name: [low, high]}, **plan}}


@pytest.mark.parametrize(
    ("overrides", "records", "message"),
    [
        ({}, changed("stage", np.nan), "stage has a gap of 3 days from 2011-08-01"),
        ({}, changed("precip", -99.9), "precip is -99.9 on 2011-08-01"),
        ({}, changed("tmin", 60), "tmin is above tmax on 2011-08-01"),
        (WELL, changed("well", 999.9), "well 320m is at 999.9 m"),
        ({}, RECORDS.rename(columns={"wind": "wnd"}), "unknown column 'wind'; did you mean 'wnd'"),
        ({f"{MOLLEE}.gauge_zero": 0}, RECORDS, "check gauge_zero"),
        ({f"{MOLLEE}.width": 100}, RECORDS, "nearer than the width"),
        ({f"{MOLLEE}.sites.50m.soil": "ed19"}, RECORDS, "did you mean 'ed199'"),
        ({f"{MOLLEE}.sites.50m.boundaries": [1]}, RECORDS, "between each two layers"),
        ({"floodplain.soils.ed199.alpha": 0.02}, RECORDS, "alpha"),
        ({"floodplain.station.wind_height": 0.1}, RECORDS, "must exceed displacement"),
        ({"floodplain.cells": 2000, "floodplain.spinup_days": 36_500}, RECORDS, "too much"),
        ({"spinup.years": 3}, RECORDS, "spinup.years: does not apply"),
        ({"period.end": "2013-01-01"}, RECORDS, "gap of 186 days from 2012-06-30"),
        ({"floodplain.calibration": {}}, RECORDS, "needs a site with an observed"),
        (freeing("soils.ed199.alfa", 1, 3), changed("wind", 1), "did you mean 'soils.ed199.alpha'"),
        (freeing("specific_yield", 0, 0.3), changed("wind", 1), "specific_yield cannot be 0"),
        (freeing("conductivity", 10, 20), changed("wind", 1), "hold its value"),
        (freeing("drainage", 0, 1, method="criteria"), changed("wind", 1), "one conductivity"),
        (freeing("drainage", 0, 1, start="2020-01-01"), changed("wind", 1), "no varying"),
    ],
)
def test_bad_input_is_refused_with_its_cause(overrides, records, message):
    with pytest.raises(awrax.AwraxError, match=message):
        run(overrides, records)


def test_short_gaps_are_filled_when_asked_and_units_are_converted():
    gappy = changed(["stage", "precip"], np.nan).to_xarray()
    gappy["tmax"] = (gappy["tmax"] + 273.15).assign_attrs(units="K")
    records = read_records(load_config(config(), {"floodplain.longest_gap": 3}), gappy)
    middle, ends = records.forcing.loc["2011-08-02"], RECORDS["stage"][["2011-07-31", "2011-08-04"]]
    assert (middle["precip"], middle["stage"]) == (0, pytest.approx(ends.mean()))
    np.testing.assert_allclose(records.forcing["tmax"], RECORDS["tmax"])
    assert len(records.warnings) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,stage (ML)\n2020-01-01,1\n2020-01-02,2", "cannot be converted to m"),
        ("date,stage\n2020-01-01,1\n2020-01-02,-9999", "line 3, column stage"),
        ("date,stage\n2020-01-04,1\n2020-01-01,2", "gap of 2 days from 2020-01-02"),
    ],
)
def test_a_table_is_never_misread(tmp_path, text, message):
    (tmp_path / "river.csv").write_text(text)
    with pytest.raises(awrax.AwraxError, match=message):
        awrax.floodplain(config(), overrides=UNCOUPLED | {"inputs.forcing": tmp_path / "river.csv"})


def test_a_stage_in_feet_is_converted(tmp_path):
    (tmp_path / "river.csv").write_text("date,stage (ft)\n2020-01-01,1\n2020-01-02,10")
    loaded = load_config(config(), UNCOUPLED | {"inputs.forcing": tmp_path / "river.csv"})
    np.testing.assert_allclose(read_records(loaded, None).forcing["stage"], [0.3048, 3.048])


@pytest.mark.realdata
def test_a_gsod_file_is_converted(tmp_path):
    (tmp_path / "river.csv").write_text("date,stage\n2025-01-02,1\n2025-01-01,2\n")
    files = [SHARED / "formats/A5125600451_2025_excerpt.csv", tmp_path / "river.csv"]
    first = read_records(load_config(config(), {"inputs.forcing": files}), None).forcing.iloc[0]
    expected = {"stage": 2, "precip": 0, "tmax": 6, "tmin": -1, "dewpoint": -5.222, "wind": 3.241}
    assert first.to_dict() == pytest.approx(expected, abs=1e-3)


def summary_of(result):
    return json.loads(result.attrs["summary"])


@pytest.mark.slow
@pytest.mark.parametrize(("period", "conductivity"), [(7.3, 48), (3.7, 60), (30, 5), (90, 4)])
def test_delay_and_amplitude_are_those_of_the_exact_response_to_a_sine(period, conductivity):
    """The linear Boussinesq equation, for a ripple on 32 m of aquifer."""
    turn = 2 * np.pi / period
    sine = RECORDS.assign(stage=0.57 + 0.01 * np.sin(turn * np.arange(len(RECORDS))))
    keys = {"nodes": 32, "steps_per_day": 48, "drainage": 0, "conductivity": conductivity}
    changes = {f"floodplain.{key}": value for key, value in keys.items()}
    site = run(UNCOUPLED | changes, sine).sel(site="140m")
    # The stage is a straight line from one day to the next, which adds overtones to the sine.
    cycles = 1 / period + np.arange(-20, 21)
    decay = np.sqrt(2j * np.pi * cycles * 0.045 / (conductivity * 32))
    exact = np.sinc(cycles) ** 2 @ (np.cosh(decay * 140) / np.cosh(decay * 280))
    assert site["delay"] == pytest.approx(-np.angle(exact) / turn, rel=0.04, abs=0.03)
    assert site["amplitude_ratio"] == pytest.approx(abs(exact), rel=0.04)


def test_the_amplitude_is_against_the_gauge_however_the_stage_is_scaled():
    site = run(UNCOUPLED | {f"{MOLLEE}.stage_factor": 3}).sel(site="50m")
    expected = site["water_table"].std() / RECORDS["stage"].std(ddof=0)
    assert site["amplitude_ratio"] == pytest.approx(float(expected))
    assert site["amplitude_ratio"] > 2


def test_the_gain_scales_the_stage_about_its_mean_and_the_factor_about_its_zero():
    def river(**keys):
        changes = {f"{MOLLEE}.{key}": value for key, value in keys.items()}
        return run(UNCOUPLED | changes)["stage"][:, 0] - 197.43

    gauge = RECORDS["stage"]
    np.testing.assert_allclose(river(stage_gain=3), gauge.mean() + 3 * (gauge - gauge.mean()))
    np.testing.assert_allclose(river(stage_gain=3, mean_stage=0.5), 0.5 + 3 * (gauge - 0.5))
    np.testing.assert_allclose(river(stage_factor=3), 3 * gauge)


def test_a_fit_prints_its_score_beside_a_line_fitted_to_the_same_days(caplog):
    well = run(UNCOUPLED)["water_table"].sel(site="320m").to_series()
    with caplog.at_level("INFO", "awrax"):
        plan = freeing("conductivity", 1, 50, end="2012-03-31")
        summary = summary_of(run(UNCOUPLED | plan, RECORDS.assign(well=well)))
    line = np.polyfit(RECORDS["stage"][:"2012-03"], well[:"2012-03"], 1)
    later = well["2012-04":]
    missed = np.polyval(line, RECORDS["stage"]["2012-04":]) - later
    rival = 1 - (missed**2).mean() / later.var(ddof=0)
    assert summary["scores"][1]["rival_nse"] == pytest.approx(rival)
    assert "320m, validation (90 days): NSE 1.000" in caplog.text
    assert f"has NSE {rival:.3f}" in caplog.text
    assert not summary["warnings"]


def test_a_poor_fit_and_a_parameter_at_its_bound_are_reported(tmp_path, caplog):
    records = RECORDS.assign(well=197.43 + 4 * RECORDS["stage"] - 3 * RECORDS["stage"].mean())
    plan = freeing("conductivity", 1, 50) | {"output.path": tmp_path / "out"}
    plan |= {"floodplain.drainage": 0}
    poor, bound = summary_of(run(UNCOUPLED | plan, records))["warnings"]
    assert "320m: the model matches the well poorly on calibration days" in poor
    assert "conductivity was fitted to one of its bounds, at 50" in bound
    for text in caplog.text, (tmp_path / "out/report.html").read_text():
        assert poor in text
        assert bound in text


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (WELL | {f"{MOLLEE}.gauge_zero": 184}, "320m: on average the well is 13.0 m above the riv"),
        (freeing("drainage", -10, 10) | {f"{MOLLEE}.gauge_zero": 184}, "well is 13.0 m above"),
        (WELL | {"floodplain.drainage": -0.5}, "320m: on average the simulated water table is"),
        (WELL | {f"{MOLLEE}.sites.320m.surface": 190}, "320m: the well's median level is"),
        ({f"{MOLLEE}.gauge_zero": 210.43}, "50m: the river's median level is"),
    ],
)
def test_levels_off_the_datum_are_reported_with_or_without_a_fit(changes, expected):
    result = run(UNCOUPLED | changes, RECORDS.assign(well=RECORDS["stage"] + 197))
    assert any(expected in each and "datum" in each for each in summary_of(result)["warnings"])


@pytest.mark.slow
def test_the_seven_parameter_fit_recovers_a_site_with_a_remote_gauge(tmp_path):
    summary = summary_of(awrax.floodplain(awrax.example("floodplain-fit", tmp_path)))
    found = summary["calibration"]["parameters"]
    for name in "conductivity", "specific_yield", "transects.river.stage_gain":
        assert found[name] == pytest.approx(TRUE_SITE[name], rel=0.1), name
    zero = "transects.river.gauge_zero"
    assert found[zero] == pytest.approx(TRUE_SITE[zero], abs=0.05)
    assert summary["scores"][1]["nse"] > 0.95 > 0.5 > summary["scores"][1]["rival_nse"]
    assert not summary["warnings"]
    assert "SYNTHETIC" in (tmp_path / "out/report.html").read_text()
