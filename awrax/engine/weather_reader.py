"""All cells' weather in memory, a stretch at a time, for jobs that call the kernel themselves."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from awrax.base.progress import progress
from awrax.engine.kernel import accelerator
from awrax.engine.plan import MIB, make_plan
from awrax.engine.scheduler import Scheduler, open_scheduler
from awrax.engine.stream import Stream
from awrax.engine.weather import warn_of_repairs
from awrax.inputs.job import Job, Named
from awrax.store.checkpoint import Checkpoint

WEATHER_PER_READ = 64 * MIB  # or one chunk of the files, where that is more and fits


class WeatherReader:
    """Reads `(days, variables, cells)` for one member, checked and filled as in a run.

    Gaps are filled from the monthly means of `checkpoint`, where it already has them.
    """

    def __init__(
        self, job: Job, scheduler: Scheduler, checkpoint: Checkpoint | None = None, member: int = 0
    ) -> None:
        plan = make_plan(job, scheduler.machine)
        daily = len(job.forcing) * job.domain.size * job.dtype.itemsize
        days = max(1, min(plan.usual_days, WEATHER_PER_READ // daily))
        self._plan = replace(plan, usual_days=days)
        checkpoint = checkpoint or Checkpoint.before(job, len(job.states), [])
        self._stream, self._member = Stream(self._plan, scheduler, checkpoint), member
        self.repairs: Counter[str] = Counter()

    def stretches(self, span: range) -> list[range]:
        """Cut days into reads of bounded size, which follow the files' chunks."""
        return self._plan.epochs(span)

    def read(self, stretch: range) -> np.ndarray:
        return self._stream.weather(stretch, self.repairs, self._member)

    def read_all(self, spans: Sequence[range], shown: bool) -> Iterator[np.ndarray]:
        """Each stretch of each span, in order."""
        done, note = 0, f"{self._plan.job.domain.size:,} cells"
        with progress("Reading weather", sum(map(len, spans)), shown) as report:
            for stretch in (each for span in spans for each in self.stretches(span)):
                yield self.read(stretch)
                report(done := done + len(stretch), note)


def whole_weather(
    job: Job, spans: Sequence[range], copies: int, shown: bool, member: int = 0
) -> Named:
    """Each variable as `(days, cells)`, if memory has room for as many copies."""
    values = sum(map(len, spans)) * len(job.forcing) * job.domain.size
    with open_scheduler(job.config) as workers:
        if (needed := copies * values * job.dtype.itemsize) > workers.machine.memory:
            raise job.config.error(
                "region",
                f"the weather needs about {needed / 2**30:.1f} GiB; use fewer cells or days",
            )
        accelerator.require_room(job.config, workers.machine, needed, "use fewer cells or days")
        reader = WeatherReader(job, workers, member=member)
        parts = list(reader.read_all(spans, shown))
    warn_of_repairs(reader.repairs)
    return dict(zip(job.forcing, np.concatenate(parts).swapaxes(0, 1), strict=True))
