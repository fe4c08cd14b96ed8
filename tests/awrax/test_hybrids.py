"""Networks inside the step, from training to a stored fit that runs anywhere. All synthetic."""

import json

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import awrax
from awrax import AwraxError
from awrax.store.training import Checkpoints
from awrax.synthetic.catchments import synthetic_catchments
from tests.basins import Folder
from tests.cases import REFERENCE, TESTS
from tests.projects import LOOPBACK_CLUSTER, assert_same_bits


class Thirsty(eqx.Module):
    """The truth: a soil that takes less of heavy rain than GR4J's does."""

    slope: jax.Array

    def __call__(self, inputs):
        return 0.5 - self.slope * inputs[1]


def catchments(folder):
    inputs = synthetic_catchments()
    inputs["forcing.nc"] = inputs["forcing.nc"].sel(time=slice("2001", "2002"))
    for name, dataset in inputs.items():
        dataset.to_netcdf(folder / name)
    files = {"landscape": folder / "landscape.nc", "forcing": folder / "forcing.nc"}
    calibration = {"score_from": "2001-04-01", "free": ["x1", "x3"], "steps": 60, "score": "nse"}
    return Folder(folder, inputs=files, model={"physics": "gr4j"}, calibration=calibration)


@pytest.fixture
def place(tmp_path):
    return catchments(tmp_path)


@pytest.fixture(scope="module")
def flow(tmp_path_factory):
    truth = {"infiltration": Thirsty(jnp.float32(0.4))}
    return catchments(tmp_path_factory.mktemp("truth")).run(model__networks=truth)["qtot"]


def fitted(place, flow, name, **changes):
    return place.do(awrax.calibrate, streamflow=flow, output__path=place.folder / name, **changes)


@pytest.mark.slow
def test_a_network_learns_a_missing_process_and_its_stored_fit_gives_the_same_flow(place, flow):
    plain = fitted(place, flow, "plain", calibration__starts=4)
    networks = {"infiltration": {"width": 4}}
    hybrid = fitted(place, flow, "hybrid", model__networks=networks, calibration__steps=300)
    assert 1 - hybrid["nse_daily"].median() < 0.3 * (1 - plain["nse_daily"].median())
    assert "with networks for infiltration" in (place.folder / "hybrid/report.html").read_text()

    del place.config["model"]
    again = place.run(model__parameters=place.folder / "hybrid")["qtot"].sel(time=hybrid["time"])
    np.testing.assert_allclose(again, hybrid["simulated_streamflow"], rtol=1e-3, atol=1e-4)
    runs = {name: place.folder / name for name in ("plain", "hybrid")}
    scores = place.do(awrax.evaluate, streamflow=flow, evaluation__runs=runs)["nse_daily"]
    for name, fit in ("plain", plain), ("hybrid", hybrid):
        np.testing.assert_allclose(scores.sel(run=name).squeeze(), fit["nse_daily"], atol=1e-4)


@pytest.mark.slow
def test_an_interrupted_training_resumes_to_the_same_weights(place, flow, monkeypatch):
    place.config["model"]["networks"] = {"infiltration": {"width": 4}}
    whole, offer = fitted(place, flow, "whole"), Checkpoints.offer_tree

    def interrupted(self, tree, is_last):
        offer(self, tree, True)
        if len(tree.history) == 20:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Checkpoints, "offer_tree", interrupted)
        fitted(place, flow, "parts")
    with pytest.raises(AwraxError, match=r"model\.networks"):
        fitted(place, flow, "parts", resume=True, model__networks={"infiltration": {"width": 5}})
    assert fitted(place, flow, "parts", resume=True).attrs["networks"] == whole.attrs["networks"]


@pytest.mark.slow
def test_a_users_module_and_mapping_are_trained_together_and_stored_as_numbers(place, flow):
    def mapping(predictors, parameters, key):
        return eqx.nn.Linear(predictors, parameters, key=key)

    place.config["model"]["networks"] = {"infiltration": Thirsty(jnp.float32(0.1))}
    learning = {"mapping": mapping, "folds": 2, "penalties": 0.01, "mapping_steps": 250}
    place.config["calibration"] = {"score_from": "2001-04-01", "free": ["x1"]} | learning
    fit = fitted(place, flow, "fit")
    stored = json.loads((place.folder / "fit/parameters.json").read_text())
    assert stored["networks"]["infiltration"]["weights"] == [pytest.approx(0.4, abs=0.05)]
    assert fit["held_out_score"].median() > 0.95

    place.config["model"]["parameters"] = place.folder / "fit"
    again = place.run()["qtot"].sel(time=fit["time"])
    np.testing.assert_allclose(again, fit["simulated_streamflow"], rtol=1e-3, atol=1e-4)
    with pytest.raises(AwraxError, match=r"from Python, give the same calibration\.mapping"):
        place.run(calibration__mapping="none")
    with pytest.raises(AwraxError, match="is a module of your own; from Python, give it"):
        place.run(model__networks={})


