"""`simulate` as an interface: restarts, fields, transformations and bad arguments."""

import subprocess
import sys

import jax
import numpy as np
import pytest

from awrax_kernels.awral import simulate
from tests.cases import random_case, reference_case


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "day"), [("float32", 1), ("float32", 37), ("float64", 69)])
def test_a_split_run_gives_the_same_bits(dtype, day):
    case = reference_case("v5", dtype)[0].days(slice(70))
    with jax.enable_x64(dtype == "float64"):
        whole = simulate(*case)
        first = simulate(*case.days(slice(day)))
        second = simulate(*case.days(slice(day, None)), state=first.state)
    for name, values in whole.outputs.items():
        np.testing.assert_array_equal(
            np.vstack([first.outputs[name], second.outputs[name]]), values
        )
    jax.tree.map(np.testing.assert_array_equal, second.state, whole.state)


@pytest.mark.slow
def test_each_cell_of_a_field_runs_as_it_would_alone():
    case = random_case(1, cells=333, days=45)
    together = simulate(*case).outputs["qtot"]
    for cell in 0, 170, 332:
        parameters = {name: values[cell] for name, values in case.parameters.items()}
        maps = {
            name: values[..., cell]
            for name, values in case.landscape.items()
            if values.shape[-1] == 333
        }
        maps["hypsometric_percentile"] = case.landscape["hypsometric_percentile"]
        forcing = {name: values[:, [cell]] for name, values in case.forcing.items()}
        alone = simulate(parameters, maps, forcing, case.day_of_year).outputs["qtot"]
        np.testing.assert_allclose(alone[:, 0], together[:, cell], rtol=1e-4, atol=1e-4)


def test_vmap_over_parameter_sets_with_strict_promotion():
    case = reference_case("v5", "float32")[0].days(slice(70))

    def flow(scale):
        return simulate({"K_gw_scale": scale}, *case[1:]).outputs["qtot"]

    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        both = jax.jit(jax.vmap(flow))(np.float32([0.2, 5.0]))
    np.testing.assert_allclose(both, [flow(0.2), flow(5.0)], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"outputs": ["qtott"]}, "did you mean 'qtot'"),
        ({"physics": "v7"}, "unknown physics 'v7'"),
        ({"physics": "v6"}, "forcing lacks wind"),
        ({"parameters": {"k_gw_scale": 1}}, "did you mean 'K_gw_scale'"),
        ({"parameters": {"K_gw_scale": np.ones(3)}}, r"K_gw_scale has shape \(3,\)"),
        ({"day_of_year": np.arange(1, 4)}, "day_of_year has shape"),
        ({"state": {"sg": 1.0}}, "state lacks s0_sr"),
        ({"landscape": {}}, "landscape lacks f_tree"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        simulate(**reference_case("v5")[0]._asdict() | change)


@pytest.mark.slow
def test_importing_changes_no_global_setting():
    script = """
import os, jax
before = dict(jax.config.values), os.environ.get("XLA_FLAGS")
import awrax, awrax.cli, awrax_kernels.awral, awrax_calibration
awrax.run
assert before == (dict(jax.config.values), os.environ.get("XLA_FLAGS"))
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
