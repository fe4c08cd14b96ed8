"""The daily records that drive a floodplain, from tables or a dataset, on one calendar."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.inputs.formats.tables import read_table
from awrax.inputs.grids.ranges import complaint, infeasible
from awrax.inputs.normalise.joining import LONGEST_SERIES
from awrax.inputs.series import find_header, read_series
from awrax.inputs.units import conversion_for
from awrax.jobs.floodplain.layout import parameters, river_level
from awrax.settings.config import Config
from awrax.settings.floodplain import GREATEST_RELIEF
from awrax_kernels.core.variables import Variable, unknown_name
from awrax_kernels.weather.variables import FORCING

STAGE = Variable("stage", "m", "River stage", -90, 9000)
WELL = Variable("water table", "m", "Observed elevation of the water table", -500, 9000)
# A little dew is allowed, and taken as zero.
DEMAND = Variable("et", "mm d-1", "Potential evapotranspiration", -2, 30)
WEATHER = {
    "tmax": FORCING["tmax"],
    "tmin": FORCING["tmin"],
    "dewpoint": replace(FORCING["tmin"], name="dewpoint", high=40),
    "wind": replace(FORCING["wind"], high=60),
    "pressure": Variable("pressure", "kPa", "Air pressure at the station", 30, 110),
}


@dataclass(frozen=True)
class Records:
    """Series under their names in the config. Only `observed` has gaps."""

    forcing: pd.DataFrame
    observed: pd.DataFrame
    """A column for each site that has a well."""
    titles: list[str]
    warnings: list[str]


class _Source(NamedTuple):
    label: str
    title: str
    names: list[str]
    read: Callable[[str, Variable], pd.Series | None]


def read_records(config: Config, given: xr.Dataset | None) -> Records:
    """By default the period is that for which every forcing has values."""
    settings, period = config.settings.floodplain, config.settings.period
    files = config.settings.inputs.forcing
    sources = [_table(config, file) for file in files] if given is None else [_dataset(given)]
    if not sources:
        raise config.error("inputs.forcing", "name the tables that hold the stage and the weather")

    needed = dict.fromkeys((each.stage for each in settings.transects.values()), STAGE)
    if settings.columns != "none":
        needed |= {settings.rain: FORCING["precip"]}
        needed |= WEATHER if settings.station else {settings.et: DEMAND}
    found = {
        name: located
        for name, declared in needed.items()
        if (located := _find(config, sources, name, declared))
    }
    first = pd.Timestamp(period.start or max(series.index[0] for _, series in found.values()))
    last = pd.Timestamp(period.end or min(series.index[-1] for _, series in found.values()))
    if not 1 <= (last - first).days < LONGEST_SERIES:
        raise config.error(
            "period",
            f"the forcing must share 2 to {LONGEST_SERIES} days, "
            f"not {first.date()} to {last.date()}",
        )

    days, warnings = pd.date_range(first, last, name="time", unit="s"), []
    forcing = pd.DataFrame(index=days)
    for name, (label, series) in found.items():
        gappy = series.reindex(days)
        forcing[name] = _filled(
            gappy, f"{label}: {name}", settings.longest_gap, name == settings.rain
        )
        if gaps := int(gappy.isna().sum()):
            warnings.append(f"{name} was filled in on {gaps} of {len(days)} days.")
    if "dewpoint" in forcing and (swapped := forcing["tmin"] > forcing["tmax"]).any():
        raise AwraxError(f"{found['tmin'][0]}: tmin is above tmax on {swapped.idxmax().date()}")

    observed = pd.DataFrame(index=days)
    for transect in settings.transects.values():
        for name, site in transect.sites.items():
            if site.observed and (well := _find(config, sources, site.observed, WELL)):
                observed[name] = well[1].reindex(days)
    records = Records(forcing, observed, [each.title for each in sources if each.title], warnings)
    _require_one_datum(config, records)
    return records


def _find(
    config: Config, sources: list[_Source], name: str, declared: Variable
) -> tuple[str, pd.Series] | None:
    """The one source that has a series, and its days with values. Only pressure may be absent."""
    read = ((source.label, source.read(name, declared)) for source in sources)
    found = [(label, series.dropna()) for label, series in read if series is not None]
    if len(found) > 1:
        raise AwraxError(f"{found[0][0]} and {found[1][0]} both have {name!r}; rename one")
    if not found and declared is not WEATHER["pressure"]:
        known = [each for source in sources for each in source.names]
        raise config.error("inputs.forcing", unknown_name("column", name, known))
    if found and found[0][1].empty:
        raise AwraxError(f"{found[0][0]}: {name} has no values in the period")
    return found[0] if found else None


def _table(config: Config, file: str) -> _Source:
    table, period = read_table(config, config.locate(file)), config.settings.period

    def read(name: str, declared: Variable) -> pd.Series | None:
        if not find_header(table, name):
            return None
        return read_series(
            table, {name: declared}, gaps=[name], start=period.start, end=period.end
        )[name]

    title = table.title and f"{Path(file).name}: {table.title}"
    meanings = [quantity.means for quantity in table.quantities.values()]
    return _Source(table.label, title, [*meanings, *map(str, table.cells)], read)


def _dataset(given: xr.Dataset) -> _Source:
    times = given.indexes.get("time") if isinstance(given, xr.Dataset) else None
    if not isinstance(times, pd.DatetimeIndex) or times.hasnans or not times.normalize().is_unique:
        raise AwraxError("forcing: must be a Dataset with a time coordinate that has no day twice")

    def read(name: str, declared: Variable) -> pd.Series | None:
        if name not in given:
            return None
        if given[name].dims != ("time",):
            raise AwraxError(f"forcing: {name} must vary over time alone")
        values = conversion_for(given[name], declared, "forcing").apply(given[name].values)
        series = pd.Series(values, times.normalize().tz_localize(None).as_unit("s"), float)
        return _in_range(series.sort_index(), declared, "forcing")

    return _Source("forcing", str(given.attrs.get("title", "")), list(map(str, given)), read)


def _in_range(series: pd.Series, declared: Variable, label: str) -> pd.Series:
    if len(bad := series[series.notna() & infeasible(series.to_numpy(), declared)]):
        raise AwraxError(
            f"{label}: {complaint(declared, bad.iloc[0], f' on {bad.index[0].date()}')}"
        )
    return series


def _filled(series: pd.Series, label: str, longest: int, is_rain: bool) -> pd.Series:
    missing = series.isna()
    lengths = missing.groupby((~missing).cumsum()).transform("sum") * missing
    if (too_long := (lengths > longest) | missing.all()).any():
        day = too_long.idxmax()
        raise AwraxError(
            f"{label} has a gap of {lengths[day]} days from {day.date()}; fill it, shorten the "
            "period or raise floodplain.longest_gap"
        )
    return series.fillna(0.0) if is_rain else series.interpolate(limit_direction="both")


def _require_one_datum(config: Config, records: Records) -> None:
    values = parameters(config.settings.floodplain)
    for name, transect in config.settings.floodplain.transects.items():
        river = river_level(values, name, records.forcing[transect.stage].to_numpy())
        levels: Mapping[str, pd.Series] = {
            "the river": pd.Series(river, records.forcing.index),
            **{f"well {n}": records.observed[n] for n in transect.sites if n in records.observed},
        }
        top = max(site.surface for site in transect.sites.values()) + GREATEST_RELIEF
        for what, level in levels.items():
            if np.any(outside := (level < transect.base) | (level > top)):
                raise config.error(
                    f"floodplain.transects.{name}",
                    f"{what} is at {level[outside].iloc[0]:g} m on {outside.idxmax().date()}, "
                    "below the base or far above the ground; check gauge_zero and gap codes",
                )
