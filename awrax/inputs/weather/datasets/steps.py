"""Read sub-daily steps across files, and reduce them to days in bounded memory."""

from collections.abc import Hashable, Mapping, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from awrax.inputs.grids.lazy import Computed, Cut, Field

READ_VALUES = 2**21  # at once, or one of the file's chunks along time where that is more


class Steps(NamedTuple):
    """Files that follow one another, with their steps numbered through."""

    fields: Sequence[Field]
    edges: np.ndarray
    """The number of each file's first step, and then that after the last file's last."""
    chunk: int

    def read(self, rows: range, space: Cut) -> np.ndarray:
        """`(steps, *space)`."""
        first, last = np.searchsorted(self.edges, [rows.start, rows[-1]], "right") - 1
        parts = []
        for field, edge in zip(self.fields[first : last + 1], self.edges[first:], strict=False):
            own = slice(int(max(rows.start - edge, 0)), int(rows.stop - edge))
            parts.append(field.read({"time": own, **space}))
        return np.concatenate(parts, dtype=np.float64)

    def blocks(self, rows: range, cells: int) -> list[range]:
        """Cut between files and between chunks."""
        length = self.chunk * max(1, READ_VALUES // (max(cells, 1) * self.chunk))
        blocks, start = [], rows.start
        while start < rows.stop:
            file = np.searchsorted(self.edges, start, "right") - 1
            into = (start - self.edges[file]) % self.chunk
            stop = int(min(start - into + length, self.edges[file + 1], rows.stop))
            blocks.append(range(start, stop))
            start = stop
        return blocks


class Rule(NamedTuple):
    """How a day is made from its steps. A gap in any of them is a gap in the day."""

    combine: np.ufunc
    steps: int
    divisor: int
    restarts: range | None
    """For running totals, the steps of each day at which they start again from zero."""


class Days(Computed):
    """`firsts` has the number of each day's first step."""

    def __init__(
        self, steps: Steps, firsts: np.ndarray, rule: Rule, space: Mapping[Hashable, int]
    ) -> None:
        super().__init__({"time": len(firsts), **space}, steps.fields[0].variable)
        self._steps, self._firsts, self._rule = steps, firsts, rule

    def read(self, cut: Cut) -> np.ndarray:
        firsts, rule = self._firsts[cut["time"]], self._rule
        space = {dim: side for dim, side in cut.items() if dim != "time"}
        shape = [len(range(n)[side]) for n, side in zip(self.shape, cut.values(), strict=True)]
        empty = {"maximum": -np.inf, "minimum": np.inf}.get(rule.combine.__name__, 0.0)
        days = np.full(shape, empty)
        every = range(firsts[0], firsts[-1] + rule.steps) if days.size else range(0)
        for rows in self._steps.blocks(every, prod(shape[1:])):
            day = np.searchsorted(firsts, rows, "right") - 1
            within = np.array(rows) - firsts[day]
            values = self._values(rows, within, space)
            # Step by step, so that a sum has the same bits however the reads are cut.
            for step in np.unique(within[within < rule.steps]):
                at = within == step
                days[day[at]] = rule.combine(days[day[at]], values[at])
        return days / rule.divisor

    def _values(self, rows: range, within: np.ndarray, space: Cut) -> np.ndarray:
        values, restarts = self._steps.read(rows, space), self._rule.restarts
        if restarts is None:
            return values
        before = np.roll(values, 1, axis=0)
        if within[0] not in restarts:
            before[0] = self._steps.read(range(rows.start - 1, rows.start), space)[0]
        before[np.isin(within, restarts)] = 0
        return np.asarray(values - before)
