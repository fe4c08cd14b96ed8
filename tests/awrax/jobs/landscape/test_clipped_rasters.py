"""Rasters as a basin study has them: clipped, with no projection, and with tables of classes."""

import numpy as np
import pandas as pd
import pytest
import rasterio

import awrax
from awrax import AwraxError
from awrax_kernels.awral.maps import available_water
from tests.landscapes import STAND_INS, write_tiff

RADIUS, PIXEL = 12_000, 250  # m
SOILS = "code,horizon,clay (%),sand (%)\n1,1,10,60\n1,2,40,20\n02,1,30,40\n02,2,50,10\n"


@pytest.fixture
def folder(tmp_path):
    """A round basin in an equal-area projection: soil 1 in the west, and soil 2 in the east."""
    offsets = np.arange(-60, 60) * PIXEL + PIXEL / 2
    east, north = np.meshgrid(offsets, -offsets)
    transform = rasterio.Affine(PIXEL, 0, 4_100_000, 0, -PIXEL, 2_900_000)
    for name, values in {"dem": 400 + 0.02 * north, "soil": 1.0 + (east > 0)}.items():
        clipped = np.where(np.hypot(east, north) < RADIUS, values, -9999).astype(np.float32)
        write_tiff(tmp_path / f"{name}.tif", clipped, transform, crs=None, nodata=-9999)
    (tmp_path / "soils.csv").write_text(SOILS)
    return tmp_path


def build(folder, **changes):
    soil = {"file": str(folder / "soil.tif"), "classes": str(folder / "soils.csv")}
    layers = {k: v for k, v in STAND_INS.items() if k not in ("height", "slope", "s0fracAWC")}
    layers |= {
        "dem": str(folder / "dem.tif"),
        "sand": soil | {"column": "sand", "where": {"horizon": 1}},
        "clay": soil | {"column": "clay", "where": {"horizon": 1}} | changes,
    }
    return awrax.landscape({
        "inputs": {"crs": "EPSG:3035"},
        "landscape": {"cell_size": 0.05, "layers": layers},
        "output": {"path": folder / "out"},
    })  # fmt: skip


def test_the_cells_hold_the_basin_and_its_classes(folder):
    landscape = build(folder)
    basin = pd.read_csv(folder / "out/basin.csv")
    assert basin.area_km2.sum() == pytest.approx(np.pi * (RADIUS / 1000) ** 2, rel=0.01)
    assert len(basin) == landscape.f_tree.count() < landscape.f_tree.size
    assert (landscape.clay.min(), landscape.clay.max()) == pytest.approx((10, 30))
    places = {axis: basin[axis].to_xarray() for axis in ("latitude", "longitude")}
    clay = landscape.clay.sel(places, method="nearest")
    assert np.average(clay, weights=basin.area_km2) == pytest.approx(20, abs=0.1)
    assert float(landscape.slope.mean()) == pytest.approx(2, rel=0.01)
    sandy = float(available_water(60, 10))
    assert float(landscape.s0fracAWC.min()) == pytest.approx(sandy, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"where": {}}, "has an earlier row too; choose one with where"),
        ({"where": {"horizon": 3}}, "has no row with"),
        ({"column": "silt"}, "has no column 'silt'; set column to one of: code, horizon"),
        ({"column": ["clay", "sand"]}, "several columns need over_bands"),
    ],
)
def test_a_table_that_leaves_a_class_in_doubt_is_refused(folder, changes, said):
    with pytest.raises(AwraxError, match=said):
        build(folder, **changes)


def test_the_codes_need_not_come_first(folder):
    pd.read_csv(folder / "soils.csv").iloc[:, ::-1].to_csv(folder / "soils.csv", index=False)
    clay = build(folder).clay
    assert (clay.min(), clay.max()) == pytest.approx((10, 30))


def test_a_class_that_the_table_lacks_is_refused(folder):
    (folder / "soils.csv").write_text(SOILS.replace("02,", "3,"))
    with pytest.raises(AwraxError, match=r"soil\.tif.*\b2\b"):
        build(folder)


@pytest.mark.parametrize(
    ("sand", "clay", "expected"), [(88, 5, 0.05), (40, 20, 0.14), (20, 15, 0.20), (25, 50, 0.12)]
)
def test_water_capacity_is_that_of_saxton_and_rawls_table_3(sand, clay, expected):
    assert float(available_water(sand, clay)) == pytest.approx(expected, abs=0.011)
