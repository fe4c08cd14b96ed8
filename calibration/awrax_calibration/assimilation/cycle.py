"""One window for one block of cells: the open loop, and either method's analysis."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from awrax_calibration.assimilation import ensemble, forecasting, streamflow, variational
from awrax_calibration.assimilation.augmented import Augmentation
from awrax_calibration.assimilation.ensemble import Analysis, Compared
from awrax_calibration.assimilation.river import Channel, Routed, packed, routed_system
from awrax_calibration.assimilation.streamflow import Gauging
from awrax_calibration.assimilation.system import (
    Footprints,
    Observed,
    System,
    Window,
    at_sites,
    draw_shocks,
    key_of,
    over_footprints,
    plausible,
)
from awrax_calibration.assimilation.water_balance import (
    Errors,
    ErrorSizes,
    Estimate,
    shock_counts,
    water_balance_system,
    without_shocks,
)
from awrax_kernels._tuning import quickly_compiled
from awrax_kernels.backends.lane import Program
from awrax_kernels.core.cells import prepare_cells, started
from awrax_kernels.weather.sun import season

BACKGROUND_DRAWS = 8  # runs from which 4D-Var estimates the background's variance
_STARTING, _DAILY, _BACKGROUND, _PRIOR, _OBSERVATIONS, _ANALYSIS = range(6)  # streams of shocks


class Method(NamedTuple):
    """What is fixed at compile time."""

    program: Program
    errors: Errors
    extra: Augmentation
    limits: tuple[float, ...]
    """The background check of each set of observations."""
    is_filter: bool
    iterations: int
    relaxation: float
    gauged: tuple[tuple[int, float | None], ...] = ()
    """The number of each set of flows, and its relative error if that is stated."""
    horizon: int = 0
    """The longest lead of the forecasts, if any."""
    routed: tuple[bool, ...] = ()
    """With a river network, whether each set is of its gauges."""
    river_rows: int = 0
    river_steps: int = 0
    analysis: Analysis | None = None


class Block(NamedTuple):
    """Some cells' inputs.

    The window's days are the forcing's arrays, the day of the year, and any river's `Boundary`.
    """

    parameters: Any
    fields: Any
    window: Window
    sizes: Any
    """`(sizes, cells)`, in the order of `ErrorSizes`."""
    later: Any
    """As the window's days, from its second to the last that is forecast."""
    outlets: Footprints | None
    """Where flow is forecast. By default in each cell."""
    outlet_numbers: Any
    channel: Channel | None = None
    """With one, the footprints of outlets and of routed sets are of its segments."""


class Seeds(NamedTuple):
    """What a window's shocks are drawn from."""

    words: tuple[int, ...]
    knots: np.ndarray
    sites: tuple[np.ndarray, ...]
    dtype: np.dtype

    def draw(
        self, stream: tuple[int, ...], shape: tuple[int, ...], ids: np.ndarray | None = None
    ) -> Array:
        ids = self.knots if ids is None else ids
        shocks = draw_shocks(self.of(*stream), ids, prod(shape), self.dtype)
        return shocks.reshape(*shape, len(ids))

    def of(self, *stream: int) -> np.ndarray:
        return np.array([*self.words, *stream], np.int64).astype(np.uint32)


class Free(NamedTuple):
    """A run with no assimilation."""

    state: Any
    predicted: tuple[Any, ...]
    flow: Any
    """`(days, outlets)`."""
    discharge: Any
    """`(days, segments)`, with a river."""


class Analysed(NamedTuple):
    """States are `(members, rows, cells)`: the stores, NaN for the default, then rain's bias,
    any river's water, and the rows of `Method.extra`. The first is the analysis.
    """

    states: Any
    means: dict[str, Any]
    spreads: dict[str, Any]
    compared: tuple[Compared, ...]
    costs: Any
    """4D-Var's, before and after: `(2, cells)`, or `(2, 1)` where cells are solved together."""
    starts: Any
    """`(days, rows, cells)`: each day's last estimate that owes nothing to later days."""
    background: Any
    """`(days, outlets)`: the flow, before that day's observations."""


def open_loop(method: Method, block: Block, state: np.ndarray) -> Free:
    """The run from `(rows, cells)`."""
    return jax.device_get(_compiled(_free, method)(block, state))


def forecasts(method: Method, block: Block, starts: np.ndarray) -> np.ndarray:
    """`(days, horizon, outlets)`: the flow that follows from `Analysed.starts`."""
    return np.asarray(_compiled(_issue, method)(block, starts))


def filtered(
    method: Method, block: Block, states: np.ndarray, seeds: Seeds, fresh: np.ndarray
) -> Analysed:
    """The ensemble Kalman filter. For cells that are `fresh`, it first draws its members."""
    (starting, daily), members = shock_counts(method.errors), len(states) - 1
    if fresh.any():
        shocks = seeds.draw((_STARTING,), (members, starting))
        states = np.where(fresh, _compiled(_disturbed, method)(block, states[0], shocks), states)
    shocks = seeds.draw((_DAILY,), (len(block.window.live), members, daily))
    return jax.device_get(_compiled(_filter, method)(block, states, shocks, seeds.of(_ANALYSIS)))


