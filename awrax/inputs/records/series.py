"""Read daily series from a table with dates, and a column for each quantity."""

from collections.abc import Collection, Mapping
from datetime import date

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.inputs.formats.tables import Table
from awrax.inputs.formats.tables.headers import plain, split_unit, usual_names
from awrax.inputs.formats.tables.naming import quoted
from awrax.inputs.grids.ranges import infeasible, range_text
from awrax.inputs.records.idle_keys import KeyUse, require_named_codes
from awrax.inputs.records.rain_totals import periods_in, spread
from awrax_kernels.core.variables import Variable, unknown_name
from awrax_kernels.weather.variables import FORCING

LONGEST_SERIES = 400_000  # days


def read_series(
    table: Table,
    columns: Mapping[str, Variable],
    *,
    gaps: Collection[str] = (),
    start: date | None = None,
    end: date | None = None,
) -> pd.DataFrame:
    """A row for every day from `start` to `end`, by default the table's first and last.

    Args:
        table: Its rows may come in any order.
        columns: The headers to read, each with its unit and range. They label the result.
        gaps: The headers whose missing days become NaN. In any other a gap is an error.
    """
    days = table.dates()
    first, last = np.datetime64(start or days.min(), "D"), np.datetime64(end or days.max(), "D")
    wanted = (days >= first) & (days <= last)
    if not wanted.any():
        raise AwraxError(f"{table.label}: runs from {days.min()} to {days.max()}, not the period")
    require_span(table.label, first, last)

    calendar = pd.date_range(first, last, unit="s", name="time")
    series = pd.DataFrame(np.nan, calendar, list(columns))
    use = KeyUse(table.dialect)
    for name, declared in columns.items():
        if (header := find_header(table, name)) is None:
            known = [*map(str, table.cells), *(each.means for each in table.quantities.values())]
            raise AwraxError(f"{table.label}: {unknown_name('column', name, known)}")
        require_named_codes(table, header)
        use.add_table(table, [header])
        values = table.measured(header, declared)
        require_in_range(table, header, np.where(wanted, values, np.nan), days, declared)
        dated = pd.Series(values, days).sort_index()
        if declared.name in usual_names("precip") and declared.unit == FORCING["precip"].unit:
            periods = pd.Series(periods_in(table), days)
            dated = spread(table.label, dated, periods, name in gaps)
        daily = dated.reindex(calendar).to_numpy()
        if name not in gaps and (missing := np.isnan(daily)).any():
            raise AwraxError(
                f"{table.label}: {header} has no value on {missing.sum()} of the {len(daily)} "
                f"days, first on {calendar[missing][0].date()}; fill them or shorten the period"
            )
        series[name] = daily
    use.warn()
    return series


def require_span(label: str, first: np.datetime64, last: np.datetime64) -> None:
    if last >= first + np.timedelta64(LONGEST_SERIES, "D"):
        raise AwraxError(f"{label}: {first} to {last} is over {LONGEST_SERIES} days")


def require_in_range(
    table: Table, header: str, values: np.ndarray, days: np.ndarray, declared: Variable
) -> None:
    """Refuse the first row whose value is impossible. Gaps pass."""
    if (bad := ~np.isnan(values) & infeasible(values, declared)).any():
        mark = quoted(table.cells[header].iloc[int(bad.argmax())])
        table.refuse(
            header,
            bad,
            f"is outside the range of {declared.name} ({range_text(declared)} {declared.unit}) on "
            f"{days[bad][0]}; give the unit in the header's brackets, and leave gaps empty"
            + table.remedy(header, "or if it marks a gap", f"missing = [{mark}]"),
        )


def find_header(table: Table, name: str) -> str | None:
    """The header that is `name`, apart from letter case, punctuation and a unit.

    In a product's file, a name may also be what a column means, or the station of its one series.
    """
    headers = [str(each) for each in table.cells]
    if name in headers:
        return name
    found = [each for each in headers if plain(name) in (plain(each), plain(split_unit(each)[0]))]
    found = found or [
        header
        for header, quantity in table.quantities.items()
        if plain(name) in usual_names(quantity.means) or name == table.facts.get("id")
    ]
    if len(found) > 1:
        raise AwraxError(f"{table.label}: both {found[0]!r} and {found[1]!r} could be {name}")
    return next(iter(found), None)
