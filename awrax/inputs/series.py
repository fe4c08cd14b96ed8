"""Daily series of one site from a table with dates, for the companion models."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from awrax.base.errors import AwraxError
from awrax.inputs.accounting import account
from awrax.inputs.advice import only
from awrax.inputs.formats.tables.table import Table
from awrax.inputs.names import LAST, STATED, USUAL, Held, named, ranks_of
from awrax.inputs.normalise.days import as_daily
from awrax.inputs.normalise.gaps import checked_rows
from awrax.inputs.normalise.idle_keys import KeyUse
from awrax.inputs.normalise.joining import joined, require_span, site_series
from awrax.inputs.normalise.meaning import piece_of
from awrax.inputs.normalise.sites import Register, by_site
from awrax.settings.inputs.variables import Naming
from awrax_kernels.core.variables import Variable, unknown_name
from awrax_kernels.weather.variables import FORCING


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
    use, found = KeyUse(table.dialect), {}
    for name, declared in columns.items():
        if (header := find_header(use.note(table), name)) is None:
            known = [*map(str, table.cells), *(each.means for each in table.quantities.values())]
            raise AwraxError(f"{table.label}: {unknown_name('column', name, known)}")
        if "precip" in ranks_of(declared.name) and declared.unit == FORCING["precip"].unit:
            declared = replace(declared, name="precip")
        table.require_named_codes(header, table.others)
        files = by_site(table, {declared.name: Held(STATED, [header])}, Register({}, {}))
        pieces = [piece_of(file, header, declared, Naming(), [], use) for file in files]
        for at, piece in enumerate(pieces):
            days = piece.array["time"].values.astype("datetime64[D]")
            first, last = np.datetime64(start or days[0]), np.datetime64(end or days[-1])
            rows = checked_rows(
                piece.array, declared, table.label, (first <= days) & (days <= last)
            )
            pieces[at] = piece._replace(array=rows)
        sites = site_series(declared, as_daily(declared, pieces, Naming(), use), name in gaps)
        found[name] = joined(name, ((table.label, each) for each in sites.values()))
        account(table.label, (), files[0].read)
    days = pd.DataFrame(found).index.to_numpy().astype("datetime64[D]")
    first, last = np.datetime64(start or days.min(), "D"), np.datetime64(end or days.max(), "D")
    if not ((days >= first) & (days <= last)).any():
        raise AwraxError(f"{table.label}: runs from {days.min()} to {days.max()}, not the period")
    require_span(table.label, first.astype(int), last.astype(int))
    series = pd.DataFrame(found).reindex(range(first.astype(int), last.astype(int) + 1))
    series.index = pd.date_range(first, last, unit="s", name="time")
    for name in (each for each in columns if each not in gaps and series[each].hasnans):
        missing = series[name].isna()
        raise AwraxError(
            f"{table.label}: {find_header(table, name)} has no value on {missing.sum()} of the "
            f"{len(series)} days, first on {missing.idxmax():%Y-%m-%d}; fill them or shorten the "
            "period"
        )
    use.warn()
    return series


def find_header(table: Table, name: str) -> str | None:
    """The header that is `name`, apart from letter case, punctuation and a unit.

    In a product's file, a name may also be what a column means, or the station of its one series.
    """
    meant = (
        k
        for k, each in table.quantities.items()
        if ranks_of(name).get(each.means, LAST) <= USUAL or name == table.facts.get("id")
    )
    return only(table.label, name, named(name, [*map(str, table.cells)]) or list(meant))
