"""One task: one group of members of one tile, through one epoch, and into the store."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from math import prod
from typing import NamedTuple

import numpy as np

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.periods import Periods
from awrax.engine.kernel.calls import CallShape, Lanes
from awrax.engine.kernel.own_days import advance_own_days, own_lengths, without_other_days
from awrax.engine.reading import Piece, assemble
from awrax.engine.tiles import Tile
from awrax.engine.weather import NeedsClimatology, checked, count_model_repairs
from awrax.inputs.grids.domain import Domain
from awrax.inputs.job import Job
from awrax.inputs.weather.own_days import Spans
from awrax.store.fingerprints import Fingerprints, added, weighted_sums
from awrax.store.writer import Writer
from awrax_kernels.awral.advance import Program
from awrax_kernels.awral.variables import OUTPUTS, Variable


class TileInputs(NamedTuple):
    """What a tile needs in every epoch. It is sent to a worker once."""

    tile: Tile
    domain: Domain
    shared: np.ndarray
    fields: list[np.ndarray]
    """The rows of `Blocks.fields`, each `(members, cells)` or able to broadcast to it."""
    percentiles: np.ndarray
    forcing_members: dict[str, int]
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
    declared: Mapping[str, Variable] = OUTPUTS
    spans: Spans | None = None
    """For all cells, in place of their records."""

    @property
    def period(self) -> np.ndarray:
        """That of the day before, and then of each day."""
        return self.periods.index(np.arange(self.days.start - 1, self.days.stop))


class TileWeather(NamedTuple):
    values: dict[str, np.ndarray]
    """Each `(days, members, cells)`."""
    repairs: Counter[str]


class TileResult(NamedTuple):
    carry: np.ndarray
    repairs: Counter[str]


def tile_inputs(job: Job, program: Program, tile: Tile) -> TileInputs:
    """Cut a tile's share out of a job."""
    everything = job.parameters | {k: v[np.newaxis] for k, v in job.landscape.maps.items()}
    rows = [everything[name] for name in program.fields] + list(
        job.landscape.heights[:, np.newaxis]
    )
    return TileInputs(
        tile=tile,
        domain=job.domain.keep(tile.cells),
        shared=np.array([job.parameters[name].item() for name in program.shared], job.dtype),
        fields=[
            (row[:, tile.cells] if row.shape[1] > 1 else row).astype(job.dtype) for row in rows
        ],
        percentiles=job.landscape.percentiles.astype(job.dtype),
        forcing_members={name: job.forcing[name][0].members for name in program.forcing},
        calendar=job.calendar,
        spans=None if job.records is None else job.records[:, tile.cells],
    )


def tile_weather(
    days: range, inputs: TileInputs, climatology: dict[str, np.ndarray | None], *pieces: Piece
) -> TileWeather | NeedsClimatology:
    """Join, check and fill a tile's weather."""
    found, lacking = TileWeather({}, Counter()), None
    for name, members in inputs.forcing_members.items():
        own = [piece for piece in pieces if piece.name == name]
        values = assemble(own, days, members, len(inputs.tile.cells), inputs.shared.dtype)
        if inputs.spans is not None:
            values = without_other_days(name, values, days, inputs.spans)
        result = checked(
            name, values, days, own, inputs.domain, climatology, found.repairs, inputs.calendar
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


def run_tile(
    epoch: Epoch,
    inputs: TileInputs,
    members: range,
    carry: np.ndarray,
    climatology: dict[str, np.ndarray | None],
    *pieces: Piece,
) -> TileResult | NeedsClimatology:
    """Advance `carry`, which is `(rows, members, cells)`. Running it twice does no harm."""
    days = epoch.days
    if epoch.spans is not None:
        inputs = inputs._replace(spans=epoch.spans[:, inputs.tile.cells])
    if isinstance(found := tile_weather(days, inputs, climatology, *pieces), NeedsClimatology):
        return found
    weather, repairs = found

    fields = group_fields(inputs, members)
    lanes = Lanes(
        fields.reshape(len(fields), -1),
        [of_group(values, members).reshape(len(days), -1) for values in weather.values()],
        carry.reshape(len(carry), -1),
    )
    new_carry, totals = advance_own_days(
        inputs.spans, epoch.program, epoch.call, inputs.shared, inputs.percentiles,
        lanes, days, epoch.period, inputs.calendar,
    )  # fmt: skip
    write_tile(epoch, inputs.tile, members, totals, inputs.spans)
    # Every group sees all of the forcing, so only the first reports on it.
    return TileResult(new_carry.reshape(carry.shape), repairs if members.start == 0 else Counter())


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
