"""Fine-tuning: shift good parameters towards a few gauges, against a pull back to where they began.

A shift moves the logit of a parameter's position between its bounds. One shift serves all cells of
a set, so the pattern among the cells is kept.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from scipy.special import expit

from awrax_calibration.objectives import softened
from awrax_calibration.problem import Problem

STEP_SIZE = 0.15
_ADAM = optax.scale_by_adam(b1=0.8, b2=0.95)


class Start(NamedTuple):
    """What is to be tuned."""

    logits: np.ndarray
    """`(cells, free)`."""
    cell_set: np.ndarray
    catchment_set: np.ndarray
    """The number of each cell's set of shifts, and each catchment's."""
    pull: np.ndarray
    """`(sets,)`: the score that a shift of 1 in one parameter must gain."""

    def positions(self, shifts: np.ndarray) -> np.ndarray:
        return np.asarray(expit(self.logits + shifts[self.cell_set]))


class Tuning(NamedTuple):
    """The whole state of a tuning, as arrays, so that it can be stored and resumed."""

    shifts: np.ndarray
    """`(sets, free)`."""
    moments: Any
    best: np.ndarray
    history: np.ndarray
    """`(steps so far, sets)`: the mean softened score, less the pull."""


def untuned(start: Start) -> Tuning:
    shifts = np.zeros((len(start.pull), start.logits.shape[1]), np.float32)
    return Tuning(shifts, jax.device_get(_ADAM.init(shifts)), shifts, np.empty((0, len(shifts))))


def tune(problem: Problem, start: Start, tuning: Tuning, steps: int) -> Iterator[Tuning]:
    """Take the remaining Adam steps, and yield after each. `problem` takes a set for each cell."""
    sizes, pull = np.bincount(start.catchment_set), start.pull[:, np.newaxis]
    everywhere = np.ones((1, len(start.catchment_set)), bool)
    for step in range(len(tuning.history), steps):
        shifts, positions = tuning.shifts, start.positions(tuning.shifts)
        (scores,), (slopes,) = problem.mean_gradient(positions[np.newaxis], everywhere)
        means = np.bincount(start.catchment_set, np.asarray(softened(scores))) / sizes
        value = np.nan_to_num(means - (pull * shifts**2).sum(axis=1), nan=-np.inf)
        better = value > tuning.history.max(axis=0, initial=-np.inf)

        gradient = np.zeros(shifts.shape)
        by_logit = np.nan_to_num(slopes, posinf=0, neginf=0) * positions * (1 - positions)
        np.add.at(gradient, start.cell_set, by_logit)
        gradient = gradient * (sizes.sum() / sizes)[:, np.newaxis] - 2 * pull * shifts
        direction, moments = jax.device_get(
            adam_direction(gradient.astype(np.float32), tuning.moments)
        )
        size = np.float32(STEP_SIZE * min(1, 2 - 2 * step / steps))
        tuning = Tuning(
            shifts + size * direction,
            moments,
            np.where(better[:, np.newaxis], shifts, tuning.best),
            np.vstack([tuning.history, value]),
        )
        yield tuning


adam_direction = jax.jit(_ADAM.update)
