"""Compare generated kernels with NumPy or with plain JAX, before they are trusted."""

from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from awrax_kernels._generated.fused import Call, Fused, Moving
from awrax_kernels._generated.linear import pulled, pushed
from awrax_kernels._loop import SEGMENT, Loop

LANES = 100  # over one block of threads, and no whole number of vectors
STEP = 1e-6  # of a finite difference
TOLERANCE = 2e-3
SMALL_ROW = 0.05  # of an array's usual size; a row that is smaller is mostly rounding
LEAST_AGREEING = 0.95  # since rounding may put a few lanes on the other side of a threshold


def sample_loop() -> Loop:
    """One with every kind of operation. Lanes share a rate. Each has a store, and daily rain."""

    def day(rate: Any, carry: list[Any], date: list[Any], inputs: list[Any]) -> Any:
        store, output = _day(jnp, rate, *carry, *date, *inputs)
        return [store], [output]

    return Loop(
        lambda rate, own: (rate[0], [own[0]]), day, np.dtype("float32"), 1, (1,), 1, 1, 1, 1
    )


def check_sample(run: Callable[..., Any]) -> None:
    """Raise unless `run(arrays)` gives NumPy's numbers for `sample_loop`."""
    arrays = _small_case(sample_loop(), SEGMENT + 3)
    _require(np.allclose(np.vstack(run(arrays)), _by_numpy(*arrays), rtol=1e-4, atol=0))


def check_sample_gradient(run: Callable[..., Any]) -> None:
    """Raise unless JAX's gradient through `run(arrays)` agrees with NumPy's differences."""
    dates, *arrays = _small_case(sample_loop(), SEGMENT + 3)
    gradient = jax.jit(jax.grad(lambda own: jnp.vstack(run([dates, *own])).sum()))(arrays)
    more, less = (
        _by_numpy(dates, *(each.astype(float) + step for each in arrays)) for step in (STEP, -STEP)
    )
    found = sum(np.sum(each, dtype=float) for each in jax.device_get(gradient))
    _require(np.isclose(found, (more - less).sum() / (2 * STEP), rtol=TOLERANCE))


def check_against_plain(fused: Fused, moving: Moving = (), kernels: Any = None) -> None:
    """Raise unless the forward kernel, or else the tangent and backward `kernels`, equal plain JAX.

    That runs one operation at a time, since compiling it can take a minute.
    """
    with jax.enable_x64(fused.loop.dtype == np.float64):
        arrays = jax.device_put(_small_case(fused.loop, 2))
        *results, saved = jax.jit(partial(fused.run, saving=True))(arrays)
        pairs: list[tuple[Any, Call]] = [(results, partial(fused.plain, arrays))]
        if kernels:
            # With equal weights, the water balance would cancel most of the gradient.
            changes, draw = list(compress(arrays[1:], moving)), np.random.default_rng(1).random
            felt = [jnp.asarray(draw(each.shape), each.dtype) for each in results]
            given = fused.plain, arrays, [False, *moving]
            push = jax.jit(partial(fused.push, kernels[0], moving))
            pull = jax.jit(partial(fused.pull, kernels[1], moving))
            pairs = [
                (push(arrays, changes), partial(pushed, *given, changes)),
                (pull(arrays, saved, felt), partial(pulled, *given, felt)),
            ]
        with jax.disable_jit():
            for found, plain in pairs:
                _require(all(map(_agrees, jax.device_get(found), jax.device_get(plain()))))


def _agrees(found: np.ndarray, expected: np.ndarray) -> bool:
    """Row by row, wherever the case has a result."""
    known = np.isfinite(expected)
    scale = np.abs(expected, where=known, out=np.zeros_like(expected)).mean(axis=-1, keepdims=True)
    scale += SMALL_ROW * scale.mean() if scale.size else 0
    with np.errstate(invalid="ignore"):
        is_close = np.abs(found - expected) <= TOLERANCE * (np.abs(expected) + scale + TOLERANCE)
    return bool(((is_close | ~known).mean(axis=-1) >= LEAST_AGREEING).all())


def _small_case(loop: Loop, days: int) -> list[np.ndarray]:
    """Values from 0.05 to 0.95. Own arrays rise by row, as curves do."""
    draw: Any = partial(np.random.default_rng(0).uniform, 0.05, 0.95)
    own = [np.sort(draw((rows, LANES)), axis=0) for rows in loop.own]
    inputs = draw((loop.inputs, days, LANES))
    arrays = draw((days, loop.dates)), draw(loop.uniform), *own, *inputs
    return [each.astype(loop.dtype) for each in arrays]


def _day(xp: Any, rate: Any, store: Any, season: Any, rain: Any) -> tuple[Any, Any]:
    store = xp.where((rain > 0.5) & (store >= 0), store + rain, xp.maximum(store - rain, 0.1))
    flow = -store * xp.expm1(-rate) + xp.tanh(rain) ** 3 / xp.sqrt(1 + store)
    loss = xp.sin(season) * xp.cos(rain) + xp.tan(rain) + xp.arccos(rain) + xp.abs(xp.log(store))
    return store * xp.exp(-rate) + xp.log1p(rain), xp.minimum(flow, 1) + loss + store**1.5


def _by_numpy(dates: Any, rate: Any, start: Any, rain: Any) -> np.ndarray:
    store, outputs = start[0], []
    for season, today in zip(dates, rain, strict=True):
        store, output = _day(np, rate, store, season, today)
        outputs.append(output)
    return np.array([store, *outputs])


def _require(agrees: Any) -> None:
    if not agrees:
        raise ArithmeticError("it gives wrong numbers on a small case")
