"""Warn of weather that a wrong unit or latitude would explain, from a sample of it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count, pairwise
from math import ceil, gcd

import numpy as np

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.raw import MAY_RUN_ON
from awrax.inputs.grids.domain import LUMPED, Domain
from awrax.inputs.normalise.clock import DAY
from awrax.inputs.normalise.joining import FILES
from awrax.inputs.normalise.running_totals import AMOUNTS, ENOUGH, find_restarts
from awrax.inputs.weather.checks.implausible import (
    Finding,
    Sample,
    out_of_season,
    too_bright,
    too_dim,
)
from awrax.inputs.weather.checks.looks import (
    few_cells,
    read_days,
    read_sample,
    stretch_at,
    values_decoded,
)
from awrax.inputs.weather.forcing import Forcing, Source, overlap
from awrax.settings.config import Config
from awrax.settings.inputs.variables import Naming

MOST_LOOKS = 24  # at one variable
MOST_VALUES = 2**23  # decoded for one variable: two weeks of a continent
MOST_JUDGED = 2**20  # values
MONTH = 365.25 / 12
# Millimetres that some day surely reaches, by the fewest days of record.
WETTEST_DAY = {180: 0.7, 28: 0.1}
FEWEST_WET_DAYS = 7  # a real drought has a trace of rain on fewer

_UNIT = "in a table's header, or in a 'units' attribute"
_SEASONS = (
    "{name} is highest in what is winter at latitude {{:.4g}}; check the dates, and the latitude's "
    "sign in the landscape or inputs.sites: south is negative"
)
_BRIGHT = (
    "solar is above the radiation at the top of the atmosphere on {:.0%} of the days sampled; if "
    "it is a mean over daylight, as Daymet's is, multiply it by the day's length over 24 hours; "
    f"otherwise check the latitude and its sign, and the unit {_UNIT}"
)
_DIM = (
    "solar is far too low, at most {:.0%} of the radiation at the top of the atmosphere; give its "
    f"true unit, such as 'kW h m-2' or 'MJ m-2', {_UNIT}"
)
_DRY = (
    "precip is at most {:.2g} mm a day, which may be a thousand times too small; if it is in "
    f"metres, give its unit as 'm' {_UNIT}"
)


class RunningTotalError(AwraxError):
    """A grid's daily amounts must be opened again, as the running total that they are."""

    def __init__(self, label: str, name: str) -> None:
        super().__init__(label, name)
        self.section, self.key = ("routing", "runoff") if name == "qtot" else ("inputs", name)

    def __str__(self) -> str:
        return (
            f"{self.args[0]}: its daily {self.key} grows as a running total does; in "
            f"[{self.section}.variables] say {self.key}.running_total = true, or if it is none, "
            "false"
        )

    def mended(self, config: Config) -> Config:
        log.warning("%s. It is taken as one", self)
        variables = getattr(config.settings, self.section).variables
        entry = variables.get(self.key, Naming()).model_copy(update={"running_total": True})
        return config.with_values(self.section, variables=variables | {self.key: entry})


def warn_of_weather(forcing: Forcing, domain: Domain, days: range) -> None:
    """Look for running totals, and at the rain, the seasons and the sunlight of some days."""
    warmth = "tmean" if "tmean" in forcing else "tmax"
    daily = {
        name: [s for s in forcing.get(name, []) if s.sampling == "daily" and overlap(s.days, days)]
        for name in (*AMOUNTS, warmth)
    }
    for name, sources in daily.items():
        if sources and _is_running(name, sources, domain, days):
            raise RunningTotalError(forcing[name][0].label, name)
    # A file that cannot be read is reported by whatever goes on to need it.
    with suppress(AwraxError):
        if sources := daily["precip"]:
            cells = few_cells(sources[0], domain)
            _warn(sources, cells, _droughts(sources, cells, days), _DRY)
        # The wrong hemisphere would also explain the sunlight.
        seasons = _SEASONS.format(name=warmth)
        if not _judge(warmth, daily[warmth], domain, days, {out_of_season: seasons}):
            _judge("solar", daily["solar"], domain, days, {too_bright: _BRIGHT, too_dim: _DIM})


