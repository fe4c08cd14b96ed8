"""Learned parameter fields, and the uncertainty of a global fit."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import awrax
from awrax.synthetic.catchments import TRUE_PARAMETERS
from awrax.synthetic.region import SyntheticRegion
from awrax_calibration import uncertainty

IDS = [f"{number:02}" for number in range(40)]
SEEN, UNSEEN = IDS[:30], IDS[30:]


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """Catchments whose true delay follows one attribute, which is beside others that are noise."""
    folder, random = tmp_path_factory.mktemp("world"), np.random.default_rng(0)
    region = SyntheticRegion.of_size(8, 12)
    cells = {
        dim: xr.DataArray(at, {"catchment": IDS})
        for dim, at in zip(("latitude", "longitude"), np.divmod(np.arange(40), 5), strict=True)
    }
    region.landscape().isel(cells).to_netcdf(folder / "landscape.nc")
    region.weather(pd.date_range("2001-01-01", "2002-12-31")).isel(cells).to_netcdf(
        folder / "forcing.nc"
    )
    size = random.lognormal(5, 1, 40)
    attributes = {
        "gauge": IDS,
        "name": "a, b",
        "Size": size,
        "noise": random.random(40),
        "constant": 1,
    }
    pd.DataFrame(attributes | {"gappy": [None, -999, *random.random(38)]}).to_csv(
        folder / "attributes.csv", index=False
    )
    inputs = {
        name: folder / f"{name}.{'csv' if name == 'attributes' else 'nc'}"
        for name in ("landscape", "forcing", "attributes")
    }
    delay = xr.DataArray(0.5 + 2.5 * size / (size + 150), {"catchment": IDS})
    truth = awrax.run(
        {"inputs": inputs, "model": {"lag": True}},
        parameters={"lag_days": delay, "K_rout_int": 2.0},
    )
    return folder, inputs, truth.qtot.drop_attrs(), delay


@pytest.mark.slow
@pytest.mark.parametrize("mapping", ["linear", "neural"])
def test_a_mapping_finds_the_right_predictor_and_serves_unseen_catchments(world, mapping):
    folder, inputs, flow, delay = world
    calibration = {
        "mapping": mapping,
        "free": ["lag_days", "K_rout_int"],
    }
    calibration |= {
        "folds": 3,
        "mapping_steps": 60,
        "predictors": ["size", "noise", "gappy", "constant", "slope"],
    }
    config = {
        "inputs": inputs,
        "model": {"lag": True},
        "calibration": calibration,
        "output": {"path": folder / mapping},
    }
    fit = awrax.calibrate(config, streamflow=flow.sel(catchment=SEEN))
    assert fit.influence.sel(parameter="lag_days").idxmax().item() == "attributes.size"
    assert "attributes.constant" not in fit.predictor
    assert fit.held_out_history.max() > fit.held_out_history[0].max() + 0.03
    assert (
        json.loads((folder / mapping / "summary.json").read_text())["cross_validation"]["step"] > 0
    )

    again = awrax.calibrate(config, streamflow=flow.sel(catchment=SEEN), resume=True)
    xr.testing.assert_equal(again, fit)

    applying = {"inputs": inputs, "model": {"parameters": folder / mapping}}
    run = awrax.run(applying)
    np.testing.assert_allclose(
        run.lag_days.sel(catchment=SEEN), fit.parameters.sel(parameter="lag_days"), rtol=1e-9
    )
    assert (
        abs(run.lag_days - delay).sel(catchment=UNSEEN).mean()
        < 0.6 * abs(delay - delay.mean()).mean()
    )
    alone = awrax.run(applying | {"region": {"catchments": "35"}})
    xr.testing.assert_allclose(alone.qtot, run.qtot.sel(catchment=["35"]), rtol=1e-4)
    with pytest.raises(awrax.AwraxError, match=r"the mapping needs attributes\.size"):
        awrax.run(applying, overrides={"inputs.attributes": None})


@pytest.mark.parametrize(
    ("changes", "gauges", "message"),
    [
        ({}, SEEN[:1], "two or more separate catchments"),
        ({"calibration.predictors": "sise"}, SEEN, "did you mean 'size'"),
        ({"calibration.sets": "catchment"}, SEEN, "a mapping or sets"),
        ({"calibration.samples": 9}, SEEN, "with no mapping"),
    ],
)
def test_a_mapping_that_cannot_be_learned_is_refused(world, changes, gauges, message):
    _, inputs, flow, _ = world
    with pytest.raises(awrax.AwraxError, match=message):
        awrax.calibrate(
            {"inputs": inputs, "calibration": {"mapping": "linear"}},
            overrides=changes,
            streamflow=flow.sel(catchment=gauges),
        )


def test_the_covariance_is_that_of_repeated_regressions_with_persistent_errors():
    random = np.random.default_rng(0)
    slopes = signal.lfilter([1], [1, -0.5], random.normal(size=(3000, 2, 2)), axis=0) @ [
        [1, 0.6],
        [0, 1],
    ]
    errors = signal.lfilter([1], [1, -0.8], random.normal(size=(3000, 2, 600)), axis=0) * [[1], [3]]
    design, noise = (
        ((each[1:] - 0.8 * each[:-1]) / [[1], [3]]).reshape(-1, each.shape[-1])
        for each in (slopes, errors)
    )
    estimates = np.linalg.lstsq(design, noise)[0]
    np.testing.assert_allclose(
        uncertainty.covariance(errors[..., 0], slopes), np.cov(estimates), rtol=0.15
    )


@pytest.mark.slow
def test_samples_of_a_fit_are_close_to_it_and_run_as_an_ensemble(tmp_path):
    config = awrax.example("calibrate", tmp_path)
    quick = {
        "calibration.free": list(TRUE_PARAMETERS),
        "calibration.starts": 4,
        "calibration.steps": 60,
    }
    fit = awrax.calibrate(config, overrides=quick | {"calibration.samples": 12})
    spread = fit.samples.std("member").to_series() / fit.parameters.to_series()
    assert spread.between(1e-4, 0.1).all()
    run = awrax.run(
        config, overrides={"model.parameters": "out/ensemble.json", "output.path": None}
    )
    assert run.sizes["member"] == 12
    assert json.loads(run.parameters)["K_rout_int"] == list(
        fit.samples.sel(parameter="K_rout_int").values
    )
