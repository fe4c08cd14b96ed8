import jax
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from awrax_kernels.floodplain import Forcing, Soil, State, column_edges, simulate
from tests.kernels.floodplain.solutions import (
    CELLS,
    LONG_RUN,
    SPELL,
    beside,
    content,
    run,
    strip,
    transect,
)

CLAY = Soil(0.08175, 0.424, 2.171, 1.289, 0.08725)
LOAM = Soil(0.078, 0.43, 3.6, 1.56, 0.25)
EDGES = column_edges(4, CELLS, [1.0])
CENTRES = np.append(0, (EDGES[1:-1] + EDGES[2:]) / 2)


def from_rest(level, soil=CLAY, *, days=SPELL, stage=None, options=(), **forcing):
    state = State(np.full(4, level), level + CENTRES[None])
    stage = level if stage is None else stage
    return run(transect(soil, EDGES, **dict(options)), state, days, stage, **forcing)


def test_a_level_water_table_under_still_air_stays_at_rest():
    state, result = from_rest(-2.0)
    np.testing.assert_allclose(result.water_table, -2, atol=1e-9)
    np.testing.assert_allclose(state.head[0], CENTRES - 2, atol=1e-8)


def test_a_rising_river_fills_both_the_aquifer_and_the_soil():
    state, result = from_rest(-1.5, days=200, stage=-0.5)
    np.testing.assert_allclose(state.water_table, -0.5, atol=1e-4)
    wetted = (content(CLAY, CENTRES - 0.5) - content(CLAY, CENTRES - 1.5)) @ np.diff(EDGES)
    assert result.budget.from_river.sum() == pytest.approx(1000 * (0.05 + wetted), rel=1e-3)


def test_steady_rain_raises_dupuits_mound_and_the_column_agrees():
    state, _ = from_rest(-2.0, days=100, rain=20.0)
    x = np.array([10, 20, 30, 40])
    expected = np.sqrt(28**2 + 0.02 / 5 * (80 * x - x**2)) - 30
    np.testing.assert_allclose(state.water_table, expected, atol=1e-5)
    assert state.head[0, -1] - CENTRES[-1] == pytest.approx(expected[1], abs=1e-3)


def test_a_full_pond_spills_and_drives_darcys_flow_through_two_layers():
    layered = CLAY._replace(conductivity=np.where(CENTRES < 1, 0.1, 0.01))
    _, result = from_rest(-3.0, layered, rain=200.0, held=True)
    darcy = 1000 * 3.1 / (1 / 0.1 + 2 / 0.01)
    assert result.soils.pond[-1, 0] == pytest.approx(100)
    assert result.soils.recharge[-1, 0] == pytest.approx(darcy, rel=1e-3)
    assert result.soils.runoff[-1, 0] == pytest.approx(200 - darcy, rel=1e-3)


def test_a_river_above_the_ground_floods_it_and_then_leaves():
    _, result = from_rest(-0.5, days=80, stage=np.repeat([0.8, -0.5], 40), demand=2.0)
    assert result.water_table[39, 1] == pytest.approx(0.8, abs=0.02)
    assert result.soils.pond[39, 0] == pytest.approx(800, abs=20)
    assert result.soils.pond[-1, 0] == 0
    assert abs(result.budget.error).max() < 1e-6


@pytest.mark.parametrize(("sealed", "recharge"), [(False, 30), (True, 0)])
def test_below_the_column_the_water_table_is_fed_only_through_an_open_bottom(sealed, recharge):
    _, result = from_rest(-6.0, days=40, rain=30.0, options={"sealed": sealed})
    assert result.soils.recharge[-1, 0] == pytest.approx(recharge, abs=0.01)
    assert abs(result.budget.error).max() < 1e-6


def test_roots_reach_water_that_the_surface_cannot():
    surface, rooted = (
        from_rest(-3.0, LOAM, demand=5.0, options={"root_depth": depth})[1].budget
        for depth in (0.0, 1.0)
    )
    assert 2 * surface.evapotranspiration.sum() < rooted.evapotranspiration.sum() < 5 * SPELL


def test_drainage_stops_at_the_base():
    table = beside(strip(16, 5000.0, 0.01, 0.1), np.full(LONG_RUN, 10.0))
    assert table[-1, -1] == pytest.approx(0, abs=1e-6)


@settings(max_examples=8, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 2**32))
def test_any_soil_and_weather_conserve_water(seed):
    random = np.random.default_rng(seed)
    alpha, pore_size, conductivity = 10 ** random.uniform([-0.3, -0.7, -2], [1.1, 0.2, 0.8])
    _, result = from_rest(
        -2.0,
        Soil(0.05, 0.4, alpha, 1 + pore_size, conductivity),
        stage=-2 + random.normal(0, 0.5, SPELL).cumsum(),
        rain=random.gamma(0.2, 40, SPELL),
        demand=random.uniform(0, 8, SPELL),
    )
    assert result.converged.all()
    assert abs(result.budget.error).max() < 1e-5
    assert ((result.soils.saturation > 0) & (result.soils.saturation <= 1)).all()


def test_a_solver_that_fails_says_so():
    _, result = from_rest(-2.0, rain=np.where(np.arange(SPELL) == 5, np.nan, 1.0))
    assert result.converged.tolist() == [True] * 5 + [False] * (SPELL - 5)
    assert np.isnan(result.water_table[5:]).all()


def test_single_precision_is_refused():
    with jax.enable_x64(False), pytest.raises(ValueError, match="float64"):
        simulate(strip(4, 10.0), Forcing(np.ones(2)))


@pytest.mark.slow
def test_gradients_match_finite_differences_through_a_dry_spell_and_a_pond():
    model = transect(CLAY, column_edges(3, 12), drainage=0.01, root_depth=0.2, max_ponding=0.02)
    rain = np.array([0.0, 0, 160, 0, 5, 0])
    inputs = model, Forcing(np.array([-2, -1.6, -1.1, -1.2, -1.5, -1.7]), rain, np.full(6, 4.0))
    leaves, structure = jax.tree.flatten(inputs)
    smooth = [i for i, leaf in enumerate(leaves) if np.result_type(leaf).kind == "f"]

    @jax.jit
    @jax.value_and_grad
    def loss(values):
        changed = [dict(zip(smooth, values, strict=True)).get(i, x) for i, x in enumerate(leaves)]
        _, result = simulate(*jax.tree.unflatten(structure, changed), steps_per_day=2)
        wetness = result.soils.water_content
        return result.water_table.sum() + wetness.sum() + result.soils.runoff.sum() / 100

    values = [np.asarray(leaves[i]) for i in smooth]
    slopes = jax.device_get(loss(values)[1])
    for number, (value, slope) in enumerate(zip(values, slopes, strict=True)):
        nudge = 1e-6 * (value if value.any() else np.ones_like(value))
        up, down = (
            float(loss([*values[:number], np.asarray(value + each), *values[number + 1 :]])[0])
            for each in (nudge, -nudge)
        )
        assert np.isfinite(slope).all()
        assert 1e6 * (slope * nudge).sum() == pytest.approx(5e5 * (up - down), rel=1e-5, abs=1e-7)
