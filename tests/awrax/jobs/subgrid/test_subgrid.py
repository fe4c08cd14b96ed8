import json
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax.inputs.grids.domain import domain_of
from awrax.inputs.rasters.raster import raster_of
from awrax.jobs.landscape.fitted_pref import fitted_reference_precipitation
from awrax.settings.config import load_config
from awrax.storms.index import read_index, spread_of, topographic_index
from awrax.storms.infiltration import cells_of
from tests.cf import LUMPED_EXCEPTIONS, assert_follows_cf
from tests.kernels.subgrid.conftest import quick_compilation  # noqa: F401

# The catchment of the `subgrid` example, twice, beside a tighter soil and the sea.
K0SAT = xr.DataArray(
    [[316.8, 30.0], [np.nan, 316.8]],
    {"latitude": [-34.0, -34.05], "longitude": [148.0, 148.05]},
    name="k0sat",
)


def run_example(name, folder, **overrides):
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    result = awrax.subgrid(awrax.example(name, folder), overrides=changes, progress=False)
    summary = json.loads((folder / "out/summary.json").read_text(), parse_constant=pytest.fail)
    assert "<img" in (folder / "out/report.html").read_text("utf-8")
    xr.testing.assert_allclose(xr.load_dataset(folder / "out/results.nc"), result)
    assert_follows_cf(
        folder / "out/results.nc", LUMPED_EXCEPTIONS if "source" in result.dims else ()
    )
    assert all("units" in each.attrs for each in result.values())
    return result, summary


@pytest.fixture(scope="module")
def catchment(tmp_path_factory):
    sweep = {"mean_depth": [0.5, 12], "decay": [0.5, 10], "conductivity_factor": [1, 4]}
    folder = tmp_path_factory.mktemp("subgrid")
    return run_example("subgrid", folder, subgrid__sweep=sweep, subgrid__held_out=32)


@pytest.fixture
def uncompiled_routing(monkeypatch):
    """Compiling pyflwdir takes far longer than running it on a few pixels."""
    if "pyflwdir" not in sys.modules:
        monkeypatch.setattr("numba.config.DISABLE_JIT", True)


@pytest.mark.slow
def test_the_example_holds_the_papers_findings(catchment):
    result, summary = catchment
    findings, errors = summary["findings"], summary["held_out"]
    line = np.polyfit(*(np.log(result[name].values.ravel()) for name in ("store", "capacity")), 1)
    assert [-summary["exponent"], np.log(summary["coefficient"])] == pytest.approx(line)
    assert summary["r_squared"] > 0.9
    assert (result["infiltration_excess"][:, -1] > 1).all()  # so the storms differ in their paths
    assert findings["exponent_rises_with_decay"]
    assert findings["exponent_range_over_mean_depth"] < findings["exponent_range_over_decay"] / 5
    assert findings["coefficient_power_of_conductivity"] == pytest.approx(1, abs=0.05)
    assert summary["equation_6"]["converged"]
    assert summary["equation_6"]["r_squared"] > 0.9
    assert errors["power_law"]["rmse"] < errors["mean_point"]["rmse"] / 2
    assert errors["equation_6"]["nse"] > 0.95
    parts = result["infiltration"] + result["infiltration_excess"] + result["saturation_excess"]
    np.testing.assert_allclose(parts, result["rain"], rtol=1e-10)


@pytest.mark.slow
def test_the_evaporation_example_fits_each_store(tmp_path):
    smaller = {"subgrid__evaporation__sets": 3, "subgrid__held_out": 200}
    result, summary = run_example("subgrid-evaporation", tmp_path, **smaller)
    (warning,) = summary["warnings"]  # equation 8 misses deep roots, and most in so few days
    assert warning.startswith("the law of the B store fits poorly")
    assert summary["stores"]["B"]["held_out"]["nse"] < 0.5
    for scores in summary["stores"].values():
        assert scores["lowest_r_squared"] > 0.95
    assert summary["held_out"]["nse"] > 0.95
    laws = pd.read_csv(tmp_path / "out/laws.csv").iloc[0]
    by_equation_8 = laws["alpha_B"] * result["level"] ** laws["beta_B"]
    np.testing.assert_allclose(result["fitted_response"].sel(source="B")[0], by_equation_8, 1e-3)


