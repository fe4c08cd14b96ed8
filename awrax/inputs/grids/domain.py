"""The cells of a run, and where they lie in each file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from awrax.base.errors import AwraxError, blaming

GRID = ("latitude", "longitude")
LUMPED = ("catchment",)
PERCENTILE = "hypsometric_percentile"
SAME_PLACE = 1e-4  # degrees: wider than float32 rounding, and finer than any grid
_PROJECTED = {"rlat", "rlon", "x", "y", "south_north", "west_east"}
_MERGE_VERSIONS = "; ERA5's final and preliminary days are apart, so merge them with max('expver')"

Index = tuple[np.ndarray, ...]


@dataclass(frozen=True)
class Domain:
    """A latitude-longitude grid or a list of catchments, and the cells of it that are run."""

    dims: tuple[str, ...]
    coords: xr.Dataset
    cells: Index
    """For each dimension, each cell's position along it. Cells are in row-major order."""
    uncropped: xr.Dataset | None = None
    """The axes that a grid was cropped from, which show the size of even a single cell."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.coords.sizes[dim] for dim in self.dims)

    @property
    def size(self) -> int:
        return len(self.cells[0])

    @property
    def places(self) -> np.ndarray:
        """Each cell's position in the flattened axes."""
        return np.asarray(np.ravel_multi_index(self.cells, self.shape))

    def per_cell(self, coordinate: str) -> np.ndarray:
        """A coordinate's value at each cell."""
        array = self.coords[coordinate]
        return array.values[self.cells[self.dims.index(str(array.dims[0]))]]

    def describe(self, cell: int) -> str:
        """A cell as users would look it up."""
        places = [
            self.coords[dim].values[at[cell]] for dim, at in zip(self.dims, self.cells, strict=True)
        ]
        if self.dims == LUMPED:
            return f"catchment {places[0]}"
        return f"latitude {places[0]:.6g}, longitude {places[1]:.6g}"

    def keep(self, chosen: np.ndarray) -> Self:
        """The same axes with fewer cells."""
        return replace(self, cells=tuple(at[chosen] for at in self.cells))

    def cropped(self) -> Self:
        """The smallest grid, or the list of catchments, that holds the cells."""
        if self.dims == LUMPED:
            return replace(
                self,
                coords=self.coords.isel(catchment=self.cells[0]),
                cells=(np.arange(self.size),),
            )
        window = dict(zip(self.dims, bounding_slices(self.cells), strict=True))
        cells = tuple(at - at.min() for at in self.cells)
        whole = self.coords if self.uncropped is None else self.uncropped
        return replace(self, coords=self.coords.isel(window), cells=cells, uncropped=whole)

    def unpack(self, values: np.ndarray) -> np.ndarray:
        """Spread `(..., cells)` over the axes, with NaN elsewhere."""
        full = np.full((*values.shape[:-1], *self.shape), np.nan, values.dtype)
        full[cells_last(self.cells)] = values
        return full


def cells_last(index: Index) -> Any:
    """An index into the last axes of an array."""
    return (..., *index)


def bounding_slices(index: Index) -> tuple[slice, ...]:
    """The smallest window that holds the cells."""
    return tuple(slice(int(at.min()), int(at.max()) + 1) for at in index)


def domain_of(dataset: xr.Dataset, label: str) -> Domain:
    """Every cell of a dataset."""
    dims: tuple[str, ...] = LUMPED if "catchment" in dataset.dims else GRID
    needed = "latitude" if dims == LUMPED else "longitude"
    for name in dims[0], needed:
        along = LUMPED if dims == LUMPED else (name,)
        if name not in dataset.coords or dataset[name].dims != along or not dataset[name].size:
            raise AwraxError(
                f"{label}: has no {name} coordinate; it needs latitude and longitude dimensions, "
                "or a catchment dimension with a latitude for each"
            )
    coords = xr.Dataset(coords={dim: axis_values(dataset[dim], label) for dim in dims})
    for name in GRID if dims == LUMPED else ():
        if name in dataset.coords and dataset[name].dims == LUMPED:
            coords.coords[name] = LUMPED, dataset[name].values.astype(float)
    if not (np.abs(coords["latitude"]) <= 90).all():
        raise AwraxError(f"{label}: latitude must be in degrees, from -90 to 90")
    shape = tuple(coords.sizes[dim] for dim in dims)
    return Domain(dims, coords, tuple(np.indices(shape).reshape(len(dims), -1)))


