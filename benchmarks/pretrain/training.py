"""Train the networks through the model, on random stretches of random rivers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from scipy.special import logit

from awrax_calibration.networks import Layer, Networks, logits
from awrax_calibration.pretrained import (
    FEATURES,
    LAND,
    PREDICTORS,
    TREES,
    Pretrained,
    features,
    kind_of_weather,
    transformed,
)
from awrax_calibration.programs import backward
from awrax_kernels.awral.physics import NEED_TEMPERATURE
from awrax_kernels.weather.derived import has_temperature
from benchmarks.pretrain import model
from benchmarks.pretrain.forests import TREE_COVERS, zhang_gain
from benchmarks.pretrain.rivers import Record

WINDOW, WARMUP = 1461, 365  # days in a stretch, and those at its start that are not scored
# For each network and step: rivers, and pairs under more and fewer trees. Penman's, then given PET.
RIVERS, PAIRS = (80, 24), (8, 4)
# How often a record is drawn. The small sources count for more, and borrowed weather for less.
SOURCE_WEIGHT = {"mopex": 1, "camels": 2, "australia": 4}
KIND_WEIGHT = {"native": 1, "penman": 0.4, "stand-in weather": 1.5, "stand-in extremes": 0.5}
OTHER_KINDS = 0.1
DROPPED = {
    "area": 0.15,
    "slope": 0.3,
    "elevation": 0.3,
    "ssfracAWC": 0.6,
    "kssat": 0.6,
    TREES: 0.15,
}
NOTHING_KNOWN = 0.05
_ADAM = optax.scale_by_adam(b1=0.85, b2=0.98)


class Design(NamedTuple):
    """What cross-validation chose."""

    steps: int = 1000
    hidden: tuple[int, ...] = (64, 64)
    step_size: float = 0.012
    weight_penalty: float = 4e-4
    noise: float = 0.25
    """Standard deviations added to the predictors, so that no river can be recognised."""
    least_gain: float = 0.5
    """Clearing trees must raise flow by this share of what Zhang's curves give."""
    et_weight: float = 6.0
    """Of the monthly correlation with the published parameters' ET, in Australia."""
    without: tuple[str, ...] = ()
    seed: int = 0


class TrainingData:
    """The records as arrays."""

    def __init__(self, records: list[Record]) -> None:
        self.records = records
        native = pd.DataFrame([c | r.place for r in records if r.native for c in r.climates[:1]])
        every = pd.DataFrame([r.climates[0] | r.place for r in records])[list(PREDICTORS)]
        even = transformed(native)
        self.untrained = Pretrained(
            model.FREE, model.FIXED, (), np.nanmean(even, axis=0), np.nanstd(even, axis=0),
            every.min().to_numpy(float), every.max().to_numpy(float), tuple(model.PROCESSES),
        )  # fmt: skip
        seen = pd.DataFrame([climate | r.place for r in records for climate in r.climates])
        self.standard = self.untrained.standardised(seen).reshape(len(records), -1, len(PREDICTORS))
        self.kind = np.array([kind_of_weather(r.given) for r in records])
        self.has_pet = np.array(["pet" in r.given for r in records])
        self.weight = np.array(
            [SOURCE_WEIGHT[r.source] * KIND_WEIGHT.get(r.kind, OTHER_KINDS) for r in records]
        )
        self.trees, self.latitude = (
            np.array([r.place[k] for r in records], np.float32) for k in (TREES, "latitude")
        )
        self.first_day = np.array([r.dates[0].day_of_year for r in records])
        self.scales = np.array(
            [(np.nanvar(r.flow), np.nanvar(_root(r.flow)), np.nanmean(r.flow)) for r in records],
            np.float32,
        )
        self.rain = np.array([r.weather["precip"].mean() for r in records])

    def held(self, without: tuple[str, ...]) -> np.ndarray:
        """`(records, free)`. A run with no temperature has no snow and no seasons."""
        kinds = model.held_values([*without, *NEED_TEMPERATURE]), model.held_values(without)
        return np.array([kinds[has_temperature(r.given)] for r in self.records])

    def stretches(
        self, rows: np.ndarray, first_day: int, years: np.ndarray
    ) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        """Weather, flow and ET from one day of the year. `years`, from 0 to 1, choose the year."""
        cuts = []
        for row, share in zip(rows, years, strict=True):
            record, offset = self.records[row], (first_day - self.first_day[row]) % 365
            choices = int((len(record.flow) - WINDOW - offset) / 365.25) + 1
            start = offset + int(365.25 * int(share * choices))
            cuts.append((record, slice(start, start + WINDOW)))
        weather = {
            k: np.stack([r.weather[k][cut] for r, cut in cuts], 1) for k in cuts[0][0].weather
        }
        flow, et = (np.stack([getattr(r, k)[cut] for r, cut in cuts], 1) for k in ("flow", "et"))
        return weather, flow, et


