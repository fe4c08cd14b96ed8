"""A model as a `System`: how its stores and its rain may be wrong, and what range they keep to."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from awrax_calibration.assimilation.augmented import PARAMETER_DAYS, Augmentation
from awrax_calibration.assimilation.operators import Operator
from awrax_calibration.assimilation.system import Outputs, System
from awrax_kernels._numerics import greater, lesser
from awrax_kernels.core.cells import Prepared, described, water_gained
from awrax_kernels.core.lanes import stepper
from awrax_kernels.core.model import LandModel, Named
from awrax_kernels.lateral.grid import LATERAL_OUTPUTS
from awrax_kernels.weather.sun import Season

RAIN_BIAS_DAYS = 365  # the time over which a bias in rain fades
MOST_RAIN_ERROR = 3.0  # standard deviations; a flood from a shower would imply far more
MOST_RAIN_BIAS = 1.5  # of its logarithm, so that a gauge in the wrong unit cannot run away with it


class StoreErrors(NamedTuple):
    """Standard deviations, by `Store.role`. The stores of one role err together."""

    top: float
    shallow: float
    deep: float
    """Shares of each layer's capacity."""
    leaf_area: float
    groundwater: float
    """In mm."""
    snow: float
    """A share of the pack."""


STREAM_SHOCK = len(StoreErrors._fields)
SLOW_SHOCK = STREAM_SHOCK + 1


class Errors(NamedTuple):
    """What is uncertain. A size of zero turns that part off."""

    stores: StoreErrors
    layer_correlation: float
    """Between one soil layer and the next."""
    starting: float
    daily: float
    """Multiples of `stores`: at the start, and as the model's error on each day."""
    rain: float
    rain_bias: float
    """Of the logarithm of a multiplier: one that is new each day, and one that lasts."""
    channel: bool = False
    """Whether the water on its way to the gauge errs too, as it must where flow is observed."""
    parameters: tuple[float, ...] = ()
    """Of the logit of each parameter that is estimated."""


class ErrorSizes(NamedTuple):
    """How wrong the model and a gauge may be on one day, as standard deviations.

    Each is a positive number, or one for each cell. The defaults were learned on the CAMELS-US
    calibration catchments.

    Attributes:
        rain: Of the logarithm of a multiplier on the day's rain.
        rain_bias: Likewise of one that lasts for about a year.
        top: Of the top soil, as a share of its capacity.
        shallow: Likewise of the shallow soil.
        deep: Likewise of the deep soil.
        leaf_area: Of the leaf area index.
        groundwater: Of groundwater, in mm.
        snow: Of snow, as a share of the pack.
        baseflow: Of groundwater, as a share of what it holds.
        slow: Likewise of the slow store, where there is a second flow path.
        stream: Likewise of the stream, lag and river stores.
        gauge: Of a reading, as a share of the model's flow.
        power: No error, but the power of the Box-Cox transform in which flows are compared.
    """

    rain: Any = 0.34
    rain_bias: Any = 0.01
    top: Any = 0.0013
    shallow: Any = 0.013
    deep: Any = 0.0015
    leaf_area: Any = 0.005
    groundwater: Any = 4.0
    snow: Any = 0.01
    baseflow: Any = 0.08
    slow: Any = 0.54
    stream: Any = 0.24
    gauge: Any = 0.14
    power: Any = 0.35


# A gauge on a network also corrects land that it does not measure, where large errors of the
# slow stores do harm. One cell's rain errs more than a whole catchment's.
ON_A_NETWORK = ErrorSizes(
    rain=0.4,
    shallow=0.004,
    deep=0.0004,
    groundwater=1.0,
    baseflow=0.03,
    slow=0.2,
    stream=0.3,
    gauge=0.17,
)


class Estimate(NamedTuple):
    stores: Named
    rain_bias: Array
    rows: Named
    """Those of an `Augmentation`."""


