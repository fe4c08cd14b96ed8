"""Runs whose weather, flow and landscape need no netCDF."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import awrax
from awrax import AwraxError
from awrax.gauges.study import Given, open_study
from awrax.inputs.job import open_job
from awrax.jobs.hillslope.record import read_record
from awrax.settings.config import load_config
from tests.cases import SHARED

FORMATS = SHARED / "formats"
WEATHER = """date,rain,tmax,tmin,solar
2001-01-01,1,30,10,20
2001-01-02,0,31,11,21
2001-01-03,2,32,12,22
"""
HERE = {"latitude": -35}


def job_for(*files, landscape=HERE, **inputs):
    return open_job(
        load_config({"inputs": {"forcing": list(files), "landscape": landscape, **inputs}})
    )


def test_a_table_gives_the_bureaus_numbers_with_maps_or_with_constants(project):
    cell = project.landscape.stack(cell=["latitude", "longitude"]).dropna("cell").isel(cell=3)
    place = {dim: cell[dim].item() for dim in ("latitude", "longitude")}
    weather = project.forcing.sel(place).to_dataframe()
    weather.astype(float).to_csv(project.folder / "here.csv", sep=";", decimal=",")
    mapped = project.run(inputs__forcing="here.csv").sel(catchment="here")
    expected = project.expected.sel(place)
    for name in mapped:
        np.testing.assert_allclose(mapped[name], expected[name], atol=0.01, rtol=1e-4, err_msg=name)

    constants = {name: cell[name].values.tolist() for name in cell}
    land = job_for(
        str(project.folder / "here.csv"), landscape=constants | {"height": [10, 20, 50]}
    ).landscape
    assert land.maps["latitude"] == place["latitude"]
    assert land.maps["slope"] == pytest.approx(constants["slope"] / 100)
    same = set(land.maps) - {"latitude", "slope"}
    assert all(land.maps[name] == constants[name] for name in same)
    assert (land.heights.ravel().tolist(), land.percentiles.tolist()) == ([0, 10, 40], [0, 50, 100])


@pytest.mark.realdata
def test_a_silo_file_and_a_few_constants_are_enough(caplog):
    inputs = {
        "forcing": str(FORMATS / "silo_patched_point_daily_values.csv"),
        "landscape": {"f_tree": 0.1, "clay": 12},
    }
    names = ["precip", "etot", "qtot", "s0", "ss", "sd", "sg", "sr"]
    result = awrax.run({"inputs": inputs, "output": {"variables": names}}).sel(catchment="8137")
    assert result["precip"].sel(time="2021-06-11") == pytest.approx(3.4)
    gain = result[names[3:]].to_dataarray().astype(float).sum("variable").diff("time")
    assert abs(result["precip"] - result["etot"] - result["qtot"] - gain).max() < 1e-3
    assert (result["etot"] > 0).all()
    assert "stand-ins" in result.attrs["landscape_title"]
    assert "lai_max = 3" in caplog.text
    assert "k0sat" not in caplog.text


@pytest.mark.realdata
def test_a_raw_camels_basin_is_ready_to_calibrate():
    config = {
        "inputs": {"forcing": str(FORMATS / "*_forcing_leap.txt"), "landscape": {"f_tree": 0.9}},
        "calibration": {"streamflow": str(FORMATS / "*_qc.txt"), "score_from": "1990-10-01"},
        "period": {"end": "2010-09-30"},
    }
    study = open_study(load_config(config), Given(None, None, None, {}), ["streamflow"])
    prepared = xr.load_dataarray(SHARED / "data/camels_us/calibration/streamflow.nc")
    prepared = prepared.sel(catchment="01118300", time=slice("1990-10-01", None))
    assert study.gauges == ["01118300"]
    np.testing.assert_allclose(study.observed["streamflow"][:, 0], prepared, rtol=0.01, atol=0.001)


def test_constants_follow_the_landscape_recipes(write):
    maps = job_for(write(WEATHER), landscape=HERE | {"clay": 20, "clay_top": 10}).landscape.maps
    assert [maps["k0sat"].item(), maps["kdsat"].item()] == pytest.approx(
        7291.6 * np.exp([-1.44, -2.88])
    )


def test_files_of_sites_and_of_years_are_joined(write, tmp_path):
    write(WEATHER, "a.csv"), write(WEATHER.replace(",0,", ",7,"), "b.csv")
    (tmp_path / "about").mkdir()
    sites = write("id,file,latitude\n007,a.csv,-30\n008,b.csv,-40\n", "about/sites.csv")
    job = job_for(str(tmp_path), landscape={}, sites=sites)
    assert job.domain.per_cell("catchment").tolist() == ["007", "008"]
    assert job.landscape.maps["latitude"].tolist() == [-30, -40]
    assert job.forcing["precip"][0].variable.values[1].tolist() == [0, 7]

    later = write(WEATHER.replace("-01,", "-04,").replace("-02,", "-05,").replace("-03,", "-06,"))
    job = job_for(later, str(tmp_path / "a.csv"), sites={"id": "one"})
    assert (len(job.days), job.domain.per_cell("catchment").tolist()) == (6, ["one"])


@pytest.mark.parametrize(
    ("weather", "landscape", "message"),
    [
        (WEATHER.replace(",31,", ",304,"), HERE, "q.csv: line 3, column tmax.* on 2001-01-02"),
        (WEATHER.replace(",0,", ",-3,"), HERE, "q.csv: line 3, column rain.* on 2001-01-02"),
        (WEATHER.replace("-03,", "-02,"), HERE, "q.csv: line 4.*repeats a day, 2001-01-02"),
        (WEATHER.replace("tmin", "cold"), HERE, "no file has tmin"),
        (WEATHER.replace("solar", "precip"), HERE, "both 'rain' and 'precip' could be precip"),
        (WEATHER.replace("01-02", "02-01").replace("01-03", "03-01"), HERE, "q.csv: is not daily"),
        (WEATHER, {"f_tree": 0.5}, "inputs.landscape: the weather of q has no latitude"),
        (WEATHER, HERE | {"ftree": 0.5}, "inputs.landscape: .*'ftree'.*f_tree"),
        (WEATHER, HERE | {"f_tree": 50}, "inputs.landscape: f_tree is 50"),
        (WEATHER, HERE | {"f_tree": "0,5"}, "inputs.landscape.f_tree: must be a number"),
        (WEATHER, HERE | {"height": 300}, "inputs.landscape.height: must be two or more"),
    ],
)
def test_bad_weather_and_constants_are_refused_before_the_run(write, weather, landscape, message):
    with pytest.raises(AwraxError, match=message):
        job_for(write(weather), landscape=landscape)


@pytest.mark.parametrize("row", ["", "2001-01-02,,31,11,21\n"])
def test_a_missing_day_is_named(write, row):
    file = write(WEATHER.replace("2001-01-02,0,31,11,21\n", row) + "2001-01-04,2,32,12,22\n")
    with pytest.raises(AwraxError, match=r"q.csv: precip .*2001-01-02 at catchment q"):
        awrax.run({"inputs": {"forcing": file, "landscape": HERE}})


@pytest.mark.realdata
def test_megalitres_on_a_grid_are_spread_over_the_catchments_cells(write):
    folder = SHARED / "data/bom"
    depths = pd.read_csv(folder / "q_obs.csv", index_col=0)
    areas = pd.read_csv(folder / "catchment_cells.csv", dtype={"gauge": str}).groupby("gauge").sum()
    config = {
        "inputs": {"forcing": str(folder / "forcing"), "landscape": str(folder / "landscape.nc")},
        "calibration": {
            "streamflow": write((depths * areas["area_km2"]).to_csv()),
            "streamflow_unit": "ML/d",
            "catchments": str(folder / "catchment_cells.csv"),
        },
    }
    study = open_study(load_config(config), Given(None, None, None, {}), ["streamflow"])
    np.testing.assert_allclose(study.observed["streamflow"], depths.loc[study.dates.astype(str)])


@pytest.mark.realdata
def test_silo_weather_pairs_with_a_gauge_and_serves_the_companions(write):
    silo = FORMATS / "silo_patched_point_daily_values.csv"
    assert job_for(str(silo), sites={"id": "410730"}).domain.per_cell("catchment") == ["410730"]
    june = pd.read_csv(silo)[:30]
    record = read_record(load_config({"hillslope": {"weather": str(silo)}}), None)
    np.testing.assert_allclose(record, [june[["daily_rain", "et_short_crop"]].sum()])
