"""The BMI's one grid, and where each of the run's cells lies on it."""

from math import prod
from typing import NamedTuple

import numpy as np

from awrax.base.errors import AwraxError
from awrax.inputs.grids.domain import GRID, LUMPED, Domain
from awrax.inputs.grids.geometry import cell_degrees


class Nodes(NamedTuple):
    """A node at the centre of each cell, sea included. Rows run from south to north."""

    kind: str
    shape: tuple[int, ...]
    axes: tuple[np.ndarray, ...]
    """`(y, x)`, or only `x`: of each row and column of a grid, or else of each node."""
    spacing: tuple[float, float] | None
    of_cells: np.ndarray
    """Each cell's node."""

    @property
    def size(self) -> int:
        return prod(self.shape)


def nodes_of(domain: Domain) -> Nodes:
    coords = domain.coords
    if domain.dims == LUMPED:
        located = "longitude" in coords and np.isfinite(coords["longitude"]).all()
        axes = [coords[dim].values for dim in GRID] if located else [np.arange(domain.shape[0])]
        return Nodes("unstructured", domain.shape, tuple(axes), None, domain.places)

    # Longitudes that pass from 359 to 0, or from 179 to -180, go on rising.
    axes = [coords["latitude"].values, np.unwrap(coords["longitude"].values, period=360)]
    index = [axis.argsort().argsort()[at] for axis, at in zip(axes, domain.cells, strict=True)]
    try:
        kind, spacing = "uniform_rectilinear", cell_degrees(domain, "")
    except AwraxError:  # uneven steps, or a single cell
        kind, spacing = "rectilinear", None
    of_cells = np.asarray(np.ravel_multi_index(index, domain.shape))
    return Nodes(kind, domain.shape, tuple(map(np.sort, axes)), spacing, of_cells)
