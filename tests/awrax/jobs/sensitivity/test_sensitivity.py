import json

import numpy as np
import pytest
import xarray as xr

import awrax
from awrax.synthetic.catchments import synthetic_catchments
from tests.cases import TESTS
from tests.projects import SLOPE_COEFF


@pytest.mark.slow
def test_sensitivities_match_runs_with_nudged_inputs(project):
    settings = {
        "model.precision": "float64",
        "period.end": "2004-09-30",
        "period.start": "2004-07-01",
        "spinup.years": 1,
    }
    august = project.forcing.time.sel(time="2004-08").astype(bool)
    found = awrax.sensitivity(
        project.config, to=["Ssmax_scale", "f_tree", "precip"], weights=august, overrides=settings
    )
    landscape, forcing = project.landscape.astype(float), project.forcing.astype(float)

    def flow(scale=2.43326110876421, trees=0.0, rain=0.0):
        run = awrax.run(
            project.config,
            landscape=landscape.assign(f_tree=landscape.f_tree * (1 - trees)),
            forcing=forcing.assign(
                precip=forcing.precip + rain * (forcing.time == np.datetime64("2004-07-20"))
            ),
            parameters={"Ssmax_scale": scale, "slope_coeff": SLOPE_COEFF},
            overrides=settings | {"output.path": None},
        )
        return run.qtot.sel(time="2004-08").sum("time", min_count=1)

    base, step = flow(), 1e-6
    assert found.value == pytest.approx(float(base.sum()))
    for slope, nudged in (
        (found.Ssmax_scale, flow(scale=2.43326110876421 + step)),
        (-found.f_tree * landscape.f_tree, flow(trees=step)),
        (found.precip.sel(time="2004-07-20", drop=True), flow(rain=step)),
    ):
        xr.testing.assert_allclose(slope, (nudged - base) / step, rtol=1e-3, atol=1e-6)
        assert abs(slope).max() > 1e-3
    assert abs(found.precip.sel(time="2004-09")).max() == 0


def test_unknown_names_are_refused(project):
    with pytest.raises(awrax.AwraxError, match="did you mean 'precip'"):
        awrax.sensitivity(project.config, to="precipp")


POINT = {"latitude": -35.3, "area": 130, "f_tree": 0.4, "slope": 2, "elevation": 620}


def assert_matches_runs(config, layers, names):
    """Against central differences of whole runs, with a step unlike the mapping's own."""

    def settings(**changes):
        return {"inputs.landscape": layers | changes, "model.precision": "float64"}

    def flow(name, factor):
        overrides = settings(**{name: layers[name] * factor}) | {"output.path": None}
        return awrax.run(config, overrides=overrides)["qtot"].mean().item()

    found = awrax.sensitivity(config, to=names, overrides=settings())
    for name in names:
        expected = (flow(name, 1.002) - flow(name, 0.998)) / (0.004 * layers[name])
        assert abs(expected * layers[name]) > 1e-5, name
        assert found[name].item() == pytest.approx(expected, rel=0.02), name
    return found


@pytest.mark.slow
def test_the_pretrained_set_passes_on_the_users_own_layers(tmp_path, caplog):
    config = awrax.example("point", tmp_path)
    names = ["ssfracAWC", "slope", "area", "elevation", "f_tree"]
    assert_matches_runs(config, POINT | {"ssfracAWC": 0.1}, names)
    textured = {"latitude": -35.3, "clay": 25, "sand": 40}  # tree cover follows from them too
    assert_matches_runs(config, textured, ["clay", "sand"])

    idle = awrax.sensitivity(config, to=["kdsat", "kssat"])
    assert idle["kdsat"].item() == 0
    assert np.isnan(idle["kssat"].item())
    assert "kdsat has no effect on pretrained-2" in caplog.text
    assert "kssat is not known in 1 of 1 cells" in caplog.text


@pytest.mark.slow
def test_a_fine_tuned_fit_and_a_learned_mapping_pass_them_on_too(tmp_path):
    tuned = TESTS / "stored/6762378/tuned"
    inputs = {"forcing": str(tuned / "weather/a.csv")}
    rest = {"inputs": inputs, "period": {"end": "2002-07-31"}}
    config = rest | {"model": {"parameters": str(tuned / "fit")}}
    assert_matches_runs(config, POINT | {"ssfracAWC": 0.1}, ["ssfracAWC", "area"])

    mapping = {
        "quantiles": {"landscape.slope": np.linspace(0, 30, 21).tolist()},
        "bounds": {"Ssmax_scale": [0.2, 3]},
        "layers": [{"weights": [[[1.0]]], "bias": [[0.0]]}],
    }
    fit = {"awrax_format": 3, "edition": 2, "parameters": {}, "mapping": mapping}
    (tmp_path / "parameters.json").write_text(json.dumps(fit))
    config = {"model": {"parameters": str(tmp_path), "precision": "float64"}}
    land = synthetic_catchments()["landscape.nc"].isel(catchment=[5]).astype(float)
    given = {"forcing": synthetic_catchments()["forcing.nc"].isel(catchment=[5])}
    low, high = (
        awrax.run(config, landscape=land.assign(slope=land["slope"] + each), **given)["qtot"].mean()
        for each in (-0.01, 0.01)
    )
    found = awrax.sensitivity(config, to="slope", landscape=land, **given)["slope"]
    assert found.item() == pytest.approx((high - low).item() / 0.02, rel=0.02)
