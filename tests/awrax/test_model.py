"""`awrax.open_model` gives `simulate` what `run` gives the kernel."""

import json

import jax
import numpy as np
import pytest
import xarray as xr

import awrax
from awrax_kernels.awral import simulate
from tests.projects import SLOPE_COEFF


def test_its_arrays_give_the_bureaus_numbers_on_the_grid(project):
    model = awrax.open_model(project.config)
    run = simulate(
        model.parameters, model.landscape, model.forcing, model.day_of_year,
        state=model.state, **model.settings,
    )  # fmt: skip
    result = model.unpack(run.outputs)
    assert result["qtot"].dims == project.expected["qtot"].dims
    project.assert_matches_the_bureau(result)
    trees = model.unpack({"f_tree": model.landscape["f_tree"]})["f_tree"]
    np.testing.assert_array_equal(trees, project.landscape["f_tree"])
    with pytest.raises(ValueError, match=r"qtot has shape \(5, 11\); expected"):
        model.unpack({"qtot": run.outputs["qtot"][:5]})


def test_it_starts_where_a_run_does_after_its_spin_up(project):
    model = awrax.open_model(project.config, overrides={"spinup.years": 2})
    expected = project.run(spinup__years=2, model__overrides={"K_rout_int": 0.5})["qtot"]
    warm = awrax.open_model(
        project.config, overrides={"spinup.years": 2, "model.parameters.K_rout_int": 0.5}
    )
    found = model.simulate(parameters={"K_rout_int": 0.5}, state=warm.state).outputs
    np.testing.assert_allclose(model.unpack(found)["qtot"], expected, atol=0.01)
    assert abs(expected - project.expected["qtot"]).max() > 1


@pytest.mark.slow
def test_it_can_be_differentiated(project):
    model = awrax.open_model(project.config, overrides={"period.end": "2003-07-20"})

    def rain_in(share):
        wetter = {"precip": share * model.forcing["precip"]}
        return model.simulate(["precip"], forcing=wetter).outputs["precip"].sum()

    total = float(project.forcing["precip"][:20].sum())
    assert jax.jvp(rain_in, (1.0,), (1.0,))[1] == pytest.approx(total)


def test_one_member_of_an_ensemble_is_opened(project, caplog):
    wetter = project.forcing["precip"] * xr.DataArray([1, 2], dims="member")
    weather = project.forcing.assign(precip=wetter.assign_attrs(project.forcing["precip"].attrs))
    given = {"forcing": weather, "overrides": {"model.parameters": [{}, {"ne_scale": 0.1}]}}
    first, second = (awrax.open_model(project.config, member=k, **given) for k in (None, 1))
    assert "has 2 members, and member=0 is opened" in caplog.text
    assert second.parameters["ne_scale"] == np.float32(0.1) != first.parameters["ne_scale"]
    np.testing.assert_allclose(second.forcing["precip"], 2 * first.forcing["precip"])
    with pytest.raises(awrax.AwraxError, match="has members 0 to 1, and not 2"):
        awrax.open_model(project.config, member=2, **given)


@pytest.mark.slow
def test_one_parameter_can_be_set_beside_a_file_in_either_order(project):
    one, file = {"model.parameters.k_gw_scale": 2}, {"model.parameters": "parameters.json"}
    for changes in one | file, file | one:
        values = awrax.open_model(project.config, overrides=changes).parameters
        assert (values["K_gw_scale"], values["slope_coeff"]) == pytest.approx((2, SLOPE_COEFF))
    listed = {"model.parameters": ["parameters.json", {"ne_scale": 0.1}], "output.path": None}
    ensemble = awrax.run(project.config, overrides=listed | one | {"period.end": "2003-07-02"})
    assert json.loads(ensemble.attrs["parameters"])["K_gw_scale"] == 2
    with pytest.raises(awrax.AwraxError, match=r"model\.overrides: unknown parameter 'k_gv_scale'"):
        awrax.open_model(project.config, overrides=file | {"model.parameters.k_gv_scale": 2})


def test_an_example_is_written_under_its_own_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert awrax.example("point").resolve() == tmp_path / "point/config.toml"
    with pytest.raises(awrax.AwraxError, match="already exists"):
        awrax.example("point", "point")
