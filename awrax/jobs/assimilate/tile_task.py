"""One task: one tile through one window, and into the store."""

from collections import Counter
from typing import Any, NamedTuple

import jax
import numpy as np

from awrax.base.periods import day_of_year
from awrax.engine.reading import Piece, assemble
from awrax.engine.tile_task import Epoch, TileInputs, group_fields, tile_weather, write_tile
from awrax.engine.tiles import Tile
from awrax.engine.weather import NeedsClimatology
from awrax.inputs.tables.numbers import is_gap_marker
from awrax.jobs.assimilate.statistics import Sums
from awrax.settings.assimilation import Observation
from awrax_calibration.assimilation import cycle
from awrax_calibration.assimilation.rescaling import Rescaling
from awrax_calibration.assimilation.system import Footprints, Observed, Weighted, Window

SPREAD = "_spread"


class TileSet(NamedTuple):
    """One set of observations, for one tile."""

    settings: Observation
    sources: tuple[str, ...]
    """The names of the pieces that hold its values and errors, where it is streamed."""
    sites: np.ndarray
    """A lasting number for each, from which its perturbations are drawn."""
    rescaling: Rescaling
    footprints: Footprints | None
    reach: Weighted | None


class TileSetup(NamedTuple):
    """What a tile needs in every window, beside its `TileInputs`."""

    method: cycle.Method
    sets: list[TileSet]
    knots: Weighted | None
    width: int
    """Of a block of cells. Where cells share anything, one block holds them all."""
    longest: int
    """The days that every window is padded to."""
    seed: int
    parts: list[Tile]
    """The tiles of the output that it holds, with their cells numbered within it."""


class Turn(NamedTuple):
    """What differs from one window to the next."""

    epoch: Epoch
    states: np.ndarray
    """`(1 + members, rows, cells)`: the open loop, and then the members."""
    totals: np.ndarray
    """`(outputs, cells)`, of the period that is open."""
    held: list[list[np.ndarray]]
    """For each set that is not streamed, its `(days, sites)` values and perhaps errors."""
    is_first: bool


class Surveyed(NamedTuple):
    """The open loop alone, and each set's values as written beside the open loop's."""

    states: np.ndarray
    pairs: list[np.ndarray]


class Cycled(NamedTuple):
    states: np.ndarray
    totals: np.ndarray
    sums: list[Sums]
    costs: np.ndarray
    repairs: Counter[str]


class _Screened(NamedTuple):
    offered: np.ndarray
    written: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    """NaN where a value cannot be weighed. It is then scored, but not taken in."""


def cycle_tile(
    turn: Turn,
    inputs: TileInputs,
    setup: TileSetup,
    climatology: dict[str, np.ndarray | None],
    *pieces: Piece,
) -> Surveyed | Cycled | NeedsClimatology:
    """Analyse a window. With no writer, only run the open loop."""
    epoch, method, dtype = turn.epoch, setup.method, turn.states.dtype
    days, cells = epoch.days, len(inputs.tile.cells)
    if isinstance(found := tile_weather(days, inputs, climatology, *pieces), NeedsClimatology):
        return found
    screened = []
    for each, held in zip(setup.sets, turn.held, strict=True):
        read = ([piece for piece in pieces if piece.name == name] for name in each.sources)
        screened.append(
            _screened(each, days, *held, *(assemble(p, days, 1, cells, dtype)[:, 0] for p in read))
        )

    fields, forcing = group_fields(inputs, range(1))[:, 0], [v[:, 0] for v in found.values.values()]
    results = []
    with jax.enable_x64(dtype == np.float64):
        for first in range(0, cells, setup.width):
            lanes = np.minimum(np.arange(first, first + setup.width), cells - 1)
            window = _window(setup, days, [each[:, lanes] for each in forcing], screened, lanes)
            block = jax.device_put(
                cycle.Block(inputs.shared, inputs.percentiles, fields[:, lanes], window)
            )
            knots = (
                inputs.domain.places[lanes]
                if setup.knots is None
                else np.arange(setup.knots.index.max() + 1)
            )
            sites = tuple(
                each.sites if each.footprints else each.sites[lanes] for each in setup.sets
            )
            seeds, states = (
                cycle.Seeds((setup.seed, days.start), knots, sites, dtype),
                turn.states[..., lanes],
            )
            free = cycle.open_loop(method, block, states[0], len(knots))
            if not epoch.writer:
                analysed = None
            elif method.is_filter:
                analysed = cycle.filtered(method, block, states[1:], seeds, turn.is_first)
            else:
                analysed = cycle.four_d_var(
                    method, block._replace(window=window), states[1:], seeds
                )
            results.append((free.state, free.predicted, analysed))

    def joined(*parts: np.ndarray) -> np.ndarray:
        # A block of exactly the tile's cells may have more sites than cells.
        return parts[0] if setup.width == cells else np.concatenate(parts, axis=-1)[..., :cells]

    free_state, free_values, analysed = jax.tree.map(joined, *results)
    free_values = [each[: len(days)] for each in free_values]
    if analysed is None:
        pairs = [
            np.stack([own.written, modelled])
            for own, modelled in zip(screened, free_values, strict=True)
        ]
        return Surveyed(free_state[np.newaxis], pairs)

    sums = []
    for each, own, modelled, compared in zip(
        setup.sets, screened, free_values, analysed.compared, strict=True
    ):
        compared = compared._make(values[: len(days)] for values in compared)
        if each.settings.withheld:
            compared = compared._replace(used=~np.isnan(own.values))
        sums.append(Sums.of(own.offered, own.values, own.errors, modelled, compared))
    outputs = analysed.means | {name + SPREAD: values for name, values in analysed.spreads.items()}
    totals = _write(
        turn, setup.parts, np.stack([outputs[name][: len(days)] for name in epoch.program.outputs])
    )
    return Cycled(
        np.vstack([[free_state], analysed.states]),
        totals,
        sums,
        analysed.costs.sum(axis=1),
        found.repairs,
    )


