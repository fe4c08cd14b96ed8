"""Which cells are neighbours, and the shape factor of each link between them (equation 35)."""

from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike

from awrax_kernels.core.variables import Variable, flux, table

AQUIFER_MAPS = table(
    Variable("transmissivity", "m2 d-1", "Transmissivity of the unconfined aquifer", 0, 1e15),
    Variable(
        "transmissivity_confined", "m2 d-1", "Transmissivity of the confined aquifer", 0, 1e15
    ),
    Variable(
        "fixed_head", "m", "Head at which a cell is held; missing where it is free", -1e4, 1e4
    ),
)
LATERAL_OUTPUTS = table(
    flux("lateral_flow", "Net groundwater inflow from neighbours, to both aquifers", 1),
    flux("boundary_flow", "Water added to hold a fixed head", 1),
)
_ALL, _BUT_LAST, _BUT_FIRST = slice(None), slice(None, -1), slice(1, None)
# The two ends of the links along a row, along a column, and along each diagonal.
LINK_ENDS = (
    ((_ALL, _BUT_LAST), (_ALL, _BUT_FIRST)),
    ((_BUT_LAST, _ALL), (_BUT_FIRST, _ALL)),
    ((_BUT_LAST, _BUT_LAST), (_BUT_FIRST, _BUT_FIRST)),
    ((_BUT_LAST, _BUT_FIRST), (_BUT_FIRST, _BUT_LAST)),
)
LINK_STEPS = ((0, 1), (1, 0), (1, 1), (1, -1))  # rows and columns, from the first end to the second


class Grid(NamedTuple):
    """Where the cells of a run lie on a map."""

    cell: Any
    """`(rows, columns)`: the number of the cell at each place, or of any cell at sea."""
    place: Any
    """`(cells,)`: each cell's position in the flattened map."""
    area: Any
    """`(rows, 1)`, in m2."""
    shape_factors: Any
    """One array for each entry of `LINK_ENDS`. A link with an end at sea has zero."""


def make_grid(land: ArrayLike, width: ArrayLike, height: ArrayLike) -> Grid:
    """The grid of a `(rows, columns)` mask, whose land cells are numbered in row-major order.

    `width` is a cell's size along a row (m): one number, or one for each row. `height` is the
    distance between rows (m).

    The factors give Darcy's law for any uniform gradient. On square cells they are 1/2 and 1/4: in
    the report's ratio, but 3 / (2 pi) of its size. Diagonal links exist only where four land cells
    meet; elsewhere their share stays with the direct links.
    """
    land = np.asarray(land, bool)
    if land.ndim != 2 or not land.any():
        raise ValueError(f"land has shape {land.shape}; expected (rows, columns), with some land")
    widths = np.broadcast_to(np.asarray(width, float), len(land))[:, np.newaxis]
    if not (widths > 0).all() or not np.asarray(height) > 0:
        raise ValueError("width and height must be above zero")
    along_row, along_column = height / widths, (widths[:-1] + widths[1:]) / 2 / height
    in_row, in_column, falling, rising = (land[near] & land[far] for near, far in LINK_ENDS)
    narrowest = np.minimum(along_column, np.minimum(along_row[:-1], along_row[1:]))
    diagonal = (falling & rising) * narrowest / 4
    above_and_below, left_and_right = (
        np.pad(diagonal, pad) for pad in ([(1, 1), (0, 0)], [(0, 0), (1, 1)])
    )
    factors = (
        in_row * (along_row - above_and_below[:-1] - above_and_below[1:]),
        in_column * (along_column - left_and_right[:, :-1] - left_and_right[:, 1:]),
        diagonal,
        diagonal,
    )
    cell = (np.cumsum(land) - 1).clip(0).reshape(land.shape).astype(np.int32)
    return Grid(cell, np.flatnonzero(land).astype(np.int32), widths * height, factors)
