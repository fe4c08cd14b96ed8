"""Run task graphs on dask's threads, or on a dask.distributed cluster."""

import os
import platform
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from math import ceil
from typing import Any, Protocol
from uuid import uuid4

import dask
import dask.threaded
from dask.task_spec import Task, TaskRef

from awrax.base.compiled import keep_programs, keeping_programs
from awrax.base.errors import AwraxError, blaming, optional_module
from awrax.base.progress import log
from awrax.engine.kernel.accelerator import allocate_on_demand, explaining_a_full_device
from awrax.engine.machine import Machine, this_machine
from awrax.settings.config import Config

CONNECT_SECONDS = 15
DRAIN_SECONDS = 60
WORKER_WAIT_SECONDS = 3600  # a batch queue may take a while

Handle = Any
"""An argument for a task: a `TaskRef` within a graph, or a value or future from an earlier one."""


class Graph(dict[str, Task]):
    """A dask graph under construction."""

    def add(self, function: Callable[..., Any], *args: Any) -> TaskRef:
        """Add a call, and return a reference to its result."""
        key = f"{function.__name__}-{uuid4().hex}"
        self[key] = Task(key, function, *args)
        return TaskRef(key)


class Scheduler(Protocol):
    machine: Machine

    def compute(self, graph: Graph, wanted: Sequence[TaskRef]) -> list[Any]:
        """Wait for results, and bring them here."""

    def start(self, graph: Graph, wanted: Sequence[TaskRef]) -> Callable[[], list[Handle]]:
        """Compute in the background. The function returned gives handles for later graphs."""

    def drain(self) -> None:
        """Wait for tasks that a failure left running, so that none writes later."""


class Threads:
    """dask's threaded scheduler, on pools that are drained before the run lets go of its store."""

    def __init__(self, machine: Machine) -> None:
        self.machine = machine
        self._foreground = ThreadPoolExecutor(machine.threads)
        self._background = ThreadPoolExecutor(machine.threads)
        self._starter = ThreadPoolExecutor(1)

    def drain(self) -> None:
        # Readers go first: dask would wait for ever on a task that was cancelled under it.
        self._background.shutdown()
        self._starter.shutdown(cancel_futures=True)
        self._foreground.shutdown(cancel_futures=True)

    def compute(self, graph: Graph, wanted: Sequence[TaskRef]) -> list[Any]:
        return self._get(graph, wanted, self._foreground)

    def start(self, graph: Graph, wanted: Sequence[TaskRef]) -> Callable[[], list[Handle]]:
        return self._starter.submit(self._get, graph, wanted, self._background).result

    @staticmethod
    def _get(graph: Graph, wanted: Sequence[TaskRef], pool: ThreadPoolExecutor) -> list[Any]:
        return list(dask.threaded.get(graph, [each.key for each in wanted], pool=pool))


class Cluster:
    """A dask.distributed client. It recomputes the work of a worker that dies."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._running: list[Any] = []
        with blaming("the dask cluster", "has no workers"):
            client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
        with blaming("the dask cluster", "its workers cannot run awrax"):
            machines = sharing_cards(list(client.run(_worker_machine).values()))
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        limits = [worker["memory_limit"] for worker in workers if worker["memory_limit"]]
        self.machine = min(machines, key=lambda each: each.device_memory or 0)._replace(
            threads=max(worker["nthreads"] for worker in workers),
            memory=min([*limits, *(each.memory for each in machines)]),
            processes=len(workers),
        )

    def compute(self, graph: Graph, wanted: Sequence[TaskRef]) -> list[Any]:
        distributed = optional_module("distributed", "cluster")
        futures = self._running = self.start(graph, wanted)()
        try:
            return list(self._client.gather(futures))
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise AwraxError(
                f"the dask cluster failed ({error}); continue with --resume"
            ) from error

    def start(self, graph: Graph, wanted: Sequence[TaskRef]) -> Callable[[], list[Handle]]:
        # The maps and states of a continent are large, and are meant to travel in the graph.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            futures = self._client.get(dict(graph), [each.key for each in wanted], sync=False)
        return lambda: list(futures)

    def drain(self) -> None:
        with suppress(Exception):  # the cluster itself may be what failed
            optional_module("distributed", "cluster").wait(self._running, timeout=DRAIN_SECONDS)


def _worker_machine() -> tuple[Hashable, Machine]:
    """With what names its cards, which other workers may be using too."""
    allocate_on_demand()
    keep_programs()
    return (platform.node(), os.environ.get("CUDA_VISIBLE_DEVICES")), this_machine()


def sharing_cards(workers: Sequence[tuple[Hashable, Machine]]) -> list[Machine]:
    """Workers on the same cards get equal shares of their memory."""
    users = Counter(cards for cards, _ in workers)
    return [
        own._replace(device_memory=own.device_memory and own.device_memory // users[cards])
        for cards, own in workers
    ]


def send(scheduler: Scheduler, values: Iterable[Any]) -> list[Handle]:
    """Give values to the workers once, for many later tasks."""
    graph = Graph()
    return scheduler.start(graph, [graph.add(_keep, value) for value in values])()


def _keep(value: Any) -> Any:
    return value


@contextmanager
def open_scheduler(config: Config, client: Any = None) -> Iterator[Scheduler]:
    """Threads, unless a client or an address is given. Nothing here listens on any port."""
    compute = config.settings.compute
    client = client or compute.scheduler
    with keeping_programs(), explaining_a_full_device(), ExitStack() as stack:
        if isinstance(client, str):
            distributed = optional_module("distributed", "cluster")
            with blaming(client, "no dask scheduler answers there"):
                client = distributed.Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
            stack.enter_context(client)
        scheduler: Scheduler
        if client is None:
            machine = this_machine()
            # A task spends part of its time waiting on files, so there are more tasks than cores.
            threads = compute.threads or ceil(1.5 * machine.threads)
            scheduler = Threads(machine._replace(threads=threads))
        else:
            scheduler = Cluster(client)
        if compute.memory:
            memory = min(int(compute.memory), scheduler.machine.memory)
            scheduler.machine = scheduler.machine._replace(memory=memory)
        if (asked := compute.device_memory) and (found := scheduler.machine.device_memory):
            scheduler.machine = scheduler.machine._replace(device_memory=min(int(asked), found))
        elif asked:
            log.warning("%s: compute.device_memory has no effect on a CPU", config.label)
        stack.callback(scheduler.drain)
        yield scheduler
