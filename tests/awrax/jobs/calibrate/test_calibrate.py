"""Twin experiments on synthetic catchments, where the answer is known."""

import json
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import distributed
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

import awrax
from awrax import AwraxError
from awrax.engine.scheduler import open_scheduler
from awrax.gauges.problems import open_problem
from awrax.gauges.study import Given, open_study
from awrax.inputs.parameters.free import free_parameters
from awrax.settings.config import load_config
from awrax.synthetic.catchments import TRUE_PARAMETERS
from awrax.synthetic.region import SyntheticRegion
from awrax_calibration import f_score, nse
from tests.cases import OUTPUTS, SHARED, TESTS
from tests.cf import LUMPED_EXCEPTIONS, assert_follows_cf
from tests.projects import LOOPBACK_CLUSTER, SLOPE_COEFF, sabotaged

QUICK = {
    "calibration.free": list(TRUE_PARAMETERS),
    "calibration.starts": 4,
    "calibration.steps": 60,
}


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return awrax.example("calibrate", tmp_path_factory.mktemp("example")).parent


@pytest.fixture
def config(example, tmp_path):
    shutil.copytree(example, tmp_path, dirs_exist_ok=True)
    return tmp_path / "config.toml"


def true_run(config, **parameters):
    changes = {"output.path": None, "period.start": "2001-01-01"}
    return awrax.run(config, parameters=TRUE_PARAMETERS | parameters, overrides=changes)


@pytest.mark.slow
def test_a_twin_experiment_with_every_usual_parameter_free(config):
    flow = true_run(config)["qtot"]
    fit = awrax.calibrate(config, streamflow=flow, overrides={"calibration.gauges": None})
    assert fit.nse_daily.min() > 0.99
    assert fit.objective > 0.995
    found = fit.parameters.to_series()
    # The stream store's two parameters trade off, so only the rate that they give is identifiable.
    rate = found["K_rout_int"] + 4 * found["K_rout_scale"]
    assert rate == pytest.approx(0.9 + 4 * 0.0508, rel=0.05)
    assert found["Pref_gridscale"] == pytest.approx(0.4, rel=0.1)


@pytest.mark.slow
def test_a_fit_recovers_known_parameters_and_its_folder_runs(config):
    fit = awrax.calibrate(config, overrides=QUICK)
    assert fit.parameters.to_series().to_dict() == pytest.approx(TRUE_PARAMETERS, rel=0.1)
    out = config.parent / "out"
    scores = pd.read_csv(out / "scores.csv", dtype={"catchment": str})
    assert list(scores.catchment) == ["001", "003", "004", "006", "008"]
    exact = np.percentile(scores.f, [25, 50, 75, 100]).mean()
    assert json.loads((out / "summary.json").read_text())["objective"] == pytest.approx(
        exact, abs=1e-5
    )
    assert "Synthetic weather" in (out / "report.html").read_text()
    for how in {"overrides": {"model.parameters": "out"}}, {"parameters": fit.parameters}:
        how["overrides"] = how.get("overrides", {}) | {"output.path": None}
        flow = awrax.run(config, **how).qtot.sel(time=fit.time, catchment=fit.catchment)
        np.testing.assert_allclose(flow, fit.simulated_streamflow, rtol=1e-3, atol=1e-3)
    with pytest.raises(AwraxError, match="already holds results"):
        awrax.calibrate(config, overrides=QUICK)


@pytest.mark.slow
@pytest.mark.parametrize("sets", ["region", "catchment"])
def test_each_set_finds_its_own_parameter(config, sets):
    ids = [f"{number:03}" for number in range(1, 9)]
    truth = xr.DataArray([0.3] * 4 + [1.5] * 4, {"catchment": ids})
    rows = "".join(f"{gauge},{'west' if gauge < '005' else '=east'}\n" for gauge in ids)
    (config.parent / "regions.csv").write_text(f"Gauge,Region\n{rows}")
    flow = true_run(config, K_rout_int=truth)["qtot"]
    changes = QUICK | {"calibration.sets": sets, "calibration.regions": "regions.csv"}
    fit = awrax.calibrate(config, streamflow=flow, overrides=changes)
    found = fit.parameters.sel(parameter="K_rout_int", set=fit.parameter_set)
    np.testing.assert_allclose(found, truth.sel(catchment=fit.catchment), rtol=0.05)
    assert_follows_cf(config.parent / "out/parameters.nc", LUMPED_EXCEPTIONS)

    fitted = {"model.parameters": "out", "output.path": None}
    rerun = awrax.run(config, overrides=fitted | {"region.catchments": ["001", "008"]})
    expected = fit.simulated_streamflow.sel(catchment=rerun.catchment)
    np.testing.assert_allclose(rerun.qtot.sel(time=fit.time), expected, rtol=1e-3, atol=1e-3)
    held_out = changes | fitted | {"evaluation.validation": "validation.txt"}
    if sets == "region":
        assert awrax.evaluate(config, streamflow=flow, overrides=held_out).nse_daily.min() > 0.98
        assert ",'=east" in (config.parent / "out/scores.csv").read_text()
    else:
        with pytest.raises(AwraxError, match="has no set for catchment 002"):
            awrax.evaluate(config, streamflow=flow, overrides=held_out)


