"""Lakes, reservoirs and withdrawals, from their tables."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from awrax.inputs.names import month_number, split_unit
from awrax.inputs.normalise.columns import column
from awrax.inputs.reaches import KM2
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
    unit = table.unit(own) if (own := table.holding("rate")) else ""  # it serves the months too
    months = np.full((12, len(rate)), np.nan)
    for month, header in headers.items():
        if month:
            months[month - 1] = column(
                table, replace(RATE, name=MONTHS[month - 1]), header, unit=unit
            )
    months = np.where(np.isnan(months), rate, months)
    for month, row in np.argwhere(np.isnan(months)).tolist():
        raise places.error(row, f"has no rate for {MONTHS[month].title()}")
    return months
