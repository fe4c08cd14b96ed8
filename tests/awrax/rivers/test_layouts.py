"""Networks in other people's layouts give what ours do. All are synthetic, unless marked."""

import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from affine import Affine

from awrax import AwraxError
from awrax.gauges.routed.opening import open_run
from awrax.rivers.land import assumed_landscape
from awrax.rivers.rasters import read_directions
from awrax.settings.config import load_config
from tests.awrax.inputs.regridding import grids
from tests.basins import DAYS, Folder, Gridded, lumped
from tests.cases import SHARED
from tests.readers import advised

# Each program's codes around a pixel, with north at the top and an outlet's in the middle.
DRAWN = {
    "d8": [[32, 64, 128], [16, 0, 1], [8, 4, 2]],
    "ldd": [[7, 8, 9], [4, 5, 6], [1, 2, 3]],
    "taudem": [[4, 3, 2], [5, 0, 1], [6, 7, 8]],
    "grass": [[3, 2, 1], [4, 0, 8], [5, 6, 7]],
    "whitebox": [[64, 128, 1], [32, 0, 2], [16, 8, 4]],
    "saga": [[7, 0, 1], [6, -1, 2], [5, 4, 3]],
    "smash": [[8, 1, 2], [7, 0, 3], [6, 5, 4]],
}


def recoded(d8, convention):
    pairs = zip(np.ravel(DRAWN["d8"]), np.ravel(DRAWN[convention]), strict=True)
    return np.select(
        *zip(*((d8 == ours, theirs) for ours, theirs in pairs), strict=True), -9999
    ).astype("i2")


def rivers_of(basin, **overrides):
    config = load_config(basin.config, {k.replace("__", "."): v for k, v in overrides.items()})
    return open_run(config, None, None, None, None).rivers


@pytest.mark.parametrize("convention", DRAWN)
def test_each_convention_gives_the_same_network(tmp_path, convention, caplog):
    basin = Gridded(tmp_path)
    expected = rivers_of(basin)
    basin.raster("flow_directions", recoded(basin.rivers.directions(), convention), -9999)
    caplog.clear()
    found = rivers_of(basin, routing__convention=convention)
    np.testing.assert_array_equal(found.area, expected.area)
    assert "convention" not in caplog.text


@pytest.mark.realdata
@pytest.mark.parametrize("true", DRAWN)
def test_on_the_real_mosel_any_wrong_convention_is_told_the_right_one(tmp_path, true, caplog):
    basin = Gridded(tmp_path)
    with rasterio.open(SHARED / "data/mosel/fdir.asc") as file:
        basin.raster("flow_directions", recoded(file.read(1), true), -9999)
    for wrong in DRAWN.keys() - {true}:
        caplog.clear()
        try:
            rivers_of(basin, routing__convention=wrong, routing__gauges=[])
        except AwraxError as error:
            caplog.handler.stream.write(str(error))
        assert advised(caplog.text) == {"routing.convention": true}


@pytest.mark.parametrize("size", [0.25, 0.2, 0.13])
def test_directions_that_are_coarser_than_the_cells(tmp_path, size):
    """Four pixels drain to the south-west one, whose middle takes all their water."""
    cells = {
        "latitude": -30.025 - 0.05 * np.arange(12),
        "longitude": 140.025 + 0.05 * np.arange(12),
    }
    basin = Gridded(tmp_path)
    basin.config = {
        "routing": {
            "gauges": [{"id": "g", "latitude": -30 - 1.5 * size, "longitude": 140 + size / 2}]
        }
    }
    basin.raster(
        "flow_directions",
        np.array([[2, 4], [0, 16]], "u1"),
        place=Affine(size, 0, 140, 0, -size, -30),
    )
    basin.store(xr.DataArray(np.ones((90, 12, 12)), {"time": DAYS, **cells}))
    result = basin.run()
    area = 6371.007**2 * np.radians(2 * size) * -np.diff(np.sin(np.radians([-30, -30 - 2 * size])))
    assert result.gauge_area.item() == pytest.approx(area.item(), rel=1e-4)
    assert result.gauge_discharge[-1].item() == pytest.approx(area.item() / 86.4, rel=1e-3)


def test_coarse_directions_with_corners_at_the_cells_centres_drain_every_cell(tmp_path):
    cells = {"latitude": -30 - 0.05 * np.arange(11), "longitude": 140 + 0.05 * np.arange(11)}
    basin = Gridded(tmp_path)
    basin.config = {"routing": {}}
    codes, place = np.array([[2, 4], [0, 16]], "u1"), Affine(0.25, 0, 140, 0, -0.25, -30)
    basin.raster("flow_directions", codes, place=place)
    basin.store(xr.DataArray(np.ones((90, 11, 11)), {"time": DAYS, **cells}))
    assert basin.run().discharge[-1].count() == 121


