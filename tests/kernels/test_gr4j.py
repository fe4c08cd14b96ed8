import jax
import numpy as np
import pytest
from hydrogr._hydrogr import gr4j as independent_gr4j
from jax.test_util import check_grads

from awrax_kernels.gr4j import GR4J
from awrax_kernels.simulation import simulate

BOUNDS = GR4J().search_space()[0]
RANDOM = np.random.default_rng(0)
RAIN = RANDOM.exponential(12, (400, 16)) * (RANDOM.random((400, 16)) < 0.3)
DEMAND = RANDOM.uniform(0, 7, RAIN.shape)
PARAMETERS = {name: RANDOM.uniform(*bounds, 16) for name, bounds in BOUNDS.items()}
pytestmark = pytest.mark.usefixtures("x64")


def gr4j(parameters, rain, demand):
    forcing = {"precip": rain, "pet": demand}
    return simulate(GR4J(), parameters, {}, forcing, np.ones(len(rain))).outputs["qtot"]


def test_flows_agree_with_hydrogr():
    flows = np.asarray(gr4j(PARAMETERS, RAIN, DEMAND))
    for cell in range(16):
        x = [values[cell] for values in PARAMETERS.values()]
        stores = np.array([0.3 * x[0], 0.5 * x[2]])
        weather = RAIN[:, cell].copy(), DEMAND[:, cell].copy()
        expected = independent_gr4j(x, *weather, stores, np.zeros(20), np.zeros(40))[-1]
        np.testing.assert_allclose(flows[:, cell], expected, rtol=1e-5, atol=1e-6)


@pytest.mark.slow
def test_gradients_match_finite_differences_and_are_finite_without_rain():
    total = jax.jit(lambda parameters, rain: (gr4j(parameters, rain, DEMAND) ** 2).mean())
    check_grads(lambda p: total(p, RAIN), (PARAMETERS,), order=1, modes=["rev"], eps=1e-6)
    assert np.isfinite(jax.tree.leaves(jax.grad(total)(PARAMETERS, 0 * RAIN))).all()
