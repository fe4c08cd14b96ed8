"""An LSTM for daily flow, as a baseline that is trained on a pretrained set's own folds."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from awrax_calibration.pretrained import TREES, Pretrained, features, kind_of_weather
from awrax_calibration.pretraining.held_out import predictors_of
from awrax_calibration.pretraining.records import Record
from awrax_kernels import tuned_jit

UNITS, LANES, WINDOW, WARMUP, STEP_SIZE, NOISE = 64, 32, 640, 275, 0.01, 0.2
SERIES = 6


def _series(record: Record, days: slice) -> np.ndarray:
    day = {name: values[days] for name, values in record.weather.items()}
    rain, pet = day["precip"], day.get("pet", 0 * day["precip"])
    scaled = rain / 8, np.sqrt(rain) - 1, day["tmax"] / 10 - 1.7, day["tmin"] / 10 - 0.5
    return np.stack([*scaled, day["solar"] / 7 - 2, pet / 3], axis=1)


def _static(scales: Pretrained, records: Sequence[Record], hidden: Sequence[str]) -> np.ndarray:
    """The set's own predictors, with tree cover and the place."""
    known = predictors_of(records, hidden)
    kinds = np.array([kind_of_weather(each.given) for each in records])
    more = 3 * known[TREES] - 1.5, (abs(known["latitude"]) - 38) / 6, (known["longitude"] + 95) / 15
    more = *more[:2], more[2].clip(-3, 3)
    return np.float32(np.c_[features(scales.standardised(known), kinds), np.nan_to_num(more).T])


def _flow(weights: Any, static: Any, series: Any) -> Any:
    driven = (
        series @ weights["series"] + jnp.tanh(static @ weights["embedding"]) @ weights["static"]
    )

    def day(state: Any, given: Any) -> Any:
        take, keep, show, new = jnp.split(given + state[0] @ weights["state"], 4, axis=-1)
        cell = jax.nn.sigmoid(keep + 3) * state[1] + jax.nn.sigmoid(take) * jnp.tanh(new)
        return (shown := jax.nn.sigmoid(show) * jnp.tanh(cell), cell), shown

    empty = jnp.zeros((len(static), UNITS))
    shown = jax.lax.scan(day, (empty, empty), driven + weights["bias"])[1]
    return jax.nn.softplus(shown @ weights["out"]) ** 2


def trained(scales: Pretrained, records: Sequence[Record], steps: int, seed: int) -> Any:
    random, static = np.random.default_rng(seed), _static(scales, records, ())
    bare = _static(
        scales, records, [k for k in scales.land if k not in ("area", "elevation", "slope")]
    )
    shapes = {
        "embedding": (static.shape[1], 32),
        "static": (32, 4 * UNITS),
        "series": (SERIES, 4 * UNITS),
        "state": (UNITS, 4 * UNITS),
        "bias": (4 * UNITS,),
        "out": (UNITS,),
    }
    weights = {k: np.float32(random.normal(0, 0.7 / v[0] ** 0.5, v)) for k, v in shapes.items()}
    schedule = optax.warmup_cosine_decay_schedule(0, STEP_SIZE, min(30, steps // 2), steps)
    optimiser = optax.chain(optax.clip_by_global_norm(1), optax.adamw(schedule, weight_decay=0.03))
    moments, chances = optimiser.init(weights), np.array([each.weight for each in records])
    variance = np.float32([np.nanvar(each.observed.values) for each in records])

    def loss(weights: Any, static: Any, series: Any, observed: Any, variance: Any) -> Any:
        errors = jnp.where(
            jnp.isnan(observed), 0, _flow(weights, static, series) - jnp.nan_to_num(observed)
        )
        return jnp.log(0.3 + (errors[WARMUP:] ** 2).mean(axis=0) / variance).mean()

    @tuned_jit
    def advance(weights: Any, moments: Any, *batch: Any) -> Any:
        change, moments = optimiser.update(jax.grad(loss)(weights, *batch), moments, weights)
        return optax.apply_updates(weights, change), moments

    for _ in range(steps):
        rows = random.choice(len(records), LANES, p=chances / chances.sum())
        starts = (random.integers(len(records[row].dates) - WINDOW) for row in rows)
        cuts = [
            (records[row], slice(at, at + WINDOW)) for row, at in zip(rows, starts, strict=True)
        ]
        seen = np.where(random.random((LANES, 1)) < 0.5, static[rows], bare[rows])
        seen += np.float32(NOISE * random.normal(size=seen.shape))
        series = np.stack([_series(*cut) for cut in cuts], axis=1)
        observed = np.stack([k.observed.values[k.observed.period[cut]] for k, cut in cuts], axis=1)
        weights, moments = advance(weights, moments, seen, series, observed, variance[rows])
    return jax.device_get(weights)


def simulated(
    weights: Any, scales: Pretrained, records: Sequence[Record], hidden: Sequence[str]
) -> Iterator[np.ndarray]:
    """Its memory is as long as in training: each stretch starts empty, a warm-up earlier."""
    for record, static in zip(records, _static(scales, records, hidden), strict=True):
        days = len(record.dates)
        starts = np.arange(64)[:, np.newaxis] * (WINDOW - WARMUP) - WARMUP
        rows = (starts + np.arange(WINDOW)).T.clip(0, days - 1)
        flow = _compiled(weights, np.tile(static, (64, 1)), _series(record, slice(None))[rows])
        yield np.asarray(flow)[WARMUP:].T.ravel()[:days]


_compiled = tuned_jit(_flow)
