"""Synthetic files, made to each gridded product's conventions, give the result of a clean one."""

import json

import numpy as np
import pytest
import xarray as xr

from awrax import AwraxError
from awrax.inputs.job import open_job
from awrax.settings.config import load_config
from tests.projects import CONFIG, assert_same_bits

TWO = ["qtot", "sg"]
HOUR = np.timedelta64(1, "h")
SHORTWAVE = "surface_downwelling_shortwave_flux_in_air"


@pytest.fixture
def project(project):
    """With two outputs, which are quicker to store."""
    project.config.write_text(CONFIG + f"variables = {TWO}")
    return project


@pytest.fixture(scope="module")
def plain_result(plain_result):
    return plain_result[TWO]


def measured(array, units, scale=1, offset=0, **attrs):
    values = (array.astype(float) * scale + offset).drop_attrs()
    return values.assign_attrs(attrs | ({"units": units} if units else {}))


def with_bounds(dataset, axis, before, after, name):
    dataset = dataset.assign_coords({axis: dataset[axis].assign_attrs(bounds=name)})
    dataset[name] = (axis, "bnds"), np.stack([dataset[axis] - before, dataset[axis] + after], 1)
    if axis == "time":
        dataset.time.encoding |= {"units": "hours since 1850-01-01", "dtype": "float64"}
    return dataset


def replace_forcing(project, files):
    (project.folder / "forcing.nc").unlink()
    (project.folder / "forcing").mkdir()
    project.write(**{f"forcing/{name}": dataset for name, dataset in files.items()})


def bureau_monthly(forcing):
    names = {"precip": "rain_day", "tmax": "tmax_day", "tmin": "tmin_day", "solar": "rad_day"}
    forcing = forcing.astype(float).assign_coords(time=forcing.time + 9 * HOUR)
    for month in "2003-07", "2003-08":
        for ours, theirs in names.items():
            file = forcing[ours].sel(time=month).assign_attrs(grid_mapping="crs")
            before = 24 * HOUR * (ours != "tmax")
            file = with_bounds(
                file.to_dataset(name=theirs), "time", before, 24 * HOUR - before, "tb"
            )
            yield (
                f"{theirs}_{month}",
                with_bounds(file, "latitude", 5, 5, "lat_bounds").assign(crs=0),
            )


def agcd(forcing):
    wider = forcing.reindex(latitude=np.arange(-52.0, 0, 10), longitude=np.arange(130.0, 180, 10))
    grid = wider.fillna(1).rename(latitude="lat", longitude="lon")
    grid = grid.assign_coords(
        time=grid.time + 9 * HOUR, lat=grid.lat.astype("f4"), lon=grid.lon.astype("f4")
    )
    for name, units in {
        "precip": "mm",
        "tmax": "degrees_Celsius",
        "tmin": "degrees_Celsius",
    }.items():
        file = measured(grid[name], units).to_dataset()
        yield name, with_bounds(file, "time", 24 * HOUR, 0 * HOUR, "time_bnds")
    yield "vapourpres_h09", measured(grid.tmin, "hPa", 0, 12).to_dataset(name="vapourpres")
    yield "solar", forcing[["solar"]]


def silo(forcing):
    names = {
        "precip": ("daily_rain", "mm"),
        "tmax": ("max_temp", "Celsius"),
        "tmin": ("min_temp", "Celsius"),
        "solar": ("radiation", "Mj/m2"),
    }
    grid = forcing.sortby("latitude").rename(latitude="lat", longitude="lon")
    for year, part in grid.groupby("time.year"):
        for ours, (theirs, units) in names.items():
            array = measured(part[ours], units)
            array.encoding = {"dtype": "i4", "scale_factor": 1e-6, "_FillValue": -(2**31) + year}
            yield f"{year}.{theirs}", array.to_dataset(name=theirs).assign(crs=np.bytes_(b""))


