"""A river network: as its source describes it, and cut into segments for the kernel."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from awrax.base.calendars import STANDARD, Calendar
from awrax.base.periods import month_index
from awrax_kernels.routing.basin import Basin, Boundary, Drains
from awrax_kernels.routing.network import accumulate, inherit

KM2 = 1e6  # m2


class Reaches(NamedTuple):
    """Each array is `(reaches,)` unless it says otherwise."""

    label: str
    ids: np.ndarray | None
    """A table's. A raster's reaches have none."""
    downstream: np.ndarray
    length: np.ndarray
    """In m."""
    stated: Mapping[str, np.ndarray]
    """Any of `slope`, `width`, `celerity`, `diffusivity`, `leakiness` and `area`, or NaN."""
    latitude: np.ndarray
    longitude: np.ndarray
    """Of each foot, or NaN."""
    drains: Drains
    outside: np.ndarray
    """The m2 that drain straight to each from land that is not modelled."""
    home: np.ndarray
    """The cell that each lies in, or -1."""
    cell_area: np.ndarray
    """`(cells,)`, in m2."""
    main: np.ndarray | None
    """For a raster, `(cells,)`: the reach by which each cell's largest river leaves it, or -1."""
    named: tuple[str, ...] = ()
    """The entries of `routing.variables` that its table took."""

    @property
    def inside(self) -> np.ndarray:
        """The m2 that drain straight to each from the model's cells."""
        return np.bincount(self.drains.reach, self.drains.area, len(self.downstream))

    def upstream_area(self) -> np.ndarray:
        """In km2, modelled or not."""
        return accumulate(self.downstream, self.inside + self.outside) / KM2

    def describe(self, reach: int) -> str:
        if self.ids is not None:
            return f"reach {self.ids[reach]}"
        return place_text(self.latitude[reach], self.longitude[reach])


class Gauges(NamedTuple):
    ids: list[str]
    reach: np.ndarray
    segment: np.ndarray
    """Whose discharge each measures."""
    area: np.ndarray
    """The km2 that turn each one's flow into a depth: those stated, or else the network's."""
    latitude: np.ndarray
    longitude: np.ndarray
    """Where each lies on the network, or else as stated, or NaN."""


class Rivers(NamedTuple):
    """Arrays over segments are in the order of `basin.network`."""

    basin: Basin
    steps: int
    reaches: Reaches
    area: np.ndarray
    """The km2 above each reach's foot."""
    reach: np.ndarray
    """That of each segment."""
    foot: np.ndarray
    """The last segment of each reach."""
    gauges: Gauges
    measured: pd.DataFrame
    """In m3/s, by day number, with a column for each of `basin.inlets`."""
    demands: np.ndarray
    """`(12, withdrawals)`, in m3/s."""
    warnings: list[str]

    def boundary(self, days: range, calendar: Calendar = STANDARD) -> Boundary:
        """Each day's measured inflows and demands."""
        measured = self.measured.reindex(days).to_numpy(float)
        return Boundary(measured, self.demands[month_index(days, calendar)])

    def boundary_over(self, spans: Sequence[range], calendar: Calendar) -> Boundary:
        """`boundary` for some spans, one after another."""
        daily = zip(*(self.boundary(span, calendar) for span in spans), strict=True)
        return Boundary(*map(np.concatenate, daily))

    def first_storage(self) -> np.ndarray:
        """The m3 in each segment at a cold start: reservoirs are full, and the rest is empty."""
        storage = np.zeros(len(self.reach))
        if lakes := self.basin.lakes:
            storage[lakes.reach] = lakes.capacity
        return storage

    def above(self, segments: np.ndarray) -> np.ndarray:
        """Which segments are one of these, or flow to one."""
        marks = np.full(len(self.reach), -1)
        marks[segments] = 0
        return np.asarray(inherit(self.basin.downstream, marks) == 0)


def place_text(latitude: float, longitude: float) -> str:
    return f"latitude {latitude:.4f}, longitude {longitude:.4f}"
