"""How much of each cell lies in each polygon."""

import os
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from awrax.base.errors import AwraxError
from awrax.gauges.catchments import polygon_cells
from awrax.stats.output import Output
from awrax.stats.timeline import STEPS, Timeline

MOST_TOTALS = 20_000_000  # polygons x periods x members x variables


@dataclass(frozen=True)
class Polygons:
    ids: np.ndarray
    areas: np.ndarray
    """In km2, with any part that is off the grid."""
    overlaps: sparse.csc_array
    """`(polygons, places)`, in km2."""
    periods: Timeline
    period_of: np.ndarray
    """The period that holds each step of the output."""

    def over(self, places: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The polygons that touch some places, and their overlaps with them."""
        overlaps = self.overlaps[:, places].tocsr()
        touched = np.flatnonzero(np.diff(overlaps.indptr))
        return touched, overlaps[touched]


def lay_polygons(
    output: Output,
    path: str | os.PathLike[str],
    id_field: str | None,
    frequency: str | None,
    variables: int,
) -> Polygons:
    """Totals are monthly by default, or annual where the output is."""
    location, own = os.fspath(path), output.timeline.frequency
    if output.is_lumped:
        raise AwraxError(f"{location}: polygons need a grid, and {output.label} has catchments")
    frequency = frequency or ("annual" if own == "annual" else "monthly")
    if STEPS.get(frequency, 0) < STEPS[own]:
        choices = ", ".join(name for name, step in STEPS.items() if step >= STEPS[own])
        raise AwraxError(f"{output.label}: is {own}, so frequency must be one of: {choices}")
    rows = polygon_cells(location, id_field, output.domain, None)
    number, ids = pd.factorize(rows["gauge"])
    area, place = rows["area"].to_numpy(float), rows["place"].to_numpy(int)
    if not (inside := place >= 0).any():
        raise AwraxError(f"{location}: no polygon overlaps the grid of {output.label}")
    periods, period_of = output.timeline.coarsened(frequency)
    if (count := len(ids) * len(periods) * output.members * variables) > MOST_TOTALS:
        raise AwraxError(
            f"{location}: would give {count:,} totals, and the most is {MOST_TOTALS:,}; choose a "
            "longer frequency, or fewer variables or polygons"
        )
    overlaps = sparse.csc_array(
        (area[inside], (number[inside], place[inside])), shape=(len(ids), output.domain.size)
    )
    return Polygons(np.array(ids, str), np.bincount(number, area), overlaps, periods, period_of)