@pytest.mark.slow
def test_a_users_own_score_is_maximised_and_unusable_gauges_are_named(config):
    def closeness_to_double(simulated, observed, month):
        return nse(simulated["streamflow"], 2 * observed["streamflow"])

    flow = true_run(config)["qtot"] / 2
    flow.loc[{"catchment": "002"}], flow.loc[{"catchment": "005"}] = 0, np.nan
    flow.loc[{"catchment": "007"}] = 1.5
    flow.loc[{"catchment": "008"}] *= 20
    changes = QUICK | {"calibration.gauges": None, "calibration.bounds": {"K_rout_int": [0.1, 0.8]}}
    fit = awrax.calibrate(config, streamflow=flow, score=closeness_to_double, overrides=changes)
    assert fit.bias.median() == pytest.approx(1, abs=0.1)
    for text in "002 is left out", "005 is left out", "007 is left out", "upper bound: K_rout_int":
        assert text in fit.warnings
    assert fit.warnings.count("more flow than rain") == 1


@pytest.mark.slow
def test_a_short_spin_up_is_warned_of(config):
    early = {"calibration.steps": 4, "calibration.score_from": "2001-01-01", "output.path": None}
    assert "spin-up is too short" in awrax.calibrate(config, overrides=QUICK | early).warnings
    assert (
        "spin-up"
        not in awrax.calibrate(config, overrides=QUICK | early | {"spinup.years": 20}).warnings
    )


@pytest.mark.slow
def test_a_killed_fit_resumes_to_the_same_result_and_a_cluster_agrees(config):
    flags = [word for key, value in QUICK.items() for word in ("--set", f"{key}={value}")]
    launcher = sabotaged(
        "checkpoint",
        30,
        setup="import awrax.store.training as f; f.SECONDS_BETWEEN_CHECKPOINTS = 0",
    )
    command = [sys.executable, *launcher, "calibrate", str(config), *flags]
    assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    assert not (config.parent / "out/summary.json").exists()
    with pytest.raises(AwraxError, match=r"the config has changed: calibration\.seed"):
        awrax.calibrate(config, overrides=QUICK | {"calibration.seed": 1}, resume=True)
    resumed = awrax.calibrate(config, overrides=QUICK, resume=True)
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **LOOPBACK_CLUSTER) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        whole = awrax.calibrate(config, overrides=QUICK, overwrite=True, scheduler=client)
    xr.testing.assert_equal(resumed, whole)


@pytest.mark.slow
def test_gr4j_is_calibrated_and_evaluated_beside_awral(config):
    gr4j = {"calibration.model": "gr4j", "calibration.starts": 4, "output.path": "gr4j"}
    fit = awrax.calibrate(config, overrides=gr4j)
    assert list(fit.parameter) == ["x1", "x2", "x3", "x4"]
    other = config.read_text().replace("calibration.txt", "validation.txt")
    (config.parent / "other.toml").write_text(other)
    runs = {"Known": TRUE_PARAMETERS, "GR4J $1$": "gr4j"}
    result = awrax.evaluate(
        config, overrides={"evaluation.runs": runs, "evaluation.validation": "other.toml"}
    )
    np.testing.assert_allclose(
        result.f.sel(run="GR4J $1$", catchment=fit.catchment), fit.f, atol=1e-4
    )
    medians = pd.read_csv(config.parent / "out/medians.csv").set_index(["run", "subset"])
    validation = result.f.sel(catchment=["002", "005", "007"]).median("catchment")
    np.testing.assert_allclose(medians.f[:, "validation"], validation, atol=1e-5)
    assert validation[0] > 0.95 > validation[1] > 0
    stored = {"model.parameters": "gr4j", "output.path": None}
    assert awrax.run(config, overrides=stored).attrs["physics"] == "gr4j"
    with pytest.raises(AwraxError, match="was fitted for gr4j"):
        awrax.run(config, overrides=stored | {"model.physics": "v5"})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"calibration.free": "K_gw_scal"}, "did you mean"),
        ({"calibration.bounds": {"ne_scale": [-1, 1]}}, "ne_scale is -1, outside its range"),
        ({"calibration.bounds": {"RD_hruDR": [1, 2]}}, "RD_hruDR must be free"),
        ({"calibration.streamflow": None}, "streamflow: is required"),
        ({"calibration.targets": "et"}, "et has no observations"),
        ({"calibration.sets": "region"}, "regions: is required"),
        ({"calibration.score_from": "1990-01-01"}, "is outside the period"),
        ({"calibration.score_from": "2004-12-01"}, "no gauge can be scored"),
        ({"calibration.gauges": "config.toml"}, "has no gauge"),
        ({"output.path": "."}, "holds files that calibrate did not write"),
    ],
)
def test_bad_settings_are_refused(config, change, message):
    with pytest.raises(AwraxError, match=message):
        awrax.calibrate(config, overrides=change, overwrite=True)


