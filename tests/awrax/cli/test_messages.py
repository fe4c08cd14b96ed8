"""What users are told: it is true, it is in awrax's own words, and its advice works."""

import json
import logging
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import xarray as xr

import awrax
from awrax.base.errors import AwraxError
from awrax.inputs.job import open_config
from awrax.inputs.parameters.free import free_parameters
from awrax.settings.config import load_config
from awrax.settings.idle import warn_of_idle_keys
from tests.cases import TESTS

TUNED = TESTS / "stored/6762378/tuned"
SITE = {
    "inputs": {"forcing": str(TUNED / "weather"), "sites": str(TUNED / "sites.csv")},
    "period": {"end": "2002-07-31"},
}
PRETRAINED = SITE | {"model": {"parameters": "pretrained"}}
FLOW = {"calibration.streamflow": str(TUNED / "flow.csv")}


@pytest.fixture
def said(caplog):
    caplog.set_level(logging.INFO, "awrax")
    return caplog


def test_a_name_that_the_font_lacks_and_an_unusable_cache_each_get_one_line(tmp_path):
    folder = shutil.copytree(TESTS / "fixtures/raw_messages", tmp_path / "case")
    own = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    own["XDG_CACHE_HOME"] = str(folder / "sites.csv" / "cache")  # nobody can write there
    lines = []
    for arguments in ["run", "config.toml"], ["report", "out.nc"]:
        done = subprocess.run(
            [sys.executable, "-m", "awrax", *arguments],
            cwd=folder, env=own, capture_output=True, text=True, check=True,
        )  # fmt: skip
        lines += done.stderr.splitlines()
    assert not [each for each in lines if ".py" in each or "Warning" in each or "jax" in each]
    assert sum("font lacks some letters, such as 河" in each for each in lines) == 1
    page = (folder / "out-report/report.html").read_text("utf-8")
    assert "<td>Parameters</td><td>pretrained-1</td>" in page


def test_a_file_that_is_cut_short_is_not_blamed_on_hdf(project):
    path = project.folder / "forcing.nc"
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(AwraxError, match=r"forcing\.nc: .*damaged or cut short") as raised:
        project.run()
    assert "HDF" not in str(raised.value)


@pytest.mark.slow
def test_a_fit_that_adds_rain_says_so_and_can_be_forbidden_to(tmp_path, said):
    wetter = awrax.run(PRETRAINED, overrides={"model.overrides.precip_scale": 1.4})["qtot"]
    settings = {"calibration.steps": 12, "output.path": str(tmp_path)}
    fit = awrax.calibrate(PRETRAINED, streamflow=wetter, overrides=settings)
    scale = fit["parameters"].sel(parameter="precip_scale").item()
    assert scale > 1.05
    page = (tmp_path / "report.html").read_text()
    for text in said.text, page, (tmp_path / "summary.json").read_text():
        assert f"the fit adds {scale - 1:.0%} to the precipitation" in text
        assert "as deep_loss" in text
    assert "<td>mm d-1</td>" in page
    assert "Physics v5" not in page
    assert "that moved most):" in said.text

    runs = {"model.parameters": str(tmp_path), "output.variables": ["precip", "precip_correction"]}
    totals = awrax.run(SITE, overrides=runs).sum()
    given = totals["precip"].item()
    assert totals["precip_correction"].item() / given == pytest.approx(scale - 1, rel=1e-3)
    awrax.run(SITE, overrides=runs | {"model.overrides.precip_scale": 0.9})
    assert f"precip_scale = 0.9 replaces {scale:.4g} ({tmp_path}), and does not" in said.text
    assert f"precipitation changes by {0.9 / scale - 1:+.0%}" in said.text

    assert "to forbid that, set model.overrides.precip_scale = 1" in said.text
    held = open_config("calibrate", PRETRAINED, {"model.overrides.precip_scale": 1})
    assert {each.name for each in free_parameters(held)} == {*fit["parameter"].values} - {
        "precip_scale"
    }


@pytest.mark.slow
def test_a_gr4j_fit_gives_units_and_its_exchange_and_blames_one_key(said):
    settings = FLOW | {
        "calibration.model": "gr4j", "calibration.start_from": "pretrained",
        "calibration.starts": 2, "calibration.steps": 4,
        "calibration.bounds": {"x2": [0.5, 1]}, "inputs.landscape": {},
    }  # fmt: skip
    x1, x2 = awrax.calibrate(SITE, overrides=settings)["parameters"].values[:2]
    assert f"x1 = {x1:.4g} mm\n" in said.text
    assert f"The fit adds water by groundwater exchange (x2 = {x2:.3g} mm/d)" in said.text
    assert "calibration.start_from has no effect" in said.text
    assert "starts" not in said.text


