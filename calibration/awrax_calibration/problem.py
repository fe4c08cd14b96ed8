"""Evaluate parameter sets against many catchments: scores, the objective, and its exact gradient.

Positions are `(starts, groups, free)`: each start holds one parameter set for each group of
catchments, and each group has an objective of its own.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from math import ceil
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from awrax_calibration.batches import BLOCKS_PER_BATCH, Batch
from awrax_calibration.objectives import Score, Series, percentile_objective, softening_gradient
from awrax_calibration.programs import Setup, backward, compiled_forward, scores_and_gradients

RunTasks = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], list[Any]]
"""Calls a function once for each tuple of arguments, perhaps in parallel or elsewhere."""


class Context(NamedTuple):
    """What every task needs."""

    setup: Setup
    score: Score
    day_of_year: np.ndarray
    month: np.ndarray
    members: np.ndarray
    """`(groups, most catchments)`: the catchments of each group, padded with -1."""
    dtype: np.dtype
    by_cell: bool = False
    """Whether positions hold a set for each cell, not for each group."""


@dataclass(frozen=True)
class Problem:
    """Memory holds a few batches at a time, however many there are."""

    context: Context
    batches: Sequence[Any]
    """Each is a `Batch`, or whatever `run_tasks` turns into one."""
    catchments: Sequence[np.ndarray]
    """Those of each batch."""
    starts_per_call: int
    run_tasks: RunTasks
    weights: sparse.csr_array
    """`(cells, catchments)`."""
    accelerators: int = 0
    """With any, the starts are shared among them, and `starts_per_call` is only the most."""

    def by_cell(self) -> "Problem":
        """The same problem, with positions of shape `(starts, cells, free)`."""
        return replace(self, context=self.context._replace(by_cell=True))

    def cells_of(self, chosen: np.ndarray) -> np.ndarray:
        """`(starts, cells)`: which lie in the catchments that `(starts, catchments)` marks."""
        return np.asarray(self.weights @ chosen.T).T > 0

    def mean_gradient(
        self, positions: np.ndarray, counted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The scores, and the gradient of the mean `softened` score of the counted catchments."""
        shares = counted / counted.sum(axis=1, keepdims=True)
        scores, gradient = np.empty(counted.shape), np.zeros(positions.shape)
        for starts, batch, result in self._each(
            _mean_gradient_task,
            positions,
            lambda starts, batch: (shares[starts, self.catchments[batch]],),
        ):
            scores[starts, self.catchments[batch]] = result[0]
            gradient[starts] += result[1]
        return scores, gradient

    def objective(self, scores: np.ndarray, smoothing: float = 0.0) -> np.ndarray:
        """`(starts, groups)`. A score that is not finite makes its group's objective -infinity."""
        return _objective_and_weights(self.context, scores, smoothing)[0]

    def scores(self, positions: np.ndarray) -> np.ndarray:
        """`(starts, catchments)`."""
        scores = np.empty((len(positions), sum(map(len, self.catchments))))
        for starts, batch, result in self._each(_scores_task, positions):
            scores[starts, self.catchments[batch]] = result
        return scores

    def gradient(self, positions: np.ndarray, smoothing: float) -> tuple[np.ndarray, np.ndarray]:
        """The scores, and the gradient of each group's objective.

        The objective ranks all catchments. So with several batches, a first pass finds each score's
        weight in it, and a second takes gradients, in the batches where some weight is not zero.
        """
        gradient = np.zeros(positions.shape)
        if len(self.batches) == 1:
            scores = np.empty((len(positions), len(self.catchments[0])))
            for starts, _, result in self._each(
                _whole_gradient_task, positions, lambda *_: (smoothing,)
            ):
                scores[starts], gradient[starts] = result
            return scores, gradient

        scores = self.scores(positions)
        weights = _objective_and_weights(self.context, scores, smoothing)[1]

        def weights_of(starts: slice, batch: int) -> tuple[np.ndarray] | None:
            own = weights[starts, self.catchments[batch]]
            return (own,) if own.any() else None

        for starts, _, result in self._each(_gradient_task, positions, weights_of):
            gradient[starts] += result
        return scores, gradient

    def series(self, position: np.ndarray, recycled: bool = False) -> dict[str, np.ndarray]:
        """Each target as `(scored days, catchments)`, for one `(groups, free)` position.

        With `recycled`, the run starts from the state in which a first run ended.
        """
        parts = [
            r for *_, r in self._each(_series_task, position[np.newaxis], lambda *_: (recycled,))
        ]
        order = np.argsort(np.concatenate(self.catchments))
        return {name: np.hstack([part[name] for part in parts])[:, order] for name in parts[0]}

    def _each(
        self,
        task: Callable[..., Any],
        positions: np.ndarray,
        extra: Callable[[slice, int], tuple[Any, ...] | None] = lambda *_: (),
    ) -> Iterator[tuple[slice, int, Any]]:
        size = self.starts_per_call
        if self.accelerators:
            size = min(size, ceil(len(positions) / self.accelerators))
        chunks = [slice(first, first + size) for first in range(0, len(positions), size)]
        places: list[tuple[slice, int]] = []
        arguments = []
        for batch, starts in product(range(len(self.batches)), chunks):
            if (more := extra(starts, batch)) is not None:
                call = Call(self.context, positions[starts], size, len(places))
                places.append((starts, batch))
                arguments.append((call, self.batches[batch], *more))
        results = self.run_tasks(task, arguments)
        return ((*place, result) for place, result in zip(places, results, strict=True))