def test_validation_gauges_must_be_held_out(config):
    with pytest.raises(AwraxError, match="is also a calibration gauge"):
        awrax.evaluate(config, overrides={"evaluation.validation": "calibration.txt"})


@pytest.mark.parametrize("release", sorted((TESTS / "stored").glob("format*/fit")))
def test_a_fit_that_an_earlier_release_stored_still_runs(config, release):
    shutil.copytree(release, config.parent / "out")
    flow = awrax.run(config, overrides={"model.parameters": "out", "output.path": None}).qtot
    least = {"format1": 0.98, "format2": 0.9}  # the second is a mapping, trained briefly
    assert nse(flow.values, true_run(config).qtot.values).min() > least[release.parent.name]


class Gridded:
    """Seven catchments on a grid, of which the first three overlap."""

    def __init__(self, folder):
        region = SyntheticRegion.of_size(12, 20)
        self.inputs = {
            "landscape": region.landscape(),
            "forcing": region.weather(pd.date_range("2001-01-01", periods=500)),
        }
        self.run = awrax.run({"output": {"variables": list(OUTPUTS)}}, **self.inputs)
        corners = [(0, 0), (1, 1), (2, 2), (0, 8), (4, 12), (8, 2), (8, 9)]
        self.cells = pd.DataFrame(
            [
                (f"0{gauge}", -34 - 0.05 * (y + dy), 148 + 0.05 * (x + dx), 1.0 + dx + 3 * dy)
                for gauge, (y, x) in enumerate(corners)
                for dy, dx in np.ndindex(3, 4)
            ],
            columns=["gauge", "latitude", "longitude", "area_km2"],
        ).round(2)
        self.cells.to_csv(folder / "cells.csv", index=False)
        self.settings = {
            "calibration": {"catchments": folder / "cells.csv", "score_from": "2001-02-01"}
        }
        self.flow = 1.3 * self.mean(self.run.qtot).roll(time=1)

    def mean(self, field):
        rows = self.cells.to_xarray()
        weighted = field.sel(latitude=rows.latitude, longitude=rows.longitude) * rows.area_km2
        means = weighted.groupby(rows.gauge).sum() / rows.area_km2.groupby(rows.gauge).sum()
        return means.rename(gauge="catchment").transpose("time", ...).drop_attrs()

    @contextmanager
    def problem(self, changes):
        config = load_config(self.settings, changes).for_calibration()
        observed = {
            "streamflow": self.flow,
            "et": self.mean(self.run.e0),
            "soil_moisture": self.mean(self.run.ss),
        }
        study = open_study(config, Given(*self.inputs.values(), None, observed), observed)
        with (
            open_scheduler(config) as workers,
            open_problem(
                study,
                study.groups("global"),
                free_parameters(config),
                f_score,
                workers,
                None,
                False,
            ) as problem,
        ):
            yield problem


@pytest.fixture(scope="module")
def gridded(tmp_path_factory):
    return Gridded(tmp_path_factory.mktemp("gridded"))


@pytest.mark.slow
def test_catchment_series_are_area_weighted_means_of_a_run(gridded):
    soil = gridded.mean(gridded.run.s0 + 8 / 9 * gridded.run.ss)
    et = gridded.mean(gridded.run.etot)
    observed = {"streamflow": gridded.flow, "et": 2 * et, "soil_moisture": soil / 900}
    result = awrax.evaluate(
        gridded.settings, **gridded.inputs, **observed, overrides={"calibration.soil_depth": 0.9}
    ).isel(run=0)
    for name, expected in {
        "streamflow": gridded.mean(gridded.run.qtot),
        "et": et,
        "soil_moisture": soil,
    }.items():
        np.testing.assert_allclose(
            result[f"simulated_{name}"], expected.sel(time=result.time), rtol=1e-3, atol=1e-3
        )
    np.testing.assert_allclose([result.r_et, result.r_soil_moisture], 1, atol=1e-5)


