"""The examples of `subgrid`."""

import numpy as np
import xarray as xr
from scipy import ndimage

from awrax.synthetic.example import Example, Files
from awrax.synthetic.region import SyntheticRegion

_HEAD = """\
# The inputs here are synthetic: they stand for no real place or weather.

[output]
path = "out"
"""
_CATCHMENT = """
[subgrid]
texture = "loam"
decay = 2.0  # m-1
mean_depth = 2.0  # m, to the water table
storms = [  # rain in mm; one with a peak is a triangle
    { rain = 25, hours = 0.5 },
    { rain = 45, hours = 2, peak = 0.3 },
    { rain = 80, hours = 6, peak = 0.5 },
    { rain = 120, hours = 12 },
]

[subgrid.index]
"""
_GAMMA = 'spread = 1.8  # or table = "index.csv", or dem = "dem.tif"\nskew = 1.0\n'
_DEM = 'dem = "dem.nc"\ncrs = "EPSG:28350"\n'
_EVAPORATION = """
[subgrid]
experiment = "evaporation"
texture = "loam"
held_out = 5000  # days to test the laws on

[subgrid.evaporation]
sets = 10
root_depth = [2.0, 5.0]  # m: each hillslope draws from this range
"""
_GRID = """
[inputs]
landscape = "landscape.nc"  # for k0sat

[subgrid]
experiment = "grid"
texture = "loam"
maps = "maps.nc"  # mean_depth and index_spread
wet_day_rain = 10.0  # mm; or "forcing", with inputs.forcing
storm_hours = 4.0
"""


def _valley() -> xr.Dataset:
    """A kilometre of rough, winding valley in pixels of 10 m."""
    metres = 10.0 * np.arange(100)
    x, y = np.meshgrid(metres, metres)
    across = x - 500 - 90 * np.sin(y / 160)
    rough = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(x.shape), 4)
    elevation = (
        180 + 0.03 * y + 45 * (1 - np.exp(-((across / 280) ** 2))) + 1.2 * rough / rough.std()
    )
    return xr.Dataset(
        {"elevation": (("y", "x"), elevation.astype(np.float32), {"units": "m"})},
        {"y": 6_300_000 + metres, "x": 400_000 + metres},
        {"title": "Synthetic valley"},
    )


def _grid() -> Files:
    landscape = SyntheticRegion.of_size(18, 24).landscape()
    steep = (landscape["slope"] / landscape["slope"].max()).drop_attrs()
    maps = {
        "mean_depth": (1.5 + 5 * steep).assign_attrs(units="m"),
        "index_spread": (2.2 - 0.7 * steep).assign_attrs(units="1"),
    }
    titled = xr.Dataset(maps, attrs={"title": "Synthetic water table and terrain"})
    return {"landscape.nc": landscape, "maps.nc": titled, "config.toml": _HEAD + _GRID}


EXAMPLES = {
    "subgrid": Example(
        "subgrid",
        "One infiltration law for a catchment's storms",
        lambda: {"config.toml": _HEAD + _CATCHMENT + _GAMMA},
    ),
    "subgrid-dem": Example(
        "subgrid",
        "The same, with the topographic index of a DEM",
        lambda: {"dem.nc": _valley(), "config.toml": _HEAD + _CATCHMENT + _DEM},
    ),
    "subgrid-evaporation": Example(
        "subgrid",
        "Laws of root uptake from three stores",
        lambda: {"config.toml": _HEAD + _EVAPORATION},
    ),
    "subgrid-grid": Example("subgrid", "Maps of infiltration laws and of AWRA-L's pref", _grid),
}
