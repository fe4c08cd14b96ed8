"""What both methods need of a model, of its observations, and of its errors in space.

A state is a pytree of `(cells,)` arrays. A shock is a standard normal number, which the model
scales itself.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from awrax_calibration.assimilation.streamflow import Gauging

Outputs = dict[str, Array]


class System(NamedTuple):
    """A model of some cells."""

    disturb: Callable[[Any, Array], tuple[Any, Array]]
    """`(state, shocks)` to a state with background errors, and the water that they add."""
    step: Callable[[Any, Any, Array], tuple[Any, Outputs, tuple[Array, ...]]]
    """`(state, today, shocks)` to the next state, outputs with an `increment`, and what each set of
    observations would see in each cell."""
    settle: Callable[[Any, Any], tuple[Any, Array, Outputs]]
    """`(forecast, proposal)` to a possible state, the water added, and the outputs that changed."""
    starting_shocks: int
    daily_shocks: int
    step_near: Callable[..., Any] | None = None
    """`step`, with a first argument: the state whose stores set the size of relative errors.
    Members that were sized by their own would compound them, and now and then run away."""
    routed: tuple[bool, ...] = ()
    """With a river, whether each set sees that and not the land. A state is then a pair: the
    land's, and the `(segments,)` storage. The output `discharge` is over segments too."""
    predict: Callable[..., tuple[Any, list[Array]]] | None = None
    """`(state, seen, observed, shock)` to the state and each set's values at its sites, where those
    are more than the means of what is seen in cells. The shock perturbs a first reading."""


class Footprints(NamedTuple):
    """Sites that each see a weighted mean of cells. Each array has an entry for each pairing."""

    site: Any
    cell: Any
    weight: Any


class Weighted(NamedTuple):
    """A few things that bear on each cell, both `(most, cells)`. Spare entries have no weight."""

    index: Any
    weight: Any


class Observed(NamedTuple):
    """One set of observations in one window."""

    values: Any
    """`(days, sites)`, with NaN for gaps."""
    errors: Any
    """Their standard deviations."""
    share: Any
    """`(days,)`: each day's part in the value that is compared, as 1/31 in a month's mean."""
    keep: Any
    """`(days,)`: 1 where that value builds on the day before's, and 0 where it is the day's own."""
    footprints: Footprints | None
    """None where the sites are the cells."""
    reach: Weighted | None
    """For the filter: the sites that may change each cell, and how far each is trusted there."""
    gauging: Gauging | None = None
    """For streamflow, whose `errors` are then only the part that does not grow with it."""
    river_reach: Weighted | None = None
    """As `reach`, for the segments of a river."""

    @property
    def daily(self) -> dict[str, Any]:
        """The fields that are over days."""
        return {name: getattr(self, name) for name in ("values", "errors", "share", "keep")}


class Window(NamedTuple):
    """Some days, padded to a fixed number."""

    days: Any
    """What `System.step` takes as `today`, over days."""
    live: Any
    """`(days,)`: false for padding."""
    observed: tuple[Observed, ...]
    knots: Weighted | None
    """The points whose shocks each cell blends, or None where each cell has its own."""


def predicted(
    system: System, state: Any, seen: Sequence[Array], observed: Sequence[Observed], shock: Any = 0
) -> tuple[Any, list[Array]]:
    """The state, and each set's values at its sites, from what is seen in each cell."""
    if system.predict:
        return system.predict(state, seen, observed, shock)
    return state, list(map(at_sites, seen, observed))


def at_sites(values: Array, observed: Observed) -> Array:
    """From `(..., cells)` to `(..., sites)`."""
    return over_footprints(values, observed.footprints, observed.values.shape[-1])


def over_footprints(values: Array, footprints: Footprints | None, count: int) -> Array:
    """The same, for `count` sites."""
    if footprints is None:
        return values
    sites = jnp.zeros((*values.shape[:-1], count), values.dtype)
    return sites.at[..., footprints.site].add(values[..., footprints.cell] * footprints.weight)


def at_cells(shocks: Array, knots: Weighted | None) -> Array:
    """From `(..., knots)` to `(..., cells)`."""
    if knots is None:
        return shocks
    # Whole rows are gathered, which is much quicker than single numbers.
    rows = shocks.reshape(-1, shocks.shape[-1]).T
    blend = sum(rows[i] * w[:, jnp.newaxis] for i, w in zip(*knots, strict=True))
    return jnp.transpose(blend).reshape(*shocks.shape[:-1], knots.index.shape[-1])


def nothing_seen(system: System, state: Any, sets: int) -> list[Array]:
    """Zeros in the shape of what each set sees of a state."""
    leaves = jax.tree.leaves(state)
    return [jnp.zeros_like(leaves[-1 if on else 0]) for on in system.routed or [False] * sets]


def on_day(sets: Sequence[Observed], daily: Sequence[dict[str, Any]]) -> list[Observed]:
    """The sets, with one day of their `daily` fields."""
    return [whole._replace(**own) for whole, own in zip(sets, daily, strict=True)]


def accumulate(running: Array, seen: Array, today: Observed) -> Array:
    """The value that is compared with an observation, as of today."""
    return today.keep * running + today.share * seen


def plausible(innovation: Array, variance: Array, limit: float) -> Array:
    """The background check: whether an observation is there, and within `limit` deviations."""
    return innovation**2 <= limit**2 * variance


def key_of(words: Array) -> Array:
    return lax.scan(
        lambda key, word: (jax.random.fold_in(key, word), None), jax.random.key(0), words
    )[0]


@jax.jit(static_argnames=("count", "dtype"))
def draw_shocks(seed: Array, ids: Array, count: int, dtype: Any) -> Array:
    """`(count, ids)`. They depend only on the words of `seed` and each id, not on the tiling.

    They are drawn in a row, since XLA takes seconds to compile a draw that has several axes.
    """
    key = key_of(seed)
    return jax.vmap(
        lambda id_: jax.random.normal(jax.random.fold_in(key, id_), (count,), dtype), out_axes=-1
    )(ids)
