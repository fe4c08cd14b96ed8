"""One task: one part of the cells through one window."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np

from awrax.base.periods import day_of_year
from awrax.engine.kernel import accelerator
from awrax.inputs.grids.packing import is_gap_marker
from awrax.jobs.assimilate.design import SPREAD, is_whole_month
from awrax.jobs.assimilate.parts import Part, Share
from awrax.jobs.assimilate.statistics import Sums
from awrax.settings.assimilation import Observation
from awrax_calibration.assimilation import cycle
from awrax_calibration.assimilation.interpolation import interpolated
from awrax_calibration.assimilation.rescaling import Rescaling
from awrax_calibration.assimilation.system import Observed, Weighted, Window
from awrax_kernels.routing.basin import Boundary


class Setup(NamedTuple):
    """What all tasks share."""

    method: cycle.Method
    sets: list[Observation]
    parameters: np.ndarray
    longest: int
    """The days that every window is padded to."""
    seed: int
    end: int
    """The day after the period's last."""


class Given(NamedTuple):
    """One set of observations, as `(days, sites)` in a part."""

    values: np.ndarray
    errors: np.ndarray | None
    rescaling: Rescaling


class Turn(NamedTuple):
    """One part's inputs for one window. Its cells are the last axis."""

    part: Part
    days: range
    places: np.ndarray
    """A lasting number for each cell, from which its shocks are drawn."""
    fields: np.ndarray
    sizes: np.ndarray
    forcing: list[np.ndarray]
    """For those days, and as many of the forecasts' as there is weather for."""
    given: list[Given]
    states: np.ndarray
    """`(runs, rows, cells)`: the open loop, the analysis, and then any other members."""
    fresh: np.ndarray
    """The cells that have no members yet."""
    boundary: Boundary | None
    """The whole network's, on the days of `forcing`."""


class Surveyed(NamedTuple):
    states: np.ndarray
    pairs: list[np.ndarray]
    """Each set's values as written, beside the open loop's."""
    flow: np.ndarray
    """`(days, outlets)`."""


class Cycled(NamedTuple):
    """All but `states` are cut to the part's own cells and sites, and to the window's days."""

    states: np.ndarray
    outputs: dict[str, np.ndarray]
    sums: list[Sums]
    costs: np.ndarray
    readings: list[tuple[np.ndarray, np.ndarray]]
    """Each set's valid values, and whether they were taken in."""
    open_loop: np.ndarray
    """At the end of the period, it runs on to the last day that is forecast."""
    background: np.ndarray
    forecasts: np.ndarray | None
    discharge: np.ndarray | None
    """`(days, segments)`."""


class _Screened(NamedTuple):
    offered: np.ndarray
    written: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    """NaN where a value cannot be weighed. It is then scored, but not taken in."""


def survey(setup: Setup, turn: Turn) -> Surveyed:
    """Run only the first of the states, with no assimilation."""
    part, days = turn.part, len(turn.days)
    with _prepared(setup, turn) as (block, _, screened):
        free = cycle.open_loop(setup.method, block, turn.states[0])
    pairs = [
        np.stack([own.written, modelled[:days]])[..., : sites.share.own]
        for own, modelled, sites in zip(screened, free.predicted, part.sets, strict=True)
    ]
    return Surveyed(free.state[np.newaxis], pairs, free.flow[:days, : part.outlets.share.own])


