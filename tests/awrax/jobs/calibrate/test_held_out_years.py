"""`calibration.validate_from`, on sites whose records differ."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax import AwraxError
from awrax.gauges.study import Given, open_study
from awrax.settings.config import load_config
from tests.awrax import sites

SPLIT = "2004-01-01"
QUICK = {"model": "gr4j", "free": ["x1"], "starts": 1, "steps": 4, "validate_from": SPLIT}


def calibrate(flow, folder=None, **more):
    config = {"calibration": QUICK | more, "output": {"path": str(folder)} if folder else {}}
    inputs = {"landscape": sites.landscape(), "forcing": sites.weather(), "streamflow": flow}
    return awrax.calibrate(config, progress=False, **inputs)


def study(flow=None, **settings):
    observed = {"streamflow": sites.flow() if flow is None else flow}
    given = Given(sites.landscape(), sites.weather(), None, observed)
    return open_study(load_config({"calibration": settings}), given, ["streamflow"])


def nse(simulated, observed):
    return 1 - ((simulated - observed) ** 2).sum() / ((observed - observed.mean()) ** 2).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("more", "fitted"),
    [
        ({"samples": 3}, ["parameters", "history", "covariance", "samples"]),
        (
            {"mapping": "linear", "mapping_steps": 2, "folds": 3, "penalties": [0.001]},
            ["parameters", "held_out_history", "fold"],
        ),
    ],
)
def test_held_out_flow_changes_no_parameter(more, fitted):
    flow = sites.flow()
    changed = flow.where(flow["time"] < np.datetime64(SPLIT), flow / 20)
    one, other = calibrate(flow, **more), calibrate(changed, **more)
    xr.testing.assert_equal(one[[*fitted, "f"]], other[[*fitted, "f"]])
    assert (other["validation_nse_daily"] < one["validation_nse_daily"])[1:].all()
    assert "validation is much worse" in other.attrs["warnings"]


def test_both_periods_are_reported_beside_the_rival(tmp_path, caplog):
    caplog.set_level("INFO", "awrax")
    fit = calibrate(sites.flow(), tmp_path / "fit")
    scores = pd.read_csv(tmp_path / "fit/scores.csv", dtype={"catchment": str}, index_col=0)
    pairs = fit[["simulated_streamflow", "observed_streamflow"]].sel(catchment="002")
    pairs = pairs.to_dataframe().dropna().set_axis(["ours", "flow", "site", "later"], axis=1)
    before, after = pairs[~pairs["later"]], pairs[pairs["later"]]
    seasonal = before["flow"].groupby(before.index.month).mean()[after.index.month].to_numpy()
    expected = {
        "nse_daily": nse(before["ours"], before["flow"]),
        "validation_nse_daily": nse(after["ours"], after["flow"]),
        "validation_rival_nse_daily": nse(seasonal, after["flow"]),
        "validation_days": 366,
    }
    assert scores.loc["002", list(expected)].to_dict() == pytest.approx(expected, abs=1e-4)
    np.testing.assert_allclose(fit["f"], fit["score"], atol=1e-4)
    assert np.isnan(scores.loc["001", "validation_f"])
    summary = json.loads((tmp_path / "fit/summary.json").read_text())
    assert [each["catchments"] for each in summary["periods"].values()] == [3, 2]
    assert "Validation years" in (tmp_path / "fit/report.html").read_text()
    assert "Over the validation years" in caplog.text


@pytest.mark.parametrize(
    ("settings", "firsts"),
    [
        ({}, ["2002-01-01", "2002-07-11", "2003-02-17"]),
        ({"score_from": "2002-09-01"}, ["2002-09-01", "2002-09-01", "2003-02-17"]),
        ({"score_from": "2001-01-01"}, ["2001-01-01", "2001-07-11", "2002-02-17"]),
    ],
)
def test_each_gauge_is_scored_in_its_record_after_its_warm_up(settings, firsts):
    opened = study(**settings)
    flows = opened.observed["streamflow"].T
    for flow, first, record in zip(flows, firsts, sites.RECORDS.values(), strict=True):
        np.testing.assert_array_equal(
            opened.dates[~np.isnan(flow)], pd.date_range(first, record.stop)
        )


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"validate_from": "2010-01-01"}, "must lie within the period"),
        ({"validate_from": "2004-12-01"}, "no gauge has 3 months"),
        ({"validate_from": "2003-01-01", "score_from": "2003-06-01"}, "later than score_from"),
    ],
)
def test_a_useless_split_is_refused(settings, problem):
    with pytest.raises(AwraxError, match=problem):
        study(**settings)
