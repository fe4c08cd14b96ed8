"""Changed inputs, lost files and failed updates. The fixtures' values are invented."""

import logging
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import awrax
from awrax import AwraxError
from awrax.engine import revisions
from awrax.inputs.formats.netcdf import open_gridded
from awrax.store.fingerprints import added, changed_days, weighted_sums
from tests.cases import TESTS
from tests.projects import assert_same_bits


@pytest.fixture
def case(tmp_path):
    return lambda name: shutil.copytree(TESTS / "fixtures" / name, tmp_path / name) / "config.toml"


def contents(folder):
    files = (each for each in folder.rglob("*") if each.is_file())
    return {
        each: each.read_bytes() for each in files if each.relative_to(folder).parts[0][0] != "."
    }


def with_rain(forcing, day, change):
    revised = forcing.copy(deep=True)
    revised["precip"][day, 0, 0] += change
    return revised


@given(st.integers(0, 2**31), st.integers(2, 5000), st.integers(1, 3))
def test_a_fingerprint_ignores_tiling_and_rounding_but_not_one_cell(seed, cells, members):
    random = np.random.default_rng(seed)
    rain = random.gamma(0.3, 10, (20, members, cells)).astype("f4")
    rain[random.random(rain.shape) < 0.01] = np.nan
    rain[7, 0, 0] = 0

    def fingerprint(values, tiles=1):
        parts = np.array_split(random.permutation(cells), tiles)
        return added(*([np.arange(20), weighted_sums(values[..., p], p)] for p in parts))

    before = fingerprint(rain)
    assert not changed_days(before, fingerprint(np.nextafter(rain, 99), tiles=2)).size
    for value in 1, np.nan:
        rain[7, 0, 0] = value
        assert changed_days(before, fingerprint(rain)).tolist() == [7]


@pytest.mark.parametrize("path", ["out.zarr", "out.nc"])
def test_a_run_notices_revised_weather_and_goes_on_only_if_allowed(
    project, plain_result, path, caplog
):
    project.run(output__path=path, period__end="2003-12-31", compute__tile=2, compute__days=50)
    project.write(forcing=with_rain(project.forcing, 40, 0.1))
    with pytest.raises(AwraxError, match=r"forcing\.nc: precip has changed on 1 day .* 2003-08-10"):
        project.run(output__path=path, resume=True)
    kept = project.run(output__path=path, resume=True, inputs__allow_revisions=True)
    assert "those days keep their results" in caplog.text
    assert_same_bits(kept, plain_result)
    project.run(output__path=path, resume=True)


def test_weather_may_change_after_the_stored_days_unless_a_spin_up_read_it(project):
    revised = with_rain(project.forcing, 300, 5)
    project.run(period__end="2003-12-31")
    assert_same_bits(project.run(forcing=revised, resume=True), project.run(forcing=revised))
    project.run(period__end="2003-12-31", spinup__years=1)
    with pytest.raises(AwraxError, match="precip has changed"):
        project.run(forcing=revised, resume=True, spinup__years=1)


def test_a_large_run_compares_its_latest_days_and_its_newest_files(project, monkeypatch, caplog):
    def write(number, forcing):
        project.write(
            **{f"forcing{number}": forcing.isel(time=slice(100 * number, 100 * number + 100))}
        )

    (project.folder / "forcing.nc").unlink()
    for number in range(8):
        write(number, project.forcing)
    project.run()
    monkeypatch.setattr(revisions, "VALUES_PER_LOOK", 11 * 100)
    monkeypatch.setattr(revisions, "VALUES_TO_COMPARE", 11 * 100 * 8)
    with caplog.at_level(logging.INFO, "awrax"):
        project.run(resume=True)
    assert "% of the inputs already run" in caplog.text
    write(2, with_rain(project.forcing, 250, 1))
    with pytest.raises(AwraxError, match=r"forcing2\.nc: precip has changed"):
        project.run(resume=True)


@pytest.mark.slow
def test_a_calibration_refuses_to_resume_on_other_weather(case):
    config = case("calibrate_resume_new_weather")
    shutil.copy(config.with_name("a_old.csv"), config.with_name("a.csv"))
    first = awrax.calibrate(config)
    xr.testing.assert_equal(awrax.calibrate(config, resume=True), first)
    shutil.copy(config.with_name("a_new.csv"), config.with_name("a.csv"))
    with pytest.raises(AwraxError, match="cannot be resumed, because its inputs have changed: pre"):
        awrax.calibrate(config, resume=True)


def test_a_lost_chunk_is_named(case):
    config = case("resume_lost_chunk")
    awrax.run(config, overrides={"period.end": "2001-12-31"})
    config.with_name("out.zarr").joinpath("qtot/c/0/0").unlink()
    with pytest.raises(AwraxError, match="stored days of qtot are missing, from 2001-01-01"):
        awrax.run(config, resume=True)


