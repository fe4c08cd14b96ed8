"""The example of `landscape`: rasters of a made-up coast, in four formats and projections."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from awrax.base.errors import optional_module
from awrax.inputs.grids.domain import GRID, PERCENTILE
from awrax.synthetic.example import Example, Files, geotiff
from awrax.synthetic.region import SyntheticRegion

_NOTICE = "# The inputs here are synthetic: they stand for no real place or weather.\n"
_BUILD = """
[inputs]
forcing = ["forcing.nc"]  # gives the grid, the coast and mean PET

[landscape]
title = "Synthetic landscape"

[landscape.layers]
dem = "dem.tif"  # gives height, slope and elevation
f_tree = { file = "trees.tif", units = "percent" }
lai_max = { file = "lai.nc", over_bands = "max" }
hveg_dr = 18
clay_top = { file = "soil.nc", variable = "clay_topsoil" }
clay = { file = "soil.nc", variable = "clay_subsoil" }  # for the two lower layers
s0fracAWC = { file = "soil.nc", variable = "awc" }
ssfracAWC = { file = "soil.nc", variable = "awc" }
sdfracAWC = 0.08
ne = { file = "geology.tif", classes = { 1 = 0.2, 2 = 0.08, 3 = 0.03 } }
aquifer_conductivity = { file = "geology.tif", classes = { 1 = 5, 2 = 0.5, 3 = 0.05 } }
aquifer_depth = "default"
drainage_density = 0.8
windspeed = "default"

[output]
path = "out"
"""
_RUN = """
[model]
parameters = "pretrained-2"  # the published ones suit only the Bureau's own maps

[inputs]
landscape = "out/landscape.nc"
forcing = ["forcing.nc"]

[output]
path = "run.nc"
"""
_UTM = "EPSG:32755"
_BOX = 147.9, -34.65, 148.85, -33.9


def _files() -> Files:
    pyproj, affine = (optional_module(name, "geo") for name in ("pyproj", "affine"))
    region, random = SyntheticRegion.of_size(12, 16), np.random.default_rng(1)
    coarse = region.landscape()
    coarse["median"] = coarse["height"].sel({PERCENTILE: 50}, drop=True)
    inland = ndimage.distance_transform_edt(
        ~region.land, return_distances=False, return_indices=True
    )

    def sampled(name: str, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """A smooth copy of one of the region's maps, which runs on under the sea."""
        axes = (coarse[dim].values for dim in GRID)
        at = [
            (x - axis[0]) / (axis[1] - axis[0])
            for x, axis in zip((latitude, longitude), axes, strict=True)
        ]
        return ndimage.map_coordinates(
            coarse[name].values[tuple(inland)], at, order=2, mode="nearest"
        )

    def noise(shape: tuple[int, ...], pixels: float) -> np.ndarray:
        field = ndimage.gaussian_filter(random.standard_normal(shape), pixels)
        return field / field.std()

    def lattice(crs: str, size: float) -> tuple[Any, np.ndarray, np.ndarray]:
        projection = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
        west, south, east, north = projection.transform_bounds(*_BOX)
        x, y = np.meshgrid(np.arange(west, east, size), np.arange(north, south, -size))
        longitude, latitude = projection.transform(x + size / 2, y - size / 2, direction="INVERSE")
        return affine.Affine(size, 0, west, 0, -size, north), latitude, longitude

    transform, *places = lattice(_UTM, 150)
    valleys = abs(noise(places[0].shape, 7)) * 14 * sampled("slope", *places).clip(0.5)
    heights = (sampled("median", *places) + valleys).astype(np.float32).round(1)
    files: Files = {"dem.tif": geotiff(heights, transform, _UTM, -9999)}

    transform, *places = lattice("EPSG:4326", 0.005)
    trees = 100 * sampled("f_tree", *places) + 8 * noise(places[0].shape, 2)
    files["trees.tif"] = geotiff(trees.clip(0, 100).astype(np.uint8), transform, "EPSG:4326", 255)

    transform, *places = lattice("EPSG:3577", 1000)
    rocks = 1 + np.digitize(sampled("slope", *places) + noise(places[0].shape, 3), [2.5, 8])
    files["geology.tif"] = geotiff(rocks.astype(np.uint8), transform, "EPSG:3577", 0)

    _, *places = lattice("EPSG:4326", 0.02)
    axes = {"latitude": places[0][:, 0], "longitude": places[1][0]}
    clay = 200 + 35 * noise(places[0].shape, 4)
    soil = {
        "clay_topsoil": (GRID, clay, {"units": "g/kg"}),
        "clay_subsoil": (GRID, 0.8 * clay, {"units": "g/kg"}),
        "awc": (GRID, 1000 * sampled("ssfracAWC", *places), {"units": "mm/m"}),
    }
    season = 0.8 + 0.2 * np.cos(2 * np.pi * (np.arange(12) - 9) / 12)
    lai = np.multiply.outer(season, sampled("lai_max", *places))
    title = {"title": "Synthetic"}
    return files | {
        "soil.nc": xr.Dataset(soil, axes, title),
        "lai.nc": xr.Dataset({"lai": (("month", *GRID), lai)}, axes, title),
        "forcing.nc": region.weather(pd.date_range("2001-01-01", "2003-12-31")).round(1),
        "config.toml": _NOTICE + _BUILD,
        "run.toml": _NOTICE + _RUN,
    }


EXAMPLES = {"landscape": Example("landscape", "From rasters and weather to a landscape", _files)}