def test_a_mapped_cell_agrees_with_the_same_catchment_alone(tmp_path, catchment):
    maps = {"mean_depth": (200 + 0 * K0SAT).assign_attrs(units="cm"), "index_spread": 0 * K0SAT + 1}
    maps["index_spread"][0, 0] = catchment[1]["index_spread"]
    xr.Dataset(maps).to_netcdf(tmp_path / "our_maps.nc")
    K0SAT.to_netcdf(tmp_path / "ours.nc")
    result, summary = run_example(
        "subgrid-grid", tmp_path, inputs__landscape="ours.nc", subgrid__maps="our_maps.nc"
    )
    assert summary["cells"] == 3
    for name in "pref", "coefficient", "exponent", "deficit", "saturated_area":
        assert result[name][0, 0] == pytest.approx(catchment[1][name], rel=0.02), name
        assert result[name][1, 0].isnull()
    assert result["saturated_area"][1, 1] < result["saturated_area"][0, 0]
    assert result["pref"][0, 1] < result["pref"][1, 1]


def test_the_layer_keeps_the_axes_and_the_sea(catchment):
    layer = fitted_reference_precipitation(load_config({}), K0SAT.T, progress=False)
    xr.testing.assert_equal(layer.isnull(), K0SAT.T.isnull())
    assert np.diag(layer) == pytest.approx(catchment[1]["pref"], rel=0.02)


def test_wet_days_come_from_the_forcing(tmp_path):
    days = pd.date_range("2001-01-01", periods=400)
    rain = xr.DataArray(np.tile([0.0, 4, 0, 12], 100), {"time": days}) * K0SAT / 316.8
    rain.rename("precip").to_netcdf(tmp_path / "rain.nc")
    config = {"inputs": {"forcing": tmp_path / "rain.nc"}, "subgrid": {"wet_day_rain": "forcing"}}
    cells = cells_of(load_config(config), domain_of(K0SAT.to_dataset(), ""), K0SAT, "", False)
    assert cells.maps["wet_day_rain"] == pytest.approx([8, 8 * 30 / 316.8, 8])


def index_from(**keys):
    return read_index(load_config({"subgrid": {"index": keys}}), None).topography


def test_a_table_and_a_distribution_keep_their_spread(tmp_path):
    (tmp_path / "index.csv").write_text("TWI;Area\n5,0;30\n10,0;10\n12,5;0\n")
    assert spread_of(index_from(table=tmp_path / "index.csv")) == pytest.approx(5 * 3**0.5 / 4)
    for skew in 0, 1.5:
        assert spread_of(index_from(spread=2, skew=skew)) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("index,area\n5,1\n-9999,1\n", "line 3, column index: '-9999' is not an index"),
        ("index,area\n5,1\n6,\n", "line 3, column area: '' is not an area"),
        ("index,area\n5,0\n6,0\n", "every area is 0"),
        ("index,size\n5,1\n", "has no column 'area'"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, message):
    (tmp_path / "index.csv").write_text(text)
    with pytest.raises(awrax.AwraxError, match=message):
        index_from(table=tmp_path / "index.csv")


def test_a_plane_has_its_analytic_index(uncompiled_routing):
    x, y = 500_000 + 10.0 * np.arange(31), 6_300_000 + 10.0 * np.arange(12)
    plane = xr.DataArray(np.tile(0.05 * (y[:, None] - y[0]), 31), {"y": y, "x": x})
    index, _ = topographic_index(raster_of(plane, "dem", "EPSG:28350"))
    from_the_top = y[-1] - y + 10
    np.testing.assert_allclose(index[1:, 15], np.log(from_the_top / 0.05)[1:], atol=0.01)


