"""Forecasts at the eight synthetic gauges of the example. All share its compiled programs."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import awrax
from awrax.jobs.assimilate.passes import analysing
from awrax.jobs.assimilate.passes.resume import Progress
from awrax.synthetic.catchments import TRUE_PARAMETERS
from awrax.synthetic.region import SyntheticRegion
from tests.cf import LUMPED_EXCEPTIONS, assert_follows_cf
from tests.projects import assert_same_bits

pytestmark = pytest.mark.slow

UNLEARNED = {"assimilation.learn_years": 0, "period.end": "2003-04-30"}
DAY = np.timedelta64(1, "D")
FILES = "forecasts.nc", "outlook.nc", "state.nc"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return awrax.example("forecast", tmp_path_factory.mktemp("forecast"))


@pytest.fixture(scope="module")
def flow(config):
    return xr.load_dataarray(config.with_name("streamflow.nc"))


@pytest.fixture(scope="module")
def out(config):
    awrax.assimilate(config)
    return config.with_name("out")


def forecast(config, name, flow=None, changes=(), **options):
    overrides = {"output.path": name, **dict(changes)}
    given = None if flow is None else {"streamflow": flow}
    awrax.assimilate(config, observations=given, overrides=overrides, **options)
    return xr.load_dataset(config.parent / name / "forecasts.nc")


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def test_forecasts_beat_their_rivals_and_are_scored_as_they_are_written(out, flow):
    forecasts, summary = xr.load_dataset(out / "forecasts.nc"), summary_of(out)
    table = pd.read_csv(out / "forecast_scores.csv", dtype={"site": str})
    assert forecasts.qtot.dims == ("lead", "time", "catchment")
    for each in summary["forecasts"]:
        own = forecasts.sel(lead=each["lead"]).dropna("time")
        assert own.sizes["time"] == 731 - each["lead"]
        seen = flow.sel(time=own.time)
        nse = 1 - ((own.qtot - seen) ** 2).mean("time") / seen.var("time")
        assert each["nse"] == pytest.approx(float(nse.median()), abs=1e-5)
        assert each["nse"] > each["nse_autoregressive"] > each["nse_open_loop"]
        bias = own.qtot.sum("time") / seen.sum("time") - 1
        assert each["bias"] == pytest.approx(float(bias.median()), abs=1e-5)
        assert abs(each["bias"]) < 0.15  # with two years of past; the next test has more
        assert 0.85 < each["coverage_90"] < 0.95
        pairs = zip(own.qtot_quantile[..., 0].values.T, seen[:, 0].values, strict=True)
        crps = np.mean([stats.energy_distance(members, [v]) ** 2 / 2 for members, v in pairs])
        row = table[(table.lead == each["lead"]) & (table.site == "001")]
        assert row.crps.item() == pytest.approx(crps, rel=1e-4)
    assert (summary["learned"]["from"], summary["learned"]["to"]) == ("2001-01-01", "2002-12-31")
    assert "Rank histograms" in (out / "report.html").read_text()
    for name in FILES:
        assert_follows_cf(out / name, LUMPED_EXCEPTIONS)


def test_forecasts_of_flowing_rivers_with_a_long_past_are_unbiased(config):
    sites, days = (
        xr.load_dataset(config.with_name("forcing.nc")),
        pd.date_range("1991", "2006-12-31"),
    )
    places = {axis: sites[axis].reset_coords(drop=True) for axis in ("latitude", "longitude")}
    weather = SyntheticRegion.of_size(18, 24).weather(days).sel(places)
    whole = {"period.start": None, "output.path": None}
    truth = awrax.run(config, forcing=weather, parameters=TRUE_PARAMETERS, overrides=whole)["qtot"]
    noisy = truth.copy(data=truth * np.random.default_rng(0).lognormal(0, 0.1, truth.shape))
    forecast(config, "long", noisy, {"assimilation.outlook": None}, forcing=weather)
    bias = pd.read_csv(config.with_name("long") / "forecast_scores.csv", index_col="site")["bias"]
    flowing = truth["catchment"][365 * truth.mean("time") > 200].astype(int).values  # mm a year
    assert len(bias[flowing]) == 4 * 3
    assert bias[flowing].abs().max() < 0.03


def test_the_corrected_open_loop_owes_nothing_to_the_filter(config, out):
    """Another filter moves the forecasts' scores, and leaves this baseline's as they were."""
    forecast(config, "other", changes={"assimilation.seed": 5, "assimilation.rain_error": 0.8})
    usual, other = (pd.read_csv(k / "forecast_scores.csv") for k in (out, out.with_name("other")))
    baseline = usual.filter(like="_corrected_open_loop")
    pd.testing.assert_frame_equal(other[baseline.columns], baseline, rtol=1e-4)
    assert (other["nse"] != usual["nse"]).all()
    assert usual["nse_corrected_open_loop"].median() > usual["nse_open_loop"].median()
    assert "corrected open loop" in (out / "report.html").read_text()


def test_the_eighth_digit_of_the_flows_moves_no_forecast(config, out, flow):
    moved = flow.copy(data=flow * (1 + np.random.default_rng(0).uniform(-1e-7, 1e-7, flow.shape)))
    assert (moved.astype("f4") != flow).mean() > 0.3
    change = forecast(config, "digits", moved) - xr.load_dataset(out / "forecasts.nc")
    assert abs(change.qtot_quantile).max() < 0.01
    assert abs(change.qtot).max() < 0.01


def test_the_network_beats_the_regression_alone_which_can_be_issued_instead(config, out):
    forecast(config, "alone", changes={"assimilation.forecast": "open_loop"})
    usual, alone = (pd.read_csv(k / "forecast_scores.csv") for k in (out, out.with_name("alone")))
    np.testing.assert_allclose(
        alone[["nse", "crps"]], usual[["nse_corrected_open_loop", "crps_corrected_open_loop"]]
    )
    assert all(k["nse"] > k["nse_corrected_open_loop"] for k in summary_of(out)["forecasts"])


def test_changing_observations_from_a_day_on_changes_no_forecast_issued_before(config, out, flow):
    day = np.datetime64("2003-01-20")
    other = flow.where(flow.time < day, 3 * flow.roll(time=40)).where(flow.time != day + 3 * DAY)
    before, after = xr.load_dataset(out / "forecasts.nc"), forecast(config, "changed", other)
    for lead in 1, 3, 7:
        earlier = {"lead": lead, "time": slice(None, day + (lead - 1) * DAY)}
        assert_same_bits(after.sel(earlier), before.sel(earlier))
        assert (after.qtot != before.qtot).sel(lead=lead, time=day + lead * DAY).all()
    assert summary_of(config.with_name("changed"))["learned"] == summary_of(out)["learned"]


def test_with_no_readings_the_analysis_and_its_forecasts_are_the_open_loop(config, flow):
    """So perturbing and clipping the members add no water."""
    only_last = flow.where(flow.time == np.datetime64("2003-04-30"))
    forecasts = forecast(config, "blind", only_last, UNLEARNED).sel(time=slice("2003-04"))
    free = awrax.run(config, overrides=UNLEARNED | {"output.path": None})
    analysis = xr.open_zarr(config.parent / "blind/analysis.zarr").load()
    assert abs(analysis.increment[:-1]).max() == 0
    assert analysis.qtot_spread.mean() > 0.1 * free.qtot.mean()
    assert abs(forecasts.qtot - free.qtot).max() < 1e-4


def test_a_flood_is_taken_in_and_nonsense_is_not(config, flow):
    clean = forecast(config, "clean", flow, UNLEARNED)
    spoiled, gaps = flow.copy(), flow.copy()
    for site, value in ("001", 4000), ("002", -3), ("003", np.inf):
        spoiled.loc["2003-03-01", site], gaps.loc["2003-03-01", site] = value, np.nan
    for each in spoiled, gaps:
        each.loc["2003-03-01", "004"] = 30
    found = forecast(config, "spoiled", spoiled, UNLEARNED)
    assert_same_bits(found, forecast(config, "gaps", gaps, UNLEARNED))
    assert summary_of(config.with_name("spoiled"))["observations"]["streamflow"]["rejected"] == 2
    after = {"lead": 1, "time": "2003-03-02", "catchment": "004"}
    assert found.qtot_uncorrected.sel(after) > 1.5 * clean.qtot_uncorrected.sel(after)


def test_bad_weather_outside_the_period_costs_only_what_needs_it(config, caplog):
    forcing = xr.load_dataset(config.with_name("forcing.nc"))
    for day in "2001-02-03", "2003-05-02":
        forcing["precip"].loc[day, "002"] = np.nan
    changes = {"period.end": "2003-04-30", "spinup.years": 1}
    forecasts = forecast(config, "holes", changes=changes, forcing=forcing)
    summary = summary_of(config.with_name("holes"))
    assert "learned" not in summary
    assert any(
        "nothing was learned" in each and "2001-02-03" in each for each in summary["warnings"]
    )
    assert "no day after period.end is forecast" in caplog.text
    assert forecasts.qtot.isel(time=slice(7, None)).notnull().all()
    assert forecasts.time[-1] == np.datetime64("2003-04-30")


def assert_same_results(found, expected):
    assert_same_bits(*(xr.open_zarr(each / "analysis.zarr").load() for each in (found, expected)))
    for name in FILES:
        assert_same_bits(*(xr.load_dataset(each / name) for each in (found, expected)))
    for name in "scores.csv", "forecast_scores.csv":
        assert (found / name).read_text() == (expected / name).read_text()


def test_new_days_and_an_interruption_end_with_the_bits_of_one_run(config, out, flow, monkeypatch):
    folder, forcing = config.with_name("daily"), xr.load_dataset(config.with_name("forcing.nc"))
    for end in "2003-02-27", "2003-02-28", "2003-03-09":  # nothing later is known yet
        known = {"time": slice(None, end)}
        forecast(config, "daily", flow.sel(known), forcing=forcing.sel(known), resume=True)

    def save_then_fail(state, path, save=Progress.save):
        save(state, path)
        if state.run.next_day > np.datetime64("2003-08-15").astype(int):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(analysing, "CHECKPOINT_SECONDS", 0)
        patch.setattr(Progress, "save", save_then_fail)
        with pytest.raises(KeyboardInterrupt):
            forecast(config, "daily", resume=True)
    assert xr.open_zarr(folder / "analysis.zarr")["time"][-1] == np.datetime64("2003-03-09")
    assert all((folder / name).exists() for name in (*FILES, "summary.json"))
    with pytest.raises(awrax.AwraxError, match="already holds results"):
        forecast(config, "daily")
    forecast(config, "daily", resume=True)
    assert_same_results(folder, out)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"assimilation.seed": 1}, "config has changed: assimilation.seed"),
        ({"model.overrides.K_gw_scale": 2}, "config has changed: parameter K_gw_scale"),
        ({"period.end": "2004-06-30"}, "cannot be cut short"),
    ],
)
def test_resuming_refuses_another_job_and_leaves_the_results(config, out, changes, message):
    with pytest.raises(awrax.AwraxError, match=message):
        awrax.assimilate(config, overrides=changes, resume=True)
    assert (out / "forecasts.nc").exists()


def test_a_damaged_checkpoint_is_refused(config, out):
    copy = shutil.copytree(out, config.with_name("damaged"))
    (copy / "cycle.npz").write_bytes((out / "cycle.npz").read_bytes()[:5000])
    with pytest.raises(awrax.AwraxError, match="checkpoint is damaged"):
        forecast(config, "damaged", resume=True)


def test_an_outlook_from_past_years_equals_one_from_the_same_weather_as_members(config):
    forcing = xr.load_dataset(config.with_name("forcing.nc"))
    years = [
        forcing.sel(time=slice(f"{year}-05-01", f"{year}-05-20")) for year in (2001, 2002, 2003)
    ]
    members = xr.concat([each.assign_coords(time=years[-1].time) for each in years], "member")
    members.to_netcdf(config.with_name("members.nc"))
    forecast(config, "years", changes=UNLEARNED | {"assimilation.outlook.days": 20})
    given = {"assimilation.outlook": {"forcing": "members.nc"}}
    forecasts = forecast(config, "members", changes=UNLEARNED | given)
    past, ensemble = (
        xr.load_dataset(config.parent / k / "outlook.nc") for k in ("years", "members")
    )
    assert past.member.values.tolist() == [2001, 2002]
    assert ensemble.qtot.shape == (3, 20, 8)
    np.testing.assert_allclose(past.qtot, ensemble.qtot[:2], rtol=1e-5)
    assert (ensemble.qtot_quantile[-1] > ensemble.qtot_quantile[0]).any()
    for lead in 1, 3, 7:  # the last member is the weather that came
        day = {"time": f"2003-05-0{lead}"}
        expected = forecasts.qtot.sel(day).sel(lead=lead)
        np.testing.assert_allclose(ensemble.qtot[-1].sel(day), expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"assimilation.leads": [0]}, "assimilation.leads: Input should be greater than 0"),
        ({"assimilation.leads": [1.5]}, "assimilation.leads: Input should be a valid integer"),
        ({"assimilation.outlook.years": 9}, "needs 9 past years of weather, and .* has 4"),
        ({"assimilation.outlook.forcing": "forcing.nc"}, "the outlook needs 2005-01-01"),
        (
            {"period.start": "2001-06-01", "assimilation.observations.streamflow.rescale": "cdf"},
            "rescale: with leads it is fitted before period.start",
        ),
    ],
)
def test_forecasts_that_cannot_be_made_are_refused(config, changes, message):
    with pytest.raises(awrax.AwraxError, match=message):
        forecast(config, "refused", changes=changes)
