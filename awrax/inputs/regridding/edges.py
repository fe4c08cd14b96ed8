"""The edges of cells, from their centres."""

import numpy as np

from awrax.base.errors import AwraxError
from awrax.inputs.grids.domain import spacing


def edges_between(centres: np.ndarray) -> np.ndarray:
    """Along the first axis: halfway between centres, and as far again beyond each end."""
    first, last = 2 * centres[:1] - centres[1:2], 2 * centres[-1:] - centres[-2:-1]
    longer = np.concatenate([first, centres, last])
    return np.asarray((longer[:-1] + longer[1:]) / 2)


def axis_edges(y: np.ndarray, x: np.ndarray, label: str) -> tuple[np.ndarray, np.ndarray]:
    """Of both axes, each in its own order. A single row or column has square cells."""
    if len(y) == len(x) == 1:
        raise AwraxError(
            f"{label}: has one cell, of unknown size, and regridding needs its size; give two "
            "cells or more, or run it as a site, with no polygons and no landscape file"
        )
    edges = []
    for axis, other in (y, x), (x, y):
        moves = np.diff(axis)
        if not ((moves > 0).all() or (moves < 0).all()):
            raise AwraxError(f"{label}: its coordinates are out of order; sort them")
        lone = axis[0] + spacing(other) * np.array([-0.5, 0.5])
        edges.append(edges_between(axis) if len(axis) > 1 else lone)
    return edges[0], edges[1]


def degree_edges(
    latitude: np.ndarray, longitude: np.ndarray, label: str
) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes run on across the date line, and no cell reaches beyond a pole."""
    if not (np.abs(latitude) <= 90).all():
        raise AwraxError(f"{label}: latitude must be in degrees, from -90 to 90")
    y, x = axis_edges(latitude, np.unwrap(longitude, period=360), label)
    return y.clip(-90, 90), x


def within_a_turn(longitude: np.ndarray, of: np.ndarray | float) -> np.ndarray:
    """The same longitudes, within 180 degrees of others."""
    return np.asarray(longitude - 360 * np.round((longitude - of) / 360))
