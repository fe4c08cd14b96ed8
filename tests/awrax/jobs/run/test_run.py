"""What `run` computes and stores."""

import json

import numpy as np
import pytest
import xarray as xr

import awrax
from tests.cases import OUTPUTS, SHARED, STATES, reference_case, reference_parameters
from tests.paper import run_paper
from tests.projects import SLOPE_COEFF, Project, assert_same_bits


@pytest.mark.parametrize("version", ["v5", "v6"])
@pytest.mark.parametrize(("dtype", "atol", "rtol"), [("float64", 1e-3, 0), ("float32", 1e-2, 1e-4)])
def test_matches_the_bureau_from_files(tmp_path, version, dtype, atol, rtol):
    project = Project(tmp_path, version)
    result = project.run(
        model__physics=version,
        model__precision=dtype,
        model__parameters="parameters.json",
        output__variables=list(OUTPUTS),
    )
    for name, expected in project.expected.items():
        assert (result[name].dims, result[name].dtype) == (expected.dims, dtype)
        np.testing.assert_allclose(result[name], expected, atol=atol, rtol=rtol, err_msg=name)
    xr.testing.assert_equal(result.coords.to_dataset(), project.expected.coords.to_dataset())
    assert abs(result.balance_error).max() < (1e-9 if dtype == "float64" else 1e-3)


@pytest.mark.slow
@pytest.mark.realdata
def test_matches_the_bureau_on_its_real_forcing(tmp_path):
    bom = SHARED / "data/bom"
    result = awrax.run({
        "model": {"parameters": reference_parameters("v5")},
        "inputs": {"landscape": bom / "landscape.nc", "forcing": [bom / "forcing/*.nc"]},
        "output": {"path": tmp_path / "out.zarr"},
    })  # fmt: skip
    expected = xr.load_dataset(bom / "expected.nc")
    found = result.sel(latitude=expected.latitude, longitude=expected.longitude)
    for name in "qtot", "etot":
        gap = np.abs(found[name].values - expected[name].values).max()
        print(f"{name} is within {gap:.5f} mm/d")
        assert gap < 0.01
    assert result.qtot.isel(time=0).count() == 62
    assert json.loads(result.repairs)["solar gaps filled with the calendar-month mean"] == 18 * 62


@pytest.mark.slow
@pytest.mark.realdata
def test_lumped_catchments_with_observed_vapour_pressure_follow_the_paper():
    folder = SHARED / "data/camels_us/calibration"
    landscape, forcing = (
        xr.load_dataset(folder / f"{name}.nc") for name in ("landscape", "forcing")
    )
    forcing = forcing.isel(time=slice(400))
    model = {"physics": "report", "precision": "float64", "observed": ["vp"]}
    result = awrax.run({"model": model}, landscape=landscape, forcing=forcing)
    expected = run_paper(
        reference_case("v5")[0].parameters,
        {k: v.values.astype(float) for k, v in landscape.variables.items() if k != "catchment"},
        {name: array.values.astype(float) for name, array in forcing.items()},
        forcing.time.dt.dayofyear.values,
    )
    assert result.qtot.dims == ("time", "catchment")
    assert list(result.catchment.values) == list(landscape.catchment.values)
    np.testing.assert_allclose(result.qtot, expected["qtot"], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("path", ["out.zarr", "out.nc"])
def test_catchments_are_matched_by_id(project, plain_result, path):
    ids = {"catchment": ["007", "A1", "010"]}
    picks = {"latitude": xr.DataArray([0, 2, 3], ids), "longitude": xr.DataArray([1, 0, 2], ids)}
    forcing = project.forcing.isel(picks).isel(catchment=[2, 0, 1])
    project.write(landscape=project.landscape.isel(picks), forcing=forcing)
    assert_same_bits(project.run(output__path=path), plain_result.isel(picks))
    one = project.run(output__path=path, region__catchments="010")
    assert_same_bits(one, plain_result.isel(picks).sel(catchment=["010"]))


@pytest.mark.parametrize(("frequency", "rule"), [("monthly", "MS"), ("annual", "YS")])
def test_fluxes_are_summed_and_stores_averaged(project, frequency, rule):
    result = project.run(output__frequency=frequency, period__end="2005-06-10", compute__days=200)
    daily = project.expected.sel(time=slice("2005-06-10")).astype(float).resample(time=rule)
    for name, expected in {"qtot": daily.sum(min_count=1), "sd": daily.mean()}.items():
        xr.testing.assert_allclose(
            result[name].reset_coords(drop=True), expected[name], rtol=1e-4, atol=0.01
        )
    assert (result.qtot.cell_methods, result.sd.cell_methods) == ("time: sum", "time: mean")
    covered = result.time_bounds.values.astype("datetime64[D]")
    assert (str(covered[0, 0]), str(covered[-1, 1])) == ("2003-07-01", "2005-06-11")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("path", "opener"), [("out", xr.open_zarr), ("a/out.nc", xr.open_dataset)])