@pytest.mark.parametrize("frequency", ["daily", "monthly"])
def test_the_loss_of_any_chunk_is_noticed(project, frequency):
    settings = {"compute__tile": 2, "output__variables": ["qtot"], "output__frequency": frequency}
    project.run(**settings)
    chunks = [each for each in (project.folder / "out.zarr/qtot/c").rglob("*") if each.is_file()]
    assert len(chunks) > 3
    for chunk in chunks[0], chunks[len(chunks) // 2], chunks[-1]:
        content = chunk.read_bytes()
        chunk.write_bytes(b"")
        with pytest.raises(AwraxError, match="has lost 1 file"):
            project.run(resume=True, **settings)
        chunk.write_bytes(content)
    project.run(resume=True, **settings)


def test_a_blosc_chunk_without_its_last_bytes_is_refused(case):
    config = case("blosc_chunk_cut")
    with pytest.raises(AwraxError, match=r"cut\.zarr: .*chunk precip/0\.0\.0 is cut short"):
        awrax.run(config)
    with pytest.raises(OSError, match="is cut short"):  # through zarr's own decoding
        open_gridded(str(config.with_name("cut.zarr"))).load()
    rain = awrax.run(config, overrides={"inputs.forcing": "whole.zarr", "output.path": "whole.nc"})
    assert rain["precip"].notnull().all()


def test_a_cut_chunk_of_the_output_is_not_extended(project):
    project.run(period__end="2003-08-31", output__variables=["qtot"])
    chunk = project.folder / "out.zarr/qtot/c/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:-4])
    with pytest.raises(AwraxError, match="is cut short"):
        project.run(resume=True, output__variables=["qtot"])


def test_a_failed_extension_leaves_the_finished_store(project, plain_result):
    project.run(period__end="2003-12-31")
    before, broken = contents(project.folder / "out.zarr"), project.forcing.copy(deep=True)
    broken.tmax[500] = np.nan
    with pytest.raises(AwraxError, match="tmax is missing"):
        project.run(forcing=broken, resume=True, compute__days=100)
    assert contents(project.folder / "out.zarr") == before
    assert_same_bits(project.run(resume=True), plain_result)
    assert [each.name for each in project.folder.glob("*out*")] == ["out.zarr"]


@pytest.mark.parametrize("path", ["link.zarr", "memory://replaced/out.zarr"])
def test_a_store_that_cannot_be_moved_outlives_a_failed_overwrite(project, plain_result, path):
    (project.folder / "elsewhere").mkdir()
    (project.folder / "link.zarr").symlink_to("elsewhere")
    location = path if "//" in path else project.folder / path
    short = project.run(output__path=path, period__end="2003-12-31")
    broken = project.forcing.copy(deep=True)
    broken.tmax[500] = np.nan
    with pytest.raises(AwraxError, match="tmax is missing"):
        project.run(output__path=path, forcing=broken, compute__days=100)
    assert_same_bits(xr.open_zarr(location).load(), short)
    assert_same_bits(project.run(output__path=path, resume=True), plain_result)
    assert (project.folder / "link.zarr").is_symlink()


@pytest.mark.slow
def test_a_failed_update_leaves_yesterdays_forecasts(case, caplog):
    config = case("failed_update_removes_results")
    folder, weather = config.with_name("out"), config.with_name("weather") / "a.csv"

    def update(end, **options):
        return awrax.assimilate(config, overrides={"period.end": end}, **options)

    yesterday = update("2002-06-17").load()
    before = contents(folder)
    assert len(list(folder.iterdir())) == 8
    for how in {"resume": True}, {"overwrite": True}:
        with pytest.raises(AwraxError, match="2002-08-10"):
            update("2002-08-20", **how)
        assert contents(folder) == before
    assert_same_bits(update("2002-06-17", resume=True).load(), yesterday)
    assert len(list(folder.iterdir())) == 8

    flow = pd.read_csv(config.with_name("flow.csv"))
    flow.iloc[(flow.iloc[:, 0] == "2002-02-01").argmax(), -1] *= 2
    flow.to_csv(config.with_name("flow.csv"), index=False)
    update("2002-06-20", resume=True)
    assert "flow.csv: streamflow (observed) has changed on 1 day" in caplog.text

    table = pd.read_csv(weather)
    table.iloc[(table.iloc[:, 0] == "2002-02-01").argmax(), 1] += 1
    table.to_csv(weather, index=False)
    with pytest.raises(AwraxError, match="precip has changed on 1 day"):
        update("2002-06-21", resume=True)
    next((folder / "analysis.zarr/qtot/c").glob("*/*")).unlink()
    shutil.copy(TESTS / "fixtures/failed_update_removes_results/weather/a.csv", weather)
    with pytest.raises(AwraxError, match="stored days of qtot are missing"):
        update("2002-06-21", resume=True)


def test_a_state_serves_the_sites_whose_records_go_on(case):
    config = case("ended_site_state")
    whole = awrax.run(config, overrides={"output.path": "whole.nc"})
    awrax.run(config, overrides={"period.end": "2002-03-31", "output.state": "state.nc"})
    later = {"inputs.state": "state.nc", "output.path": "next.nc"}
    flow = awrax.run(config, overrides=later)["qtot"]
    xr.testing.assert_allclose(flow, whole["qtot"].sel(time=slice("2002-04-01", None)))
    assert flow.notnull().all("time").values.tolist() == [True, False]

    shutil.copy(config.with_name("weather") / "a.csv", config.with_name("weather") / "b.csv")
    with pytest.raises(AwraxError, match="no stores for catchment b, whose record had ended"):
        awrax.run(config, overrides=later, overwrite=True)
