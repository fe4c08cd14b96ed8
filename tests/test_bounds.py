"""The bounds shut out releases that fail, and the constraints pin those that were tested."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize(
    ("name", "release"),
    [
        ("equinox", "0.13.0"),  # imports batching.NotMapped, which our JAX has dropped
        ("cftime", "1.6.3"),  # built for NumPy 1
        ("h5py", "3.11.0"),  # its HDF5 stops netCDF4 from writing text
    ],
)
def test_a_release_that_is_known_to_fail_is_not_admitted(name, release):
    required = {each.name: each.specifier for each in map(Requirement, PROJECT["dependencies"])}
    assert release not in required[name]


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
def test_the_constraints_pin_every_dependency_within_its_bounds(python):
    here = {"python_version": python, "python_full_version": f"{python}.0"}
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    pinned = {each.name: each for each in pins if not each.marker or each.marker.evaluate(here)}
    extras = PROJECT["optional-dependencies"]
    wanted = [each for name in extras.keys() - {"cuda", "benchmarks"} for each in extras[name]]
    for required in map(Requirement, [*PROJECT["dependencies"], *wanted, "hatchling"]):
        if required.name != "awrax":
            (pin,) = pinned[required.name].specifier
            assert pin.operator == "=="
            assert pin.version in required.specifier, "run make constraints"


def test_the_package_itself_has_no_upper_bound():
    bounds = [bound for each in PROJECT["dependencies"] for bound in Requirement(each).specifier]
    assert {bound.operator for bound in bounds} == {">="}
