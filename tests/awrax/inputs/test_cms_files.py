"""Files as AWRA-CMS lays them out."""

import numpy as np
import xarray as xr

from awrax.inputs.job import open_job
from awrax.settings.config import load_config
from tests.cases import STATES
from tests.projects import assert_same_bits


def test_a_folder_for_each_variable_is_one_forcing(project, plain_result):
    for name in project.forcing:
        (project.folder / "awap" / name).mkdir(parents=True)
        project.forcing[name].to_netcdf(project.folder / "awap" / name / "all.nc")
    (project.folder / "awap/readme.txt").write_text("Not a table")
    assert_same_bits(project.run(inputs__forcing="awap"), plain_result)


def test_states_and_a_daily_climatology_are_read_as_they_are(project):
    level = xr.ones_like(project.landscape["f_tree"]).drop_attrs()
    theirs = [name.replace("_", "_hru") for name in STATES]
    days = xr.DataArray(np.arange(1, 367) / 10, dims="time")
    project.write(
        state=xr.Dataset({name: level * number for number, name in enumerate(theirs)}),
        daily=xr.Dataset({"solar_exposure_day": days * level}),
    )
    files = {"inputs.state": "state.nc", "inputs.climatology": "daily.nc"}
    job = open_job(load_config(project.config, files))
    assert dict(zip(job.states, job.state.values[:, 0, 0], strict=True)) == {
        name: number for number, name in enumerate(STATES)
    }
    np.testing.assert_allclose(job.climatology["solar"][[0, 1, 11], 0, 0], [1.6, 4.6, 35.1])
