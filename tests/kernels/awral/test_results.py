"""The numbers: against the Bureau's programs, the paper and the conservation of water."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from awrax_kernels.awral import default_parameters, initial_state, simulate
from tests.cases import OUTPUTS, STATES, random_case, reference_case
from tests.paper import run_paper

EVERYTHING = tuple(OUTPUTS)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["v5", "v6"])
@pytest.mark.parametrize(("dtype", "atol", "rtol"), [("float64", 1e-3, 0), ("float32", 1e-2, 1e-4)])
def test_matches_the_bureau(version, dtype, atol, rtol):
    case, expected = reference_case(version, dtype)
    with jax.enable_x64(dtype == "float64"):
        outputs = simulate(*case, physics=version, outputs=EVERYTHING).outputs
    ours = "precip", "balance_error", "albedo", "fpar", "storage", "head", "depth_to_water"
    assert set(outputs) == {*expected, *ours}
    for name, values in expected.items():
        assert outputs[name].dtype == dtype
        np.testing.assert_allclose(outputs[name], values, atol=atol, rtol=rtol, err_msg=name)


@pytest.mark.parametrize("version", ["v5", "v6"])
def test_defaults_are_the_published_values(version):
    assert default_parameters(version) == pytest.approx(reference_case(version)[0].parameters)


@pytest.mark.slow
@pytest.mark.parametrize("observed", [False, True])
@given(seed=st.integers(0, 10_000))
def test_report_physics_follows_the_paper(observed, seed):
    case = random_case(seed, daily_wind=observed)
    if observed:
        case.forcing["vp"] = 500 + 10 * case.forcing["tmin"]
    with jax.enable_x64(True):
        outputs = simulate(*case, physics="report", outputs=EVERYTHING).outputs
    for name, values in run_paper(*case).items():
        np.testing.assert_allclose(outputs[name], values, atol=1e-6, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("physics", ["v5", "v6", "report"])
@given(seed=st.integers(0, 10_000))
def test_water_balances_in_extreme_weather(physics, seed):
    case = random_case(seed, extreme=True, daily_wind=physics == "v6")
    with jax.enable_x64(True):
        start = initial_state(case.parameters, case.landscape, physics=physics)
        out = simulate(*case, physics=physics, outputs=EVERYTHING).outputs
    out = {name: np.asarray(values) for name, values in out.items()}
    store = {name: np.vstack([np.asarray(start[name]), out[name]]) for name in STATES}
    trees = case.landscape["f_tree"]
    soil = sum(
        (1 - trees) * store[f"{s}_sr"] + trees * store[f"{s}_dr"] for s in ("s0", "ss", "sd")
    )
    gain = np.diff(soil + store["sg"] + store["sr"], axis=0)
    assert np.abs(case.forcing["precip"] - out["etot"] - out["qtot"] - gain).max() < 1e-9
    assert np.abs(out["balance_error"]).max() < 1e-9
    for name in {*STATES, "qtot", "e0", "dd", "qif", "qr", "qg", "fsat"} - {"sg"}:
        assert out[name].min() >= 0, name
    assert out["fsat"].max() <= 1
    if physics == "report":
        assert out["sg"].min() >= 0
        capacity = 100 * case.landscape["s0fracAWC"] * case.parameters["S0max_scale"]
        assert (out["s0_sr"] <= capacity).all()


@pytest.mark.slow
def test_float32_follows_float64_from_pole_to_pole():
    case = random_case(0, days=366)
    case.landscape["latitude"] = np.linspace(-90, 90, 48)
    single = simulate(*case, outputs=["e0"]).outputs["e0"]
    with jax.enable_x64(True):
        double = simulate(*case, outputs=["e0"]).outputs["e0"]
    temperate = np.abs(case.landscape["latitude"]) < 65
    assert np.isfinite(single).all()
    np.testing.assert_allclose(single[:, temperate], np.asarray(double)[:, temperate], atol=1e-3)
