"""What release 6762378 stored opens, continues, and gives the flows that it gave."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import awrax
from awrax.inputs.job import open_config
from awrax.inputs.parameters.pretrained.shipped import FOLDER, read_pretrained, shipped
from awrax.store.identity import digest
from awrax_calibration.space import Bounded
from awrax_kernels.awral.physics import PROCESSES
from tests.cases import TESTS

STORED = TESTS / "stored/6762378"
WEATHER = {
    "full": ["precip", "tmax", "tmin", "solar"],
    "extremes": ["precip", "tmax", "tmin"],
    "pet": ["precip", "pet"],
}
LAND = {"area": 130, "f_tree": 0.4, "slope": 2, "elevation": 620, "clay": 25, "sand": 40}
# That release hashed its parameters, and powers round otherwise with AVX-512, for one.
ROUNDS_ALIKE = digest(10 ** np.linspace(0, 1, 10_000)) == "98204dcf7e75560e4e18"
RESUMING = {} if ROUNDS_ALIKE else {"inputs.allow_revisions": True}


@pytest.fixture
def stored(tmp_path):
    def copy(name):
        folder = shutil.copytree(STORED / name, tmp_path / name)
        return folder / "config.toml", xr.load_dataset(folder / "flows.nc")

    return copy


def assert_same_flows(found, expected):
    for name, values in expected.items():
        assert values.max() > 0
        np.testing.assert_allclose(found[name], values, rtol=1e-3, atol=1e-4, err_msg=name)


@pytest.mark.parametrize(
    "kind", ["full", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("extremes", "pet"))]
)
def test_pretrained_1_keeps_its_flows(kind):
    weather, flows = (xr.load_dataset(STORED / f"pretrained/{k}.nc") for k in ("weather", "flows"))
    config = {"model": {"parameters": "pretrained-1"}, "inputs": {"landscape": None}}
    config["inputs"]["landscape"] = LAND if kind == "full" else None
    found = awrax.run(config, forcing=weather[WEATHER[kind]])
    assert_same_flows({kind: found["qtot"]}, flows[[kind]])


def test_a_new_process_does_not_join_a_released_set(monkeypatch, tmp_path):
    monkeypatch.setitem(PROCESSES, "later", "A process that came after the set")
    config = open_config("run", {"model": {"parameters": "pretrained"}}, None)
    assert config.settings.model.processes == [
        "corrections", "wet_area", "flow_paths", "losses", "snow_bands", "seasons", "no_overdraft",
    ]  # fmt: skip

    arrays = dict(np.load(FOLDER / "pretrained-1.npz"))
    about = json.loads(arrays["about"].item()) | {"awrax_format": 1}
    del about["processes"]
    np.savez(tmp_path / "format1.npz", **arrays | {"about": json.dumps(about)})
    assert read_pretrained(tmp_path / "format1.npz").processes == shipped("pretrained-1").processes


def test_a_fine_tuned_fit_runs(stored):
    config, flows = stored("tuned")
    found = awrax.run(config, overrides={"model.parameters": "fit", "output.path": None})
    assert_same_flows(found, flows)


@pytest.mark.slow
def test_a_fine_tuning_resumes_to_the_shifts_that_it_had(stored, caplog):
    config, _ = stored("tuned")
    before = json.loads(config.with_name("fit").joinpath("parameters.json").read_text())
    fit = awrax.calibrate(config, overrides=RESUMING, resume=True)
    assert fit["shift"].to_series().to_dict() == {
        k: v["shift"] for k, v in before["shifts"].items()
    }
    assert "a change in the weather that it read is not noticed" in caplog.text


def test_a_routed_run_is_extended_and_its_state_starts_another(stored):
    config, flows = stored("routed")
    later = awrax.run(
        config, overrides={"inputs.state": "state.nc", "spinup.years": 0, "output.path": None}
    )
    assert_same_flows(later, flows.sel(time=slice("2001-08-16", None)))
    assert_same_flows(awrax.run(config, overrides=RESUMING, resume=True), flows)


def test_on_another_processor_a_run_needs_the_users_word_only_once(stored, monkeypatch, caplog):
    config, flows = stored("routed")

    def round_otherwise(share, value=Bounded.value):
        monkeypatch.setattr(Bounded, "value", lambda *given: value(*given) * (1 + share))

    round_otherwise(1e-15)
    with pytest.raises(awrax.AwraxError, match=r"once with --set inputs\.allow_revisions=true"):
        awrax.run(config, resume=True)
    advised = {"inputs.allow_revisions": True, "period.end": "2001-08-20"}
    with pytest.raises(awrax.AwraxError, match=r"spinup\.years.*--overwrite$"):
        awrax.run(config, overrides=advised | {"spinup.years": 2}, resume=True)
    awrax.run(config, overrides=advised, resume=True).close()
    assert "cannot be told from rounding" in caplog.text

    round_otherwise(1e-3)
    with pytest.raises(awrax.AwraxError, match=r"config has changed: .*--overwrite$"):
        awrax.run(config, overrides={"inputs.allow_revisions": True}, resume=True)
    round_otherwise(-1e-7)
    assert_same_flows(awrax.run(config, resume=True), flows)


@pytest.mark.slow
@pytest.mark.parametrize("interrupted", [False, True])
def test_an_assimilation_resumes(stored, interrupted):
    config, flows = stored("assimilation")
    folder = config.with_name("out")
    issued = xr.load_dataset(folder / "forecasts.nc").sel(time=slice("2002-06-17"))
    if interrupted:  # as that release left an update that failed
        (folder / "analysis.zarr").rename(folder / ".analysis.zarr")
        for each in set(folder.glob("[!.]*")) - {folder / "cycle.npz"}:
            each.unlink()
    found = awrax.assimilate(config, overrides=RESUMING | {"period.end": "2002-07-31"}, resume=True)
    assert_same_flows(found, flows)
    assert len(list(folder.iterdir())) == 8
    again = xr.load_dataset(folder / "forecasts.nc").sel(time=issued.time)
    xr.testing.assert_allclose(again, issued, rtol=1e-3, atol=1e-4)


@pytest.mark.slow
def test_an_assimilation_of_format_2_resumes_with_its_forecasts_and_estimates(tmp_path):
    folder = shutil.copytree(TESTS / "stored/cycle2", tmp_path / "cycle2")
    shutil.copytree(
        STORED / "assimilation",
        folder,
        dirs_exist_ok=True,
        ignore=lambda *_: ["out", "config.toml", "flows.nc"],
    )
    later = {"period.end": "2002-07-31", "inputs.allow_revisions": True}
    found = awrax.assimilate(folder / "config.toml", overrides=later, resume=True)
    forecasts = xr.load_dataset(folder / "out/forecasts.nc")
    expected = xr.load_dataset(folder / "flows.nc")
    assert_same_flows(found, expected[["K_gw_scale"]])
    assert_same_flows(forecasts.sel(time=expected.time), expected[["qtot"]])