def test_the_output_describes_itself(project, plain_result, path, opener):
    project.run(output__path=path, model__parameters={"rd_HRUdr": 6.0, "slope_coeff": SLOPE_COEFF})
    with opener(project.folder / path) as stored:
        assert_same_bits(stored, plain_result)
    assert (stored.status, stored.awrax_format, stored.awrax_version) == (
        "complete",
        1,
        awrax.__version__,
    )
    assert json.loads(stored.config)["inputs"]["landscape"] == "landscape.nc"
    assert json.loads(stored.parameters) == pytest.approx(reference_parameters("v5"))
    assert (stored.qtot.units, stored.landscape_title) == ("mm", "Synthetic landscape")
    assert not [each for each in project.folder.rglob("*") if each.suffix in (".partial", ".lock")]


def test_xarray_in_and_out_touches_no_file(project, plain_result, monkeypatch):
    monkeypatch.chdir(project.folder)
    before = set(project.folder.iterdir())
    forcing = [project.forcing[["precip"]].chunk(time=100), project.forcing.drop_vars("precip")]
    given = {"landscape": project.landscape, "parameters": {"slope_coeff": SLOPE_COEFF}}
    assert_same_bits(awrax.run(forcing=forcing, **given), plain_result)
    assert set(project.folder.iterdir()) == before


@pytest.mark.slow
@pytest.mark.parametrize("day", ["2003-07-01", "2004-02-29", "2004-12-31", "2005-06-29"])
def test_a_run_restarted_from_a_saved_state_gives_the_same_bits(project, plain_result, day):
    first = project.run(period__end=day, output__state="state.nc")
    second = project.run(inputs__state="state.nc")
    assert_same_bits(xr.concat([first, second], "time"), plain_result)


def test_an_output_with_every_state_can_start_a_run(project):
    whole = project.run(output__variables=list(OUTPUTS))
    later = project.run(state=whole, period__start="2004-03-05", output__variables=list(OUTPUTS))
    assert_same_bits(later, whole.sel(time=slice("2004-03-05", None)))


@pytest.mark.realdata
def test_the_bureaus_state_files_start_a_run():
    bom = SHARED / "data/bom"
    inputs = {"landscape": bom / "landscape.nc", "forcing": bom / "forcing/*2010.nc"}
    result = awrax.run({
        "inputs": inputs | {"state": bom / "states"},
        "region": {"box": {"south": -16, "north": -15, "west": 143, "east": 145}},
        "output": {"variables": list(OUTPUTS)},
    }).isel(time=0)  # fmt: skip
    assert str(result.time.values).startswith("2010-12-01")
    before = xr.load_dataarray(bom / "states/sg_bal.nc").isel(time=0, drop=True)
    expected = before + result.dd - result.qg - result.eg - result.y
    assert expected.count() > 40
    np.testing.assert_allclose(result.sg, expected, atol=1e-3)


