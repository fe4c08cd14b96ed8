import json
import re
import shutil
import subprocess
import sys
import tomllib
import tracemalloc
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import awrax
from awrax import AwraxError
from awrax.cli import app
from awrax.jobs.convert import blocks, copying
from tests.cases import SHARED
from tests.cf import assert_follows_cf
from tests.projects import assert_same_bits, sabotaged

DIMS = "time", "latitude", "longitude"


def synthetic(days=20, rows=3, columns=4, start="2000-12-20", name="precip", calendar="standard"):
    values = np.random.default_rng(days).uniform(0, 30, (days, rows, columns)).astype("float32")
    time = xr.date_range(start, periods=days, calendar=calendar)
    coords = (
        time,
        (-30 - 0.05 * np.arange(rows)).round(2),
        (140 + 0.05 * np.arange(columns)).round(2),
    )
    return xr.Dataset({name: (DIMS, values)}, dict(zip(DIMS, coords, strict=True)))


def written(folder, *datasets):
    (sources := folder / "files").mkdir(exist_ok=True)
    for dataset in datasets:
        dataset.to_netcdf(sources / f"{len(list(sources.iterdir()))}.nc")
    return sources


def converted(folder, *datasets, **options):
    return awrax.convert(written(folder, *datasets), folder / "weather.zarr", **options).load()


def shrink_chunks(monkeypatch):
    """Chunks of 4 days and 4 x 4 cells, and blocks of a few."""
    sizes = {"TILE_CELLS": 16, "SHORTEST_CHUNK": 4, "CHUNK_VALUES": 1}
    for name, size in (sizes | {"READ_BYTES": 512, "LARGEST_BLOCK": 2048}).items():
        monkeypatch.setattr(blocks, name, size)


def test_a_run_from_the_store_has_the_bits_of_one_from_untidy_files(project, caplog):
    (folder := project.folder / "files").mkdir()
    for number, (year, part) in enumerate(project.forcing.groupby("time.year")):
        packing = {"dtype": "int16", "scale_factor": 0.1 / (number + 1), "_FillValue": -number - 1}
        rain = part[["precip"]].rename(precip="daily_rain", latitude="lat", longitude="lon")
        rain.to_netcdf(folder / f"{year}.daily_rain.nc", encoding={"daily_rain": packing})
        part[["solar"]].drop_isel(time=[7, 8]).to_netcdf(folder / f"solar_{year}.nc")
        for name in "tmax", "tmin":
            kelvin = (part[name] + 273.15).assign_attrs(units="K").rename(f"tas{name[1:]}")
            kelvin[:, ::-1].T.to_netcdf(folder / f"{name}_{year}.nc")

    store = awrax.convert(folder, project.folder / "weather.zarr")
    gaps = 2 * (number + 1)
    assert f"solar has no values on {gaps} of" in caplog.text
    assert json.loads(store.missing_days) == {"precip": 0, "solar": gaps, "tmax": 0, "tmin": 0}
    assert (store["tmax"].units, store.awrax_format) == ("degC", 1)
    assert not {"scale_factor", "add_offset"} & {*store["precip"].encoding, *store["precip"].attrs}
    assert store["precip"].encoding["dtype"] == "float32"
    assert_follows_cf(project.folder / "weather.zarr")
    from_store = project.run(inputs__forcing="weather.zarr")
    assert_same_bits(from_store, project.run(inputs__forcing="files"))
    with pytest.raises(AwraxError, match="left alone"):
        project.run(output__path="weather.zarr")


@pytest.mark.realdata
def test_the_bureaus_files_give_the_same_run(tmp_path):
    bureau, period = SHARED / "data/bom", {"start": "2005-12-30", "end": "2006-01-02"}
    files, runs = bureau / "forcing/*_200[56].nc", []
    store = awrax.convert(files, tmp_path / "weather.zarr", **period)
    assert store["precip"].encoding["chunks"] == (4, 128, 128)
    cells = xr.load_dataset(bureau / "landscape.nc")["f_tree"].notnull()
    land = {dim: cells[dim][cells.any(other)] for dim, other in (DIMS[1:], DIMS[:0:-1])}
    for forcing in tmp_path / "weather.zarr", files:
        config = {
            "model": {"parameters": bureau / "DefaultParameters_v5.json"},
            "inputs": {"landscape": bureau / "landscape.nc", "forcing": forcing},
            "period": period,
            "output": {"path": tmp_path / f"{len(runs)}.zarr"},
        }
        runs.append(awrax.run(config).sel(land).load())
    assert_same_bits(*runs)
    assert runs[0]["qtot"].count() == 4 * 62


@pytest.mark.realdata
def test_a_silo_table_gives_its_vapour_pressure_when_named(tmp_path):
    table = SHARED / "formats/silo_patched_point_daily_values.csv"
    store = awrax.convert(table, tmp_path / "weather.zarr", variables=["tmax", "vp"])
    first = store.sel(catchment="8137", time="2021-06-01").load()
    assert (first["tmax"].item(), first["vp"].item()) == (15, 1160)


