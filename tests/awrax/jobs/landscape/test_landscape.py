"""`awrax landscape`: its sources, derived layers and refusals, and the manual's example."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from typer.testing import CliRunner

import awrax
from awrax import AwraxError
from awrax.cli import app
from awrax.jobs.landscape.fitted_pref import fitted_reference_precipitation
from awrax.settings.config import load_config
from awrax_kernels.awral.cell import make_cell
from awrax_kernels.awral.parameters import default_parameters
from awrax_kernels.awral.physics import PHYSICS
from tests.awrax.jobs.landscape.building import ONE_CELL, build, over_box, write_polygons
from tests.cases import ROOT
from tests.cf import LUMPED_EXCEPTIONS, assert_follows_cf
from tests.landscapes import STAND_INS

PAGE = ROOT / "docs" / "tasks" / "landscape.md"


def test_packing_units_bands_and_classes(tmp_path):
    packed = np.full((4, 6), 200, np.int16)
    packed[0, 0], packed[2, 0] = -1, 999
    months = np.multiply.outer([1.0, 4.0, np.nan, 2.5], np.ones((4, 6)))
    options = {"nodata": -1, "scales": 0.5, "offsets": -50, "units": "ft"}
    rocks = over_box(tmp_path / "rock.tif", np.tile(np.uint8([1, 2]), (4, 3)))
    x, y = np.arange(1500.0, 1600, 2), np.arange(-3900.0, -4000, -2)
    xr.Dataset(
        {
            "k": (("x", "y"), np.full((50, 50), 1e-5), {"units": "m/s", "grid_mapping": "crs"}),
            "crs": ((), 0, pyproj.CRS("EPSG:3577").to_cf()),
        },
        {"x": ("x", x, {"units": "km"}), "y": ("y", y, {"units": "km"})},
    ).to_netcdf(tmp_path / "k.nc")
    layers = {
        "hveg_dr": {"file": over_box(tmp_path / "h.tif", packed, **options), "nodata": 449.5},
        "f_tree": {"file": str(tmp_path / "h.tif"), "valid": [0, 100], "scale": 0.01},
        "lai_max": {"file": over_box(tmp_path / "lai.tif", months), "over_bands": "max"},
        "windspeed": {"file": str(tmp_path / "lai.tif"), "over_bands": "mean"},
        "meanPET": {"file": str(tmp_path / "lai.tif"), "band": 2},
        "slope": {"value": 45, "units": "degrees"},
        "ne": {"file": rocks, "classes": {"1": 0.1, "2": 0.3}},
        "kssat": str(tmp_path / "k.nc"),
    }
    result = build(layers)
    expected = [15.24, 0.5, 4, 2.5, 4, 100, 0.2, 864]
    for name, value in zip(layers, expected, strict=True):
        np.testing.assert_allclose(result[name], value, rtol=1e-6, err_msg=name)


def test_gaps_are_refused_filled_or_left_out(tmp_path):
    values = np.tile(np.repeat([0.1, 0.2, 0.6], 4), (8, 1))
    values[:, :3] = np.nan
    path = over_box(tmp_path / "a.tif", values)
    with pytest.raises(
        AwraxError, match=r"f_tree: .* latitude -35.025, longitude 149.025 \(2 of 6"
    ):
        build({"f_tree": path})
    for fill, expected in ("nearest", 0.2), (0.9, 0.9), ("default", 0.3):
        found = build({"f_tree": {"file": path, "fill": fill}}).f_tree
        np.testing.assert_allclose(found, [[expected, 0.2, 0.6]] * 2)
        assert found.cells_filled == 2
        assert "2 of 6 cells filled" in found.source
    partly = build({"f_tree": path}, settings={"cell_size": 0.05, "min_cover": 0.2})
    np.testing.assert_allclose(partly.f_tree[:, 0], 0.1)
    skipped = build({"f_tree": path}, inputs={"invalid_cells": "skip"})
    masked = build({"f_tree": path}, settings={"cell_size": 0.05, "mask": path})
    for result in skipped, masked:
        assert result.ne.notnull().values.tolist() == [[False, True, True]] * 2
    coast = build({"dem": {"file": path, "fill": 2}}).isel(latitude=0, longitude=0)
    assert (coast.slope, coast.elevation, set(coast.height.values)) == (0, 2, {2})


def test_a_fixed_head_may_be_given_for_a_few_cells(tmp_path):
    (tmp_path / "lake.csv").write_text("lat,lon,fixed_head\n-35.025,149.125,12\n")
    found = build({"fixed_head": tmp_path / "lake.csv", "transmissivity": 50})
    np.testing.assert_array_equal(found.fixed_head, [[np.nan, np.nan, 12], [np.nan] * 3])
    assert (found.transmissivity == 50).all()
    assert "transmissivity_confined" not in found


def test_derived_layers_by_hand():
    """Equation 10 with its floor and each side of its maximum, and the pedotransfer function."""
    aquifer = {"aquifer_conductivity": 2, "aquifer_depth": 30, "ne": 0.1, "height": [100, 180]}
    for density, slope, expected in [
        (1, 2, 2 * (2e-3) ** 2 * 30 / 0.1),
        (1, 10, 2 * (2e-3) ** 2 * 50 / 0.1),
        (0, 1, 2 * (4e-4) ** 2 * 30 / 0.1),
        (0.1, 10, 2 * (4e-4) ** 2 * 80 / 0.1),
    ]:
        found = build(aquifer | {"drainage_density": density, "slope": slope}, without=["k_gw"])
        np.testing.assert_allclose(found.k_gw, expected, rtol=1e-6)
    found = build({"clay": 10, "clay_deep": 40}, without=["k0sat", "kssat", "kdsat"])
    np.testing.assert_allclose(found.kssat, 303.84 * 24 * np.exp(-1.44), rtol=1e-4)
    np.testing.assert_allclose(found.kdsat, 303.84 * 24 * np.exp(-5.76), rtol=1e-4)


def test_the_pref_map_gives_v5_what_equation_1_gives_the_report():
    model = {"parameters": {"K0sat_scale": 7}}
    cell = build({"k0sat": 100, "slope": 3}, ONE_CELL, model=model).squeeze()
    assert cell.pref.item() == pytest.approx(20 * (2 + np.log10(700 / 3)))
    maps = {name: cell[name].values for name in cell.variables}
    parameters = default_parameters() | model["parameters"]
    v5, report = (make_cell(parameters, maps, PHYSICS[name]).ground for name in ("v5", "report"))
    np.testing.assert_allclose(v5.reference_precipitation, report.reference_precipitation, 1e-6)


@pytest.mark.slow
def test_pref_from_a_point_model():
    found = build({"pref": "subgrid"}, ONE_CELL)
    expected = fitted_reference_precipitation(load_config(None), found.k0sat)
    assert (found.pref.item(), found.pref.source) == (expected.item(), expected.source)


def test_tables_for_catchments_and_for_cells(tmp_path):
    table = tmp_path / "basins.csv"
    table.write_text(
        "gauge_id;lat;trees;rock;height_100;height_0;height_50\n"
        "007;-35,5;40;sand;900;100;300\n<b>;-20,5;10;granite;50;0;20\n"
    )
    layers = {
        "f_tree": {"file": table, "variable": "trees", "units": "%"},
        "ne": {"file": table, "variable": "rock", "classes": {"sand": 0.3, "granite": 0.02}},
        "height": table,
    }
    out = tmp_path / "out"
    found = build(layers, None, settings={"catchments": table}, output={"path": out})
    assert found.catchment.values.tolist() == ["007", "<b>"]
    np.testing.assert_allclose([found.f_tree, found.ne], [[0.4, 0.1], [0.3, 0.02]])
    np.testing.assert_allclose(found.height.T, [[100, 300, 900], [0, 20, 50]])
    stored = dict.fromkeys(layers, out / "landscape.nc")
    again = build(stored, None, settings={"grid": out / "landscape.nc"})
    xr.testing.assert_equal(again, found)
    assert_follows_cf(out / "landscape.nc", LUMPED_EXCEPTIONS)

    places = pd.MultiIndex.from_product([[-35.075, -35.025], [149.025, 149.075, 149.125, 149.175]])
    cells = pd.Series(np.arange(8), places.set_names(["lat", "lon"]), name="LAI_max")
    cells.to_csv(tmp_path / "cells.csv")
    assert build({"lai_max": tmp_path / "cells.csv"}).lai_max.values.tolist() == [
        [4, 5, 6],
        [0, 1, 2],
    ]


def test_a_grid_from_a_polygon_or_a_raster(tmp_path):
    triangle = shapely.Polygon([(149.01, -35.09), (149.16, -35.09), (149.01, -35.0)])
    region = {"polygon": write_polygons(tmp_path / "a.geojson", {"a": triangle})}
    found = build({}, None, region=region)
    assert found.ne.notnull().values.tolist() == [[True, False, False], [True, True, True]]
    like = build({}, None, settings={"grid": over_box(tmp_path / "a.tif", np.ones((2, 3)))})
    xr.testing.assert_equal(like, build({}))


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        (
            {"dem": "codes.tif"},
            r"-9999 in the cell at latitude -35.075, longitude 149.125 .*nodata",
        ),
        ({"ne": {"file": "codes.tif", "classes": {"1": 0.1}}}, "-9999 .* not among its classes"),
        ({"lai_max": "bands.tif"}, "has 2 bands"),
        ({"lai_max": {"file": "bands.tif", "band": 3}}, "has 2 bands"),
        ({"lai_max": {"file": "bands.tif", "over_bands": "mean"}}, "40 in the cell"),
        ({"f_tree": "nowhere.tif"}, "names no projection"),
        ({"f_tree": {"file": "nowhere.tif", "crs": "EPSG:3577"}}, "no data for any cell"),
        ({"f_tree": "absent.tif"}, "no such file"),
        ({"f_tree": "cut.tif"}, "cut.tif: cannot be read"),
        ({"hveg_dr": {"file": "codes.tif", "units": "kg"}}, "cannot be converted to m"),
        ({"clay": {"file": "codes.tif", "nodata": -9999}}, "never above 1 percent"),
        ({"ne": 0}, "outside its range"),
        ({"height": [5, 1]}, "falls as the percentile rises"),
        ({"height": "codes.tif"}, "give a DEM as dem"),
        ({"pref": "default"}, "has no default"),
        ({"ne": "subgrid"}, "only pref"),
        ({"ftree": 1}, "did you mean 'landscape.layers.f_tree'"),
    ],
)
def test_bad_sources(tmp_path, monkeypatch, layers, message):
    monkeypatch.chdir(tmp_path)
    over_box("codes.tif", np.array([[1, 1, 1], [1, 1, -9999]], np.int16))
    over_box("bands.tif", np.multiply.outer([40, 0.5], np.ones((2, 3))))
    over_box("nowhere.tif", np.ones((2, 3)), crs=None)
    Path("cut.tif").write_bytes(Path(over_box("cut.tif", np.ones((99, 99)))).read_bytes()[:9000])
    with pytest.raises(AwraxError, match=message):
        build(layers, without=["k0sat"] * ("clay" in layers))


def test_nothing_is_assumed_unasked():
    with pytest.raises(AwraxError) as error:
        build({}, without=STAND_INS)
    listed = re.findall(r"^  (\w+):", str(error.value), re.M)
    assert set(listed) == set(STAND_INS) - {"sdfracAWC"}
    with pytest.raises(AwraxError, match="cells need about"):
        build(
            {}, {"south": -80, "north": 80, "west": 0, "east": 360}, settings={"cell_size": 0.001}
        )


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder of the example, after the commands that open the docs page."""
    folder = tmp_path_factory.mktemp("page")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for line in re.search(r"```sh\n(.*?)```", PAGE.read_text("utf-8"), re.S)[1].splitlines():
            if line.startswith("awrax"):
                command = shlex.split(line, comments=True)[1:]
                assert CliRunner().invoke(app, command, catch_exceptions=False).exit_code == 0
    return folder / "coast"