def test_coarse_directions_that_reach_far_beyond_the_weather_keep_every_cell(tmp_path):
    cells = {
        "latitude": -30.025 - 0.05 * np.arange(10),
        "longitude": 140.025 + 0.05 * np.arange(10),
    }
    coords = {"time": pd.date_range("2001", periods=3), **cells}
    weather = {"precip": 2.0, "tmax": 25.0, "tmin": 10.0}
    forcing = xr.Dataset({k: xr.DataArray(v, coords, [*coords]) for k, v in weather.items()})
    basin = Gridded(tmp_path)
    basin.raster(
        "flow_directions", np.full((20, 20), 4, "u1"), place=Affine(0.25, 0, 138, 0, -0.25, -28)
    )
    routing = {"flow_directions": str(next(tmp_path.glob("*.tif")))}
    config = load_config({"model": {"parameters": "pretrained"}, "routing": routing})
    assert assumed_landscape(config, forcing).f_tree.count() == 100


PRODUCTS = {
    "HydroRIVERS": "HYRIV_ID,NEXT_DOWN,LENGTH_KM,CATCH_SKM,UPLAND_SKM\n"
    "a,c,12,86.4,86.4\nb,c,90,172.8,172.8\nc,d,30,43.2,302.4\nd,99,5,8.64,311.04\n",
    "MERIT-Basins": "COMID,lengthkm,lengthdir,slope,uparea,NextDownID\n"
    "a,12,9,0.002,86.4,c\nb,90,9,0.001,172.8,c\nc,30,9,0.001,302.4,d\nd,5,4,0,311.04,0\n",
    "NHDPlus": "COMID,LENGTHKM,Hydroseq,UpHydroseq,DnHydroseq,SLOPE,AreaSqKM\n"
    "a,12,4,77,2,-9998,86.4\nb,90,3,78,2,0.001,172.8\nc,30,2,3,1,0.001,43.2\nd,5,1,2,76,0.001,8.64\n"
    "stub,0.1,5,79,2,0.001,0\n",
    "NHDPlus by nodes": "COMID,LENGTHKM,FromNode,ToNode,Divergence,AreaSqKM\nminor,9,3,4,2,0\n"
    "a,12,1,3,0,86.4\nb,90,2,3,0,172.8\nc,30,3,4,1,43.2\nd,5,4,5,0,8.64\n",
    "Geofabric": "HydroID,NextDownID,GeodesLen,UpstrDArea,Shape_Length\n"
    "a,c,12000,86.4e6,0.1\nb,c,90000,172.8e6,0.8\nc,d,30000,302.4e6,0.3\nd,-1,5000,311.04e6,0.05\n",
}


def assert_ours(rivers):
    rows = [rivers.reaches.ids.tolist().index(each) for each in "abcd"]
    np.testing.assert_allclose(rivers.area[rows], [86.4, 172.8, 302.4, 311.04])
    np.testing.assert_allclose(rivers.reaches.length[rows], [12e3, 90e3, 30e3, 5e3], 1e-3)


@pytest.mark.parametrize("table", PRODUCTS.values(), ids=PRODUCTS)
def test_products_are_read_as_published(tmp_path, table, caplog):
    (basin := lumped(tmp_path)).write(reaches=table)
    assert_ours(rivers_of(basin))
    assert not caplog.text


def test_a_part_of_a_product_names_the_gauges_that_lack_water(tmp_path):
    (basin := lumped(tmp_path)).write(
        reaches=PRODUCTS["HydroRIVERS"].replace("86.4,86.4", "86.4,586.4")
    )
    warning = rivers_of(basin).warnings[0]
    assert "at reach a (500 km2); flow falls short at gauge lower;" in warning


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_a_gis_file_gives_lengths_and_the_key_names_its_columns(tmp_path, suffix):
    ends = pyproj.Geod(ellps="WGS84").fwd([148] * 4, [-35] * 4, [90] * 4, [12e3, 90e3, 30e3, 5e3])
    to_albers = pyproj.Transformer.from_crs(4326, 3577, always_xy=True).transform
    lines = [
        shapely.LineString([to_albers(148, -35), to_albers(x, y)])
        for x, y in zip(*ends[:2], strict=True)
    ]
    columns = [np.array(list("abcd"), object), np.array([*"ccd", None], object)]
    path, kind = tmp_path / f"rivers{suffix}", {"geometry_type": "LineString", "crs": "EPSG:3577"}
    pyogrio.raw.write(path, shapely.to_wkb(lines), columns, ["LINKNO", "DSLINKNO"], **kind)
    (basin := lumped(tmp_path)).config["routing"]["reaches"] = path
    with pytest.raises(AwraxError, match=r"are LINKNO, DSLINKNO.*\n\[routing.variables\]\nid = "):
        rivers_of(basin)
    assert_ours(rivers_of(basin, routing__variables={"id": "LINKNO", "downstream": "DSLINKNO"}))


