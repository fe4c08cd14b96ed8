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
    """How days are made from their steps. A gap in any step is a gap in its day."""

    combine: np.ufunc
    firsts: np.ndarray
    counts: np.ndarray
    divisors: np.ndarray
    """For each day: the number of its first step, how many it has, and what divides them."""
    fresh: np.ndarray | None
    """For running totals, the numbers of the steps at which they start again from zero."""
    by_falls: bool
    """Whether they start again wherever they lose half of their value."""


class Days(Computed):
    def __init__(self, steps: Steps, rule: Rule, space: Mapping[Hashable, int]) -> None:
        super().__init__({"time": len(rule.firsts), **space}, steps.fields[0].variable.dtype)
        self._steps, self._rule = steps, rule

    def read(self, cut: Cut) -> np.ndarray:
        combine, firsts, counts, divisors = self._rule[:4]
        firsts, counts, divisors = (each[cut["time"]] for each in (firsts, counts, divisors))
        space = {dim: side for dim, side in cut.items() if dim != "time"}
        shape = [len(range(n)[side]) for n, side in zip(self.shape, cut.values(), strict=True)]
        days = np.full(shape, {"maximum": -np.inf, "minimum": np.inf}.get(combine.__name__, 0.0))
        every = range(firsts[0], firsts[-1] + counts[-1]) if days.size else range(0)
        for rows in self._steps.blocks(every, prod(shape[1:])):
            values = self._values(rows, space)
            # Step by step, so that a sum has the same bits however the reads are cut.
            for step in range(counts.max()):
                row = firsts + step - rows.start
                at = (step < counts) & (row >= 0) & (row < len(rows))
                days[at] = combine(days[at], values[row[at]])
        return np.asarray((days.T / divisors).T)

    def _values(self, rows: range, space: Cut) -> np.ndarray:
        values, fresh = self._steps.read(rows, space), self._rule.fresh
        if fresh is None:
            return values
        before = np.roll(values, 1, axis=0)
        if rows.start > self._steps.edges[0]:
            before[0] = self._steps.read(range(rows.start - 1, rows.start), space)[0]
        before[np.isin(rows, fresh)] = 0
        if self._rule.by_falls:
            return np.where(values < before / 2, values, np.maximum(values - before, 0))
        return np.asarray(values - before)