@pytest.mark.slow
def test_the_batched_gradient_is_exact_and_shared_cells_run_once(gridded, monkeypatch):
    monkeypatch.setattr("awrax.gauges.problems.CPU_BLOCK", 4)
    monkeypatch.setattr("awrax.gauges.blocks.WEATHER_IN_MEMORY", 0)
    position = np.random.default_rng(0).uniform(0.3, 0.7, (1, 1, 21))
    with gridded.problem({"model.precision": "float64"}) as problem:
        assert len(problem.batches) == 5
        simulated = sum(
            np.count_nonzero(load().weights.any(axis=1))
            for b in problem.batches
            for load in b.blocks
        )
        assert (
            simulated
            == len(gridded.cells.drop_duplicates(["latitude", "longitude"]))
            < len(gridded.cells)
        )
        nudges = 1e-6 * np.eye(21)[:, np.newaxis]
        above, below = (problem.scores(position + sign * nudges) for sign in (1, -1))
        for smoothing in 0.0, 0.1:
            expected = (
                problem.objective(above, smoothing) - problem.objective(below, smoothing)
            ) / 2e-6
            found = problem.gradient(position, smoothing)[1]
            np.testing.assert_allclose(found.ravel(), expected.ravel(), rtol=1e-3, atol=1e-6)


def test_polygons_give_exact_overlap_areas(gridded, tmp_path):
    outline = shapely.Polygon([(148.11, -34.06), (148.43, -34.13), (148.27, -34.41)])
    feature = {
        "type": "Feature",
        "properties": {"StationID": "00"},
        "geometry": outline.__geo_interface__,
    }
    (tmp_path / "a.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [feature]})
    )
    config = load_config(gridded.settings, {"calibration.catchments": tmp_path / "a.geojson"})
    study = open_study(
        config, Given(*gridded.inputs.values(), None, {"streamflow": gridded.flow}), ["streamflow"]
    )
    sphere = pyproj.Geod(a=6371.0072, f=0)
    latitude, longitude = (
        study.job.domain.per_cell(dim)[study.cells.cell] for dim in ("latitude", "longitude")
    )
    boxes = shapely.box(longitude - 0.025, latitude - 0.025, longitude + 0.025, latitude + 0.025)
    parts = shapely.segmentize([outline, *shapely.intersection(boxes, outline)], 0.001)
    whole, *expected = (abs(sphere.geometry_area_perimeter(part)[0]) for part in parts)
    np.testing.assert_allclose(study.cells.area, expected, atol=2e-3)
    assert study.cells.area.sum() == pytest.approx(whole, rel=1e-5)


@pytest.mark.slow
@pytest.mark.realdata
def test_the_bureaus_catchment_files_give_the_scores_of_its_own_flows():
    bom = SHARED / "data/bom"
    result = awrax.evaluate({
        "inputs": {"landscape": bom / "landscape.nc", "forcing": bom / "forcing"},
        # The Bureau's flows were made with the slopes as they stand, though labelled percent.
        "model": {"parameters": {"slope_coeff": SLOPE_COEFF}},
        "calibration": {"streamflow": bom / "q_obs.csv", "catchments": bom / "catchment_cells.csv"},
    }).isel(run=0)  # fmt: skip
    flows = xr.load_dataset(bom / "expected.nc").qtot.set_index(cell=["latitude", "longitude"])
    flows = (
        flows.sel(time=result.time).to_pandas().rename(columns=lambda degrees: round(degrees, 2))
    )
    observed = pd.read_csv(bom / "q_obs.csv", index_col=0, parse_dates=True)
    for gauge, cells in pd.read_csv(bom / "catchment_cells.csv").groupby("gauge"):
        own = flows[list(zip(cells.latitude, cells.longitude, strict=True))]
        error = own @ (cells.area_km2 / cells.area_km2.sum()).to_numpy() - observed[str(gauge)]
        seen = observed[str(gauge)][error.dropna().index]
        expected = 1 - (error**2).sum() / ((seen - seen.mean()) ** 2).sum()
        assert result.nse_daily.sel(catchment=str(gauge)) == pytest.approx(expected, abs=1e-3)
