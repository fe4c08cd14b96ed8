"""A table's column as a declared quantity, and an account of all that a file holds."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
import xarray as xr

from awrax.base.progress import listed, log
from awrax.inputs.formats.tables.table import Table
from awrax.inputs.names import resembles
from awrax.inputs.normalise.gaps import marks_of
from awrax.inputs.units import conversion_from, converts, unit_of
from awrax.settings.inputs.variables import Naming
from awrax.settings.layers import LAYERS
from awrax_kernels._ranges import infeasible, range_text
from awrax_kernels.core.variables import Variable

_MOST_COMPARED = 200  # unread names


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
        ends = {
            k: k[len(name) + 1 :] for k in map(str, table.cells) if k.lower().startswith(f"{name}_")
        }
        header = next(
            (k for k, v in ends.items() if v[1:] and v[0].isalpha() and converts(v, declared)), None
        )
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


def account(
    label: str, held: Iterable[str], read: Mapping[str, str], near: Collection[str] = ()
) -> None:
    """Name what is not read, and each assumed unit. Warn of what resembles one of `near`."""
    if assumed := [
        f"{key} in {'m/m' if unit == '1' else unit}" for key, unit in read.items() if unit
    ]:
        log.info("%s: states no unit, so this is assumed: %s", label, listed(assumed, 24))
    unread = [key for key in held if key not in read]
    for key in unread[:_MOST_COMPARED]:
        if key not in LAYERS and (name := next((k for k in sorted(near) if resembles(k, key)), "")):
            log.warning(
                "%s: %r resembles %s, and is not read; if it is that, rename it", label, key, name
            )
            unread.remove(key)
    if unread:
        log.info("%s: not read: %s", label, listed(unread, 24))


def account_for(table: Table, near: Collection[str]) -> None:
    account(table.label, map(str, table.cells), table.read, () if table.layout else near)


def account_for_maps(
    label: str,
    dataset: xr.Dataset,
    arrays: Mapping[str, xr.DataArray],
    declared: Mapping[str, Variable],
) -> None:
    read = {
        str(v.name): "" if unit_of(v) or declared[k].unit == "1" else declared[k].unit
        for k, v in arrays.items()
    }
    account(
        label,
        (str(k) for k in dataset if dataset.variables[k].ndim),
        read,
        declared.keys() - arrays.keys(),
    )
