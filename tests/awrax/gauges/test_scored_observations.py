"""ET and soil moisture are scored at any usual step, or else say so. So does a poor score."""

import logging
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax.gauges.study import Given, open_study
from awrax.settings.config import load_config
from tests.cases import TESTS

CASE = TESTS / "fixtures/monthly_et"
DAYS = pd.date_range("2004-08-01", "2005-01-31")
MONTHS = pd.date_range("2004-08-01", periods=6, freq="MS")
TOTALS = np.array([19.0, 27, 35, 41, 44, 38])
RATES = TOTALS / MONTHS.days_in_month.to_numpy()
STAMPS = {
    "start": MONTHS,
    "middle": MONTHS + pd.to_timedelta(MONTHS.days_in_month / 2, "D"),
    "end": MONTHS + pd.offsets.MonthEnd(),
}
MODIS = pd.date_range("2004-08-04", "2004-12-31", freq="8D").append(
    pd.date_range("2005-01-01", periods=3, freq="8D")
)


@pytest.fixture
def config(tmp_path):
    return shutil.copytree(CASE, tmp_path / "case") / "config.toml"


def spoil(config):
    """A catchment area that is ten times too large, so that no fit can be good."""
    config.write_text(config.read_text().replace("area = 1500", "area = 15000"))


def series(values, stamps, unit="", gauges=("G1",)):
    coords = {"time": stamps, "catchment": list(gauges)}
    values = np.reshape(values, (len(stamps), len(gauges)))
    return xr.DataArray(values, coords, attrs={"units": unit} if unit else {})


def study_of(config, keys=None, **observations):
    given = Given(None, None, None, observations)
    return open_study(load_config(config, keys), given, ["streamflow", "et", "soil_moisture"])


def daily(study, name):
    return pd.Series(study.observed[name][:, 0], DAYS[-len(study.scored) :])


def monthly_r(result, name, observed):
    simulated = result[f"simulated_{name}"].squeeze().to_series().resample("MS").mean()
    return np.corrcoef(simulated, observed)[0, 1]


@pytest.mark.slow
def test_calibrate_fits_monthly_et_and_soil_moisture_and_warns_of_a_poor_fit(config, caplog):
    spoil(config)
    wetness = [0.2, 0.31, 0.27, 0.22, 0.12, 0.15]
    with caplog.at_level(logging.INFO, "awrax"):
        fit = awrax.calibrate(
            config,
            soil_moisture=series(wetness, MONTHS),
            overrides={"calibration.free": ["K_rout_int"], "calibration.folds": 3},
        )
    r_et, r_soil = monthly_r(fit, "et", RATES), monthly_r(fit, "soil_moisture", wetness)
    assert fit.r_et.item() == pytest.approx(r_et, abs=1e-5)
    assert fit.r_soil_moisture.item() == pytest.approx(r_soil, abs=1e-5)
    efficiency = (fit.nse_daily + fit.nse_monthly).item()
    equation_87 = fit.f.item() - 0.15 * efficiency + 0.15 * (r_et + r_soil)
    assert fit.objective.item() == pytest.approx(equation_87, abs=1e-3)

    assert f"daily NSE {fit.nse_daily.item():.3f}, r of ET {r_et:.3f}" in caplog.text
    files = [(config.parent / "fit" / name).read_text() for name in ("summary.json", "report.html")]
    for text in caplog.text, *files:
        for said in "scores are poor", "1 of 1 gauges: G1", "totals in mm", "folds has no effect":
            assert said in text


@pytest.mark.slow
def test_evaluate_scores_monthly_et_and_warns_only_of_poor_scores(config, caplog):
    spoil(config)
    result = awrax.evaluate(config)
    assert result.r_et.item() == pytest.approx(monthly_r(result, "et", RATES), abs=1e-5)
    files = [(config.parent / "fit" / name).read_text() for name in ("summary.json", "report.html")]
    assert all("v5, all: the scores are poor" in text for text in (caplog.text, *files))

    flow, et = (result[f"simulated_{name}"].isel(run=0) for name in ("streamflow", "et"))
    perfect = awrax.evaluate(config, streamflow=flow, et=et, overwrite=True)
    assert "poor" not in perfect.attrs["warnings"]


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize(
    ("unit", "values", "assumed"),
    [
        ("mm", TOTALS, None),
        ("mm/month", TOTALS, None),
        ("kg m-2 month-1", TOTALS, None),
        ("m", TOTALS / 1000, None),
        ("mm/d", RATES, None),
        ("kg/m^2/8day", 8 * RATES, None),
        ("kg m-2 s-1", RATES / 86400, None),
        ("", TOTALS, "totals in mm"),
        ("", RATES, "means in mm/d"),
    ],
)
def test_monthly_et_in_netcdf_becomes_its_daily_rate(config, stamps, unit, values, assumed):
    series(values, STAMPS[stamps], unit).to_dataset(name="et").to_netcdf(config.parent / "et.nc")
    study = study_of(config, {"calibration.et": "et.nc"})
    np.testing.assert_allclose(daily(study, "et"), np.repeat(RATES, MONTHS.days_in_month))
    assert [assumed in each for each in study.warnings] == [True] * bool(assumed)


@pytest.mark.parametrize("header", ["date,G1 (mm/month)", "date,G1 (mm)", "date,et (mm/month),id"])
def test_monthly_et_in_a_table_may_be_large_unordered_and_gappy(config, header):
    rows = [
        f"{day:%Y-%m-%d},{4 * total}" + ",G1" * header.endswith("id")
        for day, total in zip(MONTHS, TOTALS, strict=True)
        if day.month != 10
    ]
    (config.parent / "et.csv").write_text("\n".join([header, *rows[::-1]]))
    found = daily(study_of(config), "et").resample("MS").sum(min_count=1)
    np.testing.assert_allclose(found, np.where(MONTHS.month == 10, np.nan, 4 * TOTALS))


