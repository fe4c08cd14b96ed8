"""Choose the columns of weather that a run uses, among all that its tables hold, and read them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.tables import Table, read_table
from awrax.inputs.formats.tables.headers import plain, usual_names
from awrax.inputs.formats.tables.naming import listed
from awrax.inputs.formats.tables.numbers import is_likely_marker
from awrax.inputs.formats.tables.vocabulary import loosely
from awrax.inputs.grids.ranges import infeasible
from awrax.inputs.records.idle_keys import KeyUse
from awrax.inputs.records.joining import each_file
from awrax.inputs.records.rain_totals import periods_in
from awrax.inputs.records.series import require_in_range
from awrax.inputs.records.site_days import Record
from awrax.inputs.records.sites import Register, Site, site_columns, sites_in
from awrax.inputs.records.steps import Timing, is_subdaily, timings
from awrax.inputs.units import MOST_HECTOPASCALS
from awrax.inputs.weather.choice import chosen_forcing
from awrax.settings.config import Config
from awrax_kernels.weather.variables import BASIC_WEATHER, FORCING, WEATHER

_MOST_CELLS_KEPT = 5_000_000  # until all tables have been seen; others are read again


class Offer(NamedTuple):
    """The columns of a table that could be one variable."""

    headers: list[str]
    is_sure: bool
    is_wide: bool = False
    """Whether the file is named for the variable, and has a column for each site."""


@dataclass
class Reading:
    """What some tables gave."""

    records: list[Record] = field(default_factory=list)
    titles: set[str] = field(default_factory=set)
    columns: list[str] = field(default_factory=list)
    """The headers that are not dates."""
    spare: list[str] = field(default_factory=list)
    """Those that are not known as anything, in files of no product."""
    held: set[str] = field(default_factory=set)


def read_records(config: Config, locations: list[str], register: Register, use: KeyUse) -> Reading:
    """Columns that the run does not use are never parsed."""
    reading, room = Reading(), _MOST_CELLS_KEPT
    offers, records, kept = dict[str, dict[str, Offer]](), dict[str, list[Record]](), {}
    for location in each_file("Reading tables", locations):
        table = read_table(config, location, "forcing")
        offers[location] = own = _offers(table)
        reading.titles |= {table.title} - {""}
        columns = [k for k in map(str, table.cells) if k not in table.date_columns]
        known = {k for each in own.values() for k in each.headers} | table.code_columns
        reading.columns += columns
        if not table.layout:
            reading.spare += [k for k in columns if k not in known and k != table.id_column]
        if _is_settled(config, own):
            usual = {k: own[k] for k in chosen_forcing(config, FORCING) if k in own}
            records[location] = list(_records(config, table, usual, register, use))
        elif (room := room - table.cells.size) > 0:
            kept[location] = table

    sure = {name for own in offers.values() for name, each in own.items() if each.is_sure}
    reading.held = _held(config, sure, {name for own in offers.values() for name in own})
    chosen = [name for name in chosen_forcing(config, reading.held) if name in reading.held]
    for location in (each for each in locations if each not in records):
        table = kept.pop(location) if location in kept else read_table(config, location, "forcing")
        own = {name: offers[location][name] for name in chosen if name in offers[location]}
        # A looser name gives way to another file's sure one, unless this file is another site's.
        is_whole = own.keys() == {*chosen}
        own = {k: each for k, each in own.items() if each.is_sure or is_whole or k not in sure}
        records[location] = list(_records(config, table, own, register, use))
    reading.records = [record for location in locations for record in records[location]]
    return reading


def _is_settled(config: Config, offers: dict[str, Offer]) -> bool:
    """Whether a table gives the same columns whatever the others hold."""
    sure = {name for name, each in offers.items() if each.is_sure}
    usual = {*chosen_forcing(config, FORCING)}
    return {*BASIC_WEATHER} <= usual <= sure and usual == {*chosen_forcing(config, sure)}


def _held(config: Config, sure: set[str], offered: set[str]) -> set[str]:
    """Looser names add nothing to weather that is complete without them."""
    if {*BASIC_WEATHER, *chosen_forcing(config, sure)} <= sure:
        return sure | offered.intersection(config.settings.inputs.variables)
    return offered


def _offers(table: Table) -> dict[str, Offer]:
    offers = {}
    for name in () if table.layout and table.layout.wide else FORCING:
        if headers := table.surely(name):
            offers[name] = Offer(headers, True)
        elif name in WEATHER and (headers := table.perhaps(name)):
            offers[name] = Offer(headers, False)
    if not any(each.is_sure for each in offers.values()):
        name, is_sure = _quantity_of_file(table)
        if name and (is_sure or not offers):
            offers = {name: Offer([], is_sure, is_wide=True)}
    if "tmean" in offers and not {"tmax", "tmin"} & offers.keys() and is_subdaily(table):
        offers |= dict.fromkeys(("tmax", "tmin"), offers["tmean"])
    return offers


def _quantity_of_file(table: Table) -> tuple[str, bool]:
    """What a file with a column for each site holds, by its name, and whether that is sure."""
    if table.layout:
        means = (each.means for each in table.quantities.values() if table.layout.wide)
        return next(filter(FORCING.__contains__, means), ""), True
    stem = plain(Path(table.label).stem)
    for name in FORCING:
        given = table.name_given(name)
        if stem in ([plain(given)] if given else usual_names(name)):
            return name, True
    name = loosely(stem)[0]
    return name * (name in WEATHER and not table.name_given(name) and len(stem) > 1), False


def _records(
    config: Config, table: Table, offers: dict[str, Offer], register: Register, use: KeyUse
) -> Iterator[Record]:
    if not offers:
        columns = listed(map(str, table.cells))
        log.warning("%s: holds no weather that this run asks for (%s)", table.label, columns)
        return
    is_wide = any(each.is_wide for each in offers.values())
    every = np.ones(len(table.cells), bool)
    sites = [(Site("", {}), every)] if is_wide else list(sites_in(table, register))
    times = timings(table, [rows for _, rows in sites])
    # A spin-up reads the days before the period, but nothing reads those after it.
    days, end = np.empty(len(every), "datetime64[D]"), config.settings.period.end
    for timing in times:
        days[timing.rows] = timing.days
    used = days <= np.datetime64(end or days.max(), "D")
    is_daily = times[0].moments is None
    periods = periods_in(table) if "precip" in offers and is_daily else np.full(len(days), np.nan)
    read = []
    for name, offer in offers.items():
        ids = {k: id_ for k, (id_, _) in site_columns(table).items()} if is_wide else {}
        headers = list(ids) or [str(table.only(name, offer.headers))]
        own = table.reading(name, headers)
        if not offer.is_sure and not is_wide:
            log.info("%s: column %r is taken as %s", table.label, headers[0], name)
        for header in headers:
            values = _values(own, header, name, days, used, is_daily)
            for (site, _), timing in zip(sites, times, strict=True):
                series = _whole_years(table, name, timing.daily(own, header, name, values))
                lengths = _periods(own, timing, periods, series) if name == "precip" else None
                at = site._replace(id=ids.get(header, site.id))
                yield Record(table.label, name, at, series, lengths)
        read += headers
    use.add_table(table, read)


def _periods(table: Table, timing: Timing, periods: np.ndarray, rain: pd.Series) -> pd.Series:
    if timing.moments is not None:
        return pd.Series(np.nan, rain.index)
    return timing.daily(table, "", "precip", periods)


def _values(
    table: Table, header: str, name: str, days: np.ndarray, used: np.ndarray, is_daily: bool
) -> np.ndarray:
    """A column in the model's unit, and within its range."""
    declared, conversion = FORCING[name], table.conversion(header, FORCING[name])
    written = table.observed(header)
    values = conversion.apply(written)
    # A rate within a day may be far above any day's.
    is_rate = not is_daily and declared.unit.endswith("d-1")
    impossible = infeasible(values, declared) & ~(is_rate & (values > 0) & (written < 9999))
    if (marked := impossible & is_likely_marker(written)).any():
        mark = written[marked][0]
        log.warning(
            "%s: took %d values of %s such as %g as gaps", table.label, sum(marked), header, mark
        )
        values = np.where(marked, np.nan, values)
    require_in_range(table, header, np.where(used & impossible, values, np.nan), days, declared)
    if name == "vp" and not table.unit(header) and not (values > MOST_HECTOPASCALS).any():
        raise AwraxError(
            f"{table.label}: {header} is too small for Pa; head it 'vp (hPa)' or 'vp (kPa)'"
        )
    if name == "humidity" and not table.unit(header) and not (values > 1.1).any():
        remedy = table.remedy(header, "if it is a fraction", 'unit = "1"')
        raise AwraxError(f"{table.label}: {header} is too small for percent{remedy}")
    return values


def _whole_years(table: Table, name: str, series: pd.Series) -> pd.Series:
    """With the last day of each leap year, for a product that leaves it out."""
    if not (table.layout and table.layout.short_leap_years):
        return series
    dates = pd.DatetimeIndex(series.index)
    following = dates + np.timedelta64(1, "D")
    before = dates.is_leap_year & (dates.day_of_year == 365) & ~following.isin(dates)
    if not before.any():
        return series
    if name == "precip":
        log.warning(
            "%s: lacks 31 December in %d leap years; each takes the 30th's weather, with no rain",
            table.label,
            before.sum(),
        )
    added = pd.Series(series.to_numpy()[before] * (name != "precip"), following[before])
    return pd.concat([series, added]).sort_index()


def unmatched_names(config: Config, held: Collection[str]) -> list[str]:
    """The weather of `[inputs.variables]` that no table has."""
    return [name for name in config.settings.inputs.variables if name in FORCING.keys() - {*held}]
