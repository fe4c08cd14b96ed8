"""Bring observations to the model's scale, site by site, by their record and the open loop's."""

import warnings
from typing import NamedTuple, Self

import numpy as np

from awrax_calibration.quantiles import matched

LEVELS = (1 - np.cos(np.linspace(0, np.pi, 41))) / 2  # close together in the tails
MOST_LASTING = 0.8  # the correlation of one misfit with the next
LEAST_PAIRS = {"mean": 3, "mean-variance": 10, "cdf": 30}


class Rescaling(NamedTuple):
    """Sites are the last axis. A site with too short or too even a record has a NaN offset."""

    offset: np.ndarray
    scale: np.ndarray
    """It scales the errors too. One that grew with its value would bias an analysis low."""
    quantiles: np.ndarray
    """For CDF matching, `(2, levels, sites)`: the observations' and the model's. Else empty."""
    misfit: np.ndarray
    """`(4, sites)`: as lines in the open loop's value, the mean of a rescaled value's misfit to it
    and the least error that this implies. Each has an intercept and a slope."""

    @classmethod
    def uniform(cls, scale: float, offset: float, sites: int) -> Self:
        none = np.empty((0, len(LEVELS), sites)), np.zeros((4, sites))
        return cls(np.full(sites, offset), np.full(sites, scale), *none)

    @classmethod
    def fitted(
        cls, method: str, observed: np.ndarray, modelled: np.ndarray, unit_scale: float
    ) -> Self:
        """From `(days, sites)`, on the days that are observed."""
        pair = np.stack([observed, np.where(np.isnan(observed), np.nan, modelled)]).astype(float)
        enough = (~np.isnan(observed)).sum(axis=0) >= LEAST_PAIRS[method]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # sites with no observations
            mean, spread = np.nanmean(pair, axis=1), np.nanstd(pair, axis=1)
            scale = np.full(len(enough), unit_scale) if method == "mean" else spread[1] / spread[0]
            offset = np.where(
                enough & np.isfinite(scale) & (scale > 0), mean[1] - scale * mean[0], np.nan
            )
            tables = (
                np.nanquantile(pair, LEVELS, axis=1).swapaxes(0, 1) if method == "cdf" else None
            )
        found = cls.uniform(1, 0, len(scale))._replace(offset=offset, scale=scale)
        return found if tables is None else found._replace(quantiles=tables)

    def guarded(self, observed: np.ndarray, modelled: np.ndarray) -> Self:
        """With the `misfit` of a record, as `fitted` takes it.

        Two noisy records with one distribution still differ most where the model is wettest, and
        always downwards there. That is also where a filter listens most, so it would dry the land.
        Misfits also last for days, and so are fewer pieces of evidence than they seem.
        """
        values = self.apply(observed.astype(float))
        modelled = np.where(np.isnan(values), np.nan, modelled)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # sites with no observations
            mean = _line(modelled, values - modelled)
            left = values - modelled - (mean[0] + mean[1] * modelled)
            unexplained = np.nanvar(left, axis=0) / np.nanvar(values, axis=0)
            lasting = np.clip(_line(_previous(left), left)[1], 0, MOST_LASTING)
            factor = np.sqrt(np.pi / 2 * unexplained * (1 + lasting) / (1 - lasting))
        return self._replace(misfit=np.nan_to_num([*mean, *factor * _line(modelled, abs(left))]))

    def weighed(
        self, values: np.ndarray, errors: np.ndarray, modelled: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rescaled values and errors as they are assimilated, given the open loop's values."""
        mean, least = (self.misfit[row] + self.misfit[row + 1] * modelled for row in (0, 2))
        return values - mean, np.maximum(errors, least)

    def at(self, sites: np.ndarray) -> "Rescaling":
        return Rescaling(*(each[..., sites] for each in self))

    def apply(self, values: np.ndarray) -> np.ndarray:
        """`(days, sites)` in the model's unit."""
        linear = self.offset + self.scale * values
        return (
            np.where(np.isnan(linear), np.nan, matched(values, *self.quantiles))
            if len(self.quantiles)
            else linear
        )


def _line(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each site's intercept and slope by least squares, on the days that have both."""
    x, y = (np.where(np.isnan(x + y), np.nan, each) for each in (x, y))
    middle = np.nanmean(x, axis=0)
    slope = np.nan_to_num(
        np.nanmean((x - middle) * y, axis=0) / np.nanvar(x, axis=0), False, 0, 0, 0
    )
    return np.array([np.nanmean(y, axis=0) - slope * middle, slope])


def _previous(series: np.ndarray) -> np.ndarray:
    """For each day, the last value before it."""
    day = np.arange(len(series))[:, np.newaxis]
    last = np.take_along_axis(series, np.maximum.accumulate(~np.isnan(series) * day), axis=0)
    return np.vstack([np.full_like(series[:1], np.nan), last[:-1]])