def four_d_var(method: Method, block: Block, states: np.ndarray, seeds: Seeds) -> Analysed:
    """The first member is the analysis. Any others, with perturbed priors and observations, give
    its spread."""
    run, window = partial(_compiled(_forecast, method), block), block.window
    shape = (_control_count(method, block),)
    zeros = np.zeros((*shape, len(seeds.knots)), seeds.dtype)
    background = jax.device_get(run(states[0], zeros))
    draws = [
        run(states[0], seeds.draw((_BACKGROUND, n), shape)).predicted
        for n in range(BACKGROUND_DRAWS)
    ]
    sets = _with_gauging(method, block)
    screened = [
        _screened(each, mean, np.array(own), limit)
        for each, mean, limit, *own in zip(
            sets, background.predicted, method.limits, *draws, strict=True
        )
    ]

    minima, runs = [], []
    for member, state in enumerate(states):
        observed = []
        for number, (each, *_) in enumerate(screened):
            shocks = member and seeds.draw(
                (_OBSERVATIONS, member, number), each.values.shape[:1], seeds.sites[number]
            )
            noise = each.errors * shocks
            if each.gauging:
                noise /= streamflow.slope(each.values, each.gauging.power)
            observed.append(each._replace(values=each.values + noise, gauging=None))
        own = block._replace(window=window._replace(observed=tuple(observed)))
        prior = seeds.draw((_PRIOR, member), shape) if member else zeros
        minima.append(_compiled(_analyse, method)(own, state, prior))
        runs.append(jax.device_get(run(state, minima[-1].controls)))

    outputs = runs[0].outputs
    spreads = {k: np.std([r.outputs[k] for r in runs], axis=0, ddof=1) for k in outputs if runs[1:]}
    compared = tuple(
        Compared(mean, variance, analysis, used)
        for mean, analysis, (_, variance, used) in zip(
            background.predicted, runs[0].predicted, screened, strict=True
        )
    )
    # Before its last day, a window's analysis has seen the future. Forecasts cannot start there.
    is_last = np.arange(len(window.live)) == np.sum(window.live) - 1
    return Analysed(
        np.stack([each.state for each in runs]),
        outputs,
        spreads,
        compared,
        np.array([minima[0].first_cost, minima[0].last_cost]),
        np.where(is_last[:, np.newaxis, np.newaxis], runs[0].states, background.states),
        np.asarray(_at_outlets(block, jax.tree.map(jnp.asarray, background.outputs))),
    )


def _screened(
    observed: Observed, background: np.ndarray, draws: np.ndarray, limit: float
) -> tuple[Observed, np.ndarray, Any]:
    """A set as 4D-Var's cost takes it, the background's variance, and which values are used."""
    variance, errors = np.mean((draws - background) ** 2, axis=0), observed.errors
    if gauging := observed.gauging:
        used = streamflow.possible(observed.values, draws.max(axis=0))
        relative = streamflow.relative_part(background, gauging)
        variance = np.asarray(variance + relative**2)
        errors = jnp.hypot(errors, relative) * streamflow.slope(background, gauging.power)
        flow, centre, members = (
            streamflow.transformed(each, gauging.power)
            for each in (observed.values, background, draws)
        )
        # As in the filter, a flood pulls no harder than one at the limit.
        most = limit * jnp.sqrt(((members - centre) ** 2).mean(axis=0) + errors**2)
        errors = np.asarray(errors * jnp.sqrt(jnp.maximum(abs(flow - centre) / most, 1)))
    else:
        used = plausible(observed.values - background, variance + errors**2, limit)
    values = np.where(used, observed.values, np.nan)
    return observed._replace(values=values, errors=errors), variance, np.asarray(used)


def _control_count(method: Method, block: Block) -> int:
    starting, daily = shock_counts(method.errors)
    return starting + daily * len(block.window.live)


@cache
def _compiled(function: Callable[..., Any], method: Method) -> Callable[..., Any]:
    return quickly_compiled(partial(function, method))


class _Opened(NamedTuple):
    system: System
    calm: System
    """With no shocks."""
    window: Window
    later: Any
    estimate: Callable[[Array], Any]
    rows: Callable[[Any], Array]
    """From a state to `(..., rows, cells)`, which `estimate` undoes."""


