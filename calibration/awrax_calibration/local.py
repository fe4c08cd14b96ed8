"""Fine-tuning whose shifts vary smoothly from place to place, for a region with many gauges.

A shift is one for all cells, plus a bump around each of some *knots*. Between gauges a cell takes
after its neighbours, and far from any it has the common shift alone.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit

from awrax_calibration.objectives import softened
from awrax_calibration.tuning import Start, Tuning

BUMP_STEP = 0.4  # of the common shift's, since several bumps overlap in each cell
HOPELESS = -1.0  # a gauge that still scores less, as below a dam, would only mislead its neighbours
PATIENCE = 15  # steps before it is given up


@dataclass
class LocalStart(Start):
    """A row of shifts in common, and then one for each bump.

    Its history has the objective, and then each catchment's score.
    """

    basis: np.ndarray
    """`(cells, 1 + knots)`."""

    @classmethod
    def of(cls, start: Start, bumps: np.ndarray) -> Self:
        """A bump is held as a shift for one gauge alone would be."""
        one_gauge = start.regularisation[0] / np.sqrt(len(start.catchment_set))
        regularisation = np.r_[start.regularisation, np.full(bumps.shape[1], one_gauge)]
        basis = np.c_[np.ones(len(bumps)), bumps]
        return cls(start.logits, start.cell_set, start.catchment_set, regularisation, basis)

    def positions(self, shifts: np.ndarray) -> np.ndarray:
        return np.asarray(expit(self.logits + self.basis @ shifts))

    def untuned(self) -> Tuning:
        return super().untuned()._replace(history=np.empty((0, 1 + len(self.catchment_set))))

    def counted(self, history: np.ndarray) -> np.ndarray:
        if len(history) > PATIENCE and (hopeful := history[PATIENCE, 1:] > HOPELESS).any():
            return np.asarray(hopeful)
        return super().counted(history)

    def gain(self, shifts: np.ndarray, scores: np.ndarray, by_logit: np.ndarray) -> tuple[Any, ...]:
        penalty = (self.regularisation[:, np.newaxis] * shifts**2).sum()
        value = np.nan_to_num(softened(scores.clip(HOPELESS, None)).mean() - penalty, nan=-np.inf)
        pace = np.where(np.arange(len(shifts)) == 0, 1, BUMP_STEP)[:, np.newaxis]
        return np.r_[value, scores], self.basis.T @ by_logit, pace
