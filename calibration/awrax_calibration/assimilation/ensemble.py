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
    at_sites,
    nothing_seen,
    plausible,
)
from awrax_kernels.core.rollout import rollout

LEAST_VARIANCE = 1e-12  # keeps the gradient finite where members agree, as on an empty store

Revise = Callable[[Any, Any, tuple[Array, ...]], Any]
"""`(centre, proposal, innovations)` to the proposal that is taken instead."""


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
) -> Filtered:
    """Carry members through a window, under `(days, members, shocks, knots)`.

    `limits` is each set's background check, and `relaxation` the share of the spread that an
    analysis takes away and inflation gives back (Whitaker and Hamill 2012). The `centre` starts
    by default from the members' mean.
    """

    def run_day(carry: Any, inputs: Any) -> Any:
        (before, running), (today, shocks, daily) = carry, inputs
        observed = [
            whole._replace(values=values, errors=errors, share=share, keep=keep)
            for whole, (values, errors, share, keep) in zip(window.observed, daily, strict=True)
        ]
        shocks = at_cells(_after(jnp.zeros_like(shocks[0]), _centred(shocks)), window.knots)
        step = partial(system.step_near, _centre(before)) if system.step_near else system.step
        forecast, outputs, seen = jax.vmap(step, (0, None, 0))(before, today, shocks)
        running = [
            accumulate(r, s, o.share, o.keep)
            for r, s, o in zip(running, seen, observed, strict=True)
        ]

        first = {"background_discharge": outputs["discharge"][0]} if system.routed else {}
        predicted = list(map(at_sites, running, observed))
        weighed, variances, used = zip(*map(_weigh, predicted, observed, limits), strict=True)
        analysed = partial(_analysed, weighed=weighed, relaxation=relaxation)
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

        compared = tuple(
            Compared(p[0], v, at_sites(r[0], o), u)
            for p, v, r, o, u in zip(predicted, variances, running, observed, used, strict=True)
        )
        spreads = jax.tree.map(lambda own: lax.stop_gradient(own[1:]).std(axis=0, ddof=1), outputs)
        return (after, running), (_centre(after), _centre(outputs) | first, spreads, compared)

    if centre is None:
        centre = jax.tree.map(partial(jnp.mean, axis=0), states)
    everyone = jax.tree.map(_after, centre, states)
    daily = [(each.values, each.errors, each.share, each.keep) for each in window.observed]
    zeros = nothing_seen(system, everyone, len(daily))
    (everyone, _), found = rollout(
        run_day, (everyone, zeros), (window.days, shocks, daily), window.live
    )
    members = jax.tree.map(lambda own: own[1:], everyone)
    return Filtered(members, found[0], _centre(everyone), *found[1:])


def _after(centre: Array, members: Array) -> Array:
    return jnp.concatenate([centre[jnp.newaxis], members])


def _centre(everyone: Any) -> Any:
    return jax.tree.map(lambda own: own[0], everyone)


def _centred(members: Array) -> Array:
    return members - members.mean(axis=0)


def _weigh(predicted: Array, observed: Observed, limit: float) -> tuple[_Weighed, Array, Array]:
    """From `(1 + members, sites)`. With it go the variance of `Compared`, and which values count.

    A flow beyond the background check is most likely a flood that the model missed. So it is not
    rejected, but pulls no harder than one at the limit.
    """
    there = ~jnp.isnan(observed.values)
    values, errors = jnp.where(there, observed.values, 0), jnp.where(there, observed.errors, 1)
    variance, noise = predicted[1:].var(axis=0, ddof=1), errors**2
    if (gauging := observed.gauging) is None:
        innovation = values - predicted[0]
        used = there & plausible(innovation, variance + noise, limit)
    else:
        used = there & streamflow.possible(values, predicted.max(axis=0))
        relative = streamflow.relative_part(predicted[0], gauging) ** 2
        variance += relative
        noise = (noise + relative) * streamflow.slope(predicted[0], gauging.power) ** 2
        predicted = streamflow.transformed(predicted, gauging.power)
        most = limit * jnp.sqrt(predicted[1:].var(axis=0, ddof=1) + noise)
        innovation = streamflow.transformed(values, gauging.power) - predicted[0]
        innovation = jnp.clip(innovation, -most, most)
    innovation, precision = jnp.where(used, innovation, 0), used / jnp.where(used, noise, 1)
    return _Weighed(_centred(predicted[1:]), innovation, precision), variance, used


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


def _analysed(forecast: Any, reaches: list[Any], weighed: Any, relaxation: float) -> Any:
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
    shift, anomalies = _update(
        jnp.stack([_centred(each[1:]) for each in leaves]), local, relaxation
    )
    centres = [each[0] + own for each, own in zip(leaves, shift, strict=True)]
    return jax.tree.unflatten(
        structure, [_after(c, c + own) for c, own in zip(centres, anomalies, strict=True)]
    )


def _update(anomalies: Array, local: _Weighed, relaxation: float) -> tuple[Array, Array]:
    """The shift of the centre, and the new anomalies, from `(rows, members, places)`.

    The predictions are updated too, for the observations that follow.
    """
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
