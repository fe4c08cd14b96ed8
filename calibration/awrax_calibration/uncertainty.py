"""The Gauss-Newton approximation to the posterior of a global parameter set, from flow."""

import numpy as np

from awrax_calibration.problem import Problem

PRIOR_VARIANCE = 1 / 12  # that of a uniform position between the bounds
DIFFERENCE = 0.01  # of the range; wide enough to see past the model's thresholds
MOST_PERSISTENCE = 0.99


def root_flow_gradients(problem: Problem, position: np.ndarray) -> np.ndarray:
    """`(days, catchments, free)`: the gradient of the square root of flow in each position."""
    gradients = []
    for move in DIFFERENCE * np.eye(len(position)):
        low, high = (np.clip(position + side * move, 0, 1) for side in (-1, 1))
        below, above = (
            root(problem.series(each[np.newaxis])["streamflow"]) for each in (low, high)
        )
        gradients.append((above - below) / (high - low).sum())
    return np.stack(gradients, axis=-1)


def root(flow: np.ndarray) -> np.ndarray:
    """Errors in the square root of flow are about as large in floods as in droughts."""
    return np.sqrt(np.maximum(flow, 0))


def covariance(residuals: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """`(free, free)`, from `(days, catchments)` residuals with NaN in gaps, and their gradients.

    Each catchment's residuals are taken as first-order autoregressive, and are whitened by their
    own lag-one correlation. Catchments are taken as independent.
    """
    precision = np.eye(gradients.shape[-1]) / PRIOR_VARIANCE
    for errors, own in zip(residuals.T, gradients.swapaxes(0, 1), strict=True):
        paired = ~np.isnan(errors[1:] + errors[:-1])
        today, yesterday = errors[1:][paired], errors[:-1][paired]
        if yesterday.any():
            persistence = np.clip(today @ yesterday / (yesterday @ yesterday), 0, MOST_PERSISTENCE)
            whitened = (own[1:] - persistence * own[:-1])[paired].astype(float)
            precision += whitened.T @ whitened / np.mean((today - persistence * yesterday) ** 2)
    return np.linalg.inv(precision)


def sample(position: np.ndarray, spread: np.ndarray, count: int, seed: int) -> np.ndarray:
    """`(count, free)` draws from the Gaussian, reflected at the bounds."""
    draws = np.random.default_rng(seed).multivariate_normal(position, spread, count, method="eigh")
    return 1 - np.abs(1 - draws % 2)
