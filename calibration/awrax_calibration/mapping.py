"""Learned parameter fields: small networks from predictors to bounded parameters.

A network is trained for each fold of the catchments and each penalty.
Held-out scores choose the penalty and the step to stop at. The chosen folds' networks are then
averaged, which is steadier than any one of them. Networks inside the step cannot be averaged, so
one more of those is trained on all catchments, under that average.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jax import Array

from awrax_calibration.networks import Layer, Networks, logits, own_networks, positions_of
from awrax_calibration.objectives import softened
from awrax_calibration.problem import Problem
from awrax_calibration.weights import Weights, with_weights
from awrax_kernels.core.networks import Flattened

HIDDEN = 32
STEP_SIZE = 0.04
PREDICTOR_NOISE = 0.7  # standard deviations, added in training so that no cell can be recognised
IGNORED = 0.2  # the worst held-out catchments, whose scores swing too far to choose by
_ADAM = optax.scale_by_adam(b1=0.8, b2=0.95)


class TrainingPlan(NamedTuple):
    """What is to be trained."""

    predictors: np.ndarray
    """`(cells, predictors)`."""
    free: int
    fold: np.ndarray
    """Each catchment's, from 0."""
    penalties: Sequence[float]
    neural: bool
    steps: int
    seed: int
    weights: np.ndarray = np.zeros(0)
    """The first of any networks inside the step."""
    own: Callable[..., Any] | None = None
    """Makes a network of the user's own, from the counts of inputs and outputs and a key."""


class Training(NamedTuple):
    """The whole state of a training, as arrays, so that it can be stored and resumed."""

    networks: Networks
    """For each penalty, and within that each fold."""
    moments: Any
    best: Networks
    held_out: np.ndarray
    """`(steps so far, penalties, catchments)`: under the network that does not see each."""
    fitted: np.ndarray
    """Likewise, under one that does."""
    weights: Weights | None = None
    """Inside the step. A row for each of `networks`, and then one for each penalty's average."""

    @property
    def choice(self) -> tuple[int, int]:
        """The step and the penalty of `best`."""
        step, penalty = np.unravel_index(skill(self.held_out).argmax(), self.held_out.shape[:2])
        return int(step), int(penalty)


def skill(scores: np.ndarray) -> np.ndarray:
    """The mean over the last axis, without the worst catchments."""
    ordered = np.sort(np.where(np.isnan(scores), -np.inf, scores))
    return np.asarray(softened(ordered[..., int(IGNORED * scores.shape[-1]) :]).mean(axis=-1))


def untrained(plan: TrainingPlan) -> Training:
    """Networks that give the middle of every range, in every cell."""
    folds, inputs = plan.fold.max() + 1, plan.predictors.shape[1]
    weights = np.random.default_rng(plan.seed).normal(
        0, 0.7 / np.sqrt(inputs), (folds, inputs, HIDDEN)
    )
    hidden = (Layer(weights, np.zeros((folds, HIDDEN))),) * plan.neural
    last = Layer(
        np.zeros((folds, HIDDEN if hidden else inputs, plan.free)), np.zeros((folds, plan.free))
    )
    own: Networks = (*hidden, last)
    if plan.own:
        own = own_networks(plan.own, inputs, plan.free, range(plan.seed, plan.seed + folds))[1]
    own = jax.tree.map(np.float32, own)
    networks = jax.tree.map(lambda leaf: np.concatenate([leaf] * len(plan.penalties)), own)
    none = np.empty((0, len(plan.penalties), len(plan.fold)))
    inner = Weights.of(plan.weights, (folds + 1) * len(plan.penalties))
    return Training(networks, _ADAM.init(networks), own, none, none, inner)


def train(problem: Problem, plan: TrainingPlan, training: Training) -> Iterator[Training]:
    """Take the remaining Adam steps, and yield after each. `problem` takes a set for each cell."""
    fold, copies = plan.fold, len(plan.penalties)
    folds, catchments = fold.max() + 1, np.arange(len(fold))
    seen = np.tile(fold != np.arange(folds)[:, np.newaxis], (copies, 1))
    penalty = np.repeat(plan.penalties, folds).astype(np.float32)
    # Noise goes only to cells that a network trains on, so its held-out scores are exact.
    noisiness = PREDICTOR_NOISE * problem.cells_of(seen)[..., np.newaxis]
    own = plan.own and own_networks(plan.own, plan.predictors.shape[1], plan.free)[0]
    mapped, adam_step = (jax.jit(partial(each, own)) for each in (_positions, _adam_step))
    for step in range(len(training.held_out), plan.steps):
        noise = np.random.default_rng([plan.seed, step]).normal(
            size=(folds, *plan.predictors.shape)
        )
        noisy = (plan.predictors + noisiness * np.tile(noise, (copies, 1, 1))).astype(np.float32)
        weights, positions = training.weights, np.asarray(mapped(training.networks, noisy))
        counted = seen
        if weights:
            each = (_under(training.networks, number, folds) for number in range(copies))
            averages = [positions_of(networks, plan.predictors, own) for networks in each]
            positions = with_weights(np.concatenate([positions, averages]), weights.values)
            counted = np.vstack([seen, np.ones((copies, len(fold)), bool)])
        scores, gradients = problem.mean_gradient(positions, counted)
        by_fold = scores[: len(seen)].reshape(copies, folds, -1)
        training = training._replace(
            held_out=np.vstack([training.held_out, [by_fold[:, fold, catchments]]]),
            fitted=np.vstack([training.fitted, [by_fold[:, (fold + 1) % folds, catchments]]]),
        )
        best_step, chosen = training.choice
        if best_step == step:
            training = training._replace(best=_under(training.networks, chosen, folds))
            weights = weights and weights._replace(best=weights.values[len(seen) + chosen])
        easing = min(1, (step + 1) / 5, 2 - 2 * step / plan.steps)
        size = np.float32(STEP_SIZE * easing)
        weights = weights and weights.stepped(gradients[..., plan.free :], easing)
        gradients = np.nan_to_num(
            gradients[: len(seen), :, : plan.free], posinf=0, neginf=0
        ).astype(np.float32)
        moved = adam_step(training.networks, training.moments, noisy, gradients, penalty, size)
        networks, moments = jax.device_get(moved)
        training = training._replace(networks=networks, moments=moments, weights=weights)
        yield training


def _under(networks: Networks, penalty: int, folds: int) -> Networks:
    """The folds' networks for the penalty of that number."""
    return jax.tree.map(itemgetter(slice(penalty * folds, (penalty + 1) * folds)), networks)


def _positions(own: Flattened | None, networks: Networks, predictors: Array) -> Array:
    return jax.nn.sigmoid(logits(networks, predictors, own=own))


def _adam_step(
    own: Flattened | None,
    networks: Networks,
    moments: Any,
    predictors: Array,
    gradients: Array,
    penalty: Array,
    size: Array,
) -> tuple[Networks, Any]:
    def gain(networks: Networks) -> Array:
        squares = sum((layer.weights**2).sum(axis=(1, 2)) for layer in networks)
        return (gradients * _positions(own, networks, predictors)).sum() - (penalty * squares).sum()

    gradient = jax.vmap(optax.projections.projection_l2_ball)(jax.grad(gain)(networks))
    direction, moments = _ADAM.update(gradient, moments)
    return optax.tree.add_scale(networks, size, direction), moments
