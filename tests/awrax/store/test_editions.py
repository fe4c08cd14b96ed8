"""What was stored in edition 1 keeps the flows that its own release computed."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import awrax
from awrax_kernels.awral import default_parameters
from tests.cases import TESTS

STORED = TESTS / "stored" / "edition1"
CASES = json.loads((STORED / "cases.json").read_text())
FLOWS = xr.load_dataset(STORED / "flows.nc")


@pytest.fixture
def config(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored") / "config.toml"


def flow(config, changes=None, **options):
    return awrax.run(config, overrides=changes, **options)["qtot"].load()


def assert_kept(found, name):
    np.testing.assert_allclose(found, FLOWS[name], atol=1e-3, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_stored_fit_keeps_its_flows(config, name):
    inputs = {k: v for k, v in CASES[name].items() if k.startswith("inputs.")}
    assert_kept(flow(config, inputs | {"model.parameters": name}), name)


def test_fields_keep_their_flows_without_their_json(config):
    assert_kept(flow(config, {"model.parameters": "sets/parameters.nc"}), "sets")
    fields = xr.load_dataset(config.parent / "sets/parameters.nc")
    assert_kept(flow(config, parameters=fields), "sets")


def test_each_member_of_an_ensemble_keeps_its_own_edition(config, caplog):
    members, corrected = flow(config, {"model.parameters": ["global", {}]}), flow(config)
    assert_kept(members[0], "global")
    np.testing.assert_allclose(members[1], corrected, atol=1e-3)
    assert abs(corrected - FLOWS["published"]).max() > 0.1
    assert "beside a fit of edition 1" in caplog.text


def test_the_upgrade_note_keeps_hand_written_parameters(config):
    assert_kept(flow(config, {"model.edition": 1}), "published")
    larger = {"slope_coeff": 100 * default_parameters()["slope_coeff"]}
    assert_kept(flow(config, parameters=larger), "published")


@pytest.mark.slow
def test_a_run_is_extended_in_the_edition_that_it_was_begun_in(config, caplog):
    changes = CASES["report"] | {
        "inputs.landscape": CASES["constants"]["inputs.landscape"],
        "output": {"path": "begun.nc", "variables": ["qtot"]},
    }
    with pytest.raises(awrax.AwraxError, match="config has changed"):
        flow(config, changes | {"model.edition": 2}, resume=True)
    flow(config, changes | {"period.end": "2001-06-30"}, resume=True)
    assert_kept(flow(config, changes, resume=True), "begun")
    assert "begun in edition 1" in caplog.text
    assert abs(flow(config, changes, overwrite=True) - FLOWS["begun"]).max() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["report", "mapping"])
def test_an_unfinished_fit_ends_where_it_would_have(config, name):
    folder = f"{name}_begun"
    awrax.calibrate(config, overrides=CASES[name] | {"output.path": folder}, resume=True)
    assert json.loads((config.parent / folder / "parameters.json").read_text())["edition"] == 1
    np.testing.assert_allclose(flow(config, {"model.parameters": folder}), FLOWS[name], atol=0.01)


def test_a_later_edition_is_refused(config):
    path = config.parent / "global/parameters.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"edition": 3}))
    with pytest.raises(awrax.AwraxError, match="edition 3 of the model; upgrade"):
        flow(config, {"model.parameters": "global"})