@settings(max_examples=6)
@given(
    shape=st.tuples(st.integers(4, 14), st.integers(2, 9), st.integers(2, 9)),
    chunks=st.tuples(*[st.integers(1, 9)] * 3),
    order=st.permutations(DIMS),
    cut=st.integers(1, 3),
)
def test_any_layout_is_copied_with_one_write_to_each_chunk(
    shape, chunks, order, cut, tmp_path_factory
):
    whole, writes, put = synthetic(*shape), Counter(), zarr.storage.LocalStore.set
    later = whole.isel(time=slice(cut, None), latitude=slice(None, None, -1)).transpose(*order)
    later["precip"].encoding["chunksizes"] = tuple(map(min, chunks, later["precip"].shape))

    def counting(store, key, value):
        writes[key] += key.startswith("precip/c/")
        return put(store, key, value)

    with pytest.MonkeyPatch.context() as patch:
        shrink_chunks(patch)
        patch.setattr(zarr.storage.LocalStore, "set", counting)
        store = converted(tmp_path_factory.mktemp("any"), whole.isel(time=slice(cut)), later)
    xr.testing.assert_equal(store, whole)
    assert list((+writes).values()) == [1] * np.prod(-(-np.array(shape) // 4))


def test_matching_grids_share_their_common_cells_and_days(tmp_path, monkeypatch, caplog):
    shrink_chunks(monkeypatch)
    rain, solar = synthetic(20, 9, 11), synthetic(15, 9, 11, name="rad_day")
    solar = solar.isel(latitude=slice(1, 7), longitude=slice(2, None))
    agcd = rain.sortby("latitude").assign_coords(time=rain["time"] + pd.Timedelta(hours=9))
    agcd = agcd.assign_coords({dim: agcd[dim].astype("float32") for dim in DIMS[1:]})
    store = converted(tmp_path, agcd.rename(latitude="lat", longitude="lon"), solar)
    expected = xr.merge([rain, solar.rename(rad_day="solar")], join="inner")
    xr.testing.assert_equal(store, expected.sortby("latitude"))
    assert "6 x 9, of up to 9 x 11" in caplog.text
    assert "solar 2000-12-20 to 2001-01-03" in caplog.text


def test_era5s_rain_gives_way_as_in_a_run(tmp_path):
    era5 = xr.merge([synthetic(name=name) / 2 for name in ("tp", "mx2t")])
    store = converted(tmp_path, era5, synthetic())
    xr.testing.assert_equal(store, synthetic().assign(tmax=era5["mx2t"]))


def test_a_lumped_ensemble_is_matched_by_id(tmp_path, monkeypatch):
    shrink_chunks(monkeypatch)
    grid = synthetic(9, 3, 6).rename(latitude="member", longitude="catchment").drop_vars("member")
    rain = grid.assign_coords(catchment=[f"0{n}" for n in range(6)])
    rain.coords["latitude"] = "catchment", np.arange(6.0)
    rain.coords["elevation"] = "catchment", np.arange(6.0), {"units": "m"}
    heat = rain.isel(member=1).rename(precip="tmax")
    store = converted(tmp_path, rain, heat.isel(catchment=[5, 3, 0, 1, 2, 4]))
    xr.testing.assert_equal(store["precip"].drop_vars("member").transpose("time", ...), rain.precip)
    xr.testing.assert_equal(store["tmax"], heat["tmax"])


@pytest.mark.parametrize(("calendar", "february"), [("noleap", 28), ("360_day", 30)])
def test_a_models_calendar_is_kept(calendar, february, tmp_path):
    flux = synthetic(70, start="2000-01-20", name="pr", calendar=calendar).astype(float) / 86400
    flux["pr"].attrs["units"] = "kg m-2 s-1"
    store = converted(tmp_path, flux, start="2000-02", end="2000-02", precision="float64")
    assert (store["time"].dt.calendar, store.sizes["time"]) == (calendar, february)
    expected = 86400 * flux["pr"].sel(time="2000-02")
    xr.testing.assert_allclose(store["precip"], expected, rtol=1e-14, atol=0)


def test_the_command_takes_variables_and_prints_the_config(tmp_path):
    weather = xr.merge([synthetic(name=name) for name in ("precip", "tmax", "lai")])
    sources, output = (
        written(tmp_path, weather.assign_attrs(title="Synthetic")),
        tmp_path / "w.zarr",
    )
    line = ["convert", str(sources), "--output", str(output), "--variable", "lai,tmax"]
    result = CliRunner().invoke(app, [*line, "--start", "2001"], catch_exceptions=False)
    assert tomllib.loads(result.stdout) == {"inputs": {"forcing": str(output)}}
    store = xr.open_zarr(output)
    xr.testing.assert_equal(store, weather[["lai", "tmax"]].sel(time="2001"))
    assert store.title == "Synthetic"


def test_what_is_short_sparse_or_impossible_is_reported(tmp_path, caplog):
    rain, vapour = synthetic(), synthetic(5, name="vp")
    rain["precip"][3, 1, 2] = -999
    store = converted(tmp_path, rain, vapour, synthetic(name="wind").isel(time=slice(0, None, 8)))
    assert (set(store), store.sizes["time"]) == ({"precip", "vp"}, 20)
    assert "vp has no values on 15 of 20 days, which stay gaps: 2000-12-25," in caplog.text
    assert "wind is not daily" in caplog.text
    assert re.search("0.nc: .*2000-12-23 at latitude -30.05, longitude 140.1.*mark", caplog.text)


def _moved(dataset, by=0.0, times=1.0):
    return dataset.assign_coords(longitude=(dataset["longitude"] - 140) * times + 140 + by)


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (_moved(synthetic(name="tmax"), by=0.025), {}, "1.nc: has no longitude in common.*regrid"),
        (_moved(synthetic(name="tmax"), times=2), {}, "1.nc: its longitude step is 0.1 degrees"),
        (synthetic(name="tmax").isel(latitude=0), {}, "1.nc: tmax has no latitude dimension"),
        (synthetic(start="2001-01-08"), {}, "precip for 2001-01-08 is also in"),
        (synthetic(name="tmax", start="2005-01-01"), {}, "no day in common"),
        (synthetic(name="tmax", calendar="noleap"), {}, "'noleap' calendar"),
        (synthetic(name="tmax"), {"end": "2001"}, "2001-12-31 is outside the files' days"),
        (synthetic(name="tmax"), {"start": "2001", "end": "2000"}, "is before --start"),
        (synthetic(name="tmax"), {"start": "2001-01-011"}, "should be YYYY"),
        (synthetic(name="tmax"), {"variables": "tmin"}, "no file has tmin"),
        (synthetic(name="tmax"), {"variables": ["percip"]}, "did you mean 'precip'"),
        (synthetic(name="tmax"), {"precision": "int8"}, "float32 or float64"),
        (synthetic(name="lai").isel(time=[0, 8]), {"variables": "lai"}, "lai is not daily"),
    ],
)
def test_bad_input_is_refused_with_nothing_written(other, options, message, tmp_path):
    with pytest.raises(AwraxError, match=message):
        converted(tmp_path, synthetic(), other, **options)
    assert [each.name for each in tmp_path.iterdir()] == ["files"]


