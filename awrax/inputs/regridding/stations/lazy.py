"""Weather on the model's axes, which is interpolated only when it is read."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from awrax.inputs.grids.lazy import Computed, Cut
from awrax.inputs.regridding.overlaps import runs
from awrax.inputs.regridding.stations.network import restored
from awrax_kernels.core.variables import Variable

_AT_ONCE = 2**17  # values, to stay in the processor's cache
_DAYS = 128


class Points(NamedTuple):
    """Where weather is estimated: at one point of a cell, or at many of a polygon."""

    place: np.ndarray
    """Rising positions in the domain's flattened axes."""
    share: np.ndarray
    """Of that place's area."""
    near: np.ndarray
    weights: np.ndarray
    """`(points, neighbours)`."""
    scale: np.ndarray
    offset: np.ndarray

    def pick(self, chosen: np.ndarray | slice) -> Self:
        return type(self)(*(each[chosen] for each in self))


@dataclass(eq=False)
class Interpolated(Computed):
    """`(time, *space)`. Each value follows from its own stations, so no tiling changes a bit."""

    declared: Variable
    stations: Callable[[np.ndarray], np.ndarray]
    """Their values on some days, as `Completed` gives them."""
    points: Points
    sizes: dict[str, int]
    precision: np.dtype

    def __post_init__(self) -> None:
        super().__init__(self.sizes, self.precision)

    def within(self, key: tuple[Any, ...]) -> "Interpolated":
        """With only the points, stations and days that a window needs."""
        days, points, _ = self._wanted(key)
        days, (used, near) = np.unique(days), np.unique(points.near, return_inverse=True)
        values = self.stations(days)[:, used] if len(days) else np.empty(0)
        points = points._replace(near=near.astype(np.int32))
        return replace(self, stations=partial(_on_days, values, days), points=points)

    def _wanted(self, key: tuple[Any, ...]) -> tuple[np.ndarray, Points, np.ndarray]:
        """A window's days, its points, and the position of each of those in the window."""
        days, *space = (np.ravel(np.arange(n)[at]) for n, at in zip(self.shape, key, strict=True))
        places = np.ravel(np.ravel_multi_index(np.ix_(*space), self.shape[1:]))
        first, stop = (np.searchsorted(self.points.place, places, k) for k in ("left", "right"))
        column = np.repeat(np.arange(len(places)), stop - first)
        return days, self.points.pick(runs(first, stop - first)), column

    def read(self, cut: Cut) -> np.ndarray:
        days, points, column = self._wanted(key := tuple(cut[dim] for dim in self.dims))
        shape = [len(range(n)[at]) for n, at in zip(self.shape, key, strict=True)]
        result = np.full((len(days), np.prod(shape[1:])), np.nan, self.dtype)
        starts = np.flatnonzero(np.diff(column, prepend=-1))  # of each place's points
        step = max(1, _AT_ONCE // min(_DAYS, len(days) or 1) * len(starts) // (len(column) or 1))
        for rows in (slice(at, at + _DAYS) for at in range(0, len(days), _DAYS)):
            stations = self.stations(days[rows]).astype(self.dtype, order="C")
            for at, stop in pairwise([*range(0, len(starts), step), len(starts)]):
                own = starts[at:stop]
                part = points.pick(slice(own[0], starts[stop] if stop < len(starts) else None))
                values, into = self._at(part, own - own[0], stations), column[own]
                # Spreading rows and then transposing is far quicker than spreading columns.
                spread = np.full((np.ptp(into) + 1, values.shape[1]), np.nan, self.dtype)
                spread[into - into[0]] = values
                result[rows, into[0] : into[-1] + 1] = spread.T
        return result.reshape(shape)

    def _at(self, points: Points, starts: np.ndarray, stations: np.ndarray) -> np.ndarray:
        """`(places, days)`."""
        count, neighbours = points.near.shape
        rows = np.arange(count + 1, dtype=np.int32) * neighbours
        matrix = scipy.sparse.csr_array(
            (points.weights.ravel(), points.near.ravel(), rows), (count, stations.shape[1])
        )
        kriged = [matrix @ each for each in stations]
        values = restored(self.declared, kriged, points.scale[:, None], points.offset[:, None])
        if len(starts) == count:
            return values
        means = points.share, np.arange(count), np.append(starts, count)
        return np.asarray(scipy.sparse.csr_array(means) @ values)


def _on_days(values: np.ndarray, held: np.ndarray, days: np.ndarray) -> np.ndarray:
    return values[..., np.searchsorted(held, days)]