def era5(forcing):
    rain = forcing.precip.where(forcing.precip != 0, -1e-5)
    days = forcing.sizes["time"]
    file = xr.Dataset({
        "tp": measured(rain, "m", 1e-3, standard_name="unknown"),
        "ssrd": measured(forcing.solar, "J m**-2", 1e6, standard_name=SHORTWAVE),
        "mx2t": measured(forcing.tmax, "K", offset=273.15),
        "mn2t": measured(forcing.tmin, "K", offset=273.15),
    })  # fmt: skip
    file = file.assign_coords(number=0, expver=("time", ["0001"] * (days - 5) + ["0005"] * 5))
    yield "data_stream-oper", file.rename(time="valid_time")


def cmip(forcing, names=("pr", "rsds", "tasmax", "tasmin")):
    kelvin = {"units": "K", "offset": 273.15, "standard_name": "air_temperature"}
    arrays = (
        measured(forcing.precip, "kg m-2 s-1", 1 / 86400, standard_name="precipitation_flux"),
        measured(forcing.solar, "W m-2", 1e6 / 86400, standard_name=SHORTWAVE),
        measured(forcing.tmax, **kelvin, cell_methods="area: mean time: maximum"),
        measured(forcing.tmin, **kelvin, cell_methods="area: mean time: minimum"),
        measured(forcing.tmin, **kelvin, cell_methods="area: time: mean"),
        measured(forcing.solar, "m s-1", standard_name="wind_speed"),
    )
    for name, array in zip((*names, "tas", "sfcWind"), arrays, strict=True):
        array.encoding = {"_FillValue": 1e20, "missing_value": 1e20}
        file = array.to_dataset(name=name).assign_coords(time=array.time + 12 * HOUR, height=2.0)
        file = file.sortby("latitude").rename(latitude="lat", longitude="lon")
        yield f"{name}_day", with_bounds(file, "time", 12 * HOUR, 12 * HOUR, "time_bnds")


def standard_names_alone(forcing):
    return cmip(forcing, ("prAdjust", "SWdown", "hottest", "coldest"))


def axes_known_by_their_units(forcing):
    grid = forcing.rename(latitude="y", longitude="x")
    axes = {"y": "degrees_north", "x": "degree_E"}
    yield "all", grid.assign_coords({k: (k, grid[k].values, {"units": v}) for k, v in axes.items()})


def axes_beside_their_dimensions(forcing):
    yield "all", forcing.swap_dims(latitude="y", longitude="x").rename(latitude="lat")


@pytest.mark.parametrize(
    "product",
    [
        bureau_monthly, agcd, silo, era5, cmip,
        standard_names_alone, axes_known_by_their_units, axes_beside_their_dimensions,
    ],
)  # fmt: skip
def test_each_product_gives_the_result_of_a_clean_file(project, plain_result, product, caplog):
    replace_forcing(project, dict(product(project.forcing)))
    result = project.run()
    assert result.sizes["time"] == (62 if product is bureau_monthly else 731)
    expected = plain_result.isel(time=slice(result.sizes["time"]))
    xr.testing.assert_allclose(result, expected, rtol=1e-5, atol=1e-4)
    raised = json.loads(result.repairs).get("precip within 0.01 of zero raised to zero", 0)
    assert raised == ((project.forcing.precip == 0).sum() if product is era5 else 0)
    assert "time bounds" not in caplog.text


def test_a_standard_name_never_displaces_a_name_or_brings_wind(project, plain_result):
    others = dict(standard_names_alone(project.forcing * 0.5))
    project.write(**{f"forcing_{name}": file for name, file in others.items()})
    assert_same_bits(project.run(), plain_result)
    reading_wind = load_config(project.config, {"model.physics": "report"})
    assert list(open_job(reading_wind).forcing) == ["precip", "solar", "tmax", "tmin"]


def test_era5s_own_variables_may_stay_beside_those_made_from_them(project, plain_result):
    ((_, original),) = era5(project.forcing * 0.5)
    project.write(forcing=project.forcing.assign(tp=project.forcing.precip), forcing_era5=original)
    assert_same_bits(project.run(), plain_result)


