"""Networks inside the step, and parameters that vary in time."""

import cloudpickle
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from awrax_kernels import simulation
from awrax_kernels.awral import simulate
from awrax_kernels.awral.hybrid import REVISABLE
from awrax_kernels.gr4j import GR4J
from tests.cases import random_case

OPTIONS = ("snow", "snow_bands", "flow_paths", "wet_area")
TERMS = ("precip", "qtot", "etot", "storage")
FLUXES = ("ei", "es", "qr", "qif", "dd", "qg", "melt", "qtot")
STORES = ("s0", "ss", "sd", "swe", "swe_low", "swe_high", "sr")
CASE = random_case(0, cells=16, days=80)


class Constant(eqx.Module):
    value: jax.Array

    def __call__(self, inputs):
        return self.value


class Erratic(eqx.Module):
    """Its output and its state swing widely with its inputs."""

    scale: jax.Array

    def __call__(self, inputs, state):
        state = jnp.sin(40 * inputs[:1] + state)
        return self.scale * state[0], self.scale * state


def residual(found):
    net = found["precip"] - found["qtot"] - found["etot"] + found.get("exchange", 0)
    return np.abs(np.diff(found["storage"], axis=0) - net[1:]).max()


def gr4j(parameters, outputs, **networks):
    forcing = {"precip": CASE.forcing["precip"], "pet": CASE.forcing["solar"] / 5}
    model = GR4J().with_networks(networks)
    return simulation.simulate(model, parameters, {}, forcing, CASE.day_of_year, outputs=outputs)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["correct", "replace"])
def test_water_balances_whatever_the_networks_say(mode):
    outputs = tuple({*TERMS, *FLUXES, *STORES})
    plain = simulate(*CASE, options=OPTIONS, outputs=outputs).outputs
    for scale in 0.0, 3.0, 1e30, np.nan:
        keys = {"module": Erratic(jnp.float32(scale)), "memory": 1, "mode": mode}
        networks = dict.fromkeys(REVISABLE, keys)
        found = simulate(*CASE, options=OPTIONS, outputs=outputs, networks=networks).outputs
        assert residual(found) < 0.01
        assert min(found[name].min() for name in (*FLUXES, *STORES)) > -1e-3
        is_silent = mode == "correct" and not scale > 0
        assert np.allclose(found["qtot"], plain["qtot"], atol=1e-3) == is_silent


def test_a_correction_scales_a_flux_and_a_replacement_takes_a_share():
    def first_day(**networks):
        found = gr4j({}, ["routing"], **networks).outputs
        return found["routing"][0]

    all_held = first_day(baseflow={"module": Constant(jnp.float32(-99)), "mode": "replace"})
    quarter = first_day(baseflow={"module": Constant(jnp.log(1 / 3)), "mode": "replace"})
    np.testing.assert_allclose(quarter, 0.75 * all_held, rtol=1e-5)
    halved = first_day(baseflow=Constant(jnp.log(0.5)))
    np.testing.assert_allclose(all_held - halved, (all_held - first_day()) / 2, rtol=1e-3)


@pytest.mark.slow
def test_the_gradient_in_a_recurrent_networks_weights_matches_differences(x64):
    model = GR4J().with_networks({"infiltration": {"kind": "gru", "width": 3}})
    forcing = {"precip": CASE.forcing["precip"], "pet": CASE.forcing["solar"] / 5}
    random = np.random.default_rng(0)
    weights, direction = random.normal(0, 0.3, (2, model.weights.size))

    def flow(weights):
        inputs = {}, {}, forcing, CASE.day_of_year
        return (simulation.simulate(model.with_weights(weights), *inputs)[0]["qtot"] ** 2).mean()

    above, below = (flow(weights + h * direction) for h in (1e-6, -1e-6))
    assert abs(above - below) > 1e-9
    np.testing.assert_allclose(jax.grad(flow)(weights) @ direction, (above - below) / 2e-6, 1e-4)


@pytest.mark.parametrize(
    ("networks", "message"),
    [
        ({"infiltraton": {}}, "did you mean 'infiltration'"),
        ({"drainage": {"inputs": ["rain"]}}, "unknown input of drainage 'rain'"),
        ({"drainage": eqx.nn.Linear(2, 1, key=jax.random.key(0))}, r"take 3 inputs \(flux, avail"),
        ({"drainage": jnp.tanh}, "and return one number, but returns"),
    ],
)
def test_a_wrong_network_is_refused_by_name(networks, message):
    with pytest.raises(ValueError, match=message):
        GR4J().with_networks(networks)


def test_a_hybrid_survives_the_pickling_that_takes_it_to_a_worker():
    model = GR4J().with_networks({"drainage": {"kind": "gru", "width": 2}})
    model = model.with_weights(np.linspace(-1, 1, model.weights.size))
    sent = cloudpickle.loads(cloudpickle.dumps(model))
    assert sent == model != model.with_weights(0 * model.weights)
    found, expected = (each.networks[0].module(np.ones(3), np.ones(2)) for each in (sent, model))
    np.testing.assert_array_equal(found[0], expected[0])


def test_a_store_spills_when_its_capacity_falls():
    capacity = np.where(np.arange(80) < 40, 900.0, 20.0)[:, np.newaxis] + np.zeros(16)
    found = gr4j({"x1": capacity}, [*TERMS, "exchange", "production"]).outputs
    assert residual(found) < 1e-3
    assert found["production"][39].min() > 100 > 20 >= found["production"][40:].max()


@pytest.mark.slow
def test_a_parameter_that_changes_once_equals_two_runs_and_conserves_water():
    values = [
        {"Ssmax_scale": each, "Sdmax_scale": each / 3, "ne_scale": each / 9} for each in (3, 0.2)
    ]
    is_late = np.arange(80)[:, np.newaxis] + np.zeros(16) >= 40
    daily = {name: np.where(is_late, values[1][name], first) for name, first in values[0].items()}
    found = simulate(daily, *CASE[1:], outputs=TERMS).outputs
    early = simulate(values[0], *CASE.days(slice(40))[1:], outputs=TERMS)
    late = simulate(values[1], *CASE.days(slice(40, None))[1:], outputs=TERMS, state=early.state)
    expected = np.vstack([early.outputs["qtot"], late.outputs["qtot"]])
    np.testing.assert_allclose(found["qtot"], expected, rtol=1e-4, atol=1e-3)
    assert residual(found) < 0.01
    with pytest.raises(ValueError, match=r"ne_scale has shape \(7, 16\); expected \(80, 16\)"):
        simulate({"ne_scale": daily["ne_scale"][:7]}, *CASE[1:])
