"""The steady distribution and the jump process."""

import jax
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import integrate, stats

from awrax.jobs.watertable.experiments import BLOCK
from awrax_kernels._textures import TEXTURES
from awrax_kernels.watertable import (
    Storms,
    density,
    distribution,
    simulate,
    statistics,
    zero_flux_density,
)
from awrax_kernels.watertable.parameters import PARAMETERS
from awrax_kernels.watertable.rain import rain_sums, storms_from
from tests.kernels.watertable.sites import SOILS, figures_of, quick_compilation, site_of, steady_of  # noqa: F401

pytestmark = pytest.mark.usefixtures("x64")


@jax.jit
def densities(steady, depths):
    return density(steady, depths), zero_flux_density(steady, depths)


@pytest.mark.parametrize("changes", [{}, {"external_depth": 4, "storm_rate": 0.4}])
@pytest.mark.parametrize("texture", SOILS)
def test_densities_integrate_to_one_and_give_the_statistics(texture, changes):
    site = site_of(texture, **changes)
    figures = figures_of(site)
    edges = np.linspace(0, figures.lower_bound, 10_001)
    depths = (edges[1:] + edges[:-1]) / 2
    table, surface = np.array(densities(steady_of(site), depths)) * edges[1]
    assert table.sum() == pytest.approx(1, abs=1e-4)
    assert surface.sum() + figures.p_shallow == pytest.approx(1, abs=3e-4)
    summed = stats.rv_histogram((table, edges), density=False)
    expected = {
        "mean_depth": table @ depths,
        "std_depth": summed.std(),
        "skewness": table @ ((depths - summed.mean()) / summed.std()) ** 3,
        "depth_p05": summed.ppf(0.05),
        "median_depth": summed.median(),
        "depth_p95": summed.ppf(0.95),
        "p_within_reach": summed.cdf(0.9),
        "p_capillary_reach": 1 - surface[depths > 0.9].sum(),
        "mean_zero_flux_depth": surface @ depths,
    }
    for name, value in expected.items():
        assert getattr(figures, name) == pytest.approx(value, abs=1e-3), name


@pytest.mark.parametrize("conductance", [0.002, 0.3])
def test_far_below_the_roots_the_table_is_a_gamma_distribution(conductance):
    """There it is a linear store. The larger conductance makes its density infinite."""
    site = site_of(external_depth=30, lateral_conductance=conductance)
    steady, figures = steady_of(site), figures_of(site)
    yields = site.porosity * (1 - figures.field_capacity)
    shape = np.exp(steady.levels.log_rate[-1]) * yields / conductance
    rise = stats.gamma(shape, scale=site.storm_depth / 1000 / yields)
    assert (shape < 1) == (conductance > 0.1)
    assert figures.lower_bound == pytest.approx(30)
    assert 30 - figures.mean_depth == pytest.approx(rise.mean(), rel=2e-3)
    assert 30 - figures.depth_p05 == pytest.approx(rise.ppf(0.95), rel=2e-3)
    assert figures.std_depth == pytest.approx(rise.std(), rel=2e-3)


@given(
    texture=st.sampled_from(list(TEXTURES)),
    changes=st.fixed_dictionaries(
        {
            "storm_rate": st.floats(0, 1),
            "storm_depth": st.floats(2, 50),
            "interception": st.floats(0, 3),
            "transpiration": st.floats(0, 10),
            "root_depth": st.floats(0.02, 3),
            "external_depth": st.floats(-2, 20),
            "lateral_conductance": st.floats(1e-5, 0.02),
        }
    ),
)
@example(  # a probability once rounded to over 1
    texture="silty clay loam",
    changes={
        "storm_rate": 0.9375, "storm_depth": 12.0, "interception": 0.0, "transpiration": 9.125,
        "root_depth": 2.1875, "external_depth": 0.0, "lateral_conductance": 1e-05,
    },
)  # fmt: skip
def test_water_is_conserved(texture, changes):
    figures = figures_of(site_of(texture, **changes))
    assert np.isfinite(figures).all()
    gains = figures.recharge + figures.lateral_inflow
    assert gains == pytest.approx(figures.groundwater_uptake + figures.runoff, abs=1e-3)
    assert 0 <= figures.p_within_reach <= figures.p_capillary_reach <= 1
    assert 0 <= figures.groundwater_dependence <= 1
    assert figures.depth_p05 <= figures.median_depth <= figures.depth_p95 <= figures.lower_bound


