"""The compiled pieces of an evaluation: a block's series, a batch's scores, and their adjoints."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from awrax_calibration.batches import Block
from awrax_calibration.objectives import Score, Series
from awrax_calibration.space import Bounded
from awrax_kernels import tuned_jit
from awrax_kernels.core.model import LandModel
from awrax_kernels.routing.variables import RIVER_PARAMETERS
from awrax_kernels.simulation import simulate


class Setup(NamedTuple):
    """What is fixed at compile time."""

    model: LandModel
    free: tuple[Bounded, ...]
    targets: tuple[str, ...]
    soil_depth: float
    warmup_days: int
    river_lead: int | None = None
    """Where flow is routed, the days before the scored ones that the river runs."""


@cache
def compiled_forward(setup: Setup) -> Callable[..., Any]:
    """`(positions, block, day_of_year)` to `(series, pullback, final state)`."""

    def forward(positions: Array, block: Block, day_of_year: Array) -> Any:
        run = partial(_catchment_series, setup, block, day_of_year)
        return jax.vjp(run, positions, has_aux=True)

    # The inner jit is traced once, so every caller gets a pullback of the same structure.
    return tuned_jit(jax.jit(forward))


@tuned_jit
def backward(pullback: Callable[[Series], tuple[Array]], sensitivity: Series) -> Array:
    """The gradient in a block's positions, from the gradient in its series."""
    return pullback(sensitivity)[0]


@partial(jax.jit, static_argnums=0)
def scores_and_gradients(score: Score, series: Series, observed: Series, month: Array) -> Any:
    """Scores `(starts, catchments)`, and each one's gradient in its own series."""
    each = jax.value_and_grad(lambda simulated, observed: score(simulated, observed, month))
    return jax.vmap(jax.vmap(each, 1, (0, 1)), (1, None), (0, 1))(series, observed)


def _catchment_series(
    setup: Setup, block: Block, day_of_year: Array, positions: Array
) -> tuple[Series, Series]:
    """From positions `(starts, cells, free)` to series `(scored days, starts, catchments)`."""
    starts, cells, _ = positions.shape

    def for_each_start(values: Any) -> Any:
        shared = "hypsometric_percentile"
        return {
            k: v if k == shared or not v.ndim else jnp.tile(v, starts) for k, v in values.items()
        }

    free = {each.name: each.value(positions[..., i].ravel()) for i, each in enumerate(setup.free)}
    inputs = block.parameters, block.maps, block.state, block.forcing
    fixed, maps, start, forcing = map(for_each_start, inputs)
    if block.day_of_year is not None:
        day_of_year = jnp.tile(block.day_of_year, starts)
    of_land = {k: v for k, v in (fixed | free).items() if k not in RIVER_PARAMETERS}
    sources = {
        "streamflow": {"qtot": 1.0},
        "et": {"etot": 1.0},
        "soil_moisture": _soil_shares(setup),
    }
    outputs = [output for target in setup.targets for output in sources[target]]
    model, weights = setup.model, positions[0, 0, len(setup.free) :]
    if weights.size:  # they are being trained, and a call then has one start
        model = model.with_weights(weights)
    run, state = simulate(model, of_land, maps, forcing, day_of_year, state=start, outputs=outputs)
    series: Any = {t: sum(share * run[k] for k, share in sources[t].items()) for t in setup.targets}

    def over_catchments(values: Array) -> Array:
        if block.scored_steps is None:
            scored = values[setup.warmup_days :].reshape(-1, starts, cells)
        else:
            steps = block.scored_steps[:, jnp.newaxis]
            scored = jnp.take_along_axis(values.reshape(-1, starts, cells), steps, 0, mode="clip")
        return jnp.matmul(scored, block.weights, precision="highest")

    found = jax.tree.map(over_catchments, series)
    if setup.river_lead is not None:  # the river wants each cell's own
        routed = series["streamflow"][setup.warmup_days - setup.river_lead :]
        found["streamflow"] = routed.reshape(-1, starts, cells)
    return found, {k: v[:cells] for k, v in state.items()}


def _soil_shares(setup: Setup) -> dict[str, float]:
    """The share of each soil layer that lies above the observations' depth."""
    shares, remaining = {}, 1000 * setup.soil_depth
    for layer, thickness in setup.model.SOIL.items():
        if remaining > 0:
            shares[layer], remaining = min(remaining / thickness, 1), remaining - thickness
    return shares
