import csv
import io
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import awrax
from awrax import AwraxError
from awrax.cli import app
from awrax.store.folder import claim_folder
from tests.cases import TESTS
from tests.outputs import AWKWARD_NAMES, aggregated, area_mean, made_output, write_polygons

STORED = TESTS / "stored" / "format1"


def text_of(page):
    """Without its pictures, all of which must be inside it."""
    text, pictures = re.subn(r'src="data:image/png;base64,[^"]+"', "", page.read_text("utf-8"))
    assert pictures >= 2
    assert not re.search(r"src=|href=|url\(|@import|<script|<link", text)
    return text


def command(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_a_stored_output_needs_no_flag(tmp_path, name):
    store = shutil.copytree(STORED, tmp_path / "run") / name
    assert command(store).exit_code == 0
    folder = tmp_path / "run" / "out-report"
    text = text_of(folder / "report.html")
    assert "Synthetic weather" in text
    assert "add precip, etot, storage to output.variables" in text
    assert "Not shown: the output covers 2003-07-01 to 2003-07-20" in text
    expected = xr.load_dataset(STORED / "out.nc")
    maps = xr.load_dataset(folder / "maps.nc")
    np.testing.assert_allclose(maps.qtot, expected.qtot.sum("time", skipna=False), rtol=1e-5)
    np.testing.assert_allclose(maps.sg, expected.sg.mean("time"), rtol=1e-5)
    with pytest.raises(AwraxError, match="replace it with --overwrite"):
        command(store)


def test_polygons_keep_their_names_as_text_and_go_when_a_report_is_replaced(tmp_path):
    daily = made_output("2001-02-11", names=["qtot"], calendar="noleap", members=2)
    aggregated(daily, "monthly").to_netcdf(store := tmp_path / "a.nc")
    rings = dict.fromkeys(AWKWARD_NAMES, (96, -5, 97, -4))
    polygons = write_polygons(tmp_path / "p.geojson", rings, "Basin")
    folder = tmp_path / "pages"
    command(
        store, "--output", folder, "--polygons", polygons, "--id-field", "basin",
        "--frequency", "annual", "--base", "2001:2002", "--period", "2003-06:2003-08",
    )  # fmt: skip
    text = text_of(folder / "report.html")
    assert "<td>&lt;script&gt;</td>" in text
    assert "2003-06-01 to 2003-08-31, against 2001-2002" in text
    table = pd.read_csv(folder / "polygons.csv")
    assert list(table["polygon"].unique()[:6]) == ["<script>", "'=1+1", "$x$", "'+a", "'@a", "'-a"]
    row = table.iloc[3]
    assert list(row.iloc[1:5]) == [1, "2001-02-11", "2001-12-31", 324]
    expected = float(daily.qtot[1, :324, 0, 0].sum())
    assert row["qtot_mm"] == pytest.approx(expected, rel=1e-5)
    assert row["qtot_ML"] == pytest.approx(expected * row["covered_area_km2"], rel=1e-5)
    yearly = area_mean(daily.qtot).mean("member").groupby("time.year").sum()
    np.testing.assert_allclose(pd.read_csv(folder / "water_balance.csv").qtot_mm, yearly, 1e-5)

    awrax.report(made_output(end="2001-01-01", names=["lai"]), folder, overwrite=True)
    assert {each.name for each in folder.iterdir()} == {"report.html", "maps.nc", "summary.json"}
    assert "the output has none of its terms" in text_of(folder / "report.html")


def test_many_catchments_are_listed_and_a_gap_is_owned_up_to(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [*AWKWARD_NAMES, *map(str, range(30))]
    result = made_output(names=["s0"], catchment=names).assign_attrs(title="<script>")
    result["s0"][400, 1] = np.nan
    text = text_of(awrax.report(result))
    assert f"<td>&lt;script&gt;</td><td>{float(result.s0[:, 0].mean()):.3f}</td>" in text
    assert "<td>=1+1</td><td></td>" in text
    assert "Values are missing on land in s0" in text
    maps = xr.load_dataset("report/maps.nc")
    assert list(maps["catchment"].values) == names
    assert maps["s0_decile"].count() == len(names) - 1


def test_the_folder_of_an_analysis_stands_for_its_store(tmp_path):
    result = made_output(end="2001-01-09", names=["precip", "etot", "qtot", "increment"])
    result["storage"] = (result.precip + result.increment - result.etot - result.qtot).cumsum(
        "time"
    )
    result.where(result.qtot > 0).to_zarr(tmp_path / "out/analysis.zarr", zarr_format=2)
    (tmp_path / "out/summary.json").write_text('{"command": "assimilate"}')
    command(tmp_path / "out", "--variable", "increment", "--quiet")
    (row,) = pd.read_csv(tmp_path / "out-report/water_balance.csv").itertuples()
    assert row.increment_mm == pytest.approx(float(area_mean(result.increment).sum()), rel=1e-5)
    assert abs(row.residual_mm) < 1e-9


def test_what_is_not_a_finished_run_is_refused_and_nothing_is_written(tmp_path):
    stored = shutil.copytree(STORED, tmp_path / "run")
    shutil.copytree(stored / "out.zarr", stored / "going.nc.partial")
    run = xr.load_dataset(stored / "out.nc")
    run.assign_attrs(status="unfinished").to_netcdf(stored / "half.nc")
    run.assign_attrs(awrax_format=99).to_netcdf(stored / "later.nc")
    run.isel(time=0, drop=True).to_netcdf(stored / "map.nc")
    (shutil.copytree(stored / "out.zarr", stored / "torn.zarr") / "sg/c/0/0/0").write_text("torn")
    before = set(stored.iterdir())
    for name, message in {
        "half.nc": "unfinished run; finish it with --resume",
        "going.nc": "unfinished run",
        "later.nc": "format version 99",
        "map.nc": "not the output of a run",
        "state.nc": "not the output of a run",
        "torn.zarr": "sg cannot be read",
        "fit": "results of `awrax calibrate`",
        "config.toml": "is a config",
        "absent.zarr": "no such file",
        ".": "did you mean",
    }.items():
        with pytest.raises(AwraxError, match=message):
            awrax.report(stored / name)
    assert set(stored.iterdir()) == before


def test_options_that_cannot_be_met_are_refused(tmp_path):
    grid, folder = made_output(end="2001-03-01"), tmp_path / "out"
    near = write_polygons(tmp_path / "near.geojson", {"a": (100, -20, 101, -19)})
    far = write_polygons(tmp_path / "far.geojson", {"a": (0, 0, 1, 1)})
    for result, options, message in [
        (grid, {"base": 2001}, "no other year"),
        (grid, {"id_field": "name"}, "are for --polygons"),
        (grid, {"polygons": near, "id_field": "nom"}, "one of: name"),
        (grid, {"polygons": far}, "no polygon overlaps"),
        (aggregated(grid, "annual"), {"polygons": near, "frequency": "daily"}, "one of: annual"),
        (made_output(catchment=["a"]), {"polygons": near}, "need a grid"),
        (grid, {"output": tmp_path, "overwrite": True}, "that report did not write"),
        (grid, {"output": tmp_path / "page.html"}, "must be a local folder"),
    ]:
        with pytest.raises(AwraxError, match=message):
            awrax.report(result, **{"output": folder} | options)
    assert set(tmp_path.iterdir()) == {near, far}


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_cell_or_header_of_any_commands_table_is_a_formula(tmp_path, separator):
    names = [*AWKWARD_NAMES, " =1", "\t=1", "a;=1", "a\r=1", "a\n@b", "a,=1", "a-b"]
    table = pd.DataFrame(
        {"=id": names, "kind": pd.Categorical(names), **dict.fromkeys(names, -1.5)}
    )
    with claim_folder(tmp_path / "out", "evaluate", {}, False, False, "output.path") as folder:
        folder.write({"scores.csv": table}, {})
    text = (tmp_path / "out/scores.csv").read_bytes().decode()
    rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=separator))
    cells = {cell.strip() for row in rows for cell in row}
    assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} <= {"-1.5"}
    assert separator != "," or {"-1.5", "a-b", "'=id", "$x$"} <= cells
    assert json.loads((tmp_path / "out/summary.json").read_text())["files"] == ["scores.csv"]
