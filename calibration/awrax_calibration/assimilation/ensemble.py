"""A local ensemble square-root filter (Whitaker and Hamill 2002), with an analysis every day.

Each cell is analysed from the observations within its reach, one at a time. An observation's
error is raised as its taper falls, and none is perturbed.

The estimate is a *centre*, which takes no shocks. The members give only covariances, and are put
back about the centre each day, much as in Ryu et al. (2009). So perturbing and clipping them adds
no water, and with no observations the analysis is the open loop.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from awrax_calibration.assimilation import streamflow
from awrax_calibration.assimilation.system import (
    Observed,
    Outputs,
    System,
    Window,
    accumulate,
    at_cells,
    nothing_seen,
    on_day,
    plausible,
    predicted,
)
from awrax_kernels.core.rollout import rollout

LEAST_VARIANCE = 1e-12  # keeps the gradient finite where members agree, as on an empty store

Revise = Callable[[Any, Any, tuple[Array, ...]], Any]
"""`(centre, proposal, innovations)` to the proposal that is taken instead."""
Analysis = Callable[[Array, Array, Array, Array], Array]
"""For one place, `(members, innovations, precision, key)` to the members after the analysis."""


class Compared(NamedTuple):
    """The model's view of one set of observations, each `(days, sites)`."""

    background: Any
    variance: Any
    """Of the background, with any part of the observation's that depends on it."""
    analysis: Any
    used: Any


class Filtered(NamedTuple):
    states: Any
    """The members at the end."""
    centres: Any
    """The analysis at the end of each day that is live."""
    centre: Any
    means: Outputs
    spreads: Outputs
    compared: tuple[Compared, ...]


class _Weighed(NamedTuple):
    """Observations in the space where they are compared. Sites are the last axis."""

    anomalies: Array
    innovation: Array
    precision: Array


def disturbed(system: System, window: Window, state: Any, shocks: Array) -> tuple[Any, Array]:
    """Members drawn about a state from `(members, shocks, knots)`, and the mean water added."""
    states, added = jax.vmap(system.disturb, (None, 0))(
        state, at_cells(_centred(shocks), window.knots)
    )
    return states, added.mean(axis=0)


def run_filter(
    system: System,
    window: Window,
    states: Any,
    shocks: Array,
    limits: tuple[float, ...],
    relaxation: float,
    centre: Any = None,
    revise: Revise | None = None,
    analysis: Analysis | None = None,
    key: Array | None = None,
) -> Filtered:
    """Carry members through a window, under `(days, members, shocks, knots)`.

    `limits` is each set's background check, and `relaxation` the share of the spread that an
    analysis takes away and inflation gives back (Whitaker and Hamill 2012). The `centre` starts
    by default from the members' mean. An `analysis` replaces the square-root update. It needs a
    random `key`, as do anomalies.
    """

    def run_day(carry: Any, inputs: Any) -> Any:
        (before, running), (today, shocks, daily, day) = carry, inputs
        observed, noise = on_day(window.observed, daily), jnp.zeros(len(shocks) + 1, shocks.dtype)
        update = partial(_update, relaxation=relaxation)
        if key is not None:
            first, second = jax.random.split(jax.random.fold_in(key, day))
            noise = noise.at[1:].set(
                _centred(jax.random.normal(first, (len(shocks),), noise.dtype))
            )
            update = partial(_updated_by, analysis, second) if analysis else update
        predict = jax.vmap(lambda own, seen, shock: predicted(system, own, seen, observed, shock))
        shocks = at_cells(_after(jnp.zeros_like(shocks[0]), _centred(shocks)), window.knots)
        step = partial(system.step_near, _centre(before)) if system.step_near else system.step
        forecast, outputs, seen = jax.vmap(step, (0, None, 0))(before, today, shocks)
        running = list(map(accumulate, running, seen, observed))
        forecast, background = predict(forecast, running, noise)

        routed = {"background_discharge": outputs["discharge"][0]} if system.routed else {}
        weighed, variances, used = zip(*map(_weigh, background, observed, limits), strict=True)
        analysed = partial(_analysed, weighed=weighed, update=update)
        reaches = [each.reach for each in observed]
        if system.routed:
            ends = [each.river_reach for each in observed]
            proposal, running, outputs["discharge"] = _with_river(
                analysed, system.routed, (reaches, ends), forecast, running, outputs["discharge"]
            )
        else:
            proposal, running = analysed((forecast, running), reaches)
        if revise:
            innovations = tuple(each.innovation for each in weighed)
            chosen = revise(_centre(forecast), _centre(proposal), innovations)
            proposal = jax.tree.map(lambda own, new: own + (new - own[0]), proposal, chosen)
        after, added, revised = jax.vmap(system.settle)(forecast, proposal)
        outputs |= {name: values for name, values in revised.items() if name in outputs}
        outputs["increment"] += added

        values = predicted(system, _centre(after), _centre(running), observed)[1]
        compared = tuple(map(Compared, _centre(background), variances, values, used))
        spreads = jax.tree.map(lambda own: lax.stop_gradient(own[1:]).std(axis=0, ddof=1), outputs)
        return (after, running), (_centre(after), _centre(outputs) | routed, spreads, compared)

    if centre is None:
        centre = jax.tree.map(partial(jnp.mean, axis=0), states)
    everyone = jax.tree.map(_after, centre, states)
    daily = [each.daily for each in window.observed]
    zeros = nothing_seen(system, everyone, len(daily))
    days = window.days, shocks, daily, jnp.arange(len(shocks))
    (everyone, _), found = rollout(run_day, (everyone, zeros), days, window.live)
    members = jax.tree.map(lambda own: own[1:], everyone)
    return Filtered(members, found[0], _centre(everyone), *found[1:])


