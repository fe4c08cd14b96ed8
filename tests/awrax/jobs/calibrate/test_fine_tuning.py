"""Fine-tuning the pretrained set, on synthetic gauges."""

import json

import numpy as np
import pytest
import xarray as xr

import awrax
from awrax.synthetic.catchments import synthetic_catchments
from awrax_calibration.tuning import Start

pytestmark = pytest.mark.slow
# These two start with the same lag, so one shift can bring both to another.
WEATHER = synthetic_catchments()["forcing.nc"].isel(catchment=[4, 6])
FLOW_ONLY = {"output.variables": ["qtot"]}


def flow(parameters, weather=WEATHER, **overrides):
    config = {"model": {"parameters": parameters, "overrides": overrides}}
    return awrax.run(config, forcing=weather, overrides=FLOW_ONLY, progress=False)["qtot"]


@pytest.fixture(scope="module")
def gauges():
    return flow("pretrained", lag_days=2.0, pet_scale=1.1).drop_attrs().assign_attrs(units="mm/d")


def tuned(gauges, folder, resume=False, **settings):
    config = {
        "calibration": {"start_from": "pretrained", "steps": 40} | settings,
        "output": {"path": folder},
    }
    return awrax.calibrate(
        config, forcing=WEATHER, streamflow=gauges, resume=resume, progress=False
    )


@pytest.mark.parametrize("sets", ["global", "catchment"])
def test_it_finds_the_lag_and_a_run_gives_the_fitted_flow(tmp_path, gauges, sets):
    fit = tuned(gauges, tmp_path / "fit", sets=sets)
    assert fit["first_score"].max() < 0.7 < 0.93 < fit["nse_daily"].min()
    np.testing.assert_allclose(fit["parameters"].sel(parameter="lag_days"), 2, atol=0.4)
    again = flow(tmp_path / "fit").transpose("time", ...)
    np.testing.assert_allclose(again, fit["simulated_streamflow"], rtol=1e-3, atol=1e-3)
    assert "Fine-tuning" in (tmp_path / "fit/report.html").read_text()


def test_a_global_shift_serves_places_and_years_that_it_never_saw(tmp_path, gauges, caplog):
    tuned(gauges, tmp_path / "fit")
    assert (
        json.loads((tmp_path / "fit/parameters.json").read_text())["pretrained"] == "pretrained-1"
    )
    others = synthetic_catchments()["forcing.nc"].isel(catchment=[2, 5], time=slice(365, None))
    truth = flow("pretrained", others, lag_days=2.0, pet_scale=1.1)
    before, after = (
        ((flow(each, others) - truth) ** 2).sum() for each in ("pretrained", tmp_path / "fit")
    )
    assert after < before / 3
    assert "tuned under the climate of 2001-01-01 to 2004-12-31" in caplog.text


def test_a_strong_pull_keeps_the_start(tmp_path, gauges):
    fit = tuned(gauges, tmp_path / "fit", pull=1e6)
    assert abs(fit["shift"]).max() < 0.01


def test_an_interrupted_tuning_resumes_to_the_same_bits(tmp_path, gauges, monkeypatch):
    whole, tune = tuned(gauges, tmp_path / "whole"), Start.tune

    def interrupted(*arguments):
        yield next(tune(*arguments))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Start, "tune", interrupted)
        with pytest.raises(KeyboardInterrupt):
            tuned(gauges, tmp_path / "cut")
    xr.testing.assert_equal(tuned(gauges, tmp_path / "cut", resume=True), whole)


def test_a_mapping_cannot_start_from_it(tmp_path, gauges):
    with pytest.raises(awrax.AwraxError, match="cannot be combined with fine-tuning"):
        tuned(gauges, tmp_path / "fit", mapping="neural")
