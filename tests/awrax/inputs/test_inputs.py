"""An ordinary file gives the result of a clean one. A broken one is refused by name."""

import json

import h5py
import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
import xarray as xr

from awrax import AwraxError
from awrax_kernels.awral import default_parameters
from tests.cases import SHARED, STATES
from tests.projects import assert_same_bits

PLACE = {"time": "2004-02-03", "latitude": -32, "longitude": 150}


def with_value(dataset, name, value, **place):
    changed = dataset.copy(deep=True)
    changed[name].loc[{k: v for k, v in (PLACE | place).items() if k in changed[name].dims}] = value
    return changed


def with_units(dataset, name, units, scale=1, offset=0):
    values = dataset[name].astype(float) * scale + offset
    return dataset.assign({name: values.assign_attrs(units=units)})


HARMLESS = {
    "ascending latitude": lambda f: f.sortby("latitude"),
    "dimension order": lambda f: f.transpose("longitude", "time", "latitude"),
    "short names": lambda f: f.rename(latitude="lat", longitude="LON", precip="Rain_Day"),
    "float32 coordinates": lambda f: f.assign_coords(latitude=f.latitude.astype("float32") + 1e-5),
    "longitude less a turn": lambda f: f.assign_coords(longitude=f.longitude - 360),
    "a larger grid": lambda f: f.reindex(latitude=[-2.0, -12, -22, -32, -42, -52]),
    "stamped at nine": lambda f: f.assign_coords(time=f.time + np.timedelta64(9, "h")),
    "a level of one": lambda f: f.expand_dims(level=[2.0]),
    "Kelvin": lambda f: with_units(f, "tmax", "K", offset=273.15),
    "a mass flux": lambda f: with_units(f, "precip", "kg m-2 s-1", 1 / 86400),
    "metres": lambda f: with_units(f, "precip", "m", 1e-3),
    "watts": lambda f: with_units(f, "solar", "W/m2", 1e6 / 86400),
    "SILO's spellings": lambda f: with_units(with_units(f, "solar", "Mj/m2"), "tmin", "Celsius"),
    "an unused vp and wind": lambda f: f.assign(vp=f.precip, wind=f.solar),
}


@pytest.mark.slow
@pytest.mark.parametrize("change", HARMLESS.values(), ids=HARMLESS)
def test_ordinary_forcing_gives_the_same_result(project, plain_result, change):
    project.write(forcing=change(project.forcing))
    xr.testing.assert_allclose(project.run(), plain_result, rtol=1e-5, atol=1e-4)


def test_each_file_is_unpacked_on_its_own(project):
    (project.folder / "forcing.nc").unlink()
    (project.folder / "forcing").mkdir()
    forcing = project.forcing.astype(float).round(2)
    for number, (year, part) in enumerate(forcing.groupby("time.year"), 1):
        packing = {"dtype": "int32", "scale_factor": 0.01 / number, "add_offset": 5.0 * number}
        encoding = {name: packing | {"_FillValue": -70000 * number} for name in part}
        encoding["time"] = {"_FillValue": -1, "dtype": "int32"}
        part.to_netcdf(project.folder / f"forcing/{3000 - year}.nc", encoding=encoding)
    xr.testing.assert_allclose(project.run(), project.run(forcing=forcing), rtol=1e-5, atol=1e-4)


BROKEN_FORCING = {
    "precip is missing on 2004-02-03 at latitude -32, longitude 150": lambda f: with_value(
        f, "precip", np.nan
    ),
    "tmin is -999 on 2004-02-03 at latitude -32.*_FillValue": lambda f: with_value(f, "tmin", -999),
    "solar is -999 on 2004-02-03": lambda f: with_value(f, "solar", -999),
    "precip is inf on": lambda f: with_value(f, "precip", np.inf),
    r"tmax is \d{3}.* on 2003-07-01": lambda f: with_units(f, "tmax", "degC", offset=273.15),
    "precip has units 'Pa'": lambda f: with_units(f, "precip", "Pa"),
    "precip has units 'buckets'": lambda f: with_units(f, "precip", "buckets"),
    "precip has no data for 2004-02-03": lambda f: f.drop_sel(time="2004-02-03"),
    "2003-07-02 appears twice": lambda f: f.isel(time=[0, 1, 1, 2]),
    "2003-07-01 is out of order": lambda f: f.isel(time=[1, 0, 2]),
    "is not daily": lambda f: f.resample(time="MS").mean(),
    "has no cell at latitude -12": lambda f: f.assign_coords(latitude=f.latitude - 10),
    "does not cover .* latitude -12": lambda f: f.assign_coords(latitude=f.latitude - 15),
    "time does not hold dates": lambda f: f.assign_coords(time=np.arange(731)),
    "unexpected dimension 'level'": lambda f: f.expand_dims(level=[1, 2]),
    "both 'precip' and 'rain_day' could be precip": lambda f: f.assign(rain_day=f.precip),
}


