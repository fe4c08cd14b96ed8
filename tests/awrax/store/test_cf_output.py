"""What `run` writes passes the IOOS checker for CF 1.11."""

import shutil

import netCDF4
import pytest
import xarray as xr

from awrax.store.schema import describe
from awrax_kernels.awral.parameters import PARAMETERS
from awrax_kernels.awral.variables import OUTPUTS
from tests.cases import TESTS
from tests.cf import LUMPED_EXCEPTIONS, assert_follows_cf, cf_findings

SHORT = {"period__end": "2003-09-10"}


@pytest.mark.parametrize(
    ("path", "frequency", "members", "lumped"),
    [("out.zarr", "monthly", 2, False), ("out.nc", "monthly", 1, True)],
)
def test_outputs_and_states_follow_cf(project, path, frequency, members, lumped):
    landscape, forcing = project.landscape, project.forcing.expand_dims(member=members)
    if lumped:
        ids = {"catchment": ["A1", "007"]}
        picks = {"latitude": xr.DataArray([0, 2], ids), "longitude": xr.DataArray([1, 0], ids)}
        landscape, forcing = landscape.isel(picks), forcing.isel(picks)
    output = {"output__path": path, "output__frequency": frequency, "output__state": "state.nc"}
    project.run(landscape=landscape, forcing=forcing, **output, **SHORT)
    for name in path, "state.nc":
        assert_follows_cf(project.folder / name, LUMPED_EXCEPTIONS if lumped else ())


def test_every_output_and_per_cell_parameter_follows_cf(project):
    """The checker is slow with many variables, so one of each kind is added to a daily output."""
    field = xr.ones_like(project.landscape.f_tree, float) * xr.DataArray(
        [1, 2, 3], dims="longitude"
    )
    assert "K_gw_scale" in project.run(
        parameters={"K_gw_scale": field}, output__path="out.nc", **SHORT
    )
    kinds = {(each.unit, each.standard_name): each for each in (PARAMETERS | OUTPUTS).values()}
    with netCDF4.Dataset(project.folder / "out.nc", "a") as file:
        for declared in (each for each in kinds.values() if each.name not in file.variables):
            variable = file.createVariable(declared.name, "f4", ("latitude", "longitude"))
            variable.setncatts(describe(declared))
    assert_follows_cf(project.folder / "out.nc")


def test_an_earlier_releases_store_follows_cf_once_it_is_extended(project):
    shutil.copytree(TESTS / "stored/format1", project.folder, dirs_exist_ok=True)
    assert any("history" in each for each in cf_findings(project.folder / "out.zarr"))
    project.run(resume=True, output__variables=["qtot", "sg"], model__parameters=None)
    assert_follows_cf(project.folder / "out.zarr")
