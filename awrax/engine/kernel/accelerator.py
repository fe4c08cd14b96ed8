"""Share an accelerator between threads and between processes, and say when it is full."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import jax

from awrax.base.errors import AwraxError
from awrax.engine.machine import Machine
from awrax.settings.config import Config
from awrax_kernels._tuning import on_cpu

TURNS = 2  # tasks on the device at once: one computes while the other's arrays are moved
PLANNED_SHARE = 0.85  # of its memory; the rest is for the allocator's gaps
_turns: dict[int, threading.Semaphore] = {}


def turn(device: int = 0) -> AbstractContextManager[Any]:
    """Hold this while arrays are on a device, so that more threads need no more of its memory."""
    if on_cpu():
        return nullcontext()
    return _turns.setdefault(device % jax.local_device_count(), threading.Semaphore(TURNS))


def room(machine: Machine, turns: int = TURNS) -> float:
    """Bytes on each device for one of so many tasks."""
    assert machine.device_memory
    return PLANNED_SHARE * machine.device_memory / turns


def require_room(config: Config, machine: Machine, needed: float, advice: str) -> None:
    """Refuse a job that needs more bytes on one device than it has."""
    if machine.device_memory and needed > room(machine, 1):
        raise AwraxError(
            f"{config.label}: this needs about {needed / PLANNED_SHARE / 2**30:.2f} GiB on the "
            f"accelerator, which has {machine.device_memory / 2**30:.2f} GiB; {advice}, or set "
            "JAX_PLATFORMS=cpu"
        )


def allocate_on_demand() -> None:
    """Otherwise the first process to use a card takes three quarters of it."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


@contextmanager
def explaining_a_full_device() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # JAX raises this status under several classes.
        if isinstance(error, AwraxError) or "RESOURCE_EXHAUSTED" not in str(error):
            raise
        if on_cpu():
            raise MemoryError(str(error)) from error
        raise AwraxError(
            "the accelerator is out of memory; stop other programs that use it, or set "
            "compute.device_memory lower, and continue with --resume where the job has it"
        ) from error