def sizes_of(errors: Errors) -> ErrorSizes:
    """Those that `errors` states, and the defaults of the rest."""
    daily = {name: errors.daily * size for name, size in errors.stores._asdict().items()}
    return ErrorSizes(rain=errors.rain, rain_bias=errors.rain_bias, **daily)


def shock_counts(errors: Errors) -> tuple[int, int]:
    """At the start, and on each day. The stores take the first, then parameters, and then rain."""
    stores, others = len(StoreErrors._fields), len(errors.parameters) + (errors.rain_bias > 0)
    daily = (stores + 2 * errors.channel) * (errors.daily > 0) + others + (errors.rain > 0)
    return stores * (errors.starting > 0) + others, daily


def water_balance_system(
    model: LandModel,
    cells: Prepared,
    errors: Errors,
    outputs: tuple[str, ...],
    extra: Augmentation,
    sizes: ErrorSizes | None = None,
) -> System:
    """Its outputs are those named, with the increments and what else is estimated.

    `errors` says which parts are on. `sizes`, which may be traced, replace its daily sizes.
    """
    sizes = sizes_of(errors) if sizes is None else sizes
    daily = StoreErrors._make(getattr(sizes, name) for name in StoreErrors._fields)
    step_cells = stepper(model, cells, [*outputs, *_outputs_read(model, cells, extra.operators)])

    def cell_of(rows: Named) -> tuple[Any, Named]:
        if not extra.parameters:
            return cells.cell, {}
        assert cells.values
        values = extra.values(rows, cells.values)
        return jax.vmap(model.prepare, -1, -1)(cells.values | values), values

    def drifted(rows: Named, shocks: Array, of_rain: int, kept: float, share: float) -> Named:
        own = shocks[len(shocks) - of_rain - len(errors.parameters) :]
        found = {each.name: kept * rows[each.name] for each in extra.parameters}
        for name, size, shock in zip(found, errors.parameters, own, strict=False):
            found[name] += share * size * shock
        return rows | found

    def disturb(before: Estimate, shocks: Array) -> tuple[Estimate, Array]:
        stores, added = before.stores, jnp.zeros_like(before.rain_bias)
        rows = drifted(before.rows, shocks, errors.rain_bias > 0, 1, 1)
        if errors.starting:
            spread = StoreErrors._make(errors.starting * each for each in errors.stores)
            cell = cell_of(rows)[0]
            moved = _moved(model, cell, stores, spread, errors.layer_correlation, shocks)
            stores, added = _in_range(model, cell, stores, moved)
        bias = before.rain_bias + (sizes.rain_bias * shocks[-1] if errors.rain_bias else 0)
        return Estimate(stores, bias, rows), added

    def step(before: Estimate, today: tuple[Named, Season], shocks: Array) -> Any:
        return step_near(before, before, today, shocks)

    def step_near(
        centre: Estimate, before: Estimate, today: tuple[Named, Season], shocks: Array
    ) -> tuple[Estimate, Outputs, tuple[Array, ...]]:
        (weather, season), bias = today, before.rain_bias
        stores, added = before.stores, jnp.zeros_like(bias)
        fading, of_rain = 1 - 1 / PARAMETER_DAYS, (errors.rain > 0) + (errors.rain_bias > 0)
        rows = drifted(before.rows, shocks, of_rain, fading, (1 - fading**2) ** 0.5)
        cell, values = cell_of(rows)
        if errors.daily:
            moved = _moved(model, cell, stores, daily, errors.layer_correlation, shocks)
            if errors.channel:
                moved = _channel_moved(model, moved, centre.stores, sizes, shocks)
            stores, added = _in_range(model, cell, stores, moved)
        fading = 1 - 1 / RAIN_BIAS_DAYS
        bias *= fading
        if errors.rain_bias:
            bias += sizes.rain_bias * (1 - fading**2) ** 0.5 * shocks[-1]
        logarithm = bias + (sizes.rain * shocks[-of_rain] if errors.rain else 0)
        rain = weather["precip"] * jnp.exp(logarithm)
        after, named = step_cells(stores, weather | values | {"precip": rain}, season)
        kept = {name: named[name] for name in outputs} | values
        kept |= {"increment": added, "rain_increment": rain - weather["precip"]}
        named = dict.fromkeys(model.outputs, jnp.zeros_like(bias)) | named  # the rest are not read
        rows, seen = extra.seen(rows, named, logarithm)
        return Estimate(after, bias, rows), kept, seen

    def settle(forecast: Estimate, proposal: Estimate) -> tuple[Estimate, Array, Outputs]:
        cell, values = cell_of(proposal.rows)
        stores, added = _in_range(model, cell, forecast.stores, proposal.stores)
        bias = jnp.clip(proposal.rain_bias, -MOST_RAIN_BIAS, MOST_RAIN_BIAS)
        rows = extra.rain_within(proposal.rows, MOST_RAIN_ERROR * (sizes.rain + sizes.rain_bias))
        return Estimate(stores, bias, rows), added, described(model, cell, stores) | values

    def predict(state: Estimate, *rest: Any) -> tuple[Estimate, list[Array]]:
        rows, values = extra.at_sites(state.rows, *rest)
        return state._replace(rows=rows), values

    return System(disturb, step, settle, *shock_counts(errors), step_near, (), predict)


