"""A tile's share of a job: its inputs, its weather for an epoch, and its place in the store."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.periods import SHORTEST_PERIOD, Periods
from awrax.engine.kernel.calls import CALL_DAYS, COUPLED_DAYS, CallShape
from awrax.engine.kernel.own_days import own_lengths, without_other_days
from awrax.engine.reading import Piece, assemble
from awrax.engine.tiles import Tile
from awrax.engine.weather import NeedsClimatology, checked, count_model_repairs
from awrax.inputs.grids.domain import PERCENTILE, Domain
from awrax.inputs.job import Job
from awrax.inputs.weather.own_days import Spans
from awrax.store.fingerprints import Fingerprints, added, weighted_sums
from awrax.store.writer import Writer
from awrax_kernels.backends.lane import Program
from awrax_kernels.core.variables import Variable


class TileInputs(NamedTuple):
    """What a tile needs in every epoch. It is sent to a worker once."""

    tile: Tile
    domain: Domain
    shared: np.ndarray
    fields: list[np.ndarray]
    """The rows of `Blocks.fields`, each `(members, cells)` or able to broadcast to it."""
    forcing_members: dict[str, int]
    declared: Mapping[str, Variable]
    calendar: Calendar = STANDARD
    spans: Spans | None = None
    """The days on which each cell is run, where they differ."""


class Epoch(NamedTuple):
    """What all tasks of an epoch share."""

    days: range
    program: Program
    call: CallShape
    periods: Periods
    writer: Writer | None
    declared: Mapping[str, Variable]
    spans: Spans | None = None
    """For all cells, in place of their records."""
    daily: "Epoch | None" = None
    """The same days as the kernel runs them, where a river needs each day's runoff."""

    def of_output(self, name: str) -> "Epoch":
        return self._replace(program=self.program._replace(outputs=(name,)))

    @property
    def period(self) -> np.ndarray:
        """That of the day before, and then of each day."""
        return self.periods.index(np.arange(self.days.start - 1, self.days.stop))


class TileWeather(NamedTuple):
    values: dict[str, np.ndarray]
    """Each `(days, members, cells)`."""
    repairs: Counter[str]


def _layers(job: Job) -> dict[str, Any]:
    """The rows of each value that varies by cell or member."""
    layers: dict[str, Any] = {k: [v] for k, v in job.parameters.items() if v.size > 1}
    layers |= {k: [v[np.newaxis]] for k, v in job.landscape.maps.items()}
    return layers | {"height": job.landscape.heights[:, np.newaxis]}


def program_for(job: Job) -> Program:
    """What the kernel is compiled for. Spin-up uses it too, and drops the outputs."""
    output, layers = job.config.settings.output, _layers(job)
    totals, days = output.frequency != "daily", COUPLED_DAYS if job.lateral else CALL_DAYS
    shared = [name for name in job.parameters if name not in layers]
    return Program(
        model=job.model,
        shared=(*shared, *[PERCENTILE] * len(job.landscape.percentiles)),
        fields=tuple(name for name, rows in layers.items() for _ in rows),
        forcing=tuple(job.declared_forcing),
        outputs=tuple(output.variables),
        slots=days // SHORTEST_PERIOD[output.frequency] + 2 * totals,
        totals=totals,
        stages=job.lateral.stages if job.lateral else (),
    )


def tile_inputs(job: Job, program: Program, tile: Tile) -> TileInputs:
    """Cut a tile's share out of a job."""
    land, layers = job.landscape, _layers(job)
    shared = [job.parameters[k].item() for k in program.shared if k in job.parameters]
    rows = [row for name in dict.fromkeys(program.fields) for row in layers[name]]
    return TileInputs(
        tile=tile,
        domain=job.domain.keep(tile.cells),
        shared=np.array([*shared, *land.percentiles], job.dtype),
        fields=[
            (row[:, tile.cells] if row.shape[1] > 1 else row).astype(job.dtype) for row in rows
        ],
        forcing_members={name: sources[0].members for name, sources in job.forcing.items()},
        declared=job.declared_forcing,
        calendar=job.calendar,
        spans=None if job.records is None else job.records[:, tile.cells],
    )


def tile_weather(
    days: range, inputs: TileInputs, climatology: dict[str, np.ndarray | None], *pieces: Piece
) -> TileWeather | NeedsClimatology:
    """Join, check and fill a tile's weather. Observations beside it are only joined."""
    found, lacking = TileWeather({}, Counter()), None
    for name, members in inputs.forcing_members.items():
        own = [piece for piece in pieces if piece.name == name]
        values = assemble(own, days, members, len(inputs.tile.cells), inputs.shared.dtype)
        if not (declared := inputs.declared.get(name)):
            found.values[name] = values
            continue
        if inputs.spans is not None:
            values = without_other_days(declared, values, days, inputs.spans)
        result = checked(
            declared, values, days, own, inputs.domain, climatology, found.repairs, inputs.calendar
        )
        if isinstance(result, NeedsClimatology):
            lacking = lacking or result  # it is long work, so the other variables are checked first
        else:
            found.values[name] = result
    if lacking:
        return lacking
    count_model_repairs(*found)
    return found


def tile_fingerprints(inputs: TileInputs, *pieces: Piece) -> Fingerprints:
    """A tile's share of them. A composite has one, on its first day."""
    parts = defaultdict(list)
    for piece in pieces:
        sums = weighted_sums(piece.values, inputs.tile.cells[piece.columns])
        parts[piece.name].append(np.array([piece.days.start + np.arange(len(sums)), sums]))
    return {name: added(*own) for name, own in parts.items()}


def of_group(values: np.ndarray, members: range) -> np.ndarray:
    """Some members of `(..., members, cells)`, where one member may stand for all."""
    return values[..., members.start : members.stop, :] if values.shape[-2] > 1 else values


def group_fields(inputs: TileInputs, members: range) -> np.ndarray:
    """`(fields, members, cells)`."""
    shape = len(members), len(inputs.tile.cells)
    return np.stack([np.broadcast_to(of_group(row, members), shape) for row in inputs.fields])


def write_tile(
    epoch: Epoch, tile: Tile, members: range, totals: np.ndarray, spans: Spans | None = None
) -> None:
    """Store the finished periods of `(outputs, periods, lanes)`."""
    finished, writer = epoch.periods.finished_in(epoch.days), epoch.writer
    if not finished or not writer:
        return
    lengths = np.diff(epoch.periods.bounds(np.array(finished))).astype(totals.dtype)
    if spans is not None:
        lengths = own_lengths(spans, epoch.periods, finished).astype(totals.dtype)
        lengths = np.tile(lengths, len(members))
        totals = np.where(np.isnan(lengths), np.nan, totals[:, : len(finished)])
    source = np.zeros(prod(tile.shape), int)
    source[tile.offsets] = np.arange(len(tile.cells))
    sea = np.full(prod(tile.shape), np.nan, totals.dtype)
    sea[tile.offsets] = 1
    for name, values in zip(epoch.program.outputs, totals[:, : len(finished)], strict=True):
        if epoch.program.totals and epoch.declared[name].over_time == "mean":
            values = values / lengths
        window = values.reshape(len(finished), len(members), -1).swapaxes(0, 1)
        if len(tile.cells) < len(source):
            window = window.take(source, axis=-1, mode="clip")
            window *= sea
        window = window.reshape(len(members), len(finished), *tile.shape)
        writer.write(name, members, finished, tile.window, window)
