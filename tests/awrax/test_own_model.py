"""A model of the user's own, and the two that awrax has beside AWRA-L, in every job."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax import AwraxError
from awrax.bmi import AwraxBmi
from awrax_kernels import LandModel, Parameter, Process, Store, Variable, flux
from tests.basins import Gridded
from tests.projects import assert_same_bits

DAYS = pd.date_range("2001-01-01", "2001-12-31")


class HBV(LandModel):
    PARAMETERS = (
        Parameter("fc", "mm", "Field capacity", 1, 5000, default=200, bounds=(40, 600)),
        Parameter("beta", "1", "Shape of recharge", 1, 10, default=2, bounds=(1, 5)),
        Parameter("k", "d-1", "Recession", 0, 1, default=0.1, bounds=(0.02, 0.6)),
        Parameter("cfmax", "mm K-1", "Melt for each degree", 0, 20, default=3, bounds=(1, 6)),
    )
    STORES = (
        Store("snow", "mm", "Snow", role="snow"),
        Store("soil", "mm", "Soil moisture", role="shallow"),
        Store("runoff", "mm", "Runoff store", role="stream"),
    )
    OUTPUTS = (flux("recharge", "Recharge"),)
    FORCING = ("precip", "pet", "tmean")
    PROCESSES = {"recharge": Process("Recharge", ("wetness",))}  # noqa: RUF012

    def capacities(self, cell):
        return {"soil": cell["fc"]}

    def initial_state(self, cell):
        return {"snow": 0.0, "soil": cell["fc"] / 2, "runoff": 0.0}

    def step(self, cell, state, day):
        snowfall = day.precip * jax.nn.sigmoid(-day.temperature)
        snow = state["snow"] + snowfall
        melt = jnp.minimum(snow, cell["cfmax"] * jnp.maximum(day.temperature, 0))
        water = day.precip - snowfall + melt
        wetness = jnp.clip(state["soil"] / cell["fc"], 1e-6, 1)
        recharge = day.revised("recharge", water * wetness ** cell["beta"], water, wetness=wetness)
        soil = state["soil"] + water - recharge
        evaporation = jnp.minimum(day.pet * wetness, soil)
        flow = cell["k"] * (state["runoff"] + recharge)
        after = {
            "snow": snow - melt,
            "soil": soil - evaporation,
            "runoff": state["runoff"] + recharge - flow,
        }
        return after, {"qtot": flow, "etot": evaporation, "recharge": recharge}


def basin_for(physics, folder):
    """With no landscape, since these models read none."""
    basin = Gridded(folder, DAYS)
    del basin.config["inputs"]["landscape"]
    basin.config["routing"] |= {"celerity": 0.5, "steps_per_day": 4}
    basin.config["model"] = {"physics": physics}
    return basin


def test_hbv_runs_on_a_grid_as_numpy_does(tmp_path):
    basin = basin_for(HBV(), tmp_path)
    basin.config["routing"] = {}
    result = basin.run(output__variables=["qtot", "e0", "recharge", "balance_error"])
    temperature = (basin.weather["tmax"] + basin.weather["tmin"]).values / 2
    snow, soil, runoff, flows = 0, 100, 0, []
    for rain, heat, pet in zip(basin.weather["precip"].values, temperature, result["e0"].values):  # noqa: B905
        snow = snow + (snowfall := rain / (1 + np.exp(heat)))
        snow = snow - (melt := np.minimum(snow, 3 * heat.clip(0)))
        water, wetness = rain - snowfall + melt, np.minimum(soil / 200, 1)
        soil = soil + water * (1 - wetness**2) - pet * wetness
        runoff = 0.9 * (held := runoff + water * wetness**2)
        flows.append(0.1 * held)
    np.testing.assert_allclose(result["qtot"], flows, rtol=1e-3, atol=1e-4)
    assert abs(result["balance_error"]).max() < 1e-3 < 0.1 < result["qtot"].max()
    assert result.attrs["physics"] == "hbv"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("physics", "truth"),
    [(HBV(), {"fc": 90, "k": 0.3}), ("gr4j", {"x1": 90}), ("sacramento", {"uztwm": 15})],
    ids=["hbv", "gr4j", "sacramento"],
)
def test_it_routes_calibrates_and_assimilates(physics, truth, tmp_path):
    basin = basin_for(physics, tmp_path)
    basin.config["inputs"]["landscape"] = tmp_path / "bare.nc"
    basin.landscape[["f_tree"]].to_netcdf(tmp_path / "bare.nc")
    terms = ["precip", "qtot", "etot", "storage", "balance_error", *["exchange"] * ("x1" in truth)]
    true = basin.run(parameters=truth, output__variables=terms, output__path=tmp_path / "true.zarr")
    assert abs(true["balance_error"]).max() < 1e-3
    assert abs(awrax.stats.water_balance(true)["residual"]).max() < 0.01
    assert "Water balance" in awrax.report(tmp_path / "true.zarr", progress=False).read_text()

    flow = true["gauge_discharge"].reset_coords(drop=True).rename(gauge="catchment")
    basin.config["calibration"] = {"score_from": "2001-03-01"}
    search = {"calibration__free": list(truth), "calibration__starts": 2, "calibration__steps": 40}
    fit = basin.do(awrax.calibrate, streamflow=flow, output__path=tmp_path / "fit", **search)
    np.testing.assert_allclose(fit["parameters"], list(truth.values()), rtol=0.05)
    if isinstance(physics, str):  # a stored fit knows its model
        basin.config["model"] = {}
    rerun = basin.run(model__parameters=tmp_path / "fit")
    np.testing.assert_allclose(rerun["gauge_discharge"], flow, rtol=0.1, atol=0.02 * flow.max())
    scores = basin.do(awrax.evaluate, streamflow=flow, model__parameters=tmp_path / "fit")
    assert scores["nse_daily"].min() > 0.99

    basin.config |= {"model": {"physics": physics}, "calibration": {}}
    basin.config["assimilation"] = {"members": 16, "observations": {"streamflow": {}}}
    days = {"period__end": "2001-06-30", "output__path": tmp_path / "analysis"}
    analysis = basin.do(awrax.assimilate, observations={"streamflow": flow}, **days)
    open_loop = basin.run(period__end="2001-06-30")
    errors = [((each["qtot"] - true["qtot"]) ** 2).mean() for each in (analysis, open_loop)]
    assert errors[0] < 0.8 * errors[1]


def test_a_run_continues_from_its_state_and_the_bmi_steps_it(tmp_path):
    basin = basin_for("gr4j", tmp_path)
    basin.config |= {"routing": {}, "period": {"end": "2001-01-20"}}
    whole = basin.run()
    assert set(whole.data_vars) == {"qtot", "etot", "e0", "storage"}
    basin.run(period__end="2001-01-10", output__state=tmp_path / "state.nc")
    rest = basin.run(inputs__state=tmp_path / "state.nc")
    assert_same_bits(rest[["qtot"]], whole[["qtot"]].isel(time=slice(10, None)))

    bmi = AwraxBmi()
    bmi.initialize(basin.config)
    bmi.update_until(20)
    flow = bmi.get_value_ptr("qtot")
    np.testing.assert_allclose(np.nansum(flow), whole["qtot"][-1].sum(), rtol=1e-5)
    bmi.finalize()


class Mapped(HBV):
    MAPS = (Variable("depth", "m", "Depth of the soil", 0.01, 10),)

    def prepare(self, values):
        return values | {"fc": values["fc"] * values["depth"]}


def test_it_reads_its_own_maps_in_their_units_and_an_edit_is_never_served_old_code(tmp_path):
    basin = basin_for(Mapped, tmp_path)
    basin.config["routing"] = {}
    depth = (50 + 0 * basin.landscape["f_tree"]).assign_attrs(units="cm")
    found = basin.run(landscape=xr.Dataset({"depth": depth}))["qtot"]
    halved = basin.run(model__physics=HBV(), parameters={"fc": 100})["qtot"]
    np.testing.assert_allclose(found, halved, rtol=1e-4, atol=1e-6)
    with pytest.raises(AwraxError, match="lacks depth, which mapped needs"):
        basin.run(landscape=basin.landscape)

    edited = type("HBV", (HBV,), {"prepare": lambda _, values: values | {"k": 0 * values["k"]}})
    assert basin.run(model__physics=edited(), parameters={"fc": 100})["qtot"].max() == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model__snow": True}, "model.physics: gr4j cannot use model.snow"),
        ({"model__parameters": "pretrained"}, "pretrained-1 is for AWRA-L, and not for gr4j"),
        ({"output__variables": ["dd"]}, "output.variables: gr4j has no dd, only exchange, qtot"),
        ({"model__physics": "sacramento", "model__networks": {"melt": {}}}, "has no process"),
        (
            {"model__physics": type("A", (HBV,), {"PARAMETERS": [Parameter("a", "1", "", 0, 1)]})},
            "model.physics: A: a has no default from low to high",
        ),
    ],
)
def test_what_a_model_cannot_do_is_refused(changes, message, tmp_path):
    basin = basin_for("gr4j", tmp_path)
    with pytest.raises(AwraxError, match=message):
        basin.run(**changes)


def test_a_fit_of_a_users_model_asks_for_that_model(tmp_path):
    content = {"awrax_format": 4, "physics": "hbv", "parameters": {"fc": 90}}
    (tmp_path / "parameters.json").write_text(json.dumps(content))
    basin = basin_for(HBV(), tmp_path)
    basin.config |= {"model": {"parameters": tmp_path}, "routing": {}}
    with pytest.raises(AwraxError, match=r"fitted for hbv.*give that model as model\.physics"):
        basin.run()
    assert json.loads(basin.run(model__physics=HBV()).attrs["parameters"])["fc"] == 90


def test_the_point_example_runs_as_sacramento(tmp_path):
    changes = {"model.physics": "sacramento", "model.parameters": {}, "output.path": None}
    result = awrax.run(awrax.example("point", tmp_path / "point"), overrides=changes)
    assert 0 < result["qtot"].mean() < result["etot"].mean()
