"""A tile's part in a routed epoch: it writes its own outputs, and hands on each day's runoff."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from awrax.base.errors import AwraxError
from awrax.engine.coupled import Advanced
from awrax.engine.kernel.calls import Lanes, advance_lanes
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


class Epochs(NamedTuple):
    """The same days, as the kernel runs them and as they are written."""

    daily: Epoch
    written: Epoch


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
    return TileWeather(values, weather.repairs if members.start == 0 else Counter())


def run_land(
    epochs: Epochs,
    inputs: TileInputs,
    members: range,
    carry: np.ndarray,
    recharge: np.ndarray | None,
    climatology: dict[str, np.ndarray | None],
    *pieces: Piece,
) -> Land | NeedsClimatology:
    """As `run_tile`. `recharge` is `(days, members, cells)`."""
    epoch, days = epochs.daily, epochs.daily.days
    found = recharged(tile_weather(days, inputs, climatology, *pieces), recharge, members)
    if isinstance(found, NeedsClimatology):
        return found
    fields, states = group_fields(inputs, members), carry[: _states(epochs, carry)]
    lanes = Lanes(
        fields.reshape(len(fields), -1),
        [found.values[name].reshape(len(days), -1) for name in epoch.program.forcing],
        states.reshape(len(states), -1),
    )
    fixed = epoch.program, epoch.call, inputs.shared, inputs.percentiles
    states, daily = advance_lanes(*fixed, lanes, days, epoch.period, inputs.calendar)
    return _finished(epochs, inputs, members, carry, Advanced(states, list(daily), found.repairs))


def finish_coupled(
    epochs: Epochs,
    inputs: TileInputs,
    members: range,
    carry: np.ndarray,
    *found: Advanced | NeedsClimatology,
) -> Land | NeedsClimatology:
    """Likewise, from each member's share of a run with lateral flow."""
    if isinstance(found[0], NeedsClimatology):
        return found[0]
    states, daily, repairs = zip(*found, strict=True)
    joined = Advanced(np.hstack(states), list(np.concatenate(daily, axis=-1)), repairs[0])
    return _finished(epochs, inputs, members, carry, joined)


def read_runoff(
    epochs: Epochs,
    inputs: TileInputs,
    members: range,
    carry: np.ndarray,
    recharge: None,
    climatology: dict[str, np.ndarray | None],
    *pieces: Piece,
) -> Land:
    """In place of `run_land`, where the runoff is stored."""
    days, count = epochs.daily.days, inputs.forcing_members["precip"]
    runoff = assemble(list(pieces), days, count, len(inputs.tile.cells), carry.dtype)
    if (bad := ~((runoff > -ROUNDING) & (runoff <= RUNOFF.high))).any():
        day, _, cell = np.argwhere(bad)[0].tolist()
        place = f" on {inputs.calendar.text(days[day])} at {inputs.domain.describe(cell)}"
        raise AwraxError(f"{pieces[0].label}: {complaint(RUNOFF, runoff[bad][0], place)}")
    runoff = np.broadcast_to(of_group(runoff.clip(0), members), (len(days), *carry.shape[1:]))
    return Land(carry, {"qtot": runoff}, Counter())


def _states(epochs: Epochs, carry: np.ndarray) -> int:
    """The rows of the carry that are not open totals."""
    return len(carry) - epochs.written.program.totals * len(epochs.written.program.outputs)


def _finished(
    epochs: Epochs, inputs: TileInputs, members: range, carry: np.ndarray, run: Advanced
) -> Land:
    epoch, rows = epochs.written, carry.reshape(len(carry), -1).copy()
    daily = dict(zip(epochs.daily.program.outputs, run.totals, strict=True))
    rows[: len(run.carry)] = run.carry
    for row, name in enumerate(epoch.program.outputs, len(run.carry)):
        if epoch.writer and name in epoch.writer.arrays and name != "balance_error":
            totals = period_totals(epoch, daily[name], rows[min(row, len(rows) - 1)])
            rows[row : row + 1] = totals[-1]  # there is no such row for daily outputs
            alone = epoch._replace(program=epoch.program._replace(outputs=(name,)))
            write_tile(alone, inputs.tile, members, totals[np.newaxis])
    shape = len(epoch.days), *carry.shape[1:]
    handed = {name: daily[name].reshape(shape) for name in FOR_THE_RIVER if name in daily}
    return Land(rows.reshape(carry.shape), handed, run.repairs)