def test_real_dates_at_the_end_of_their_bounds_stay_as_dated(project, plain_result, caplog):
    project.write(forcing=with_bounds(project.forcing, "time", 24 * HOUR, 0 * HOUR, "time_bnds"))
    assert_same_bits(project.run(), plain_result)
    assert "forcing.nc: its stamps are the midnights that end its time bounds" in caplog.text


def test_part_of_a_gaussian_grid_matches_the_whole(project):
    latitudes = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(64)[0]))
    part = {"latitude": latitudes[20:24]}
    world = project.forcing.assign_coords(part).reindex(latitude=latitudes)
    project.write(landscape=project.landscape.assign_coords(part), forcing=world)
    assert_same_bits(project.run(), project.run(forcing=project.forcing.assign_coords(part)))


def test_a_landscape_astride_greenwich_finds_its_cells_at_both_ends(project, plain_result):
    across = {"longitude": [-10.0, 0, 10]}
    world = project.forcing.assign_coords(longitude=[350.0, 0, 10])
    project.write(
        landscape=project.landscape.assign_coords(across),
        forcing=world.reindex(longitude=np.arange(0.0, 360, 10)),
    )
    assert_same_bits(project.run(), plain_result.assign_coords(across))


def test_float32_coordinates_drop_no_cell_and_half_a_cell_draws_a_warning(
    project, plain_result, caplog
):
    latitude, longitude = -33.35 - 0.05 * np.arange(4), 153.05 + 0.05 * np.arange(3)
    fine = {"latitude": latitude, "longitude": longitude}
    project.write(landscape=project.landscape.assign_coords(fine))
    single = project.forcing.assign_coords({k: v.astype("f4") for k, v in fine.items()})
    result = project.run(forcing=single)
    assert_same_bits(result, project.run(forcing=project.forcing.assign_coords(fine)))
    assert result.qtot.count() == plain_result.qtot.count()
    assert "offset" not in caplog.text
    project.run(forcing=single.assign_coords(longitude=single.longitude + 0.025), dry_run=True)
    assert "but offset from them" in caplog.text


def test_a_files_packing_never_reaches_the_output(project):
    replace_forcing(project, dict(silo(project.forcing)))
    project.run(output__path="out.nc")
    with xr.open_dataset(project.folder / "out.nc", decode_cf=False) as stored:
        assert stored.qtot.dtype == "float32"
        assert np.isnan(stored.qtot.attrs["_FillValue"])
        assert not {"scale_factor", "add_offset"} & set(stored.qtot.attrs)
        assert "_FillValue" not in stored.time.attrs


def relabelled(name, units, scale=1, offset=0):
    return lambda forcing: forcing.assign({name: measured(forcing[name], units, scale, offset)})


def marked(name, units, mark, offset=0):
    def change(forcing):
        forcing = relabelled(name, units, offset=offset)(forcing)
        forcing[name][0, 2, 1] = mark
        return forcing

    return change


WRONG = {
    r"projected grid \(y, x\)": lambda f: f.rename(latitude="y", longitude="x").drop_vars(
        ["x", "y"]
    ),
    "'row'; if that is its latitude, rename it": lambda f: f.drop_vars("latitude").rename(
        latitude="row"
    ),
    "'expver'.*merge them": lambda f: f.expand_dims(expver=[1, 5]),
    "both 'a' and 'b' could be precip": lambda f: f.drop_vars("precip").assign(
        dict.fromkeys("ab", f.precip.assign_attrs(standard_name="precipitation_amount"))
    ),
    "tmax is .* on 2003-07-01 .*looks like Kelvin": relabelled("tmax", "degC", offset=273.15),
    "tmin is .*looks like Kelvin": relabelled("tmin", None, offset=273.15),
    "tmin is .*looks like degC": relabelled("tmin", "K"),
    "tmax is .*looks like degF": relabelled("tmax", "degC", 1.8, 32),
    "solar is .*looks like W m-2": relabelled("solar", "MJ m-2", 1e6 / 86400),
    "solar is .*looks like J m-2": relabelled("solar", "W m-2", 1e6),
    "precip is .*looks like mm": relabelled("precip", "kg m-2 s-1", offset=1),
    "precip is -999 .*-999 looks like a mark": marked("precip", "mm", -999),
    "tmax is -1272.15 .*-999 looks like a mark": marked("tmax", "K", -999, 273.15),
    "solar is 1e.20 .*looks like a mark": marked("solar", "MJ m-2", 1e20),
    "precip never exceeds 0.00.*it has no units": relabelled("precip", None, 1 / 86400),
    "solar never exceeds.*mean of hourly amounts": relabelled("solar", "J m**-2", 1e6 / 24),
}


