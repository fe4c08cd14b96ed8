"""Slope, reference precipitation and the sea, as the Bureau's maps have them."""

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr

import awrax
from awrax.inputs.job import open_job
from awrax.inputs.parameters.free import free_parameters
from awrax.inputs.parameters.predictors import read_predictors
from awrax.settings.config import load_config
from tests.cases import SHARED, STATES
from tests.projects import assert_same_bits

MONTH = {"period__end": "2003-07-31"}


def write_bureau_file(path, maps):
    with h5py.File(path, "w") as file:
        for name, axis in maps.coords.items():
            file[f"dimensions/{name}"] = axis.values
        for name, array in maps.items():
            file[f"parameters/{name}"] = array.fillna(-999).values


def job_for(project, **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return open_job(load_config(project.config, changes))


@pytest.mark.parametrize(("physics", "percent_in_one"), [("v5", 100), ("report", 1)])
@pytest.mark.parametrize("kind", ["percent", "bare percent", "fraction", "bare fraction", "hdf5"])
def test_each_physics_gets_its_unit_and_mappings_get_percent(
    project, caplog, physics, percent_in_one, kind
):
    percent = project.landscape["slope"]
    written = {
        "percent": percent,
        "bare percent": percent.drop_attrs(),
        "fraction": (percent / 100).assign_attrs(units="1"),
    }.get(kind, (percent / 100).drop_attrs())
    maps = project.landscape.assign(slope=written)
    path = project.folder / "maps"
    write_bureau_file(path, maps) if kind == "hdf5" else maps.to_netcdf(path)
    job = job_for(project, inputs__landscape="maps", model__physics=physics)
    expected = percent.values[job.domain.cells]
    np.testing.assert_allclose(job.landscape.maps["slope"], expected / percent_in_one, rtol=1e-6)
    seen = read_predictors(job.config, job.landscape)["landscape.slope"]
    np.testing.assert_allclose(seen, expected, rtol=1e-6)
    assert ("taken as a fraction" in caplog.text) == (kind == "bare fraction")


def test_a_flat_region_of_a_map_in_percent_stays_in_percent(project):
    slope = project.landscape["slope"].drop_attrs()
    project.write(landscape=project.landscape.assign(slope=slope))
    flat = slope.stack(cell=slope.dims).where(lambda s: (s > 0) & (s < 1), drop=True)[0]
    point = {dim: flat[dim].item() for dim in slope.dims}
    maps = job_for(project, region__points=[point]).landscape.maps
    assert maps["slope"] == pytest.approx(flat.item() / 100)


def test_fits_may_pass_the_bureaus_bound_on_slope_coeff():
    bounds = {each.name: each for each in free_parameters(load_config({}))}["slope_coeff"]
    assert bounds.low <= 0.01
    assert bounds.high > 100


@pytest.mark.parametrize(
    ("slope", "k0sat", "mapped"),
    [(0.0039, 822, 116), (0.0048, 617, 124), (0.0050, 792, 114), (0.0039, 551, 125)],
)
def test_built_pref_is_near_that_of_real_cells(slope, k0sat, mapped):
    """Four cells of the Bureau's v6 maps, from the test cases of NASA's LISF."""
    layers = dict.fromkeys(
        ["f_tree", "lai_max", "hveg_dr", "height", "s0fracAWC", "ssfracAWC", "sdfracAWC"], "default"
    ) | dict.fromkeys(["kssat", "kdsat", "ne", "k_gw", "meanPET"], "default")
    layers |= {"slope": {"value": slope, "units": "fraction"}, "k0sat": k0sat}
    built = awrax.landscape({
        "model": {"physics": "v6"},
        "region": {"box": {"south": -30.05, "north": -30, "west": 140, "east": 140.05}},
        "landscape": {"cell_size": 0.05, "layers": layers},
    })  # fmt: skip
    assert built["pref"].item() == pytest.approx(mapped, rel=0.15)


@pytest.mark.slow
@pytest.mark.realdata
def test_the_published_parameters_give_about_the_observed_flow():
    bom = SHARED / "data/bom"
    scores = awrax.evaluate({
        "inputs": {"landscape": bom / "landscape.nc", "forcing": bom / "forcing"},
        "spinup": {"years": 7},
        "calibration": {"streamflow": bom / "q_obs.csv", "catchments": bom / "catchment_cells.csv"},
    })  # fmt: skip
    assert (scores["absolute_bias"] < 0.3).all()


@pytest.fixture
def filled(project):
    """The reference's maps as the Bureau would store them, with values over the sea."""
    maps = project.landscape.fillna(project.landscape.mean(["latitude", "longitude"]))
    write_bureau_file(project.folder / "spatial.h5", maps.assign(slope=maps["slope"] / 100))
    project.write(filled=maps)
    return project.landscape["f_tree"].notnull()


@pytest.mark.parametrize("name", ["mask.h5", "mask.nc", "mask.flt", "mask.tif"])
def test_a_mask_says_which_cells_are_land(project, filled, name):
    path, mask = project.folder / name, filled.astype(np.float32).drop_attrs()
    if name == "mask.h5":
        write_bureau_file(path, mask.to_dataset(name="mask"))
    elif name == "mask.nc":
        mask.where(filled).rename("land").to_netcdf(path)
    else:
        corner = rasterio.Affine(10, 0, 135, 0, -10, -7)
        driver = "EHdr" if name == "mask.flt" else "GTiff"
        with rasterio.open(path, "w", driver, 3, 4, 1, None, corner, "float32") as file:
            file.write(mask.values, 1)
    job = job_for(project, inputs__landscape="filled.nc", inputs__mask=name)
    np.testing.assert_array_equal(job.domain.cells, np.nonzero(filled.values))


def test_other_maps_are_not_masked_unasked(project, filled):
    with pytest.raises(awrax.AwraxError, match=r"if it is sea, set inputs\.mask"):
        project.run(inputs__landscape="filled.nc", **MONTH)
    project.write(mask=xr.zeros_like(filled, int).to_dataset(name="mask"))
    with pytest.raises(awrax.AwraxError, match=r"mask\.nc: marks none"):
        project.run(inputs__mask="mask.nc")


def test_the_bureaus_maps_weather_and_states_run_together_unasked(project, filled, caplog):
    result = project.run(inputs__landscape="spatial.h5", **MONTH)
    project.assert_matches_the_bureau(result)
    assert "1 of its cells have no weather" in caplog.text

    # Weather too may be filled over the sea, and then the state shows the land.
    state = project.expected[list(STATES)].isel(time=[0])
    project.write(state=state, forcing=project.forcing.fillna(10))
    restarted = project.run(inputs__landscape="spatial.h5", inputs__state="state.nc", **MONTH)
    project.assert_matches_the_bureau(restarted)
    project.write(mask=filled.astype(int).to_dataset(name="mask"))
    masked = project.run(inputs__landscape="spatial.h5", inputs__mask="mask.nc", **MONTH)
    assert_same_bits(masked, result)
