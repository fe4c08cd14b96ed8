"""A user's `jax.shard_map`, with its defaults, over two devices."""

import os
import subprocess
import sys

import pytest

from tests.cases import ROOT

PROGRAM = """
import jax, numpy as np
from jax.sharding import PartitionSpec as P
from awrax_kernels.gr4j import GR4J
from awrax_kernels.awral import simulate
from awrax_kernels.simulation import make_step
from tests.cases import random_case

parameters, landscape, forcing, dates = random_case(0, cells=8, days=40)
shared = {"hypsometric_percentile": landscape.pop("hypsometric_percentile")}
by_cell = lambda tree: jax.tree.map(lambda each: P(*[None] * (each.ndim - 1), "cells"), tree)
mesh = jax.sharding.Mesh(np.array(jax.devices()), ("cells",))
assert mesh.size == 2

def whole(scale, landscape, forcing):
    return simulate({"ne_scale": scale}, landscape | shared, forcing, dates).outputs["qtot"]

def small(scale, landscape, forcing):
    from awrax_kernels.simulation import simulate
    return simulate(GR4J(), {"x1": 900 * scale}, landscape, forcing, dates).outputs["qtot"]

def stepped(scale, landscape, forcing):
    inputs = {"x1": 900 * scale}, {"latitude": -35.0}, forcing
    step, state = make_step(GR4J(), *inputs, state=None, outputs=["qtot"])
    return jax.lax.scan(step, state, forcing | {"day_of_year": dates})[1]["qtot"]

for run in whole, small, stepped:
    specs = P(), by_cell(landscape), by_cell(forcing)
    sharded = jax.shard_map(run, mesh=mesh, in_specs=specs, out_specs=P(None, "cells"))
    found, expected = (jax.jit(each)(0.1, landscape, forcing) for each in (sharded, run))
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)
    if run is not whole:
        total = lambda f: jax.jit(jax.grad(lambda scale: f(scale, landscape, forcing).sum()))(0.1)
        np.testing.assert_allclose(total(sharded), total(run), rtol=1e-4)

# Where XLA itself divides the cells, no device is made to gather them all.
spread = jax.device_put(forcing, jax.NamedSharding(mesh, P(None, "cells")))
assert "all-gather" not in jax.jit(small).lower(0.1, landscape, spread).compile().as_text()
found, expected = (jax.jit(small)(0.1, landscape, each) for each in (spread, forcing))
np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)
"""


@pytest.mark.slow
@pytest.mark.newest
def test_simulate_and_the_step_give_the_same_flow_and_gradient():
    command = [sys.executable, "-W", "error::UserWarning", "-c", PROGRAM]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    done = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    assert not done.returncode, done.stderr[-3000:]
