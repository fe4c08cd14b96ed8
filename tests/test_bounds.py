"""Releases that `make test-lowest` has shown not to work stay shut out."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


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