def without_shocks(errors: Errors) -> Errors:
    """For a run that only carries an estimate forward."""
    return Errors(errors.stores, errors.layer_correlation, 0.0, 0.0, 0.0, 0.0)


def _outputs_read(model: LandModel, cells: Prepared, operators: tuple[Operator, ...]) -> list[str]:
    names = [name for name in model.outputs if name not in LATERAL_OUTPUTS]
    traced = jax.make_jaxpr(
        lambda *own: [each.in_cell(dict(zip(names, own, strict=True))) for each in operators]
    )
    jaxpr = traced(*[cells.latitude.sin] * len(names)).jaxpr
    used = {id(each) for equation in jaxpr.eqns for each in equation.invars} | {
        *map(id, jaxpr.outvars)
    }
    return [name for name, each in zip(names, jaxpr.invars, strict=True) if id(each) in used]


def _moved(
    model: LandModel, cell: Any, state: Named, spread: StoreErrors, shared: float, shocks: Array
) -> Named:
    """An error is a share of the model's scale for the store, or else of the store itself."""
    drawn = {role: shocks[row] for row, role in enumerate(spread._fields)}
    for upper, lower in ("top", "shallow"), ("shallow", "deep"):
        drawn[lower] = shared * drawn[upper] + (1 - shared**2) ** 0.5 * drawn[lower]
    scales, moved = state | model.error_scales(cell), dict(state)
    for name, store in model.stores.items():
        if store.role in drawn:
            scale = 1 if store.role == "groundwater" else scales[name]
            moved[name] += getattr(spread, store.role) * scale * drawn[store.role]
    return moved


def _channel_moved(
    model: LandModel, state: Named, centre: Named, sizes: ErrorSizes, shocks: Array
) -> Named:
    """These errors are shares of the stores, so they grow with the flow and last as it does."""
    shares = {
        "groundwater": sizes.baseflow * shocks[StoreErrors._fields.index("groundwater")],
        "stream": sizes.stream * shocks[STREAM_SHOCK],
        "slow": sizes.slow * shocks[SLOW_SHOCK],
    }
    roles = {name: store.role for name, store in model.stores.items() if store.role in shares}
    return state | {k: state[k] + shares[v] * greater(centre[k], 0.0) for k, v in roles.items()}


def _in_range(model: LandModel, cell: Any, before: Named, proposal: Named) -> tuple[Named, Array]:
    """No store passes its floor or its capacity, beyond where the model had put it."""
    floors, capacities, after = model.floors(cell), model.capacities(cell), dict(before)
    for name in (name for name, store in model.stores.items() if store.role != "fixed"):
        after[name] = greater(proposal[name], lesser(before[name], floors.get(name, 0.0)))
        if name in capacities:
            after[name] = lesser(after[name], greater(before[name], capacities[name]))
    return after, water_gained(model, cell, before, after)
