"""Each notebook runs in a kernel of its own, and what its text claims is checked."""

import json
from pathlib import Path

import nbformat
import numpy as np
import pytest
import xarray as xr
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

import awrax
from awrax.synthetic.catchments import TRUE_PARAMETERS
from tests.projects import assert_same_bits

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"


@pytest.fixture
def execute(tmp_path, monkeypatch):
    """Run a notebook in an empty folder, and return the values of some expressions at its end."""
    monkeypatch.chdir(tmp_path)  # a socket's path must be short, so it is relative
    for name in "IPYTHONDIR", "JUPYTER_DATA_DIR":
        monkeypatch.setenv(name, str(tmp_path / "jupyter"))

    def run(name, figures, **expressions):
        notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
        values = ", ".join(f"{key}=numpy.asarray({e}).tolist()" for key, e in expressions.items())
        probe = f"import json, numpy\nprint(json.dumps(dict({values})))"
        notebook.cells.append(nbformat.v4.new_code_cell(probe))
        kernel = AsyncKernelManager(transport="ipc", ip="kernel")
        NotebookClient(notebook, kernel, timeout=600, startup_timeout=300).execute(cleanup_kc=True)
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        assert sum("image/png" in output.get("data", {}) for output in outputs) == figures
        printed = "".join(o.text for o in notebook.cells[-1].outputs if o.get("name") == "stdout")
        return {key: np.array(value) for key, value in json.loads(printed).items()}

    return run


def test_notebooks_are_listed_labelled_and_stored_without_outputs():
    paths = sorted(NOTEBOOKS.glob("*.ipynb"))
    assert len(paths) == 7, "give a new notebook a test"
    for path in paths:
        cells = nbformat.read(path, as_version=4).cells
        assert f"({path.name})" in (NOTEBOOKS / "README.md").read_text("utf-8")
        assert "synthetic" in cells[0].source
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.slow
def test_the_first_run_balances_and_flow_falls_faster_than_rain(execute):
    found = execute("1-first-run", figures=6, loss="loss")
    assert 10 < np.nanmin(found["loss"]) < np.nanmax(found["loss"]) < 100
    result = xr.open_zarr("work/first-run/out").load()
    stored = result.s0 + result.ss + result.sd + result.sg + result.sr
    assert abs(stored.diff("time") - (result.precip - result.etot - result.qtot)).max() < 0.01


@pytest.mark.slow
def test_the_continent_resumed_on_a_cluster_equals_one_run_on_threads(execute):
    found = execute(
        "2-continent-on-dask",
        figures=2,
        config="str(config)",
        stopped="first.attrs['complete_until']",
        sizes="[size['cells'], land.sum()]",
    )
    config = Path(found["config"].item())
    assert found["stopped"] == "2002-03-15"
    assert found["sizes"][0] == found["sizes"][1]
    in_one_piece = awrax.run(config, overrides={"output.path": None})
    assert_same_bits(xr.open_zarr(config.with_name("out.zarr")).load(), in_one_piece)


@pytest.mark.slow
def test_calibration_recovers_the_parameters_and_helps_held_out_gauges(execute):
    found = execute(
        "3-calibration",
        figures=2,
        known="list(known.items())",
        fitted="fit['parameters'].sel(parameter=list(known))",
        nse="[scores['Published'], scores['Fitted']]",
    )
    assert {name: float(value) for name, value in found["known"]} == TRUE_PARAMETERS
    np.testing.assert_allclose(found["fitted"], found["known"][:, 1].astype(float), rtol=0.1)
    assert found["nse"][0].max() < 0.6 < 0.95 < found["nse"][1].min()


@pytest.mark.slow
def test_the_gradient_predicts_a_rerun_and_the_filter_halves_the_error(execute):
    found = execute(
        "4-gradients-and-assimilation",
        figures=3,
        flow="[predicted, found]",
        later="abs(gradients['precip'].sel(time=slice('2004-10', None))).max()",
        rmse="[np.sqrt(each.mean()) for each in errors.values()]",
    )
    assert found["flow"][0] == pytest.approx(found["flow"][1], rel=0.03)
    assert found["flow"][1] > 0.05
    assert found["later"] == 0
    assert found["rmse"][1] < found["rmse"][0] / 2


@pytest.mark.slow
def test_each_companion_shows_what_its_text_says(execute):
    found = execute(
        "5-companion-models",
        figures=4,
        amplitude="floodplain['amplitude_ratio']",
        delay="floodplain['delay']",
        depths="[each[-1] for each in depths.values()]",
        mean_depth="water_table['mean_depth']",
        storm="sum(parts.values())[-1]",
        law="law.capacity(response.store) / response.capacity",
    )
    assert (np.diff([1, *found["amplitude"]]) < 0).all()
    assert (np.diff([0, *found["delay"]]) > 0).all()
    # The shallow and deep states of Peterson et al. (2009), at 250 m.
    np.testing.assert_allclose(found["depths"], [0.9, 2.51, 2.51], atol=0.3)
    assert found["mean_depth"].argmin() == 0
    assert found["storm"] == pytest.approx(80, rel=1e-4)
    np.testing.assert_allclose(found["law"], 1, atol=0.25)


@pytest.mark.slow
def test_gauges_are_found_a_dam_evens_the_flow_and_the_rivers_gradient_holds(execute):
    found = execute(
        "6-rivers",
        figures=3,
        areas="[gauges['area'], result['gauge_area']]",
        spread="[natural.std(), dammed.std()]",
        peak="[predicted, found]",
    )
    np.testing.assert_allclose(*found["areas"], rtol=0.1)
    assert found["spread"][1] < found["spread"][0]
    assert found["peak"][0] == pytest.approx(found["peak"][1], rel=0.1)


@pytest.mark.slow
def test_training_through_the_cycle_helps_on_later_days_and_its_gradient_is_right(execute):
    moved = "jax.tree.map(lambda w, g: w + h * g, start, evaluate(start, *training)[1])"
    unseen = "(*testing[:-1], numpy.nan * flow)"
    found = execute(
        "7-learning-to-assimilate",
        figures=2,
        scores="list(scores.values())",
        slope="optax.tree.norm(evaluate(start, *training)[1]) ** 2",
        ends=f"[evaluate({moved}, *training)[0][0] for h in (-0.1, 0.1)]",
        particles="[particles[f'nse_{k}'] for k in ('open_loop', 'background', 'analysis')]",
        blind=f"abs(evaluate(weights, *{unseen})[0][1] - series['Open loop']).max()",
    )
    open_loop, default, trained = found["scores"]
    assert open_loop < default < trained
    assert np.diff(found["ends"])[0] / 0.2 == pytest.approx(found["slope"], rel=0.03)
    assert found["blind"] < 1e-3  # with no readings, every lead is the open loop
    assert (np.diff(found["particles"]) > 0).all()
