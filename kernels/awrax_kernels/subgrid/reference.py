"""Fit AWRA-L's reference precipitation to the aggregated point model."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from awrax_kernels._numerics import TINY, greater
from awrax_kernels.awral.runoff import infiltration
from awrax_kernels.subgrid.parameters import require_possible
from awrax_kernels.subgrid.point import NODES, Point, Storm, infiltrate
from awrax_kernels.subgrid.scaling import aggregate, weighted_mean
from awrax_kernels.subgrid.topography import CLASSES, Catchment, disaggregate

REFERENCE_RANGE = 1.0, 1e4  # mm d-1
HOURS_PER_DAY = 24

_WET_DAYS, _WETTEST = 16, 12.0  # how many are run, and up to what multiple of their mean
_ROOTS, _WIDTHS = np.polynomial.legendre.leggauss(_WET_DAYS)
_MULTIPLES = _WETTEST * (_ROOTS + 1) / 2


class ReferenceFit(NamedTuple):
    """Equation 13 of AWRA-L's report, beside the point model."""

    reference: Array
    """Reference precipitation (mm/d)."""
    converged: Array
    """False where no value in `REFERENCE_RANGE` fits. `reference` is then the nearer end."""
    rain: Array
    """The wet days that were run (mm)."""
    observed: Array
    """Their runoff from the ground that starts unsaturated, by the point model (mm)."""
    fitted: Array
    """The same by equation 13."""
    error: Array
    """The root-mean-square difference on a wet day (mm)."""

    @property
    def nse(self) -> Array:
        """The Nash-Sutcliffe efficiency over wet days. NaN unless `converged`."""
        return self._efficiency(self.fitted)

    @property
    def rival_nse(self) -> Array:
        """That of a fixed share of the rain, with the same mean runoff."""
        return self._efficiency(self.rain * _day_mean(self.observed) / _day_mean(self.rain))

    def _efficiency(self, modelled: Array) -> Array:
        missed, variance = (
            greater(_day_mean((each - self.observed) ** 2), TINY)
            for each in (modelled, _day_mean(self.observed))
        )
        return jnp.where(self.converged, 1 - missed / variance, jnp.nan)


def _day_mean(values: Array) -> Array:
    return weighted_mean(values, jnp.asarray(_WIDTHS * np.exp(-_MULTIPLES)))


def fit_reference_precipitation(
    catchment: Catchment,
    wet_day_rain: ArrayLike,
    storm_hours: ArrayLike,
    classes: int = CLASSES,
    nodes: int = NODES,
) -> ReferenceFit:
    """The value at which equation 13 gives the point model's mean runoff.

    The rain of wet days is exponential with mean `wet_day_rain` (mm), and falls steadily for
    `storm_hours`. Ground that starts saturated is left out, since AWRA-L has equation 14 for it.
    """
    import optimistix  # slow to import

    require_possible({"wet_day_rain": wet_day_rain, "storm_hours": storm_hours})
    rain = jnp.asarray(_MULTIPLES, float) * wet_day_rain
    duration = jnp.asarray(storm_hours) / HOURS_PER_DAY

    def at_point(point: Point, _: Catchment) -> tuple[Array, Array]:
        days = jax.vmap(lambda day: infiltrate(point, Storm(day[None], duration), nodes))(rain)
        shed = (days.infiltration_excess + days.saturation_excess)[:, 0]
        return jnp.where(point.is_open, shed, 0.0), 1.0 * point.is_open

    shed, open_area = aggregate(partial(disaggregate, classes=classes), at_point, catchment)
    observed = jnp.where(open_area > TINY, shed / greater(open_area, TINY), rain)

    def runoff(log_reference: Array) -> Array:
        return rain - infiltration(rain, jnp.zeros_like(rain), jnp.exp(log_reference))

    def log_mean(depths: Array) -> Array:
        return jnp.log(greater(_day_mean(depths), TINY))

    low, high = jnp.log(jnp.asarray(REFERENCE_RANGE))
    wanted = log_mean(observed)
    too_much, too_little = wanted >= log_mean(runoff(low)), wanted <= log_mean(runoff(high))
    inside = ~too_much & ~too_little
    target = jnp.where(inside, wanted, log_mean(runoff(low + 1)))
    tolerance = 10 * float(jnp.finfo(rain.dtype).eps) ** 0.75
    solution: Any = optimistix.root_find(
        # Scaled down, so that the bracket ends the search: float32 cannot settle the residual.
        lambda trial, _: (log_mean(runoff(trial)) - target) * tolerance,
        optimistix.Bisection(rtol=tolerance, atol=tolerance, flip=True),  # type: ignore[call-arg]
        (low + high) / 2,
        options={"lower": low, "upper": high},
        throw=False,
    )
    found = jnp.where(inside, solution.value, jnp.where(too_much, low, high))
    converged = inside & (solution.result == optimistix.RESULTS.successful)
    fitted = runoff(found)
    error = jnp.sqrt(greater(_day_mean((fitted - observed) ** 2), TINY))
    return ReferenceFit(jnp.exp(found), converged, rain, observed, fitted, error)