def test_a_month_that_is_scored_in_part_is_left_out(config):
    found = daily(study_of(config, {"calibration.score_from": "2004-08-05"}), "et")
    assert found[:"2004-08"].isna().all()
    assert found["2004-09":].notna().all()


@pytest.mark.parametrize(
    ("stamps", "end"),
    [
        (MODIS, "2005-01-25"),
        (DAYS[DAYS.day.isin([1, 11, 21])], "2005-02-01"),
        (DAYS[:-7:7], "2005-01-30"),
    ],
)
def test_other_composites_are_spread_up_to_the_next(config, stamps, end):
    totals = 15.0 + np.arange(len(stamps))
    lengths = np.diff(stamps.append(pd.DatetimeIndex([end]))) / np.timedelta64(1, "D")
    expected = pd.Series(totals / lengths, stamps).reindex(DAYS).ffill().where(end > DAYS)
    found = daily(study_of(config, et=series(totals, stamps, "mm")), "et")
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("name", "stamps"),
    [
        ("et", DAYS),
        ("et", DAYS[::2]),
        ("et", DAYS[np.random.default_rng(0).random(len(DAYS)) < 0.7]),
        ("soil_moisture", DAYS[::7]),
        ("soil_moisture", DAYS[[3, 40, 66, 101, 130, 175]]),
    ],
)
def test_readings_of_single_days_stay_as_they_are(config, name, stamps):
    values = pd.Series(np.linspace(1, 3, len(stamps)), stamps)
    study = study_of(config, **{name: series(values.to_numpy(), stamps, "mm")})
    np.testing.assert_array_equal(daily(study, name), values.reindex(DAYS))


@pytest.mark.parametrize(
    ("stamps", "values", "said"),
    [
        (DAYS[::3], np.linspace(1, 2, 62), "under 2 months with 15 observed days"),
        (DAYS[:40], np.linspace(1, 2, 40), "under 2 months with 15 observed days"),
        (DAYS, np.ones(len(DAYS)), "it never changes"),
    ],
)
def test_et_that_cannot_be_scored_says_so(config, stamps, values, said):
    study = study_of(config, et=series(values, stamps))
    (warning,) = study.warnings
    assert "et is not scored at 1 of 1 gauges (G1)" in warning
    assert said in warning
    assert study.targets == ["streamflow"]


@pytest.fixture
def two_gauges(project):
    ids = {"catchment": ["001", "002"]}
    picks = {"latitude": xr.DataArray([0, 2], ids), "longitude": xr.DataArray([1, 0], ids)}
    whole = project.landscape, project.forcing, project.expected.qtot, project.expected.etot
    names = "landscape", "forcing", "streamflow", "et"
    return {name: each.isel(picks) for name, each in zip(names, whole, strict=True)}


def test_a_gauge_with_no_et_is_named(two_gauges):
    landscape, forcing, flow, et = two_gauges.values()
    given = Given(landscape, forcing, None, {"streamflow": flow, "et": et.sel(catchment=["001"])})
    (warning,) = open_study(load_config({}), given, ["streamflow", "et"]).warnings
    assert "et is not scored at 1 of 2 gauges (002)" in warning


@pytest.mark.parametrize(
    ("key", "value"), [("model", "gr4j"), ("score", "kge"), ("targets", ["streamflow"])]
)
def test_et_that_the_fit_leaves_out_says_so(two_gauges, caplog, monkeypatch, key, value):
    def stop(*_):
        raise TimeoutError

    monkeypatch.setattr(
        "awrax.jobs.calibrate.job.open_scheduler", stop
    )  # it must come before the fit
    with pytest.raises(TimeoutError):
        awrax.calibrate({"calibration": {key: value}}, **two_gauges)
    (warning,) = (each for each in caplog.messages if "calibration.et is not scored" in each)
    assert f"calibration.{key}" in warning


def test_months_may_be_written_without_a_day(config):
    rows = [f"{day:%Y-%m},{total}" for day, total in zip(MONTHS, TOTALS, strict=True)]
    (config.parent / "et.csv").write_text("\n".join(["month,G1 (mm)", *rows]))
    np.testing.assert_allclose(daily(study_of(config), "et").resample("MS").sum(), TOTALS)


def test_months_that_are_stamped_as_they_close_follow_their_bounds(config):
    ends = MONTHS + pd.offsets.MonthBegin()
    dataset = series(TOTALS, ends, "mm").to_dataset(name="et")
    dataset["bounds"] = ("time", "side"), np.c_[MONTHS, ends]
    dataset.time.attrs["bounds"], dataset.time.encoding["units"] = "bounds", "days since 2000-01-01"
    dataset.to_netcdf(config.parent / "et.nc")
    study = study_of(config, {"calibration.et": "et.nc"})
    np.testing.assert_allclose(daily(study, "et").resample("MS").sum(), TOTALS)


def test_gr4j_takes_a_landscape_of_constants(config):
    gr4j = load_config(config, {"calibration.model": "gr4j"}).for_calibration()
    assert open_study(gr4j, Given(None, None, None, {}), ["streamflow"]).gauges == ["G1"]


def test_a_netcdf_file_of_one_point_is_named_for_its_gauge(config):
    flow = np.linspace(0.5, 2, len(DAYS))
    point = xr.DataArray(flow, {"time": DAYS}, attrs={"units": "mm/d"})
    point.to_dataset(name="discharge").to_netcdf(config.parent / "G1.nc")
    study = study_of(config, {"calibration.streamflow": "G1.nc"})
    np.testing.assert_allclose(daily(study, "streamflow"), flow)
