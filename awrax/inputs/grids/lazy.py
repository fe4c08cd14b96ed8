"""Variables that are computed from a file's only when they are read, a window at a time."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from awrax.inputs.grids.domain import bounding_slices
from awrax.inputs.grids.packing import PACKING, VALID, decoded
from awrax.inputs.units import Conversion

Closer = Callable[[], None]
Cut = dict[Hashable, slice]


class Field(NamedTuple):
    """A variable as it is stored, and what makes its values true."""

    variable: xr.Variable
    conversion: Conversion = Conversion()
    marks: tuple[float, ...] = ()
    """Gaps that the file does not declare, as they are stored or once they are unpacked."""
    valid: tuple[float, ...] = ()

    def read(self, cut: Cut) -> np.ndarray:
        """With its axes in the order of `cut`."""
        stored = self.variable.isel(cut).compute(scheduler="synchronous").transpose(*cut).values
        values = decoded(stored, self.variable.attrs)
        for mark in self.marks:
            if (gaps := (stored == mark) | np.isclose(values, mark, rtol=1e-6, atol=0)).any():
                values = np.where(gaps, np.nan, values)
        if self.valid:
            values = np.where((values < self.valid[0]) | (values > self.valid[1]), np.nan, values)
        return self.conversion.apply(values)


class Computed(BackendArray):
    """It pickles for dask's workers, as the variables that it holds do."""

    def __init__(self, sizes: Mapping[Any, int], dtype: Any) -> None:
        self.dims, self.shape = tuple(sizes), tuple(sizes.values())
        self.dtype = np.dtype(np.float64 if dtype == np.float64 else np.float32)

    def read(self, cut: Cut) -> np.ndarray:
        raise NotImplementedError

    def as_variable(self, attrs: Mapping[Any, Any], chunks: Mapping[Any, int]) -> xr.Variable:
        encoding = {"preferred_chunks": dict(chunks)}
        return xr.Variable(self.dims, indexing.LazilyIndexedArray(self), attrs, encoding)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, key: tuple[slice | int, ...]) -> np.ndarray:
        sides = (each if isinstance(each, slice) else slice(each, each + 1 or None) for each in key)
        values = self.read(dict(zip(self.dims, sides, strict=True))).astype(self.dtype, copy=False)
        return values[tuple(slice(None) if isinstance(each, slice) else 0 for each in key)]


class _Formula(Computed):
    def __init__(self, function: Callable[..., np.ndarray], fields: Sequence[Field]) -> None:
        super().__init__(fields[0].variable.sizes, fields[0].variable.dtype)
        self._function, self._fields = function, fields

    def read(self, cut: Cut) -> np.ndarray:
        return self._function(*(field.read(cut) for field in self._fields))


def formula(
    function: Callable[..., np.ndarray], fields: Sequence[Field], like: xr.DataArray
) -> xr.DataArray:
    """A function of some fields' values, with the coordinates and the labels of `like`."""
    variable = _Formula(function, fields).as_variable(unpacked(like.attrs), chunks_of(like))
    return array_of(variable, like.coords, like.name)


def array_of(variable: xr.Variable, coords: xr.Coordinates, name: Hashable) -> xr.DataArray:
    array = xr.DataArray(variable, coords, name=name)
    array.encoding = variable.encoding
    return array


def unpacked(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes that still hold once values have been computed."""
    return {key: value for key, value in attrs.items() if key not in PACKING | VALID}


def loaded(array: xr.DataArray) -> xr.DataArray:
    """In memory, with NaN for its gaps."""
    values = decoded(array.values, array.attrs).astype(float)
    return array.copy(data=values).drop_attrs(deep=False).assign_attrs(unpacked(array.attrs))


def chunks_of(array: xr.DataArray) -> dict[str, int]:
    """Its chunk along each dimension that has one."""
    if array.chunks:
        return {str(dim): max(sizes) for dim, sizes in array.chunksizes.items()}
    chunks = {} if array.variable._in_memory else array.encoding.get("preferred_chunks", {})
    return {dim: min(size, array.sizes[dim]) for dim, size in chunks.items() if dim in array.dims}


def closing(closers: Iterable[Closer | None]) -> Closer | None:
    """One function that closes several files."""
    given = tuple(filter(None, closers))
    return partial(_close, given) if given else None


def _close(closers: Sequence[Closer]) -> None:
    for close in closers:
        close()


class _Flat(Computed):
    def __init__(
        self, variable: xr.Variable, along: Mapping[str, int], dim: str, kept: np.ndarray
    ) -> None:
        others = {k: size for k, size in variable.sizes.items() if k not in along}
        sizes = {dim: len(kept), **others} if dim == "time" else {**others, dim: len(kept)}
        super().__init__(sizes, variable.dtype)
        self._field, self._along, self._dim, self._kept = Field(variable), along, dim, kept

    def read(self, cut: Cut) -> np.ndarray:
        kept, others = self._kept[cut[self._dim]], {k: v for k, v in cut.items() if k != self._dim}
        index = np.unravel_index(kept, tuple(self._along.values())) if self._along else ()
        window = bounding_slices(index) if len(kept) else [slice(0)] * len(index)
        values = self._field.read({**dict(zip(self._along, window, strict=True)), **others})
        within = tuple(at - (side.start or 0) for at, side in zip(index, window, strict=True))
        return np.moveaxis(values[within or None], 0, self.dims.index(self._dim))


def flattened(
    variable: xr.Variable, along: Mapping[str, int], dim: str, kept: np.ndarray | None = None
) -> xr.Variable:
    """With some dimensions as one, of which only the positions that are `kept` remain."""
    kept = np.arange(prod(along.values())) if kept is None else kept
    chunks = {
        k: v for k, v in variable.encoding.get("preferred_chunks", {}).items() if k not in along
    }
    return _Flat(variable, along, dim, kept).as_variable(unpacked(variable.attrs), chunks)
