"""What `make test-lowest` runs on the oldest libraries that pyproject.toml admits."""

import importlib
import pkgutil
import subprocess
import sys

import pytest

import awrax
from tests.projects import Project

EXAMPLES = {
    "point": "run",
    "groundwater": "run",
    "calibrate": "calibrate",
    "evaluate": "evaluate",
    "twin-enkf": "assimilate",
    "landscape": "landscape",
    "floodplain": "floodplain",
    "hillslope-head": "hillslope",
    "watertable": "watertable",
    "subgrid-evaporation": "subgrid",
}


def command(*words):
    done = subprocess.run([sys.executable, "-m", "awrax", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("package", ["awrax", "awrax_calibration", "awrax_kernels"])
def test_every_module_imports(package):
    found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    assert [importlib.import_module(each.name) for each in found if "__main__" not in each.name]


def test_converted_weather_gives_the_bureaus_results_and_a_report(tmp_path):
    project = Project(tmp_path)
    command("convert", tmp_path / "forcing.nc", "--output", tmp_path / "weather.zarr")
    project.assert_matches_the_bureau(project.run(inputs__forcing="weather.zarr"))
    command("report", tmp_path / "out.zarr", "--output", tmp_path / "report")
    assert (tmp_path / "report/report.html").exists()


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_of_each_command_runs(tmp_path, name):
    awrax.example(name, tmp_path)
    command(EXAMPLES[name], tmp_path / "config.toml")
    assert any((tmp_path / "out").iterdir())