def test_a_dem_gives_each_cell_its_own_histogram(uncompiled_routing):
    offsets = 0.005 * (np.arange(20) - 4.5)
    steepness = np.where(np.arange(20) < 10, 1.0, 10.0)
    dem = xr.DataArray(
        np.tile(steepness.cumsum(), (20, 1)),
        {"latitude": -34 - offsets, "longitude": 148 + offsets},
    )
    config, domain = load_config({}), domain_of(K0SAT.to_dataset(), "")
    edges, areas = read_index(config, dem, domain).topography
    np.testing.assert_allclose(areas.sum(axis=1), 0.05**2 * 110.9e3 * 92.4e3, rtol=0.01)
    means = areas @ edges[1:] / areas.sum(axis=1)
    assert min(means[[0, 2]]) > max(means[[1, 3]]) + 2  # a tenth of the slope adds 2.3
    with pytest.raises(awrax.AwraxError, match=r"0 elevations in the cell at latitude -34\.05"):
        read_index(config, dem[:10], domain)
    with pytest.raises(awrax.AwraxError, match=r"elevation is -9999.*no data"):
        read_index(config, dem.where(dem > 1, -9999))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"decay": 0}, "subgrid.decay: decay is 0, outside"),
        ({"mean_depth": 2000}, "mean_depth is 2000, outside"),
        ({"texture": "laom"}, "did you mean 'loam'"),
        ({"storms": [{"rain": -9999, "hours": 1}]}, "subgrid.storms.rain"),
        ({"sweep": {"decay": [1, -1]}}, "subgrid.sweep.decay: decay is -1"),
        ({"index": {"table": "a.csv", "dem": "b.tif"}}, "only one of"),
        ({"index": {"dem": "absent.tif"}}, "absent.tif: no such file"),
        ({"evaporation": {"taper": [0.9, 0.1]}}, "lowest, highest"),
        ({"evaporation": {"relief": 1}}, "relief must be at least horizon_depth"),
        ({"experiment": "grid"}, "inputs.landscape: is required"),
        ({"wet_day_rain": "forcing"}, "must be a number, except for a grid"),
    ],
)
def test_bad_configs_are_refused_by_name(keys, message):
    with pytest.raises(awrax.AwraxError, match=message):
        awrax.subgrid({"subgrid": keys})


def test_an_impossible_cell_is_named_or_left_out():
    bad = K0SAT.where(K0SAT != 30, -9999)
    with pytest.raises(awrax.AwraxError, match=r"-9999 at latitude -34, longitude 148\.05"):
        awrax.subgrid({"subgrid": {"experiment": "grid"}}, landscape=bad.to_dataset())
    skipping = load_config({"inputs": {"invalid_cells": "skip"}})
    assert cells_of(skipping, domain_of(bad.to_dataset(), ""), bad, "", False).domain.size == 2


def test_pref_is_scored_beside_a_fixed_share_of_the_rain(catchment):
    result, summary = catchment
    rain, runoff = result["day_rain"].values, result["day_runoff"].values
    weights = np.polynomial.legendre.leggauss(len(rain))[1] * np.exp(-rain / 10)
    share = np.average(runoff, weights=weights) / np.average(rain, weights=weights)
    variance = np.cov(runoff, aweights=weights, ddof=0)
    for name, modelled in ("pref_nse", result["day_equation_13"]), ("pref_rival_nse", share * rain):
        missed = np.average((modelled - runoff) ** 2, weights=weights)
        assert summary[name] == pytest.approx(1 - missed / variance)


def test_a_poor_pref_is_reported_with_its_layer(caplog):
    config = load_config({"subgrid": {"mean_depth": 12.0}})
    with caplog.at_level("INFO", "awrax"):
        layer = fitted_reference_precipitation(config, K0SAT, progress=False)
    assert "pref has NSE" in caplog.text
    assert "fits single days poorly" in layer.attrs["caution"]


@pytest.mark.slow
def test_a_poor_law_is_reported(tmp_path, caplog):
    changes = {"subgrid__texture": "clay", "subgrid__conductivity_cv": 1, "subgrid__held_out": 32}
    sweep = {"mean_depth": [0.5, 12], "decay": [0.5, 10], "conductivity_factor": [1, 4]}
    with caplog.at_level("INFO", "awrax"):
        _, summary = run_example("subgrid", tmp_path, subgrid__sweep=sweep, **changes)
    assert summary["equation_6"]["r_squared"] < 0.9
    assert any(each.startswith("equation 6 fits poorly") for each in summary["warnings"])
    assert "equation 6 fits poorly" in (tmp_path / "out/report.html").read_text("utf-8")
    assert "on held-out cases, where one point with the mean parameters has" in caplog.text
