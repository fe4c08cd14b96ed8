"""What would be left after a power cut, worked out from the order of syncs and renames."""

import os
import pickle
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import zarr

import awrax
from awrax import AwraxError
from awrax.store.folder import ResultFolder


class Disk:
    """A file lasts once it is synced. Its name lasts once each folder above it is, with it in."""

    def __init__(self, root):
        self.root, self.files, self.entries = root, set(), set()
        self.unsynced, self.checkpoints, self.lock = [], [], threading.Lock()
        self.real_sync, self.real_replace = os.fsync, os.replace

    def fsync(self, descriptor):
        time.sleep(0.002)  # so that anything that fails to wait gets ahead
        path = Path(f"/proc/self/fd/{descriptor}").readlink()
        with self.lock:
            if path.is_dir():
                self.entries |= set(path.iterdir())
            else:
                self.files.add(path)

    def replace(self, source, target):
        source, target = Path(source), Path(target)
        with self.lock:
            if source not in self.files:
                self.unsynced.append(target)
            if target.name == "checkpoint.npz":
                self.checkpoints.append(self.at_risk(self.root, but=source))
            self.real_replace(source, target)
            self.files = self.files - {source, target} | (
                {target} if source in self.files else set()
            )
            self.entries.discard(target)

    def at_risk(self, folder, but=None):
        inside = [each for each in [folder, *folder.rglob("*")] if each not in (but, self.root)]
        return [
            each
            for each in inside
            if each.suffix != ".lock"
            and (each not in self.entries or (each.is_file() and each not in self.files))
        ]


@pytest.fixture
def disk(tmp_path, monkeypatch):
    if not Path("/proc/self/fd").exists():
        pytest.skip("needs /proc, to name the files that are synced")
    disk = Disk(tmp_path.resolve() / "disk")
    disk.root.mkdir()
    monkeypatch.setattr(os, "fsync", disk.fsync)
    monkeypatch.setattr(os, "replace", disk.replace)
    return disk


def unsynced(disk):
    return [each for each in disk.unsynced if each.is_relative_to(disk.root)]


@pytest.mark.parametrize("name", ["new/out.zarr", "out.nc"])
def test_a_run_syncs_its_results_before_each_checkpoint(project, disk, name):
    paths = {"output__path": str(disk.root / name), "output__state": str(disk.root / "state.nc")}
    project.run(compute__days=300, **paths)
    assert len(disk.checkpoints) >= 4
    assert not any(disk.checkpoints)
    assert not unsynced(disk)
    assert not disk.at_risk(disk.root)


def test_a_fits_checkpoint_is_synced(disk):
    ResultFolder({}, "calibrate", disk.root / "fit", False).write_checkpoint(b"so far")
    assert (disk.root / "fit/checkpoint.npz").read_bytes() == b"so far"
    assert not unsynced(disk)
    assert not disk.at_risk(disk.root)


def test_a_conversion_is_synced(project, disk):
    awrax.convert(project.folder / "forcing.nc", disk.root / "weather.zarr")
    assert not unsynced(disk)
    assert disk.root / "weather.zarr" in disk.entries
    assert sum("precip/c/" in str(each) for each in disk.files) >= 1


def test_a_chunk_that_cannot_be_synced_is_not_vouched_for(project, disk, monkeypatch, plain_result):
    def failing(descriptor):
        if "qtot/c/" in str(Path(f"/proc/self/fd/{descriptor}").readlink()):
            raise OSError(5, "Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing)
        with pytest.raises(AwraxError, match=r"cannot be written.*Input/output error"):
            project.run()
    np.testing.assert_array_equal(project.run(resume=True).qtot, plain_result.qtot)


def test_a_cluster_workers_chunks_are_synced_when_its_write_returns(disk):
    from awrax.store.synced import SyncedStore

    array = zarr.create_array(SyncedStore(disk.root / "a"), shape=(4,), chunks=(1,), dtype="f4")
    pickle.loads(pickle.dumps(array))[:] = 1
    assert not disk.at_risk(disk.root)
    assert len(list((disk.root / "a/c").iterdir())) == 4
