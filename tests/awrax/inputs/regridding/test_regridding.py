import pickle

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from rasterio import Affine, features, warp
from typer.testing import CliRunner

import awrax
from awrax import AwraxError
from awrax.cli import app
from awrax.inputs.regridding import reading, weights
from awrax.inputs.regridding.source import source_grid
from awrax.inputs.regridding.target import target_of
from awrax.store.schema import provenance
from tests.awrax.inputs.regridding.grids import (
    DAYS,
    LAEA,
    LATITUDE,
    LONGITUDE,
    POLE,
    coarse,
    in_degrees,
    job_for,
    landscape,
    mapped,
    projected,
    read,
    rotated,
    weather,
    with_places,
    write_polygons,
)
from tests.cases import SHARED
from tests.projects import Project

ROTATED = pyproj.CRS.from_cf(POLE)
SPHERE = pyproj.Geod(a=1, b=1)
CONSTANTS = {"f_tree": 0.4}
TRIANGLE = [(4.04e6, 2.96e6), (4.12e6, 2.975e6), (4.07e6, 3.05e6)]


def band_areas(latitude, tall, wide):
    north, south = (np.sin(np.radians(latitude + side * tall / 2)) for side in (1, -1))
    return (np.radians(wide) * (north - south))[:, None]


@pytest.mark.parametrize(("rows", "columns"), [(4, 3), (7, 5), (33, 50)])
def test_a_total_is_conserved_from_coarser_and_finer_grids(rows, columns):
    tall, wide = 1 / rows, 1.2 / columns
    source = weather(
        latitude=49.5 + tall * np.arange(0.5, rows), longitude=6 + wide * np.arange(0.5, columns)
    )
    before = (source.precip.values * band_areas(source.latitude.values, tall, wide)).sum((1, 2))
    after = (read(source)["precip"] * band_areas(LATITUDE, 0.1, 0.1)).sum((1, 2))
    np.testing.assert_allclose(after, before, rtol=1e-6)


@pytest.mark.parametrize(
    ("source", "crs", "wet"), [(projected(), LAEA, (6, 5)), (rotated(), ROTATED, (8, 8))]
)
def test_a_storm_keeps_its_volume_by_geodesic_areas(source, crs, wet):
    _, y, x = source.precip.dims
    rain, before = np.zeros(source.precip.shape), 0
    for row, column in np.ndindex(3, 3):
        at = wet[0] + row, wet[1] + column
        rain[:, *at] = depth = 1 + row + 5 * column
        half = float(source[x][1] - source[x][0]) / 2
        box = shapely.Point(source[x][at[1]], source[y][at[0]]).buffer(half, cap_style="square")
        outline = in_degrees(crs, *box.segmentize(half / 50).exterior.xy)
        before += depth * abs(SPHERE.polygon_area_perimeter(*outline)[0])
    source = mapped(source.assign(precip=source.precip.copy(data=rain)), crs.to_cf())
    after = (read(source)["precip"][0] * band_areas(LATITUDE, 0.1, 0.1)).sum()
    assert after == pytest.approx(before, rel=1e-6)


def test_projected_weights_agree_with_gdal():
    """GDAL finds the source cell at 200 x 200 points in each cell, to an eighth of a pixel."""
    numbers, fine = np.arange(16 * 14, dtype="u1").reshape(16, 14), np.zeros((2000, 2400), "u1")
    warp.reproject(
        numbers.repeat(200, 0).repeat(200, 1), fine, src_crs="EPSG:3035", dst_crs="EPSG:4326",
        src_transform=Affine(60, 0, 3.994e6, 0, -60, 3.096e6),
        dst_transform=Affine(0.1 / 200, 0, 6, 0, -0.1 / 200, 50.5),
    )  # fmt: skip
    points = fine.reshape(10, 200, 12, 200).swapaxes(1, 2).reshape(120, -1)
    expected = [np.bincount(each, minlength=numbers.size) / 200**2 for each in points]
    job = job_for(projected(), crs="EPSG:3035")
    grid = source_grid(projected().precip, "", job.config.settings.inputs)
    found = weights.overlaps(grid, target_of(job.config, job.domain)).toarray()
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_polygon_is_run_lumped_with_the_weights_that_gdal_gives(tmp_path):
    source, triangle = projected(), shapely.Polygon(TRIANGLE).segmentize(1000)
    keys = {
        "catchments": write_polygons(tmp_path / "basins.json", {7: triangle}, "number"),
        "id_field": "number", "crs": "EPSG:3035", "landscape": CONSTANTS,
    }  # fmt: skip
    place = Affine(100, 0, 3.994e6, 0, -100, 3.096e6)
    inside = features.rasterize([triangle], (16 * 120, 14 * 120), transform=place)
    shares = inside.reshape(16, 120, 14, 120).sum((1, 3)) / inside.sum()
    expected = (source.precip.values * shares).sum((1, 2))
    np.testing.assert_allclose(read(source, **keys)["precip"][:, 0], expected, rtol=5e-4)
    land = job_for(source, **keys).landscape
    assert land.areas == {"7": pytest.approx(triangle.area / 1e6, rel=1e-6)}
    latitude = in_degrees(LAEA, *triangle.centroid.coords[0])[1]
    assert land.maps["latitude"] == pytest.approx(latitude, abs=0.01)


