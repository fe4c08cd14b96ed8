"""What calibration maximises: a score for each catchment, and percentiles of those (83-87)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from awrax_calibration.scores import bias, correlation, kge, monthly_totals, nse

TARGETS = ("streamflow", "et", "soil_moisture")
PERCENTILES = np.array([0.25, 0.5, 0.75, 1.0])
LEAST_VOLUME_RATIO = 1e-6  # keeps the logarithm finite for a river that never flows
_SMOOTHING_OFFSETS = np.linspace(-1, 1, 41)

Series = Mapping[str, Array]
Score = Callable[[Series, Series, Array], Array]
"""`score(simulated, observed, month)` for one catchment. Higher is better."""


def f_score(simulated: Series, observed: Series, month: ArrayLike) -> Array:
    """F of equation 83, or of 85, 86 or 87 where `et` or `soil_moisture` is observed too.

    The series are named `streamflow`, `et` and `soil_moisture`. A catchment with no usable `et` or
    `soil_moisture` is scored by the equation for what it has.
    """
    return _f(simulated, observed, month, monthly=("et",))


def f_score_of_composites(simulated: Series, observed: Series, month: ArrayLike) -> Array:
    """F where observed soil moisture, too, says nothing of single days."""
    return _f(simulated, observed, month, monthly=("et", "soil_moisture"))


@dataclass(frozen=True)
class OfTotals:
    """A `Score` for flow that is known only by months or years, and is spread over their days."""

    name: str
    """Among `SCORES`. F takes the NSE of the totals for both of its own."""
    months: int
    """In each period."""
    months_before: int
    """Those of the first period that come before the first scored month."""
    monthly: tuple[str, ...] = ("et",)
    """What else F compares by months."""

    def __call__(self, simulated: Series, observed: Series, month: ArrayLike) -> Array:
        totals = self.totals(simulated, observed, month)
        if self.name == "f":
            return _f(simulated, observed, month, self.monthly, 2 * nse(*totals))
        return {"nse": nse, "kge": kge}[self.name](*totals)

    def totals(self, simulated: Series, observed: Series, month: ArrayLike) -> tuple[Array, Array]:
        period = (jnp.asarray(month) + self.months_before) // self.months
        return monthly_totals(simulated["streamflow"], observed["streamflow"], period)


def _f(
    simulated: Series,
    observed: Series,
    month: ArrayLike,
    monthly: tuple[str, ...],
    efficiency: Array | None = None,
) -> Array:
    flows = simulated["streamflow"], observed["streamflow"]
    if efficiency is None:
        efficiency = nse(*flows) + nse(*monthly_totals(*flows, month))
    volume = jnp.log(jnp.maximum(1 + jnp.nan_to_num(bias(*flows)), LEAST_VOLUME_RATIO))

    others = []
    for name in (each for each in ("et", "soil_moisture") if each in observed):
        pair = simulated[name], observed[name]
        others.append(
            correlation(*(monthly_totals(*pair, month, mean=True) if name in monthly else pair))
        )
    count = sum(jnp.isfinite(each).astype(int) for each in others)
    weight, other_weight = (
        jnp.array(w, volume.dtype)[count] for w in ([0.5, 0.4, 0.35], [0, 0.2, 0.15])
    )
    skill = weight * efficiency + other_weight * sum(map(jnp.nan_to_num, others))
    return skill - 5 * jnp.abs(volume) ** 2.5


def percentile_objective(scores: ArrayLike, smoothing: ArrayLike = 0.0) -> Array:
    """Equation 84 over the last axis: the mean of the 25th, 50th, 75th and 100th percentiles.

    NaN scores are left out. With `smoothing`, from 0 to 0.25, each percentile becomes a mean over
    those within that distance of it, so that the gradient reaches more catchments.
    """
    scores = jnp.asarray(scores)
    last = jnp.sum(~jnp.isnan(scores), axis=-1, keepdims=True) - 1
    ordered = jnp.sort(scores, axis=-1)  # NaN goes last
    levels = PERCENTILES[:, np.newaxis] + smoothing * _SMOOTHING_OFFSETS[np.newaxis]
    rank = last * jnp.clip(levels, 0, 1).astype(scores.dtype).reshape(*[1] * (scores.ndim - 1), -1)
    below = jnp.floor(rank).astype(int)
    low, high = (jnp.take_along_axis(ordered, jnp.minimum(i, last), -1) for i in (below, below + 1))
    return jnp.mean(low + (rank - below) * (high - low), axis=-1)


def softened(scores: np.ndarray) -> np.ndarray:
    """Scores, with negative ones on a logarithmic scale so that no catchment rules their mean."""
    return np.where(scores < 0, -np.log1p(np.abs(scores)), scores)


def softening_gradient(scores: np.ndarray) -> np.ndarray:
    return np.asarray(1 / (1 - np.minimum(scores, 0)))


def _daily_nse(simulated: Series, observed: Series, month: Array) -> Array:
    return nse(simulated["streamflow"], observed["streamflow"])


def _daily_kge(simulated: Series, observed: Series, month: Array) -> Array:
    return kge(simulated["streamflow"], observed["streamflow"])


SCORES: dict[str, Score] = {"f": f_score, "nse": _daily_nse, "kge": _daily_kge}