@pytest.mark.parametrize(("message", "change"), BROKEN_FORCING.items(), ids=BROKEN_FORCING)
def test_broken_forcing_is_refused_and_leaves_nothing(project, message, change):
    project.write(forcing=change(project.forcing))
    with pytest.raises(AwraxError, match=f"forcing.nc: .*{message}"):
        project.run()
    assert not (project.folder / "out.zarr").exists()


BROKEN_LANDSCAPE = {
    "lacks ne, pref": lambda m: m.drop_vars(["ne", "pref"]),
    "k_gw is missing at latitude -32, longitude 150": lambda m: with_value(m, "k_gw", np.nan),
    "f_tree is 45 at": lambda m: with_value(m, "f_tree", 45),
    "kssat is 0 at": lambda m: with_value(m, "kssat", 0),
    "height falls": lambda m: with_value(m, "height", 0, hypsometric_percentile=50),
    "slope has units 'radians'": lambda m: with_units(m, "slope", "radians"),
    "must rise from 0 to 100": lambda m: m.assign_coords(
        hypsometric_percentile=np.linspace(0, 1, 20)
    ),
    "has no latitude coordinate": lambda m: m.drop_vars("latitude"),
    "has no land cells": lambda m: m * np.nan,
}


@pytest.mark.parametrize(("message", "change"), BROKEN_LANDSCAPE.items(), ids=BROKEN_LANDSCAPE)
def test_a_broken_landscape_is_refused(project, message, change):
    project.write(landscape=change(project.landscape))
    with pytest.raises(AwraxError, match=f"landscape.nc: .*{message}"):
        project.run(dry_run=True)


@pytest.mark.parametrize("name", ["forcing.nc", "landscape.nc", "parameters.json"])
def test_a_truncated_file_is_refused(project, name):
    path = project.folder / name
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(AwraxError, match=f"{name}: (cannot be read|is not valid JSON)"):
        project.run(model__parameters="parameters.json")


def test_overlapping_files_are_refused(project):
    project.write(forcing2=project.forcing.isel(time=slice(700, None)))
    with pytest.raises(
        AwraxError, match=r"forcing2.nc: precip for 2005-05-31 is also in .*forcing.nc"
    ):
        project.run()


def test_invalid_cells_can_be_left_out(project, plain_result):
    project.write(landscape=with_value(project.landscape, "k_gw", np.nan))
    result = project.run(inputs__invalid_cells="skip")
    assert_same_bits(
        result, plain_result.where((result.latitude != -32) | (result.longitude != 150))
    )
    assert json.loads(result.repairs)["invalid landscape cells left out"] == 1


@pytest.mark.slow
def test_gaps_take_the_calendar_month_mean_of_the_whole_record(project):
    solar = with_value(project.forcing, "solar", np.nan).solar.drop_sel(time="2004-08-09")
    project.write(forcing=project.forcing.drop_vars("solar"))
    solar.to_netcdf(project.folder / "forcing_solar.nc", encoding={"solar": {"_FillValue": -999.0}})
    means = solar.astype(float).groupby("time.month").mean()
    period = {"period__end": "2004-09-01", "compute__days": 50}

    def filled_with(means):
        filled = solar.reindex_like(project.forcing).groupby("time.month").fillna(means)
        return project.run(forcing=project.forcing.assign(solar=filled), **period)

    result = project.run(**period)
    xr.testing.assert_allclose(result, filled_with(means), rtol=1e-6, atol=1e-5)
    assert json.loads(result.repairs)["solar gaps filled with the calendar-month mean"] == 1 + 11
    project.write(monthly=(means / 2).to_dataset(name="solar_exposure_day"))
    assert_same_bits(
        project.run(inputs__climatology="monthly.nc", **period), filled_with(means / 2)
    )
    with pytest.raises(AwraxError, match="solar has no data for 2004-08-09"):
        project.run(inputs__fill=[])