def _opened(method: Method, block: Block) -> _Opened:
    program, extra, sizes = method.program, method.extra, ErrorSizes._make(block.sizes)
    model = replace(program.model, varies=True) if extra.parameters else program.model
    names, channel, width = model.stores, block.channel, block.fields.shape[-1]
    cells = prepare_cells(model, program.values(block.parameters, block.fields), width)

    def system(errors: Errors) -> System:
        land = water_balance_system(model, cells, errors, program.outputs, extra, sizes)
        if channel is None:
            return land
        size = sizes.stream if errors.channel and errors.daily else None
        return routed_system(land, channel, method.river_steps, method.routed, size)

    def estimate(rows: Array) -> Any:
        own = dict(zip(extra.first, rows[len(rows) - len(extra.first) :], strict=True))
        land = Estimate(started(model, cells, program.split(rows)[0]), rows[len(names)], own)
        return Routed(land, rows[len(names) + 1 :].ravel()[channel.slots]) if channel else land

    def as_rows(state: Any) -> Array:
        stores, bias, own = state.land if channel else state
        land = jnp.stack([*(stores[name] for name in names), bias], axis=-2)
        if channel:
            river = packed(channel, state.storage, method.river_rows, width)
        else:
            river = jnp.zeros((*land.shape[:-2], method.river_rows, width), land.dtype)
        return jnp.concatenate([land, river, *(own[k][..., None, :] for k in extra.first)], -2)

    def days(forcing: Any, day_of_year: Array, *boundary: Any) -> tuple[Any, ...]:
        weather = dict(zip(program.forcing, forcing, strict=True))
        return weather, season(day_of_year, model.meteorology, block.fields.dtype), *boundary

    window = block.window._replace(
        days=days(*block.window.days), observed=_with_gauging(method, block)
    )
    systems = system(method.errors), system(without_shocks(method.errors))
    return _Opened(*systems, window, days(*block.later), estimate, as_rows)


def _with_gauging(method: Method, block: Block) -> tuple[Observed, ...]:
    """A gauge takes the mean of its cells' settings."""
    sets, sizes = list(block.window.observed), ErrorSizes._make(block.sizes)
    for number, stated in method.gauged:
        own = jnp.stack([sizes.gauge, sizes.power, jnp.ones_like(sizes.power)])
        if block.channel and method.routed[number]:
            own = own[:, block.channel.basin.home]
        sums = at_sites(own, sets[number])
        relative, power, whole = jnp.where(sums > 0, sums, 1)  # a site that is padding has none
        gauging = Gauging(relative / whole if stated is None else stated, power / whole)
        sets[number] = sets[number]._replace(gauging=gauging)
    return tuple(sets)


def _at_outlets(block: Block, outputs: dict[str, Array]) -> Array:
    """The flow that no reading of the same day has touched."""
    name = next(each for each in ("background_discharge", "discharge", "qtot") if each in outputs)
    return over_footprints(outputs[name], block.outlets, len(block.outlet_numbers))


def _rain(method: Method, window: Window, states: Any) -> dict[str, Array]:
    """Where rain is estimated, its outputs from the state at the end of each day."""
    if not method.extra.rain_days:
        return {}
    given, land = window.days[0]["precip"], getattr(states, "land", states)
    multiplier = jnp.where(given > 0, method.extra.rain_multipliers(land.rows, window.live), 1)
    return {"rain_multiplier": multiplier, "rain_estimate": multiplier * given}


def _free(method: Method, block: Block, state: Array) -> Free:
    _, calm, window, _, estimate, rows = _opened(method, block)
    run = variational.forecast(calm, window._replace(knots=None), estimate(state), state[:0])
    flow = _at_outlets(block, run.outputs)
    return Free(rows(run.state), run.predicted, flow, run.outputs.get("discharge"))


def _issue(method: Method, block: Block, starts: Array) -> Array:
    _, calm, _, later, estimate, _ = _opened(method, block)
    issued = forecasting.issue(calm, jax.vmap(estimate)(starts), later, method.horizon)
    return _at_outlets(block, issued)


def _forecast(
    method: Method, block: Block, state: Array, controls: Array
) -> variational.Trajectory:
    system, _, window, _, estimate, rows = _opened(method, block)
    run = variational.forecast(system, window, estimate(state), controls)
    run.outputs.update(_rain(method, window, run.states))
    return run._replace(state=rows(run.state), states=rows(run.states))


def _analyse(method: Method, block: Block, state: Array, prior: Array) -> variational.Minimum:
    system, _, window, _, estimate, _ = _opened(method, block)
    return variational.analyse(system, window, estimate(state), prior, method.iterations)


def _disturbed(method: Method, block: Block, state: Array, shocks: Array) -> Array:
    system, _, window, _, estimate, rows = _opened(method, block)
    members, _ = ensemble.disturbed(system, window, centre := estimate(state), shocks)
    return jnp.concatenate([rows(centre)[jnp.newaxis], rows(members)])


def _filter(method: Method, block: Block, states: Array, shocks: Array, seed: Array) -> Analysed:
    system, _, window, _, estimate, rows = _opened(method, block)
    members, centre = jax.vmap(estimate)(states[1:]), estimate(states[0])
    key = key_of(seed) if method.analysis or method.extra.anomalies else None
    found = ensemble.run_filter(
        system, window, members, shocks, method.limits, method.relaxation, centre,
        analysis=method.analysis, key=key,
    )  # fmt: skip
    starts = rows(found.centres)
    return Analysed(
        jnp.concatenate([rows(found.centre)[jnp.newaxis], rows(found.states)]),
        found.means | _rain(method, window, found.centres),
        found.spreads,
        found.compared,
        jnp.zeros((2, 1)),
        starts,
        _at_outlets(block, found.means),
    )
