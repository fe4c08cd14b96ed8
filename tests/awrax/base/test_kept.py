import logging
import subprocess
import sys

import jax
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

import awrax
from awrax.base.compiled import keeping_programs
from awrax_kernels import _kernels
from awrax_kernels._generated import cpu
from awrax_kernels._kept import cache_folder, kept
from tests.projects import Project


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def no_jax_cache():
    own = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    yield
    jax.config.update("jax_compilation_cache_dir", own)
    reset_cache()


@pytest.mark.parametrize("damage", [lambda b: b[:-1], lambda b: b[:-1] + b"?", lambda b: b""])
def test_what_is_damaged_or_described_otherwise_is_made_again(damage):
    assert kept("kind", "one", lambda: b"first") == kept("kind", "one", pytest.fail) == b"first"
    (path,) = cache_folder("kind").iterdir()
    assert kept("kind", "two", lambda: b"other") == b"other"
    path.write_bytes(damage(path.read_bytes()))
    assert kept("kind", "one", lambda: b"again") == kept("kind", "one", pytest.fail) == b"again"


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path, caplog):
    (tmp_path / "cache").write_text("a file")
    with caplog.at_level(logging.INFO, "awrax"):
        assert kept("kind", "one", lambda: b"made") == b"made"
    assert "runs start slower" in caplog.text


@pytest.mark.slow
@pytest.mark.machine_code
def test_a_second_run_from_python_traces_nothing_and_imports_no_optimiser(tmp_path):
    config = awrax.example("point", tmp_path / "point")
    run = f"awrax.run({str(config)!r}, overwrite=True)"
    subprocess.run([sys.executable, "-c", f"import awrax; {run}"], check=True)
    script = f"""
import sys, jax, awrax
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
{run}
print(events, {{"optax", "scipy.linalg", "h5py", "netCDF4", "matplotlib"}} & {{*sys.modules}})
jax.jit(abs)(1.0)
assert events
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[] set()\n"


@pytest.mark.slow
@pytest.mark.machine_code
def test_where_no_machine_code_can_be_made_xla_serves(tmp_path, monkeypatch, unchecked_fast_paths):
    assert _kernels.MACHINE_CODE.status() == "on"
    monkeypatch.setattr(cpu, "compiled", lambda text: 1 / 0)
    monkeypatch.setattr(_kernels, "_kernel", _kernels._kernel.__wrapped__)
    project = Project(tmp_path)
    with pytest.warns(UserWarning, match="generated CPU code: ZeroDivisionError"):
        project.assert_matches_the_bureau(project.run())


def test_a_job_leaves_jaxs_cache_as_the_user_had_it(request):
    own = jax.config.jax_compilation_cache_dir
    with keeping_programs():
        assert jax.config.jax_compilation_cache_dir == own
    request.getfixturevalue("no_jax_cache")
    before = dict(jax.config.values)
    with keeping_programs():
        assert jax.config.jax_compilation_cache_dir == str(cache_folder("compiled"))
    assert jax.config.values == before


def test_xla_is_given_no_folder_for_a_gpus_autotuning(no_jax_cache):
    from jax._src.compiler import get_compile_options  # nothing public shows what XLA is told

    with keeping_programs():
        options = get_compile_options(1, 1)
    folder = options.executable_build_options.debug_options.xla_gpu_per_fusion_autotune_cache_dir
    assert not folder


def test_jax_is_given_no_cache_that_cannot_be_written(tmp_path, no_jax_cache):
    (tmp_path / "cache").write_text("a file")
    with keeping_programs():
        assert jax.config.jax_compilation_cache_dir is None