def test_a_lumped_landscape_takes_its_polygons_by_id(tmp_path):
    boxes = {"a": (6, 50, 6.25, 50.25), "far": (20, 0, 21, 1), "b": (7, 49.5, 7.25, 49.75)}
    file = write_polygons(tmp_path / "basins.json", {k: shapely.box(*v) for k, v in boxes.items()})
    land = landscape().isel(latitude=0, longitude=[0, 1]).drop_vars("latitude")
    land = land.rename(longitude="catchment").assign_coords(catchment=["b", "a"])
    expected = coarse().precip.values[:, [2, 4], [6, 2]]
    np.testing.assert_allclose(read(coarse(), land, catchments=file)["precip"], expected, 1e-6)
    with pytest.raises(AwraxError, match=r"does not cover 1 of the 3 catchments.*catchment far"):
        job_for(coarse(), landscape=CONSTANTS, catchments=file)
    with pytest.raises(AwraxError, match=r"name their polygons in inputs\.catchments"):
        job_for(coarse(), land.assign_coords(latitude=("catchment", [50.0, 50])))


@pytest.mark.parametrize(("source", "crs"), [(projected(), LAEA), (rotated(), ROTATED)])
def test_a_grid_is_placed_alike_by_its_mapping_or_by_its_latitudes(source, crs, tmp_path):
    both = mapped(with_places(source, crs), crs.to_cf() if crs is LAEA else POLE)
    both.to_netcdf(tmp_path / "both.nc")
    expected = read(str(tmp_path / "both.nc"))["precip"]
    curvilinear = with_places(source, crs).drop_vars(source.precip.dims[1:])
    np.testing.assert_allclose(read(curvilinear)["precip"], expected, atol=0.03)


def test_kilometres_and_transposed_axes_are_understood():
    source = projected()
    other = source.assign_coords({d: (d, source[d].values / 1e3, {"units": "km"}) for d in "xy"})
    found = read(other.transpose("x", "time", "y"), crs="EPSG:3035")
    np.testing.assert_allclose(found["precip"], read(source, crs="EPSG:3035")["precip"], 1e-6)


def test_x_and_y_must_agree_with_latitudes_unless_the_config_chooses(caplog):
    true = with_places(projected())
    expected = read(true, crs="EPSG:3035")["precip"]
    corners = true.assign_coords(x=true.x - 6e3, y=true.y + 6e3)
    flipped = corners.assign_coords({k: (("y", "x"), true[k].values[::-1]) for k in ("lat", "lon")})
    with pytest.raises(AwraxError, match=r'0\.5 cells.*cell_position = "upper_left"'):
        job_for(corners, crs="EPSG:3035")
    with pytest.raises(AwraxError, match=r'reverse order along y.*cell_position = "upper_left"'):
        job_for(flipped, crs="EPSG:3035")
    with pytest.raises(AwraxError, match=r"mirror image.*inputs\.crs"):
        job_for(flipped)
    with pytest.raises(AwraxError, match=r"names no projection.*inputs\.crs"):
        job_for(projected())
    with pytest.raises(AwraxError, match=r"inputs\.crs: the projection is not understood"):
        job_for(projected(), crs="Lambert's")
    found = read(flipped, crs="EPSG:3035", cell_position="upper_left")["precip"]
    np.testing.assert_array_equal(found, expected)
    assert "x and y are used" in caplog.text
    found = read(corners, crs="EPSG:3035", cell_position="lat_lon")["precip"]
    np.testing.assert_allclose(found, expected, atol=0.03)


