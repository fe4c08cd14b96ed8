"""Nothing is lost: kills, failed writes, second writers, extension and replacement."""

import json
import os
import shutil
import signal
import socket
import subprocess
import time

import distributed
import fsspec
import numpy as np
import pytest
import xarray as xr

from awrax import AwraxError
from awrax.store.lock import sole_writer
from tests.cases import TESTS
from tests.projects import LOOPBACK_CLUSTER, assert_same_bits, sabotaged

SMALL_STEPS = ("--set", "compute.days=100", "--set", "compute.tile=2")


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def stored_status(project):
    path = project.folder / "out.zarr/zarr.json"
    return json.loads(path.read_text())["attributes"] if path.exists() else {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "count"),
    [
        ("zarr.json", 1),
        ("etot/zarr.json", 1),
        ("checkpoint", 1),
        ("qtot/c/", 14),
        ("checkpoint", 5),
    ],
)
def test_a_killed_run_resumes_to_the_same_bits(project, plain_result, part, count):
    killed = project.cli(*SMALL_STEPS, launcher=sabotaged(part, count))
    assert killed.returncode == -signal.SIGKILL
    assert stored_status(project).get("status", "unfinished") == "unfinished"
    result = project.run(resume=True)
    assert_same_bits(result, plain_result)
    assert result.repairs == plain_result.repairs
    assert not list(project.folder.rglob("*.partial"))


@pytest.mark.slow
def test_a_monthly_netcdf_run_killed_in_spin_up_and_in_copying_resumes(project):
    settings = {"spinup.years": 4, "output.frequency": "monthly", "output.path": "out.nc"}
    flags = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    for moment in ("checkpoint", 3), ("checkpoint", 6), ("out.nc$", 1):
        launcher = sabotaged(*moment)
        killed = project.cli(*SMALL_STEPS, *flags, "--resume", launcher=launcher)
        assert killed.returncode == -signal.SIGKILL
        assert not (project.folder / "out.nc").exists()
    settings = {key.replace(".", "__"): value for key, value in settings.items()}
    assert_same_bits(project.run(resume=True, **settings), project.run(**settings))


def test_a_failed_write_is_reported_and_resumes(project, plain_result):
    disk_fills = "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    failed = project.cli(*SMALL_STEPS, launcher=sabotaged("checkpoint", 3, disk_fills))
    assert failed.returncode == 1
    assert "out.zarr: cannot be written" in failed.stderr
    assert "Traceback" not in failed.stderr
    assert stored_status(project)["status"] == "unfinished"
    with pytest.raises(AwraxError, match="cannot be cut short"):
        project.run(resume=True, period__end="2003-08-01")
    assert_same_bits(project.run(resume=True), plain_result)


@pytest.mark.slow
def test_a_second_writer_is_refused(project, plain_result):
    launcher = sabotaged("checkpoint", 3, "time.sleep(100)")
    with subprocess.Popen(project.command(*SMALL_STEPS, launcher=launcher)) as first:
        try:
            wait_for(lambda: stored_status(project).get("complete_until") == "2003-10-08")
            assert xr.open_zarr(project.folder / "out.zarr").status == "unfinished"
            for how in {"resume": True}, {"overwrite": True}:
                with pytest.raises(AwraxError, match="another awrax process is writing"):
                    project.run(**how)
        finally:
            first.kill()
    assert_same_bits(project.run(resume=True), plain_result)


def test_a_lease_on_a_url_excludes_others_until_it_expires():
    url, files = "memory://leases/out.zarr", fsspec.filesystem("memory")
    with sole_writer(url), pytest.raises(AwraxError, match="another awrax"), sole_writer(url):
        pass
    stale = {"host": "elsewhere", "pid": 1, "token": "old", "renewed": time.time() - 1000}
    files.pipe_file("/leases/out.zarr.lock", json.dumps(stale).encode())
    with sole_writer(url):
        assert json.loads(files.cat_file("/leases/out.zarr.lock"))["host"] == socket.gethostname()


@pytest.mark.slow
def test_a_cluster_survives_a_killed_worker_and_a_killed_client(project, plain_result):
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK_CLUSTER) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        flags = "--scheduler", cluster.scheduler_address, "--set", "compute.days=10"
        with subprocess.Popen(project.command(*flags, "--set", "compute.tile=2")) as run:
            try:
                wait_for(lambda: "2003-08" < stored_status(project).get("complete_until", "") < "3")
                os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)
                assert stored_status(project)["complete_until"] < "2004-03"
                wait_for(lambda: stored_status(project)["complete_until"] > "2004-03")
            finally:
                run.kill()
        assert stored_status(project)["status"] == "unfinished"
        wait_for(lambda: not any(client.processing().values()))
        assert_same_bits(project.run(resume=True, scheduler=client), plain_result)

        project.write(forcing=project.forcing.assign(precip=-project.forcing.precip))
        with pytest.raises(AwraxError, match=r"forcing\.nc: precip is -"):
            project.run(scheduler=client)


