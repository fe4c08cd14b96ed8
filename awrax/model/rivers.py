"""The rivers of a `Model`: the engine's own day, in a loop that has a gradient."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from awrax.engine.stages.river_task import RECHARGE, Places, river_day, river_inputs
from awrax.inputs.job import Job
from awrax.rivers.state import SEEPAGE, WATER
from awrax_kernels.core.model import Named
from awrax_kernels.core.rollout import rollout
from awrax_kernels.routing.basin import Basin, Boundary, river_of
from awrax_kernels.routing.variables import RIVER_OUTPUTS

BOUNDARY = ("measured_inflow", "demand")
Step = Callable[[Named, Mapping[str, Any]], tuple[Named, Named]]


class Network(NamedTuple):
    """A job's river in its own precision, with `BOUNDARY` for each day."""

    basin: Basin
    places: Places
    boundary: dict[str, np.ndarray]
    steps: int

    @classmethod
    def of(cls, job: Job, spans: Sequence[range]) -> Self:
        basin, places, _, steps = river_inputs(job, np.arange(job.domain.size))
        daily = job.rivers.boundary_over(spans, job.calendar)
        arrays = basin, places, dict(zip(BOUNDARY, daily, strict=True))
        typed = jax.tree.map(lambda v: v.astype(job.dtype) if v.dtype.kind == "f" else v, arrays)
        return cls._make([*typed, steps])

    def step(self, land: Step, parameters: Named, outputs: Sequence[str]) -> Step:
        """A day of the land and then of the river, whose losses may return to the land."""
        basin, places = jax.tree.map(jnp.asarray, self[:2])
        river = river_of(basin, parameters, self.steps)

        def step(state: Named, today: Mapping[str, Any]) -> tuple[Named, Named]:
            weather = for_the_land(today)
            if SEEPAGE in state:
                weather["river_loss"] = weather.get("river_loss", 0) + state[SEEPAGE][0]
            after, of_land = land(state, weather)
            boundary = Boundary(*(jnp.asarray(today[name]) for name in BOUNDARY))
            held = jnp.asarray(state[WATER])[basin.network.order]
            held, found = river_day(basin, places, river, held, of_land["qtot"], boundary)
            after[WATER] = _by_reach(basin, held)
            if SEEPAGE in state:
                after[SEEPAGE] = jnp.vstack([state[SEEPAGE][1:], found[RECHARGE]])
            return after, joined(outputs, of_land, found)

        return step

    def route(
        self, parameters: Named, water: Any, runoff: Array, outputs: Sequence[str]
    ) -> tuple[Array, Named]:
        """The last water, and the river's own outputs, from `(days, cells)` of runoff."""
        names = tuple(name for name in outputs if name in (*RIVER_OUTPUTS, "balance_error"))
        if len(runoff) != (days := len(self.boundary[BOUNDARY[0]])):
            raise ValueError(f"the river needs the model's {days} days; set [period] for others")
        boundary = Boundary(*(self.boundary[name] for name in BOUNDARY))
        return _route(names, self.steps, *self[:2], parameters, water, (runoff, boundary))


def for_the_land(today: Mapping[str, Any]) -> dict[str, Any]:
    """A day's inputs, without the river's."""
    return {name: values for name, values in today.items() if name not in BOUNDARY}


def joined(outputs: Sequence[str], of_land: Named, of_river: Named) -> Named:
    """Both have a `balance_error`, which is their sum."""
    found = of_land | of_river
    if "balance_error" in of_land and "balance_error" in of_river:
        found["balance_error"] = of_land["balance_error"] + of_river["balance_error"]
    return {name: found[name] for name in outputs}


@partial(jax.jit, static_argnums=(0, 1))
def _route(
    names: tuple[str, ...],
    steps: int,
    basin: Basin,
    places: Places,
    parameters: Named,
    water: Array,
    days: tuple[Array, Boundary],
) -> tuple[Array, Named]:
    river = river_of(basin, parameters, steps)

    def run_day(held: Array, today: tuple[Array, Boundary]) -> tuple[Array, Named]:
        held, found = river_day(basin, places, river, held, *today)
        return held, {name: found[name] for name in names}

    held, found = rollout(run_day, water[basin.network.order], days)
    return _by_reach(basin, held), found


def _by_reach(basin: Basin, held: Array) -> Array:
    """From the order of solving to that of a state file."""
    return jnp.zeros_like(held).at[basin.network.order].set(held)
