"""A network as its source describes it, before it is cut up for the kernel."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from awrax_kernels.routing.basin import Drains
from awrax_kernels.routing.network import accumulate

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
    """Any of `slope`, `width`, `celerity`, `diffusivity` and `leakiness`, with NaN for unknown."""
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


def place_text(latitude: float, longitude: float) -> str:
    return f"latitude {latitude:.4f}, longitude {longitude:.4f}"


def listed(names: list[str], most: int = 5, between: str = ", ") -> str:
    """The first few, and how many more there are."""
    return between.join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
