"""Curves, slopes and means from rasters, against geometry. All rasters are synthetic."""

import tracemalloc

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from scipy.optimize import brentq

import awrax
from awrax.jobs.landscape.rasters import lookup, sampling
from tests.awrax.jobs.landscape.building import ONE_CELL, build, over_box, write_polygons
from tests.landscapes import STAND_INS, write_tiff

CENTRE = 149.025, -35.025
LOCAL = pyproj.Proj(proj="aeqd", lon_0=CENTRE[0], lat_0=CENTRE[1], ellps="WGS84")
HALF_WIDTH, HALF_HEIGHT = LOCAL(149.05, CENTRE[1])[0], LOCAL(CENTRE[0], -35.0)[1]
PROJECTIONS = {  # with a pixel of about 30 m
    "degrees": ("EPSG:4326", 1 / 3600),
    "utm": ("EPSG:32755", 30),
    "mercator": ("EPSG:3857", 36),
    "sinusoidal": ("+proj=sinu +ellps=WGS84", 25),  # rows and columns meet at 34 degrees here
    "feet": ("+proj=utm +zone=55 +south +ellps=WGS84 +units=ft", 100),
}


def surface(path, height, crs, size, bounds=(148.99, -35.06, 149.06, -34.99)):
    """A raster of `height(east, north)`, in metres from `CENTRE`."""
    projection = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    west, south, east, north = projection.transform_bounds(*bounds)
    x, y = np.meshgrid(np.arange(west, east, size), np.arange(north, south, -size))
    places = projection.transform(x + size / 2, y - size / 2, direction="INVERSE")
    transform = rasterio.Affine(size, 0, west, 0, -size, north)
    return write_tiff(path, height(*LOCAL(*places)), transform, crs)


def plane(east, north):
    return 500 + 0.03 * east + 0.04 * north


def cone(east, north):
    return 900 - 0.2 * np.hypot(east, north)


def share_below_plane(height):
    """The sum of two uniform distributions."""
    a, b = 0.03 * HALF_WIDTH, 0.04 * HALF_HEIGHT
    corners = ((i * j, height - 500 + i * a + j * b) for i in (1, -1) for j in (1, -1))
    return sum(sign * max(rise, 0) ** 2 for sign, rise in corners) / (8 * a * b)


def share_below_cone(height):
    """The cell, less a disc whose segments beyond the cell's sides are cut off."""
    radius = (900 - height) / 0.2
    cut = sum(
        radius**2 * np.arccos(side / radius) - side * np.sqrt(radius**2 - side**2)
        for side in (HALF_WIDTH, HALF_HEIGHT)
        if side < radius
    )
    return 1 - (np.pi * radius**2 - 2 * cut) / (4 * HALF_WIDTH * HALF_HEIGHT)


def curve(share_below, low, high, percentiles):
    inner = [brentq(lambda z, p=p: share_below(z) - p / 100, low, high) for p in percentiles[1:-1]]
    return np.array([low, *inner, high])


@pytest.mark.parametrize("projection", PROJECTIONS)
@pytest.mark.parametrize(
    ("shape", "share_below", "slope", "top"),
    [
        (plane, share_below_plane, 5, (HALF_WIDTH, HALF_HEIGHT)),
        (cone, share_below_cone, 20, (0, 0)),
    ],
)
def test_analytic_curves_and_slopes(tmp_path, projection, shape, share_below, slope, top):
    dem = surface(tmp_path / "dem.tif", shape, *PROJECTIONS[projection])
    cell = build({"dem": dem}, ONE_CELL).squeeze()
    low, high = shape(-HALF_WIDTH, -HALF_HEIGHT), shape(*top)
    error = abs(cell.height - curve(share_below, low, high, cell.hypsometric_percentile.values))
    print(f"slope {cell.slope.item():.4f}; {error[1:-1].max():.2f} m; ends {error.max():.2f} m")
    assert cell.slope.item() == pytest.approx(slope, rel=3e-4)
    assert error[1:-1].max() < 1e-3 * (high - low)
    assert error.max() < 0.3 * slope  # the rise over one pixel
    lattice = np.meshgrid(*(np.arange(-499.5, 500) / 500 * h for h in (HALF_WIDTH, HALF_HEIGHT)))
    assert cell.elevation.item() == pytest.approx(shape(*lattice).mean(), abs=0.2)