def stored_gru(folder, **changes):
    """A fit whose network remembers, with weights that are drawn at random."""
    random, shapes = np.random.default_rng(0), [(6, 6), (6, 2), (6,), (2,), (1, 2), (1,)]
    entry = {"kind": "gru", "width": 2, "weights": [random.normal(size=k).tolist() for k in shapes]}
    content = {"awrax_format": 4, "parameters": {}, "networks": {"drainage": entry | changes}}
    (folder / "hybrid.json").write_text(json.dumps(content | {"parameters": {"ne_scale": 0.1}}))
    return "hybrid.json"


@pytest.mark.slow
def test_a_hybrid_streams_resumes_and_runs_on_dask_as_simulate_runs_it(project):
    keys = {
        "model__parameters": stored_gru(project.folder),
        "period__end": "2003-09-30",
        "output__variables": ["qtot", "balance_error", "drainage_memory_dr_2"],
    }
    whole = project.run(**keys)
    assert abs(whole["balance_error"]).max() < 1e-3
    assert whole["drainage_memory_dr_2"].std("time").min() > 0.01
    model = awrax.open_model(
        project.config, overrides={k.replace("__", "."): v for k, v in keys.items()}
    )
    expected = model.unpack(model.simulate(["qtot"]).outputs)["qtot"]
    np.testing.assert_allclose(whole["qtot"], expected, rtol=1e-3, atol=1e-4)
    silent = jax.tree.map(lambda w: 0 * w if eqx.is_array(w) else w, model.networks)
    assert (
        abs(model.unpack(model.simulate(["qtot"], networks=silent)[0]) - expected).qtot.max() > 0.1
    )

    project.run(**keys | {"period__end": "2003-08-10"}, compute__tile=2, compute__days=7)
    options = {"n_workers": 1, "threads_per_worker": 2} | LOOPBACK_CLUSTER
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        assert_same_bits(project.run(**keys, resume=True, scheduler=client), whole)
    stored_gru(project.folder, mode="replace")
    with pytest.raises(AwraxError, match=r"model\.networks"):
        project.run(**keys, resume=True)


@pytest.mark.parametrize(
    ("stored", "keys", "message"),
    [
        ({"weights": [[1.0]]}, {}, r"the fit's weights have the shapes \[\(1,\)\]"),
        ({"weights": [[float("nan")]]}, {}, r"hybrid\.json: its networks are damaged"),
        ({"kind": "pickle"}, {}, r"hybrid\.json: the drainage network: kind: Input should be"),
        ({}, {"drainage": {"width": 9}}, r"trained with model\.networks\.drainage\.width = 2"),
        ({}, {"melt": {}}, r"model\.networks\.melt: needs model\.snow = true"),
        ({}, {"drainge": {}}, "did you mean 'drainage'"),
    ],
)
def test_a_damaged_or_contradicted_network_is_refused(project, stored, keys, message):
    with pytest.raises(AwraxError, match=message):
        project.run(model__parameters=stored_gru(project.folder, **stored), model__networks=keys)


def test_an_untrained_network_changes_nothing_and_says_so(project, caplog):
    networks = {"uptake": {"memory": 2}, "baseflow": {"inputs": ["temperature", "deep"]}}
    project.assert_matches_the_bureau(project.run(model__networks=networks))
    assert "model.networks.uptake is untrained, and so has no effect" in caplog.text
    assert "model.networks.uptake.memory has no effect without a module" in caplog.text


def test_a_stored_hybrid_keeps_its_flows():
    stored = TESTS / "stored/format4"
    config = {"model": {"parameters": stored}, "inputs": {"forcing": REFERENCE / "v5/forcing.nc"}}
    found = awrax.run(config, overrides={"period.end": "2003-08-31"})["qtot"]
    np.testing.assert_allclose(found, xr.load_dataset(stored / "flows.nc")["qtot"], rtol=1e-4)
    assert found.max() > 1