def positions_along(domain: Domain, array: xr.DataArray, label: str) -> Index:
    """For each dimension, where each of the domain's coordinates lies in a file."""
    maps = []
    for dim, used in zip(domain.dims, domain.cells, strict=True):
        if dim not in array.dims or dim not in array.coords:
            raise AwraxError(f"{label}: {array.name} has no {dim} dimension, as the landscape has")
        ours, theirs = domain.coords[dim].values, axis_values(array[dim], label)
        if dim == "catchment":
            found = pd.Index(theirs).get_indexer(pd.Index(ours))
        else:
            found = nearest(ours, theirs)
            # A part of an uneven axis, such as a Gaussian grid's, has a step of its own.
            if (found < 0).any() or (np.abs(np.diff(found)) != 1).any():
                require_same_spacing(dim, ours, theirs, label, "the landscape's")
        if (found < 0).any() and (found[used] < 0).any():
            lacking = domain.describe(int(np.argmax(found[used] < 0)))
            advice = "" if dim == "catchment" else (
                f" (its {dim} runs from {theirs[0]:.6g} to {theirs[-1]:.6g}); "
                "it must cover the landscape's cells, or limit the run with [region]"
            )  # fmt: skip
            raise AwraxError(f"{label}: {array.name} has no cell at {lacking}{advice}")
        maps.append(found)
    return tuple(maps)


def arranged(array: xr.DataArray, dims: Sequence[str], label: str) -> xr.DataArray:
    """An array with no dimensions but `dims`, once those of length 1 are dropped."""
    extra = [dim for dim in array.dims if dim not in dims]
    if wide := [str(dim) for dim in extra if array.sizes[dim] != 1]:
        if "latitude" in dims and _is_projected(array):
            raise AwraxError(
                f"{label}: {array.name} is on a rotated or projected grid ({', '.join(wide)}); "
                "weather needs x and y coordinates, or a latitude and longitude for each cell, and "
                "other maps need the landscape's grid"
            )
        absent = [dim for dim in dims if dim in (*GRID, *LUMPED) and dim not in array.dims]
        advice = f"; if that is its {absent[0]}, rename it" if absent else ""
        advice = _MERGE_VERSIONS if wide[0] == "expver" else advice
        raise AwraxError(f"{label}: {array.name} has an unexpected dimension {wide[0]!r}{advice}")
    return array.isel(dict.fromkeys(extra, 0), drop=True)


def read_cells(
    domain: Domain, array: xr.DataArray, label: str, leading: Sequence[str] = ()
) -> np.ndarray:
    """Read `(*leading, cells)`. A dimension that the array lacks comes back with length 1."""
    array = arranged(array, (*leading, *domain.dims), label)
    window, index = {}, (np.zeros(1, int),) * len(domain.dims)
    if set(domain.dims) & set(array.dims):
        maps = positions_along(domain, array, label)
        index = tuple(along[at] for along, at in zip(maps, domain.cells, strict=True))
        window = dict(zip(domain.dims, bounding_slices(index), strict=True))
    with blaming(label, f"{array.name} cannot be read"):
        variable = array.variable.isel(window).compute()
    values = variable.set_dims((*leading, *domain.dims)).values
    return values[cells_last(tuple(at - at.min() for at in index))]


def axis_values(coordinate: xr.DataArray, label: str) -> np.ndarray:
    """A coordinate as text ids or as float64 degrees, none of them repeated."""
    values = coordinate.values
    if coordinate.name == "catchment":
        values = np.array([v.decode() if isinstance(v, bytes) else str(v) for v in values.tolist()])
    elif values.dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise AwraxError(f"{label}: {coordinate.name} must hold numbers, with none missing")
    elif values.dtype == np.float32:
        values = values.astype(str)  # 112.05, not 112.05000305
    repeated = pd.Index(values).duplicated()
    if repeated.any():
        raise AwraxError(f"{label}: {coordinate.name} {values[repeated][0]} appears twice")
    return values if coordinate.name == "catchment" else values.astype(float)


def nearest(ours: np.ndarray, theirs: np.ndarray, within: float = SAME_PLACE) -> np.ndarray:
    """Matching positions, or -1. Angles that differ by a full turn match."""
    order = np.argsort(theirs)
    ascending = pd.Index(theirs[order])
    found = np.full(len(ours), -1)
    for turn in 360, -360, 0:
        match = ascending.get_indexer(pd.Index(ours + turn), "nearest", tolerance=within)
        found = np.where(match >= 0, order[match], found)
    return found


def spacing(axis: np.ndarray) -> float:
    """The step of an axis in degrees, or NaN for a single cell."""
    return float(np.abs(np.diff(axis)).min()) if len(axis) > 1 else np.nan


def _is_projected(array: xr.DataArray) -> bool:
    if "latitude" in array.coords:
        return array["latitude"].ndim > 1
    return len(_PROJECTED & {str(dim).lower() for dim in array.dims}) > 1


def require_same_spacing(
    dim: str,
    ours: np.ndarray,
    theirs: np.ndarray,
    label: str,
    whose: str,
    advice: str = "regrid one to the other",
) -> None:
    if abs(spacing(ours) - spacing(theirs)) > 2 * SAME_PLACE:
        raise AwraxError(
            f"{label}: its {dim} step is {spacing(theirs):.4g} degrees and {whose} is "
            f"{spacing(ours):.4g}; {advice}"
        )
