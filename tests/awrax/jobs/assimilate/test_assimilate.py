import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax.inputs.grids.domain import domain_of
from awrax.jobs.assimilate.geography import gaspari_cohn, knots_of
from tests.cases import SHARED
from tests.cf import assert_follows_cf
from tests.projects import assert_same_bits

SPRING = {"period.end": "2002-03-31", "output.path": None}


@pytest.fixture(scope="module", params=["enkf", "4dvar"])
def twin(request, tmp_path_factory):
    config = awrax.example(f"twin-{request.param}", tmp_path_factory.mktemp("twin"))
    return config, awrax.assimilate(config).load()


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return awrax.example("twin-enkf", tmp_path_factory.mktemp("filter"))


@pytest.mark.slow
def test_each_twin_halves_the_root_zone_error(twin):
    config, analysis = twin
    summary = json.loads((config.parent / "out/summary.json").read_text())
    truth = xr.load_dataarray(config.parent / "truth.nc")
    for key, run in (
        ("rmse_analysis", analysis),
        ("rmse_open_loop", awrax.run(config, overrides={"output.path": None})),
    ):
        assert summary[key] == pytest.approx(
            float(np.sqrt(((run.s0 + run.ss - truth) ** 2).mean())), rel=1e-3
        )
    assert summary["rmse_analysis"] < summary["rmse_open_loop"] / 2
    assert 0.7 < summary["observations"]["top_soil"]["innovation_deviation"] < 1.3
    assert "Synthetic" in (config.parent / "out/report.html").read_text()
    for name in "analysis.zarr", "state.nc":
        assert_follows_cf(config.parent / "out" / name)
    with pytest.raises(awrax.AwraxError, match="already holds results"):
        awrax.assimilate(config)


def test_increments_close_the_water_balance_and_stores_keep_their_range(twin):
    config, analysis = twin
    net = analysis.precip + analysis.increment - analysis.etot - analysis.qtot
    assert abs(analysis.storage.diff("time") - net).max() < 0.01
    assert abs(analysis.increment).max() > 1
    given = xr.load_dataset(config.parent / "forcing.nc").precip
    assert abs(analysis.precip - analysis.rain_increment - given).max() < 1e-3
    assert min(analysis[name].min() for name in ("s0", "ss", "sd")) >= 0


@pytest.mark.slow
def test_tiles_and_months_do_not_change_an_analysis(twin):
    config, analysis = twin
    monthly = awrax.assimilate(config, overrides=SPRING | {"output.frequency": "monthly"})
    spring = analysis.sel(time=slice("2002-03")).resample(time="MS")
    np.testing.assert_allclose(monthly.increment, spring.sum(min_count=1).increment, atol=1e-3)
    np.testing.assert_allclose(monthly.ss, spring.mean().ss, rtol=1e-5)
    assert_same_bits(
        awrax.assimilate(config, overrides=SPRING | {"compute.tile": 8}),
        analysis.sel(time=slice("2002-03")),
    )


@pytest.mark.slow
def test_a_forecast_and_a_later_analysis_start_from_an_analysis(twin):
    config, analysis = twin
    awrax.assimilate(config, overrides=SPRING | {"output.path": "first"})
    later = {"inputs.state": "first/state.nc", "period.end": "2002-04-30", "output.path": None}
    truth = xr.load_dataarray(config.parent / "truth.nc")
    for result in awrax.run(config, overrides=later), awrax.assimilate(config, overrides=later):
        assert str(result.time.values[0])[:10] == "2002-04-01"
        start = result.mean("member") if "member" in result.dims else result
        assert (
            abs(start.s0 + start.ss - truth).isel(time=0).mean()
            < 1.3 * abs(analysis.s0 + analysis.ss - truth).sel(time="2002-04-01").mean()
        )


def test_members_give_4dvar_a_spread_that_observations_narrow(tmp_path):
    config = awrax.example("twin-4dvar", tmp_path)
    seen = xr.load_dataarray(tmp_path / "top_soil.nc")
    west = seen.longitude < 148.3
    result = awrax.assimilate(
        config,
        observations={"top_soil": seen.where(west)},
        overrides=SPRING | {"assimilation.members": 4},
    )
    assert 0 < result.s0_spread.where(west).mean() < 0.7 * result.s0_spread.where(~west).mean()
    assert abs(result.increment.where(~west)).max() == 0


