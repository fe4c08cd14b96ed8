"""Flow that is known only by months or years, against pandas and a twin. Inputs are synthetic."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax import AwraxError
from awrax.gauges.means import read_means
from awrax.gauges.steps import Step
from awrax.gauges.study import Given, open_study
from awrax.settings.config import load_config
from awrax.synthetic.region import SyntheticRegion
from tests.awrax import sites
from tests.cases import SHARED

DAYS = pd.date_range("1995-01-01", "2004-12-31", name="time")
IDS = ["001", "002"]
AREA = 250.0
GR4J = {"model": "gr4j", "free": ["x1"], "starts": 1, "steps": 4}
RULES = {Step("monthly"): "MS", Step("annual"): "YS", Step("annual", 10): "YS-OCT"}


@pytest.fixture(scope="module")
def inputs():
    region = SyntheticRegion.of_size(18, 24)
    picks = {k: xr.DataArray([5, 11], {"catchment": IDS}) for k in ("latitude", "longitude")}
    weather = region.weather(DAYS).isel(picks)
    return {"landscape": region.landscape().isel(picks), "forcing": weather, "progress": False}


@pytest.fixture(scope="module")
def daily(inputs):
    rain = inputs["forcing"]["precip"].transpose("time", "catchment").to_pandas()
    return 0.2 * rain.astype(float).ewm(alpha=0.1).mean()


def means(daily, rule):
    """Of whole periods, with a gap."""
    sizes = daily.resample(rule).count()
    result = daily.resample(rule).mean().where(sizes >= (28 if rule == "MS" else 365))
    result.iloc[4, 0] = np.nan
    return result


def array(frame, unit="mm d-1"):
    return xr.DataArray(frame, dims=("time", "catchment"), attrs={"units": unit})


def read(source, name="streamflow", **settings):
    config = load_config({"calibration": settings})
    found, step = read_means(config, name, source, dict.fromkeys(IDS, AREA))
    return found.to_pandas(), step


def assert_same(found, expected):
    found, expected = found.dropna(how="all"), expected.dropna(how="all")
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def nse(simulated, observed):
    return 1 - ((simulated - observed) ** 2).sum() / ((observed - observed.mean()) ** 2).sum()


def written(folder, frame, **labels):
    path = folder / "flow.csv"
    pd.concat([pd.DataFrame(labels, frame.index), frame], axis=1).to_csv(path, index=False)
    return [str(path)]


@pytest.mark.parametrize(
    ("step", "labels"),
    [
        (Step("monthly"), {"date": "%Y-%m-15"}),
        (Step("monthly"), {"date": "end"}),
        (Step("monthly"), {"month": "%Y-%m"}),
        (Step("monthly"), {"Month": "%b %Y"}),
        (Step("monthly"), {"date": "%m/%Y"}),
        (Step("monthly"), {"date": "%Y%m"}),
        (Step("monthly"), {"Year": "%Y", "Month": "%m"}),
        (Step("monthly"), {"month": "%B", "year": "%Y"}),
        (Step("monthly"), {"year": "%Y.0", "month": "%m.0"}),
        (Step("annual"), {"year": "%Y"}),
        (Step("annual"), {"date": "%Y-07-02"}),
        (Step("annual"), {"date": "end"}),
        (Step("annual", 10), {"date": "%Y-%m-%d"}),
        (Step("annual", 10), {"date": "end"}),
    ],
)
def test_periods_are_read_however_they_are_stamped(daily, tmp_path, step, labels):
    flow = means(daily, RULES[step])
    ends = flow.index.shift(1) - pd.Timedelta(days=1)
    labels = {k: ends if v == "end" else flow.index.strftime(v) for k, v in labels.items()}
    found, own = read(written(tmp_path, flow, **labels))
    assert own == step
    assert_same(found, flow)


@pytest.mark.parametrize(("header", "spelling"), [("Water year", "{1}"), ("year", "{0}-{2:02}")])
def test_water_years_need_their_first_month(daily, tmp_path, header, spelling):
    flow = means(daily, "YS-OCT")
    labels = [spelling.format(year, year + 1, (year + 1) % 100) for year in flow.index.year]
    source = written(tmp_path, flow, **{header: labels})
    with pytest.raises(AwraxError, match=r"flow\.csv.* water years.*water_year_start"):
        read(source)
    assert_same(read(source, water_year_start=10)[0], flow)


def test_time_bounds_place_a_year(daily, tmp_path):
    flow = means(daily, "YS-OCT")
    dataset = array(flow).to_dataset(name="streamflow")
    dataset["bounds"] = ("time", "side"), np.column_stack([flow.index, flow.index.shift(1)])
    dataset["time"] = "time", flow.index + pd.Timedelta(days=182), {"bounds": "bounds"}
    dataset.to_netcdf(tmp_path / "q.nc", encoding={"time": {"units": "days since 1990-01-01"}})
    assert_same(read([str(tmp_path / "q.nc")])[0], flow)


def test_a_row_for_each_year_with_its_months(daily, tmp_path):
    flow = means(daily, "MS")["001"]
    table = flow.groupby([flow.index.year, flow.index.month]).first().unstack()
    table.columns = flow.index[:12].strftime("%b")
    table.assign(Annual=table.mean(axis=1)).to_csv(tmp_path / "001.csv", index_label="Year")
    assert_same(read([str(tmp_path / "001.csv")])[0]["001"], flow)


@pytest.mark.parametrize(
    ("rule", "unit", "how", "scale"),
    [
        ("MS", "mm", "sum", 1),
        ("MS", "mm/month", "sum", 1),
        ("MS", "ml/month", "sum", AREA),
        ("MS", "m3/s", "mean", AREA / 86.4),
        ("MS", "mm/yr", "mean", 365.25),
        ("YS", "ML/year", "sum", AREA),
        ("YS", "GL", "sum", AREA / 1000),
        ("YS", "ML/d", "mean", AREA),
    ],
)
def test_totals_and_volumes_become_means(daily, tmp_path, rule, unit, how, scale):
    flow, expected = daily.resample(rule).agg(how) * scale, daily.resample(rule).mean()
    in_header = written(tmp_path, flow.add_suffix(f" ({unit})"), date=flow.index)
    assert read(in_header)[0].columns.tolist() == IDS
    assert_same(read(in_header)[0], expected)
    assert_same(read(written(tmp_path, flow, date=flow.index), streamflow_unit=unit)[0], expected)


def test_weather_is_read_in_the_same_way(daily):
    assert_same(
        read(array(daily.resample("MS").sum(), "mm"), "precip")[0], daily.resample("MS").mean()
    )
    assert_same(read(array(daily + 273.15, "K"), "tmean")[0], daily)


@pytest.mark.realdata
@pytest.mark.parametrize("step", ["monthly", "annual"])
def test_the_australian_totals(step):
    path = SHARED / f"data/australia_totals/{step}.nc"
    found, own = read([str(path)])
    assert own == Step(step)
    assert_same(found, xr.load_dataset(path)["streamflow"].to_pandas())


@pytest.mark.parametrize("step", RULES)
def test_scores_are_those_of_whole_periods(inputs, daily, tmp_path, step):
    flow = means(daily, rule := RULES[step])
    dates = {"score_from": "1996-02-10", "validate_from": "2001-06-20"}
    config = {"calibration": {"model": "gr4j"} | dates, "output": {"path": str(tmp_path)}}
    result = awrax.evaluate(config, streamflow=array(flow), **inputs).isel(run=0)
    by_day = awrax.evaluate(
        {"calibration": config["calibration"]}, streamflow=array(daily), **inputs
    )
    simulated = by_day["simulated_streamflow"].isel(run=0).to_pandas().astype(float)

    scores = pd.read_csv(tmp_path / "scores.csv", dtype={"catchment": str}, index_col="catchment")
    starts, stops = flow.index, flow.index.shift(1)
    parts = {
        "": (starts >= dates["score_from"]) & (stops <= dates["validate_from"]),
        "validation_": starts >= dates["validate_from"],
    }
    for prefix, rows in parts.items():
        observed = flow[rows].mul((stops - starts).days[rows], axis=0)
        ours = simulated.resample(rule).sum().reindex(observed.index).where(observed.notna())
        expected = nse(ours, observed)
        bias = ours.sum() / observed.sum() - 1
        np.testing.assert_allclose(scores[f"{prefix}nse_{step.name}"], expected, rtol=1e-4)
        np.testing.assert_allclose(scores[f"{prefix}bias"], bias, rtol=1e-4)
        f = expected - 5 * abs(np.log1p(bias)) ** 2.5
        np.testing.assert_allclose(scores[f"{prefix}f"], f, rtol=1e-4)
    assert_same(result["observed_streamflow"].to_pandas(), flow[parts[""] | parts["validation_"]])
    assert set(scores["flow_step"]) == {step.name}
    for name in "scores.csv", "medians.csv", "summary.json", "report.html":
        text = (tmp_path / name).read_text().lower()
        assert step.name in text
        assert not re.search("nse_daily|daily nse", text)


def test_a_twin_is_recovered_from_monthly_totals(inputs, daily, tmp_path):
    truth = {"x1": 420.0, "x3": 60.0}
    config = {"calibration": {"model": "gr4j", "score_from": "1995-01-01"}}
    twin = awrax.evaluate(config, parameters=truth, streamflow=array(daily), **inputs)
    totals = twin["simulated_streamflow"].isel(run=0).to_pandas().resample("ME").sum()
    settings = GR4J | {"free": list(truth), "starts": 2, "steps": 80, "validate_from": "2002-01-01"}
    config = {"calibration": settings, "output": {"path": str(tmp_path)}}
    fit = awrax.calibrate(config, streamflow=array(totals, "mm/month"), **inputs)
    assert fit["parameters"].to_series().to_dict() == pytest.approx(truth, rel=0.02)
    np.testing.assert_allclose(fit["f"], fit["score"], atol=1e-4)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["flow_step"], fit.attrs["score"]) == ("monthly", "monthly f")
    assert "nse_daily" not in json.dumps(summary) + (tmp_path / "scores.csv").read_text()


def test_a_year_that_is_held_out_in_part_changes_no_parameter(inputs, daily):
    flow = means(daily, "YS")
    changed = flow.mul(np.where(flow.index.year >= 2001, 3, 1), axis=0)
    config = {"calibration": GR4J | {"validate_from": "2001-12-01", "score": "kge"}}
    one, other = (awrax.calibrate(config, streamflow=array(k), **inputs) for k in (flow, changed))
    xr.testing.assert_equal(one[["parameters", "history"]], other[["parameters", "history"]])
    np.testing.assert_allclose(one["kge"], one["score"], atol=1e-4)
    assert (one["validation_bias"] > other["validation_bias"]).all()


@pytest.mark.slow
def test_et_counts_beside_annual_flow(inputs, daily):
    et = daily.rolling(40, min_periods=1).mean().resample("MS").mean()
    observed = {"streamflow": array(means(daily, "YS")), "et": array(et)}
    config = {"calibration": {"free": ["Pref_gridscale"], "starts": 1, "steps": 1}}
    fit = awrax.calibrate(config, **observed, **inputs)
    expected = fit["f"] + 0.2 * (fit["r_et"] - fit["nse_annual"])  # equation 85
    np.testing.assert_allclose(fit["score"], expected, rtol=1e-3)


def study(source, **settings):
    given = Given(sites.landscape(), sites.weather(), None, {})
    config = load_config({"calibration": settings | {"streamflow": source}})
    return open_study(config, given, ["streamflow"])


def test_each_site_is_scored_in_the_whole_months_of_its_own_record(tmp_path):
    flow = sites.flow().to_pandas().resample("MS").mean()
    opened = study(written(tmp_path, flow, date=flow.index), water_year_start=7)
    seen = [opened.dates[~np.isnan(each)][[0, -1]] for each in opened.observed["streamflow"].T]
    assert np.array(seen).astype(str).tolist() == [
        ["2002-01-01", "2003-04-30"], ["2002-08-01", "2004-12-31"], ["2003-03-01", "2004-09-30"],
    ]  # fmt: skip
    assert "water_year_start has no effect on monthly flow" in opened.warnings[0]
    assert "flow is taken as monthly means" in opened.warnings[1]


def test_readings_of_single_days_are_not_means(tmp_path):
    flow = sites.flow().to_pandas()
    firsts = flow.where(pd.Series(flow.index.day == 1, flow.index), axis=0)
    irregular = flow.iloc[::33]
    for each in firsts, irregular:
        source = written(tmp_path, each, date=each.index)
        assert read(source)[1] == Step("daily")
        with pytest.raises(AwraxError, match=r"no gauge can be scored.*first, middle or last"):
            study(source)


def test_a_coarser_gauge_is_left_out_of_a_daily_job(tmp_path):
    flow = sites.flow().to_pandas()
    flow[["001", "002"]].to_csv(tmp_path / "a.csv")
    flow[["003"]].resample("MS").mean().to_csv(tmp_path / "b.csv")
    opened = study(str(tmp_path / "*.csv"))
    assert opened.gauges == ["001", "002"]
    assert "003 is left out: its flow is monthly, and this job's is daily" in opened.warnings[0]


def test_what_needs_days_is_refused(inputs, daily):
    given = inputs | {"streamflow": array(means(daily, "MS"))}
    with pytest.raises(AwraxError, match=r"calibration\.samples.*needs daily flow.*is monthly"):
        awrax.calibrate({"calibration": GR4J | {"samples": 5}}, **given)
    with pytest.raises(AwraxError, match=r"score.*needs daily flow"):
        awrax.calibrate({"calibration": GR4J}, score=lambda *_: 0.0, **given)


@pytest.mark.parametrize("unit", ["mm d-1", ""])
def test_assimilate_refuses_monthly_flow(inputs, daily, unit):
    config = {"assimilation": {"observations": {"gauges": {"kind": "streamflow"}}}}
    flow = array(means(daily, "MS"), unit)
    with pytest.raises(AwraxError, match="flow at 001 is monthly, and assimilate needs"):
        awrax.assimilate(config, observations={"gauges": flow}, **inputs)


def test_another_model_is_scored_on_its_whole_months(inputs, daily, tmp_path):
    flow, other = means(daily, "MS"), (1.2 * daily).drop(pd.Timestamp("2000-03-09"))
    other.to_csv(tmp_path / "other.csv")
    config = {"calibration": {"model": "gr4j"}}
    config["evaluation"] = {"series": {"Other": str(tmp_path / "other.csv")}}
    result = awrax.evaluate(config, streamflow=array(flow), **inputs)
    np.testing.assert_allclose(result["bias"].sel(run="Other"), 0.2, rtol=1e-6)
    on_its_days = result.sel(run="gr4j on the days of Other")
    assert on_its_days["observed_streamflow"].sel(period="2000-03-01").isnull().all()
    np.testing.assert_allclose(on_its_days["bias"], result["bias"].sel(run="gr4j"), atol=0.05)

    daily.resample("YS").mean().to_csv(tmp_path / "other.csv")
    with pytest.raises(AwraxError, match=r"other\.csv.* is annual.* against monthly flow"):
        awrax.evaluate(config, streamflow=array(flow), **inputs)
