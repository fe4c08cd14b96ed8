import jax
import jax.numpy as jnp
import numpy as np
import pytest

from awrax_kernels import tuned_jit
from awrax_kernels.awral import initial_state, simulate
from tests.cases import STATES, random_case


def inputs_and_loss(physics, **options):
    case = random_case(3, cells=16, days=67, daily_wind=physics == "v6", **options)
    state = initial_state(case.parameters, case.landscape, physics=physics)
    percentiles = {"hypsometric_percentile": case.landscape.pop("hypsometric_percentile")}
    inputs = case.parameters, case.landscape, case.forcing, jax.tree.map(np.asarray, state)

    def loss(inputs):
        parameters, maps, forcing, state = inputs
        maps = maps | percentiles
        run = simulate(parameters, maps, forcing, case.day_of_year, state=state, physics=physics)
        flow, evaporation = run.outputs["qtot"], run.outputs["etot"]
        return jnp.mean(jnp.log1p(flow) + evaporation) + 1e-3 * jnp.mean(run.state["sd_dr"])

    return inputs, loss


@pytest.mark.slow
@pytest.mark.parametrize(
    ("physics", "compile_"),
    [pytest.param("v5", tuned_jit, marks=pytest.mark.newest), ("report", jax.jit)],
)
def test_gradients_match_finite_differences(x64, physics, compile_):
    inputs, loss = inputs_and_loss(physics)
    gradient = compile_(jax.grad(loss))(inputs)
    value = jax.jit(loss)
    random = np.random.default_rng(0)
    for group, values in enumerate(inputs):
        for name, base in values.items():
            size = 1 if name == "height" else np.abs(base) + (name == "sr")
            direction = size * random.uniform(0.5, 1, base.shape)

            def nudged(step, group=group, name=name, base=base, direction=direction):
                changed = inputs[group] | {name: base + step * direction}
                return float(value((*inputs[:group], changed, *inputs[group + 1 :])))

            expected = (nudged(1e-7) - nudged(-1e-7)) / 2e-7
            found = float(np.sum(gradient[group][name] * direction))
            assert found == pytest.approx(expected, rel=1e-4, abs=2e-8), name


@pytest.mark.slow
def test_forward_mode_matches_finite_differences(x64):
    inputs, loss = inputs_and_loss("v6")
    direction = jax.tree.map(np.abs, inputs)
    value = jax.jit(lambda inputs: jax.jvp(loss, (inputs,), (direction,)))
    above, below = (
        value(jax.tree.map(lambda x, d, step=step: x + step * d, inputs, direction))[0]
        for step in (1e-8, -1e-8)
    )
    assert float(value(inputs)[1]) == pytest.approx(float(above - below) / 2e-8, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "physics", ["v5", *(pytest.param(each, marks=pytest.mark.slow) for each in ("v6", "report"))]
)
def test_float32_gradients_are_finite_at_the_edges(physics):
    (parameters, landscape, forcing, state), loss = inputs_and_loss(physics, extreme=True)
    gradient = jax.jit(jax.grad(loss))
    empty = {name: np.zeros(16, "float32") for name in STATES}
    rainless = forcing | {"precip": 0 * forcing["precip"]}
    dark_and_still = {name: 0 * values for name, values in forcing.items()}
    bare_and_flat = landscape | {
        name: 0 * landscape[name] for name in ("lai_max", "height", "slope", "windspeed")
    }
    polar = landscape | {"latitude": np.resize([-90.0, 90.0], 16)}
    for maps in landscape, bare_and_flat, polar:
        for weather in forcing, rainless, dark_and_still:
            for start in state, empty:
                for path, values in jax.tree.leaves_with_path(
                    gradient((parameters, maps, weather, start))
                ):
                    assert np.isfinite(values).all(), path


@pytest.mark.slow
def test_reverse_mode_memory_grows_as_the_root_of_the_days():
    def scratch_bytes(days):
        case = random_case(0, cells=8192, days=2)
        series = jax.ShapeDtypeStruct((days, 8192), "float32")

        def loss(scale, forcing):
            inputs = case.landscape, forcing, np.ones(days, int)
            run = simulate({"Kdsat_scale": scale}, *inputs, outputs=[])
            return run.state["sg"].sum()

        lowered = jax.jit(jax.grad(loss)).lower(0.1, dict.fromkeys(case.forcing, series))
        return lowered.compile().memory_analysis().temp_size_in_bytes

    assert scratch_bytes(16 * 2003 + 1) < 4.5 * scratch_bytes(2003)
