"""The land: each tile runs and writes its own cells, and hands any river each day's runoff."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from awrax.base.errors import AwraxError
from awrax.engine.kernel.calls import Lanes
from awrax.engine.kernel.own_days import advance_own_days
from awrax.engine.reading import Piece, assemble
from awrax.engine.tile_task import (
    Epoch,
    TileInputs,
    TileWeather,
    group_fields,
    of_group,
    tile_weather,
    write_tile,
)
from awrax.engine.weather import ROUNDING, NeedsClimatology
from awrax.inputs.grids.ranges import complaint
from awrax.rivers.replay import RUNOFF

FOR_THE_RIVER = ("qtot", "balance_error")


class Work(NamedTuple):
    """One group of members of one tile, for one epoch."""

    epoch: Epoch
    inputs: TileInputs
    members: range
    carry: np.ndarray
    """`(rows, members, cells)`."""
    recharge: np.ndarray | None
    """`(days, members, cells)`, from the river's losses."""


class Advanced(NamedTuple):
    """The kernel's results, in lanes."""

    carry: np.ndarray
    totals: np.ndarray
    """`(outputs, periods, lanes)`."""
    repairs: Counter[str]


class Land(NamedTuple):
    carry: np.ndarray
    daily: dict[str, np.ndarray]
    """Those of `FOR_THE_RIVER` that were computed, each `(days, members, cells)`."""
    repairs: Counter[str]


def period_totals(epoch: Epoch, daily: np.ndarray, open_total: np.ndarray) -> np.ndarray:
    """From `(days, ...)` to `(periods, ...)`, of which the last is the new open total.

    Days are added one by one, so that no cut between epochs changes a bit.
    """
    if not epoch.program.totals:
        return daily
    period = epoch.period - epoch.period[1]
    totals = np.zeros((period[-1] + 1, *daily.shape[1:]), daily.dtype)
    if period[0] == 0:
        totals[0] = open_total
    for row, values in zip(period[1:], daily, strict=True):
        totals[row] += values
    return totals


def recharged(
    weather: TileWeather | NeedsClimatology, recharge: np.ndarray | None, members: range
) -> TileWeather | NeedsClimatology:
    """The weather of a group of members alone, with their river's losses as `river_loss`."""
    if isinstance(weather, NeedsClimatology):
        return weather
    values = {name: of_group(each, members) for name, each in weather.values.items()}
    if recharge is not None:
        values["river_loss"] = values.get("river_loss", 0) + recharge
    # Every group sees all of the forcing, so only the first reports on it.
    return TileWeather(values, weather.repairs if members.start == 0 else Counter())


def run_land(
    work: Work, climatology: dict[str, np.ndarray | None], *pieces: Piece
) -> Land | NeedsClimatology:
    """Advance the carry, and write the outputs. Running it twice does no harm."""
    epoch, inputs, days = work.epoch.daily or work.epoch, work.inputs, work.epoch.days
    if epoch.spans is not None:
        inputs = inputs._replace(spans=epoch.spans[:, inputs.tile.cells])
    found = recharged(tile_weather(days, inputs, climatology, *pieces), work.recharge, work.members)
    if isinstance(found, NeedsClimatology):
        return found
    fields, carry = group_fields(inputs, work.members), work.carry[: epoch.program.carry_rows]
    lanes = Lanes(
        fields.reshape(len(fields), -1),
        [found.values[name].reshape(len(days), -1) for name in epoch.program.forcing],
        carry.reshape(len(carry), -1),
    )
    fixed = inputs.spans, epoch.program, epoch.call, inputs.shared
    # A spin-up's outputs are dropped, so all of its days share one row.
    period = epoch.period * bool(work.epoch.writer or work.epoch.daily)
    done = advance_own_days(*fixed, lanes, days, period, inputs.calendar)
    return finished(work._replace(inputs=inputs), Advanced(*done, found.repairs))


def read_runoff(work: Work, climatology: dict[str, np.ndarray | None], *pieces: Piece) -> Land:
    """In place of `run_land`, where the runoff is stored."""
    epoch, inputs, members, carry, _ = work
    days, count = epoch.days, inputs.forcing_members["precip"]
    runoff = assemble(list(pieces), days, count, len(inputs.tile.cells), carry.dtype)
    if (bad := ~((runoff > -ROUNDING) & (runoff <= RUNOFF.high))).any():
        day, _, cell = np.argwhere(bad)[0].tolist()
        place = f" on {inputs.calendar.text(days[day])} at {inputs.domain.describe(cell)}"
        raise AwraxError(f"{pieces[0].label}: {complaint(RUNOFF, runoff[bad][0], place)}")
    runoff = np.broadcast_to(of_group(runoff.clip(0), members), (len(days), *carry.shape[1:]))
    return Land(carry, {"qtot": runoff}, Counter())


def finished(work: Work, run: Advanced) -> Land:
    """Write the tile's outputs, and keep what a river needs."""
    epoch, inputs, members, carry, _ = work
    if not epoch.daily:
        write_tile(epoch, inputs.tile, members, run.totals, inputs.spans)
        return Land(run.carry.reshape(carry.shape), {}, run.repairs)
    rows = carry.reshape(len(carry), -1).copy()
    daily = dict(zip(epoch.daily.program.outputs, run.totals, strict=True))
    rows[: len(run.carry)] = run.carry
    for row, name in enumerate(epoch.program.outputs, len(run.carry)):
        if epoch.writer and name in epoch.writer.arrays and name != "balance_error":
            totals = period_totals(epoch, daily[name], rows[min(row, len(rows) - 1)])
            rows[row : row + 1] = totals[-1]  # there is no such row for daily outputs
            write_tile(epoch.of_output(name), inputs.tile, members, totals[np.newaxis])
    shape = len(epoch.days), *carry.shape[1:]
    handed = {name: daily[name].reshape(shape) for name in FOR_THE_RIVER if name in daily}
    return Land(rows.reshape(carry.shape), handed, run.repairs)
