"""The parts of pretraining that need no model: folds, stretches, losses and limits."""

import jax
import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

from awrax.jobs.pretrain.learned import LEARNED
from awrax_calibration.networks import Layer
from awrax_calibration.pretraining import intervals, losses
from awrax_calibration.pretraining.design import Design
from awrax_calibration.pretraining.folds import folds_of
from awrax_calibration.pretraining.held_out import paired
from awrax_calibration.pretraining.records import OWN, Observed, Record, Source, records_of
from awrax_calibration.pretraining.stretches import WARMUP, Group, Scored, TrainingData
from awrax_calibration.space import Bounded
from awrax_kernels.core.intervals import PARAMETERS, root_limits

DAYS = pd.date_range("1999-03-05", "2008-10-20")


def placed(source, id_, latitude, longitude):
    known = {"latitude": latitude, "longitude": longitude}
    return Record(*[None] * len(Record._fields))._replace(source=source, id=id_, known=known)


@pytest.mark.parametrize("seed", range(3))
def test_neighbours_and_a_gauge_in_two_files_share_a_fold(seed):
    random = np.random.default_rng(seed)
    towns = random.uniform([-38, 115], [-15, 150], (24, 2))
    places = np.repeat(towns, 3, axis=0) + random.normal(0, 0.01, (72, 2))
    records = [placed("daily", f"4100{n:02}", *place) for n, place in enumerate(places)]
    moved = [placed("annual", f"4100{n:02}A", *places[n] + 1.5) for n in range(0, 72, 9)]
    fold = folds_of(records + moved, 4, 30)
    ends = np.broadcast_arrays(*places.T[::-1, :, None], *places.T[::-1, None])
    near = Geod(ellps="WGS84").inv(*ends)[2] < 5_000
    assert (fold[:72, None] == fold[:72])[near].all()
    assert (fold[72:] == fold[:72:9]).all()
    assert np.bincount(fold[:72]).min() >= 9


def source_of(step, rule):
    """Its flow is its rain, so that a stretch's observations can be told from its weather."""
    rain = np.random.default_rng(0).gamma(0.4, 6, (len(DAYS), 3)).astype(np.float32)
    groups = pd.DataFrame(rain, DAYS).groupby(DAYS.to_period(rule))
    flow = Observed(step, groups.ngroup().to_numpy(), groups.mean().to_numpy())
    known = {"latitude": np.full(3, -35.0), "longitude": np.array([140.0, 143, 146])}
    weather = {"precip": rain, "pet": np.full_like(rain, 3)}
    return Source("s", [*"abc"], known, DAYS.values.astype("M8[D]"), weather, {"streamflow": flow})


@pytest.mark.parametrize(("step", "rule"), [("day", "D"), ("month", "M"), ("year", "Y-JUN")])
def test_a_stretch_is_scored_on_its_own_days_and_only_at_places_that_are_seen(step, rule):
    records = list(records_of(source_of(step, rule)))
    data = TrainingData(records, LEARNED, Design((), 1, 0))
    stores, seen = np.zeros((3, len(LEARNED.model.stores))), np.array([True, False, True])
    ((rows, batch),) = data.draw(seen, stores, np.random.default_rng(0))
    assert {*rows} == {0, 2}
    ((group, scored),) = batch.scored.items()
    assert (
        np.isfinite(scored.observed).sum(axis=0).min()
        >= {"day": 1096, "month": 36, "year": 2}[step]
    )
    rain = batch.weather["precip"][: len(rows), WARMUP:].T
    exact = losses.misfit(group, rain, scored, lambda a, b: jax.numpy.nanmax(abs(a - b)))
    assert exact.max() < 1e-4
    best, worse = (losses.misfit(group, each * rain, scored, None) for each in (1, 1.2))
    assert (best < worse).all()
    np.testing.assert_allclose(*paired(records[0], records[0].weather["precip"])[1:], rtol=1e-5)


def test_poorer_weather_is_what_a_user_with_less_would_have():
    source = source_of("day", "D")
    warm = np.full_like(source.weather["precip"], 25)
    weather = {"precip": source.weather["precip"], "tmax": warm, "tmin": warm - 16}
    records = {k.kind: k for k in records_of(source._replace(weather=weather)) if k.id == "a"}
    assert sum(each.weight for each in records.values()) == pytest.approx(1.5)
    assert records["mean"].given == ("precip", "tmean")
    assert np.isnan(records["mean"].predictors["daily_range"])
    assert records[OWN].predictors["daily_range"] == pytest.approx(16)
    # FAO-56's table 2.6 gives 44.3 MJ above the air at 35 S in mid-December.
    december = DAYS.get_loc("2001-12-15")
    pet = records["Hargreaves and mean"].weather["pet"][december]
    assert pet == pytest.approx(0.0023 * 44.3 / 2.45 * (17 + 17.8) * 4, rel=0.02)


@pytest.mark.parametrize("target", ["streamflow", "et", "recharge"])
@pytest.mark.parametrize("loss", [None, *losses.NAMED_LOSSES.values()])
def test_a_river_that_never_flows_gives_a_finite_gradient(target, loss):
    observed = np.where(np.arange(50)[:, None] < [20, 99], np.nan, 0).astype(np.float32)
    scored, group = Scored(observed, None, np.zeros((3, 2))), Group(True, target, "day")
    slopes = jax.grad(lambda k: losses.misfit(group, k, scored, loss).sum())(
        np.zeros((50, 2), "f4")
    )
    assert np.isfinite(slopes).all()


def test_zhangs_curves_and_the_demand_on_clearing():
    # At 1,000 mm, their equation 8 gives 843.0 mm of ET under forest and 630.3 under grass.
    assert 365.25 * losses.zhang_gain(1000 / 365.25) == pytest.approx(212.7, abs=0.5)
    trees, flows = np.array([[0.9, 0.1, 0.9], [0.1, 0.9, 0.1]]), np.array([[1, 2, 1], [2, 1, 0.9]])
    enough, planted, wrong = losses.shortfall(flows, trees, False, np.full(3, 3.0), 0.5)
    assert enough == planted == 0 < wrong
    risen, fallen, _ = losses.shortfall(flows, 0 * trees, True, np.full(3, 3.0), 0.5)
    assert risen == 0 < fallen


def test_quantile_regression_finds_the_limits_of_known_errors():
    random, wide = np.random.default_rng(0), np.repeat([[-1.0], [1.0]], 30, axis=0)
    model = random.gamma(2, 1, (60, 400))
    observed = model * random.normal(1, 0.15 + 0.08 * wide, model.shape) ** 2
    bounds = tuple(Bounded(each.name, *each.bounds) for each in PARAMETERS)
    first = Layer(np.zeros((1, 4), "f4"), np.zeros(4, "f4"))
    layer = intervals._fitted(
        bounds, first, wide, np.array([model, observed]), np.full(60, 1 / 60), 1e-4
    )
    positions = jax.nn.sigmoid(wide @ layer.weights + layer.bias).T[..., None]
    values = {each.name: each.value(own) for each, own in zip(bounds, positions, strict=True)}
    low, high = np.square(root_limits(values, model))
    for outside in observed < low, observed > high:
        np.testing.assert_allclose(outside.reshape(2, -1).mean(axis=1), 0.05, atol=0.015)