def test_the_papers_findings_hold():
    def varied(name, parameter, values):
        return [getattr(figures_of(site_of(**{parameter: value})), name) for value in values]

    sand, loam = varied("mean_depth", "texture", SOILS)
    assert loam < sand - 0.2
    assert (np.diff(varied("mean_depth", "root_depth", [0.1, 0.2, 0.4])) > 0.05).all()
    assert (np.diff(varied("std_depth", "storm_depth", [15, 20, 25])) > 0.05).all()
    assert (np.diff(varied("mean_depth", "storm_rate", [0.2, 0.3, 0.4])) < -0.05).all()


def test_with_no_rain_the_table_rests_where_inflow_feeds_the_roots():
    figures = figures_of(site_of("loam", storm_rate=0))
    assert figures.mean_depth == pytest.approx(figures.lower_bound, abs=1e-5)
    inflow = 316.8 / 400 * (figures.lower_bound - 2)
    assert figures.groundwater_uptake == pytest.approx(inflow, rel=1e-4)
    assert figures.groundwater_dependence == pytest.approx(1)


def test_a_simulated_dry_spell_follows_equation_31():
    site, rain = site_of("loam", interception=2), np.zeros(BLOCK)
    column = steady_of(site).column
    rain[[0, 5]] = 5000, 2  # a flood, and a shower that the canopy holds
    path = jax.device_get(simulate(site, Storms(rain, np.ones(BLOCK)), np.float64(1.5)))
    steepness = column.field_capacity ** (-1 / 0.44) - 1

    def days_per_metre(front):
        yields = 0.434 * (1 - (1 + steepness * front / column.critical_depth) ** -0.44)
        return 1000 * yields / (5 - 316.8 / 400 * (front + 0.1115 - 2))

    assert path.after_storm[0] == pytest.approx(0.1115)
    for day in 1, 8:
        taken, _ = integrate.quad(days_per_metre, 0, path.after_drying[day - 1] - 0.1115)
        assert taken == pytest.approx(day, rel=1e-4)
    assert path.after_drying[-1] == pytest.approx(figures_of(site).lower_bound, abs=1e-4)


@jax.jit
@jax.value_and_grad
def outputs_and_slopes(site):
    """One number that depends on every statistic."""
    return sum(statistics(distribution(site), 3 * site.root_depth))


@pytest.mark.parametrize("texture", SOILS)
def test_gradients_match_finite_differences(texture):
    site = site_of(texture, interception=0.5)
    _, slopes = outputs_and_slopes(site)
    for name in PARAMETERS:
        value = getattr(site, name)
        low, high = (
            outputs_and_slopes(site._replace(**{name: value * f}))[0] for f in (0.998, 1.002)
        )
        expected = (float(high) - float(low)) / 0.004
        assert value * float(getattr(slopes, name)) == pytest.approx(expected, 0.002, 0.001), name


@pytest.mark.parametrize(
    "changes",
    [
        {"storm_rate": 0},
        {"transpiration": 0},
        {"storm_rate": 0, "transpiration": 0, "root_depth": 0.01},
        {"external_depth": -5},
        {"external_depth": 200, "root_depth": 0.01, "storm_depth": 0.1},
        {"pore_index": 0.5},
    ],
)
def test_gradients_are_finite_at_the_edges(changes):
    assert np.isfinite(jax.tree.leaves(outputs_and_slopes(site_of(**changes)))).all()


def test_storms_are_recovered_from_daily_totals():
    random = np.random.default_rng(0)
    daily = random.gamma(random.poisson(0.8, 200_000), 9)
    daily[::50] = np.nan
    assert storms_from(rain_sums(daily)) == pytest.approx((0.8, 9), rel=0.02)
    assert storms_from(rain_sums(np.array([0, 10.0, 0, 20])), "wet_days") == (0.5, 15)
    assert storms_from(rain_sums(np.zeros(9)))[0] == 0
