"""The public assimilation cycle: arrays in, forecasts out, under `jit` and `grad`."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from awrax_calibration.assimilation import ensemble, forecasting, operators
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
from awrax_kernels.awral.arguments import Values, as_arrays, float_type, pick, require_shapes
from awrax_kernels.awral.atmosphere import Weather
from awrax_kernels.awral.simulation import _cells, _switches
from awrax_kernels.awral.state import default_state, named_state, or_default, state_from_names
from awrax_kernels.awral.sun import season
from awrax_kernels.awral.variables import has_daily_wind, needs_elevation, required_landscape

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
    physics: str = "v5",
    options: Collection[str] = (),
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
    switches, dtype = _switches(physics, options, forcing, False), float_type(forcing)
    weather, flow = as_arrays(forcing, dtype), jnp.asarray(streamflow, dtype)
    days, count = shape = weather["precip"].shape
    require_shapes(weather | {"streamflow": flow}, shape)
    require_shapes({"day_of_year": jnp.asarray(day_of_year)}, shape[:1])
    sizes = ErrorSizes(**as_arrays((errors or ErrorSizes())._asdict(), dtype))
    require_shapes(sizes._asdict(), (), (count,))

    names = required_landscape(switches, has_daily_wind(forcing))
    names += ["elevation"] * ("elevation" in landscape and needs_elevation(switches, ()))
    cells = _cells(parameters, pick("landscape", landscape, names), count, switches, dtype)
    stores = default_state(cells, switches)
    if state is not None:
        given = pick("state", {"f_tree": jnp.nan, **state}, named_state(stores, switches))
        stores = or_default(state_from_names(as_arrays(given, dtype)), cells, switches)
    start = Estimate(stores, jnp.zeros(count, dtype))

    def revise(centre: Estimate, proposal: Estimate, innovations: tuple[Array, ...]) -> Estimate:
        assert gain
        before, after = (named_state(each.stores, switches) for each in (centre, proposal))
        changed = gain({name: after[name] - before[name] for name in before}, before, *innovations)
        after |= {name: before[name] + increment for name, increment in changed.items()}
        return proposal._replace(stores=state_from_names(after))

    ones, gauging = jnp.ones(days, dtype), Gauging(sizes.gauge, sizes.power)
    flow = jnp.where(flow >= 0, flow, jnp.nan)
    observed = Observed(flow, jnp.zeros_like(flow), ones, 0 * ones, None, None, gauging)
    today = Weather(**weather), season(day_of_year, switches, dtype)
    window = Window(today, ones > 0, (observed,), None)
    system = water_balance_system(
        cells, switches, _DAILY_ERRORS, (), (operators.streamflow,), sizes
    )
    starting, daily = shock_counts(_DAILY_ERRORS)
    keys = jax.random.split(jax.random.key(seed))
    first = jax.random.normal(keys[0], (members, starting, count), dtype)
    shocks = jax.random.normal(keys[1], (days, members, daily, count), dtype)
    found = ensemble.run_filter(
        system, window, ensemble.disturbed(system, window, start, first)[0], shocks,
        (STRONGEST_PULL,), RELAXATION, start, gain and revise,
    )  # fmt: skip

    calm = water_balance_system(cells, switches, without_shocks(_DAILY_ERRORS), ("qtot",), ())
    eves = jax.tree.map(lambda a, b: jnp.vstack([a, b[:-1]]), start, found.centres)
    later = jax.tree.map(lambda each: each[jnp.arange(days + horizon).clip(max=days - 1)], today)
    issued = forecasting.issue(calm, eves, later, horizon)["qtot"]
    by_lead = [jnp.concatenate([issued[0, :k], issued[:, k]])[:days] for k in range(horizon)]
    return Cycle(jnp.stack(by_lead), named_state(found.centres.stores, switches))
