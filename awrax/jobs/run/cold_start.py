"""Warn where a run with no spin-up owes much of its flow to the default starting stores.

A few cells' weather is kept as the run reads it. Afterwards those cells are run again, with and
without a spin-up, and the two flows are compared.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from awrax.base.errors import AwraxError
from awrax.base.periods import Periods
from awrax.base.progress import log
from awrax.engine.kernel.calls import CallShape, Lanes, call_shape
from awrax.engine.kernel.own_days import advance_own_days
from awrax.engine.plan import Plan
from awrax.engine.reading import Piece
from awrax.engine.scheduler import Graph, Scheduler
from awrax.engine.tile_task import TileInputs, group_fields, program_for, tile_inputs, tile_weather
from awrax.engine.tiles import Tile
from awrax.engine.weather import NeedsClimatology
from awrax.inputs.job import Job
from awrax.inputs.weather.own_days import Spans, hull, spans_of
from awrax.store.checkpoint import Checkpoint
from awrax_kernels.backends.lane import Program

SAMPLE_CELLS = 64
TRIAL_YEARS = 7
MOST_REPEATS = 20  # of a record that is only days long
STRETCH_DAYS = 4096  # bounds the memory of the trial's outputs
WORRYING_SHARE = 0.25  # of a cell's flow
WORRYING_FLOW = 1.0  # mm
_OF_THE_WEATHER = {"precip", "e0"}


def starts_cold(job: Job, checkpoint: Checkpoint) -> bool:
    """Whether a run is about to begin from the default stores, and has outputs that they sway."""
    settings = job.config.settings
    warm = job.state or settings.spinup.years or settings.spinup.equilibrium
    swayed = set(settings.output.variables) - _OF_THE_WEATHER
    return not warm and bool(swayed) and checkpoint.next_day == job.days.start


class ColdStart:
    """Keeps the first member's weather for a sample of the cells, as a stream reads it."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._program = plan, program_for(plan.job)
        size = plan.job.domain.size
        spread = np.linspace(0, size - 1, min(size, SAMPLE_CELLS)).round()
        columns = (np.flatnonzero(np.isin(tile.cells, spread)) for tile in plan.tiles)
        self._columns = {number: each for number, each in enumerate(columns) if len(each)}
        self._cells = {n: plan.tiles[n].cells[each] for n, each in self._columns.items()}
        self._samples = {
            n: _inputs_of(plan.job, self._program, cells) for n, cells in self._cells.items()
        }
        self._weather: list[np.ndarray] = []

    def calls(self, days: range) -> list[tuple[int, tuple[Any, ...]]]:
        return [(n, (_sample_weather, days, self._samples[n], v)) for n, v in self._columns.items()]

    def take(self, results: list[np.ndarray]) -> None:
        self._weather.append(np.concatenate(results, axis=-1))

    def warn_of_borrowed_flow(self, scheduler: Scheduler) -> None:
        """Call this when the whole period has been run."""
        job, program = self._plan.job, self._program
        if "qtot" not in program.outputs or job.lateral:  # or else it is compiled already
            program = program_for(_for_flow_alone(job))
        cells = np.concatenate(list(self._cells.values()))
        series = len(program.forcing) + len(program.outputs)
        call = call_shape(self._plan.machine, len(cells), series, job.dtype.itemsize)
        periods = Periods("daily", job.days, job.calendar)
        if program.totals:
            periods = Periods(job.config.settings.output.frequency, job.days, job.calendar)
        graph, weather = Graph(), np.concatenate(self._weather, axis=1)
        trial = graph.add(_flows, program, call, periods, _inputs_of(job, program, cells), weather)
        ((cold, warm),) = scheduler.compute(graph, [trial])

        swollen = cold - warm > np.maximum(WORRYING_SHARE * cold, WORRYING_FLOW)
        if not swollen.any():
            return
        sampled = " sampled" * (len(cells) < job.domain.size)
        kind = "catchments" if "catchment" in job.domain.dims else "cells"
        where = f" in {swollen.sum()} of {len(cells)}{sampled} {kind}" * (len(cells) > 1)
        log.warning(
            "the default starting stores supply much of the flow%s: %.1f mm over the run, against "
            "about %.1f mm after a spin-up; set spinup.years = %d or more (it needs a whole year "
            "of forcing), or start from inputs.state",
            where, cold[swollen].mean(), warm[swollen].mean(), TRIAL_YEARS,
        )  # fmt: skip


