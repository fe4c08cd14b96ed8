"""Fit the limits of flow to the errors that the members make on rivers that they never saw."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from awrax_calibration.networks import Layer, logits
from awrax_calibration.pretrained import PLACE, TREES, Pretrained
from awrax_calibration.pretraining.design import Learned
from awrax_calibration.pretraining.held_out import paired, predictors_of, simulated, values_of
from awrax_calibration.pretraining.records import Record
from awrax_kernels.core.intervals import LEVELS, PARAMETERS, root_limits

DAYS_DRAWN, STEPS, STEP_SIZE, PENALTY = 200, 400, 0.05, 1e-4
MANY_RIVERS = 500  # with fewer the penalty grows, or the limits would follow their own biases
NAMES = [each.name for each in PARAMETERS]


def with_intervals(
    mapping: Pretrained, learned: Learned, records: Sequence[Record], fold: np.ndarray
) -> Pretrained:
    """By quantile regression on each member's last hidden layer. Its own fold has no part."""
    rows = [
        n for n, k in enumerate(records) if (k.target, k.observed.step) == ("streamflow", "day")
    ]
    if not rows:  # totals say nothing of the errors on single days
        return mapping._replace(processes=tuple(k for k in mapping.processes if k != "interval"))
    daily, fold = [records[n] for n in rows], fold[rows]
    unknown = (), (*mapping.land, TREES, PLACE[1])  # as users know everything or nothing
    parts = [_examples(mapping, learned, daily, fold, hidden) for hidden in unknown]
    hidden, flows = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
    weight = np.tile([each.weight for each in daily], len(unknown))
    weights, bias = (each.copy() for each in mapping.networks[-1])
    columns = [[each.name for each in mapping.free].index(name) for name in NAMES]
    penalty = PENALTY * max(1, MANY_RIVERS / len({(k.source, k.id) for k in daily})) ** 2
    bounds = tuple(mapping.free[column] for column in columns)
    for member, own in enumerate(hidden):
        first = Layer(np.zeros((own.shape[1], len(columns)), np.float32), bias[member, columns])
        seen = weight * (np.tile(fold, len(unknown)) != member)
        if seen.any():
            fitted = _fitted(bounds, first, own, flows, np.float32(seen / seen.sum()), penalty)
            weights[member][:, columns], bias[member, columns] = fitted
    return mapping._replace(networks=(*mapping.networks[:-1], Layer(weights, bias)))


def _examples(
    mapping: Pretrained, learned: Learned, records: list[Record], fold: np.ndarray, hidden: Any
) -> tuple[np.ndarray, np.ndarray]:
    """`(members, records, units)`, and simulated and observed flow as `(2, records, days)`."""
    random, flows, units = np.random.default_rng(0), [], []
    series = simulated(learned, records, values_of(mapping, learned, records, fold, hidden))
    for record, daily in zip(records, series, strict=True):
        pairs = np.array(paired(record, daily)[1:])
        flows.append(pairs[:, random.integers(pairs.shape[1], size=DAYS_DRAWN)])
        inputs = mapping.inputs(predictors_of([record], hidden), record.given)
        units.append(np.tanh(logits(mapping.networks[:-1], inputs, np)))
    return np.concatenate(units, axis=1, dtype=np.float32), np.stack(flows, 1, dtype=np.float32)


@jax.jit(static_argnums=0)
def _fitted(bounds: Any, first: Layer, units: Any, flows: Any, shares: Any, penalty: Any) -> Layer:
    observed, optimiser = (
        jnp.sqrt(flows[1]),
        optax.adam(optax.cosine_decay_schedule(STEP_SIZE, STEPS)),
    )
    size = jnp.sqrt(flows.mean(axis=(0, 2)) + 0.01)

    def loss(layer: Layer) -> Any:
        positions = jax.nn.sigmoid(units @ layer.weights + layer.bias).T[..., jnp.newaxis]
        values = {each.name: each.value(own) for each, own in zip(bounds, positions, strict=True)}
        misses = observed - jnp.stack(root_limits(values, flows[0]))
        pinball = misses * (np.array(LEVELS, np.float32)[:, np.newaxis, np.newaxis] - (misses < 0))
        return pinball.mean(axis=(0, 2)) / size @ shares + penalty * (layer.weights**2).sum()

    def step(_: Any, state: tuple[Any, Any]) -> tuple[Any, Any]:
        change, moments = optimiser.update(jax.grad(loss)(state[0]), state[1])
        return optax.apply_updates(state[0], change), moments

    fitted: Layer = jax.lax.fori_loop(0, STEPS, step, (first, optimiser.init(first)))[0]
    return fitted
