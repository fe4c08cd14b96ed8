"""Leases and patterns on S3, through s3fs and a moto server on the loopback address."""

import json
import os
import signal
import subprocess
import time
from contextlib import nullcontext
from uuid import uuid4

import fsspec
import pytest
import xarray as xr

from awrax import AwraxError
from awrax.inputs.formats.locations import expand
from awrax.settings.config import load_config
from awrax.store import lock
from tests.projects import assert_same_bits

s3fs = pytest.importorskip("s3fs")
ThreadedMotoServer = pytest.importorskip("moto.server").ThreadedMotoServer

RENEW, EXPIRY = 0.1, 1.0
PAUSES_AFTER_A_COMMIT = f"""
import os, signal
import awrax.cli
from awrax.store import destination, lock
lock.RENEW_SECONDS, lock.EXPIRY_SECONDS = {RENEW}, {EXPIRY}
commit = destination.Destination.commit
def commit_and_pause(self, checkpoint):
    commit(self, checkpoint)
    destination.Destination.commit = commit
    os.kill(os.getpid(), signal.SIGSTOP)
destination.Destination.commit = commit_and_pause
awrax.cli.main()
"""


class Bucket:
    def __init__(self):
        self.port, self.url = 0, f"s3://{uuid4().hex}"
        self.start()

    def start(self):
        self.server = ThreadedMotoServer("127.0.0.1", self.port, verbose=False)
        self.server.start()
        self.port = self.server.get_host_and_port()[1]

    @property
    def files(self):
        return fsspec.filesystem("s3", use_listings_cache=False)

    def lease(self):
        return json.loads(self.files.cat_file(f"{self.url}/out.zarr.lock"))

    def hand_over(self):
        successor = {"host": "elsewhere", "pid": 1, "token": "new", "renewed": time.time()}
        self.files.pipe_file(f"{self.url}/out.zarr.lock", json.dumps(successor).encode())
        return successor


@pytest.fixture
def bucket(monkeypatch):
    bucket = Bucket()
    options = {
        "endpoint_url": f"http://127.0.0.1:{bucket.port}",
        "key": "dummy",
        "secret": "dummy",
        "client_kwargs": {"region_name": "ap-southeast-2"},
        "config_kwargs": {"retries": {"max_attempts": 0}, "proxies": {}},
    }
    monkeypatch.setitem(fsspec.config.conf, "s3", options)
    monkeypatch.setenv("FSSPEC_S3", json.dumps(options))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE":
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    monkeypatch.setattr(lock, "RENEW_SECONDS", RENEW)
    monkeypatch.setattr(lock, "EXPIRY_SECONDS", EXPIRY)
    s3fs.S3FileSystem.clear_instance_cache()
    bucket.files.mkdir(bucket.url)
    yield bucket
    bucket.server.stop()


def test_renewal_outlives_an_outage(bucket):
    with lock.sole_writer(f"{bucket.url}/out.zarr"):
        bucket.server.stop()
        time.sleep(1.5 * EXPIRY)
        bucket.start()
        back = time.time()
        while bucket.lease()["renewed"] < back:
            assert time.time() < back + 20
            time.sleep(RENEW)
    assert not bucket.files.exists(f"{bucket.url}/out.zarr.lock")


def test_a_successors_lease_is_neither_renewed_over_nor_deleted(bucket):
    with lock.sole_writer(f"{bucket.url}/out.zarr"):
        successor = bucket.hand_over()
        time.sleep(5 * RENEW)
    assert bucket.lease() == successor


@pytest.mark.parametrize("action", ["renew", "release"])
def test_a_successor_who_comes_between_a_check_and_a_change_keeps_the_lease(
    bucket, monkeypatch, action
):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 1000)
    monkeypatch.setattr(lock, "EXPIRY_SECONDS", 1000)
    with lock.sole_writer(f"{bucket.url}/out.zarr") as lease, monkeypatch.context() as patch:
        checked, successor = lease._read(), bucket.hand_over()
        patch.setattr(lease, "_read", lambda: checked)
        with pytest.raises(OSError, match="pre-conditions") if action == "renew" else nullcontext():
            getattr(lease, action)()
    assert bucket.lease() == successor