def test_spin_up_runs_the_years_before_the_period(project, plain_result):
    result = project.run(period__start="2004-07-01", spinup__years=1)
    assert_same_bits(result, plain_result.sel(time=slice("2004-07-01", None)))
    assert result.spinup == "1 year, on the weather of 2003-07-01 to 2004-06-30"


@pytest.mark.slow
def test_spin_up_repeats_the_first_year_where_there_is_no_earlier_weather(project):
    year, state = {"period__end": "2004-06-30", "output__variables": list(OUTPUTS)}, None
    for _ in range(4):
        expected = project.run(state=state, **year)
        state = expected[list(STATES)].isel(time=-1, drop=True)
    assert_same_bits(project.run(spinup__years=3, **year), expected)


def test_equilibrium_leaves_a_year_with_no_gain_in_storage(project, caplog):
    year = {"period__end": "2004-06-30", "spinup__equilibrium": True, "spinup__tolerance": 0.01}
    year["region__box"] = {"south": -22, "north": -12, "west": 140, "east": 160}
    result = project.run(**year)
    gain = project.forcing.precip - result.qtot - result.etot
    assert abs(gain.sum("time")).max() < 0.05
    assert "; 0 cells had not settled" in result.spinup
    alone = project.run(**year, region__points=[{"latitude": -12, "longitude": 150}])
    assert_same_bits(alone, result.sel(latitude=[-12], longitude=[150]))
    project.run(**year, spinup__max_years=2)
    assert "had not settled after 2 years" in caplog.text


@pytest.mark.slow
def test_each_member_and_each_cell_runs_with_its_own_parameters(project):
    scales = [0.1, 0.502237767850745, 4.0]
    ensemble = project.run(
        model__parameters=[{"K_gw_scale": scale, "slope_coeff": SLOPE_COEFF} for scale in scales]
    )
    assert ensemble.qtot.dims == ("member", "time", "latitude", "longitude")
    project.assert_matches_the_bureau(ensemble.isel(member=1))
    alone = project.run(parameters={"K_gw_scale": 4.0, "slope_coeff": SLOPE_COEFF})
    xr.testing.assert_allclose(ensemble.isel(member=2, drop=True), alone, rtol=1e-4, atol=1e-3)

    field = xr.ones_like(project.landscape.f_tree, float) * xr.DataArray(scales, dims="longitude")
    project.write(fields=field.to_dataset(name="k_gw_scale").assign(slope_coeff=SLOPE_COEFF))
    result = project.run(model__parameters="fields.nc")
    for column in range(3):
        expected = ensemble.qtot.isel(member=column, longitude=column)
        np.testing.assert_array_equal(result.qtot.isel(longitude=column), expected)
    xr.testing.assert_equal(result.K_gw_scale, field.where(project.landscape.f_tree.notnull()))


def test_forcing_members_run_apart_and_restart(project, plain_result, monkeypatch):
    monkeypatch.setattr("awrax.engine.plan.TILE_CELLS", 24)  # two members to a task
    factors = xr.DataArray(np.float32([0.5, 2, 1]), dims="realization")
    project.write(forcing=project.forcing.assign(precip=(project.forcing.precip * factors)))
    first = project.run(period__end="2004-01-10", output__state="state.nc", output__path="out.nc")
    ensemble = xr.concat([first, project.run(inputs__state="state.nc")], "time")
    assert_same_bits(ensemble.isel(member=2, drop=True), plain_result)
    wetter = project.run(forcing=project.forcing.assign(precip=2 * project.forcing.precip))
    assert_same_bits(ensemble.isel(member=1, drop=True), wetter)


def test_snow_that_never_melts_draws_a_warning(project, caplog):
    project.run(model__snow=True, spinup__years=8)
    assert "glaciers" not in caplog.text
    frozen = project.forcing.assign(
        {name: project.forcing[name] * 0 - 15 for name in ("tmin", "tmax")}
    )
    snow = project.run(forcing=frozen, model__snow=True, spinup__years=8, output__variables=["swe"])
    assert f"it ends at {snow['swe'][-1].max() / 1000:.0f} m of water" in caplog.text
