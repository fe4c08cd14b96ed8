"""Train one member's network through the model."""

from collections.abc import Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from awrax_calibration.networks import Layer, Networks, logits
from awrax_calibration.pretrained import Pretrained, features, with_traits
from awrax_calibration.pretraining.design import Learned
from awrax_calibration.pretraining.losses import misfit, shortfall
from awrax_calibration.pretraining.stretches import DAYS_OF_YEAR, WARMUP, Batch, TrainingData
from awrax_calibration.space import logit_of
from awrax_kernels import tuned_jit

START_WEIGHT = 0.02  # of a cold start's distance from the settled stores
_ADAM = optax.scale_by_adam(b1=0.85, b2=0.98)


class Weights(NamedTuple):
    networks: Networks
    regional: Any


class Member(NamedTuple):
    """All that its training needs in order to go on."""

    step: Any
    weights: Weights
    average: Weights
    moments: Any
    stores: np.ndarray
    """`(sites, stores)`. A stretch starts where the site's last one ended, so it warms up soon."""


def untrained(data: TrainingData, number: int) -> Member:
    """One that gives the first values everywhere."""
    design, knots, first = data.design, data.untrained.knots, _first_logits(data.learned)
    random = np.random.default_rng([design.seed, number])
    inputs = features(data.standard[0], data.kind).shape[1] + design.traits * bool(knots)
    hidden = (
        Layer(random.normal(0, 0.7 / np.sqrt(before), (1, before, after)), np.zeros((1, after)))
        for before, after in pairwise((inputs, *design.hidden))
    )
    last = Layer(np.zeros((1, design.hidden[-1], len(first))), first[np.newaxis])
    regional = knots and np.zeros((1, len(knots.latitude), design.traits))
    weights = jax.tree.map(np.float32, Weights((*hidden, last), regional))
    stores = np.full((data.site.max() + 1, len(data.learned.model.stores)), np.nan, np.float32)
    return Member(0, weights, weights, _ADAM.init(weights), stores)


def trained(data: TrainingData, member: Member, number: int, seen: np.ndarray, stop: int) -> Member:
    """After the steps before `stop`, on the records that are `seen`."""
    design, state, stores = data.design, member[1:4], member.stores.copy()
    advance = _compiled(data.learned, design.loss)
    for step in range(int(member.step), stop):
        random = np.random.default_rng([design.seed, number, step])
        rows, batches = zip(*data.draw(seen, stores, random), strict=True)
        size = design.step_size * min(1, (step + 1) / 10, max(0.05, 2 - 2 * step / design.steps))
        share = max(1 / (step + 1), min(1, 10 / design.steps))
        strengths = design.weight_penalty, design.trait_penalty, design.least_gain
        state, ends = advance(state, batches, np.array([size, share, *strengths], np.float32))
        for own, end in zip(rows, ends, strict=True):
            stores[data.site[own]] = np.asarray(end)[: len(own)]
    weights, average, moments = jax.device_get(state)
    return Member(stop, weights, average, moments, stores)


def as_set(data: TrainingData, members: Sequence[Member]) -> Pretrained:
    joined = jax.tree.map(lambda *k: np.concatenate(k), *(each.average for each in members))
    return data.untrained._replace(**joined._asdict())


def _first_logits(learned: Learned) -> np.ndarray:
    return np.array([*map(logit_of, learned.free, np.array(learned.first))])


@cache
def _compiled(learned: Learned, loss: Any) -> Any:
    return tuned_jit(partial(_advance, learned, loss))


def _advance(learned: Learned, loss: Any, state: Any, batches: Sequence[Batch], rates: Any) -> Any:
    (weights, average, moments), (size, share, weight_penalty, trait_penalty, gain) = state, rates

    def total(weights: Weights) -> tuple[Any, Any]:
        seen, bumps = jax.tree.map(lambda *k: jnp.concatenate(k), *(each[:2] for each in batches))
        every = logits(weights.networks, with_traits(seen, bumps, weights.regional, jnp))[0]
        parts = jnp.split(_clipped(every), np.cumsum([len(each.held) for each in batches])[:-1])
        losses, ends = zip(*map(partial(_loss, learned, loss, gain), parts, batches), strict=True)
        penalty = 1e-4 * ((every - _first_logits(learned)) ** 2).mean(axis=0).sum()
        penalty += weight_penalty * sum((layer.weights**2).sum() for layer in weights.networks)
        if weights.regional is not None:
            penalty += trait_penalty * (weights.regional**2).sum()
        return sum(losses) / len(every) + penalty, ends

    gradient, ends = jax.grad(total, has_aux=True)(weights)
    direction, moments = _ADAM.update(gradient, moments)
    weights = optax.tree.add_scale(weights, -size, direction)
    return (weights, optax.incremental_update(weights, average, share), moments), ends


def _loss(learned: Learned, own: Any, least_gain: Any, each: Any, batch: Batch) -> tuple[Any, Any]:
    """Summed over the lanes, and the stores in which they end."""
    positions, first, total = jax.nn.sigmoid(each), 0, jnp.zeros(())
    low, high, logarithmic = np.array([(k.low, k.high, k.logarithmic) for k in learned.free]).T
    ratio = np.log(np.where(logarithmic, high, 1) / np.where(logarithmic, low, 1))
    values = jnp.where(
        logarithmic, low * jnp.exp(ratio * positions), low + (high - low) * positions
    )
    values = jnp.where(jnp.isnan(batch.held), values, batch.held).T.astype(jnp.float32)
    weather = {name: series.T for name, series in batch.weather.items()}
    series, end = learned.run(values, batch.latitude, batch.stores, weather, DAYS_OF_YEAR)
    for group, scored in sorted(batch.scored.items()):
        lanes = slice(first, first := first + scored.observed.shape[1])
        total += misfit(group, series[group.target][WARMUP:, lanes], scored, own).sum()
    known = ~jnp.isnan(batch.trees)
    total += (known * (positions[:first, -1] - jnp.nan_to_num(batch.trees)) ** 2).sum()
    for name, value in zip((k.name for k in learned.free), values, strict=True):
        if (store := name.removeprefix("start_")) in end:  # it is to start where it settles
            settled = jax.lax.stop_gradient(end[store][:first]).clip(0)
            total += START_WEIGHT * (jnp.log((value[:first] + 1) / (settled + 1)) ** 2).sum()
    pairs = jnp.stack([batch.copied, jnp.arange(first, len(each))])
    flows = series["streamflow"][WARMUP:].mean(axis=0)
    rain = batch.weather["precip"][first:].mean(axis=1)
    total += shortfall(flows[pairs], values[-1, pairs], batch.cooled, rain, least_gain).sum()
    return total, jnp.stack([end[name] for name in learned.model.stores], axis=1)


@jax.custom_vjp
def _clipped(each: Any) -> Any:
    """No lane's gradient may be more than three times as long as the average."""
    return each


def _shortened(_: None, gradient: Any) -> tuple[Any]:
    gradient = jnp.where(jnp.isfinite(gradient), gradient, 0)
    length = jnp.linalg.norm(gradient, axis=-1, keepdims=True)
    return (gradient * jnp.minimum(1, 3 * length.mean() / (length + 1e-12)),)


_clipped.defvjp(lambda each: (each, None), _shortened)