def test_a_writer_whose_successor_has_come_and_gone_stops(bucket):
    with lock.sole_writer(f"{bucket.url}/out.zarr") as lease:
        bucket.files.rm(f"{bucket.url}/out.zarr.lock")
        time.sleep(3 * RENEW)
        assert not bucket.files.exists(f"{bucket.url}/out.zarr.lock")
        with pytest.raises(AwraxError, match="has lost its lease"):
            lease.confirm()


@pytest.mark.slow
def test_a_paused_run_leaves_its_successors_store_alone(project, plain_result, bucket):
    url = f"{bucket.url}/out.zarr"
    command = project.command("--set", f"output.path={url}", launcher=("-c", PAUSES_AFTER_A_COMMIT))

    def contents():
        return bucket.files.cat(bucket.files.find(url))

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as paused:
        try:
            assert os.WIFSTOPPED(os.waitpid(paused.pid, os.WUNTRACED)[1]), paused.stderr.read()
            time.sleep(1.5 * EXPIRY)
            with lock.sole_writer(url):
                token, before = bucket.lease()["token"], contents()
                paused.send_signal(signal.SIGCONT)
                said = paused.communicate(timeout=300)[1]
                assert contents() == before
                assert bucket.lease()["token"] == token
        finally:
            paused.kill()
    assert paused.returncode == 1
    assert "has lost its lease" in said
    assert "Traceback" not in said
    assert_same_bits(project.run(resume=True, output__path=url), plain_result)


@pytest.fixture
def mirrored(bucket, tmp_path):
    """The same tree of stores here and in the bucket."""
    stores = "flat/a.zarr", "flat/b", "flat/.hidden.zarr", "deep/1/a.zarr", "deep/2/a.zarr"
    chunks = [f"{store}/{part}" for store in stores for part in ("zarr.json", "rain/zarr.json")]
    for name in *chunks, "flat/notes.txt", "odd[1].zarr/.zgroup", "files/rain.nc":
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("{}")
        bucket.files.pipe_file(f"{bucket.url}/{name}", b"{}")
    return lambda root, pattern: expand(load_config({}), "inputs.forcing", f"{root}/{pattern}")


def test_a_pattern_at_a_url_means_what_it_does_locally(bucket, mirrored, tmp_path):
    counts = {"flat": 2, "flat/": 2, "flat/*.zarr": 1, "flat/[ab]*": 2, "flat/?": 1, "flat/b/": 1}
    counts |= {"deep": 2, "deep/*": 2, "deep/*/a.zarr": 2, "**/a.zarr": 3, "odd[1].zarr": 1}
    for pattern, count in counts.items():
        local = [each.replace(str(tmp_path), bucket.url) for each in mirrored(tmp_path, pattern)]
        assert mirrored(bucket.url, pattern) == local, pattern
        assert len(local) == count, pattern
    with pytest.raises(AwraxError, match=r"inputs\.forcing: no netCDF file, zarr store or table"):
        mirrored(bucket.url, "flat/*.nc")
    with pytest.raises(AwraxError, match=r"files/rain\.nc is not a zarr store.*download it"):
        mirrored(bucket.url, "files")


@pytest.mark.slow
def test_weather_and_a_state_are_found_by_patterns_at_urls(project, plain_result, bucket):
    for name, days in {"first": slice(300), "second": slice(300, None)}.items():
        project.forcing.isel(time=days).to_zarr(f"{bucket.url}/weather/{name}.zarr", zarr_format=2)
    project.run(period__end="2003-09-01", output__state="state.nc")
    state = xr.load_dataset(project.folder / "state.nc").drop_encoding()
    state.to_zarr(f"{bucket.url}/states/september.zarr", zarr_format=2)
    found = project.run(
        inputs__forcing=f"{bucket.url}/weather/*.zarr", inputs__state=f"{bucket.url}/states"
    )
    assert_same_bits(found, plain_result.sel(time=slice("2003-09-02", None)))