def test_longitudes_wrap_and_axes_may_descend():
    land = landscape(longitude=LONGITUDE - 6.6)
    world = weather(latitude=np.arange(49.0, 52), longitude=np.arange(-180.0, 180))
    expected = read(world, land)["precip"]
    np.testing.assert_allclose(expected[:, 0, 0], world.precip[:, 1, 179], 1e-6)
    turned = world.assign_coords(longitude=world.longitude % 360).sortby("longitude")
    cut = turned.sel(longitude=[0, 1, 2, 358, 359])
    for other in turned, cut, world.isel(latitude=[2, 1, 0], longitude=slice(None, None, -1)):
        np.testing.assert_allclose(read(other, land)["precip"], expected, 1e-6)
    across = landscape(longitude=(LONGITUDE + 173.4 + 180) % 360 - 180)
    moved = world.assign_coords(longitude=world.longitude + 180)
    np.testing.assert_allclose(read(moved, across)["precip"], expected, 1e-6)


def test_missing_source_cells_are_left_out_and_none_left_is_a_gap():
    source = weather(latitude=50.475 - 0.05 * np.arange(20), longitude=6.025 + 0.05 * np.arange(24))
    source.precip[2, :2, :2] = [[np.nan, np.nan], [4, 6]]
    assert read(source)["precip"][2, 0, 0] == pytest.approx(5)
    source.precip[2, 1, :2] = np.nan
    with pytest.raises(AwraxError, match=r"precip is missing on 2001-01-03 at latitude 50\.45"):
        read(source)


def test_an_undeclared_mark_is_not_diluted_into_weather():
    source = weather(latitude=50.495 - np.arange(100) / 100, longitude=6.005 + np.arange(120) / 100)
    source.tmin[3, 50, 50] = -999
    with pytest.raises(AwraxError, match="tmin is -999 on 2001-01-04"):
        read(source)


def test_an_offset_grid_draws_a_warning_and_one_that_falls_short_an_error(caplog):
    read(weather(latitude=LATITUDE, longitude=LONGITUDE))
    assert "offset" not in caplog.text
    source = weather(latitude=LATITUDE, longitude=np.arange(6, 7.25, 0.1))
    halves = (source.precip.values[..., 1:] + source.precip.values[..., :-1]) / 2
    np.testing.assert_allclose(read(source)["precip"], halves, 1e-6)
    assert "but offset from them" in caplog.text
    with pytest.raises(AwraxError, match=r"does not cover 20 of the 120 cells.*longitude 7\.05"):
        job_for(coarse().sel(longitude=slice(7)))


def test_packed_files_give_the_same_bits_in_any_tiles_or_region(tmp_path):
    source, file = coarse(), str(tmp_path / "packed.nc")
    source = source.assign(tmax=(source.tmax + 273.15).assign_attrs(units="K"))
    source.precip[1, 3, 3] = np.nan
    packing = {"dtype": "int16", "scale_factor": 0.02, "_FillValue": -9, "chunksizes": (2, 3, 3)}
    source.to_netcdf(file, encoding=dict.fromkeys(source, packing))
    keys = {"fill": ["precip"], "model__precision": "float64"}
    whole = read(file, **keys)
    np.testing.assert_allclose(whole["tmax"], read(source, **keys)["tmax"], atol=0.011)
    tiled = read(file, compute__tile=3, compute__days=1, **keys)
    point = read(file, region__points=[{"latitude": 50.25, "longitude": 6.25}], **keys)
    for name, values in whole.items():
        np.testing.assert_array_equal(tiled[name], values)
        np.testing.assert_array_equal(point[name][:, 0, 0], values[:, 2, 2])


def test_one_cell_that_shares_a_centre_is_read_as_it_is_with_a_warning(caplog):
    source = weather(latitude=[50.2, 50.25, 50.3], longitude=[6.2, 6.25, 6.3])
    found = read(source, region__points=[{"latitude": 50.25, "longitude": 6.25}])["precip"]
    np.testing.assert_array_equal(found[:, 0, 0], source.precip[:, 1, 1].astype("f4"))
    assert "precip has cells of another size" in caplog.text


def test_tiles_share_one_read_of_a_coarse_source(monkeypatch):
    variable, reads = job_for(coarse()).forcing["precip"][0].variable, []
    plain = reading.Reader.read
    monkeypatch.setattr(reading.Reader, "read", lambda *a: reads.append(a) or plain(*a))
    for _ in range(2):
        for row in range(10):
            variable[1:3, row].load()
    assert len(reads) == 2  # the first is forgotten once every tile has had it


def test_a_window_travels_with_its_own_weights():
    land = landscape(50.495 - np.arange(100) / 100, 6.005 + np.arange(120) / 100)
    variable = job_for(coarse(), land).forcing["precip"][0].variable
    sent = pickle.dumps(variable[2:4, 20:30, 20:30])
    assert len(sent) < len(pickle.dumps(variable)) / 10
    np.testing.assert_array_equal(pickle.loads(sent), variable.values[2:4, 20:30, 20:30])


