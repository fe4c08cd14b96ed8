"""Layers become the landscape file, and its summary."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from awrax.base.formats import FORMAT_KEY, RESULTS_FORMAT
from awrax.inputs.grids.domain import PERCENTILE, Domain
from awrax.settings.layers import LAYERS, MODEL_LAYERS
from awrax.store.conventions import following_cf
from awrax.store.schema import describe, place_coords
from awrax_kernels.awral.physics import PHYSICS
from awrax_kernels.awral.variables import LANDSCAPE, MAY_HAVE_GAPS, required_landscape


class Layer(NamedTuple):
    """A quantity on the cells, and where it came from."""

    values: np.ndarray
    """`(cells,)`, or `(points, cells)` for `height`. NaN where the source has none."""
    source: str
    percentiles: np.ndarray | None = None
    """For `height`."""
    filled: int = 0
    """The number of cells that the source did not cover, and that took its `fill`."""
    caution: str = ""
    """A warning about it."""
    cover: np.ndarray | None = None
    """For a raster's, the share of each cell that has data."""

    @property
    def gaps(self) -> np.ndarray:
        return np.asarray(np.isnan(np.atleast_2d(self.values)).any(axis=0))


def valid_cells(layers: Mapping[str, Layer]) -> np.ndarray:
    return ~np.any([each.gaps for k, each in layers.items() if k not in MAY_HAVE_GAPS], axis=0)


def as_dataset(layers: Mapping[str, Layer], domain: Domain) -> xr.Dataset:
    """A cell with a gap in any layer is sea in all."""
    valid = valid_cells(layers)
    coords = place_coords(domain)
    coords[PERCENTILE] = (
        (PERCENTILE,),
        layers["height"].percentiles,
        describe(LANDSCAPE[PERCENTILE]),
    )
    variables = {}
    for name in (each for each in LAYERS if each in layers and not layers[each].gaps[valid].all()):
        layer = layers[name]
        values = domain.unpack(np.where(valid, layer.values, np.nan).astype(np.float32))
        attrs = describe(LAYERS[name]) | {"source": layer.source, "cells_filled": layer.filled}
        variables[name] = (PERCENTILE, *domain.dims)[-values.ndim :], values, attrs
    landscape = xr.Dataset(variables, coords, {FORMAT_KEY: RESULTS_FORMAT})
    return following_cf(landscape, "Maps built by awrax")


def summary_of(landscape: xr.Dataset) -> dict[str, Any]:
    layers = {
        name: {
            "source": array.attrs["source"],
            "units": array.attrs["units"],
            "cells_filled": array.attrs["cells_filled"],
            "min": float(array.min()),
            "mean": float(array.mean(dtype=float)),
            "max": float(array.max()),
        }
        for name, array in landscape.items()
    }
    served = [
        option
        for option, physics in PHYSICS.items()
        if all(
            name in layers for name in required_landscape(physics, False) if name in MODEL_LAYERS
        )
    ]
    return {
        "cells": int(landscape["f_tree"].count()),
        "cells_left_out": json.loads(landscape.attrs["cells_left_out"]),
        "physics": served,
        "layers": layers,
        "warnings": json.loads(landscape.attrs["warnings"]),
    }
