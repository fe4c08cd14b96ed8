"""Each window's weather and observations for all cells, read a stretch of windows at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from awrax.engine.plan import MIB, Plan
from awrax.engine.stream import Stream

STRETCH_BYTES = 32 * MIB  # or one window, where that is more

Named = dict[str, np.ndarray]


class Feed:
    """`plan` holds the streamed observations among its forcing. Arrays are `(days, cells)`."""

    def __init__(self, plan: Plan, stream: Stream) -> None:
        self._plan, self._stream = plan, stream
        self.repairs: dict[int, Counter[str]] = {}
        """By the first day of each stretch, so that reading one again does not count it twice."""

    def windows(
        self, windows: Sequence[range], since: int = -(2**31), ahead: int = 0, end: int = 0
    ) -> Iterator[tuple[range, Named]]:
        """Those from the day `since` on, each with up to `ahead` more days, all before `end`."""
        job = self._plan.job
        each = len(job.forcing) * job.domain.size * job.dtype.itemsize * max(map(len, windows))
        count = max(1, STRETCH_BYTES // each)
        for first in range(0, len(windows), count):
            stretch = windows[first : first + count]
            days = range(stretch[0].start, stretch[-1].stop)
            if days.stop <= since:
                continue
            values, self.repairs[days.start] = self.read(days)
            if later := range(days.stop, min(days.stop + ahead, end)):
                more = self.read(later)[0]
                values = {name: np.vstack([values[name], more.pop(name)]) for name in values}
            for window in (each for each in stretch if each.start >= since):
                rows = slice(window.start - days.start, window.stop - days.start + ahead)
                yield window, {name: own[rows] for name, own in values.items()}

    def read(self, days: range) -> tuple[Named, Counter[str]]:
        names, repairs = self._plan.job.forcing, Counter[str]()
        values = self._stream.weather(days, repairs).swapaxes(0, 1)
        return dict(zip(names, values, strict=True)), repairs
