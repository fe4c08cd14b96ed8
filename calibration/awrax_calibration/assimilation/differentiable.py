"""The public assimilation cycle: arrays in, forecasts out, under `jit` and `grad`."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from awrax_calibration.assimilation import ensemble, forecasting
from awrax_calibration.assimilation.augmented import Augmentation
from awrax_calibration.assimilation.operators import KINDS
from awrax_calibration.assimilation.streamflow import STRONGEST_PULL, Gauging
from awrax_calibration.assimilation.system import Observed, Window
from awrax_calibration.assimilation.water_balance import (
    Errors,
    ErrorSizes,
    Estimate,
    StoreErrors,
    shock_counts,
    water_balance_system,
    without_shocks,
)
from awrax_kernels.core.arguments import Values, as_arrays, require_shapes
from awrax_kernels.core.model import LandModel
from awrax_kernels.models import model_for
from awrax_kernels.simulation import checked, with_daily_parameters

Stores = dict[str, Array]
RELAXATION, LAYER_CORRELATION = 0.2, 0.5
# Only which parts are on is read from this. The members start alike, and spread in days.
_DAILY_ERRORS = Errors(StoreErrors(0, 0, 0, 0, 0, 0), LAYER_CORRELATION, 0, 1, 1, 1, True)


class Cycle(NamedTuple):
    """What `forecast_cycle` returns."""

    forecasts: Array
    """Flow in mm/d, over `(lead, days, cells)`. `[k - 1, t]` is for day `t`, and was issued at the
    end of day `t - k`. The first `k` days of lead `k` come from the starting state."""
    analysis: Stores
    """The stores at the end of each day, each `(days, cells)`."""


def forecast_cycle(
    parameters: Values,
    landscape: Values,
    forcing: Values,
    day_of_year: ArrayLike,
    streamflow: ArrayLike,
    *,
    errors: ErrorSizes | None = None,
    gain: Callable[[Stores, Stores, Array], Stores] | None = None,
    horizon: int = 1,
    members: int = 16,
    seed: int | Array = 0,
    state: Values | None = None,
    physics: str | LandModel = "v5",
    options: Collection[str] = (),
    networks: Mapping[str, Any] | None = None,
) -> Cycle:
    """Assimilate each cell's flow day by day, and issue a forecast from every analysis.

    This is the filter of `awrax assimilate`. It is differentiable in `errors`, in whatever `gain`
    closes over, and in the model's inputs. Arguments not listed here are those of `simulate`.

    Args:
        streamflow: `(days, cells)` in mm/d, with NaN for gaps.
        errors: By default `ErrorSizes()`.
        gain: Your own update, as `gain(increments, stores, innovation)`. It is given the filter's
            increments and the background's stores by name, and the observed less the background
            flow in transformed space, which is 0 in a gap. It returns those increments that it
            changes. The stores are then kept within their ranges.
        horizon: The longest lead, in days.
        members: Of the ensemble.
        seed: For the perturbations.
    """
    if horizon < 1 or members < 2:
        raise ValueError(f"{horizon=} and {members=}; expected at least 1 and 2")
    model = model_for(physics, options, forcing, False).with_networks(networks or {})
    model, parameters, forcing = with_daily_parameters(model, parameters, forcing)
    inputs = checked(model, parameters, landscape, forcing, day_of_year, state, (), False)
    (cells, stores), today = inputs.prepared(model), (inputs.forcing, inputs.seasons)
    (days, count), dtype = jnp.shape(forcing["precip"]), cells.latitude.sin.dtype
    require_shapes({"streamflow": (flow := jnp.asarray(streamflow, dtype))}, (days, count))
    sizes = ErrorSizes(**as_arrays((errors or ErrorSizes())._asdict(), dtype))
    require_shapes(sizes._asdict(), (), (count,))
    start = Estimate(stores, jnp.zeros(count, dtype), {})

    def revise(centre: Estimate, proposal: Estimate, innovations: tuple[Array, ...]) -> Estimate:
        assert gain
        before, after = centre.stores, dict(proposal.stores)
        changed = gain({name: after[name] - before[name] for name in before}, before, *innovations)
        after |= {name: before[name] + increment for name, increment in changed.items()}
        return proposal._replace(stores=after)

    ones, gauging = jnp.ones(days, dtype), Gauging(sizes.gauge, sizes.power)
    flow = jnp.where(flow >= 0, flow, jnp.nan)
    observed = Observed(flow, jnp.zeros_like(flow), ones, 0 * ones, None, None, gauging)
    window = Window(today, ones > 0, (observed,), None)
    gauges = Augmentation((KINDS["streamflow"].operator,))
    system = water_balance_system(model, cells, _DAILY_ERRORS, (), gauges, sizes)
    starting, daily = shock_counts(_DAILY_ERRORS)
    keys = jax.random.split(jax.random.key(seed))
    first = jax.random.normal(keys[0], (members, starting, count), dtype)
    shocks = jax.random.normal(keys[1], (days, members, daily, count), dtype)
    found = ensemble.run_filter(
        system, window, ensemble.disturbed(system, window, start, first)[0], shocks,
        (STRONGEST_PULL,), RELAXATION, start, gain and revise,
    )  # fmt: skip

    calm = water_balance_system(
        model, cells, without_shocks(_DAILY_ERRORS), ("qtot",), Augmentation(())
    )
    starts = jax.tree.map(lambda a, b: jnp.vstack([a, b[:-1]]), start, found.centres)
    later = jax.tree.map(lambda each: each[jnp.arange(days + horizon).clip(max=days - 1)], today)
    issued = forecasting.issue(calm, starts, later, horizon)["qtot"]
    by_lead = [jnp.concatenate([issued[0, :k], issued[:, k]])[:days] for k in range(horizon)]
    return Cycle(jnp.stack(by_lead), {name: found.centres.stores[name] for name in model.stores})
