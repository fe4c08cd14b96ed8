"""A stand-in for the paper's monthly weather, whose figure was not available."""

import numpy as np

MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_JULY, _SEPTEMBER = 6, 8

# Assumed, as usual for pasture in southern Australia. These were not fitted.
_PET_SWING, _LAI_SWING = 0.7, 0.5

# Fitted to the general-head case alone by `python -m benchmarks.hillslope --reconstruct`.
FITTED = {"rain": 557.9, "rain_swing": 0.081, "pet": 1115.8, "lai": 1.767}


def seasonal_climate(
    rain: float, rain_swing: float, pet: float, lai: float
) -> dict[str, np.ndarray]:
    """Twelve months of rain and PET (mm) and LAI, from annual totals and the mean LAI.

    Each is a cosine, whose swing is a share of its mean. July has the most rain and the least
    PET, and September the most leaf.
    """
    share = MONTH_DAYS / MONTH_DAYS.sum()
    angle = 2 * np.pi * (np.cumsum(share) - share / 2)
    winter, spring = (np.cos(angle - angle[peak]) for peak in (_JULY, _SEPTEMBER))
    return {
        "rain": rain * share * (1 + rain_swing * winter),
        "pet": pet * share * (1 - _PET_SWING * winter),
        "lai": lai * (1 + _LAI_SWING * spring),
    }