def _is_running(name: str, sources: list[Source], domain: Domain, days: range) -> bool:
    def read(rows: range) -> np.ndarray:
        return read_days(name, sources, cells, days[rows.start : rows.stop])

    if len(days) <= ENOUGH or not sources[0].variable.attrs.get(MAY_RUN_ON):
        return False
    cells = few_cells(sources[0], domain)
    size = values_decoded(sources[0], cells) // sources[0].time_chunk
    with suppress(AwraxError):
        return bool(find_restarts(read, DAY * np.array(days), DAY, size, name))
    return False


def _judge(
    name: str,
    sources: list[Source],
    domain: Domain,
    days: range,
    tests: dict[Callable[[Sample], Finding], str],
) -> bool:
    """Whether any test gave a warning."""
    if not sources:
        return False
    cells = few_cells(sources[0], domain)
    if (sample := _through_the_seasons(name, sources, cells, days)) is None:
        return False
    warned = [_warn(sources, cells, map(k, sample.years()), v) for k, v in tests.items()]
    return any(warned)


def _through_the_seasons(
    name: str, sources: list[Source], cells: Domain, days: range
) -> Sample | None:
    """Looks that are whole months apart, and that come to each month of the year in turn."""
    looks = np.clip(MOST_VALUES // values_decoded(sources[0], cells), 2, MOST_LOOKS)
    stride = next(k for k in count(ceil(len(days) / MONTH / looks)) if gcd(k, 12) == 1)
    parts: dict[range, np.ndarray] = {}
    for day in np.arange(days.start, days.stop, stride * MONTH).astype(int).tolist():
        if source := _holding(sources, day):
            stretch = overlap(stretch_at(day, source, cells), days)
            if stretch not in parts:
                parts[stretch] = read_sample(name, source, cells, stretch)[:, 0]
    if not parts:
        return None
    read = np.concatenate([np.array(each) for each in parts])
    values = np.concatenate(list(parts.values()))
    kept = slice(None, None, ceil(values.size / MOST_JUDGED))
    day_of_year = sources[0].calendar.solar_day(read[kept])
    return Sample(values[kept], read[kept], day_of_year, cells.per_cell("latitude"))


def _droughts(sources: list[Source], cells: Domain, days: range) -> Iterator[Finding]:
    """For some years, the cells with next to no rain. A year is read only until it rains."""
    edges = [*days[: max(1, len(days) - 179) : 365], days.stop]
    years = [range(*each) for each in pairwise(edges)]
    stretch, values = range(0), np.empty(0)
    for year in years[:: ceil(len(years) / MOST_LOOKS)]:
        least = next((mm for length, mm in WETTEST_DAY.items() if len(year) >= length), 0)
        peak, wet, day = np.zeros(cells.size), np.zeros(cells.size), year.start
        while day < year.stop and (peak < least).any():
            if not (source := _holding(sources, day)):
                day += 1
                continue
            if day not in stretch:
                stretch = overlap(stretch_at(day, source, cells), days)
                values = read_sample("precip", source, cells, stretch)[:, 0]
            part = values[day - stretch.start : year.stop - stretch.start]
            peak, day = np.fmax(peak, np.fmax.reduce(part)), stretch.stop
            wet += (part > 0).sum(0)
            if cells.dims != LUMPED:  # a grid has one unit, and may well have a dry corner
                peak[:] = peak.max()
        middle = np.full(cells.size, year[len(year) // 2])
        yield Finding((wet >= FEWEST_WET_DAYS) & (peak < least), middle, peak)


def _holding(sources: list[Source], day: int) -> Source | None:
    return next((each for each in sources if day in each.days), None)


def _warn(sources: list[Source], cells: Domain, findings: Iterator[Finding], problem: str) -> bool:
    """Of the first finding in any lumped catchment, or in most of a grid's cells."""
    lumped = cells.dims == LUMPED
    for found in findings:
        if found.cells.mean() > (0 if lumped else 0.5):
            cell = int(found.cells.argmax())
            place, others = cells.describe(cell), found.cells.sum() - 1
            place += f" and {others} more" if lumped and others else ""
            label = _file_of(sources, cells, cell, found.days[cell])
            log.warning("%s: at %s, %s", label, place, problem.format(found.sizes[cell]))
            return True
    return False


def _file_of(sources: list[Source], cells: Domain, cell: int, day: int) -> str:
    """Tables are joined into one source, which remembers them."""
    source = _holding(sources, day) or sources[0]
    if not (by_site := source.variable.encoding.get(FILES)):
        return source.label
    files = by_site[cells.per_cell("catchment")[cell]]
    return str(max((each for each in files if each[0] <= day), default=min(files))[1])