def _for_flow_alone(job: Job) -> Job:
    """Its cells exchange no groundwater, since a sample has no neighbours."""
    config = job.config.with_values("output", variables=["qtot"], frequency="daily")
    return replace(job, config=config, lateral=None)


def _inputs_of(job: Job, program: Program, cells: np.ndarray) -> TileInputs:
    return tile_inputs(job, program, Tile((), cells, np.arange(len(cells))))


def _sample_weather(
    days: range,
    inputs: TileInputs,
    columns: np.ndarray,
    climatology: dict[str, np.ndarray | None],
    *pieces: Piece,
) -> np.ndarray | NeedsClimatology:
    """`(variables, days, columns)` for some columns of a tile."""
    cut = []
    for piece in pieces:
        theirs = np.searchsorted(piece.columns, columns).clip(max=len(piece.columns) - 1)
        if len(ours := np.flatnonzero(piece.columns[theirs] == columns)):
            cut.append(piece._replace(columns=ours, values=piece.values[..., theirs[ours]]))
    means = {k: None if v is None else v[..., columns] for k, v in climatology.items()}
    try:
        found = tile_weather(days, inputs, means, *cut)
    except AwraxError:  # the tile's own task stops the run, and names the first bad value
        return np.empty(0)
    if isinstance(found, NeedsClimatology):
        return found
    return np.stack([values[:, 0] for values in found.values.values()])


def _flows(
    program: Program, call: CallShape, periods: Periods, inputs: TileInputs, weather: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's flow over the period, from the default stores and after a spin-up."""
    period, calendar = periods.days, periods.calendar
    fields = group_fields(inputs, range(1))[:, 0]
    states = program._replace(totals=False).carry_rows

    def run(spans: Spans, carry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        flow, days = np.zeros(carry.shape[-1]), range(period.start, hull(spans).stop)
        own = None if inputs.spans is None else spans
        for first in range(0, len(days), STRETCH_DAYS):
            stretch = days[first : first + STRETCH_DAYS]
            carry[states:] = 0
            carry, totals = advance_own_days(
                own, program, call, inputs.shared,
                Lanes(fields, list(weather[:, first : first + len(stretch)]), carry), stretch,
                periods.index(np.arange(stretch.start - 1, stretch.stop)), calendar,
            )  # fmt: skip
            flow += totals[program.outputs.index("qtot")].sum(axis=0)
        return carry, flow

    def cycle(start: int, stop: int) -> range:
        """Whole years where there are any, to end in the season that the run begins."""
        ends = (calendar.years_after(start, years) for years in range(TRIAL_YEARS, 0, -1))
        return range(start, next((end for end in ends if end <= stop), stop))

    whole = spans_of([period] * weather.shape[-1])
    whole = whole if inputs.spans is None else inputs.spans.clip(period.start, period.stop)
    starts, stops = spans_of([cycle(*each) for each in whole.T.tolist()])
    repeats = np.ceil(TRIAL_YEARS * 360 / np.where(stops > starts, stops - starts, np.inf))
    carry = np.full((program.carry_rows, weather.shape[-1]), np.nan, weather.dtype)
    _, cold = run(whole, carry.copy())
    for done in range(min(MOST_REPEATS, int(repeats.max()))):
        carry, _ = run(np.stack([starts, np.where(done < repeats, stops, starts)]), carry)
    return cold, run(whole, carry)[1]