def test_nested_round_catchments_on_a_cone(tmp_path):
    dem = surface(tmp_path / "dem.tif", cone, *PROJECTIONS["utm"])
    radii = {"001": 2000, "002": 1000}
    discs = {
        name: shapely.transform(
            shapely.Point(0, 0).buffer(radius, 64),
            lambda x, y: LOCAL(x, y, inverse=True),
            interleaved=False,
        )
        for name, radius in radii.items()
    }
    outlines = write_polygons(tmp_path / "basins.geojson", discs)
    result = build({"dem": dem}, None, settings={"catchments": outlines, "min_cover": 1})
    for name, radius in radii.items():
        found = result.sel(catchment=name)
        expected = 900 - 0.2 * radius * np.sqrt(1 - found.hypsometric_percentile / 100)
        np.testing.assert_allclose(found.height[1:-1], expected[1:-1], atol=1)
        assert found.elevation.item() == pytest.approx(900 - 0.2 * radius * 2 / 3, abs=0.1)
        assert found.latitude.item() == pytest.approx(CENTRE[1], abs=1e-5)


def test_windows_do_not_change_the_result_and_bound_the_memory(tmp_path, monkeypatch):
    heights = np.random.default_rng(0).gamma(2, 100, (800, 1200)).astype(np.float32)
    dem = over_box(tmp_path / "dem.tif", heights)
    whole = build({"dem": dem})
    first = np.percentile(heights[:400, :400], whole.hypsometric_percentile, method="hazen")
    np.testing.assert_allclose(whole.height[:, 0, 0], first, rtol=1e-3)
    monkeypatch.setattr(sampling, "PATCH_SIDE", 100)
    monkeypatch.setattr(lookup, "LARGEST_WINDOW", 6000)
    monkeypatch.setattr("awrax.jobs.landscape.rasters.aggregate.MOST_SUMMARIES", 4)
    tracemalloc.start()
    pieces = build({"dem": dem})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < heights.nbytes
    np.testing.assert_allclose(pieces.height, whole.height, rtol=5e-3)
    np.testing.assert_array_equal(pieces.height[[0, -1]], whole.height[[0, -1]])
    np.testing.assert_allclose(pieces.slope, whole.slope, rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_means_match_polygon_overlays(tmp_path, seed):
    """Pixels of any size and offset, in degrees (exact) or in a projection (sampled)."""
    random, projected = np.random.default_rng(seed), seed % 2
    crs, size = ("EPSG:3577", 1e5) if projected else ("EPSG:4326", 1)
    size *= (0.007, 0.023, 0.08)[seed // 2] * random.uniform(0.9, 1.1)
    bounds = 148.9, -35.2, 149.3, -34.9
    path = surface(tmp_path / "a.tif", lambda x, _: random.random(x.shape), crs, size, bounds)
    with rasterio.open(path) as file:
        values, at = file.read(1), file.transform
    row, column = np.indices(values.shape)
    x, y = at.c + size * column, at.f - size * row
    equal_area = pyproj.Transformer.from_crs(
        crs, "+proj=cea +ellps=WGS84", always_xy=True
    ).transform
    pixels = shapely.transform(shapely.box(x, y - size, x + size, y), equal_area, interleaved=False)
    found, corner = build({"f_tree": path}).f_tree, pyproj.Proj("+proj=cea +ellps=WGS84")
    for cell in found.stack(cell=found.dims):
        x, y = cell.longitude.item(), cell.latitude.item()
        box = shapely.box(*corner(x - 0.025, y - 0.025), *corner(x + 0.025, y + 0.025))
        expected = np.average(values, weights=shapely.area(shapely.intersection(pixels, box)))
        print(f"{abs(cell.item() - expected):.1e}")
        assert cell.item() == pytest.approx(expected, abs=1e-3 if projected else 1e-6)


def test_a_world_map_across_the_date_line():
    longitude, latitude = np.arange(-179.5, 180), np.arange(-89.5, 90)
    world = xr.DataArray(
        np.tile(longitude % 360 / 360, (180, 1)), {"lat": latitude, "lon": longitude}
    )
    config = {
        "region": {"box": {"south": 60, "north": 62, "west": 177, "east": -177}},
        "landscape": {"cell_size": 2, "layers": STAND_INS},
    }
    found = awrax.landscape(config, layers={"f_tree": world.T}).f_tree
    np.testing.assert_allclose(360 * found, [[178, 180, 182]], rtol=1e-6)
