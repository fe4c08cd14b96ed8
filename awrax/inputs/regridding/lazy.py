"""Weather on the model's axes, which is regridded only when it is read."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy  # its parts load on first use
from xarray.core import indexing

from awrax.inputs.grids.lazy import Computed, Cut
from awrax.inputs.regridding.reading import SHARED_BYTES, SLAB_VALUES, Reader, shared
from awrax.inputs.regridding.weights import Weights

_BLOCK = 512  # cells that are transposed at once, to stay in the processor's cache


@dataclass(eq=False)
class Regridded(Computed):
    """`(time, member, *space)`, without those of the first two that the source lacks."""

    reader: Reader
    weights: Weights
    space: dict[str, int]
    precision: np.dtype
    possible: tuple[float, float]
    """In the file's unit."""
    offsets: np.ndarray | None = None
    """For each of the weights, what is added to its target."""
    sharing: tuple[np.ndarray, int] | None = None
    """Every source cell in use and the count of all weights, where tiles share each read."""

    @property
    def leading(self) -> list[str]:
        return [dim for dim in ("time", "member") if dim in self.reader.variable.dims]

    def __post_init__(self) -> None:
        steps = {dim: self.reader.variable.sizes[dim] for dim in self.leading}
        super().__init__({**steps, **self.space}, self.precision)

    def within(self, key: tuple[Any, ...]) -> "Regridded":
        """With only the weights that a window needs."""
        sides = zip(self.space.values(), key[-len(self.space) :], strict=True)
        index = np.ix_(*(np.ravel(np.arange(size)[cut]) for size, cut in sides))
        kept = np.isin(self.weights.place, np.ravel_multi_index(index, (*self.space.values(),)))
        offsets = None if self.offsets is None else self.offsets[kept]
        return replace(self, weights=self.weights.pick(kept), offsets=offsets)

    def read(self, cut: Cut) -> np.ndarray:
        wanted = {dim: np.arange(n)[cut[dim]] for dim, n in zip(self.dims, self.shape, strict=True)}
        if not all(shape := list(map(len, wanted.values()))):
            return np.empty(shape)
        days, members = (wanted.pop(dim, np.zeros(1, int)) for dim in ("time", "member"))
        places = np.ravel(np.ravel_multi_index(np.ix_(*wanted.values()), (*self.space.values(),)))
        values = self._means(places, *(range(at[0], at[-1] + 1) for at in (days, members)))
        if values.shape[:2] != (len(days), len(members)):
            values = values[np.ix_(days - days[0], members - members[0])]
        return values.reshape(shape)

    def _means(self, places: np.ndarray, days: range, members: range) -> np.ndarray:
        weights, counts = self.weights.at(places)
        result = np.empty((len(days), len(members), len(places)), self.dtype)
        if not counts.any():
            return np.full_like(result, np.nan)
        cells, columns = np.unique(weights.sources, return_inverse=True)
        row = np.repeat(np.arange(len(places)), counts)
        shares = weights.share / np.bincount(row, weights.share)[row]
        starts = np.append(0, counts.cumsum())
        matrix = scipy.sparse.csr_array((shares, columns, starts), (len(places), len(cells)))
        offsets = None
        if self.offsets is not None:
            first = np.searchsorted(self.weights.place, places).clip(max=len(self.offsets) - 1)
            offsets = self.offsets[first, None]

        common = self._shared_read(days, members, len(shares))
        for part, rows in self.reader.slabs(days, len(members) * len(cells)):
            if common is None:
                values = self.reader.read(cells, part, members)
            else:
                values = common[1][rows].take(np.searchsorted(common[0], cells), axis=-1)
            values, out = values.reshape(-1, len(cells)), result[rows].reshape(-1, len(places))
            step = max(1, SLAB_VALUES // 4 // max(matrix.shape))
            for at in range(0, len(values), step):
                by_cell = np.ascontiguousarray(values[at : at + step].T, float)
                means = area_means(matrix, by_cell, self.possible, offsets)
                means[counts == 0] = np.nan
                for cell in range(0, len(places), _BLOCK):
                    out[at : at + step, cell : cell + _BLOCK] = means[cell : cell + _BLOCK].T
        return result

    def _shared_read(
        self, days: range, members: range, taken: int
    ) -> tuple[np.ndarray, np.ndarray] | None:
        if not self.sharing:
            return None
        cells, total = self.sharing
        if 4 * len(cells) * len(days) * len(members) > SHARED_BYTES / 4:
            return None
        key = self.reader.token, days, members
        return cells, shared(key, lambda: self.reader.read(cells, days, members), taken, total)


class Lazy(indexing.LazilyIndexedArray):
    """A window of it travels to a worker with its own weights alone."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.array.within(self.key.tuple), self.key)

    def __deepcopy__(self, memo: object) -> "Lazy":
        return self  # it never changes


def area_means(
    matrix: "scipy.sparse.csr_array",
    values: np.ndarray,
    possible: tuple[float, float],
    offsets: np.ndarray | None = None,
) -> np.ndarray:
    """`(targets, steps)` from `(sources, steps)`, over the sources that have a value.

    Each result follows from its own sources alone, in one order, so no tiling changes a bit.
    """
    means = matrix @ values
    if (gaps := np.isnan(values)).any():
        rows = np.flatnonzero(matrix @ gaps.any(axis=1))
        partial = _mean_over(matrix[rows], values, ~gaps)
        means[rows] = np.where(np.isnan(means[rows]), partial, means[rows])
    if offsets is not None:
        means += offsets
    # An undeclared mark such as -999 must reach the checks whole, not diluted into weather.
    if (wrong := (values < possible[0]) | (values > possible[1])).any():
        marks = _mean_over(matrix, values, wrong)
        means = np.where(np.isnan(marks), means, marks)
    return np.asarray(means)


def _mean_over(
    matrix: "scipy.sparse.csr_array", values: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.asarray(matrix @ np.where(chosen, values, 0) / (matrix @ chosen.astype(float)))
