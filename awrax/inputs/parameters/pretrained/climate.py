"""Each cell's climate: from the forcing of a reference period, or as an earlier run stored it."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import date
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from awrax.base.calendars import Calendar
from awrax.base.errors import AwraxError
from awrax.base.progress import log, progress
from awrax.inputs.formats.locations import expand
from awrax.inputs.formats.netcdf import open_gridded
from awrax.inputs.grids.domain import Domain, read_cells
from awrax.inputs.grids.ranges import infeasible
from awrax.inputs.normalise.axes import with_standard_axes
from awrax.inputs.weather.checks.looks import chunk_boxes, read_days
from awrax.inputs.weather.forcing import Forcing, Source, overlap, record_of
from awrax.inputs.weather.own_days import Spans, hull, inside, site_records, spans_of
from awrax.settings.config import Config
from awrax.settings.water_balance import Period
from awrax_calibration.climate import CLIMATE, Sums, add_days, climate_of, dates_of, summing_loop
from awrax_kernels._kernels import Kernel, cpu_kernel
from awrax_kernels._loop import Recipe
from awrax_kernels._tuning import VECTOR_LANES
from awrax_kernels.weather.variables import FORCING

USUAL_YEARS = 20
PREFIX, PERIOD_KEY = "climate_", "climate_period"
BLOCK_CELLS = 128 * 128
VALUES_AT_ONCE, MOST_VALUES = 2**21, 2**23  # of each variable, on each thread
LONGEST_STRETCH = 1024  # days
_USED = ("precip", "solar", "tmax", "tmin", "tmean", "pet")
_KEY = "model.climate"
_OTHER_WAY = f"or set {_KEY} to the output of a run that had a year or more"


class Climate(NamedTuple):
    values: dict[str, np.ndarray]
    """Each of `CLIMATE`, as `(cells,)`."""
    period: str
    """The days that it stands for, in words."""


def stored_climate(
    config: Config, begun: xr.Dataset | None, state: xr.Dataset | None, domain: Domain
) -> Climate | None:
    """That of a file in `model.climate`, or else of the output that is `begun`, or of the state."""
    asked = config.settings.model.climate
    if isinstance(asked, Period) and (asked.start or asked.end):
        return None
    if isinstance(asked, str):
        with open_gridded(location := config.locate(asked)) as dataset:
            if found := climate_in(dataset, domain, location):
                return found
        raise AwraxError(
            f"{location}: holds no climate; name the output or state of a pretrained run"
        )
    with suppress(AwraxError):  # with other cells, resuming is refused in better words
        if begun is not None and (found := climate_in(begun, domain, "the output")):
            return found
    if state is not None:
        return climate_in(state, domain, "state")
    for location in expand(config, "inputs.state", config.settings.inputs.state or ()):
        with open_gridded(location) as dataset:
            if found := climate_in(dataset, domain, location):
                return found
    return None


def climate_in(dataset: xr.Dataset, domain: Domain, label: str) -> Climate | None:
    if not all(PREFIX + name in dataset for name in CLIMATE):
        return None
    dataset = with_standard_axes(dataset)
    values = {
        name: np.broadcast_to(read_cells(domain, dataset[PREFIX + name], label), domain.size)
        for name in CLIMATE
    }
    if (absent := ~(values["rain"] > 0)).any():
        raise AwraxError(
            f"{label}: has no climate at {domain.describe(int(absent.argmax()))}; run the same "
            f"cells as it did, or give {_KEY} a period"
        )
    period = str(dataset.attrs.get(PERIOD_KEY, "an unstated period"))
    log.info("The climate of %s is taken from %s", period, label)
    return Climate({k: v.astype(np.float32) for k, v in values.items()}, period)


def measured_climate(config: Config, forcing: Forcing, domain: Domain, fitted: str) -> Climate:
    """Of the first member of any ensemble. `fitted` is the period of a fine-tuned fit, if any."""
    forcing = {name: forcing[name] for name in _USED if name in forcing}
    calendar, latitude = forcing["precip"][0].calendar, domain.per_cell("latitude")
    spans = _reference_spans(config, forcing, domain, site_records(config, forcing, domain), fitted)
    days, chunk = hull(spans), max(sources[0].time_chunk for sources in forcing.values())
    blocks = _blocks(forcing["precip"][0], domain, chunk)
    widest = max(map(len, blocks))
    length = min(max(VALUES_AT_ONCE // widest // chunk, 1) * chunk, max(chunk, LONGEST_STRETCH))
    stretches = list(_stretches(forcing["precip"][0], days, min(length, _whole(len(days), chunk))))
    kernel = cpu_kernel(Recipe(summing_loop, (tuple(forcing),)))
    # Whole vectors give a cell the same bits whichever others are run. XLA wants one width.
    unit = VECTOR_LANES if kernel else _whole(widest, VECTOR_LANES)

    def added(cells: np.ndarray, stretch: range, sums: Sums | None) -> Sums:
        lanes = np.resize(np.arange(len(cells)), _whole(len(cells), unit))
        own = domain.keep(cells)
        weather = {k: _read(k, v, own, stretch, len(lanes)) for k, v in forcing.items()}
        unusable = ~inside(spans[:, cells[lanes]], stretch)
        for each in weather.values():
            unusable |= np.isnan(each)
        weather["precip"][unusable] = np.nan
        dates, north = calendar.solar_day(np.array(stretch)), latitude[cells[lanes]].astype("f4")
        return _added(kernel, sums or Sums.empty(len(lanes)), weather, dates, north)

    threads = config.settings.compute.threads or CPU_COUNT
    totals: list[Any] = [None] * len(blocks)
    done, is_long = 0, len(days) * domain.size > VALUES_AT_ONCE
    with (
        progress("Climate", len(days) * domain.size, is_long) as report,
        ThreadPoolExecutor(threads) as pool,
    ):
        for stretch in stretches:
            for number, sums in enumerate(pool.map(added, blocks, repeat(stretch), totals[:])):
                totals[number] = sums
                done += len(overlap(stretch, days)) * len(blocks[number])
                report(done, calendar.span(days))
    parts = [np.array(sums)[:, : len(cells)] for sums, cells in zip(totals, blocks, strict=True)]
    whole = Sums(*np.hstack(parts)[:, np.argsort(np.concatenate(blocks))])
    if (empty := np.asarray(whole.days) == 0).any():
        raise config.error(
            "inputs.forcing",
            f"has no whole day of weather at {domain.describe(int(empty.argmax()))} from "
            f"{calendar.span(days)}; if it is sea, set inputs.mask",
        )
    log.info("The climate is that of %s", calendar.span(days))
    return Climate(climate_of(whole, latitude, forcing), calendar.span(days))


def _blocks(rain: Source, domain: Domain, chunk: int) -> list[np.ndarray]:
    """The cells of boxes of whole chunks, so that each is decoded once where memory allows."""
    box = chunk_boxes(BLOCK_CELLS, rain, domain)
    order = np.argsort(box, kind="stable")
    boxes = np.split(order, np.flatnonzero(np.diff(box[order])) + 1)
    parts = (np.array_split(each, -(-len(each) * chunk // MOST_VALUES)) for each in boxes)
    return [cells for each in parts for cells in each if len(cells)]


def _whole(count: int, unit: int) -> int:
    """The least multiple of `unit` that holds the count."""
    return -(-count // unit) * unit


def _added(
    kernel: Kernel | None,
    sums: Sums,
    weather: dict[str, np.ndarray],
    day_of_year: np.ndarray,
    latitude: np.ndarray,
) -> Sums:
    if not kernel:
        return add_days(sums, weather, day_of_year, latitude)
    own, added = np.vstack([latitude, *sums]), np.empty((len(sums), len(latitude)), np.float32)
    slots = np.zeros(len(day_of_year), int)
    kernel(np.empty(0, np.float32), dates_of(day_of_year), slots, [own, *weather.values()], [added])
    return Sums(*added)


def _reference_spans(
    config: Config, forcing: Forcing, domain: Domain, records: Spans | None, fitted: str
) -> Spans:
    """Whole years for each cell, so that no season counts twice."""
    calendar, every = forcing["precip"][0].calendar, [record_of(each) for each in forcing.values()]
    common = range(max(each.start for each in every), min(each.stop for each in every))
    asked, longest, wanted = config.settings.model.climate, USUAL_YEARS, common
    if isinstance(asked, Period) and (asked.start or asked.end):
        longest, wanted = len(common), _days(calendar, common, asked.start, asked.end)
        if not wanted or overlap(wanted, common) != wanted:
            raise config.error(_KEY, f"must lie within the forcing, {calendar.span(common)}")
    elif fitted and (then := _fitted_days(calendar, common, fitted)):
        longest, wanted = len(common) if records is None else longest, then
    elif fitted and fitted != calendar.span(common):
        log.warning(
            "the parameters were tuned under the climate of %s, which this forcing lacks; to keep "
            "it, set %s to the output of a run of those years", fitted, _KEY,
        )  # fmt: skip
    own = spans_of([wanted]) if records is None else records.clip(wanted.start, wanted.stop)
    for cell, (first, stop) in enumerate(own.T.tolist()):
        years = min(longest, (stop - first) // 360)
        while years and calendar.years_after(first, years) > stop:
            years -= 1
        if not years:
            where = "" if records is None else f" at {domain.describe(cell)}"
            raise config.error(
                _KEY if wanted != common else "inputs.forcing",
                f"{config.pretrained} needs a year of weather to know the climate, and has "
                f"{stop - first} days{where}; give more, {_OTHER_WAY}",
            )
        own[1, cell] = calendar.years_after(first, years)
    return np.broadcast_to(own, (2, domain.size))


def _days(calendar: Calendar, usual: range, start: date | None, end: date | None) -> range:
    first = int(calendar.first_from(start)) if start else usual.start
    return range(first, calendar.last_until(end) + 1 if end else usual.stop)


def _fitted_days(calendar: Calendar, common: range, period: str) -> range | None:
    try:
        start, end = map(date.fromisoformat, period.split(" to "))
    except ValueError:
        return None
    days = _days(calendar, common, start, end)
    return days if days and overlap(days, common) == days else None


def _stretches(rain: Source, days: range, length: int) -> Iterator[range]:
    """All of one length, for one compiled program, and cut between the first file's chunks."""
    into_chunk = (days.start - rain.days.start + rain.offset) % rain.time_chunk
    return (range(at, at + length) for at in range(days.start - into_chunk, days.stop, length))


def _read(name: str, sources: list[Source], cells: Domain, days: range, width: int) -> np.ndarray:
    """`(days, width)`, with NaN for gaps and for values that a run would refuse."""
    declared, found = FORCING[name], read_days(name, sources, cells, days)
    values = found
    if width > cells.size:
        values = np.pad(found, ((0, 0), (0, width - cells.size)), constant_values=np.nan)
    if not (declared.low <= found.min() and found.max() <= declared.high):
        values[infeasible(values, declared)] = np.nan
    return values
