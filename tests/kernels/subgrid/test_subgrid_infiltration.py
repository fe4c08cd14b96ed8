import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from scipy import integrate, optimize, stats

from awrax_kernels.subgrid import (
    TEXTURES,
    Catchment,
    Point,
    PowerLaw,
    Storm,
    Topography,
    daily_infiltration,
    design_storm,
    disaggregate,
    fit_power_law,
    fit_reference_precipitation,
    infiltrate,
    storm_response,
)
from awrax_kernels.subgrid.soil import moisture_deficit

LOAM = TEXTURES["loam"]
EDGES = np.linspace(-8, 8, 81)
NORMAL = Topography(EDGES, np.diff(stats.norm.cdf(EDGES, scale=1.5)))
CATCHMENT = Catchment(LOAM, 2.0, 1.5, NORMAL)


def log_between(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp).map(float)


def empty_pores(suction, soil=LOAM):
    return soil.porosity * (1 - (soil.air_entry / suction) ** soil.pore_index)


def test_a_deep_table_and_no_decay_give_classical_green_ampt(x64):
    sand = TEXTURES["sand"]._replace(pore_index=2.0)  # dry at 200 m to 1 part in 1e7
    storm, intensity = design_storm(600.0, 0.05), 12_000
    storage = sand.porosity * sand.air_entry * (2 + 3 * 2.0) / (1 + 3 * 2.0)
    ponds_at = storage / (intensity / sand.conductivity - 1)

    def late_by(water, time):  # Mein and Larson's solution
        ponded = water - ponds_at - storage * np.log((water + storage) / (ponds_at + storage))
        return ponds_at / intensity + ponded / sand.conductivity - time

    times = np.arange(1, 13) / 12 * 0.05
    expected = np.array([optimize.brentq(late_by, ponds_at, 1e3, args=(t,)) for t in times])
    errors = [
        np.abs(infiltrate(Point(sand, decay, depth), storm).infiltration / expected - 1).max()
        for decay, depth in [(1.0, 1.0), (0.1, 10.0), (1e-9, 200.0)]
    ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 3e-4


@pytest.mark.parametrize(("decay", "depth"), [(2.0, 3.0), (0.5, 0.7), (8.0, 1.0)])
def test_the_point_model_matches_an_ode_for_the_front(x64, decay, depth):
    storm, table, f = design_storm(110.0, 0.2, peak=0.3), 1000 * depth, decay / 1000
    entry, power = LOAM.air_entry, 2 + 3 * LOAM.pore_index

    def change(_, state, intensity):
        front = np.clip(state[0], 1e-6, table - entry)
        drier = integrate.quad(lambda suction: (entry / suction) ** power, entry, table - front)[0]
        capacity = LOAM.conductivity * f * (front + entry + drier) / np.expm1(f * front)
        rate = min(intensity, capacity)
        return rate / max(empty_pores(table - front), 1e-6), rate, intensity - rate

    def full(_, state, __):
        return table - entry - state[0] - 0.1

    full.terminal = True
    state, expected, filled = [1e-6, 0, 0], [], False
    for rain in np.asarray(storm.rain):
        if not filled:
            found = integrate.solve_ivp(
                change, (0, 0.2 / 12), state, args=(rain * 60,), events=full, rtol=1e-7, atol=1e-7
            )
            state, filled = found.y[:, -1], found.status == 1
        expected.append([*state[1:], filled])
    response = infiltrate(Point(LOAM, decay, depth), storm)
    found = response.infiltration, response.infiltration_excess, response.saturated
    np.testing.assert_allclose(np.transpose(found), expected, atol=0.1)
    assert filled == (depth == 0.7)
    assert response.infiltration_excess[-1] > 5


@given(
    texture=st.sampled_from(list(TEXTURES)),
    decay=log_between(1e-6, 100),
    depth=st.floats(-1, 1) | log_between(0.05, 200),
    rain=st.lists(st.just(0.0) | log_between(1e-3, 400), min_size=12, max_size=12),
    duration=log_between(1e-3, 20),
)
def test_water_is_conserved_in_float32(texture, decay, depth, rain, duration):
    point = Point(TEXTURES[texture], decay, depth)
    storm = Storm(np.array(rain, np.float32), np.float32(duration))
    parts = np.array(infiltrate(point, storm)[:3])
    np.testing.assert_allclose(parts.sum(axis=0), np.cumsum(rain), rtol=1e-5, atol=1e-5)
    assert (np.diff(parts, prepend=0) >= -1e-3).all()
    assert parts[0, -1] <= moisture_deficit(point.soil, point.clearance) * 1.001 + 1e-4


@pytest.mark.parametrize("pore_index", [0.2, 1.0, 2.5])
def test_equation_3_is_the_integral_of_the_profile(x64, pore_index):
    soil = LOAM._replace(pore_index=pore_index)
    expected = integrate.quad(empty_pores, soil.air_entry, 2500, args=(soil,))[0]
    assert moisture_deficit(soil, jnp.array(2500 - soil.air_entry)) == pytest.approx(expected)


def test_disaggregation_keeps_the_means_and_gives_the_normal_saturated_area(x64):
    points, areas = jax.device_get(jax.jit(disaggregate)(CATCHMENT._replace(conductivity_cv=0.8)))
    assert areas.sum() == pytest.approx(1)
    assert areas @ points.depth == pytest.approx(1.5)
    conductivity = points.soil.conductivity / LOAM.conductivity
    assert areas @ conductivity == pytest.approx(1)
    assert np.sqrt(areas @ (conductivity - 1) ** 2) == pytest.approx(0.8, rel=1e-3)
    depths = stats.norm(1.5, np.sqrt(1.5**2 + np.log(1 + 0.8**2)) / 2)
    fringe = LOAM.air_entry / 1000
    assert areas @ (points.depth <= fringe) == pytest.approx(depths.cdf(fringe), rel=0.01)
    assert np.cov(points.depth, conductivity, aweights=areas)[0, 1] > 0  # tight soil is wetter


@pytest.mark.slow
def test_gradients_match_finite_differences_and_are_finite_without_rain(x64):
    storm = Storm(np.array([15.0, 40, 20]), 0.1)
    start, rebuild = ravel_pytree((LOAM, 2.0, 1.5, 1.0, storm))

    @jax.jit
    @jax.value_and_grad
    def outcome(values):
        soil, decay, depth, stretch, weather = rebuild(values)
        catchment = Catchment(soil, decay, depth, NORMAL._replace(edges=EDGES * stretch))
        response = storm_response(catchment, weather, classes=12, nodes=32)
        lumped = daily_infiltration(fit_power_law(response).parameters, 5.0, 60.0, 0.1)
        return response.infiltration[-1] + response.saturation_excess[-1] / 2 + lumped

    start = np.asarray(start)
    steps = 1e-6 * np.diag(start)
    expected = [(outcome(start + h)[0] - outcome(start - h)[0]) / (2 * h.sum()) for h in steps]
    np.testing.assert_allclose(outcome(start)[1], expected, rtol=1e-5)
    assert np.all(expected)
    dry, flooded = start.copy(), start.copy()
    dry[7:10], flooded[5:7] = 0, (0, 1e-3)
    assert np.isfinite([outcome(dry)[1], outcome(flooded)[1]]).all()


def test_the_daily_kernel_integrates_the_power_law():
    law, kernel = PowerLaw(2000.0, 0.8), jax.jit(jax.value_and_grad(daily_infiltration, (0, 1, 2)))
    for store, rain in (0.0, 80.0), (30.0, 80.0), (200.0, 10.0), (0.0, 5.0), (0.0, 0.0):
        expected = integrate.solve_ivp(
            lambda _, water, rain=rain: np.minimum(rain / 0.25, 2000 * (abs(water) + 1e-9) ** -0.8),
            (0, 0.25),
            [store],
            rtol=1e-9,
            atol=1e-9,
        ).y[0, -1]
        soaked, slopes = kernel(law, store, rain, 0.25)
        assert soaked == pytest.approx(expected - store, rel=1e-4)
        assert np.isfinite(jax.tree.leaves(slopes)).all()
    assert slopes[2] == 1  # the first drop soaks in


def test_reference_precipitation_keeps_the_mean_runoff(x64):
    @jax.jit
    def fit(conductivity, depth):
        def reference(value):
            catchment = Catchment(LOAM._replace(conductivity=value), 2.0, depth, NORMAL)
            return fit_reference_precipitation(catchment, 10.0, 4.0, classes=12, nodes=32)

        found, slopes = jax.jvp(reference, (conductivity,), (1.0,))
        return found, slopes.reference

    found, slope = jax.device_get(fit(40.0, 1.5))
    days = np.linspace(0, 120, 2001)
    runoff = np.interp(days, found.rain, found.observed)
    by_equation_13 = days - found.reference * np.tanh(days / found.reference)
    assert found.converged
    assert by_equation_13 @ np.exp(-days / 10) == pytest.approx(runoff @ np.exp(-days / 10), 0.1)
    rise = fit(40.001, 1.5)[0].reference - fit(39.999, 1.5)[0].reference
    assert slope == pytest.approx(float(rise) / 0.002, rel=1e-4)
    for conductivity, depth, end in (1e5, 50.0, 1e4), (1e-4, 1.5, 1):
        found, slope = fit(conductivity, depth)
        assert (found.reference, found.converged, slope) == (pytest.approx(end), False, 0)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("decay", lambda: disaggregate(CATCHMENT._replace(decay=0.0))),
        ("mean_depth", lambda: disaggregate(CATCHMENT._replace(mean_depth=np.nan))),
        ("porosity", lambda: infiltrate(Point(LOAM._replace(porosity=43), 1, 1), {})),
        ("rain", lambda: design_storm(-1.0, 1.0)),
        ("peak", lambda: design_storm(1.0, 1.0, peak=2)),
        ("storm_hours", lambda: fit_reference_precipitation(CATCHMENT, 10.0, 30.0)),
    ],
)
def test_impossible_parameters_are_refused_by_name(name, call):
    with pytest.raises(ValueError, match=f"^{name} is (missing|.* outside its range)"):
        call()
