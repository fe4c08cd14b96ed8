"""Routed runs, fits and reports, on one small synthetic grid."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import awrax
from awrax import AwraxError, plot
from awrax.engine.scheduler import open_scheduler
from awrax.gauges.problems import open_problem
from awrax.gauges.study import Given, open_study
from awrax.inputs.grids.geometry import EARTH_RADIUS
from awrax.settings.config import load_config
from awrax_calibration.objectives import SCORES
from awrax_calibration.space import Bounded
from tests.basins import Gridded, lumped
from tests.cf import LUMPED_EXCEPTIONS, assert_follows_cf
from tests.projects import LOOPBACK_CLUSTER, assert_same_bits

pytestmark = pytest.mark.slow
DAYS = pd.date_range("2001-01-01", "2001-12-31")
WRITTEN = ["qtot", "balance_error", "discharge", "river_storage"]
TRUTH = {"celerity_scale": 0.3, "K_rout_int": 1.2}


def basin_in(folder):
    basin = Gridded(folder, DAYS)
    basin.config["routing"] |= {"celerity": 0.5, "steps_per_day": 4}
    basin.config["output"] = {"variables": WRITTEN}
    basin.config["spinup"] = {"years": 1}
    return basin


@pytest.fixture
def basin(tmp_path):
    return basin_in(tmp_path)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return basin_in(tmp_path_factory.mktemp("plain")).run(parameters=TRUTH)


@pytest.fixture
def gauged(basin, plain):
    flow = plain.gauge_discharge.to_pandas().add_suffix(" (m3/s)")
    flow.to_csv(basin.folder / "flow.csv")
    basin.config["calibration"] = {"streamflow": basin.folder / "flow.csv", "score": "nse"}
    del basin.config["output"]
    return basin


def cell_area(result):
    """In m2."""
    side = np.radians(0.05)
    return (
        (1000 * EARTH_RADIUS) ** 2
        * side
        * 2
        * np.sin(side / 2)
        * np.cos(np.radians(result.latitude))
    )


def test_the_land_is_unchanged_and_the_river_balances(basin, plain):
    del basin.config["routing"]
    land = basin.run(parameters={"K_rout_int": 1.2}, output__variables=WRITTEN[:2])
    np.testing.assert_array_equal(land.qtot, plain.qtot)
    assert abs(plain.balance_error - land.balance_error).max() < 1e-9
    assert plain.gauge_discharge.dims == ("time", "gauge")
    assert (plain.discharge.notnull() == plain.qtot.notnull()).all()
    assert plain.discharge.min() >= 0


def test_tiling_threads_resuming_and_a_saved_state_change_no_bit(basin, plain):
    basin.config["model"] = {"parameters": TRUTH}
    assert_same_bits(basin.run(compute__tile=3, compute__days=37, compute__threads=1), plain)
    path, state = basin.folder / "out.nc", basin.folder / "state.nc"
    basin.run(output__path=path, period__end="2001-02-10", output__state=state)
    with pytest.raises(AwraxError, match=r"changed: .*routing\.steps_per_day"):
        basin.run(output__path=path, resume=True, routing__steps_per_day=5)
    later = basin.run(inputs__state=state, spinup__years=0)
    assert_same_bits(later, plain.sel(time=slice("2001-02-11", None)))
    assert_same_bits(basin.run(output__path=path, resume=True), plain)
    assert_follows_cf(path, LUMPED_EXCEPTIONS)


def test_months_are_means_whatever_the_cuts(basin, plain):
    options = {"parameters": TRUTH, "output__frequency": "monthly"}
    whole, path = basin.run(**options), basin.folder / "out.zarr"
    for name, how in {"qtot": "sum", "discharge": "mean", "gauge_discharge": "mean"}.items():
        expected = getattr(plain[name].resample(time="MS"), how)(skipna=False)
        np.testing.assert_allclose(whole[name], expected, rtol=1e-5)
    basin.run(output__path=path, period__end="2001-03-17", compute__tile=4, **options)
    assert_same_bits(basin.run(output__path=path, resume=True, compute__days=20, **options), whole)


def test_an_ensemble_on_a_cluster_and_its_stored_runoff_match_single_runs(basin, plain):
    path, sets = basin.folder / "out.zarr", [TRUTH | {"celerity_scale": 1}, TRUTH]
    with (
        LocalCluster(
            n_workers=1, processes=False, protocol="tcp://", **LOOPBACK_CLUSTER
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        both = basin.run(model__parameters=sets, output__path=path, scheduler=client)
    np.testing.assert_array_equal(both.discharge[1], plain.discharge)
    assert abs(both.gauge_discharge[0] - plain.gauge_discharge).max() > 0.1
    del basin.config["inputs"], basin.config["output"], basin.config["spinup"]
    alone = basin.run(routing__runoff=path, model__parameters=sets)
    assert set(alone) == {"discharge", "gauge_discharge"}
    np.testing.assert_allclose(alone.discharge[:, 60:], both.discharge[:, 60:], rtol=1e-6)


@pytest.mark.parametrize("lateral", [{}, {"lateral": True, "transmissivity": 100}])
def test_losses_reach_the_aquifer_after_their_delay(basin, lateral):
    basin.config["routing"] |= {"losses": "recharge", "recharge_delay": 7}
    basin.config |= {"groundwater": lateral, "period": {"end": "2001-02-28"}, "spinup": {}}
    basin.config["output"]["variables"] = ["river_recharge", "transmission_loss", "balance_error"]
    result = basin.run(parameters={"loss_rate": 0.02})
    depth = result.transmission_loss * 86_400e3 / cell_area(result)
    assert depth.max() > 0.1
    np.testing.assert_allclose(result.river_recharge[7:], depth[:-7], rtol=1e-5)
    assert abs(result.balance_error).max() < 0.01
    cut = basin.run(parameters={"loss_rate": 0.02}, compute__days=3, compute__tile=4)
    assert_same_bits(cut, result)


def test_a_fit_at_nested_gauges_finds_the_wave_speed_and_serves_a_run(gauged, plain):
    out = gauged.folder / "fit"
    settings = {
        "calibration__free": list(TRUTH),
        "calibration__starts": 2,
        "calibration__steps": 50,
    }
    fit = gauged.do(awrax.calibrate, output__path=out, **settings)
    np.testing.assert_allclose(fit["parameters"], list(TRUTH.values()), rtol=0.03)
    assert fit.nse_daily.min() > 0.999
    summary = json.loads((out / "summary.json").read_text())
    assert summary["cells"] <= plain.qtot[0].count()
    assert "Rivers" in (out / "report.html").read_text()
    flow = gauged.run(model__parameters=out, output__variables=WRITTEN).gauge_discharge
    area = [each["area"] for each in gauged.config["routing"]["gauges"]]
    np.testing.assert_allclose(fit.simulated_streamflow, flow * 86.4 / area, rtol=1e-3, atol=1e-6)
    with pytest.raises(AwraxError, match="gauges that share land cannot have different sets"):
        gauged.do(awrax.calibrate, calibration__sets="catchment", **settings)


def test_nested_gauges_are_scored_by_their_monthly_volumes(gauged, plain):
    volumes = 86.4 * plain.gauge_discharge.to_pandas().resample("MS").sum()
    volumes.add_suffix(" (ML/month)").to_csv(gauged.folder / "flow.csv")
    out = gauged.folder / "scores"
    del gauged.config["calibration"]["score"]
    scores = gauged.do(awrax.evaluate, model__parameters=TRUTH, output__path=out)
    np.testing.assert_allclose(scores.nse_monthly, 1, atol=1e-5)
    assert "Rivers" in (out / "report.html").read_text()


def test_the_gradient_from_each_cell_to_the_gauges_matches_finite_differences(gauged):
    config = load_config(gauged.config, {"model.precision": "float64"}).for_calibration()
    study = open_study(config, Given(None, None, None, {}), ["streamflow"])
    free = Bounded("celerity_scale", 0.25, 4), Bounded("K_rout_int", 0.05, 3)
    random = np.random.default_rng(0)
    at, move = random.uniform(0.2, 0.6, (2, 1, study.job.domain.size, 2))
    with (
        open_scheduler(config) as workers,
        open_problem(study, study.groups("global"), free, SCORES["nse"], workers, None, False) as p,
    ):
        scores, gradient = p.by_cell().mean_gradient(at, np.ones((1, 3), bool))
        for only in np.eye(2):
            up, down = (
                p.by_cell().scores(at + side * only * move).mean() for side in (1e-6, -1e-6)
            )
            assert (gradient * only * move).sum() == pytest.approx((up - down) / 2e-6, rel=1e-4)
    assert scores.min() > 0


def test_local_tuning_with_no_landscape_varies_in_space_and_serves_a_run(gauged):
    del gauged.config["inputs"]["landscape"]
    out, free = gauged.folder / "fit", ["precip_scale", "celerity_scale"]
    fit = gauged.do(
        awrax.calibrate, output__path=out, calibration__start_from="pretrained",
        calibration__local_km=10, calibration__steps=20, calibration__free=free,
    )  # fmt: skip
    assert fit.score.mean() > fit.first_score.mean()
    result = gauged.run(model__parameters=out, output__variables=["gauge_discharge"])
    assert fit.local_shift.std("knot").min() > 0.01
    area = [each["area"] for each in gauged.config["routing"]["gauges"]]
    flow = result.gauge_discharge * 86.4 / area
    np.testing.assert_allclose(fit.simulated_streamflow, flow, rtol=1e-3)


def test_reports_show_rivers_and_gauges(plain, tmp_path):
    page = awrax.report(plain, tmp_path / "grid", progress=False).read_text()
    assert all(f">{heading}<" in page for heading in ("Rivers", "Gauges", "Maps"))
    table = pd.read_csv(tmp_path / "grid/gauges.csv", index_col="gauge")
    np.testing.assert_allclose(table.mean_m3s, plain.gauge_discharge.mean("time"), rtol=1e-5)
    (lines, _), mean = plot.rivers(plain).axes[0].collections, plain.discharge.mean("time")
    assert lines.get_array().max() == pytest.approx(mean.max().item(), rel=1e-5)
    assert len(plot.hydrographs(plain, "g1").axes) == 1
    with pytest.raises(AwraxError, match="unknown gauge 'g7'"):
        plot.hydrographs(plain, "g7")
    alone = lumped(tmp_path).run(output__path=tmp_path / "alone.zarr")
    assert isinstance(alone, xr.Dataset)
    assert ">Gauges<" in awrax.report(tmp_path / "alone.zarr", progress=False).read_text()


def test_a_routed_config_still_opens_as_a_model_of_the_land(basin):
    basin.config |= {"spinup": {}, "routing": basin.config["routing"] | {"losses": "recharge"}}
    model = awrax.open_model(basin.config, progress=False)
    assert jax.eval_shape(model.simulate).outputs["qtot"].shape == model.forcing["precip"].shape
