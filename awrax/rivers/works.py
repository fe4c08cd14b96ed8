"""Lakes, reservoirs and withdrawals, from their tables."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from awrax.base.progress import log
from awrax.inputs.formats.tables import Table
from awrax.inputs.names import month_number, split_unit
from awrax.inputs.normalise.columns import column
from awrax.inputs.reaches import KM2
from awrax.inputs.units import conversion_from
from awrax.inputs.vocabulary import MONTHS
from awrax.rivers.places import Places
from awrax.rivers.table import STATED
from awrax_kernels.core.variables import Variable
from awrax_kernels.routing.lakes import Lakes, sill

SURFACE = Variable("surface", "km2", "Surface of the lake", 1e-6, 1e6)
CAPACITY = Variable("capacity", "m3", "Water at which the reservoir spills", 0, 1e13)
RELEASE = Variable("release", "m3 s-1", "Release while the reservoir has water", 0, 1e6)
RATE = Variable("rate", "m3 s-1", "Withdrawal", 0, 1e6)


def read_lakes(
    places: Mapping[str, Places], located: Mapping[str, np.ndarray], width: np.ndarray
) -> Lakes:
    """Lakes and then reservoirs, each at the foot of a reach. `width` is each reach's."""
    parts, taken = [Lakes(np.zeros(0, int), *np.zeros((3, 0)))], dict[int, str]()
    for key in (each for each in ("lakes", "reservoirs") if each in places):
        table, reach = places[key].table, located[key]
        assert table
        for row, each in enumerate(reach.tolist()):
            if taken.setdefault(each, name := places[key].name(row)) != name:
                raise places[key].error(row, f"is at the same place as {taken[each]}; keep one")
        nothing = np.zeros(len(reach))
        if key == "lakes":
            surface = column(table, SURFACE, needed=True)
            stated = column(table, STATED["width"])
            outlet = sill(np.where(np.isnan(stated), width[reach], stated), KM2 * surface)
            parts.append(Lakes(reach, nothing, nothing, outlet))
        else:
            sizes = [column(table, each, needed=True) for each in (CAPACITY, RELEASE)]
            parts.append(Lakes(reach, sizes[0], sizes[1], nothing))
    return Lakes(*map(np.concatenate, zip(*parts, strict=True)))


def read_demands(places: Places | None) -> np.ndarray:
    """`(12, withdrawals)` in m3/s. A month that is left empty takes `rate`."""
    if places is None or (table := places.table) is None:
        return np.zeros((12, 0))
    headers = {month_number(split_unit(k)[0]): k for k in map(str, table.cells.columns[::-1])}
    rate = column(table, RATE, needed=not any(headers))
    months, unit = np.full((12, len(rate)), np.nan), _unit_of_months(table, headers, rate)
    for month, header in headers.items():
        if month:
            declared = replace(RATE, name=MONTHS[month - 1])
            months[month - 1] = column(table, declared, header, unit=unit)
    months = np.where(np.isnan(months), rate, months)
    for month, row in np.argwhere(np.isnan(months)).tolist():
        raise places.error(row, f"has no rate for {MONTHS[month].title()}")
    return months


def _unit_of_months(table: Table, headers: Mapping[int, str], rate: np.ndarray) -> str:
    """For months that state none: that of `rate`, unless they are nearer to it in m3/s."""
    bare = [header for month, header in headers.items() if month and not table.unit(header)]
    unit = table.unit(own) if (own := table.holding("rate")) else ""
    if not bare or (scale := conversion_from(unit, RATE, table.label).scale) == 1:
        return unit
    with np.errstate(divide="ignore", invalid="ignore"):
        apart = np.log(np.array([table.numbers(header) for header in bare]) / rate)
    if (known := apart[np.isfinite(apart)]).size:
        usual = np.median(known)
        unit = RATE.unit if abs(usual) < abs(usual + np.log(scale)) else unit
    log.warning(
        "%s: its months state no unit, and are taken in %s; to be sure, head each as '%s (%s)'",
        table.label, unit, bare[-1], unit,
    )  # fmt: skip
    return unit
