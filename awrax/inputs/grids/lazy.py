"""Variables that are computed from a file's only when they are read, a window at a time."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from awrax.inputs.formats.netcdf import Closer
from awrax.inputs.grids.packing import decoded
from awrax.inputs.units import Conversion

Cut = dict[Hashable, slice]


class Field(NamedTuple):
    """A variable as it is stored, and what makes its values true."""

    variable: xr.Variable
    conversion: Conversion = Conversion()
    marks: tuple[float, ...] = ()
    """Gaps that the file does not declare, as they are stored or once they are unpacked."""

    def read(self, cut: Cut) -> np.ndarray:
        """With its axes in the order of `cut`."""
        stored = self.variable.isel(cut).compute(scheduler="synchronous").transpose(*cut).values
        values = decoded(stored, self.variable.attrs)
        for mark in self.marks:
            if (gaps := (stored == mark) | np.isclose(values, mark, rtol=1e-6, atol=0)).any():
                values = np.where(gaps, np.nan, values)
        return self.conversion.apply(values)


class Computed(BackendArray):
    """It pickles for dask's workers, as the variables that it holds do."""

    def __init__(self, sizes: Mapping[Hashable, int], like: xr.Variable) -> None:
        self.dims, self.shape = tuple(sizes), tuple(sizes.values())
        self.dtype = np.dtype(np.float64 if like.dtype == np.float64 else np.float32)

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
        super().__init__(fields[0].variable.sizes, fields[0].variable)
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
    kept = "units", "long_name", "cell_methods", "grid_mapping", "GRIB_stepType"
    return {key: attrs[key] for key in kept if key in attrs}


def chunks_of(array: xr.DataArray) -> dict[Hashable, int]:
    if array.chunks:
        return {dim: max(sizes) for dim, sizes in array.chunksizes.items()}
    return {} if array.variable._in_memory else dict(array.encoding.get("preferred_chunks", {}))


def closing(closers: Iterable[Closer | None]) -> Closer | None:
    """One function that closes several files."""
    given = tuple(filter(None, closers))
    return partial(_close, given) if given else None


def _close(closers: Sequence[Closer]) -> None:
    for close in closers:
        close()