def analyse(setup: Setup, turn: Turn) -> Cycled:
    method, part, days = setup.method, turn.part, len(turn.days)
    with _prepared(setup, turn) as (block, seeds, screened):
        free = cycle.open_loop(method, block, turn.states[0])
        block = _guarded(block, turn, free)
        if method.is_filter:
            found = cycle.filtered(method, block, turn.states[1:], seeds, turn.fresh)
        else:
            found = cycle.four_d_var(method, block, turn.states[1:], seeds)
        forecasts = cycle.forecasts(method, block, found.starts) if method.horizon else None
        free_flow = free.flow[:days]
        if method.horizon and turn.days.stop == setup.end:
            starts = np.repeat(free.state[np.newaxis], setup.longest, axis=0)
            later = cycle.forecasts(method, block, starts)[days - 1, : len(turn.forcing[0]) - days]
            free_flow = np.vstack([free_flow, later])
    if part.river and part.river.catchments:
        found = _interpolated(setup, part, block.window.observed, free, found)

    def cut(values: Any, share: Share) -> Any:
        return jax.tree.map(lambda each: each[:days, ..., : share.own], values)

    sums, readings = [], []
    for settings, sites, given, *arrays in zip(
        setup.sets, part.sets, turn.given, screened, free.predicted, found.compared, strict=True
    ):
        own, modelled, compared = cut(arrays, sites.share)
        readings.append((own.values, compared.used))
        errors = given.rescaling.at(np.arange(sites.share.own)).weighed(
            own.values, own.errors, modelled
        )[1]
        if settings.withheld:
            compared = compared._replace(used=~np.isnan(own.values))
        sums.append(Sums.of(own.offered, own.values, errors, modelled, compared))
    if forecasts is not None:
        day = np.add.outer(np.arange(setup.longest), np.arange(1, method.horizon + 1))
        forecasts = np.where((day < len(turn.forcing[0]))[..., np.newaxis], forecasts, np.nan)
    discharge = found.means["discharge"][:days] if part.river else None
    outputs = found.means | {name + SPREAD: values for name, values in found.spreads.items()}
    return Cycled(
        np.vstack([[free.state], found.states]),
        cut(outputs, part.cells),
        sums,
        found.costs[:, : part.cells.own].sum(axis=1),
        readings,
        free_flow[:, : part.outlets.share.own],
        cut(found.background, part.outlets.share),
        cut(forecasts, part.outlets.share),
        discharge,
    )


def _interpolated(
    setup: Setup,
    part: Part,
    observed: tuple[Observed, ...],
    free: cycle.Free,
    found: cycle.Analysed,
) -> cycle.Analysed:
    """With the discharge between gauges, and so the analysis that is scored at each gauge."""
    assert part.river
    assert part.river.catchments
    daily = [n for n, on in enumerate(setup.method.routed) if on and setup.sets[n].average == "day"]
    places = {n: pairs for n in daily if (pairs := part.sets[n].footprints)}
    taken = [n for n in places if not setup.sets[n].withheld]
    if not taken:
        return found
    reaches = [reach for n in taken if (reach := part.sets[n].river_reach)]
    firsts = np.cumsum([0, *(len(places[n].site) for n in taken)])
    readings = (
        np.where(found.compared[n].used, observed[n].values, np.nan) / places[n].weight.clip(1e-30)
        for n in taken
    )
    discharge = interpolated(
        part.river.catchments, free.discharge, found.means["discharge"],
        np.hstack([places[n].cell for n in taken]), np.hstack(list(readings)),
        Weighted(
            np.vstack([each.index + first for each, first in zip(reaches, firsts, strict=False)]),
            np.vstack([each.weight for each in reaches]),
        ),
    )  # fmt: skip
    compared = list(found.compared)
    for n, (_, segment, depth) in places.items():
        compared[n] = compared[n]._replace(analysis=discharge[:, segment] * depth)
    return found._replace(means=found.means | {"discharge": discharge}, compared=tuple(compared))