def _screened(
    each: TileSet, days: range, values: np.ndarray, errors: np.ndarray | None = None
) -> _Screened:
    """Drop gaps and impossible values, put a month's on its last day, and rescale."""
    settings = each.settings
    offered = np.isfinite(values) & ~is_gap_marker(values)
    stated = (
        np.full(values.shape, settings.error)
        if errors is None
        else np.where(errors > 0, errors, np.nan)
    )
    low, high = settings.valid or (-np.inf, np.inf)
    good = offered & (values >= low) & (values <= high) & np.isfinite(stated)
    values, stated = (np.where(good, part, np.nan) for part in (values, stated))
    if settings.average == "month":
        last = (np.arange(len(days)) == len(days) - 1)[:, np.newaxis] & _is_whole_month(days)
        count = np.where(good.any(axis=0), good.sum(axis=0), np.nan)
        values, stated = (
            np.where(last, np.nansum(part, axis=0) / count, np.nan) for part in (values, stated)
        )
        offered = last & offered.any(axis=0)
    errors = np.hypot(stated, settings.relative_error * values) * each.rescaling.scale
    # An observation with no error at all, such as 10% of no flow, cannot be weighed.
    errors = np.where((errors > 0) | settings.withheld, errors, np.nan)
    return _Screened(offered, values, each.rescaling.apply(values), errors)


def _is_whole_month(days: range) -> bool:
    edges = np.array([days.start, days.stop]).astype("datetime64[D]")
    return bool((edges.astype("datetime64[M]") == edges).all())


def _window(
    setup: TileSetup,
    days: range,
    forcing: list[np.ndarray],
    screened: list[_Screened],
    lanes: np.ndarray,
) -> Window:
    dtype, live = forcing[0].dtype, np.arange(setup.longest) < len(days)
    rows = np.minimum(np.arange(setup.longest), len(days) - 1)
    observed = []
    for each, own in zip(setup.sets, screened, strict=True):
        sites: Any = slice(None) if each.footprints else lanes
        taken = live[:, np.newaxis] & (not each.settings.withheld)
        taken = taken & ~np.isnan(own.errors[rows][:, sites])
        values, errors = (
            np.where(taken, part[rows][:, sites], np.nan) for part in (own.values, own.errors)
        )
        monthly = each.settings.average == "month"
        share, keep = (
            np.full(setup.longest, 1 / len(days) if monthly else 1.0),
            np.full(setup.longest, float(monthly)),
        )
        observed.append(Observed(values, errors, share, keep, each.footprints, each.reach))
    window = Window(
        ([each[rows] for each in forcing], day_of_year(np.array(days))[rows]),
        live,
        tuple(observed),
        setup.knots,
    )
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf, window)


def _write(turn: Turn, parts: list[Tile], daily: np.ndarray) -> np.ndarray:
    """Store the periods that `(outputs, days, cells)` finishes. Return the last one's totals."""
    period = turn.epoch.period
    totals = np.add.reduceat(daily, np.flatnonzero(np.diff(period[1:], prepend=-1)), axis=1)
    if period[0] == period[1]:
        totals[:, 0] += turn.totals
    for part in parts:
        write_tile(turn.epoch, part, range(1), totals[..., part.cells])
    return totals[:, -1]
