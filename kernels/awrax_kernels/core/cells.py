"""A model's start and day, with what follows from its declarations. Every path comes here."""

from collections.abc import Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from awrax_kernels.core.arguments import pick
from awrax_kernels.core.day import Day
from awrax_kernels.core.model import LandModel, Named
from awrax_kernels.weather.atmosphere import Weather
from awrax_kernels.weather.sun import Angle, Season, latitude_angle


class Prepared(NamedTuple):
    """All that is constant in time, for one cell or with cells on the last axis."""

    cell: Any
    latitude: Angle
    mean_wind: Array | None
    values: Named | None
    """The parameters and maps, where the cell is prepared again on each day."""


def prepare_cell(model: LandModel, values: Named) -> Prepared:
    latitude = values.get("latitude", jnp.zeros_like(next(iter(values.values()))))
    site = latitude_angle(latitude), values.get("windspeed")
    return Prepared(model.prepare(values), *site, values if model.varies else None)


def per_cell(model: LandModel, values: Mapping[str, Array], count: int) -> Named:
    """Cells are the last axis, and a value without that axis is shared."""

    def spread(name: str, value: Array) -> Array:
        if name in model.VECTORS:
            return jnp.broadcast_to(value.reshape(len(value), -1), (len(value), count))
        return jnp.broadcast_to(value, (count,))

    return {name: spread(name, value) for name, value in values.items()}


def prepare_cells(model: LandModel, values: Mapping[str, Array], count: int) -> Prepared:
    return jax.vmap(partial(prepare_cell, model), -1, -1)(per_cell(model, values, count))


def started(model: LandModel, cells: Prepared, given: Mapping[str, Array]) -> Named:
    """Each store as it is given, or where that is NaN or absent, at its cold start."""
    like, usual = cells.latitude.sin, _memory(model, None) | model.initial_state(cells.cell)
    cold = {k: jnp.broadcast_to(usual[k], like.shape).astype(like.dtype) for k in model.stores}
    return {
        k: jnp.where(jnp.isnan(given[k]), v, given[k]) if k in given else v for k, v in cold.items()
    }


def step_cell(
    model: LandModel, prepared: Prepared, state: Named, forcing: Named, season: Season
) -> tuple[Named, Named]:
    """Advance one cell by a day. Return its stores, and all of the model's outputs.

    Whatever in `forcing` is not weather is the day's value of a parameter.
    """
    cell, weather = prepared.cell, {k: v for k, v in forcing.items() if k in Weather._fields}
    if daily := {k: v for k, v in forcing.items() if k not in weather}:
        assert prepared.values
        cell = model.prepare(prepared.values | daily)
    networks, site = {each.process: each for each in model.networks}, prepared[1:3]
    day = Day(Weather(**weather), season, *site, networks, _memory(model, state))
    after, own = model.step(cell, state, day)
    after = pick(f"the state from {model.title}.step", after | day.memory, model.stores)
    found = {"precip": day.precip} | own | described(model, cell, after)
    if "e0" not in found:
        found["e0"] = day.pet
    error = net_inflow(model, found) - water_gained(model, cell, state, after)
    return after, found | {"balance_error": error}


def step_cells(
    model: LandModel, cells: Prepared, state: Named, forcing: Named, season: Season
) -> tuple[Named, Named]:
    """Advance every cell by a day. They share the `season`, unless each has its own."""
    axes = -1, 0, 0, 0 if season.intensity.ndim else None
    return jax.vmap(partial(step_cell, model), axes)(cells, state, forcing, season)


def described(model: LandModel, cell: Any, state: Named) -> Named:
    """The outputs that follow from a state alone."""
    storage = _water(model, state, model.areas(cell, state))
    return state | model.describe(cell, state) | {"storage": storage}


def net_inflow(model: LandModel, outputs: Named) -> Array:
    """Over those of some outputs that cross the cell's bounds (mm)."""
    signs = {name: each.balance for name, each in model.outputs.items() if name in outputs}
    return reduce(jnp.add, (sign * outputs[name] for name, sign in signs.items() if sign))


def water_gained(model: LandModel, cell: Any, before: Named, after: Named) -> Array:
    """The change in storage (mm), store by store so that it keeps its digits."""
    old, new = model.areas(cell, before), model.areas(cell, after)
    gain = _water(model, {name: after[name] - before[name] for name in before}, new)
    return gain + _water(model, before, {k: new[k] - old[k] for k in new}, whole=False)


def _memory(model: LandModel, state: Named | None) -> dict[str, Any]:
    """The networks' stores, which start at zero."""
    names = (store.name for each in model.networks for store in each.stores)
    return {name: 0.0 if state is None else state[name] for name in names}


def _water(model: LandModel, state: Named, areas: Named, whole: bool = True) -> Any:
    def held(area: str) -> Any:
        return sum(state[k] for k, v in model.stores.items() if v.water and v.area == area)

    return sum((share * held(area) for area, share in areas.items()), held("") if whole else 0.0)
