"""A table's column as a declared quantity."""

from collections.abc import Collection

import numpy as np

from awrax.inputs.accounting import account
from awrax.inputs.formats.tables.table import Table
from awrax.inputs.normalise.gaps import marks_of
from awrax.inputs.units import conversion_from, converts
from awrax.settings.inputs.variables import Naming
from awrax_kernels._ranges import infeasible, range_text
from awrax_kernels.core.variables import Variable


def column(
    table: Table,
    declared: Variable,
    header: str | None = None,
    needed: bool = False,
    unit: str = "",
) -> np.ndarray:
    """In the declared unit and range, with NaN where it is empty or absent.

    `unit` is for a column that states none.
    """
    name, naming = declared.name, table.names.get(declared.name, Naming())
    if not (header := header or table.holding(name)):
        # A unit that only UDUNITS knows, as in `length_furlong`.
        longer = (k for k in map(str, table.cells) if k.lower().startswith(f"{name}_"))
        ends = {k: end for k in longer if (end := k[len(name) + 1 :])[1:] and end[0].isalpha()}
        header = next((k for k, end in ends.items() if converts(end, declared)), None)
        if not header:
            if needed:
                raise table.lacking(name)
            return np.full(len(table.cells), np.nan)
        unit = ends[header]
    unit = (naming.unit or table.unit(header) or unit) if declared.unit else ""
    unit = "" if unit == "-" and not converts(unit, declared) else unit
    written = table.numbers(header, [each for each in naming.missing if isinstance(each, str)])
    written = np.where(np.isin(written, marks_of(naming)), np.nan, written)
    conversion = conversion_from(unit, declared, f"{table.label}: {header!r}")
    values = conversion.apply(written)
    table.read[header] = "" if unit or (declared.unit == "1" and name != "slope") else declared.unit
    table.refuse(header, np.isnan(values) & needed, "is empty")
    table.refuse(
        header,
        infeasible(values, declared) & ~np.isnan(values),
        f"is not a possible {name}: it is outside the range of {name} ({range_text(declared)} "
        f"{declared.unit}); give its unit in the header's brackets, and leave gaps empty",
    )
    return values


def account_for(table: Table, near: Collection[str]) -> None:
    account(table.label, map(str, table.cells), table.read, () if table.layout else near)
