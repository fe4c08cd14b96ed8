"""Flow directions in each program's codes, and which of those a raster is written in."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import scipy

from awrax.base.errors import AwraxError
from awrax.base.progress import counted, log
from awrax.inputs.rasters.raster import Raster
from awrax.inputs.reaches import place_text
from awrax.settings.config import Config

NO_DATA = 247  # as pyflwdir takes it
AROUND = [1, 2, 4, 8, 16, 32, 64, 128]  # clockwise from east
MOVES = np.zeros((256, 2), np.int8)  # rows down and columns along, by code
MOVES[AROUND] = (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)
MOST_JUDGED = 700  # pixels along each side
_ABSENT = (255, -9999, -32768)


def _codes(around: Sequence[int], outlets: Sequence[int], absent: Sequence[int]) -> dict[int, int]:
    ends = dict.fromkeys(absent, NO_DATA) | dict.fromkeys(outlets, 0)
    return ends | dict(zip(around, AROUND, strict=True))


CONVENTIONS = {
    "d8": _codes(AROUND, (0, -1, -2, 255), (247, -9, -128, *_ABSENT)),
    "whitebox": _codes((2, 4, 8, 16, 32, 64, 128, 1), (0,), (-128, *_ABSENT)),
    "ldd": _codes((6, 3, 2, 1, 4, 7, 8, 9), (5, -1), (0, *_ABSENT)),
    "taudem": _codes((1, 8, 7, 6, 5, 4, 3, 2), (0,), (-1, *_ABSENT)),
    "grass": _codes((8, 7, 6, 5, 4, 3, 2, 1), range(-8, 1), _ABSENT),  # negative leaves the map
    "saga": _codes((2, 3, 4, 5, 6, 7, 0, 1), (-1,), (-128, -99999, *_ABSENT)),
    "smash": _codes((3, 4, 5, 6, 7, 8, 1, 2), (0, -1), (-99, *_ABSENT)),
}


def read_codes(
    config: Config, raster: Raster, values: np.ndarray, heights: np.ndarray | None
) -> np.ndarray:
    """As `AROUND`, with 0 at an outlet. `heights` are those of the same pixels."""
    routing = config.settings.routing
    if not (values == 128).any():
        values = _unsigned(values, raster.label)
    written = set(pd.unique(values[~np.isnan(values)]).tolist())
    chosen, window = routing.convention, _busiest(values)
    faults = {
        name: _fault(_as_d8(values[window], codes), None if heights is None else heights[window])
        for name, codes in CONVENTIONS.items()
        if written <= codes.keys()
    }
    best = min(faults, key=lambda name: sum(faults[name]), default=None)
    fits = f'its codes fit {best!r}, so set routing.convention = "{best}"'
    if chosen not in faults:
        row, column = np.argwhere(~np.isin(values, [*CONVENTIONS[chosen]]) & ~np.isnan(values))[0]
        place = place_text(*map(float, raster.to_degrees(row + 0.5, column + 0.5)))
        others = (
            f"no routing.convention ({', '.join(CONVENTIONS)}) fits, and heights go in routing.dem"
        )
        raise AwraxError(
            f"{raster.label}: {values[row, column]:g} at {place} is not a flow direction; "
            f"{fits if best else others}"
        )
    (bad, lost), (least, fewest) = faults[chosen], faults[best or chosen]
    is_wrong = bad > 1.5 * least + 0.02
    if (is_wrong or bad + lost > 3 * (least + fewest) + 0.01) and values[window].size >= 100:
        uphill = ", run uphill on the DEM" * (heights is not None)
        problem = (
            f"{raster.label}: read as {chosen!r}, {bad + lost:.0%} of its links cross, turn back"
            f"{uphill} or leave the map, against {least + fewest:.0%}; {fits}"
        )
        if is_wrong and "convention" not in routing.model_fields_set:
            raise AwraxError(f'{problem}, or to keep to it, "{chosen}"')
        log.warning("%s", problem)
    return _as_d8(values, CONVENTIONS[chosen])


def _unsigned(values: np.ndarray, label: str) -> np.ndarray:
    """A signed byte holds 128 as -128, which is also its usual value for no data."""
    is_lost = values == -128
    if not is_lost.any() and np.isin(AROUND[:-1], values).all() and np.isnan(values).any():
        is_lost = scipy.ndimage.binary_fill_holes(~np.isnan(values)) & np.isnan(values)
        log.warning(
            "%s: has every code but 128, which a signed byte may hold as no data; %s that land "
            "surrounds are taken as 128, and any at its edge are lost",
            label, counted(int(is_lost.sum()), "empty pixel"),
        )  # fmt: skip
    return np.where(is_lost, 128, values)


def refined(codes: np.ndarray, parts: int) -> np.ndarray:
    """Each pixel as `parts` by `parts`, which gather where it meets the next, or at its middle."""
    blocks, at = np.full((256, parts, parts), NO_DATA, np.uint8), np.indices((parts, parts))
    by_move = np.zeros((3, 3), np.uint8)
    by_move[tuple(MOVES[AROUND].T)] = AROUND
    for code in 0, *AROUND:
        way_out = np.array([parts // 2, parts - 1, 0])[MOVES[code]]
        blocks[code] = by_move[tuple(np.sign(way_out[:, np.newaxis, np.newaxis] - at))]
        blocks[(code, *way_out)] = code
    return blocks[codes].swapaxes(1, 2).reshape(np.multiply(codes.shape, parts))


def _as_d8(values: np.ndarray, codes: Mapping[int, int]) -> np.ndarray:
    found = np.full(values.shape, NO_DATA, np.uint8)
    for written, code in codes.items():
        found[values == written] = code
    return found


def _busiest(values: np.ndarray) -> tuple[slice, ...]:
    """A window around where the directions vary most."""
    varies = (np.diff(values, axis=0) != 0)[:, 1:] & (np.abs(np.diff(values, axis=1)) > 0)[1:]
    middles = (int(varies.sum(axis).argmax()) if varies.size else 0 for axis in (1, 0))
    starts = (
        max(0, min(at - MOST_JUDGED // 2, n - MOST_JUDGED))
        for at, n in zip(middles, values.shape, strict=True)
    )
    return tuple(slice(at, at + MOST_JUDGED) for at in starts)


def _fault(codes: np.ndarray, heights: np.ndarray | None) -> tuple[float, float]:
    """The shares of links that no river would have, and that leave the map."""
    row, column = np.nonzero(MOVES[codes].any(axis=-1))
    moves = MOVES[np.pad(codes, 1)].astype(int)
    row, column = row + 1, column + 1
    down, along = moves[row, column].T
    below = row + down, column + along
    bad = (moves[below] * moves[row, column]).sum(axis=-1) < 0
    # Diagonal links cross where one of the two pixels between points at the other.
    crosses = (moves[row + down, column] == np.c_[-down, along]).all(axis=-1)
    crosses |= (moves[row, column + along] == np.c_[down, -along]).all(axis=-1)
    bad |= crosses & (down * along != 0)
    if heights is not None:
        heights = np.pad(heights, 1, constant_values=np.nan)
        bad |= heights[below] > heights[row, column]
    leaves = np.pad(codes, 1, constant_values=NO_DATA)[below] == NO_DATA
    return (float(bad.mean()), float(leaves.mean())) if len(bad) else (1, 1)
