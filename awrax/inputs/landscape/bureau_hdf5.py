"""The Bureau's landscape file: plain HDF5, with `parameters/` and `dimensions/` groups."""

from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from awrax.base.errors import AwraxError, blaming
from awrax.inputs.grids.domain import GRID, PERCENTILE
from awrax.inputs.names import spellings

NO_DATA = -999


def is_bureau_landscape(location: str) -> bool:
    """Whether a file has the Bureau's layout."""
    import h5py  # a run with no landscape file need not wait for it

    if not Path(location).is_file() or not h5py.is_hdf5(location):
        return False
    with blaming(location, "cannot be read as HDF5"), h5py.File(location, "r") as file:
        return all(isinstance(file.get(name), h5py.Group) for name in ("parameters", "dimensions"))


def read_bureau_landscape(location: str, wanted: list[str], version: str) -> xr.Dataset:
    """The wanted layers as they are. They carry no units.

    A layer whose name ends in the model's version is preferred.
    """
    import h5py

    with blaming(location, "cannot be read as HDF5"), h5py.File(location, "r") as file:
        if absent := [name for name in GRID if name not in file["dimensions"]]:
            raise AwraxError(f"{location}: has no dimensions/{absent[0]}")
        axes = {name: file["dimensions"][name][:] for name in file["dimensions"]}
        stored = {name.lower(): layer for name, layer in file["parameters"].items()}
        layers = {}
        for name in wanted:
            choices = [f"{name}_{version}".lower(), *map(str.lower, spellings(name))]
            layer = next((stored[choice] for choice in choices if choice in stored), None)
            if layer is not None:
                values = layer[:]
                fills = [NO_DATA, *np.ravel(layer.attrs.get("_FillValue", []))]
                masked = np.where(np.isin(values, fills), np.nan, values)
                layers[name] = _dimensions(layer, axes, location), masked
        return xr.Dataset(layers, coords=axes)


def _dimensions(layer: Any, axes: dict[str, np.ndarray], location: str) -> tuple[str, ...]:
    """From the layer's dimension scales, or else from its shape."""
    if all(len(dim) for dim in layer.dims):
        return tuple(dim[0].name.rpartition("/")[2] for dim in layer.dims)
    for order in permutations((PERCENTILE, *GRID)[-layer.ndim :]):
        if layer.shape == tuple(len(axes.get(name, ())) for name in order):
            return order
    raise AwraxError(f"{location}: {layer.name} has shape {layer.shape}, unlike its dimensions")