def _after(centre: Array, members: Array) -> Array:
    return jnp.concatenate([centre[jnp.newaxis], members])


def _centre(everyone: Any) -> Any:
    return jax.tree.map(lambda own: own[0], everyone)


def _centred(members: Array) -> Array:
    return members - members.mean(axis=0)


def _weigh(modelled: Array, observed: Observed, limit: float) -> tuple[_Weighed, Array, Array]:
    """From `(1 + members, sites)`. With it go the variance of `Compared`, and which values count.

    A flow beyond the background check is most likely a flood that the model missed. So it is not
    rejected, but pulls no harder than one at the limit.
    """
    there = ~jnp.isnan(observed.values)
    values, errors = jnp.where(there, observed.values, 0), jnp.where(there, observed.errors, 1)
    variance, noise = modelled[1:].var(axis=0, ddof=1), errors**2
    if (gauging := observed.gauging) is None:
        innovation = values - modelled[0]
        used = there & plausible(innovation, variance + noise, limit)
    else:
        used = there & streamflow.possible(values, modelled.max(axis=0))
        relative = streamflow.relative_part(modelled[0], gauging) ** 2
        variance += relative
        noise = (noise + relative) * streamflow.slope(modelled[0], gauging.power) ** 2
        modelled = streamflow.transformed(modelled, gauging.power)
        most = limit * jnp.sqrt(modelled[1:].var(axis=0, ddof=1) + noise)
        innovation = streamflow.transformed(values, gauging.power) - modelled[0]
        innovation = jnp.clip(innovation, -most, most)
    innovation, precision = jnp.where(used, innovation, 0), used / jnp.where(used, noise, 1)
    return _Weighed(_centred(modelled[1:]), innovation, precision), variance, used


def _with_river(
    analysed: Callable[[Any, list[Any]], Any],
    routed: tuple[bool, ...],
    reaches: tuple[list[Any], list[Any]],
    forecast: Any,
    running: list[Array],
    discharge: Array,
) -> tuple[Any, list[Array], Array]:
    """The land and the river are each analysed from the observations within their own reach."""
    seen = [
        [own if on == is_river else None for own, on in zip(running, routed, strict=True)]
        for is_river in (False, True)
    ]
    land, of_land = analysed((forecast[0], seen[0]), reaches[0])
    storage, of_river, discharge = analysed((forecast[1], seen[1], discharge), reaches[1])
    running = [b if on else a for a, b, on in zip(of_land, of_river, routed, strict=True)]
    return type(forecast)(land, storage), running, jnp.maximum(discharge, 0)


def _analysed(forecast: Any, reaches: list[Any], weighed: Any, update: Callable[..., Any]) -> Any:
    """A pytree of `(1 + members, places)`, after the observations within each place's reach."""
    parts = []
    for own, reach in zip(weighed, reaches, strict=True):
        if reach is None:
            parts.append([each[jnp.newaxis] for each in own])
        else:
            index, taper = reach
            anomalies = own.anomalies[:, index].swapaxes(0, 1)
            parts.append([anomalies, own.innovation[index], taper * own.precision[index]])
    local = _Weighed._make(jnp.concatenate(each) for each in zip(*parts, strict=True))
    leaves, structure = jax.tree.flatten(forecast)
    shift, anomalies = update(jnp.stack(leaves), local)
    centres = [each[0] + own for each, own in zip(leaves, shift, strict=True)]
    return jax.tree.unflatten(
        structure, [_after(c, c + own) for c, own in zip(centres, anomalies, strict=True)]
    )


def _updated_by(
    analysis: Analysis, key: Array, everyone: Array, local: _Weighed
) -> tuple[Array, Array]:
    """As `_update`. Every place has the same key, so those that share a gauge stay in step."""
    anomalies = jax.vmap(_centred)(everyone[:, 1:])
    members = everyone[:, :1] + anomalies
    unknown = jnp.isnan(members)  # a datum, before the first reading
    members, innovations = (
        jnp.where(unknown, 0, members),
        local.innovation[:, None] - local.anomalies,
    )
    after = jax.vmap(analysis, (0, 0, 0, None))(members.T, innovations.T, local.precision.T, key).T
    change = jnp.where((local.precision > 0).any(axis=0), after - members, 0)
    return change.mean(axis=1), anomalies + jax.vmap(_centred)(change)


def _update(everyone: Array, local: _Weighed, relaxation: float) -> tuple[Array, Array]:
    """The shift of the centre, and the new anomalies, from `(rows, 1 + members, places)`.

    The predictions are updated too, for the observations that follow.
    """
    anomalies = jax.vmap(_centred)(everyone[:, 1:])
    count, freedom = len(anomalies), anomalies.shape[1] - 1

    def take_in(carry: Any, observation: tuple[Array, Array, Array]) -> Any:
        (shift, joint), (row, innovation, precision) = carry, observation
        covariances = (joint * joint[row]).sum(axis=1) / freedom
        shrink = 1 / (1 + precision * covariances[row])
        gain = precision * shrink * covariances
        narrowing = gain[:, jnp.newaxis] * (joint[row] / (1 + jnp.sqrt(shrink)))
        return (shift + gain * (innovation - shift[row]), joint - narrowing), None

    joint = jnp.concatenate([anomalies, local.anomalies])
    order = count + jnp.arange(len(local.innovation))
    (shift, joint), _ = lax.scan(
        take_in, (jnp.zeros_like(joint[:, 0]), joint), (order, local.innovation, local.precision)
    )
    before, after = (
        jnp.sqrt((each**2).sum(axis=1, keepdims=True) + LEAST_VARIANCE)
        for each in (anomalies, joint[:count])
    )
    return shift[:count], joint[:count] * (1 + relaxation * (before / after - 1))