@contextmanager
def _prepared(
    setup: Setup, turn: Turn
) -> Iterator[tuple[cycle.Block, cycle.Seeds, list[_Screened]]]:
    part, days, dtype = turn.part, turn.days, turn.states.dtype
    flows = dict(setup.method.gauged)
    screened = [
        _screened(settings, given, days, number in flows)
        for number, (settings, given) in enumerate(zip(setup.sets, turn.given, strict=True))
    ]

    def weather(rows: np.ndarray, last: int) -> tuple[Any, ...]:
        rows = np.minimum(rows, last)
        land = [each[rows] for each in turn.forcing], day_of_year(days.start + rows)
        if not (part.river and turn.boundary):
            return land
        measured, wanted = (each[rows] for each in turn.boundary)
        return *land, Boundary(measured[:, part.river.inlets], wanted[:, part.river.takers])

    rows = np.arange(setup.longest + setup.method.horizon)
    window = Window(
        weather(rows[: setup.longest], len(days) - 1),
        rows[: setup.longest] < len(days),
        _observed(setup, turn, screened),
        part.knots and Weighted(*part.knots[:2]),
    )
    block = cycle.Block(
        setup.parameters, turn.fields, window, turn.sizes,
        weather(rows[1:], len(turn.forcing[0]) - 1),
        part.outlets.footprints, part.outlets.share.numbers,
        part.river and part.river.channel,
    )  # fmt: skip
    block = jax.tree.map(lambda leaf: leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf, block)
    sites = tuple(each.share.numbers if each.footprints else turn.places for each in part.sets)
    knots = part.knots.ids if part.knots else turn.places
    with accelerator.turn(), jax.enable_x64(dtype == np.float64):
        yield block, cycle.Seeds((setup.seed, days.start), knots, sites, dtype), screened


def _guarded(block: cycle.Block, turn: Turn, free: cycle.Free) -> cycle.Block:
    observed = []
    for each, given, modelled in zip(
        block.window.observed, turn.given, free.predicted, strict=True
    ):
        weighed = given.rescaling.weighed(each.values, each.errors, modelled)
        values, errors = (own.astype(modelled.dtype) for own in weighed)
        observed.append(each._replace(values=values, errors=errors))
    return block._replace(window=block.window._replace(observed=tuple(observed)))


def _screened(settings: Observation, given: Given, days: range, is_flow: bool) -> _Screened:
    """Drop gaps and impossible values, put a month's on its last day, and rescale."""
    values, errors, rescaling = given
    offered = np.isfinite(values) & ~is_gap_marker(values)
    stated = (
        np.full(values.shape, settings.error)
        if errors is None
        else np.where(errors > 0, errors, np.nan)
    )
    low, high = settings.valid or (-np.inf, np.inf)
    good = offered & (values >= low) & (values <= high) & np.isfinite(stated)
    if is_flow and settings.rescale == "none":
        good &= values >= 0
    values, stated = (np.where(good, part, np.nan) for part in (values, stated))
    if settings.average == "month":
        last = (np.arange(len(days)) == len(days) - 1)[:, np.newaxis] & is_whole_month(days)
        count = np.where(good.any(axis=0), good.sum(axis=0), np.nan)
        values, stated = (
            np.where(last, np.nansum(part, axis=0) / count, np.nan) for part in (values, stated)
        )
        offered = last & offered.any(axis=0)
    if is_flow:  # the part that grows with the flow is added in the cycle, from the model's
        return _Screened(offered, values, rescaling.apply(values), stated * rescaling.scale)
    errors = np.hypot(stated, settings.relative_error * values) * rescaling.scale
    # An observation with no error at all, such as 10% of nothing, cannot be weighed.
    errors = np.where((errors > 0) | settings.withheld, errors, np.nan)
    return _Screened(offered, values, rescaling.apply(values), errors)


def _observed(setup: Setup, turn: Turn, screened: list[_Screened]) -> tuple[Observed, ...]:
    days, observed = len(turn.days), []
    for settings, sites, own in zip(setup.sets, turn.part.sets, screened, strict=True):
        taken = ~np.isnan(own.errors) & sites.share.is_real & (not settings.withheld)
        values, errors = (
            np.pad(
                np.where(taken, each, np.nan),
                ((0, setup.longest - days), (0, 0)),
                constant_values=np.nan,
            )
            for each in (own.values, own.errors)
        )
        monthly = settings.average == "month"
        share, keep = (
            np.full(setup.longest, v) for v in ((1 / days, 1.0) if monthly else (1.0, 0.0))
        )
        observed.append(
            Observed(
                values, errors, share, keep, sites.footprints, sites.reach, None, sites.river_reach
            )
        )
    return tuple(observed)