@pytest.mark.slow
def test_the_page_leads_from_rasters_to_a_run(followed, monkeypatch):
    built, run = (xr.load_dataset(followed / name) for name in ("out/landscape.nc", "run.nc"))
    weather = xr.load_dataset(followed / "forcing.nc")
    assert (run.qtot.notnull() == weather.precip.notnull()).all()
    assert_follows_cf(followed / "out/landscape.nc")
    summary = json.loads((followed / "out" / "summary.json").read_text())
    assert summary["physics"] == list(PHYSICS)
    defaults = {k for k, v in summary["layers"].items() if v["source"].startswith("default")}
    assert defaults == {"windspeed", "aquifer_depth"}
    assert all(layer.attrs["source"] for layer in built.values())
    published = awrax.run({"output": {"variables": ["e0"]}}, landscape=built, forcing=weather)
    # They differ only by the stores, which reach potential evaporation through albedo.
    np.testing.assert_allclose(built.meanPET, published.e0.mean("time"), rtol=0.02)
    for physics in PHYSICS:
        windy = weather.assign(wind=weather.tmax.drop_attrs() * 0 + 2)
        config = {"model": {"physics": physics}}
        assert awrax.run(config, landscape=built, forcing=windy, dry_run=True).cells == 180

    page = PAGE.read_text("utf-8")
    assert re.search(r"```toml\n(.*?)```", page, re.S)[1] in (followed / "config.toml").read_text()
    monkeypatch.chdir(followed.parent)
    with pytest.raises(AwraxError, match="--overwrite"):
        awrax.landscape("coast/config.toml")


def test_mean_wind_and_pet_from_packed_forcing_over_a_period(followed, tmp_path):
    weather = xr.load_dataset(followed / "forcing.nc")
    weather["wind"] = (abs(weather.tmax) / 2).drop_attrs().assign_attrs(units="km/h")
    packing = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -9999}
    weather.to_netcdf(tmp_path / "w.nc", encoding=dict.fromkeys(weather, packing))
    tables = {
        "inputs": {"forcing": tmp_path / "w.nc"},
        "period": {"start": "2001-11-01", "end": "2002-02-28"},
    }
    curves = {"height": followed / "out" / "landscape.nc"}  # the shapes that are already compiled
    found = build(curves, None, ["windspeed", "meanPET"], {"title": "Windy"}, **tables)
    wind = weather.wind.sel(time=slice("2001-11-01", "2002-02-28")).mean("time")
    np.testing.assert_allclose(found.windspeed, wind / 3.6, rtol=1e-4)
    e0 = awrax.run(tables, landscape=found).e0
    np.testing.assert_allclose(found.meanPET, e0.mean("time"), rtol=1e-5)
    assert "whole years" in found.attrs["warnings"]
