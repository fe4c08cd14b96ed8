"""A file may place its cells twice: by x and y, and by latitude and longitude."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError, blaming
from awrax.inputs.grids.projection import to_degrees
from awrax.inputs.regridding.edges import within_a_turn

SHIFTS: dict[str | None, tuple[float, float]] = {
    "centre": (0, 0),
    "upper_left": (-0.5, 0.5),
    "upper_right": (-0.5, -0.5),
    "lower_left": (0.5, 0.5),
    "lower_right": (0.5, -0.5),
}
"""From each point of a cell to its centre, in cells along y and x."""
TOLERANCE = 0.2  # of a cell: more than a change of datum, and less than centre to corner
_LATTICE = 8  # cells compared along each side
_TRUST_PLACES = 'to go by the latitudes and longitudes, set inputs.cell_position = "lat_lon"'


def require_agreement(
    edges: tuple[np.ndarray, np.ndarray],
    dims: tuple[str, str],
    crs: Any,
    latitude: xr.DataArray,
    longitude: xr.DataArray,
    position: str | None,
    label: str,
) -> str:
    """Refuse a disagreement, or describe it where the config has given x and y a `position`."""
    cuts, north, east = _sample(dims, latitude, longitude, label)
    known = (np.abs(north) <= 90) & (np.abs(east) <= 720)
    if not known.any():
        return ""
    theirs = to_degrees(crs).transform(east, north, direction="INVERSE")[::-1]

    def misfit(flips: tuple[int, ...], shifts: tuple[float, float]) -> float:
        """In cells, with the axes reversed and moved."""
        worst = 0.0
        for axis, each in enumerate(edges):
            step = np.abs(np.diff(each)).mean()
            centres = ((each[:-1] + each[1:]) / 2)[:: flips[axis]][cuts[axis]]
            apart = theirs[axis] - np.expand_dims(centres + shifts[axis] * step, 1 - axis)
            apart = within_a_turn(apart, 0) if crs.is_geographic else apart
            worst = max(worst, np.abs(apart[known]).max() / step)
        return worst

    if (apart := misfit((1, 1), (0, 0))) <= TOLERANCE:
        return ""
    problem = (
        f"{label}: its {dims[1]} and {dims[0]} lie up to {apart:.2g} cells from its latitudes and "
        "longitudes"
    )
    advice = "check the projection, or to go by x and y, set inputs.cell_position"
    for flips, name in product(product((1, -1), repeat=2), ["centre"] if position else SHIFTS):
        if misfit(flips, SHIFTS[name]) <= TOLERANCE:
            if backwards := [dim for dim, flip in zip(dims, flips, strict=True) if flip < 0]:
                problem += f", which are in the reverse order along {' and '.join(backwards)}"
            if name != "centre":
                problem += f"; x and y look like {str(name).replace('_', ' ')} corners"
            advice = f'to go by x and y, set inputs.cell_position = "{name}"'
            break
    if not position:
        raise AwraxError(f"{problem}; {advice}, or {_TRUST_PLACES}")
    return f"{problem}; x and y are used, since inputs.cell_position is set"


def require_same_handedness(
    y: xr.DataArray, x: xr.DataArray, latitude: xr.DataArray, longitude: xr.DataArray, label: str
) -> None:
    """Whatever the projection is, it does not show the Earth in a mirror."""
    cuts, north, east = _sample((str(y.name), str(x.name)), latitude, longitude, label)
    if min(north.shape) < 2:
        return
    along_y = within_a_turn(np.diff(east, axis=0), 0)[:, 1:], np.diff(north, axis=0)[:, 1:]
    along_x = within_a_turn(np.diff(east, axis=1), 0)[1:], np.diff(north, axis=1)[1:]
    turn = np.median(along_x[0] * along_y[1] - along_x[1] * along_y[0])
    down, along = (
        np.diff(a.values[cut].astype(float))[0] for a, cut in zip((y, x), cuts, strict=True)
    )
    if turn * down * along < 0:
        raise AwraxError(
            f"{label}: its latitudes and longitudes are a mirror image of its {x.name} and "
            f"{y.name}, so one pair is wrong; to go by x and y, name their projection in "
            f"inputs.crs, or {_TRUST_PLACES}"
        )


def _sample(
    dims: tuple[str, str], latitude: xr.DataArray, longitude: xr.DataArray, label: str
) -> tuple[list[slice], np.ndarray, np.ndarray]:
    with blaming(label, "its latitudes and longitudes cannot be read"):
        cuts = [slice(None, None, max(1, latitude.sizes[dim] // _LATTICE)) for dim in dims]
        north, east = (
            each.variable.isel(dict(zip(dims, cuts, strict=True))).compute().transpose(*dims).values
            for each in (latitude, longitude)
        )
    return cuts, north.astype(float), east.astype(float)
