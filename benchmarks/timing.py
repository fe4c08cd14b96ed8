"""Timing on a machine whose speed drifts: contestants take turns, and each keeps its best."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import jax
import psutil

CORES = sorted(os.sched_getaffinity(0))
PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Measured(NamedTuple):
    seconds: float
    peak_gib: float


def measure_command(name: str, folder: Path, *arguments: str) -> Measured:
    """A command on a folder's config, from start-up to exit. It compiles into that folder."""
    return measure_python(
        folder, "-m", "awrax", name, str(folder / "config.toml"), "--quiet", *arguments
    )


def measure_python(folder: Path, *arguments: str) -> Measured:
    """A Python process that compiles into a folder."""
    command = [sys.executable, *arguments]
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "compiled")}
    for key in "JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE":  # as for a new user
        environment.pop(key, None)
    os.sync()
    start = time.perf_counter()
    # A child's peak memory starts from its parent's, so a small process stands between.
    peak = subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, *command], env=environment)
    return Measured(time.perf_counter() - start, int(peak) / 2**20)


def use_cores(count: int) -> None:
    """Confine every thread of this process, and those that it starts, to some cores."""
    for thread in psutil.Process().threads():
        with suppress(ProcessLookupError):
            os.sched_setaffinity(thread.id, CORES[:count])


def best_seconds(
    contestants: Mapping[str, Callable[[], object]], seconds: float
) -> dict[str, float]:
    """Each contestant's best time, after one call to warm up."""
    best = dict.fromkeys(contestants, float("inf"))
    for call in contestants.values():
        jax.block_until_ready(call())
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        for name, call in contestants.items():
            start = time.perf_counter()
            jax.block_until_ready(call())
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def describe_machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    name = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    device = jax.devices()[0].device_kind
    return f"{name}, {len(CORES)} cores; JAX {jax.__version__} on {device}"
