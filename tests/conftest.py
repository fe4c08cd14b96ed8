import gc
import logging
import os
import re
import shutil

import jax
import pytest
from hypothesis import settings

from awrax_kernels import _fast_path
from awrax_kernels._kernels import CPU_GRADIENTS, FUSED_KERNEL, MACHINE_CODE
from tests.cases import ROOT, SHARED

gc.set_threshold(200_000)  # as the command does: tracing makes many lasting objects
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=20)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def shared_compilation_cache(tmp_path_factory):
    """Tests and their processes compile each program once, in a new cache unless one is set."""
    base = tmp_path_factory.getbasetemp()
    folder = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "jax")
    folder = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder)
    jax.config.update("jax_compilation_cache_dir", folder)
    seconds = os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", float(seconds))


@pytest.fixture(scope="session", autouse=True)
def own_cache_folder(tmp_path_factory):
    """Kernels and regridding weights stay out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def usual_log_level():
    """The command line raises it for its whole process."""
    logging.getLogger("awrax").setLevel(logging.NOTSET)


@pytest.fixture(autouse=True)
def no_failed_fast_path():
    """Plain JAX would stand in for a fast path that is broken, and the test would pass."""
    yield
    failures = dict(_fast_path.failures)
    _fast_path.failures.clear()
    assert not failures


@pytest.fixture
def unchecked_fast_paths(no_failed_fast_path, monkeypatch):
    """As in a new process, for a test that breaks one."""
    for path in MACHINE_CODE, CPU_GRADIENTS, FUSED_KERNEL:
        monkeypatch.setattr(path, "_outcome", None)
    yield
    _fast_path.failures.clear()


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Run a page's code in a folder like the repository's, and return its names."""
    (folder := tmp_path / "awrax").mkdir()
    monkeypatch.chdir(folder)

    def run(page, real=False):
        if real:
            (tmp_path / "shared").symlink_to(SHARED)
            shutil.copytree(ROOT / "benchmarks/basins", folder / "benchmarks/basins")
        names = {}
        for block in re.findall(
            r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S
        ):
            exec(block, names)
        return names

    return run


def pytest_runtest_setup(item):
    if item.get_closest_marker("realdata") and not SHARED.is_dir():
        pytest.skip("the real data in ../shared is not here")
    if item.get_closest_marker("machine_code") and not MACHINE_CODE.tested:
        pytest.skip("machine code is generated only for Linux on x86-64")
