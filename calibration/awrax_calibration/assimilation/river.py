"""The land with a river network, as one `System` whose state is the land's and the river's."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from awrax_calibration.assimilation.system import Outputs, System, predicted
from awrax_calibration.assimilation.water_balance import STREAM_SHOCK
from awrax_kernels._numerics import greater
from awrax_kernels.routing.basin import Basin, river_of, route_day

RIVER_SHARE = 0.25  # of the stream's error, since a river's water has come from many streams


class Channel(NamedTuple):
    """The rivers of some cells."""

    basin: Basin
    parameters: dict[str, Any]
    slots: Any
    """Where each segment's m3 is kept, within some flattened `(rows, cells)`."""


class Routed(NamedTuple):
    land: Any
    storage: Array


def routed_system(
    land: System, channel: Channel, steps: int, routed: tuple[bool, ...], stream_error: Any
) -> System:
    """Its `today` ends with a `Boundary`, and its outputs have each segment's `discharge`.

    The sets that are `routed` see that discharge. With a `stream_error`, channels err as the
    streams of their cells do; lakes and reservoirs take only what flows in.
    """
    basin = channel.basin
    river = river_of(basin, channel.parameters, steps)
    if stream_error is not None:
        stream_error = RIVER_SHARE * stream_error[basin.home]
        if basin.lakes is not None:
            stream_error = stream_error.at[basin.lakes.reach].set(0)

    def disturb(before: Routed, shocks: Array) -> tuple[Routed, Array]:
        after, added = land.disturb(before.land, shocks)
        return before._replace(land=after), added

    def step(before: Routed, today: Any, shocks: Array) -> Any:
        return step_near(before, before, today, shocks)

    def step_near(centre: Routed, before: Routed, today: Any, shocks: Array) -> Any:
        assert land.step_near
        after, outputs, seen = land.step_near(centre.land, before.land, today[:-1], shocks)
        storage = before.storage
        if stream_error is not None:
            change = stream_error * shocks[STREAM_SHOCK][basin.home] * centre.storage
            storage = greater(storage + change, 0.0)
        storage, flows = route_day(basin, river, storage, outputs["qtot"], today[-1])
        seen = tuple(flows.discharge if on else own for on, own in zip(routed, seen, strict=True))
        return Routed(after, storage), outputs | {"discharge": flows.discharge}, seen

    def settle(forecast: Routed, proposal: Routed) -> tuple[Routed, Array, Outputs]:
        after, added, revised = land.settle(forecast.land, proposal.land)
        return Routed(after, greater(proposal.storage, 0.0)), added, revised

    def predict(state: Routed, *rest: Any) -> tuple[Routed, list[Array]]:
        after, values = predicted(land, state.land, *rest)
        return state._replace(land=after), values

    shocks = land.starting_shocks, land.daily_shocks
    return System(disturb, step, settle, *shocks, step_near, routed, predict)


def packed(channel: Channel, storage: Array, rows: int, cells: int) -> Array:
    """From `(..., segments)` to `(..., rows, cells)`, so that it is kept with the land's stores."""
    flat = jnp.zeros((*storage.shape[:-1], rows * cells), storage.dtype)
    return flat.at[..., channel.slots].set(storage).reshape(*storage.shape[:-1], rows, cells)
