"""Each window's weather and observations for all cells, read a stretch of windows at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from awrax.engine.plan import MIB, Plan
from awrax.engine.reading import Piece, assemble
from awrax.engine.stream import Stream
from awrax.engine.tile_task import TileInputs, tile_weather
from awrax.engine.weather import NeedsClimatology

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
        job, stream, repairs = self._plan.job, self._stream, Counter[str]()
        calls = [
            (number, (_read_tile, days, inputs, list(job.forcing)))
            for number, inputs in enumerate(stream.inputs)
        ]
        values = {name: np.empty((len(days), job.domain.size), job.dtype) for name in job.forcing}
        results = stream.compute(days, stream.for_each_tile(calls))
        for tile, found in zip(self._plan.tiles, results, strict=True):
            repairs += found.repairs
            for name, whole in values.items():
                whole[:, tile.cells] = found.values.pop(name)[:, 0]
        return values, repairs


class _Read(NamedTuple):
    values: Named
    repairs: Counter[str]


def _read_tile(
    days: range,
    inputs: TileInputs,
    names: list[str],
    climatology: dict[str, np.ndarray | None],
    *pieces: Piece,
) -> _Read | NeedsClimatology:
    if isinstance(found := tile_weather(days, inputs, climatology, *pieces), NeedsClimatology):
        return found
    shape = 1, len(inputs.tile.cells), inputs.shared.dtype
    observed = {
        name: assemble([piece for piece in pieces if piece.name == name], days, *shape)
        for name in names
        if name not in found.values
    }
    return _Read(found.values | observed, found.repairs)