def test_members_composites_and_model_calendars_are_regridded():
    source, plain = coarse(), read(coarse())["precip"]
    members = source.assign(precip=xr.concat([source.precip, 2 * source.precip], "member"))
    job = job_for(members.convert_calendar("noleap"))
    assert (job.members, job.calendar.name) == (2, "noleap")
    np.testing.assert_array_equal(job.forcing["precip"][0].variable[:, 1], 2 * plain)
    lai = (source.precip[:3] / 10).assign_coords(
        time=DAYS[0] + np.arange(3) * np.timedelta64(8, "D")
    )
    job = job_for(
        [source, lai.assign_attrs(units="1").to_dataset(name="lai")], model__observed="lai"
    )
    assert [each.sampling for each in job.forcing["lai"]] == ["interpolated"] * 3
    np.testing.assert_allclose(job.forcing["lai"][0].variable, plain[:3] / 10, 1e-6)


def test_weights_are_kept_and_a_damaged_file_is_only_a_miss(tmp_path, monkeypatch):
    computed, plain = [], weights.overlaps
    monkeypatch.setattr(weights, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(weights, "overlaps", lambda *a: computed.append(a) or plain(*a))
    expected = read(coarse())["precip"]
    np.testing.assert_array_equal(read(coarse())["precip"], expected)
    assert len(computed) == 1
    (file,) = tmp_path.iterdir()
    content = bytearray(file.read_bytes())
    content[len(content) * 3 // 4] ^= 0xFF
    for damaged in content, content[:100]:
        file.write_bytes(damaged)
        np.testing.assert_array_equal(read(coarse())["precip"], expected)
    assert len(computed) == 3


def hills():
    elevation = np.random.default_rng(1).uniform(0, 2000, (10, 12))
    return landscape().assign(elevation=(("latitude", "longitude"), elevation))


def test_a_lapse_rate_keeps_each_source_cells_mean_in_any_region():
    source, land = weather(latitude=[50.25, 49.75], longitude=[6.3, 6.9]), hills()
    source["tmin"] = (source.tmin * 1.8 + 32).assign_attrs(units="degF")
    plain, lapsed = read(source, land), read(source, land, lapse_rate=6.5)
    block = land.elevation[:5, :6]
    rise = block - block.weighted(np.cos(np.radians(block.latitude))).mean()
    for name in "tmax", "tmin":
        change = (lapsed[name] - plain[name])[0, :5, :6]
        np.testing.assert_allclose(change, -0.0065 * rise, atol=1e-5)
    np.testing.assert_array_equal(lapsed["precip"], plain["precip"])
    point = [{"latitude": 50.25, "longitude": 6.25}]
    alone = read(source, land, lapse_rate=6.5, region__points=point)
    np.testing.assert_array_equal(alone["tmax"][:, 0, 0], lapsed["tmax"][:, 2, 2])


def test_the_elevation_of_the_weather_may_be_given(tmp_path):
    source, land, file = coarse(), hills(), str(tmp_path / "z.nc")
    geopotential = xr.full_like(source.tmax[:1], 500 * 9.80665).assign_attrs(units="m**2 s**-2")
    geopotential.rename("z").to_netcdf(file)
    keys = {"lapse_rate": 5, "forcing_elevation": file}
    change = read(source, land, **keys)["tmax"] - read(source, land)["tmax"]
    np.testing.assert_allclose(change[3], -0.005 * (land.elevation - 500), atol=1e-5)
    land.elevation.to_netcdf(file)
    with pytest.raises(AwraxError, match=r"z\.nc: is not on the grid of the temperatures"):
        job_for(source, land, **keys)


def test_regridding_is_recorded_and_idle_keys_say_so(caplog):
    same = weather(latitude=LATITUDE, longitude=LONGITUDE)
    job = job_for(same, lapse_rate=6.5, crs="EPSG:3035", cell_position="centre")
    assert "regridding" not in provenance(job)
    for key in "lapse_rate", "crs", "cell_position":
        assert f"inputs.{key} has no effect" in caplog.text
    assert (
        "regridded by area from cells of 0.25 x 0.25" in provenance(job_for(coarse()))["regridding"]
    )


def test_convert_stores_what_a_run_would_read(tmp_path):
    land = hills()
    land.f_tree[:, 0] = np.nan
    land.to_netcdf(tmp_path / "land.nc")
    projected().to_netcdf(tmp_path / "weather.nc")
    (tmp_path / "config.toml").write_text('[inputs]\nforcing = "weather.nc"\nlapse_rate = 6')
    options = {"crs": "EPSG:3035", "onto": tmp_path / "land.nc", "config": tmp_path / "config.toml"}
    store = awrax.convert([], tmp_path / "grid.zarr", **options)
    assert "lapse rate of 6 degC/km" in store.attrs["regridding"]
    expected = read(projected(), land, crs="EPSG:3035", lapse_rate=6)
    for name, values in read(str(tmp_path / "grid.zarr"), land, lapse_rate=6).items():
        np.testing.assert_array_equal(values, expected[name])

    file = write_polygons(tmp_path / "basins.json", {"a": shapely.Polygon(TRIANGLE)})
    command = "convert", tmp_path / "weather.nc", "--output", tmp_path / "sites.zarr"
    arguments = *map(str, command), "--onto", file, "--crs", "EPSG:3035"
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    stored = job_for(str(tmp_path / "sites.zarr"), landscape=CONSTANTS)
    direct = job_for(projected(), landscape=CONSTANTS, catchments=file, crs="EPSG:3035")
    assert stored.landscape.areas == direct.landscape.areas
    np.testing.assert_array_equal(*(j.forcing["precip"][0].variable for j in (stored, direct)))


def test_a_run_from_finer_cells_matches_the_bureau(tmp_path):
    project = Project(tmp_path)
    axes = {
        dim: np.add.outer(project.forcing[dim].values, [-2.5, 2.5]).ravel()
        for dim in ("latitude", "longitude")
    }
    finer = project.forcing.sel(axes, method="nearest").assign_coords(axes)
    project.write(forcing=finer.sortby("latitude"))
    result = project.run()
    project.assert_matches_the_bureau(result)
    assert "cells of 5 x 5 degrees" in result.attrs["regridding"]


@pytest.mark.realdata
def test_the_mosel_is_coldest_where_it_is_highest(tmp_path):
    """Its x and y are corners, and its latitudes are upside down."""
    mosel, axes = SHARED / "data" / "mosel", (np.arange(48.1, 49.4, 0.1), np.arange(5.8, 6.95, 0.1))
    xr.Dataset(coords=dict(zip(("latitude", "longitude"), axes, strict=True))).to_netcdf(
        grid := tmp_path / "grid.nc"
    )
    source = xr.open_dataset(mosel / "tavg.nc").rename(tavg="tmean").isel(time=slice(365))
    source.to_netcdf(file := tmp_path / "tmean.nc")
    with pytest.raises(AwraxError, match=r'reverse order along yc.*"upper_left"'):
        awrax.convert(file, tmp_path / "out.zarr", onto=grid, crs="EPSG:3035")
    config = {"inputs": {"crs": "EPSG:3035", "cell_position": "upper_left"}}
    store = awrax.convert(file, tmp_path / "out.zarr", onto=grid, config=config)
    heights = np.zeros(store.tmean.shape[1:])
    warp.reproject(
        np.loadtxt(mosel / "dem.asc", skiprows=6), heights, src_crs="EPSG:3035",
        src_transform=Affine(500, 0, 3973369, 0, -500, 2951847), src_nodata=-9999,
        dst_crs="EPSG:4326", dst_transform=Affine(0.1, 0, 5.75, 0, 0.1, 48.05), dst_nodata=np.nan,
        resampling=warp.Resampling.average,
    )  # fmt: skip
    basin = ~np.isnan(heights)
    assert np.corrcoef(heights[basin], store.tmean.mean("time").values[basin])[0, 1] < -0.7


@pytest.mark.slow
@pytest.mark.parametrize("lumped", [False, True])
def test_a_landscape_takes_its_mean_wind_and_pet_from_projected_weather(lumped, tmp_path):
    source = projected().assign(wind=(projected().precip / 4).assign_attrs(units="m s-1"))
    landscape().to_netcdf(file := tmp_path / "land.nc")
    layers = {name: file for name in landscape() if name not in ("windspeed", "meanPET")}
    cells, keys = {"grid": file}, {}
    if lumped:
        basins = write_polygons(tmp_path / "basins.json", {"a": shapely.box(6.2, 50, 6.6, 50.3)})
        cells, keys = {"catchments": basins}, {"catchments": basins, "landscape": CONSTANTS}
        layers = dict.fromkeys(layers, 0.1) | {"height": [0, 100], "pref": 100}
    config = {"inputs": {"crs": "EPSG:3035"}, "landscape": cells | {"layers": layers}}
    built = awrax.landscape(config, forcing=source)
    wind = read(source, crs="EPSG:3035", **keys)["precip"].mean(0) / 4
    np.testing.assert_allclose(built.windspeed, wind, rtol=1e-5)
    assert (built.meanPET > 0).all()