@pytest.mark.slow
def test_footprints_wells_catchments_and_an_operator_of_ones_own(config):
    """Monthly storage over coarse cells, a well, a gauge, and a new kind, in one filter."""
    folder, wanted = config.parent, ["storage", "head", "qtot", "s0"]
    wetter = xr.load_dataset(folder / "forcing.nc")
    truth = awrax.run(
        config,
        forcing=wetter.assign(precip=1.5 * wetter.precip),
        overrides={"output.path": None, "output.variables": wanted},
    )
    coarse = truth.storage.coarsen(latitude=5, longitude=7).mean().resample(time="MS").mean() / 10
    coarse.assign_attrs(units="cm").drop_encoding().to_netcdf(folder / "grace.nc")
    truth["head"][:, 2, 3].to_pandas()[::7].rename("=bore").to_csv(folder / "heads.csv")
    (folder / "bores.csv").write_text("id;lat;lon\n=bore;-34,11;148,16\n")
    truth.qtot[:, 8, :2].mean("longitude").to_pandas().rename("007").to_csv(folder / "flow.csv")
    (folder / "cells.csv").write_text("gauge,lat,lon,area\n007,-34.4,148,9\n007,-34.4,148.05,9\n")
    spoiled = np.sqrt(truth.s0).drop_attrs()
    spoiled[20, 0, 0], spoiled[21, 0, 0] = 99, 19
    sets = {
        "storage": {"files": "grace.nc", "error": 0.5, "average": "month"},
        "head": {"files": "heads.csv", "sites": "bores.csv", "error": 0.2},
        "streamflow": {
            "files": "flow.csv",
            "sites": "cells.csv",
            "relative_error": 0.2,
            "error": 0.02,
        },
        "root": {"error": "noise", "valid": [0, 20]},
    }
    changes = {
        "period.end": "2002-06-20",
        "assimilation.observations": sets,
        "assimilation.localisation": 8,
    }
    result = awrax.assimilate(
        config,
        observations={"root": xr.Dataset({"root": spoiled, "noise": 0 * spoiled + 0.3})},
        operators={"root": lambda outputs: outputs["s0"] ** 0.5},
        overrides=changes | {"assimilation.correlation_length": 30, "output.path": "mixed"},
    )
    found = json.loads(result.summary)["observations"]
    assert [found[name]["used"] for name in ("storage", "head", "streamflow")] == [4 * 5, 25, 171]
    assert found["root"]["rejected"] == 2
    assert found["storage"]["mean_observed"] == pytest.approx(10 * float(coarse[:5].mean()))
    assert found["root"]["scored"] == found["root"]["used"] + 1  # the 19, but not the 99
    spike = float(19 - np.sqrt(truth.s0[21, 0, 0])) ** 2 / found["root"]["scored"]
    for name in sets:
        analysed, free = (
            found[name][key] ** 2 - spike * (name == "root")
            for key in ("rmse_analysis", "rmse_open_loop")
        )
        assert analysed < free / 4, name
    assert "'=bore" in (folder / "mixed/scores.csv").read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"top_soil.kind": "topsoil"}, "did you mean 'top_soil'"),
        ({"top_soil.eror": 1}, "did you mean 'assimilation.observations.top_soil.error'"),
        ({"top_soil.error": 0}, "observations.top_soil: needs an error"),
        ({"top_soil.error": "noise"}, "has no variable 'noise'"),
        ({"top_soil.files": "forcing.nc"}, "set the variable of top_soil"),
        (
            {"top_soil.files": "forcing.nc", "top_soil.variable": "tmax"},
            "cannot be converted to mm",
        ),
        ({"top_soil.withheld": True}, "needs a set that is not withheld"),
        ({"top_soil.files": "series.csv"}, "top_soil.sites: is required"),
    ],
)
def test_bad_observations_are_refused(config, changes, message):
    (config.parent / "series.csv").write_text("date,a\n2002-01-05,3\n")
    changes = {f"assimilation.observations.{key}": value for key, value in changes.items()}
    with pytest.raises(awrax.AwraxError, match=message):
        awrax.assimilate(config, overrides=SPRING | changes)


def test_the_taper_and_the_correlation_of_errors_have_their_stated_lengths():
    np.testing.assert_allclose(
        gaspari_cohn(np.array([0, 0.25, 0.5, 1, 3])), [1, 263 / 384, 5 / 24, 0, 0], atol=1e-9
    )
    knots = knots_of(
        domain_of(
            xr.Dataset(coords={"latitude": np.arange(-30, -28, 0.1), "longitude": [140]}), ""
        ),
        50,
        "",
    )
    blend = np.zeros((knots.index.max() + 1, 20))
    blend[knots.index, np.arange(20)] = knots.weight
    distance = 11.12 * np.abs(np.subtract.outer(np.arange(20), np.arange(20)))
    np.testing.assert_allclose(blend.T @ blend, np.exp(-(distance**2) / (2 * 50**2)), atol=0.1)


