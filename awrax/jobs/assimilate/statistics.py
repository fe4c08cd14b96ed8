"""Sums from which a set's innovation statistics follow, gathered window by window."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from awrax_calibration.assimilation.ensemble import Compared

STAGES = ("open_loop", "background", "analysis")
COUNTS = ("used", "rejected", "scored")
BINS = np.linspace(-5, 5, 41)
_TERMS = (
    "scored", "used", "rejected", "weighed", "innovation", "innovation_squared",
    "observed", "observed_squared",
    *(f"{stage}{term}" for stage in STAGES for term in ("", "_squared", "_product")),
)  # fmt: skip


@dataclass
class Sums:
    """Of each of `_TERMS`, over all valid values: the rejected ones are the largest misses."""

    by_day: np.ndarray
    by_site: np.ndarray
    histogram: np.ndarray
    """Of innovations over their expected deviation, with the tails in the end bins."""

    @classmethod
    def empty(cls, days: int, sites: int) -> Self:
        return cls(
            np.zeros((len(_TERMS), days)), np.zeros((len(_TERMS), sites)), np.zeros(len(BINS) - 1)
        )

    @classmethod
    def of(
        cls,
        offered: np.ndarray,
        values: np.ndarray,
        errors: np.ndarray,
        open_loop: np.ndarray,
        compared: Compared,
    ) -> Self:
        """From `(days, sites)` arrays, where `offered` marks the values before any check.

        `values` is NaN where there is no valid one, and `errors` where it cannot be weighed.
        """
        valid, values = ~np.isnan(values), values.astype(float)
        used, weighed = compared.used, valid & ~np.isnan(errors)
        expected = np.sqrt(compared.variance + errors**2)
        innovation = (values - compared.background) / np.where(expected > 0, expected, np.inf)
        innovation = np.where(weighed, innovation, 0)
        terms = [innovation, innovation**2, values, values**2]
        for stage in open_loop, compared.background, compared.analysis:
            terms += [stage, stage.astype(float) ** 2, stage * values]
        counts = valid, used, offered & ~used, weighed
        stacked = np.array([*counts, *(np.where(valid, term, 0) for term in terms)])
        histogram = np.histogram(innovation[weighed].clip(BINS[0], BINS[-1]), BINS)[0]
        return cls(stacked.sum(axis=2), stacked.sum(axis=1), histogram)

    def add(self, part: Self, days: slice, sites: np.ndarray) -> None:
        self.by_day[:, days] += part.by_day
        self.by_site[:, sites] += part.by_site
        self.histogram += part.histogram


def scores(sums: np.ndarray) -> dict[str, np.ndarray]:
    """From `(terms, ...)`. A score that is undefined is NaN."""
    total = dict(zip(_TERMS, sums, strict=True))
    with np.errstate(all="ignore"):
        mean = {
            name: values / total["weighed" if name.startswith("innovation") else "scored"]
            for name, values in total.items()
        }
        variance = {
            k: mean[f"{k}_squared"] - mean[k] ** 2 for k in ("observed", "innovation", *STAGES)
        }
        found = {name: total[name] for name in COUNTS} | {
            "mean_observed": mean["observed"],
            "innovation_mean": mean["innovation"],
            "innovation_deviation": np.sqrt(variance["innovation"]),
        }
        for stage in STAGES:
            squared_error = (
                mean[f"{stage}_squared"] - 2 * mean[f"{stage}_product"] + mean["observed_squared"]
            )
            covariance = mean[f"{stage}_product"] - mean[stage] * mean["observed"]
            found |= {
                f"bias_{stage}": mean[stage] - mean["observed"],
                f"rmse_{stage}": np.sqrt(np.maximum(squared_error, 0)),
                f"r_{stage}": covariance / np.sqrt(variance[stage] * variance["observed"]),
                f"nse_{stage}": 1 - squared_error / variance["observed"],
            }
    return {name: np.where(np.isfinite(values), values, np.nan) for name, values in found.items()}
