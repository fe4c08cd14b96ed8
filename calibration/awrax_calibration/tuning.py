"""Fine-tuning: shift good parameters towards a few gauges, regularised towards their start.

A shift moves the logit of a parameter's position between its bounds. One shift serves all cells of
a set, so the pattern among the cells is kept.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from scipy.special import expit

from awrax_calibration.objectives import softened
from awrax_calibration.problem import Problem
from awrax_calibration.weights import Weights, with_weights

STEP_SIZE = 0.15
_ADAM = optax.scale_by_adam(b1=0.8, b2=0.95)
adam_direction = jax.jit(_ADAM.update)


class Tuning(NamedTuple):
    """The whole state of a tuning, as arrays, so that it can be stored and resumed."""

    shifts: np.ndarray
    """`(sets, free)`."""
    moments: Any
    best: np.ndarray
    history: np.ndarray
    """`(steps so far, sets)`: the mean softened score, less the regularisation."""
    weights: Weights | None = None


@dataclass
class Start:
    """What is to be tuned."""

    logits: np.ndarray
    """`(cells, free)`."""
    cell_set: np.ndarray
    catchment_set: np.ndarray
    """The number of each cell's set of shifts, and each catchment's."""
    regularisation: np.ndarray
    """`(sets,)`: the score that a shift of 1 in one parameter must gain."""

    def positions(self, shifts: np.ndarray) -> np.ndarray:
        return np.asarray(expit(self.logits + shifts[self.cell_set]))

    def untuned(self) -> Tuning:
        shifts = np.zeros((len(self.regularisation), self.logits.shape[1]), np.float32)
        history = np.empty((0, len(shifts)))
        return Tuning(shifts, jax.device_get(_ADAM.init(shifts)), shifts, history)

    def tune(self, problem: Problem, tuning: Tuning, steps: int) -> Iterator[Tuning]:
        """Take the remaining Adam steps, and yield after each. `problem` is `by_cell`."""
        sets = self.catchment_set.max() + 1
        for step in range(len(tuning.history), steps):
            shifts, positions = tuning.shifts, self.positions(tuning.shifts)
            counted = self.counted(tuning.history)[np.newaxis]
            weights, free = tuning.weights, positions.shape[1]
            columns = with_weights(positions[np.newaxis], weights and weights.values)
            (scores,), gradients = problem.mean_gradient(columns, counted)
            by_logit = np.nan_to_num(gradients[0, :, :free], posinf=0, neginf=0)
            by_logit = by_logit * positions * (1 - positions)
            value, gradient, pace = self.gain(shifts, scores, by_logit)
            gradient = gradient - 2 * self.regularisation[:, np.newaxis] * shifts
            direction, moments = jax.device_get(
                adam_direction(gradient.astype(np.float32), tuning.moments)
            )
            better = value[:sets] > tuning.history[:, :sets].max(axis=0, initial=-np.inf)
            easing = min(1, 2 - 2 * step / steps)
            size = STEP_SIZE * easing * pace
            if weights:  # all sets share them, and so are best together
                means = tuning.history[:, :sets].mean(axis=1)
                better[:] = value[:sets].mean() > means.max(initial=-np.inf)
                weights = weights._replace(best=weights.values[0]) if better[0] else weights
                weights = weights.stepped(gradients[..., free:], easing)
            tuning = Tuning(
                (shifts + size * direction).astype(np.float32),
                moments,
                np.where(better[:, np.newaxis], shifts, tuning.best),
                np.vstack([tuning.history, value]),
                weights,
            )
            yield tuning

    def counted(self, history: np.ndarray) -> np.ndarray:
        """The catchments that the next step learns from."""
        return np.ones(len(self.catchment_set), bool)

    def gain(self, shifts: np.ndarray, scores: np.ndarray, by_logit: np.ndarray) -> tuple[Any, ...]:
        """A row of the history, the scores' gradient in the shifts, and the pace of a step."""
        sizes, gradient = np.bincount(self.catchment_set), np.zeros(shifts.shape)
        means = np.bincount(self.catchment_set, np.asarray(softened(scores))) / sizes
        value = means - (self.regularisation[:, np.newaxis] * shifts**2).sum(axis=1)
        np.add.at(gradient, self.cell_set, by_logit)
        return np.nan_to_num(value, nan=-np.inf), gradient * (sizes.sum() / sizes)[:, np.newaxis], 1
