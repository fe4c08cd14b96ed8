import jax
import numpy as np
import pytest
from scipy import stats

from awrax_calibration import ParameterSpace, flow_log_density


def test_the_density_is_scipys_through_gaps_and_dry_days(x64):
    random = np.random.default_rng(0)
    simulated, observed = random.exponential(3, (2, 30)) * (random.random((2, 30)) < 0.8)
    observed[[0, 7, 8, 9, 20]] = np.nan
    (days,) = np.nonzero(~np.isnan(observed))
    errors = stats.boxcox(observed[days] + 0.01, 0.3) - stats.boxcox(simulated[days] + 0.01, 0.3)
    covariance = 1.5**2 * 0.7 ** np.abs(days - days[:, np.newaxis])
    jacobian = (0.3 - 1) * np.log(observed[days] + 0.01).sum()
    expected = stats.multivariate_normal(cov=covariance).logpdf(errors) + jacobian
    density = jax.value_and_grad(flow_log_density, argnums=(0, 2, 3, 4))
    found, gradients = density(simulated, observed, 1.5, 0.7, 0.3)
    np.testing.assert_allclose(found, expected)
    assert all(np.isfinite(each).all() for each in gradients)


def test_a_space_keeps_within_its_bounds_under_a_uniform_prior():
    space = ParameterSpace({"linear": (-1, 3), "logarithmic": (0.01, 100)})
    vector = space.unconstrained({"linear": 0, "logarithmic": 10})
    np.testing.assert_allclose(vector, np.log([1 / 3, 3]))
    np.testing.assert_allclose(list(space.constrained(vector).values()), [0, 10], atol=1e-5)
    ends = space.constrained(np.array([[-99.0, -99], [99, 99]]))
    np.testing.assert_allclose(list(ends.values()), list(space.bounds.values()), rtol=1e-6)
    np.testing.assert_allclose(space.log_prior(vector), stats.logistic.logpdf(vector).sum(), 1e-6)
    with pytest.raises(ValueError, match="the bounds of a must have the low one first"):
        ParameterSpace({"a": (1, 1)})
