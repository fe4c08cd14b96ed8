"""`open_model` and `sensitivity` through the rivers, one day's step, and samplers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import awrax
from awrax import AwraxError
from tests.basins import STEADY, Gridded, lumped
from tests.cases import ROOT

RIVER = ["gauge_discharge", "discharge", "river_storage", "transmission_loss"]
MOSEL = ROOT / "benchmarks/basins/mosel.toml"


@pytest.fixture
def basin(tmp_path):
    basin = Gridded(tmp_path)
    basin.config["routing"] |= {"celerity": 0.5, "steps_per_day": 4}
    return basin


def assert_close(found, expected, rtol=1e-4):
    for name in found:
        scale = float(abs(expected[name]).max())
        np.testing.assert_allclose(found[name], expected[name], rtol, rtol * scale, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"routing__losses": "lost", "parameters": {"loss_rate": 0.02, "celerity_scale": 0.3}},
        {"routing__losses": "recharge", "routing__recharge_delay": 3,
         "parameters": {"loss_rate": 0.05},
         "groundwater__lateral": True, "groundwater__transmissivity": 500},
    ],
    ids=["lost", "recharge"],
)  # fmt: skip
def test_simulate_and_a_users_own_scan_give_what_run_gives(basin, changes):
    names = [*RIVER, "qtot", "sg"]
    expected = basin.run(output__variables=names, **changes)
    model = basin.do(awrax.open_model, **changes)
    outputs, state = model.simulate([*names, "balance_error"])
    assert abs(outputs.pop("balance_error")).max() < 1e-3
    assert_close(found := model.unpack(outputs), expected)
    assert found["gauge"].values.tolist() == model.gauges == ["g0", "g1", "g2"]

    step, start = model.make_step(names)
    end, stepped = jax.lax.scan(step, start, model.daily)
    assert_close(model.unpack(stepped), expected)
    assert end.keys() == state.keys()
    assert_close(end, state)


def test_stored_runoff_opens_with_no_land_and_reaches_its_steady_flow(tmp_path):
    basin = lumped(tmp_path)
    with jax.enable_x64(True):
        model = basin.do(awrax.open_model)
        flows = model.unpack(model.simulate(["discharge"]).outputs)["discharge"]
    np.testing.assert_allclose(flows.sel(reach=list("abcd"))[-1], STEADY)
    found = basin.do(
        awrax.sensitivity, of="gauge_discharge", gauge="lower", to="qtot", time="2001-03-31"
    )
    # In the end, a lasting mm/d over a unit gives its area over 86.4 in m3/s.
    np.testing.assert_allclose(found["qtot"].sum("time"), [1, 2, 0.5, 0.1], rtol=1e-6)


@pytest.mark.slow
def test_a_gauges_sensitivity_lies_upstream_and_before_and_predicts_a_rerun(basin, tmp_path):
    basin.config["model"] = {"physics": "gr4j", "precision": "float64"}
    at = {"gauge": "g1", "time": "2001-03-10"}
    found = basin.do(awrax.sensitivity, of="gauge_discharge", to=["precip", "celerity_scale"], **at)
    assert not found["precip"].sel(time=slice("2001-03-11", None)).fillna(0).any()
    upstream = found["precip"].sum("time") > 0
    assert 0.3 < upstream.sum() / found["celerity_scale"].count() < 0.8

    def flow(**changes):
        return basin.run(**changes)["gauge_discharge"].sel(at).item()

    rain = basin.weather["precip"].astype(float)
    wetter, drier = (flow(forcing=basin.weather.assign(precip=rain * k)) for k in (1.001, 0.999))
    assert (found["precip"] * rain).sum().item() == pytest.approx((wetter - drier) / 0.002, 1e-2)
    faster, slower = (flow(parameters={"celerity_scale": k}) for k in (1.001, 0.999))
    assert found["celerity_scale"].sum().item() == pytest.approx((faster - slower) / 0.002, 1e-3)
    assert found.attrs["value"] == pytest.approx(flow())
    figure = awrax.plot.sensitivity(found)
    assert figure.get_suptitle() == "Gradient of gauge_discharge at g1 on 2001-03-10"
    figure.savefig(tmp_path / "sensitivity.png")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "gauge_discharge needs a gauge: one of g0, g1, g2"),
        ({"gauge": "g7"}, "unknown gauge 'g7'"),
        ({"gauge": "g0", "time": "1990-01-01"}, "1990-01-01 is outside the period"),
        ({"gauge": "g0", "time": "soon"}, "time: is not a date"),
        ({"gauge": "g0", "of": "qtot"}, 'gauge is for of="gauge_discharge"'),
    ],
)
def test_a_wrong_gauge_or_time_is_refused(basin, given, message):
    with pytest.raises(AwraxError, match=message):
        basin.do(awrax.sensitivity, **{"of": "gauge_discharge"} | given)


@pytest.mark.slow
@pytest.mark.realdata
def test_on_the_mosel_it_gives_runs_discharge_and_a_gradient_that_matches_differences(x64):
    changes = {"output.path": None, "model.precision": "float64", "period.end": "1990-03-31"}
    expected = awrax.run(MOSEL, overrides=changes)["gauge_discharge"]
    model = awrax.open_model(MOSEL, overrides=changes)

    def flow(scales):
        rain = {"precip": scales[0] * model.forcing["precip"]}
        values = {
            "celerity_scale": scales[1],
            "slow_rate": scales[2] * model.parameters["slow_rate"],
        }
        state = {"ss_dr": scales[3] * model.state["ss_dr"]}
        run = model.simulate(["gauge_discharge"], forcing=rain, parameters=values, state=state)
        return run.outputs["gauge_discharge"]

    ones, compiled = np.ones(4), jax.jit(flow)
    np.testing.assert_allclose(compiled(ones), expected, rtol=1e-8, atol=1e-8)
    gradient = jax.jit(jax.grad(lambda scales: (flow(scales) ** 2).mean()))(ones)
    ends = [[(compiled(ones + h * k) ** 2).mean() for k in np.eye(4)] for h in (1e-6, -1e-6)]
    np.testing.assert_allclose(gradient, np.subtract(*ends) / 2e-6, rtol=1e-4)


def yearly(values, like):
    stamps = np.array(["2003-01-01", "2004-01-01"], "datetime64[ns]")
    return xr.DataArray(values, {"time": stamps}) + 0 * like


@pytest.mark.parametrize("frequency", ["yearly", "daily"])
def test_a_parameter_that_varies_in_a_file_equals_two_runs(project, frequency):
    values = yearly([3.0, 0.6], project.landscape["f_tree"])
    if frequency == "daily":
        values = values.reindex(time=project.forcing["time"], method="ffill")
    project.write(varying=xr.Dataset({"ssmax_scale": values, "ne_scale": 0.1}))
    keys = {"period__end": "2004-02-15", "output__variables": ["qtot", "ss", "balance_error"]}
    found = project.run(model__parameters="varying.nc", compute__tile=2, compute__days=50, **keys)
    assert abs(found["balance_error"]).max() < 1e-3

    first, second = ({"Ssmax_scale": each, "ne_scale": 0.1} for each in (3.0, 0.6))
    early = project.run(
        parameters=first, output__state="s.nc", **keys | {"period__end": "2003-12-31"}
    )
    late = project.run(parameters=second, inputs__state="s.nc", **keys)
    assert_close(found[["qtot", "ss"]], xr.concat([early, late], "time", data_vars="minimal"))
    lateral = {"groundwater__lateral": True, "groundwater__transmissivity": 1}
    with pytest.raises(AwraxError, match="ne_scale cannot vary in time, since it joins the cells"):
        project.run(parameters={"ne_scale": values / 9}, **lateral)


@pytest.mark.slow
def test_open_model_holds_a_varying_parameter_as_days_by_cells(project):
    given = {"Ssmax_scale": yearly([3.0, 0.6], project.landscape["f_tree"])}
    days = {"period.start": "2004-01-01", "period.end": "2004-02-15"}
    model = awrax.open_model(project.config, parameters=given, overrides=days)
    assert model.parameters["Ssmax_scale"].shape == model.forcing["precip"].shape
    expected = awrax.run(project.config, parameters=given, overrides=days)
    assert_close(model.unpack(model.simulate(["qtot", "ss"]).outputs), expected)
    step, state = model.make_step(["ss"])
    assert_close(model.unpack(jax.lax.scan(step, state, model.daily)[1]), expected)
    assert not jnp.isnan(state["ss_dr"]).any()
