"""Weather from tables, as the forcing of lumped catchments."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.records.idle_keys import KeyUse, files_text
from awrax.inputs.records.joining import each_file
from awrax.inputs.records.rain_totals import periods_in
from awrax.inputs.records.series import require_in_range
from awrax.inputs.records.site_days import Record, site_frames
from awrax.inputs.records.sites import (
    FACTS,
    Facts,
    Register,
    Site,
    read_register,
    require_each_day_once,
    site_columns,
    sites_in,
)
from awrax.inputs.tables import Table, read_table
from awrax.inputs.tables.headers import plain, usual_names
from awrax.inputs.units import MOST_HECTOPASCALS
from awrax.settings.config import Config
from awrax_kernels.awral.variables import BASIC_WEATHER, FORCING

FILES = "files"
"""In a variable's encoding: for each site, the first day of each of its tables, and the label."""


def point_weather(config: Config, locations: list[str]) -> tuple[str, xr.Dataset]:
    """A label, and `(time, catchment)` in the model's units, with what is known of each site."""
    register, records, titles = read_register(config), list[Record](), set[str]()
    use = KeyUse(config.settings.inputs)
    for location in each_file("Reading tables", locations):
        table = read_table(config, location)
        if not (found := list(_records(config, table, register, use))):
            columns = ", ".join(map(str, table.cells.columns[:8]))
            log.warning("%s: holds no weather that this run asks for (%s)", location, columns)
        records += found
        titles |= {table.title} - {""}
    label = files_text(locations)
    if not records:
        raise AwraxError(f"{label}: has no column of {', '.join(BASIC_WEATHER)}")
    if not has_observations(config):  # or the keys may be meant for those
        use.warn()
    records = _named(config, records, register)
    facts: dict[str, Facts] = defaultdict(dict)
    for record in records:
        facts[record.site.id] |= record.site.facts | register.facts.get(
            record.site.id, register.facts.get("", {})
        )
    frames = site_frames(records, list(facts), label, "precip" in config.settings.inputs.fill)
    known = pd.DataFrame(list(facts.values()), columns=list(FACTS), dtype=float).dropna(
        axis=1, how="all"
    )
    weather = xr.Dataset(
        {
            k: (("time", "catchment"), v.to_numpy(), {"units": FORCING[k].unit})
            for k, v in frames.items()
        },
        {"time": next(iter(frames.values())).index.to_numpy(), "catchment": list(facts)},
        {"title": "; ".join(sorted(titles)[:3])},
    )
    for record in records:
        files = weather.variables[record.name].encoding.setdefault(FILES, defaultdict(list))
        first = record.values.index.min().to_datetime64().astype("datetime64[D]")
        files[record.site.id].append((int(first.astype(int)), record.label))
    return label, weather.assign_coords(
        {k: ("catchment", v.to_numpy(), {"units": FACTS[str(k)].unit}) for k, v in known.items()}
    )


def has_observations(config: Config) -> bool:
    """Whether the config names gauges or anything to assimilate."""
    settings = config.settings
    return bool(settings.calibration.streamflow) or "assimilation" in settings.model_fields_set


def _wanted(config: Config) -> list[str]:
    settings = config.settings
    asked = {*BASIC_WEATHER, *settings.model.observed, *settings.groundwater.fields}
    asked |= {"wind"} if config.physics.mapped_wind == "as given" else set()
    return [name for name in FORCING if name in asked]


def _records(config: Config, table: Table, register: Register, use: KeyUse) -> Iterator[Record]:
    wanted, end = _wanted(config), config.settings.period.end
    wide = table.layout and table.layout.wide
    headers = {name: header for name in wanted if not wide and (header := table.holding(name))}
    # Each column's quantity, header and the sites in it.
    columns: list[tuple[str, str, list[tuple[Site, np.ndarray]]]]
    if headers:
        days, sites = table.dates(repeats=True), list(sites_in(table, register))
        for _, rows in sites:
            require_each_day_once(table, days, rows)
        columns = [(name, header, sites) for name, header in headers.items()]
    elif (name := _quantity_of_file(table)) in wanted:
        days = table.dates()
        every = np.ones(len(days), bool)
        columns = [
            (name, k, [(Site(id_, {}), every)]) for k, (id_, _) in site_columns(table).items()
        ]
    else:
        return
    # A spin-up reads the days before the period, but nothing reads those after it.
    used = days <= np.datetime64(end or days.max(), "D")
    use.add_table(table, [header for _, header, _ in columns])
    periods = periods_in(table) if any(name == "precip" for name, *_ in columns) else None
    for name, header, sites in columns:
        values = table.measured(header, FORCING[name])
        require_in_range(table, header, np.where(used, values, np.nan), days, FORCING[name])
        if name == "vp" and not table.unit(header) and not (values > MOST_HECTOPASCALS).any():
            raise AwraxError(
                f"{table.label}: {header} is too small for Pa; head it 'vp (hPa)' or 'vp (kPa)'"
            )
        for site, rows in sites:
            lengths = None if periods is None else pd.Series(periods[rows], days[rows])
            yield Record(table.label, name, site, pd.Series(values[rows], days[rows]), lengths)


def _quantity_of_file(table: Table) -> str:
    """What a file with a column for each site holds, by its name."""
    if table.layout:
        return next((each.means for each in table.quantities.values() if table.layout.wide), "")
    stem = plain(Path(table.label).stem)
    return next((name for name in FORCING if stem in usual_names(name)), "")


def _named(config: Config, records: list[Record], register: Register) -> list[Record]:
    """Where the config itself describes one site, every table is of that site."""
    if isinstance(config.settings.inputs.sites, str | None):
        return records
    id_ = next(iter(register.facts)) or records[0].site.id
    return [each._replace(site=each.site._replace(id=id_)) for each in records]