@pytest.mark.slow
def test_a_spin_up_that_is_too_short_is_not_called_unset(said):
    settings = FLOW | {
        "calibration.free": ["K_gw_scale"], "calibration.bounds": {"K_gw_scale": [0.01, 0.02]},
        "calibration.starts": 1, "calibration.steps": 1, "spinup.years": 1, "inputs.landscape": {},
    }  # fmt: skip
    awrax.calibrate(SITE, overrides=settings)
    assert "raise spinup.years above 1" in said.text
    assert "set spinup.years" not in said.text


def test_starts_have_no_effect_on_fine_tuning_however_it_is_asked_for():
    settings = load_config(PRETRAINED, FLOW | {"calibration.starts": 2}).settings
    (warning,) = warn_of_idle_keys(settings, "config", "calibrate")
    assert "calibration.starts has no effect in fine-tuning" in warning


def test_an_override_says_what_it_replaces(said):
    awrax.run(PRETRAINED, overrides={"model.overrides.lag_days": 2}, dry_run=True)
    old = awrax.open_model(PRETRAINED).parameters["lag_days"]
    assert f"lag_days = 2 d replaces {old:.4g} (pretrained-1)" in said.text


@pytest.mark.parametrize("parameters", ["pretrained", None])
@pytest.mark.parametrize(("second", "where"), [("0.5", ","), ("", " at 1 of 2 sites,")])
def test_a_constant_that_a_column_outranks_says_so(tmp_path, said, parameters, second, where):
    sites = tmp_path / "sites.csv"
    sites.write_text(f"id,latitude,f_tree,slope\na,-35,0.2,3\nb,-35,{second},4\n")
    settings = {
        "model.parameters": parameters, "inputs.landscape.f_tree": 0.9, "inputs.sites": str(sites),
        "inputs.forcing": str(TESTS / "fixtures/ended_site_state/weather"),
    }  # fmt: skip
    awrax.run(overrides=settings, dry_run=True)
    assert f"inputs.landscape: f_tree has no effect{where} because" in said.text


def test_warming_leaves_a_given_pet_alone_and_the_run_says_so(said):
    weather = xr.load_dataset(TESTS / "stored/6762378/pretrained/weather.nc").drop_vars("solar")
    config = {"model": {"parameters": "pretrained"}}
    awrax.run(config, forcing=weather[["precip", "pet"]], dry_run=True)
    awrax.run(config, forcing=weather.drop_vars("pet"), dry_run=True)
    assert "warming" not in said.text
    model = awrax.open_model(config, forcing=weather)
    assert "so warming does not raise it" in said.text
    warmer = {name: model.forcing[name] + 3 for name in ("tmin", "tmax")}
    e0 = model.simulate(["e0"], forcing=warmer).outputs["e0"]
    np.testing.assert_allclose(e0, weather["pet"] * model.parameters["pet_scale"], rtol=1e-6)


@pytest.mark.slow
def test_pretrained_and_gr4j_are_scored_on_the_same_days(tmp_path):
    fit = {"awrax_format": 3, "edition": 2, "physics": "gr4j", "parameters": {"x1": 300}}
    (tmp_path / "gr4j.json").write_text(json.dumps(fit))
    settings = FLOW | {"inputs.landscape": {}, "output.path": str(tmp_path / "out")}
    runs = {"evaluation.runs": {"Pretrained": "pretrained", "GR4J": str(tmp_path / "gr4j.json")}}
    both = awrax.evaluate(SITE, overrides=settings | runs)
    assert both["simulated_streamflow"].notnull().all()
    later = FLOW | {"calibration.score_from": str(both["time"].values[0])[:10]}
    alone = awrax.evaluate(PRETRAINED, overrides=later)
    assert alone["run"].item() == "pretrained-1"
    assert both["nse_daily"].sel(run="Pretrained").item() == pytest.approx(
        alone["nse_daily"].item()
    )


def test_a_crs_that_a_dem_needs_is_not_called_idle(tmp_path, said):
    config = awrax.example("rivers", tmp_path)
    with rasterio.open(tmp_path / "dem.tif") as dem:
        profile, heights = dem.profile | {"crs": None}, dem.read()
    with rasterio.open(tmp_path / "dem.tif", "w", **profile) as dem:
        dem.write(heights)
    with pytest.raises(AwraxError, match=r"set inputs\.crs"):
        awrax.run(config, dry_run=True)
    awrax.run(config, overrides={"inputs.crs": "EPSG:4326"}, dry_run=True)
    assert "inputs.crs" not in said.text


def test_gdal_finds_the_crs_of_every_map(project):
    project.run(output__path="out.nc", output__state="state.nc", period__end="2003-07-31")
    awrax.report(project.folder / "out.nc")
    for name in "out.nc", "state.nc", "out-report/maps.nc":
        with rasterio.open(f'netcdf:"{project.folder / name}":sg') as raster:
            assert raster.crs.to_epsg() == 4326, name
