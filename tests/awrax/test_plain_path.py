"""The commands with their fast paths broken, switched off, or untested on the machine."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import awrax
from awrax_kernels._kernels import MACHINE_CODE
from tests.projects import Project

FAST = "llvmlite", "awrax_kernels._generated"
BROKEN = f"import sys; sys.modules.update(dict.fromkeys({FAST}))"
AS_WINDOWS = "import platform; platform.system = lambda: 'Windows'"
WARNING = "warning: a fast path failed"


def command(setup, *words, **environment):
    script = f"import jax, awrax.cli; {setup}; awrax.cli.main()"
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, words)],
        capture_output=True,
        text=True,
        env=os.environ | environment,
    )
    assert done.returncode == 0, done.stderr
    assert ".py" not in done.stderr
    return done


@pytest.mark.slow
def test_with_no_fast_path_a_run_gives_the_bureaus_numbers_and_one_warning(tmp_path):
    project = Project(tmp_path)
    assert command(BROKEN, "run", project.config).stderr.count(WARNING) == 1
    project.assert_matches_the_bureau(xr.open_zarr(tmp_path / "out.zarr").load())


@pytest.mark.slow
def test_with_no_fast_path_a_fit_ends_in_the_same_place_with_one_warning(tmp_path):
    config = awrax.example("calibrate", tmp_path)
    short = {"calibration.free": ["K_gw_scale", "Ssmax_scale"], "calibration.steps": 8}
    short |= {"calibration.starts": 2}
    fast = awrax.calibrate(config, overrides=short | {"output.path": None}, progress=False)
    changes = [f"--set={key}={json.dumps(value)}" for key, value in short.items()]
    assert command(BROKEN, "calibrate", config, *changes).stderr.count(WARNING) == 1
    plain = json.loads((tmp_path / "out/parameters.json").read_text())["parameters"]
    for name in short["calibration.free"]:
        np.testing.assert_allclose(plain[name], fast["parameters"].sel(parameter=name), rtol=1e-3)


def test_windows_never_loads_machine_code():
    script = f"""
import jax; {AS_WINDOWS}
import sys, warnings
warnings.simplefilter("error")
from awrax_kernels._kernels import MACHINE_CODE, cpu_kernel
print(cpu_kernel(print), "llvmlite" in sys.modules, MACHINE_CODE.status())
"""
    said = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert said.startswith("None False off, because it is untested")


@pytest.mark.machine_code
def test_a_generator_that_gives_wrong_numbers_is_dropped(
    unchecked_fast_paths, monkeypatch, tmp_path
):
    from awrax_kernels._generated import vectors

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setitem(vectors._INTRINSICS, "min", "maximum")
    with pytest.warns(UserWarning, match="generated CPU code.*wrong numbers"):
        assert MACHINE_CODE.get() is None