@pytest.mark.slow
@pytest.mark.parametrize("path", ["out.zarr", "out.nc"])
@pytest.mark.parametrize("frequency", ["daily", "monthly"])
def test_new_days_extend_a_finished_run(project, path, frequency):
    output = {"output__path": path, "output__frequency": frequency, "output__state": "state.nc"}
    expected = project.run(**output | {"output__path": "whole.zarr", "output__state": "whole.nc"})
    (project.folder / "forcing.nc").unlink()
    for number, days in enumerate([slice(45), slice(45, 46), slice(46, None), None]):
        if days:
            project.write(**{f"forcing{number}": project.forcing.isel(time=days)})
        result = project.run(resume=True, **output)
    assert_same_bits(result, expected)
    assert_same_bits(*(xr.load_dataset(project.folder / name) for name in ("state.nc", "whole.nc")))


def test_a_gap_in_new_days_is_filled_in_a_month_that_the_first_part_lacked(project):
    gappy = project.forcing.copy(deep=True)
    gappy.solar[[3, 100]] = np.nan
    project.run(forcing=gappy.isel(time=slice(20)))
    assert project.run(forcing=gappy, resume=True).qtot[-1].count() == 11


def test_bad_weather_part_way_can_be_mended_and_resumed(project, plain_result):
    broken = project.forcing.copy(deep=True)
    broken.tmax[500] = np.nan
    project.write(forcing=broken)
    with pytest.raises(AwraxError, match="tmax is missing on 2004-11-12"):
        project.run(compute__days=200)
    assert stored_status(project)["complete_until"] == "2004-08-03"
    with pytest.raises(AwraxError, match="is an unfinished run"):
        project.run(inputs__state="out.zarr", output__path="next.zarr")
    project.write(forcing=project.forcing)
    assert_same_bits(project.run(resume=True), plain_result)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"model__physics": "report"}, "model.physics"),
        ({"model__parameters__ne_scale": 0.5}, "parameter ne_scale"),
        ({"period__start": "2003-07-02"}, "period.start"),
        ({"spinup__years": 1}, "spinup.years"),
        ({"output__variables": ["qtot"]}, "output.variables"),
        ({"inputs__forcing": "forcing.nc"}, "inputs.forcing"),
        ({"inputs__landscape": "steeper.nc"}, "landscape slope"),
        ({"region__points": {"latitude": -12, "longitude": 140}}, "the cells"),
    ],
)
def test_resuming_with_a_changed_config_is_refused(project, change, named):
    project.write(steeper=project.landscape.assign(slope=project.landscape.slope + 1))
    project.run(period__end="2003-09-01")
    with pytest.raises(AwraxError, match=f"the config has changed: {named}"):
        project.run(resume=True, **change)
    assert stored_status(project)["status"] == "complete"


@pytest.mark.parametrize("path", ["out.zarr", "out.nc"])
def test_a_result_is_replaced_only_when_asked_and_only_by_a_whole_one(project, plain_result, path):
    project.run(output__path=path)
    with pytest.raises(AwraxError, match="already exists"):
        project.run(output__path=path, overwrite=False)
    broken = project.forcing.copy(deep=True)
    broken.tmax[500] = np.nan
    with pytest.raises(AwraxError, match="tmax is missing"):
        project.run(output__path=path, forcing=broken, compute__days=200)
    engine = "zarr" if path == "out.zarr" else "netcdf4"
    assert_same_bits(xr.load_dataset(project.folder / path, engine=engine), plain_result)
    assert project.run(output__path=path, period__end="2003-07-05").sizes["time"] == 5
    assert not list(project.folder.glob("*.partial"))


@pytest.mark.parametrize(
    "setting",
    [{"output__path": "."}, {"output__path": "landscape.nc"}, {"output__state": "forcing.nc"}],
)
def test_other_files_are_never_overwritten(project, setting):
    before = {path: path.read_bytes() for path in project.folder.iterdir()}
    with pytest.raises(AwraxError, match="exists and is not"):
        project.run(overwrite=True, **setting)
    assert {path: path.read_bytes() for path in project.folder.iterdir()} == before


@pytest.mark.parametrize(
    "release",
    sorted(each.parent for each in (TESTS / "stored").glob("format*/out.nc")),
)
def test_what_earlier_releases_stored_still_opens_and_continues(project, release):
    shutil.copytree(release, project.folder, dirs_exist_ok=True)
    for path in "out.zarr", "out.nc":
        continued = project.run(
            resume=True, output__path=path, output__variables=["qtot", "sg"], model__parameters=None
        )
        assert continued.sizes["time"] == 731
        project.assert_matches_the_bureau(continued)
    project.assert_matches_the_bureau(project.run(inputs__state="state.nc"))
