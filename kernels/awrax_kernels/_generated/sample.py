"""A small loop with every kind of operation, on which each generator is checked against NumPy."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from awrax_kernels._loop import Loop

DAYS, LANES = 3, 128


def _day(xp: Any, rate: Any, store: Any, season: Any, rain: Any) -> tuple[Any, Any]:
    store = xp.where((rain > 0.5) & (store >= 0), store + rain, xp.maximum(store - rain, 0.1))
    flow = -store * xp.expm1(-rate) + xp.tanh(rain) ** 3 / xp.sqrt(1 + store)
    loss = xp.sin(season) * xp.cos(rain) + xp.tan(rain) + xp.arccos(rain) + xp.abs(xp.log(store))
    return store * xp.exp(-rate) + xp.log1p(rain), xp.minimum(flow, 1) + loss + store**1.5


def sample_loop() -> Loop:
    """Lanes share a rate. Each has a store, and rain on each day."""

    def day(rate: Any, carry: list[Any], date: list[Any], inputs: list[Any]) -> Any:
        store, output = _day(jnp, rate, *carry, *date, *inputs)
        return [store], [output]

    return Loop(
        lambda rate, own: (rate[0], [own[0]]), day, np.dtype("float32"), 1, (1,), 1, 1, 1, 1
    )


def check(run: Callable[..., tuple[Any, Any]]) -> None:
    """Raise unless `run(uniform, own, dates, slots, rain)` gives the last carry and the output."""
    values = np.linspace(0.05, 0.95, (1 + DAYS) * LANES, dtype="float32")
    start, rain = np.split(np.ascontiguousarray(values.reshape(LANES, -1).T), [1])
    rate, dates = np.array([0.3], "float32"), np.arange(DAYS, dtype="float32")[:, np.newaxis]
    found = np.vstack(run(rate, start, dates, np.arange(DAYS, dtype="int32"), rain))
    store, outputs = start[0], []
    for season, today in zip(dates, rain, strict=True):
        store, output = _day(np, rate, store, season, today)
        outputs.append(output)
    if not np.allclose(found, [store, *outputs], rtol=1e-4, atol=0):
        raise ArithmeticError("it gives wrong numbers on a small case")
