"""Fine-tuning whose shifts vary smoothly from place to place, for a region with many gauges.

A shift is one for all cells, plus a bump around each of some *knots*. Between gauges a cell takes
after its neighbours, and far from any it has the common shift alone.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import jax
import numpy as np
from scipy.special import expit

from awrax_calibration.objectives import softened
from awrax_calibration.problem import Problem
from awrax_calibration.tuning import STEP_SIZE, Start, Tuning, adam_direction

BUMP_STEP = 0.4  # of the common shift's, since several bumps overlap in each cell
HOPELESS = -1.0  # a gauge that still scores less, as below a dam, would only mislead its neighbours
PATIENCE = 15  # steps before it is given up


class LocalStart(NamedTuple):
    """As a `Start`, with a row of shifts in common, and then one for each bump."""

    logits: np.ndarray
    basis: np.ndarray
    """`(cells, 1 + knots)`."""
    pull: np.ndarray

    @classmethod
    def of(cls, start: Start, bumps: np.ndarray) -> Self:
        """A bump is held as a shift for one gauge alone would be."""
        one_gauge = start.pull[0] / np.sqrt(len(start.catchment_set))
        pull = np.r_[start.pull, np.full(bumps.shape[1], one_gauge)]
        return cls(start.logits, np.c_[np.ones(len(bumps)), bumps], pull)

    def positions(self, shifts: np.ndarray) -> np.ndarray:
        return np.asarray(expit(self.logits + self.basis @ shifts))


def tune_locally(
    problem: Problem, start: LocalStart, tuning: Tuning, steps: int
) -> Iterator[Tuning]:
    """As `tune`. The history has the objective, and then each catchment's score."""
    pull = start.pull[:, np.newaxis]
    pace = np.where(np.arange(len(pull)) == 0, 1, BUMP_STEP)[:, np.newaxis]
    for step in range(len(tuning.history), steps):
        counted = np.ones(problem.weights.shape[1], bool)
        if step > PATIENCE and (hopeful := tuning.history[PATIENCE, 1:] > HOPELESS).any():
            counted = hopeful
        shifts, positions = tuning.shifts, start.positions(tuning.shifts)
        (scores,), (slopes,) = problem.mean_gradient(positions[np.newaxis], counted[np.newaxis])
        value = softened(scores.clip(HOPELESS, None)).mean() - (pull * shifts**2).sum()
        value = np.nan_to_num(value, nan=-np.inf)
        by_logit = np.nan_to_num(slopes, posinf=0, neginf=0) * positions * (1 - positions)
        gradient = (start.basis.T @ by_logit - 2 * pull * shifts).astype(np.float32)
        direction, moments = jax.device_get(adam_direction(gradient, tuning.moments))
        size = STEP_SIZE * min(1, 2 - 2 * step / steps) * pace
        tuning = Tuning(
            (shifts + size * direction).astype(np.float32),
            moments,
            shifts if value > tuning.history[:, 0].max(initial=-np.inf) else tuning.best,
            np.vstack([tuning.history, np.r_[value, scores]]),
        )
        yield tuning