def train(data: TrainingData, seen: np.ndarray, design: Design) -> Iterator[Pretrained]:
    """A network for each row of `seen`, which marks its records. Yields after each step."""
    random, count = np.random.default_rng(design.seed), len(seen)
    networks = average = _untrained(design, count, random)
    moments, held = _ADAM.init(networks), data.held(design.without)
    # A stretch starts from the stores in which the river's last one ended, so it warms up soon.
    stores = np.full((count, len(data.records), len(model.STORES)), np.nan, np.float32)
    for step in range(design.steps):
        draws = [_draw(data, seen, pet, design, random) for pet in (False, True)]
        rows, inputs, trees, years = (
            np.concatenate(each, axis=1) for each in zip(*draws, strict=True)
        )
        fixed = held[rows]
        fixed[..., -1] = trees
        values, first_day, slopes = (
            np.asarray(_values(networks, inputs, fixed)),
            random.integers(1, 366),
            [],
        )
        for pet, lanes in enumerate(np.split(np.arange(rows.shape[1]), [draws[0][0].shape[1]])):
            own, network = rows[:, lanes].ravel(), np.repeat(np.arange(count), len(lanes))
            weather, observed, et = data.stretches(own, first_day, years[:, lanes].ravel())
            dates = ((first_day - 1 + np.arange(WINDOW)) % 365.25).astype(np.int32) + 1
            series, pullback, end = model.flow_and_pullback(
                values[:, lanes].reshape(len(own), -1),
                data.latitude[own],
                stores[network, own],
                weather,
                dates,
            )
            real = np.tile(np.arange(len(lanes)) < RIVERS[pet], count)
            stores[network[real], own[real]] = np.asarray(end)[real]
            gain = np.minimum(
                design.least_gain * zhang_gain(data.rain[own]), data.scales[own, 2] / 3
            )
            by_flow = _loss_slopes(
                series["qtot"],
                observed,
                data.scales[own],
                np.float32(gain),
                count,
                PAIRS[pet],
                design.least_gain > 0,
            )
            by_et = _et_slopes(series["etot"], et, np.float32(design.et_weight * real))
            slopes.append(
                np.asarray(backward(pullback, {"qtot": by_flow, "etot": by_et})).reshape(
                    count, len(lanes), -1
                )
            )
        size = design.step_size * min(1, (step + 1) / 10, max(0.05, 2 - 2 * step / design.steps))
        networks, moments = _adam_step(
            networks,
            moments,
            inputs,
            fixed,
            np.concatenate(slopes, axis=1),
            size,
            design.weight_penalty,
        )
        average = _averaged(average, networks, max(1 / (step + 1), min(1, 10 / design.steps)))
        yield data.untrained._replace(networks=average)


def _untrained(design: Design, count: int, random: np.random.Generator) -> Networks:
    """Networks that give the first values everywhere."""
    sizes = FEATURES, *design.hidden
    hidden = [
        Layer(
            random.normal(0, 0.7 / np.sqrt(inputs), (count, inputs, outputs)),
            np.zeros((count, outputs)),
        )
        for inputs, outputs in zip(sizes, design.hidden, strict=False)
    ]
    last = Layer(
        np.zeros((count, sizes[-1], len(model.FREE))),
        np.tile(logit(model.FIRST_POSITIONS), (count, 1)),
    )
    return jax.tree.map(np.float32, (*hidden, last))