def test_only_an_earlier_conversion_is_replaced_and_only_when_asked(tmp_path):
    converted(tmp_path, synthetic())
    with pytest.raises(AwraxError, match=r"already exists.*--overwrite"):
        converted(tmp_path)
    assert converted(tmp_path, end="2000", overwrite=True).sizes["time"] == 12
    synthetic().to_zarr(tmp_path / "theirs.zarr", consolidated=False)
    refusals = {
        ("files", "theirs.zarr"): "left alone",
        ("weather.zarr", "weather.zarr"): "both a source and the output",
        ("files", "out.nc"): "ends in .zarr",
    }
    for (source, output), message in refusals.items():
        with pytest.raises(AwraxError, match=message):
            awrax.convert(tmp_path / source, tmp_path / output, overwrite=True)
    assert {each.name for each in tmp_path.iterdir()} == {"files", "theirs.zarr", "weather.zarr"}


def test_a_store_among_its_sources_is_not_read_again(tmp_path):
    sources = written(tmp_path, synthetic())
    for _ in range(2):
        store = awrax.convert(sources, sources / "all.zarr", overwrite=True)
    xr.testing.assert_equal(store, synthetic())


def test_a_failure_keeps_the_earlier_store(tmp_path, monkeypatch):
    earlier = converted(tmp_path, synthetic())

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(zarr.Array, "__setitem__", full)
    with pytest.raises(AwraxError, match="No space left"):
        converted(tmp_path, end="2000", overwrite=True)
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "weather.zarr"), earlier)
    assert {each.name for each in tmp_path.iterdir()} == {"files", "weather.zarr"}


def test_a_killed_conversion_cannot_pass_for_a_whole_one(project):
    store, source = project.folder / "forcing.zarr", project.folder / "files.nc"
    shutil.move(project.folder / "forcing.nc", source)
    command = [sys.executable, *sabotaged("tm../c/", 1), "convert", source, "--output", store]
    assert subprocess.run(command, check=False).returncode == -9
    with pytest.raises(AwraxError, match="no netCDF file"):
        project.run()
    with pytest.raises(AwraxError, match="unfinished"):
        project.run(inputs__forcing=".forcing.zarr.partial")
    assert len(awrax.convert(source, store)) >= 4
    assert not list(project.folder.glob(".forcing*"))


def test_memory_does_not_grow_with_the_record(tmp_path, monkeypatch):
    monkeypatch.setattr(copying, "MOST_THREADS", 1)
    for name in "READ_BYTES", "LARGEST_BLOCK":
        monkeypatch.setattr(blocks, name, 2**21)
    sources, peaks = written(tmp_path, synthetic(366, 128, 128, start="2000-01-01")), []
    for end in "2000-03", "2000-12":
        tracemalloc.start()
        awrax.convert(sources, tmp_path / f"{end}.zarr", end=end)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < min(1.3 * peaks[0], 366 * 128 * 128 * 4 / 2)