@pytest.mark.parametrize("scales", [True, False])
def test_the_bureaus_hdf5_landscape(project, scales):
    """The file is made to match the Bureau's documented layout; no real one was available."""
    with h5py.File(project.folder / "spatial.h5", "w") as file:
        for name, axis in project.landscape.coords.items():
            file.create_dataset(f"dimensions/{name}", data=axis.values).make_scale()
        file["parameters/k0sat"] = np.ones((4, 3))  # of another model version
        for name, array in project.landscape.items():
            stored = f"parameters/{name}_v5" if name.endswith("sat") else f"parameters/{name}"
            layer = file.create_dataset(stored, data=array.fillna(-999).values)
            for number, dim in enumerate(array.dims if scales else ()):
                layer.dims[number].attach_scale(file[f"dimensions/{dim}"])
    # The reference's slopes went into the Bureau's program as they stand, as they do from here.
    project.assert_matches_the_bureau(
        project.run(inputs__landscape="spatial.h5", model__parameters=None)
    )


@pytest.mark.realdata
def test_the_bureaus_v6_parameters_load_though_one_is_beyond_its_own_bound(project):
    result = project.run(model__parameters=SHARED / "data/bom/DefaultParameters_v6.json")
    assert json.loads(result.parameters) == pytest.approx(default_parameters("v6"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"K_gw_scal": 1}', "unknown parameter 'K_gw_scal'; did you mean 'K_gw_scale'"),
        ('{"ne_scale": 1, "NE_SCALE": 2}', "ne_scale is given twice"),
        ('{"ne_scale": 1, "ne_scale": 2}', "'ne_scale' is given twice"),
        ('{"ne_scale": -1}', "ne_scale is -1, outside its range"),
        ('{"ne_scale": NaN}', "ne_scale is missing"),
        ('{"ne_scale": "0,5"}', "ne_scale must be a number"),
        ('[{"MemberName": "ne_scale"}]', "each entry of the list needs"),
        ("{}", "holds no parameters"),
        ('{"awrax_format": 99}', "has format version 99"),
    ],
)
def test_bad_parameters_are_refused(project, content, message):
    (project.folder / "parameters.json").write_text(content)
    with pytest.raises(AwraxError, match=f"parameters.json: {message}"):
        project.run(model__parameters="parameters.json")


@pytest.mark.parametrize(
    ("message", "change"),
    [
        ("lacks the state sg", lambda s: s.drop_vars("sg")),
        (
            "is for the end of 2004-02-03, but a run from 2004-02-01",
            lambda s: s.assign_coords(time=[np.datetime64("2004-02-03")]),
        ),
        ("has no cell at latitude -42", lambda s: s.isel(latitude=slice(3))),
        (
            "ss_dr is missing at latitude -32",
            lambda s: with_value(s, "ss_dr", np.nan, time="2004-01-31"),
        ),
        ("holds means", lambda s: s.assign_attrs(frequency="monthly")),
        ("has format version 2", lambda s: s.assign_attrs(awrax_format=2)),
    ],
)
def test_a_wrong_state_is_refused(project, message, change):
    project.write(state=change(project.expected[list(STATES)].sel(time=["2004-01-31"])))
    with pytest.raises(AwraxError, match=f"state.nc: .*{message}"):
        project.run(inputs__state="state.nc", period__start="2004-02-01")


def test_a_box_or_points_limit_the_run(project, plain_result):
    box = project.run(region__box={"south": -32, "north": -20, "west": 145, "east": -170})
    assert_same_bits(box, plain_result.sel(latitude=[-22, -32], longitude=[150, 160]))
    points = [{"latitude": -13, "longitude": 152}, {"latitude": -25, "longitude": 163}]
    result = project.run(region__points=points)
    diagonal = xr.DataArray(np.eye(2, dtype=bool), dims=("latitude", "longitude"))
    assert_same_bits(result, plain_result.isel(latitude=[0, 1], longitude=[1, 2]).where(diagonal))


@pytest.mark.parametrize(("name", "crs"), [("a.geojson", 4326), ("a.gpkg", 3577), ("a.shp", 3857)])
def test_a_polygon_in_any_projection_limits_the_run(project, plain_result, name, crs):
    corners = [(146, -17), (165, -17), (165, -37), (155, -37), (155, -27), (146, -27)]
    projected = pyproj.Transformer.from_crs(4326, crs, always_xy=True).itransform(corners)
    geometry = shapely.to_wkb([shapely.Polygon(list(projected))])
    pyogrio.raw.write(
        project.folder / name, geometry, [], [], crs=f"EPSG:{crs}", geometry_type="Polygon"
    )
    inside = xr.DataArray([[True, True], [False, True]], dims=("latitude", "longitude"))
    expected = plain_result.sel(latitude=[-22, -32], longitude=[150, 160]).where(inside)
    assert_same_bits(project.run(region__polygon=name), expected)