@pytest.mark.realdata
@pytest.mark.slow
def test_amsr_e_is_assimilated_over_two_catchments_and_does_their_flow_no_harm(tmp_path):
    bom = SHARED / "data/bom"
    moisture = {"files": bom / "sm_amsre_obs.csv", "error": 4, "rescale": "cdf"}
    sets = {"top_soil": moisture, "streamflow": {"files": bom / "q_obs.csv", "withheld": True}}
    config = {
        "inputs": {"landscape": bom / "landscape.nc", "forcing": bom / "forcing"},
        "spinup": {"years": 7},
        "calibration": {"catchments": bom / "catchment_cells.csv"},
        "assimilation": {"observations": sets},
        "output": {"path": tmp_path / "out"},
    }
    found = json.loads(awrax.assimilate(config).summary)["observations"]["top_soil"]
    record = pd.read_csv(bom / "sm_amsre_obs.csv", index_col=0, parse_dates=True).loc["2005":"2010"]
    assert found["used"] + found["rejected"] == record.count().sum()
    assert abs(found["bias_open_loop"]) < 0.1 * found["rmse_open_loop"]
    assert found["rmse_analysis"] < found["rmse_open_loop"]
    flow = pd.read_csv(tmp_path / "out/scores.csv").query("observations == 'streamflow'")
    assert (flow["nse_analysis"] > flow["nse_open_loop"] - 0.02).all()

    trusting = {"assimilation.observations.top_soil.guard": False, "output.path": None}
    trusting |= {"period.start": "2010-01-01"}
    found = json.loads(awrax.assimilate(config, overrides=trusting).summary)["observations"]
    assert found["top_soil"]["rmse_analysis"] < 0.9 * found["top_soil"]["rmse_open_loop"]


@pytest.mark.slow
def test_scores_cover_the_values_that_the_background_check_rejects(twin, caplog):
    config, _ = twin
    seen = xr.load_dataarray(config.parent / "top_soil.nc").sel(time=slice("2002-03"))
    seen[10::10] += 60
    with caplog.at_level("INFO", "awrax"):
        result = awrax.assimilate(
            config, observations={"top_soil": seen}, overrides=SPRING | {"output.path": "spiked"}
        )
    found = json.loads(result.summary)["observations"]["top_soil"]
    table = pd.read_csv(config.parent / "spiked/scores.csv").iloc[0]
    assert found["rejected"] >= seen[10::10].count()
    for stage, run in ("analysis", result), ("open_loop", awrax.run(config, overrides=SPRING)):
        expected = pytest.approx(float(np.sqrt(((run.s0 - seen) ** 2).mean())), rel=1e-3)
        assert found[f"rmse_{stage}"] == expected
        assert table[f"rmse_{stage}"] == expected
    assert found["scored"] == seen.count()
    assert found["innovation_deviation"] > 5
    assert "RMSE against top_soil" in caplog.text


@pytest.mark.slow
def test_a_value_with_no_error_is_scored_but_not_taken_in(twin):
    config, _ = twin
    seen = xr.load_dataarray(config.parent / "top_soil.nc").sel(time=slice("2002-03"))
    seen = seen.where(seen > 0)
    errors = {"error": 0, "relative_error": 0.3}
    changes = SPRING | {f"assimilation.observations.top_soil.{k}": v for k, v in errors.items()}
    without, zeroed = (
        awrax.assimilate(
            config, observations={"top_soil": seen.where(seen > 2, low)}, overrides=changes
        )
        for low in (np.nan, 0 * seen)
    )
    assert_same_bits(without, zeroed)
    found = json.loads(zeroed.summary)["observations"]["top_soil"]
    assert found["mean_observed"] == pytest.approx(float(seen.where(seen > 2, 0 * seen).mean()))


@pytest.mark.slow
def test_an_analysis_that_is_worse_than_the_open_loop_says_so(twin, caplog):
    config, analysis = twin
    assert not json.loads(analysis.summary)["warnings"]
    free = awrax.run(config, overrides=SPRING)
    nearly_free = (free.s0 + free.ss + 0.1).assign_attrs(units="mm").rename("root_zone")
    result = awrax.assimilate(
        config, observations={"root_zone": nearly_free}, overrides=SPRING | {"output.path": "worse"}
    )
    (warning,) = json.loads(result.summary)["warnings"]
    assert warning.startswith("root_zone: assimilation is worse than the open loop")
    assert warning in caplog.text
    assert warning in (config.parent / "worse/report.html").read_text()


@pytest.mark.slow
def test_observations_need_not_cover_the_spin_up(project):
    config = {
        "spinup": {"years": 1},
        "period": {"start": "2004-08-01", "end": "2004-08-10"},
        "output": {"variables": ["s0"]},
    }
    inputs = {"landscape": project.landscape, "forcing": project.forcing}
    plain = awrax.run(config, **inputs)["s0"]
    config["assimilation"] = {"members": 4, "observations": {"top_soil": {"error": 1.0}}}
    analysis = awrax.assimilate(config, observations={"top_soil": plain}, **inputs)
    scores = json.loads(analysis.summary)["observations"]["top_soil"]
    assert scores["scored"] == plain.count()
    assert scores["rmse_open_loop"] < 0.01  # it starts from the stores that a run starts from
