"""How a water table follows its gauge: the damping and the delay."""

import numpy as np
from scipy.interpolate import make_interp_spline

LONGEST_DELAY = 120  # days
NEARLY_AS_HIGH = 0.9  # of the best correlation
_STEP = 0.001  # days


def response(gauge: np.ndarray, water_table: np.ndarray) -> dict[str, float]:
    """From two daily series. Both figures are NaN beside a river that does not move."""
    if np.ptp(gauge) == 0:
        return {"amplitude_ratio": np.nan, "delay": np.nan}
    return {"amplitude_ratio": water_table.std() / gauge.std(), "delay": _delay(gauge, water_table)}


def _delay(gauge: np.ndarray, water_table: np.ndarray) -> float:
    """The lag of the best correlation, or NaN if it has no peak.

    A periodic river matches as well one period later, so the first good peak is taken.
    """
    longest = min(LONGEST_DELAY, len(gauge) // 2)
    if longest < 2:
        return np.nan
    days = np.arange(-min(longest, 7), longest + 1)
    by_day = [_correlation(gauge, water_table, lag) for lag in days.tolist()]
    lags = np.arange(-0.5, longest, _STEP)
    curve = make_interp_spline(days, by_day, k=min(longest, 7))(lags)  # a cubic shifts sharp peaks
    if (best := curve.max()) <= 0:
        return np.nan
    high = np.flatnonzero(curve > best / 2)
    for crest in np.split(high, np.flatnonzero(np.diff(high) > 1) + 1):
        peak = crest[curve[crest].argmax()]
        if 0 < peak < len(lags) - 1 and curve[peak] > NEARLY_AS_HIGH * best:
            return round(float(lags[peak]), 3)
    return np.nan


def _correlation(first: np.ndarray, second: np.ndarray, lag: int) -> float:
    """Pearson's, over the days that overlap: a plain sum of products favours short lags."""
    if lag < 0:
        return _correlation(second, first, -lag)
    first, second = first[: len(first) - lag], second[lag:]
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else 0.0