@pytest.mark.parametrize(("message", "change"), WRONG.items(), ids=WRONG)
def test_a_dry_run_refuses_a_wrong_file_and_names_the_cause(project, message, change):
    project.write(forcing=change(project.forcing))
    with pytest.raises(AwraxError, match=f"forcing.nc: .*{message}"):
        project.run(dry_run=True)


def test_a_wrong_file_in_a_later_year_is_refused_before_any_day_is_run(project, monkeypatch):
    years = {str(year): part for year, part in project.forcing.groupby("time.year")}
    years["2005"] = relabelled("tmax", "degC", offset=273.15)(years["2005"])
    replace_forcing(project, years)
    assert project.run(period__end="2004-12-31").sizes["time"] == 550
    monkeypatch.setattr("awrax.jobs.run.job.Stream", None)
    for room, how in (2**20, "resume"), (4, "overwrite"):  # every cell, or a box of them
        monkeypatch.setattr("awrax.inputs.weather.checks.samples.SAMPLE_VALUES", room)
        with pytest.raises(AwraxError, match=r"2005\.nc: tmax is .* on 2005-01-01 .*Kelvin"):
            project.run(**{how: True})
    assert xr.open_zarr(project.folder / "out.zarr").status == "complete"


def test_a_wrong_first_day_is_refused_before_the_means_for_gaps_are_read(project, monkeypatch):
    wrong = relabelled("tmax", "degC", offset=273.15)(project.forcing)
    monkeypatch.setattr("awrax.engine.stream.monthly_sums", None)
    with pytest.raises(AwraxError, match="looks like Kelvin"):
        project.run(forcing=wrong.assign(solar=wrong.solar.where(wrong.time.dt.day > 1)))


def test_rain_with_no_unit_is_refused_only_where_a_drought_cannot_be_real(
    project, plain_result, caplog
):
    assert_same_bits(project.run(forcing=project.forcing.drop_attrs()), plain_result)
    project.run(forcing=relabelled("precip", "mm", 1e-3)(project.forcing), dry_run=True)
    project.run(forcing=relabelled("precip", None, 0)(project.forcing), dry_run=True)
    assert "never exceeds" not in caplog.text

    month = project.forcing.isel(time=slice(30))
    project.run(forcing=relabelled("precip", None, 0, 0.5)(project.forcing), dry_run=True)
    assert "precip never exceeds 0.5 mm" in caplog.text
    with pytest.raises(AwraxError, match="in 30 days: it has no units"):
        project.run(forcing=relabelled("precip", None, 1 / 86400)(month), dry_run=True)

    years = {str(year): part for year, part in project.forcing.drop_attrs().groupby("time.year")}
    replace_forcing(project, years | {"2004": relabelled("precip", None, 1 / 86400)(years["2004"])})
    with pytest.raises(AwraxError, match=r"2004\.nc: precip never exceeds"):
        project.run(dry_run=True)


def test_vapour_pressure_in_hectopascals_with_no_unit_is_refused(project):
    forcing = project.forcing.assign(vp=measured(project.forcing.tmin, None, 0, 12))
    with pytest.raises(AwraxError, match=r"vp never exceeds 12 Pa .*looks like 'hPa'"):
        project.run(forcing=forcing, model__observed="vp", dry_run=True)
