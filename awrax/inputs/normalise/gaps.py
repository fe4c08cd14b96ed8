"""What marks a gap: numbers that files use for one, and values beyond a file's own range."""

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError
from awrax.base.progress import log
from awrax.inputs.advice import likely_cause, likely_rate
from awrax.inputs.formats.raw import LINE, TABLE
from awrax.inputs.grids.lazy import Field, formula, loaded
from awrax.inputs.grids.packing import VALID, is_likely_marker, valid_range
from awrax.inputs.grids.time_axis import day_numbers
from awrax.inputs.normalise.clock import DAY, are_subdaily
from awrax.inputs.normalise.running_totals import AMOUNTS, find_restarts
from awrax.inputs.units import conversion_for, unit_of
from awrax.settings.inputs.variables import Naming
from awrax_kernels._ranges import infeasible, range_text
from awrax_kernels.core.variables import Variable
from awrax_kernels.weather.variables import FORCING

_EVERYDAY = {"mm d-1": 2, "MJ m-2 d-1": 15, "degC": 15}  # a value that no true range leaves out


def marks_of(naming: Naming) -> tuple[float, ...]:
    """Those of the config that are numbers. A word is for a table."""
    numbers = pd.to_numeric(pd.Series(naming.missing, dtype=object), errors="coerce")
    return tuple(numbers.dropna()) if naming.missing else ()


def without_marks(
    array: xr.DataArray, naming: Naming, declared: Variable, label: str
) -> xr.DataArray:
    """With gaps for the config's marks, and for values outside the file's `valid_range`."""
    field = Field(array.variable, marks=marks_of(naming))
    if VALID & array.attrs.keys():
        low, high = valid_range(array)
        ends = conversion_for(array, declared, label).apply(np.array([low, high]))
        if declared.unit not in _EVERYDAY or ends[0] <= _EVERYDAY[declared.unit] <= ends[1]:
            field = field._replace(valid=(low, high))
            log.info("%s: values of %s outside its valid_range are gaps", label, array.name)
        else:  # the values were converted, and the attribute was not
            log.warning(
                "%s: the valid_range of %s does not suit its unit, and is not used",
                label,
                array.name,
            )
    return formula(np.asarray, [field], array) if field.marks or field.valid else array


def checked_rows(
    array: xr.DataArray,
    declared: Variable,
    label: str,
    used: np.ndarray,
    is_total: bool | None = None,
) -> xr.DataArray:
    """Refuse a table's first impossible value in use. In forcing, likely marks are gaps."""
    array, conversion = loaded(array), conversion_for(array, declared, label)
    written, header = array.values, array.attrs[TABLE]
    values = conversion.apply(written)
    bad = infeasible(values, declared) & ~np.isnan(values)
    is_frequent = declared.unit.endswith("d-1") and are_subdaily([array])[0]
    is_unlabelled_sun = is_frequent and declared.name == "solar" and not unit_of(array)
    if is_frequent and not is_unlabelled_sun:  # a rate may be far above a day's
        bad &= (values < 0) | (written >= 9999)
    elif bad.any() and (_runs_on(declared.name, array, values) if is_total is None else is_total):
        bad &= (values < 0) | ((written >= 9999) & is_likely_marker(written))  # so may a total
    marked = bad & is_likely_marker(written) & (declared in FORCING.values())
    values, unmarked = np.where(marked, np.nan, [values, written])
    for row, site in np.argwhere(bad & ~marked & used[:, np.newaxis])[:1]:
        advice = likely_cause(declared, values[used, site], conversion)
        if is_unlabelled_sun and written[row, site] > 0:
            advice = likely_rate(declared.name, unmarked[used, site])
        raise AwraxError(
            f"{label}: line {array[LINE].values[row]}, column {header[site]}: "
            f"'{written[row, site]:.10g}' is outside the range of {declared.name} "
            f"({range_text(declared)} {declared.unit}) on {str(array['time'].values[row])[:10]}; "
            + advice.replace("_FillValue", "gap mark")
        )
    if marked.any():
        count, mark = marked.sum(), written[marked][0]
        log.warning("%s: took %d values of %s such as %g as gaps", label, count, array.name, mark)
    return array.copy(data=unmarked)


def _runs_on(name: str, array: xr.DataArray, values: np.ndarray) -> bool:
    days, rows = np.unique(day_numbers(array, name), return_index=True)
    read = np.where(values < 0, np.nan, values)[rows].__getitem__
    return name in AMOUNTS and bool(find_restarts(read, DAY * days, DAY, 1, name))
