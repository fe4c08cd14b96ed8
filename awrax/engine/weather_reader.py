"""All cells' weather in memory, a stretch at a time, for jobs that call the kernel themselves."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from awrax.base.progress import progress
from awrax.engine.kernel import accelerator
from awrax.engine.plan import MIB, Plan, make_plan
from awrax.engine.scheduler import Scheduler, open_scheduler
from awrax.engine.stream import Stream
from awrax.engine.weather import warn_of_repairs
from awrax.inputs.job import Job, Named
from awrax.store.checkpoint import Checkpoint

WEATHER_PER_READ = 64 * MIB  # or one chunk of the files, where that is more and fits
WINDOWS_PER_READ = 32 * MIB  # or one window; stored counts of repairs are by these stretches


class WeatherReader:
    """Reads `(days, variables, cells)` for one member, checked and filled as in a run.

    Gaps are filled from the monthly means of `checkpoint`, where it already has them.
    """

    def __init__(self, plan: Plan, stream: Stream, member: int = 0) -> None:
        self._plan, self._stream, self._member = plan, stream, member
        self.by_stretch: dict[int, Counter[str]] = {}
        """Repairs by the first day of each stretch, so that reading one again counts it once."""

    @classmethod
    def of(
        cls, job: Job, scheduler: Scheduler, checkpoint: Checkpoint | None = None, member: int = 0
    ) -> Self:
        plan = make_plan(job, scheduler.machine)
        days = max(1, min(plan.usual_days, WEATHER_PER_READ // _daily_bytes(job)))
        plan = replace(plan, usual_days=days)
        checkpoint = checkpoint or Checkpoint.before(job, len(job.states), [])
        return cls(plan, Stream(plan, scheduler, checkpoint), member)

    @property
    def repairs(self) -> Counter[str]:
        return sum(self.by_stretch.values(), Counter())

    def stretches(self, span: range) -> list[range]:
        """Cut days into reads of bounded size, which follow the files' chunks."""
        return self._plan.epochs(span)

    def read(self, stretch: range, counted: bool = True) -> np.ndarray:
        values = self._stream.weather(stretch, repairs := Counter[str](), self._member)
        self.by_stretch |= {stretch.start: repairs} if counted else {}
        return values

    def windows(
        self, windows: Sequence[range], since: int = -(2**31), ahead: int = 0, end: int = 0
    ) -> Iterator[tuple[range, Named]]:
        """Those from the day `since` on, each with up to `ahead` more days, all before `end`."""
        job = self._plan.job
        count = max(1, WINDOWS_PER_READ // (_daily_bytes(job) * max(map(len, windows))))
        for first in range(0, len(windows), count):
            stretch = windows[first : first + count]
            if (days := range(stretch[0].start, stretch[-1].stop)).stop <= since:
                continue
            values = self.read(days)
            if later := range(days.stop, min(days.stop + ahead, end)):
                values = np.vstack([values, self.read(later, counted=False)])
            for window in (each for each in stretch if each.start >= since):
                rows = values[window.start - days.start : window.stop - days.start + ahead]
                yield window, dict(zip(job.forcing, rows.swapaxes(0, 1), strict=True))

    def read_all(self, spans: Sequence[range], shown: bool) -> Iterator[np.ndarray]:
        """Each stretch of each span, in order."""
        done, note = 0, f"{self._plan.job.domain.size:,} cells"
        with progress("Reading weather", sum(map(len, spans)), shown) as report:
            for stretch in (each for span in spans for each in self.stretches(span)):
                yield self.read(stretch)
                report(done := done + len(stretch), note)


def _daily_bytes(job: Job) -> int:
    return len(job.forcing) * job.domain.size * job.dtype.itemsize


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
        reader = WeatherReader.of(job, workers, member=member)
        parts = list(reader.read_all(spans, shown))
    warn_of_repairs(reader.repairs)
    return dict(zip(job.forcing, np.concatenate(parts).swapaxes(0, 1), strict=True))
