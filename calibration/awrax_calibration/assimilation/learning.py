"""Learn the sizes of errors from the gradients of one window after another."""

import numpy as np
import optax

from awrax_calibration.assimilation.water_balance import ErrorSizes

RATE = 0.08  # of the logarithm, in one step
FULL_RATE_STEPS = 60  # a shorter record holds too few floods to move the sizes far
MOST_FACTOR = 8.0  # by which a size may leave its start
OUTLIER = 3.0  # times a group's usual gradient; one flood must not set a size for years
_HIGHEST = np.log(ErrorSizes(1, 0.5, 0.2, 0.2, 0.05, 0.2, 20, 0.2, 0.3, 0.8, 2, 1, 1))[
    :, np.newaxis
]


class Learner:
    """Adam on the logarithms. Each group of cells has a part of its own, and one that all share."""

    def __init__(self, start: ErrorSizes, free: np.ndarray, group: np.ndarray, steps: int) -> None:
        """`free` marks the sizes that may change, and `group` numbers each cell's from 0."""
        self._start, self._group = np.array(start, float)[:, np.newaxis], group
        self._free = free[:, np.newaxis] & (self._start > 0)
        self._change = np.zeros((len(start), group.max() + 2), np.float32)  # the last is shared
        self._usual = np.zeros(group.max() + 1)
        rate = RATE * min(1, steps / FULL_RATE_STEPS)
        self._adam = optax.adam(optax.cosine_decay_schedule(rate, steps, 0.1))
        self._memory = self._adam.init(self._change)

    @property
    def sizes(self) -> np.ndarray:
        """`(sizes, cells)`."""
        change = self._change[:, :-1] + self._change[:, -1:]
        return np.asarray(self._start * np.exp(change))[:, self._group]

    def step(self, gradient: np.ndarray) -> None:
        """`gradient` is `(sizes, cells)`, by the logarithms. A group's is skipped if not finite."""
        own = np.array([np.bincount(self._group, row) for row in np.where(self._free, gradient, 0)])
        own = np.where(np.isfinite(own).all(axis=0), own, 0)
        if not (length := np.linalg.norm(own, axis=0)).any():
            return
        self._usual = np.where(self._usual > 0, self._usual, np.median(length[length > 0]))
        allowed = np.minimum(length, OUTLIER * self._usual)
        own *= allowed / np.where(length > 0, length, 1)
        self._usual += 0.1 * (length > 0) * (allowed - self._usual)
        both = np.column_stack([own, own.sum(axis=1)]).astype(np.float32)
        update, self._memory = self._adam.update(both, self._memory)
        change, most = self._change + np.asarray(update), np.log(MOST_FACTOR)
        highest = (_HIGHEST - np.log(np.where(self._free, self._start, 1))).clip(0, most)
        shared = change[:, -1:].clip(-most, highest)
        total = (change[:, :-1] + shared).clip(-most, highest)
        self._change = np.hstack([total - shared, shared]).astype(np.float32)
