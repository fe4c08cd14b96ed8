"""A batch whose gauges lie on one network: each cell runs once, and the river gives every gauge."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from awrax_calibration.batches import Block
from awrax_calibration.objectives import Series
from awrax_calibration.problem import Call, Pass
from awrax_calibration.programs import Setup, backward
from awrax_kernels._tuning import on_cpu, tuned_jit
from awrax_kernels.core.rollout import rollout
from awrax_kernels.routing.basin import Basin, Boundary, river_of, route_day
from awrax_kernels.routing.variables import RIVER_PARAMETERS

BLOCKS_KEPT = 16  # the others are run again for a gradient
MOST_REMEMBERED = 2**20  # segment-steps; with more, a gradient runs each day again


class RiverArrays(NamedTuple):
    """The river, in arrays. Its cells are those of all blocks in turn."""

    basin: Basin
    parameters: dict[str, Any]
    """Those that are not free."""
    storage: Any
    boundary: Boundary
    """For each day that is routed."""
    gauges: Any
    """The segment of each."""
    depth: Any
    """The mm/d in one m3/s, at each gauge."""


class RoutedBatch(NamedTuple):
    """As a `Batch`, whose blocks give each cell's runoff in place of each catchment's."""

    blocks: Sequence[Callable[[], Block]]
    groups: np.ndarray
    observed: dict[str, np.ndarray]
    catchments: np.ndarray
    cells: np.ndarray
    arrays: RiverArrays
    steps_per_day: int

    def begin(self, call: Call, recycled: bool) -> Pass:
        return _RoutedPass(call, self, recycled)


class _RoutedPass(Pass):
    def _run(self) -> Series:
        runoff, others = [], list[Series]()
        for number in range(len(self._batch.blocks)):
            series, pullback = self._forward(number)
            runoff.append(series["streamflow"])
            others.append({k: v for k, v in series.items() if k != "streamflow"})
            if number < BLOCKS_KEPT:
                self._pullbacks[number] = pullback
        setup, arrays = self._call.context.setup, self._batch.arrays
        positions = self._positions(self._sets.ravel())
        self._route = partial(_compiled, setup, self._batch.steps_per_day)
        self._inputs = arrays, positions, runoff
        flow, storage = self._route(False)(*self._inputs)
        if self._recycled:
            flow, _ = self._route(False)(arrays._replace(storage=storage[0]), positions, runoff)
        return {"streamflow": flow, **jax.tree.map(lambda *parts: sum(parts), *others)}

    def _backward(self, sensitivity: Series) -> list[Array]:
        in_river, in_runoff = self._route(True)(*self._inputs, sensitivity["streamflow"])
        in_river = np.split(np.asarray(in_river), len(in_runoff), axis=1)
        return [
            backward(self._pullback(n), {**sensitivity, "streamflow": in_runoff[n]}) + in_river[n]
            for n in range(len(in_runoff))
        ]


@cache
def _compiled(setup: Setup, steps: int, gradient: bool) -> Callable[..., Any]:
    """The gauges' flow and the last storage, or else the gradient in positions and runoff."""

    def gradients(
        arrays: RiverArrays, positions: Array, runoff: list[Array], weights: Array
    ) -> Any:
        run = partial(_gauge_flow, setup, steps, arrays)
        return jax.vjp(run, positions, runoff, has_aux=True)[1](weights)

    return tuned_jit(gradients if gradient else partial(_gauge_flow, setup, steps))


def _gauge_flow(
    setup: Setup, steps: int, arrays: RiverArrays, positions: Array, runoff: list[Array]
) -> tuple[Array, Array]:
    """`(scored days, starts, gauges)` in mm/d, from each block's `(days, starts, cells)`."""
    days = len(runoff[0])

    def for_one_start(inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        free = {
            each.name: each.value(inputs[0][:, i])
            for i, each in enumerate(setup.free)
            if each.name in RIVER_PARAMETERS
        }
        river = river_of(arrays.basin, arrays.parameters | free, steps)

        def run_day(storage: Array, today: tuple[Array, Boundary]) -> tuple[Array, Array]:
            storage, flows = route_day(arrays.basin, river, storage, *today)
            return storage, flows.discharge[arrays.gauges]

        is_large = len(arrays.storage) * days * steps > MOST_REMEMBERED
        storage, flow = rollout(
            run_day, arrays.storage, (inputs[1], arrays.boundary), remember=not is_large
        )
        return flow[setup.river_lead :] * arrays.depth, storage

    by_start = jnp.concatenate(runoff, axis=-1).swapaxes(0, 1)
    # A CPU's cache is small, so it takes the starts in turn.
    for_each = partial(jax.lax.map, for_one_start) if on_cpu() else jax.vmap(for_one_start)
    flow, storage = for_each((positions, by_start))
    return flow.swapaxes(0, 1), storage
