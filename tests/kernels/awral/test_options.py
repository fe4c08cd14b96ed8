"""Observed land cover, air pressure, snow and lag, in the cell step."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from awrax_kernels import tuned_jit
from awrax_kernels.awral import initial_state, simulate
from awrax_kernels.awral.snow import Snowpack, update_snow
from awrax_kernels.awral.stream import unit_hydrograph
from awrax_kernels.weather.atmosphere import AIR_PRESSURE, Weather, pressure_at
from tests.cases import random_case

CASE = random_case(5, cells=16, days=200)
KEPT = ("qtot", "etot", "e0", "ei", "ss", "lai", "fpar", "albedo", "balance_error")


@pytest.fixture(scope="module")
def own():
    with jax.enable_x64(True):
        return jax.device_get(simulate(*CASE, outputs=KEPT).outputs)


def observing(**series):
    return jax.device_get(
        simulate(*CASE._replace(forcing=CASE.forcing | series), outputs=KEPT).outputs
    )


@pytest.mark.slow
@pytest.mark.parametrize("names", [("lai", "albedo"), ("fpar",)])
def test_the_models_own_cover_reproduces_its_run_and_other_cover_is_followed(x64, own, names):
    again = observing(**{name: own[name] for name in names})
    for name in KEPT:
        np.testing.assert_allclose(again[name], own[name], atol=1e-8, err_msg=name)

    other = {name: np.random.default_rng(0).random(own[name].shape).round(1) for name in names}
    followed = observing(**other)
    for name in names:
        np.testing.assert_allclose(followed[name], other[name], atol=1e-9)
    assert np.abs(followed["ei"][other[names[0]] == 0]).max() < 1e-9
    assert np.abs(followed["balance_error"]).max() < 1e-9


@pytest.mark.slow
def test_air_pressure_follows_the_standard_atmosphere(x64, own):
    assert pressure_at(1800) == pytest.approx(81800, abs=50)  # FAO-56, example 2
    usual = 293 / 0.0065 * (1 - (AIR_PRESSURE / 101300) ** (1 / 5.26))
    high = np.arange(16) < 8
    case = CASE._replace(landscape=CASE.landscape | {"elevation": np.where(high, 3000, usual)})
    potential = simulate(*case, options=["elevation"], outputs=["e0"]).outputs["e0"]
    np.testing.assert_allclose(potential[:, ~high], own["e0"][:, ~high], rtol=1e-8)
    assert (np.abs(potential - own["e0"]).max(axis=0)[high] > 0.1).all()


def test_a_sharp_deep_snowpack_is_the_classical_degree_day_model():
    pack = Snowpack(1.0, 0.01, 0.001, 0.5, 3.0, 0.0)
    cold, warm = (update_snow(pack, 200.0, Weather(10.0, 20.0, t + 4, t - 4)) for t in (-2.0, 5.0))
    np.testing.assert_allclose(cold, (210, 10, 0), atol=1e-3)
    np.testing.assert_allclose(warm, (186.5, 0, 13.5), atol=1e-3)
    assert update_snow(pack, 2.0, Weather(0.0, 20.0, 30.0, 20.0)) == (0, 0, 2)


@given(st.floats(0, 7), st.floats(0.01, 7))
def test_any_unit_hydrograph_passes_on_all_of_the_flow(centre, width):
    shares = np.array(unit_hydrograph(np.float32(centre), np.float32(width)))
    assert shares.min() >= 0
    assert shares.sum() == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
def test_a_sharp_lag_shifts_the_flow(x64, own):
    case = CASE._replace(parameters=CASE.parameters | {"lag_days": 3.0, "lag_spread": 0.01})
    late = simulate(*case, options=["lag"], outputs=["qtot"]).outputs["qtot"]
    np.testing.assert_allclose(late, np.pad(own["qtot"], ((3, 0), (0, 0)))[:-3], atol=1e-9)


@pytest.mark.slow
def test_the_options_have_true_gradients_that_are_finite_at_the_edges(x64):
    parameters, landscape, forcing, dates = CASE.days(slice(30))
    options = "snow", "lag", "confined"
    cover = np.random.default_rng(0).uniform(0.1, 0.9, forcing["precip"].shape)
    forcing = forcing | {"tmin": forcing["tmin"] - 14, "tmax": forcing["tmax"] - 14}
    forcing |= dict.fromkeys(["lai", "albedo", "f_tree", "pumping"], cover)
    new = {
        "snow_temp": 1.0,
        "snow_spread": 1.5,
        "snow_cover_depth": 20.0,
        "melt_temp": 0.3,
        "melt_factor": 3.0,
    }
    new |= {
        "melt_solar": 0.1,
        "lag_days": 1.2,
        "lag_spread": 0.4,
        "storativity": 0.01,
        "t_eq": 20.0,
    }
    state = initial_state(parameters, landscape, options=options)

    @tuned_jit
    @jax.value_and_grad
    def flow(inputs):
        new, forcing, state = inputs
        run = simulate(parameters | new, landscape, forcing, dates, state=state, options=options)
        return (run.outputs["qtot"] ** 2 + run.outputs["etot"]).sum()

    slopes = jax.device_get(flow((new, forcing, state))[1])
    for part, name in [
        *((0, name) for name in new),
        (1, "lai"),
        (1, "albedo"),
        (1, "f_tree"),
        (1, "pumping"),
    ]:
        inputs = [new, forcing, state]
        ends = []
        for nudge in 1e-7, -1e-7:
            inputs[part] = (new, forcing)[part] | {name: (new, forcing)[part][name] + nudge}
            ends.append(float(flow(tuple(inputs))[0]))
        assert slopes[part][name].sum() == pytest.approx((ends[0] - ends[1]) / 2e-7, rel=1e-3), name
    nothing = jax.tree.map(lambda values: 0 * values, (forcing, state))
    assert all(np.isfinite(each).all() for each in jax.tree.leaves(flow((new, *nothing))))


def test_an_option_that_is_off_is_named():
    with pytest.raises(ValueError, match="swe exists only with snow"):
        simulate(*CASE, outputs=["swe"])
    with pytest.raises(ValueError, match="did you mean 'snow'"):
        simulate(*CASE, options=["snw"])