def test_a_unit_may_run_on_from_its_name(tmp_path):
    rows = "".join(f"{link},12,2\n" for link in ("a,c", "b,c", "c,d", "d,"))
    (basin := lumped(tmp_path)).write(reaches=f"id,downstream,LengthKM,slope ‰\n{rows}")
    reaches = rivers_of(basin).reaches
    np.testing.assert_allclose([reaches.length, reaches.stated["slope"]], [[12e3] * 4, [2e-3] * 4])


def test_links_that_a_signed_byte_holds_as_no_data_are_restored_inland(tmp_path, caplog):
    codes = np.full((6, 8), 1, "i1")
    codes[0, :7], codes[3, 3], codes[:, 7] = 4, -128, 4
    codes[5, 1:7], codes[1, 1:3] = [64, 32, 1, 1, 16, 16], [2, 8]
    codes[5, 4] = 4
    basin = Gridded(tmp_path)
    basin.raster("flow_directions", codes, -128)
    found = read_directions(load_config(basin.config, {"routing.convention": "d8"}))[1]
    np.testing.assert_array_equal(found, codes.astype("u1"))
    assert "1 empty pixel that land surrounds" in caplog.text


@pytest.mark.parametrize(
    ("section", "key", "opening", "said"),
    [
        ("routing", "flow_directions", b"PK\x03\x04", "is a zip archive"),
        ("inputs", "landscape", b"GRIB", "is GRIB"),
    ],
)
def test_a_container_is_named_for_what_it_is(tmp_path, section, key, opening, said):
    (basin := Gridded(tmp_path)).config[section][key].write_bytes(opening + bytes(99))
    with pytest.raises(AwraxError, match=said):
        rivers_of(basin)


def test_works_in_any_unit_and_with_near_misses(tmp_path, caplog):
    (basin := lumped(tmp_path)).write(
        reservoirs="id,reach,capacity (million m3),release_ML/d,dead_storage\ndam,b,2,86.4,1\n",
        withdrawals="Sept,id,reach,rate (ML/d),jan\n0,town,c,86.4,172.8\n",
    )
    rivers = rivers_of(basin, routing__variables={"surface": "Wet"})
    np.testing.assert_allclose(
        [rivers.basin.lakes.capacity, rivers.basin.lakes.release], [[2e6], [1]]
    )
    np.testing.assert_allclose(rivers.demands[:, 0], [2, 1, 1, 1, 1, 1, 1, 1, 0, 1, 1, 1])
    assert "'dead_storage' resembles capacity" in caplog.text
    assert "routing.variables.surface has no effect" in caplog.text


@pytest.mark.parametrize(
    ("row", "unit"), [("86.4,172.8", "ML/d"), ("86.4,2", "m3 s-1"), ("0,172.8", "ML/d")]
)
def test_a_month_with_no_unit_takes_the_one_that_suits_the_rate(tmp_path, row, unit, caplog):
    (basin := lumped(tmp_path)).write(withdrawals=f"id,reach,rate (ML/d),jan\ntown,c,{row}\n")
    assert rivers_of(basin).demands[0, 0] == pytest.approx(2)
    assert f"its months state no unit, and are taken in {unit};" in caplog.text


@pytest.fixture
def projected(tmp_path):
    """Weather of 12 km, over 2 km pixels that flow east and then south."""
    grids.mapped(grids.projected(), grids.LAEA.to_cf()).to_netcdf(tmp_path / "weather.nc")
    basin = Folder(
        tmp_path, inputs={"forcing": tmp_path / "weather.nc", "landscape": {}}, routing={}
    )
    codes = np.ones((24, 30), "u1")
    codes[:, -1] = 4
    place = Affine(2e3, 0, 4.018e6, 0, -2e3, 3.06e6)
    Gridded.raster(basin, "flow_directions", codes, place=place, crs="EPSG:3035")
    basin.write(gauges="code,x,y\nG,4077000,3013000\n")
    return basin


def test_projected_weather_and_gauges_need_no_key(projected):
    rivers = rivers_of(projected)
    assert (rivers.gauges.ids, rivers.gauges.area) == (["G"], pytest.approx([48 * 60], rel=1e-3))
    assert rivers.reaches.inside.sum() == pytest.approx(48 * 60e6, rel=1e-3)


def test_on_the_weathers_own_grid_each_cell_keeps_its_rain(projected):
    outputs = ["precip", "discharge"]
    result = projected.run(
        inputs__own_grid=True, output__variables=outputs, output__path=projected.folder / "out.nc"
    )
    np.testing.assert_allclose(result.precip, grids.projected().precip.values.reshape(6, -1), 1e-6)
    assert result.upstream_area.sel(catchment="6_6") == pytest.approx(48 * 60, rel=1e-3)
    reaches = rivers_of(projected, inputs__own_grid=True).reaches
    fed = np.bincount(reaches.drains.cell, reaches.drains.area)
    np.testing.assert_allclose(fed[fed > 0], [144e6] * 20, 1e-3)
