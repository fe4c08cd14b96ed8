"""Index the forcing: which file holds each day of each variable. No weather is read here."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
import xarray as xr

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.errors import AwraxError
from awrax.inputs.formats.raw import REGRIDDING, Found, Opened
from awrax.inputs.grids.domain import Domain, Index, arranged, positions_along
from awrax.inputs.grids.lazy import Closer, chunks_of
from awrax.inputs.grids.time_axis import consecutive_days, day_numbers, rising_days
from awrax.inputs.units import Conversion, conversion_for, is_amount, unit_of
from awrax.inputs.weather.composites import composite_periods
from awrax.settings.config import Config
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.variables import BASIC_WEATHER, EXCHANGES, FORCING, WEATHER

Sampling = Literal["daily", "level", "interpolated"]
"""Whether a source has a value for each of its days, or one for them all."""


@dataclass(frozen=True, eq=False)
class Chunking:
    """How the domain lies in a file. Files that are alike share one."""

    positions: Index
    """For each dimension, the file's position of each of the domain's coordinates."""
    chunks: tuple[int, ...]
    """The file's chunk along each dimension: 1 where any window is as cheap as another."""

    def of(self, cells: Domain) -> Index:
        """Where some cells lie in the file."""
        return tuple(map(np.take, self.positions, cells.cells))


@dataclass(frozen=True, eq=False)
class Source:
    """Consecutive days of one variable in one file. Days count from 1970-01-01."""

    label: str
    variable: xr.Variable
    conversion: Conversion
    layout: Chunking
    days: range
    offset: int
    """The position of the first of `days` on the file's time axis."""
    time_chunk: int
    close: Closer | None
    """For a netCDF file, to be called after each read."""
    title: str
    sampling: Sampling = "daily"
    calendar: Calendar = STANDARD

    @property
    def members(self) -> int:
        return self.variable.sizes.get("member", 1)

    def starts_chunk(self, day: int) -> bool:
        """Whether a cut before this day splits none of the file's chunks."""
        inside = self.days.start < day < self.days.stop
        return not inside or (day - self.days.start + self.offset) % self.time_chunk == 0


Layouts = dict[tuple[object, ...], Chunking]
Forcing = dict[str, list[Source]]
"""Each variable's sources, in order of time."""


def day_number(day: object) -> int:
    """Days since 1970-01-01."""
    return int(np.array(day, "datetime64[D]").astype(int))


def date_of(day: int) -> np.datetime64:
    """The inverse of `day_number`."""
    return np.datetime64(int(day), "D")


def overlap(first: range, second: range) -> range:
    """The days common to two spans."""
    return range(max(first.start, second.start), min(first.stop, second.stop))


def index_forcing(found: Found, domain: Domain, calendar: Calendar = STANDARD) -> Forcing:
    """Check each file's grid, units and dates, and put the files in order."""
    layouts: Layouts = {}
    forcing: Forcing = {}
    for name, arrays in found.items():
        always = record_of(forcing["precip"]) if name not in (*WEATHER, "f_tree") else None
        sparse: Sampling = "level" if name in (*EXCHANGES, "f_tree") else "interpolated"
        composite = name not in BASIC_WEATHER and is_composite(name, arrays, calendar)
        sampling = sparse if composite else "daily"
        forcing[name] = index_variable(
            FORCING[name], arrays, domain, sampling, layouts, always, calendar
        )
    return forcing


