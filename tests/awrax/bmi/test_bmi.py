"""Stepping the model as a coupling framework would."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import bmi_tester
import cf_units
import jax
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import awrax
from awrax import AwraxError
from awrax.bmi import AwraxBmi
from awrax.bmi._nodes import nodes_of
from awrax.engine.weather_reader import WeatherReader
from awrax.inputs.grids.domain import domain_of

WEATHER = "precip", "solar", "tmax", "tmin"
YEAR = {"start": "2003-07-01", "end": "2004-06-30"}


@pytest.fixture
def start():
    """Initializes a model from a config file, with some keys changed, and finalizes it."""
    started = []

    def initialized(config, **sections):
        tables = tomllib.loads(config.read_text())
        for section, keys in sections.items():
            tables[section] = tables.get(section, {}) | keys
        started.append(bmi := AwraxBmi())
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(config.parent)
            bmi.initialize(tables if sections else str(config))
        return bmi

    yield initialized
    for bmi in started:
        bmi.finalize()


@pytest.fixture
def unoptimised(monkeypatch):
    """For a program that takes far longer to compile than to run."""
    options = {"xla_backend_optimization_level": 0}
    return lambda: monkeypatch.setattr("awrax_kernels._tuning.CPU_OPTIONS", options)


def value(bmi, name):
    return bmi.get_value(name, np.empty(bmi.get_grid_size(0), bmi.get_var_type(name)))


def as_nodes(array):
    return array.sortby("latitude").values.ravel()


def stepped(bmi, names, days):
    """Outputs, placed and dated by what the interface itself says."""
    shape = bmi.get_grid_shape(0, np.empty(2, int))
    origin, spacing = bmi.get_grid_origin(0, np.empty(2)), bmi.get_grid_spacing(0, np.empty(2))
    axes = [(origin[n] + spacing[n] * np.arange(shape[n])).round(6) for n in (0, 1)]
    dates, rows = [], []
    for _ in range(days):
        dates.append(np.datetime64(bmi.get_current_date()))
        bmi.update()
        rows.append([value(bmi, name).reshape(shape) for name in names])
    coords = {"time": dates, "latitude": axes[0], "longitude": axes[1]}
    columns = zip(names, np.swapaxes(rows, 0, 1), strict=True)
    return xr.Dataset({name: (tuple(coords), values) for name, values in columns}, coords)


def assert_as_run(found, run, tolerance=1e-4):
    run = run.sel(found.coords, method="nearest")
    for name in found:
        assert found[name].notnull().any()
        np.testing.assert_allclose(found[name], run[name], tolerance, tolerance, err_msg=name)


@pytest.mark.slow
def test_stepping_gives_the_bureaus_results_and_compiles_once(project, start, plain_result, caplog):
    bmi = start(project.config, compute={"days": 50})
    first = stepped(bmi, list(project.expected), 1)
    with jax.log_compiles():
        rest = stepped(bmi, list(project.expected), 730)
    assert "Compiling" not in caplog.text
    result = xr.concat([first, rest], "time")
    project.assert_matches_the_bureau(result)
    assert_as_run(result[list(plain_result)], plain_result)
    assert bmi.get_current_time() == bmi.get_end_time() == 731
    with pytest.raises(AwraxError, match="its last day, 2005-06-30, has been run"):
        bmi.update()
    assert not (project.folder / "out.zarr").exists()


def test_spin_up_gap_filling_and_a_saved_state_are_those_of_run(project, start, caplog):
    project.forcing.solar[400:405] = np.nan
    project.write(forcing=project.forcing)
    run = project.run(spinup__years=1, period__start="2004-07-01")
    caplog.clear()
    bmi = start(
        project.config,
        spinup={"years": 1},
        period={"start": "2004-07-01"},
        output={"state": "state.nc"},
    )
    assert_as_run(stepped(bmi, list(run), 60), run)
    bmi.finalize()
    assert "solar gaps filled" in caplog.text

    later = start(project.config, inputs={"state": "state.nc"})
    assert later.get_current_date() == "2004-08-30"
    np.testing.assert_allclose(value(later, "ss"), as_nodes(run.ss.sel(time="2004-08-29")), 1e-4)
    assert_as_run(stepped(later, list(run), 10), run)
    with pytest.raises(AwraxError, match=r"state\.nc already exists"):
        start(project.config, output={"state": "state.nc"})


def test_a_framework_can_supply_all_the_weather(project, start):
    bmi = start(project.config, inputs={"forcing": []}, period=YEAR)
    with pytest.raises(AwraxError, match=r"precip is missing on 2003-07-01 at .* use set_value"):
        bmi.update()
    days = []
    for _ in range(40):
        for name in WEATHER:
            bmi.set_value(name, as_nodes(project.forcing[name].sel(time=bmi.get_current_date())))
        days.append(stepped(bmi, ["qtot", "etot", "s0"], 1))
    project.assert_matches_the_bureau(xr.concat(days, "time"))
    held = value(bmi, "tmax")
    bmi.update_until(43)
    np.testing.assert_array_equal(value(bmi, "tmax"), held)


def test_set_rain_lasts_a_day_and_is_all_accounted_for(project, start):
    project.write(forcing=project.forcing.drop_vars("tmin"))
    bmi = start(project.config, period=YEAR)
    bmi.set_value("tmin", as_nodes(project.forcing.tmin[0]))
    rain, usual = bmi.get_value_ptr("precip"), as_nodes(project.forcing.precip[0])
    np.testing.assert_array_equal(rain, usual)
    node, before = np.flatnonzero(np.isfinite(usual))[2], value(bmi, "storage")
    rain[node] += 80
    bmi.update()
    water = value(bmi, "storage") - before + value(bmi, "qtot") + value(bmi, "etot")
    np.testing.assert_allclose(water, usual + 80 * (np.arange(12) == node), atol=2e-3)
    more = value(bmi, "qtot") - as_nodes(project.expected.qtot[0]) > 0.01
    assert list(np.flatnonzero(more)) == [node]
    np.testing.assert_array_equal(rain, as_nodes(project.forcing.precip[1]))


def test_setting_every_store_takes_up_the_bureaus_run_from_there(project, start):
    bmi = start(project.config, period={"start": "2004-03-01"})
    eve = project.expected.sel(time="2004-02-29")
    *stores, last = [name for name in bmi.get_input_var_names() if name not in WEATHER]
    for name in stores:
        bmi.set_value(name, eve[name].sortby("latitude").values)
    np.testing.assert_allclose(value(bmi, "sd"), as_nodes(eve.sd), 1e-5)
    bmi.get_value_ptr(last)[:] = as_nodes(eve[last])
    project.assert_matches_the_bureau(stepped(bmi, ["qtot", "etot", "sd", "sg"], 30))


@pytest.mark.slow
def test_catchments_in_float64_with_snow_lag_and_changing_trees_step_as_they_run(
    project, start, unoptimised
):
    def lumped(dataset):
        cells = dataset.stack(catchment=["latitude", "longitude"]).reset_index("catchment")
        return cells.assign_coords(catchment=[f"{n:03}" for n in range(12)])

    cold = project.forcing.assign(tmin=project.forcing.tmin - 15, tmax=project.forcing.tmax - 15)
    years = xr.DataArray([1, 0.2, 0.6], {"time": np.array(["2003", "2004", "2005"], "M8[s]")})
    trees = (years * project.landscape.f_tree).to_dataset(name="f_tree")
    land = lumped(project.landscape)
    project.write(landscape=land, forcing=lumped(cold), forcing_trees=lumped(trees))
    model = {"snow": True, "lag": True, "observed": ["f_tree", "elevation"]}
    names = ["precip", "qtot", "etot", "storage", "swe", "f_tree"]  # as compiled in test_observed
    run = project.run(**{f"model__{k}": v for k, v in model.items()}, output__variables=names)

    unoptimised()
    bmi = start(project.config, model=model | {"precision": "float64"})
    assert (bmi.get_grid_type(0), bmi.get_grid_edge_count(0)) == ("unstructured", 0)
    np.testing.assert_array_equal(bmi.get_grid_x(0, np.empty(12)), land.longitude)
    np.testing.assert_array_equal(bmi.get_grid_y(0, np.empty(12)), land.latitude)
    for day in 60, 200:
        bmi.update_until(day)
        for name in "qtot", "storage", "swe":
            np.testing.assert_allclose(value(bmi, name), run[name][day - 1], 1e-4, 1e-3)
        assert np.nanmax(abs(value(bmi, "balance_error"))) < 1e-9
    assert run.swe[59].max() > 1
    assert bmi.get_var_type("qtot") == "float64"
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
def test_an_aquifer_steps_as_it_runs_and_answers_pumping_and_heads(tmp_path, start, unoptimised):
    config = awrax.example("groundwater", tmp_path)
    names, period = ["qtot", "head", "head_confined", "pumped"], {"start": "2003-10-01"}
    changes = {"spinup.years": 0, "period.start": "2003-10-01", "period.end": "2003-10-31"}
    run = awrax.run(config, overrides=changes).load()
    unoptimised()
    month = stepped(start(config, period=period, spinup={"years": 0}), names, 31)
    totals = month.sum("time", skipna=False, keepdims=True).assign_coords(time=run.time)
    assert_as_run(totals.assign({name: totals[name] / 31 for name in names[1:3]}), run, 1e-3)

    fields = {"points": None, "fields": ["pumping", "pumping_confined", "river_loss"]}
    idle, used = (start(config, spinup={"years": 0}, groundwater=fields) for _ in range(2))
    well, mound = 6 * 24 + 8, 12 * 24 + 12
    used.set_value_at_indices("pumping", np.array([well]), np.array([20.0]))
    used.get_value_ptr("head")[mound] += 2
    used.set_value("sr", value(used, "sr"))
    with xr.open_dataset(tmp_path / "landscape.nc") as landscape:
        specific_yield = 0.5 * as_nodes(landscape["ne"])[mound]
    gain = value(used, "sg") - value(idle, "sg")
    np.testing.assert_allclose(gain[mound], 2000 * specific_yield, 1e-3)
    assert np.count_nonzero(np.nan_to_num(gain)) == 1
    for bmi in idle, used:
        bmi.update_until(10)
    assert value(used, "pumped")[well] == np.nansum(value(used, "pumped")) == 20
    rise, inflow = (value(used, name) - value(idle, name) for name in ("head", "lateral_flow"))
    assert rise[well] < 0 < inflow[well]
    assert inflow[mound] < 0 < rise[mound]


def test_a_climate_models_calendar_and_names_are_followed(project, start):
    days = xr.date_range("2004-02-01", periods=731, calendar="360_day", use_cftime=True)
    forcing = project.forcing.assign_coords(time=days).rename(precip="field5")
    forcing.field5.attrs["standard_name"] = "lwe_precipitation_rate"
    project.write(forcing=forcing)
    run = project.run()
    project.write(forcing=forcing.drop_vars("solar"))
    bmi = start(project.config, period={"start": "2004-02-01", "end": "2004-03-10"})
    assert bmi.get_end_time() == 40
    for day in range(40):
        assert bmi.get_current_date() == days[day].strftime("%Y-%m-%d")
        bmi.set_value("solar", as_nodes(forcing.solar[day]))
        bmi.update()
        np.testing.assert_allclose(value(bmi, "e0"), as_nodes(run.e0[day]), 1e-4)


def test_update_until_runs_whole_days(project, start):
    bmi, clock = start(project.config), 0.0
    for hour in range(1, 49):
        bmi.update_until(clock := clock + 1 / 24)
        assert bmi.get_current_time() == hour // 24
    for time in 1, 732, np.nan:
        with pytest.raises(AwraxError, match=r"is not from now \(2\) to the end \(731\)"):
            bmi.update_until(time)
    assert bmi.get_current_date() == "2003-07-03"


def test_weather_is_read_in_blocks_and_a_bad_one_stops_the_clock(project, start, monkeypatch):
    project.forcing.precip.loc["2003-07-25"] = -999
    project.write(forcing=project.forcing)
    reads, read = [], WeatherReader.read
    monkeypatch.setattr(WeatherReader, "read", lambda *a: reads.append(len(a[1])) or read(*a))
    bmi = start(project.config, compute={"days": 10})
    for _ in range(2):
        with pytest.raises(AwraxError, match=r"forcing\.nc: precip is -999 on 2003-07-25"):
            bmi.update_until(30)
    assert reads == [10] * 4
    assert bmi.get_current_date() == "2003-07-20"
    np.testing.assert_allclose(value(bmi, "s0"), as_nodes(project.expected.s0[18]), atol=0.01)


def test_misuse_is_refused_and_changes_nothing(project, start):
    bmi = start(project.config)
    before = {name: value(bmi, name) for name in bmi.get_input_var_names()}
    for call, arguments, message in [
        (bmi.set_value, ("tmax", np.full(12, 300)), "tmax is 300 on 2003-07-01 at latitude -12"),
        (bmi.set_value, ("s0_sr", np.full(12, -1)), "s0_sr is -1 .* outside its range"),
        (bmi.set_value, ("sg", np.ma.masked_all(12)), "sg is missing"),
        (bmi.set_value, ("precip", np.zeros((3, 4))), r"shape \(12,\) or \(4, 3\), not \(3, 4\)"),
        (bmi.set_value, ("precip", np.full(12, "1")), "as numbers"),
        (bmi.set_value, ("qtot", np.zeros(12)), "qtot is computed"),
        (bmi.set_value_at_indices, ("sg", [-1], [0.0]), "integers from 0 to 11"),
        (bmi.get_value, ("sg", np.empty(5)), "needs an array of shape"),
        (bmi.get_var_units, ("qtto",), "did you mean 'qtot'"),
        (bmi.get_var_units, ("swe",), "swe needs model.snow"),
        (bmi.get_var_units, ("head",), "in output.variables"),
        (bmi.get_grid_size, (1,), "no grid 1"),
        (bmi.get_grid_z, (0, np.empty(1)), "has no z"),
        (AwraxBmi().update, (), "call initialize"),
    ]:
        with pytest.raises(AwraxError, match=message):
            call(*arguments)
    for name, values in before.items():
        np.testing.assert_array_equal(value(bmi, name), values)
    assert not bmi.get_value_ptr("qtot").flags.writeable
    for name in "precip", "sr":
        bmi.get_value_ptr(name)[:] = -5
        with pytest.raises(AwraxError, match=f"{name} is -5"):
            bmi.update()
        bmi.set_value(name, before[name])
    project.assert_matches_the_bureau(stepped(bmi, ["qtot"], 1))


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"model": {"parameters": [{}, {"ne_scale": 0.1}]}}, "not an ensemble"),
        ({"model": {"observed": ["lai"]}}, "no file has lai; add it, or give period.start"),
        ({"inputs": {"forcing": []}, "period": YEAR, "spinup": {"years": 1}}, "needs files of"),
    ],
)
def test_what_cannot_be_stepped_is_refused(project, start, sections, message):
    with pytest.raises(AwraxError, match=message):
        start(project.config, **sections)


@given(
    st.lists(st.integers(-60, 60), min_size=1, max_size=4, unique=True),
    st.sampled_from([[10, 20], [20, 10], [358, 359, 0, 1], [179, -180, -179], [1, 2, 4], [7]]),
)
def test_each_cell_is_at_the_node_with_its_coordinates(latitude, longitude):
    domain = domain_of(xr.Dataset(coords={"latitude": latitude, "longitude": longitude}), "")
    nodes = nodes_of(domain)
    y, x = (each.ravel()[nodes.of_cells] for each in np.meshgrid(*nodes.axes, indexing="ij"))
    np.testing.assert_array_equal(y, domain.per_cell("latitude"))
    np.testing.assert_array_equal(x % 360, domain.per_cell("longitude") % 360)
    assert all((np.diff(axis) > 0).all() for axis in nodes.axes)
    for axis, step in zip(nodes.axes, nodes.spacing or (), strict=False):
        np.testing.assert_allclose(np.diff(axis), step)


@pytest.mark.slow
def test_bmi_tester_passes_and_the_units_are_udunits(project, start, tmp_path_factory):
    """Its four stages in one process, which `bmi-test` runs in turn."""
    stages = [Path(bmi_tester.__file__).parent / each for each in ("_bootstrap", "_tests")]
    settings = {
        "BMITEST_CLASS": "awrax.bmi:AwraxBmi",
        "BMITEST_INPUT_FILE": "config.toml",
        "BMITEST_MANIFEST": "config.toml\nlandscape.nc\nforcing.nc",
    }
    options = ["-q", "-p", "no:cacheprovider", "-c", os.devnull, "--rootdir", stages[0].parent]
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            *options,
            "--basetemp",
            tmp_path_factory.mktemp("bmi"),
            *stages,
        ],
        cwd=project.folder,
        env=os.environ | settings,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert int(re.findall(r"(\d+) passed", done.stdout)[-1]) > 300

    bmi = start(project.config)
    assert cf_units.Unit(bmi.get_time_units()).convert(bmi.get_time_step(), "s") == 86400
    for name in {*bmi.get_input_var_names(), *bmi.get_output_var_names()}:
        assert cf_units.Unit(bmi.get_var_units(name)).is_udunits()