def _draw(
    data: TrainingData, seen: np.ndarray, pet: bool, design: Design, random: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Each `(networks, lanes, ...)`: records, features, tree cover, and where the stretches lie."""
    chances, drawn = data.weight * seen * (data.has_pet == pet), RIVERS[pet] + PAIRS[pet]
    rows = np.array([random.choice(len(each), drawn, p=each / each.sum()) for each in chances])
    standard = data.standard[rows, random.integers(data.standard.shape[1], size=rows.shape)]
    standard += (
        design.noise
        * np.where(np.array(PREDICTORS) == "area", 0.5, 1)
        * random.normal(size=standard.shape)
    )
    bare = random.random(rows.shape) < NOTHING_KNOWN
    dropped = {name: bare | (random.random(rows.shape) < share) for name, share in DROPPED.items()}
    for name in LAND:
        standard[dropped[name], PREDICTORS.index(name)] = np.nan
    trees = np.where(dropped[TREES], np.nan, data.trees[rows])
    parts = (
        rows,
        np.float32(features(standard, data.kind[rows])),
        trees,
        random.random(rows.shape),
    )
    rows, inputs, trees, years = (
        np.concatenate([each, each[:, RIVERS[pet] :]], axis=1) for each in parts
    )
    trees[:, RIVERS[pet] :] = np.repeat(TREE_COVERS, PAIRS[pet])
    return rows, inputs, trees, years


def _root(flow: Any) -> Any:
    return (flow + 0.01) ** 0.5


def _values_at(each_logit: Any, fixed: Any) -> Any:
    positions = jnp.moveaxis(jax.nn.sigmoid(each_logit), -1, 0)
    values = jnp.stack(
        [each.value(own) for each, own in zip(model.FREE, positions, strict=True)], -1
    )
    return jnp.where(jnp.isnan(fixed), values, fixed)


@jax.jit
def _values(networks: Networks, inputs: Any, fixed: Any) -> Any:
    return _values_at(logits(networks, inputs), fixed)


@jax.jit(static_argnums=(4, 5, 6))
def _loss_slopes(
    flow: Any, observed: Any, scales: Any, gain: Any, count: int, pairs: int, with_pairs: bool
) -> Any:
    """The loss is the logarithm of each river's misfit, so that hopeless rivers do not lead."""
    valid = ~jnp.isnan(observed[WARMUP:])
    observed, (variance, root_variance, level) = jnp.nan_to_num(observed[WARMUP:]), scales.T

    def mean(values: Any) -> Any:
        return jnp.where(valid, values, 0).sum(axis=0) / jnp.maximum(valid.sum(axis=0), 1)

    def loss(whole: Any) -> Any:
        flow = whole[WARMUP:]
        misfit = (
            mean((flow - observed) ** 2) / variance
            + 0.25 * mean((_root(flow) - _root(observed)) ** 2) / root_variance
            + 0.1 * (mean(flow - observed) / (level + 0.05)) ** 2
        )
        rivers = (jnp.log(0.3 + misfit) * valid.mean(axis=0)).reshape(count, -1)[:, : -2 * pairs]
        means, least = flow.mean(axis=0).reshape(count, -1), gain.reshape(count, -1)[:, -pairs:]
        shortfall = jax.nn.relu(least - (means[:, -pairs:] - means[:, -2 * pairs : -pairs]))
        return (
            rivers.sum() + with_pairs * (jnp.sqrt(1 + (shortfall / (least + 0.01)) ** 2)).sum() * 2
        ) / sum(RIVERS)

    return jax.grad(loss)(flow)


def monthly_correlation(et: Any, other: Any) -> Any:
    """Of the sums over 30 days, along the first axis."""
    sums = [
        each[len(each) % 30 :].reshape(-1, 30, *each.shape[1:]).sum(axis=1) for each in (et, other)
    ]
    first, second = (each - each.mean(axis=0) for each in sums)
    return (first * second).sum(axis=0) / (
        (first**2).sum(axis=0) * (second**2).sum(axis=0) + 1e-6
    ) ** 0.5


@jax.jit
def _et_slopes(et: Any, published: Any, weight: Any) -> Any:
    """Only the shape is taken from the published set. The river's flow sets the level."""

    def loss(et: Any) -> Any:
        return -(
            weight * monthly_correlation(et[WARMUP:], jnp.nan_to_num(published[WARMUP:]))
        ).sum() / sum(RIVERS)

    return jax.grad(loss)(et)


@jax.jit
def _adam_step(
    networks: Networks, moments: Any, inputs: Any, fixed: Any, slopes: Any, size: Any, penalty: Any
) -> tuple[Networks, Any]:
    by_logit = jax.grad(lambda each: (_values_at(each, fixed) * slopes).sum())(
        logits(networks, inputs)
    )
    # No one stretch may pull more than three times as hard as the average.
    length = jnp.linalg.norm(by_logit, axis=-1, keepdims=True)
    by_logit *= jnp.minimum(1, 3 * length.mean(axis=1, keepdims=True) / (length + 1e-12))

    def loss(networks: Networks) -> Any:
        each = logits(networks, inputs)
        wandering = ((each - logit(model.FIRST_POSITIONS)) ** 2).mean(axis=1).sum()
        squares = sum((layer.weights**2).sum() for layer in networks)
        return (each * by_logit).sum() + 1e-4 * wandering + penalty * squares

    direction, moments = _ADAM.update(jax.grad(loss)(networks), moments)
    return optax.tree.add_scale(networks, -size, direction), moments


_averaged = jax.jit(lambda average, new, share: optax.incremental_update(new, average, share))
