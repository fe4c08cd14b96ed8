"""The true size of grid cells, on a sphere."""

import numpy as np

from awrax.base.errors import AwraxError
from awrax.inputs.grids.domain import GRID, SAME_PLACE, Domain, nearest

EARTH_RADIUS = 6371.0072  # km, of the sphere with the Earth's area


def cell_degrees(domain: Domain, label: str) -> tuple[float, float]:
    """A cell's extent in latitude and longitude. A single row or column has square cells."""
    if domain.dims != GRID:
        raise AwraxError(f"{label}: needs a grid, and the landscape is lumped")
    steps = []
    for dim in GRID:
        moves = (np.diff(domain.coords[dim].values) + 180) % 360 - 180
        if len(moves) and np.ptp(moves) > 2 * SAME_PLACE:
            raise AwraxError(f"{label}: needs an even step in {dim}, which the landscape lacks")
        steps.append(abs(moves.mean()) if len(moves) else np.nan)
    if np.isnan(steps).all():
        raise AwraxError(f"{label}: needs a landscape of more than one cell")
    latitude, longitude = np.where(np.isnan(steps), np.nanmax(steps), steps)
    return float(latitude), float(longitude)


def cell_metres(domain: Domain, label: str) -> tuple[np.ndarray, float]:
    """The mean width of each row's cells, and their height. The product is their exact area."""
    tall, wide = np.radians(cell_degrees(domain, label))
    centres, radius = np.radians(domain.coords["latitude"].values), 1000 * EARTH_RADIUS
    south, north = (np.clip(centres + side * tall / 2, -np.pi / 2, np.pi / 2) for side in (-1, 1))
    return radius * wide * (np.sin(north) - np.sin(south)) / tall, float(radius * tall)


def cell_areas(domain: Domain, label: str) -> np.ndarray:
    """`(cells,)`, in m2."""
    widths, height = cell_metres(domain, label)
    return np.asarray((widths * height)[domain.cells[0]])


def cells_holding(
    domain: Domain, latitude: np.ndarray, longitude: np.ndarray, label: str
) -> np.ndarray:
    """The domain's cell that holds each point, or -1."""
    index = [
        nearest(values, domain.coords[dim].values, step / 2 + SAME_PLACE)
        for dim, values, step in zip(
            GRID, (latitude, longitude), cell_degrees(domain, label), strict=True
        )
    ]
    numbers = np.full(domain.shape, -1)
    numbers[domain.cells] = np.arange(domain.size)
    return np.where(np.min(index, axis=0) >= 0, numbers[tuple(index)], -1)