def index_variable(
    declared: Variable,
    arrays: list[Opened],
    domain: Domain,
    sampling: Sampling,
    layouts: Layouts,
    always: range | None = None,
    calendar: Calendar = STANDARD,
) -> list[Source]:
    """One variable's sources. A map with no time serves on the days of `always`, if given.

    One that declares no unit is read as it is written.
    """
    periods = composite_periods(_stamps(arrays, calendar), calendar) if sampling != "daily" else {}
    sources = []
    for label, array, close, title in arrays:
        chunks, own = chunks_of(array), sampling
        conversion = conversion_for(array, declared, label) if declared.unit else Conversion()
        if always and "time" not in array.coords:
            array, spans, own = array.expand_dims("time"), [(always, 0)], "level"
        elif "time" not in array.dims or "time" not in array.coords:
            raise AwraxError(f"{label}: {array.name} has no time dimension")
        elif sampling == "daily":
            must_be_daily = declared.name in (*WEATHER, "qtot")
            spans = list(consecutive_days(array, label, calendar, must_be_daily))
        else:
            _require_rate(array, declared, label)
            stamps = rising_days(array, label, calendar)
            spans = [(periods[day], at) for at, day in enumerate(stamps)]
        array = arranged(array, ("time", "member", *domain.dims), label)
        positions = positions_along(domain, array, label)
        layout = Chunking(positions, tuple(chunks.get(dim, 1) for dim in domain.dims))
        layout = layouts.setdefault((*(p.tobytes() for p in positions), layout.chunks), layout)
        time_chunk = chunks.get("time", 1) if own == "daily" else 1
        sources += [
            Source(
                label, array.variable, conversion, layout, days, at,
                time_chunk, close, title, own, calendar,
            )
            for days, at in spans
        ]  # fmt: skip
    sources.sort(key=lambda source: source.days.start)
    for earlier, later in pairwise(sources):
        if later.days.start < earlier.days.stop:
            day = calendar.text(later.days.start)
            raise AwraxError(f"{later.label}: {declared.name} for {day} is also in {earlier.label}")
        if later.members != earlier.members:
            raise AwraxError(
                f"{later.label}: {declared.name} has other members than in {earlier.label}"
            )
    return sources


def record_of(sources: list[Source]) -> range:
    """From a variable's first day to its last."""
    return range(sources[0].days.start, sources[-1].days.stop)


def require_days(forcing: Forcing, days: range, config: Config) -> None:
    """Refuse a span with a day that some variable lacks and may not fill."""
    for name, sources in forcing.items():
        record, calendar = record_of(sources), sources[0].calendar
        if days.start not in record or days[-1] not in record:
            day, source = (days[0], sources[0]) if days[0] < record[0] else (days[-1], sources[-1])
            raise AwraxError(
                f"{source.label}: {name} runs from {calendar.span(record)}, "
                f"and the run needs {calendar.text(day)}; add files or change [period]"
            )
        for earlier, later in pairwise(sources):
            gap = overlap(range(earlier.days.stop, later.days.start), days)
            if gap and name not in config.settings.inputs.fill:
                raise AwraxError(
                    f"{later.label}: {name} has no data for {calendar.text(gap.start)} "
                    f"(a gap of {len(gap)} days); add the days, or add {name!r} to inputs.fill"
                )


def regridding_of(forcing: Forcing, key: str = REGRIDDING) -> dict[str, str]:
    """An attribute that says what was regridded and how, or how it errs, if anything was."""
    notes: dict[str, dict[str, None]] = {}
    for name, sources in forcing.items():
        for note in filter(None, (each.variable.attrs.get(key) for each in sources)):
            notes.setdefault(str(note), {})[name] = None
    said = "; ".join(f"{', '.join(names)}: {note}" for note, names in notes.items())
    return {key: said} if said else {}


def _stamps(arrays: list[Opened], calendar: Calendar) -> np.ndarray:
    dated = (each for each in arrays if "time" in each.array.coords)
    days = [day_numbers(each.array, each.label, calendar) for each in dated]
    return np.unique(np.concatenate([np.empty(0, int), *days]))


def is_composite(name: str, arrays: list[Opened], calendar: Calendar) -> bool:
    stamps = _stamps(arrays, calendar)
    fewest = 1 if name == "f_tree" else 3 if name in WEATHER else 2
    return len(stamps) >= fewest and not (np.diff(stamps) == 1).any()


def _require_rate(array: xr.DataArray, declared: Variable, label: str) -> None:
    """A daily file's millimetres are a rate too, but a month's are a total."""
    if declared.unit == "mm d-1" and is_amount(unit_of(array)):
        raise AwraxError(
            f"{label}: {array.name} is not daily, so it must be a rate such as mm/d, not a total "
            f"in {array.attrs['units']}"
        )
