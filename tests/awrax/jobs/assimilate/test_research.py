"""What is estimated beside the stores, and a user's own analysis and operators. All are twins."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import awrax
from awrax.synthetic.catchments import synthetic_catchments
from awrax_calibration import Operator
from benchmarks.twins import ANOMALIES, Twin
from tests.cf import LUMPED_EXCEPTIONS, assert_follows_cf
from tests.projects import assert_same_bits

WARM = {"spinup": {"years": 3}}
SPRING = {"period.end": "2002-03-31", "output.path": None}


@pytest.fixture(scope="module")
def given():
    inputs = synthetic_catchments()
    return {"landscape": inputs["landscape.nc"], "forcing": inputs["forcing.nc"]}


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return awrax.example("twin-enkf", tmp_path_factory.mktemp("grid"))


def gauged(config, given):
    flow = awrax.run(WARM | config, **given).qtot
    return {
        "streamflow": flow.copy(data=flow * np.random.default_rng(0).lognormal(0, 0.05, flow.shape))
    }


def estimating(*names, **keys):
    sets = {"streamflow": {"relative_error": 0.05}}
    return WARM | {"assimilation": {"estimate": names, "observations": sets, **keys}}


@pytest.mark.slow
def test_flow_gives_back_a_parameter_and_resumes_with_the_same_bits(given, tmp_path):
    usual = float(awrax.open_model(WARM, **given).parameters["K_gw_scale"])
    seen = gauged({"model": {"overrides": {"K_gw_scale": 2.5 * usual}}}, given)

    def analysed(config, name, end=None, **options):
        keys = {"output.path": tmp_path / name, "period.end": end}
        return awrax.assimilate(
            config, observations=seen, overrides=keys, **given, **options
        ).load()

    config = estimating("k_gw_scale", "rain")
    found = analysed(config, "whole")
    np.testing.assert_allclose(found.K_gw_scale[-1], 2.5 * usual, rtol=0.2)
    assert (found.K_gw_scale_spread[-1] > 0).all()
    net = found.precip + found.increment - found.etot - found.qtot
    assert abs(found.storage.diff("time") - net).max() < 0.01
    assert "Estimated with the stores" in (tmp_path / "whole/report.html").read_text()
    assert_follows_cf(tmp_path / "whole/analysis.zarr", LUMPED_EXCEPTIONS)

    analysed(config, "parts", "2004-06-20")
    with pytest.raises(awrax.AwraxError, match=r"config has changed: .*assimilation\.estimate"):
        analysed(estimating("rain"), "parts", resume=True)
    assert_same_bits(analysed(config, "parts", resume=True), found)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["enkf", "4dvar"])
def test_flow_gives_back_the_rain_that_fell(given, method):
    rain = given["forcing"].precip.sel(time="2001")
    fell = rain.copy(data=rain * np.random.default_rng(1).lognormal(0, 0.35, rain.shape))
    given = given | {"forcing": given["forcing"].sel(time="2001")}
    seen = gauged({}, given | {"forcing": given["forcing"].assign(precip=fell)})
    config = estimating("rain", method=method, controls=["rain"])
    found = awrax.assimilate(config, observations=seen, **given)
    assert ((found.rain_estimate - fell) ** 2).mean() < ((rain - fell) ** 2).mean() / 2
    np.testing.assert_allclose(found.rain_estimate, found.rain_multiplier * rain, rtol=1e-5)
    assert (found.rain_multiplier.values[rain.values == 0] == 1).all()


@pytest.mark.slow
def test_monthly_anomalies_halve_the_error_in_groundwater_whatever_their_datum():
    twin = Twin(2005)
    factor = twin.lasting_error(1.25)
    found, moved = (
        twin.run(factor, twin.anomalies.copy(data=twin.anomalies + datum), ANOMALIES, rain_bias=0.3)
        for datum in (0, np.array([[500, -70], [3, 0]]))
    )
    assert twin.error(found) < twin.error(twin.run(factor)) / 2
    assert json.loads(found.summary)["observations"]["seen"]["rejected"] == 0
    np.testing.assert_allclose(moved.sg, found.sg, atol=0.1)


@pytest.mark.slow
def test_operators_over_days_and_cells_see_what_xarray_computes(config):
    wet = xr.load_dataset(config.with_name("forcing.nc"))
    keys = SPRING | {"output.variables": ["s0", "ss", "etot"]}
    runs = {
        k: awrax.run(config, forcing=wet.assign(precip=k * wet.precip), overrides=keys)
        for k in (1, 1.5)
    }

    def seen(run):
        wettest = (run.ss - run.ss.shift(time=3)).coarsen(latitude=5, longitude=7).max()
        return {
            "et": run.etot.rolling(time=8).mean()[7::8].assign_attrs(units="mm"),
            "gain": wettest,
        }

    gain = Operator(
        lambda outputs: outputs["ss"],
        days=4,
        over_days=lambda days: days[-1] - days[0],
        over_cells=lambda values, shares: jnp.where(shares > 0, values, -jnp.inf).max(),
    )
    sets = {"et": {"average": 8, "error": 0.05}, "gain": {"error": 0.5, "background_check": 50}}
    free, truth = map(seen, runs.values())
    found = awrax.assimilate(
        config,
        observations=truth,
        operators={"gain": gain},
        overrides=keys | {"assimilation.observations": sets},
    )
    for name, own in json.loads(found.summary)["observations"].items():
        expected = float(np.sqrt(((free[name] - truth[name]) ** 2).mean()))
        assert own["scored"] == truth[name].count()
        assert own["rmse_open_loop"] == pytest.approx(expected, rel=1e-3)
        assert own["rmse_analysis"] < 0.7 * expected


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({"estimate": "K_gw_scal"}, {}, "did you mean 'K_gw_scale'"),
        ({"estimate": "rain", "controls": "state"}, {}, "put it among the controls"),
        ({"method": "4dvar"}, {"analysis": lambda members, *_: members}, 'must be "enkf"'),
        ({}, {"analysis": lambda members, *_: members[0]}, "the shape of its members"),
        ({"observations.top_soil.average": 1}, {}, "top_soil.average"),
        (
            {"observations.top_soil.anomaly": True, "observations.top_soil.rescale": "cdf"},
            {},
            "no rescale",
        ),
        (
            {"observations.top_soil.average": 3},
            {"operators": {"top_soil": Operator(lambda outputs: outputs["s0"], days=2)}},
            "already spans several days",
        ),
        (
            {},
            {
                "operators": {
                    "top_soil": Operator(lambda outputs: outputs["s0"], over_cells=jnp.dot)
                }
            },
            "each site is one cell",
        ),
    ],
)
def test_what_cannot_be_estimated_or_observed_is_refused(config, changes, arguments, message):
    changes = {f"assimilation.{key}": value for key, value in changes.items()}
    with pytest.raises(awrax.AwraxError, match=message):
        awrax.assimilate(config, overrides=SPRING | changes, **arguments)


def test_anomalies_of_two_wells_in_one_cell_are_refused_and_a_cold_start_is_doubted(config, caplog):
    config.with_name("heads.csv").write_text("date,a,b\n2002-01-05,3,4\n")
    config.with_name("bores.csv").write_text("id,lat,lon\na,-34.11,148.16\nb,-34.11,148.16\n")
    wells = {"head": {"files": "heads.csv", "sites": "bores.csv", "error": 0.2, "anomaly": True}}
    with pytest.raises(awrax.AwraxError, match="needs sites that share no cell"):
        awrax.assimilate(config, overrides=SPRING | {"assimilation.observations": wells})
    assert "a cold start's drift" in caplog.text
