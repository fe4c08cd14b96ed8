"""How probable observed flows are, given simulated ones."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


def flow_log_density(
    simulated: ArrayLike,
    observed: ArrayLike,
    sigma: ArrayLike,
    persistence: ArrayLike = 0.0,
    power: ArrayLike = 0.2,
    offset: ArrayLike = 0.01,
) -> Array:
    """The log-density of the observed flow at each gauge, summed over the days of the first axis.

    Errors in Box-Cox transformed flow are Gaussian and first-order autoregressive. The
    transform's Jacobian is included, so every argument can be inferred.

    Args:
        simulated: Daily flow, in any unit.
        observed: In the same unit, with NaN for gaps. An error fades through a gap.
        sigma: The standard deviation of the transformed errors.
        persistence: The correlation of one day's error with the next, from 0 to under 1.
        power: Of the transform, above 0. At 1, errors do not grow with the flow.
        offset: Added to both flows, so that zero flow has a finite density.
    """
    simulated, observed = jnp.broadcast_arrays(jnp.asarray(simulated), jnp.asarray(observed))
    seen = ~jnp.isnan(observed)
    observed = jnp.where(seen, observed, 1.0) + offset
    error = (observed**power - (jnp.maximum(simulated, 0) + offset) ** power) / power

    def run_day(
        before: tuple[Array, Array], today: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], Array]:
        (last, kept), (error, seen) = before, today
        density = jax.scipy.stats.norm.logpdf(error, kept * last, sigma * jnp.sqrt(1 - kept**2))
        after = jnp.where(seen, error, last), jnp.where(seen, 1.0, kept) * persistence
        return after, density

    nothing = jnp.zeros_like(error[0] * persistence)
    density = lax.scan(run_day, (nothing, nothing), (error, seen))[1]
    return jnp.where(seen, density + (power - 1) * jnp.log(observed), 0.0).sum(axis=0)