class Call(NamedTuple):
    context: Context
    positions: np.ndarray
    size: int
    """The starts that the kernel is compiled for; `positions` is padded to it."""
    number: int


class Pass:
    """One batch for a few starts: forward on creation, and backward on request."""

    def __init__(self, call: Call, batch: Any, recycled: bool) -> None:
        self._call, self._batch, self._recycled = call, batch, recycled
        self._shape = len(call.positions), len(batch.catchments)
        self._pullbacks: dict[int, Any] = {}
        self._sets = batch.cells if call.context.by_cell else batch.groups
        self.series = self._run()

    def _run(self) -> Series:
        total: Series = {}
        for number in range(len(self._batch.blocks)):
            series, pullback = self._forward(number)
            total = jax.tree.map(jnp.add, total, series) if number else series
            if number < BLOCKS_PER_BATCH:  # each holds its block's weather, so the rest are redone
                self._pullbacks[number] = pullback
        return total

    def scores(self) -> np.ndarray:
        context = self._call.context
        scores, self._gradients = scores_and_gradients(
            context.score, self.series, self._batch.observed, context.month
        )
        return np.asarray(scores, float)[: self._shape[0], : self._shape[1]]

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        """Of the weighted sum of the scores, which must have been computed."""
        padded = np.zeros(self._gradients["streamflow"].shape[1:], self._call.context.dtype)
        padded[: self._shape[0], : self._shape[1]] = weights
        sensitivity = _weighted(self._gradients, padded)
        gradient = np.zeros(self._call.positions.shape)
        for groups, gradients in zip(self._sets, self._backward(sensitivity), strict=True):
            by_cell = np.asarray(gradients)[: self._shape[0]]
            np.add.at(gradient.swapaxes(0, 1), groups, by_cell.swapaxes(0, 1))
        return gradient

    def _backward(self, sensitivity: Series) -> Iterable[Array]:
        """The gradient in each block's positions."""
        return (backward(self._pullback(n), sensitivity) for n in range(len(self._sets)))

    def _pullback(self, number: int) -> Any:
        return self._pullbacks.get(number) or self._forward(number)[1]

    def _positions(self, sets: np.ndarray) -> np.ndarray:
        context, positions, size, _ = self._call
        padded = positions[np.minimum(np.arange(size), len(positions) - 1)]
        return padded[:, sets].astype(context.dtype)

    def _forward(self, number: int) -> tuple[Series, Any]:
        context, by_cell = self._call.context, self._positions(self._sets[number])
        block, forward = self._batch.blocks[number](), compiled_forward(context.setup)
        series, pullback, state = forward(by_cell, block, context.day_of_year)
        if self._recycled:
            series, pullback, _ = forward(by_cell, block._replace(state=state), context.day_of_year)
        return jax.block_until_ready(series), pullback


def _begin(call: Call, batch: Any, recycled: bool = False) -> Pass:
    """Another kind of batch has its own kind of pass."""
    return Pass(call, batch, recycled) if isinstance(batch, Batch) else batch.begin(call, recycled)


@contextmanager
def _placed(context: Context, number: int = 0) -> Iterator[None]:
    """Tasks take the devices in turn."""
    devices = jax.local_devices()
    device = devices[number % len(devices)] if len(devices) > 1 else None
    with jax.enable_x64(context.dtype == np.float64), jax.default_device(device):
        yield


def _scores_task(call: Call, batch: Batch) -> np.ndarray:
    with _placed(call.context, call.number):
        return _begin(call, batch).scores()


def _gradient_task(call: Call, batch: Batch, weights: np.ndarray) -> np.ndarray:
    with _placed(call.context, call.number):
        run = _begin(call, batch)
        run.scores()
        return run.gradient(weights)


def _whole_gradient_task(
    call: Call, batch: Batch, smoothing: float
) -> tuple[np.ndarray, np.ndarray]:
    with _placed(call.context, call.number):
        run = _begin(call, batch)
        scores = run.scores()
        return scores, run.gradient(_objective_and_weights(call.context, scores, smoothing)[1])


def _mean_gradient_task(
    call: Call, batch: Batch, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    with _placed(call.context, call.number):
        run = _begin(call, batch)
        scores = run.scores()
        return scores, run.gradient(np.nan_to_num(shares * softening_gradient(scores)))


def _series_task(call: Call, batch: Batch, recycled: bool) -> dict[str, np.ndarray]:
    with _placed(call.context, call.number):
        series = _begin(call, batch, recycled).series
        return {k: np.asarray(v)[:, 0, : len(batch.catchments)] for k, v in series.items()}


@jax.jit
def _weighted(gradients: Series, weights: Array) -> Series:
    return jax.tree.map(lambda own: jnp.where(weights != 0, own * weights, 0), gradients)


def _objective_and_weights(
    context: Context, scores: np.ndarray, smoothing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's objective, and its gradient in each of its catchments' scores."""
    with jax.enable_x64(True):
        results = [_for_one_start(row, context.members, float(smoothing)) for row in scores]
    values, weights = map(np.array, zip(*results, strict=True))
    broken = (~np.isfinite(scores[:, context.members]) & (context.members >= 0)).any(axis=-1)
    return np.where(broken, -np.inf, values), np.nan_to_num(weights)


@jax.jit
def _for_one_start(scores: Array, members: Array, smoothing: Array) -> tuple[Array, Array]:
    def total(scores: Array) -> tuple[Array, Array]:
        values = percentile_objective(jnp.where(members >= 0, scores[members], jnp.nan), smoothing)
        return values.sum(), values

    weights, values = jax.grad(total, has_aux=True)(scores)
    return values, weights
