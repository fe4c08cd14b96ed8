"""Read a user's weather as monthly totals of rain and PET."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.formats.tables import Table, read_table
from awrax.inputs.series import find_header, read_series
from awrax.settings.config import Config
from awrax_kernels.core.variables import Variable

_DAILY = {
    "rain": Variable("rain", "mm d-1", "Rain", 0, 2000),
    "pet": Variable("pet", "mm d-1", "Potential evapotranspiration", 0, 30),
}
_MONTHLY = {
    "rain": replace(_DAILY["rain"], unit="mm", high=3000),
    "pet": replace(_DAILY["pet"], unit="mm", high=600),
}
_LEAST_MONTHLY_PET = 12.0  # mm, on average over a year or more
_YEAR_AND_MONTH = r"^(\d{4})(?:[-/]|(?=\d\d$))(\d\d?)$"
_PER_MONTH = re.compile(r"\s*(/\s*|per )(month|mon|mo)\b|\s+month-1", re.IGNORECASE)


def read_record(config: Config, given: xr.Dataset | None) -> pd.DataFrame | None:
    """Totals (mm) for each whole month of the period, indexed by the month's first day."""
    if given is not None:
        table = _as_table(given)
    elif location := config.settings.hillslope.weather:
        table = read_table(config, config.locate(location))
    else:
        return None
    table, period = _dated(table), config.settings.period
    days = table.dates()
    months = days.astype("datetime64[M]")
    if len(np.unique(months)) < len(months):
        series = read_series(table, _DAILY, start=period.start, end=period.end).resample("MS")
        record = series.sum()
        whole = series.size() == record.index.days_in_month
        if not whole.all():
            log.warning("%s: a month that is only partly covered is left out", table.label)
        record = record[whole]
    else:
        record = _monthly(config, table, months)
    if record.empty:
        raise AwraxError(f"{table.label}: has no whole month in the period")
    return record


def _monthly(config: Config, table: Table, months: np.ndarray) -> pd.DataFrame:
    cells = table.cells.rename(columns=lambda header: _PER_MONTH.sub("", header))
    cells["date"] = months.astype("datetime64[D]").astype(str)
    period = config.settings.period
    start, end = (day and day.replace(day=1) for day in (period.start, period.end))
    series = read_series(replace(table, cells=cells), _MONTHLY, gaps=_MONTHLY, start=start, end=end)
    record = series[series.index.day == 1]
    for name, missing in record.isna().items():
        if missing.any():
            raise AwraxError(
                f"{table.label}: {name} has no value in {missing.sum()} of the {len(record)} "
                f"months, first in {missing.idxmax():%Y-%m}; fill them or shorten the period"
            )
    if len(record) >= 12 and (pet := record["pet"].mean()) < _LEAST_MONTHLY_PET:
        raise AwraxError(
            f"{table.label}: pet averages {pet:.2g} mm a month; give totals in mm, not daily means"
        )
    return record


def _dated(table: Table) -> Table:
    """The table with whole dates in a first column, from 2001-07 or columns of year and month."""
    year, month, day = (find_header(table, name) for name in ("year", "month", "day"))
    named = next(filter(None, (find_header(table, name) for name in ("date", "time"))), None)
    if table.layout:
        text = pd.Series(table.dates().astype(str), table.cells.index)
        return replace(
            table,
            cells=table.cells.drop(columns=table.date_columns).assign(date=text),
            layout=table.layout.model_copy(update={"date": ["date"]}),
        )
    if year and month and not named:
        text = (
            table.cells[year] + "-" + table.cells[month] + "-" + (table.cells[day] if day else "1")
        )
    else:
        named = named or month or str(table.cells.columns[0])
        text = table.cells[named].str.replace(_YEAR_AND_MONTH, r"\1-\2-01", regex=True)
    others = table.cells.drop(columns=[each for each in (year, month, day, named) if each])
    return replace(table, cells=pd.concat([text.rename("date"), others], axis=1))


def _as_table(weather: xr.Dataset) -> Table:
    """A dataset as text, so that it meets the same checks as a file."""
    cells = {}
    for name in _DAILY:
        if name not in weather or weather[name].dims != ("time",):
            raise AwraxError(f"weather: needs a variable {name!r} over time alone")
        unit = weather[name].attrs.get("units")
        cells[f"{name} ({unit})" if unit else name] = weather[name].values.astype(str)
    dates = [str(each)[:10] for each in weather["time"].values]
    rows = range(1, len(dates) + 1)
    if not rows:
        raise AwraxError("weather: has no times")
    return Table("weather", pd.DataFrame({"date": dates, **cells}, rows))
