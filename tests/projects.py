"""A folder with a config and inputs, as a user would have."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import awrax
from tests.cases import REFERENCE, reference_parameters

SLOPE_COEFF = reference_parameters("v5")["slope_coeff"]
CONFIG = f"""
[model]
parameters = {{ slope_coeff = {SLOPE_COEFF} }}

[inputs]
landscape = "landscape.nc"
forcing = ["forcing*"]

[output]
path = "out.zarr"
"""


class Project:
    """A copy of a reference case. Keyword settings are spelled `section__key`."""

    def __init__(self, folder: Path, version="v5"):
        self.folder, self.config = folder, folder / "config.toml"
        for name in "landscape.nc", "forcing.nc":
            shutil.copy(REFERENCE / version / name, folder)
        (folder / "parameters.json").write_text(json.dumps(reference_parameters(version)))
        self.config.write_text(CONFIG)
        self.landscape, self.forcing, self.expected = (
            xr.load_dataset(REFERENCE / version / f"{name}.nc").drop_encoding()
            for name in ("landscape", "forcing", "expected")
        )

    def write(self, **datasets):
        for name, dataset in datasets.items():
            dataset.to_netcdf(self.folder / f"{name}.nc")

    def run(self, **options):
        """Run from Python, replacing any earlier output unless resuming, and load the result."""
        overrides = {k.replace("__", "."): options.pop(k) for k in list(options) if "__" in k}
        options.setdefault("overwrite", not options.get("resume"))
        with awrax.run(self.config, overrides=overrides, **options) as result:
            return result.load()

    def command(self, *arguments, launcher=("-m", "awrax")):
        return [sys.executable, *launcher, "run", str(self.config), *arguments]

    def cli(self, *arguments, **options):
        command = self.command(*arguments, **options)
        return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)

    def assert_matches_the_bureau(self, result):
        expected = self.expected.sel(
            {dim: result[dim] for dim in ("time", "latitude", "longitude")}
        )
        for name in result:
            np.testing.assert_allclose(
                result[name], expected[name], atol=0.01, rtol=1e-4, err_msg=name
            )


def assert_same_bits(found, expected):
    xr.testing.assert_equal(found, expected)
    assert all(found[name].dtype == expected[name].dtype for name in expected)
    assert all(found[name].notnull().any() for name in expected)


LOOPBACK_CLUSTER = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}
# Runs the command, and does something drastic just before a chosen file is put in its place.
SABOTEUR = """
import os, re, resource, signal, time
import awrax.cli
{setup}
seen, replace = 0, os.replace
def sabotaged(source, target, **options):
    global seen
    seen += bool(re.search({part!r}, str(target)))
    if seen == {count}:
        {action}
    replace(source, target, **options)
os.replace = sabotaged
awrax.cli.main()
"""


def sabotaged(part, count, action="os.kill(os.getpid(), signal.SIGKILL)", setup=""):
    return "-c", SABOTEUR.format(part=part, count=count, action=action, setup=setup)
